"""Kept sums, and the short forms of panels and cohorts, against the rows that they stand for."""

import pickle
from dataclasses import fields
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models import simulate
from models.backtesting.life_table import ending_of, obligor_sums
from models.compute.arrays import BLOCK, ascending, blockwise, count_below, dense
from models.compute.names import positions
from models.compute.shards import Shards
from models.data.runs import ROW, RowRuns
from models.regression.likelihoods import IntervalCensored
from models.sample.cohorts import Cohorts
from models.sample.counting import Totals
from models.sample.kept import KeptCohorts, KeptSums, checksum_of, sums_by_cohort
from models.sample.packed import Order, PackedCohorts

REACH, PERIODS, SEEDS = 3, range(10, 16), st.integers(0, 999)
READ = ("score", "lifetime", "exit", "weight", "exposure", "entered", "in_default", "region")


def packed_rows(random):
    sizes = random.integers(0, 9, len(PERIODS))
    size, order = sizes.sum(), Order(np.array(PERIODS), np.r_[0, sizes.cumsum()], random.integers(0, 10, 9))
    return PackedCohorts.of(
        order,
        obligor=np.concatenate([np.sort(random.permutation(9)[:each]) for each in sizes]),
        score=random.random(size),
        lifetime=random.integers(0, 6, size).astype(np.int16),
        exit=random.integers(0, 4, size).astype(np.int8),
        weight=random.random(size) + 1,
        exposure=random.random(size),
        in_default=random.random(size) < 0.2,
        groups={"region": random.integers(0, 2, size).astype(float)},
    )


def plain(rows):
    return Cohorts.unchecked(*[None] * 5, **{each.name: getattr(rows, each.name) for each in fields(Cohorts)})


def everything(horizon, _, rows):
    """Sums that a change to any column moves."""
    others = {"entered": rows.entered @ rows.score, "region": rows.groups["region"] @ rows.score}
    return vars(Totals.of(rows, horizon, "life_table")) | others


def edited(rows, column, random):
    values = (rows.groups[column] if column == "region" else getattr(rows, column)).copy()
    for row in random.permutation(len(values))[:2]:
        values[row] = values[random.integers(len(values))]
    return rows.but(**{"groups": {column: values}} if column == "region" else {column: values})


@settings(max_examples=40)
@given(SEEDS, st.lists(st.tuples(st.sampled_from(READ), st.integers(1, REACH + 2)), min_size=2, max_size=8))
def test_kept_sums_follow_any_change_of_the_rows_or_the_horizon(seed, steps):
    random, kept = np.random.default_rng(seed), KeptSums()
    shards = [packed_rows(random) for _ in range(2)]
    for column, horizon in steps:
        shards[0] = edited(shards[0], column, random)
        checksums = {period: [checksum_of(each, period, REACH) for each in shards] for period in PERIODS}
        books = Shards.of(shards), KeptCohorts(Shards.of(shards), checksums, REACH, kept)
        kept.begin_period()
        for each in (horizon, REACH, REACH + 2):
            np.testing.assert_equal(
                *(sums_by_cohort(book, PERIODS, each, partial(everything, each)) for book in books)
            )


def test_what_a_period_has_not_asked_for_is_forgotten():
    kept = KeptSums({"old": np.ones(1), "used": np.ones(1)})
    kept.begin_period()
    with pytest.raises(ValueError, match="read-only"):
        kept.get("used")[0] = 2
    assert list(kept.current) == ["used"]


@settings(max_examples=40)
@given(SEEDS, st.integers(8, 17), st.integers(8, 17))
def test_packed_cohorts_are_those_with_all_columns(seed, first, stop):
    random = np.random.default_rng(seed)
    mask, order = (
        random.random(size := len(packed_rows(np.random.default_rng(seed)))) < 0.5,
        random.permutation(size),
    )
    for step in (
        lambda rows: rows.between(first, stop).take(slice(1, -1)),
        lambda rows: rows.select(mask).bare().between(first, stop),
        lambda rows: rows.take(rows.rows_in([first, stop])),
        lambda rows: rows.take(order),
        lambda rows: rows.take(mask),
        lambda rows: rows.take(slice(None, None, -2)),
        lambda rows: rows.but(obligor=rows.obligor[::-1]),
    ):
        found, right = (
            step(form(packed_rows(np.random.default_rng(seed)))) for form in (lambda each: each, plain)
        )
        assert found.periods.tolist() == right.periods.tolist()
        assert not len(right) or found.last_seen == right.last_seen
        np.testing.assert_equal(vars(plain(found)), vars(plain(right)))


