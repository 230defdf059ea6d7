from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from charts.scores.period_score import (
    _last_at_least,
    _sums_given_count,
    _tail_weights,
    sums_given_count,
    sums_of_independent,
)

INTENSITY = np.array([0.02, 1.5, 0.3, 0.1, 0.7, 0.05])
# With these contributions a sum spells out, in binary, who was drawn.
BITS = 2.0 ** np.arange(len(INTENSITY))[:, None]


def chance_of_each_set():
    drawn = (np.arange(2 ** len(INTENSITY))[:, None] >> np.arange(len(INTENSITY))) & 1
    chance = -np.expm1(-INTENSITY)
    return np.where(drawn, chance, 1 - chance).prod(axis=1), drawn.sum(axis=1)


def assert_drawn_with(sums, chances):
    seen = np.bincount(sums[:, 0].astype(int), minlength=len(chances))
    assert len(seen) == len(chances)
    assert not seen[chances == 0].any()
    low, high = stats.binom.interval(1 - 1e-5, len(sums), chances)
    assert ((low <= seen) & (seen <= high)).all()


def total_odds(odds, count):
    return sum(np.prod(chosen) for chosen in combinations(odds, count))


def test_tail_weights_equal_an_enumeration():
    odds = np.expm1(INTENSITY)
    plain = np.array([[total_odds(odds[i:], k + 1) for i in range(len(odds) + 1)] for k in range(4)])
    np.testing.assert_allclose(_tail_weights(odds, 4), plain / plain[:, :1], rtol=1e-12)


@pytest.mark.parametrize("size", [1, 2, 7, 64, 100])
def test_bisection_equals_a_scan(size):
    random = np.random.default_rng(size)
    descending = np.sort(random.integers(1, 30, size).astype(float))[::-1].copy()
    targets = np.r_[descending, random.uniform(0, descending[0], 50)]
    found = np.empty(len(targets), dtype=np.int64)
    _last_at_least(descending, targets, found)
    assert found.tolist() == [np.flatnonzero(descending >= target)[-1] for target in targets]


def test_sums_equal_a_plain_walk_through_the_table():
    random = np.random.default_rng(0)
    table, uniforms = _tail_weights(random.lognormal(size=30), 5), random.random((5, 40))
    contribution, plain = random.normal(size=(30, 3)), np.zeros((40, 3))
    for path in range(40):
        chosen = -1
        for k in reversed(range(5)):
            chosen = np.flatnonzero(table[k] >= table[k, chosen + 1] * (1 - uniforms[k, path]))[-1]
            plain[path] += contribution[chosen]
    np.testing.assert_allclose(_sums_given_count(table, contribution, uniforms), plain, rtol=1e-12)


@pytest.mark.parametrize("count", [1, 2, 4, 6])
def test_draws_given_the_count_follow_the_conditional_law(count):
    chances, counts = chance_of_each_set()
    chances = np.where(counts == count, chances, 0)
    sums = sums_given_count(INTENSITY, BITS, count, 100_000, np.random.default_rng(0))
    assert_drawn_with(sums, chances / chances.sum())


def test_independent_draws_follow_the_product_law():
    sums = sums_of_independent(INTENSITY, BITS, 100_000, np.random.default_rng(0))
    assert_drawn_with(sums, chance_of_each_set()[0])


def test_nobody_is_drawn_twice_however_unequal_the_risks():
    intensity = np.exp(np.random.default_rng(0).uniform(-30, 3.6, 300))
    sums = sums_given_count(intensity, np.eye(300), 200, 50, np.random.default_rng(0))
    assert sums.max() == 1
    assert (sums.sum(axis=1) == 200).all()


def test_an_empty_risk_set_sums_to_zero():
    sums = sums_of_independent(np.empty(0), np.empty((0, 2)), 3, np.random.default_rng(0))
    np.testing.assert_array_equal(sums, np.zeros((3, 2)))
