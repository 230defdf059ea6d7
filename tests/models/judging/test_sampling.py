"""Overlapping windows and sample weights: the errors that are stated against those that occur."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.data.periods import Calendar
from models.judging.book import Book, rows_a_default
from models.judging.groupings import Segment
from models.policy import Policy
from models.ranking.discrimination import accuracy_of
from models.sample.cohorts import Cohorts
from models.sample.weights import representative
from tests.models.judging.counted import check_groups, check_level, sample_of


@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 40)), min_size=1, max_size=30), st.integers(1, 24)
)
def test_the_overlap_is_the_shared_part_of_each_two_windows(rows, window):
    obligor, month = np.array(rows).T
    shared = (obligor[:, None] == obligor) * np.maximum(1 - np.abs(month[:, None] - month) / window, 0)
    np.testing.assert_allclose(rows_a_default(obligor, month, window), shared.sum(axis=1))


def test_representative_values_have_the_weighted_distribution():
    values = representative(np.repeat([2.0, np.nan, 1.0], 1000), np.repeat([1.0, 1, 8], 1000))
    assert [np.mean(values == 1), np.mean(np.isnan(values))] == pytest.approx([0.8, 0.1], abs=0.001)


def sample(random, kind):
    """Right PDs: monthly snapshots, or applications of which one good one in ten is kept."""
    size = 400 if kind == "snapshots" else 6000
    pds = np.minimum(0.08 * np.exp(random.normal(size=size)), 0.6)
    if kind == "snapshots":
        end = random.geometric(1 - (1 - pds) ** (1 / 12))
        month, loan = np.nonzero(np.arange(48)[:, None] < end)
        flag, more = end[loan] - month <= 12, {}
    else:
        flag = random.random(size) < pds
        loan = np.flatnonzero(flag | (random.random(size) < 0.1))
        month, flag = np.zeros(len(loan), int), flag[loan]
        more = {"weight": np.where(flag, 0.3, 3.0)}  # their scale does not matter
    groups = {"risky": (pds[loan] > 0.2) * 1.0}
    rows = Cohorts(loan, month, pds[loan], np.full(len(loan), 12), flag, groups=groups, **more)
    return sample_of(rows, Calendar(), 12, month.max() + 12, outcome_months=12)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["snapshots", "sample"])
def test_the_intervals_cover_and_are_not_much_too_wide(kind):
    random, levels, groups, ratios = np.random.default_rng(0), [], [], []
    for _ in range(150):
        book = Book(sample(random, kind), Policy(tolerance=10), [Segment("risky", {})])
        levels.append(check_level(book))
        groups += [row for row in check_groups(book)[1] if row.group == "risky=1"]
        index = accuracy_of(book.sample.window).pooled("accuracy_ratio")
        ratios.append((index.estimate, index.jackknife_std_error))
    for rows, value in ((levels, "value"), (groups, "relative")):
        assert np.mean([row.lower < 1 < row.upper for row in rows]) >= 0.9  # at 95%, 1 in 300 falls short
        stated = np.mean([row.upper - row.lower for row in rows]) / 3.92
        assert stated < 1.6 * np.std([getattr(row, value) for row in rows])
    estimates, errors = np.array(ratios).T
    assert errors.mean() == pytest.approx(estimates.std(), rel=0.2)
