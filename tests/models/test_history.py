from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.data.exits import Exit
from models.data.history import History
from models.data.periods import Calendar
from models.data.rules import MissingRule, SpellRules
from models.data.spells import RowsAfterExit

nan = np.nan


@dataclass
class Spell:
    origins: list = field(default_factory=list)
    end: int | None = None
    exit: Exit = Exit.NONE


def slow_spells(flags, as_of, rules):
    """Walk one obligor through the calendar. `flags` maps the periods of its rows to their flags."""
    lead = rules.event_timing == "next_period"
    spells, live, clean, needed = [], None, 0, 1
    for period in range(as_of + 1):
        exit = flags.get(period - lead, Exit.NONE)
        if period in flags and not spells:
            spells.append(live := Spell())
        if exit:
            if live:
                live.end, live.exit, needed = period, exit, 1
            live, clean = None, 0
            needed = rules.cure_periods if exit == Exit.DEFAULT else needed
        elif period not in flags:
            clean = 0
        else:
            clean += 1
            if not live and rules.after_exit == "new_spell" and clean >= needed:
                spells.append(live := Spell())
            if live:
                live.origins.append(period)
    if live and live.origins[-1] == as_of:
        live.end = as_of
    elif live:
        live.end = live.origins[-1] + 1
        live.exit = Exit.OTHER if rules.vanished == "other_exit" else Exit.CENSORED
    return [spell for spell in spells if spell.origins]


def build(obligors, rules):
    rows = [(code, period, flags[period]) for code, flags in enumerate(obligors) for period in sorted(flags)]
    code, period, flag = np.array(rows).T
    values = {"x": 100.0 * code + period}
    return History(Calendar("yearly", numbered=True), pd.Categorical(code), period, flag, values, rules)


# A list, in which None is a gap, gives long unbroken runs more often than a dictionary would.
obligors = st.lists(
    st.lists(st.sampled_from([0, 0, 0, 0, None, 1, 2]), min_size=1, max_size=12)
    .map(lambda flags: {period: flag for period, flag in enumerate(flags) if flag is not None})
    .filter(len),
    min_size=1,
    max_size=4,
)
rules = st.builds(
    SpellRules,
    event_timing=st.sampled_from(["next_period", "same_period"]),
    vanished=st.sampled_from(["other_exit", "censored"]),
    after_exit=st.sampled_from(["new_spell", "ignore"]),
    cure_periods=st.integers(1, 3),
)


@settings(max_examples=400)
@given(obligors, rules, st.integers(0, 6))
def test_the_panel_equals_a_walk_through_the_calendar(obligors, rules, since):
    history = build(obligors, rules)
    for as_of in range(13):
        spells = [
            (k, spell) for k, flags in enumerate(obligors) for spell in slow_spells(flags, as_of, rules)
        ]
        expected = [
            (code, period, spell.end - period, spell.exit, 100 * code + period)
            for code, spell in spells
            for period in spell.origins
            if period >= since
        ]
        panel = history.as_of(as_of, since=since)
        columns = panel.obligor, panel.period, panel.lifetime, panel.exit, panel.covariates["x"]
        assert list(zip(*columns, strict=True)) == expected
        assert list(zip(panel.exit_periods, panel.exit_kinds, strict=True)) == [
            (spell.end, spell.exit) for _, spell in spells
        ]
        lengths = [sum(period >= since for period in spell.origins) for _, spell in spells]
        assert np.unique(panel.spell, return_counts=True)[1].tolist() == [n for n in lengths if n]
        for period in (since, as_of):
            assert panel.rows_in(period).tolist() == np.flatnonzero(panel.period == period).tolist()


def outcomes(panel):
    return list(zip(panel.period, panel.lifetime, panel.exit, strict=True))


def test_both_timings_can_say_the_same(yearly):
    before = yearly([("a", 2000, 0, 1), ("a", 2001, 1, 2)])
    during = yearly([("a", 2000, 0, 1), ("a", 2001, 0, 2), ("a", 2002, 1, 99)], event_timing="same_period")
    for history in (before, during):
        assert outcomes(history.as_of(2001)) == [(2000, 1, Exit.NONE), (2001, 0, Exit.NONE)]
        assert outcomes(history.as_of("2002")) == [(2000, 2, Exit.DEFAULT), (2001, 1, Exit.DEFAULT)]
        assert history.as_of(2002).covariates["x"].tolist() == [1, 2]
        assert history.as_of(2002).exits_in(2002, Exit.DEFAULT) == 1


@pytest.mark.parametrize(("vanished", "exit"), [("other_exit", Exit.OTHER), ("censored", Exit.CENSORED)])
def test_an_obligor_has_vanished_until_it_comes_back(yearly, vanished, exit):
    history = yearly([("a", 2000, 0, 1), ("a", 2003, 0, 1)], vanished=vanished)
    assert outcomes(history.as_of(2002)) == [(2000, 1, exit)]
    assert outcomes(history.as_of(2003)) == [(2000, 3, Exit.NONE), (2003, 0, Exit.NONE)]


CURED = [("a", 2000 + k, flag, 0) for k, flag in enumerate([0, 1, 0, 1, 0, 0, 0])]


