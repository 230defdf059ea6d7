"""A delivery that is checked against the shards gets what it would get against the whole history."""

import tempfile
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.intake.layouts.book import DataVersion
from tests.monitor.intake.feeds import MONTHLY, dataset, history_of
from tests.monitor.intake.sharded import answer, given_to_runs, in_shards, source_of
from tests.project import Project

MONTHS, FIRST = 7, 12 * 2011
CURES = {"after_exit": "new_spell", "cure_periods": 2}
SAME = {"event_timing": "same_period"}
BY_RULE = {
    "default_when": {"late": {"at_least": 3}},
    "unknown_when": {"late": "XX"},
    "cure_when": {"late": 0},
}
RULES = {
    "next period": {},
    "same period": SAME | {"vanished": "censored"},
    "ignored": {"after_exit": "ignore"},
    "cures": CURES,
    "cures in the same period": SAME | CURES,
    "cures by rule": SAME | CURES | BY_RULE,
}
MISHAPS = {
    "none": lambda rows: rows,
    "cut short": lambda rows: rows[:8],
    "unit": lambda rows: rows.assign(dtd=rows["dtd"] * 1000),
    "constant": lambda rows: rows.assign(dtd=1),
    "percent": lambda rows: rows.assign(pd=rows["pd"] * 100),
    "respelt": lambda rows: rows.assign(obligor=rows["obligor"].str.lower()),
    "repeated": lambda rows: pd.concat([rows, rows[:2]]),
    "unknown event": lambda rows: rows.assign(event=rows["event"].replace(0, 7)),
    "all default": lambda rows: rows.assign(event=1),
}


def months_of(seed, returns):
    """Obligors enter, pause and leave, and with `returns` have rows after an exit."""
    random, gone = np.random.default_rng(seed), set()
    for step in range(MONTHS):
        ids = [f"{number * 37 % 101}A" for number in range(30 + 3 * step) if random.random() > 0.04]
        rows = pd.DataFrame({"obligor": [each for each in ids if each not in gone]})
        size, rate = len(rows), 0.15 if returns else 0.04
        rows["period"] = MONTHLY.label(FIRST + step)
        rows["event"] = random.choice(3, size, p=[1 - 1.5 * rate, rate, rate / 2])
        rows["late"] = random.choice(["0", "1", "3", "XX"], size, p=[0.7, 0.1, 0.1, 0.1])
        rows["dtd"] = np.where(random.random(size) < 0.1, np.nan, random.normal(3, 1, size))
        rows["pd"] = random.uniform(0.01, 0.2, size)
        rows["sector"] = random.choice(["", "a", "b", f"new in {step}"], size)
        gone |= set() if returns else set(rows["obligor"][rows["event"] > 0])
        yield rows


def macro(step):
    return pd.DataFrame({"period": [MONTHLY.label(FIRST + step)], "rate": 1 + step / 10})


@contextmanager
def counting_histories():
    with patch.object(DataVersion, "shard", autospec=True, side_effect=DataVersion.shard) as shard:
        yield shard


def outcome(seed, rules, missing, shards, mishap, static):
    """Every answer and what runs get in the end, and which deliveries needed the history."""
    months = list(months_of(seed, "after_exit" in RULES[rules]))
    files = [(macro(step), "macro") for step in range(3)]
    files = [(pd.concat(table for table, _ in files), "macro")]
    if static:
        ids = [f"{number * 37 % 101}A" for number in range(2, 60)]
        files += [(pd.DataFrame({"obligor": ids, "size": np.arange(58.0)}), "static")]
    files += [(pd.concat(months[:3]), "panel")]
    for step in range(3, MONTHS):
        month = [(months[step], "panel"), (macro(step), "macro")]
        files += [(MISHAPS[mishap](months[step]), "panel")] * (step == MONTHS - 1 and mishap != "none")
        files += month[:: -1 if step % 2 else 1]
    with tempfile.TemporaryDirectory() as folder, in_shards(shards), counting_histories() as history:
        data = {"missing": {"rule": missing}, "checks": {"vanished_share": 0.3, "missing_jump": 0.5}}
        covariates = ["dtd", "rate", *["size"] * static]
        project = Project(
            Path(folder),
            data=RULES[rules] | data | {"static": {"unmatched": "keep"}},
            monitor={"segments": ["sector"]},
            models={"fi": {"covariates": covariates}, "own": {"kind": "external", "pd": "pd"}},
        )
        answers, slow = [], []
        for number, (table, kind) in enumerate(files):
            history.reset_mock()
            answers.append(answer(project, table, f"{number}.csv", kind=kind))
            slow.append(history.called)
        with source_of(project) as source:
            return (answers, given_to_runs(source)), slow[2 + static :]


def compare_ways(*case):
    quick, needed_history = outcome(*case)
    with patch("monitor.intake.dry_run.append", return_value=None):
        slow, _ = outcome(*case)
    np.testing.assert_equal(quick, slow)
    return [each["state"] for each in quick[0]], needed_history


@pytest.mark.slow
def test_a_usual_month_needs_no_history():
    states, needed_history = compare_ways(0, "cures by rule", "median", 2, "none", True)
    assert set(states) == {"accepted"}
    assert not any(needed_history)


@pytest.mark.slow
@settings(max_examples=12)
@given(
    st.integers(0, 10_000),
    st.sampled_from(list(RULES)),
    st.sampled_from(["leave_out", "carry_forward", "median"]),
    st.sampled_from([1, 4]),
    st.sampled_from(list(MISHAPS)),
    st.booleans(),
)
def test_the_quick_way_and_the_slow_way_agree(seed, rules, missing, shards, mishap, static):
    compare_ways(seed, rules, missing, shards, mishap, static)


@pytest.mark.parametrize("rules", ["next period", "same period", "cures in the same period"])
def test_every_delivered_row_is_an_origin_or_set_aside_or_an_exit_row(project, rules):
    project.configure(
        data=RULES[rules] | {"checks": {"vanished_share": 0.3, "missing_jump": 0.5}},
        models={"fi": {"covariates": ["dtd"]}},
    )
    months = list(months_of(0, "after_exit" in RULES[rules]))[:5]
    with in_shards(2), counting_histories() as history:
        project.ingest(pd.concat(months[:3]))
        history.reset_mock()
        for number, rows in enumerate(months[3:]):
            assert project.ingest(rows, f"{number}.csv").state == "accepted"
        assert not history.called
        with source_of(project) as source:
            shards = list(source.panels(FIRST + 3, FIRST).map(lambda panel: panel))
    delivered = pd.concat(months[:4]).groupby("period").size().to_dict()
    for panels in (shards, [history_of(dataset(project)).as_of(FIRST + 3)]):
        periods = np.concatenate([np.r_[each.period, each.set_aside, each.exit_rows] for each in panels])
        assert pd.Series(periods).map(MONTHLY.label).value_counts().to_dict() == delivered
        assert any(len(each.exit_rows) for each in panels) == (rules != "next period")


def test_an_empty_flag_becomes_a_problem_when_the_next_period_comes(project):
    project.configure(models={"fi": {"covariates": ["dtd"]}})
    first, second, third, *_ = months_of(1, returns=False)
    project.ingest(pd.concat([first.assign(event=first["event"].astype(str)), second.assign(event="")]))
    assert "an empty value" in str(answer(project, third, "third.csv")["problems"])
