import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from models.compute.inputs import as_floats, matched
from models.stability import population_stability

DRAWS = {
    "continuous": lambda rng, size: rng.normal(size=size),
    "flag": lambda rng, size: rng.random(size) < 0.2,
    "counts": lambda rng, size: rng.poisson(6, size),
    "mostly zero": lambda rng, size: rng.normal(size=size) * (rng.random(size) < 0.4),
}


def test_a_flag_that_moves_from_5_to_90_percent():
    result = population_stability(np.arange(1000) < 50, np.arange(500) < 450)
    assert result.psi == pytest.approx(4.37, abs=0.005)
    assert result.limit == pytest.approx((1 / 1000 + 1 / 500) * stats.chi2.ppf(0.95, 1))
    assert (result.categories.tolist(), result.edges, result.reason) == ([0, 1], None, None)


def test_bins_are_the_references_quantiles_without_missing_values():
    reference = np.arange(1.0, 201)
    result = population_stability([*reference, np.nan], [np.nan, *reference + 10], bins=4, alpha=0.01)
    assert result.edges.tolist() == [50, 100, 150]
    assert result.reference_shares.tolist() == [0.25] * 4
    assert result.current_shares.tolist() == [0.2, 0.25, 0.25, 0.3]
    assert (result.reference_size, result.current_size) == (200, 200)
    assert result.psi == pytest.approx(0.05 * np.log(0.3 / 0.2))
    assert result.limit == pytest.approx(stats.chi2.ppf(0.99, 3) / 100)


@pytest.mark.parametrize("size", [100, 10_000])
def test_an_empty_bin_counts_as_half_an_observation(size):
    result = population_stability(np.arange(100), np.zeros(size), bins=2)
    share = 0.5 / size
    assert result.current_shares.tolist() == [1, 0]
    assert result.psi == pytest.approx(0.5 * np.log(2) + (share - 0.5) * np.log(share / 0.5))


def test_missing_a_very_rare_value_is_no_drift():
    assert population_stability(np.arange(100_000) < 2, np.zeros(50)).psi < 1e-9


@pytest.mark.parametrize("value", [-1.0, 1.0])
@pytest.mark.parametrize("reference", [np.zeros(200), np.append(np.zeros(170), np.linspace(-9, 9, 30))])
def test_leaving_a_constant_or_a_point_mass_is_drift_in_either_direction(reference, value):
    result = population_stability(reference, np.where(reference == 0, value / 100, reference))
    assert result.psi > 1 > result.limit


def test_values_new_to_a_discrete_reference_share_a_last_bin():
    result = population_stability([1, 3] * 50, [1, 2, 3, 4] * 25)
    np.testing.assert_array_equal(result.categories, [1, 3, np.nan])
    assert result.current_shares.tolist() == [0.25, 0.25, 0.5]


def test_rare_continuous_values_beside_a_point_mass_are_not_categories():
    tail = np.arange(1.0, 9)
    result = population_stability(np.append(np.zeros(992), tail), np.append(np.zeros(992), tail + 0.5))
    assert (result.edges.tolist(), result.psi) == ([0], 0)


def test_a_small_sample_gets_fewer_bins():
    assert len(population_stability(np.arange(1000), np.arange(70)).current_shares) == 3
    assert population_stability(np.arange(8), np.arange(8) + 0.5).edges.tolist() == [3]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "sizes"),
    [*((kind, (2000, 500)) for kind in DRAWS), ("continuous", (2000, 40)), ("continuous", (100, 100))],
)
def test_false_alarm_rate_is_near_alpha(kind, sizes):
    rng = np.random.default_rng(0)
    results = [population_stability(*(DRAWS[kind](rng, size) for size in sizes)) for _ in range(2000)]
    # Three standard errors of the simulation, and a point for the chi-square approximation.
    assert np.mean([result.psi > result.limit for result in results]) == pytest.approx(0.05, abs=0.025)


SAMPLE = st.lists(
    st.sampled_from([-np.inf, 0.0, 0.0, 1.0, np.inf]) | st.floats(-3, 3), min_size=1, max_size=60
)


@given(SAMPLE, SAMPLE, st.integers(1, 8), st.integers(2, 12))
def test_shares_are_those_of_the_bins_described(reference, current, copies, bins):
    reference, current = np.repeat(reference, copies), np.repeat(current, copies)
    result = population_stability(reference, current, bins=bins)
    # The bins describe the values as they are compared, which is in single precision if a sample has no more.
    reference, current = np.sort(as_floats(reference)), np.sort(as_floats(current))
    current = matched(current, reference)
    reference = matched(reference, current)
    moved = dict(result.moved)
    assert all(to in reference and 1 / 1.26 < value / to < 1.26 for value, to in moved.items())
    reference, current = (
        np.array([moved.get(value, value) for value in each]) for each in (reference, current)
    )
    assert (result.reason is not None) == (len({*reference, *current}) == 1)
    if result.reason:
        return
    assert 0 <= result.psi < np.inf
    assert 0 < result.limit < np.inf
    for sample, shares in ((reference, result.reference_shares), (current, result.current_shares)):
        if result.edges is None:
            known = result.categories.tolist()
            which = [known.index(value) if value in known else len(known) - 1 for value in sample]
        else:
            which = (sample[:, None] > result.edges).sum(axis=1)
        np.testing.assert_allclose(shares, np.bincount(which, minlength=len(shares)) / len(sample))


@pytest.mark.parametrize(
    ("reference", "current", "reason"),
    [
        ([], [1, 2], "the reference sample has no values"),
        ([1, 2], [np.nan], "the current sample has no values"),
        ([2, 2], [2, np.nan], "every value in both samples is 2"),
    ],
)
def test_not_evaluable_with_the_reason(reference, current, reason):
    result = population_stability(reference, current)
    assert np.isnan([result.psi, result.limit]).all()
    assert result.reason == reason


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bins": 1}, "bins must be"),
        ({"alpha": 5}, "alpha must"),
        ({"current": ["AA", "B"]}, "current must hold numbers"),
        ({"reference": [[1, 2]]}, "reference must be one-dimensional"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        population_stability(**{"reference": [1, 2], "current": [1, 2]} | arguments)


def test_a_large_tie_does_not_hide_the_values_below_it():
    spread = np.linspace(0.02, 0.1, 3100)
    reference, current = (np.r_[[0.006] * low, [0.01] * (6900 - low), spread] for low in (900, 100))
    expected = 0.08 * np.log(900 / 100) + 0.08 * np.log(6800 / 6000)
    assert population_stability(reference, current).psi == pytest.approx(expected)