def test_rows_after_an_exit_are_refused_unless_explained(yearly):
    with pytest.raises(RowsAfterExit, match=r"5 rows .* after_exit") as refusal:
        yearly(CURED)
    assert refusal.value.rows.tolist() == [2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("rules", "origins", "set_aside"),
    [
        ({"after_exit": "ignore"}, [0], [2, 3, 4, 5, 6]),
        ({"after_exit": "new_spell"}, [0, 2, 4, 5, 6], []),
        ({"after_exit": "new_spell", "cure_periods": 2}, [0, 5, 6], [2, 3, 4]),
    ],
)
def test_a_cure_starts_a_new_spell(yearly, rules, origins, set_aside):
    panel = yearly(CURED, event_timing="same_period", **rules).as_of(2006)
    assert (panel.period - 2000).tolist() == origins
    assert (panel.set_aside - 2000).tolist() == set_aside


def test_an_obligor_first_seen_in_default_was_never_at_risk(yearly):
    panel = yearly([("a", 2001, 1, 0), ("b", 2001, 0, 0)], event_timing="same_period").as_of(2001)
    assert panel.ids[panel.obligor].tolist() == ["b"]
    assert (panel.exits_in(2001, Exit.DEFAULT), panel.set_aside.tolist()) == (0, [2001])


def test_the_window_ends_before_the_current_period(yearly):
    panel = yearly([("a", year, 0, 0) for year in range(2000, 2010)]).as_of(2007)
    assert panel.period[panel.window_rows(3)].tolist() == [2004, 2005, 2006]
    with pytest.raises(ValueError, match="at least one period"):
        panel.window_rows(0)


def test_a_panel_before_the_first_row_is_empty(yearly):
    panel = yearly([("a", 2000, 0, 0)]).as_of(1990)
    assert len(panel.period) == len(panel.rows_in(1990)) == len(panel.common_series("x")) == 0


def test_the_order_of_the_rows_does_not_matter(ragged, history_of):
    panel, shuffled = (history_of(each).as_of("2014Q1") for each in (ragged, ragged[::-1]))
    assert outcomes(panel) == outcomes(shuffled)
    np.testing.assert_array_equal(panel.covariates["dtd"], shuffled.covariates["dtd"])


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        ([("a", 2000, 0, 0)], {"covariates": ["y"]}, "no column 'y'"),
        ([], {}, "needs rows"),
        ([(None, 2000, 0, 0)], {}, "a value in 'obligor'"),
        ([("a", 2000, "failed", 0)], {}, "'event' holds 'failed'"),
        ([("a", 2000, 0, np.inf)], {}, "'x' holds an infinite value"),
        ([("a", "2000-01", 0, 0)], {}, "not a yearly period"),
        ([("a", 2000, 0, 0), ("a", 2000, 0, 1)], {}, "two rows for 'obligor' a in 2000"),
        ([("a", "2000Q1", 0, 0), ("a", "2000-q1", 0, 1)], {"frequency": "quarterly"}, "two rows .* 2000Q1"),
    ],
)
def test_a_bad_frame_is_refused(yearly, rows, keys, message):
    with pytest.raises(ValueError, match=message):
        yearly(rows, **keys)


HOLES = [
    *[("a", 2000, 0, nan), ("a", 2001, 0, 1), ("a", 2002, 0, nan), ("a", 2004, 0, nan)],
    *[("b", 2001, 0, nan), ("b", 2002, 0, 3)],
    *[("c", 2002, 0, 4), ("d", 2002, 0, 50)],
]


@pytest.mark.parametrize(
    ("missing", "expected"),
    [
        (MissingRule(), [nan, 1, nan, nan, nan, 3, 4, 50]),
        (MissingRule(rule="carry_forward", limit=2), [nan, 1, 1, nan, nan, 3, 4, 50]),
        (MissingRule(rule="carry_forward", limit=3), [nan, 1, 1, 1, nan, 3, 4, 50]),
        (MissingRule(rule="median"), [nan, 1, 4, nan, 1, 3, 4, 50]),
    ],
)
def test_missing_rules(yearly, missing, expected):
    panel = yearly(HOLES, missing=missing).as_of(2004)
    np.testing.assert_array_equal(panel.covariates["x"], expected)
    np.testing.assert_array_equal(panel.delivered["x"], [row[3] for row in HOLES])


def test_nothing_is_carried_into_a_new_spell(yearly):
    rows = [("a", 2000, 1, 5), ("a", 2002, 0, nan)]
    panel = yearly(rows, after_exit="new_spell", missing=MissingRule(rule="carry_forward")).as_of(2002)
    np.testing.assert_array_equal(panel.covariates["x"], [5, nan])


def test_a_covariate_is_macro_until_two_obligors_differ(yearly):
    rows = [("a", 2000, 0, 1), ("a", 2002, 0, 2), ("a", 2003, 0, 3)]
    history = yearly([*rows, ("b", 2000, 0, 1), ("b", 2002, 0, nan), ("b", 2003, 0, 4)])
    np.testing.assert_array_equal(history.as_of(2002).common_series("x"), [1, nan, 2])
    assert history.as_of(2003).common_series("x") is None


def test_a_macro_covariate_stays_macro_when_carried_across_a_gap(yearly):
    rows = [("a", 2000, 0, 1), ("a", 2002, 0, nan), ("b", 2000, 0, 1), ("b", 2001, 0, 2), ("b", 2002, 0, nan)]
    panel = yearly(rows, missing=MissingRule(rule="carry_forward")).as_of(2002)
    assert panel.common_series("x").tolist() == [1, 2, 2]