@settings(max_examples=40)
@given(SEEDS, st.integers(-1, 13), st.integers(-1, 13), st.sampled_from([0, 0.5, 0.9]))
def test_runs_give_the_rows_that_they_were_made_of(seed, first, stop, share):
    random = np.random.default_rng(seed)
    obligor, period = np.nonzero(random.random((7, 12)) < share)
    runs, inside, values = (
        RowRuns.of(obligor, period),
        (period >= first) & (period < stop),
        random.random(len(period)),
    )
    for name, column in {ROW: np.arange(len(period)), "obligor": obligor, "period": period}.items():
        assert runs.column(name).tolist() == column.tolist()
        assert runs.column(name, first, stop).tolist() == column[inside].tolist()
    assert runs.sizes(first, stop).tolist() == [(period == each).sum() for each in range(first, stop)]
    assert runs.rows_of(obligor[inside], period[inside]).tolist() == np.flatnonzero(inside).tolist()
    some = range(first, stop, 2)
    assert runs.by_cohort(values, some).tolist() == [
        value for each in some for value in values[period == each]
    ]
    back = runs.by_obligor(runs.by_cohort(values, range(first, 13)), first, 13)
    np.testing.assert_equal(back, np.where(period >= first, values, np.nan))


def test_a_stored_panel_is_small_and_the_same():
    panel = simulate(obligors=200, periods=60, seed=1).history().as_of("2014-06")
    stored = pickle.loads(pickle.dumps(pickle.loads(content := pickle.dumps(panel))))
    assert len(content) < (8 * len(panel.delivered) + 8) * len(panel.period)
    assert (
        stored.column_in("obligor", panel.as_of).tolist()
        == panel.obligor[panel.period == panel.as_of].tolist()
    )
    pd.testing.assert_index_equal(stored.ids, panel.ids)
    for name in ("obligor", "spell", "period", "lifetime", "exit", "exit_periods"):
        np.testing.assert_array_equal(getattr(stored, name), getattr(panel, name), strict=True)


def test_the_quick_ways_to_place_rows_agree_with_numpys():
    random = np.random.default_rng(0)
    close = (
        1 + random.integers(0, 50, 500) * 2.0**-52
    )  # apart only in the bits that give way to a row's number
    values = random.permutation(
        np.r_[random.normal(size=2 * BLOCK).round(3), close, -close, -0.0, np.inf, -np.inf]
    )
    assert np.array_equal(ascending(values), np.argsort(values, kind="stable"))
    edges, values[:9] = np.array([-np.inf, -0.5, 0, 0.25, 1]), np.nan
    assert np.array_equal(count_below(edges, values), np.searchsorted(edges, values))
    np.testing.assert_array_equal(blockwise(np.abs, values), np.abs(values))
    for codes in (random.integers(5, 900, 500), random.integers(-9, 9, 50), np.array([10**12, 3])):
        np.testing.assert_equal(dense(codes), np.unique(codes, return_inverse=True)[::-1])
    assert positions(pd.Index(["b", "007", "7"]), ["7", "b"]).tolist() == [1, -1, 0]


@pytest.mark.parametrize("shuffled", [False, True])
def test_the_sums_of_many_obligors_are_those_of_their_rows(shuffled):
    random = np.random.default_rng(0)
    period, obligor = np.nonzero(random.random((4, 3000)) < 0.7)
    size, group = len(period), random.integers(0, 2, len(period))
    rows = Cohorts(
        obligor, period, random.random(size), random.integers(1, 4, size), random.integers(0, 4, size)
    )
    rows, influence = rows.take(random.permutation(size)) if shuffled else rows, random.random(2 * 2 * 3)
    (sums,), scores, count = obligor_sums(rows, 2, group, 2, [influence])
    right = np.zeros((2, *sums.shape))
    np.add.at(right[0], (rows.obligor, group), influence[ending_of(rows, 2, group)])
    np.add.at(right[1], (rows.obligor, group), rows.score)
    np.testing.assert_allclose([sums, scores], right)
    assert count == len(set(obligor))


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_a_condensed_likelihood_is_the_whole_one_to_nine_digits(link):
    random, size = np.random.default_rng(0), 400_000
    x = np.c_[np.ones(size), np.r_[random.normal(-4, 1.5, size - 1), -27.6]]  # with a PD of 0
    event, offset = random.random(size) < 0.01, np.where(random.random(size) < 0.02, -0.3, 0.0)
    before = np.zeros((event.sum(), 2)), np.full(event.sum(), -np.inf)
    whole = IntervalCensored(link, x, offset, event, random.random(size) + 0.5, *before)
    assert len(whole.condensed().x) < size / 10
    for parameters in np.array([[0, 1.0], [2, 1.7], [-3, -0.1]]):
        for found, right in zip(whole.condensed()(parameters), whole(parameters), strict=True):
            np.testing.assert_allclose(found, right, rtol=1e-9)
