"""The flows against a loop over the rows, and whatever the order, split and storage of the rows."""

from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.data.exits import Exit
from models.data.periods import Calendar
from models.judging.book import Book
from models.judging.flows import EDGES, band_of
from models.judging.groupings import LoanAge, Segment, Vintage
from models.policy import Policy
from models.sample.cohorts import Cohorts
from tests.models.judging.counted import check_groups, check_level, sample_of

QUARTERS, HORIZON, AS_OF = Calendar("quarterly"), 4, 16
GRADES = np.array([0.003, 0.01, 0.03, 0.07, 0.2, np.nan])  # most of them on the edge of a band


def rows(seed, size=3000):
    random = np.random.default_rng(seed)
    period, wait = random.integers(AS_OF, size=size), random.integers(1, 9, size)
    exit = np.where(period + wait > AS_OF, Exit.NONE, random.integers(1, 4, size))
    return Cohorts.unchecked(
        np.arange(size),
        period,
        random.choice(GRADES, size),
        np.minimum(wait, AS_OF - period),
        exit,
        weight=random.integers(1, 4, size).astype(float),
        entered=random.integers(period + 1),
        groups={"region": random.choice([0.0, 1.0, 2.0, np.nan], size)},
    )


def book(shards, estimator="life_table", labels="ABC"):
    groupings = (Segment("region", dict(enumerate(labels))), Vintage(QUARTERS, 0), LoanAge(QUARTERS, 0))
    return Book(
        sample_of(shards, QUARTERS, HORIZON, AS_OF, AS_OF - 12, estimator=estimator), Policy(), groupings
    )


def answers(*arguments, **options):
    judged = book(*arguments, **options)
    checks, ratios = check_groups(judged)
    cells = [cell for row in (check_level(judged), *checks, *ratios) for cell in astuple(row)]
    return [
        each if isinstance(each, str) else pytest.approx(each, nan_ok=True, rel=1e-6) for each in cells
    ], cells


@pytest.mark.parametrize("estimator", ["life_table", "incidence"])
def test_each_open_cohort_spends_its_share_and_the_cohorts_are_averaged(estimator):
    shard, observed, expected = rows(1), np.zeros(AS_OF + 1), np.zeros(AS_OF + 1)
    at_risk, defaults = np.zeros((2, AS_OF + 1))
    for cohort, pd, lifetime, exit, weight in zip(*astuple(shard)[1:6], strict=True):
        gone = exit == Exit.CENSORED or (exit == Exit.OTHER and estimator == "life_table")
        for period in range(cohort + 1, min(cohort + HORIZON, AS_OF) + 1) if pd == pd else ():
            is_open = min(period, HORIZON)
            expected[period] += weight * pd / HORIZON / is_open * (not gone or period - cohort <= lifetime)
            at_risk[period] += weight / HORIZON / is_open * (not gone or period - cohort <= lifetime)
            defaults[period] += weight * (exit == Exit.DEFAULT and period - cohort == lifetime)
            observed[period] += weight / is_open * (exit == Exit.DEFAULT and period - cohort == lifetime)
    flows = book([shard], estimator).period_flows().frame
    assert flows["period"].tolist() == [QUARTERS.label(period) for period in range(5, 17)]
    np.testing.assert_allclose(flows["observed"], observed[5:])
    np.testing.assert_allclose(flows["expected"], expected[5:])
    np.testing.assert_allclose(flows["at_risk"], at_risk[5:])
    np.testing.assert_allclose(flows["defaults"], defaults[5:])


def test_pds_that_are_issued_only_now_and_then_still_expect_a_whole_period():
    shard = rows(2, 40_000)
    shard = shard.but(score=np.full(len(shard.score), 0.04), weight=None, exit=np.zeros_like(shard.exit))
    yearly = shard.but(score=np.where(shard.period % 4 == 0, shard.score, np.nan))
    every, seldom = (book([each]).period_flows().frame["expected"] for each in (shard, yearly))
    np.testing.assert_allclose(seldom, every, rtol=0.1)


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.integers(1, 5))
def test_no_order_or_split_of_the_rows_changes_an_answer(seed, parts):
    shard = rows(seed)
    order = np.random.default_rng(seed).permutation(len(shard.score))
    assert answers([shard.take(each) for each in np.array_split(order, parts)])[1] == answers([shard])[0]


@settings(max_examples=10)
@given(st.integers(0, 10_000))
def test_nor_does_single_precision_or_the_order_of_the_labels(seed):
    shard = rows(seed)
    other = shard.but(
        score=shard.score.astype(np.float32).astype(float), groups={"region": 2 - shard.groups["region"]}
    )
    assert answers([other], labels="CBA")[1] == answers([shard])[0]


def test_a_weight_is_so_many_rows():
    shard = rows(3)
    repeated = shard.take(np.arange(len(shard)).repeat(shard.weight.astype(int)))
    repeated = repeated.but(obligor=np.arange(len(repeated)), weight=None)
    assert answers([repeated])[1] == answers([shard])[0]


def test_defaults_without_a_pd_are_counted_aloud():
    assert "had no PD" in check_level(book([rows(4)])).reason


@pytest.mark.parametrize("pd", [0.0, 1.0, np.nan])
@pytest.mark.parametrize("exit", [Exit.NONE, Exit.DEFAULT])
def test_pds_at_the_ends_of_their_range_get_an_answer(pd, exit):
    shard = rows(5)
    judged = book([shard.but(score=np.full(len(shard.score), pd), exit=np.full(len(shard.score), exit))])
    level, others = check_level(judged), check_groups(judged)[0]
    wrong = (pd, exit) in ((0, Exit.DEFAULT), (1, Exit.NONE))
    assert (level.colour == "red") == wrong
    assert others[0].colour == "grey"
    assert not any(word in each.reason for each in (level, *others) for word in (" nan", " inf"))


def test_a_pds_band_is_that_of_a_search_among_the_edges():
    edges = EDGES.astype(np.float32)
    beside = [np.nextafter(edges, np.float32(way)) for way in (0, 2)]
    wild = [0, -0.0, -1, 1e-300, 7, np.inf, -np.inf, np.nan, -np.nan]
    pds = np.concatenate([EDGES, *beside, wild, np.geomspace(1e-7, 1, 20_000)])
    assert band_of(pds).tolist() == np.searchsorted(edges[:-1], pds.astype(np.float32)).tolist()
