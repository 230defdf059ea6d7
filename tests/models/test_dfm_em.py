from dataclasses import replace

import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from models.dfm import em
from models.dfm.dynamics import Dynamics, build_series, simulate_series, smooth_factors

MACRO = np.array([False, True])
FEEDS = np.array([[False, True], [False, False]])
TRANSITION = np.array([[0.6, 0.2], [-0.1, 0.3]])


def simulated(count, periods, gaps, seed=0):
    """One obligor covariate and one macro covariate, with their true loadings and noise."""
    random = np.random.default_rng(seed)
    loadings, noise = random.normal(0.3, 1, (count + 1, 2)), random.uniform(0.5, 1.5, count + 1)
    values, factors = np.zeros((count + 1, periods)), np.zeros(2)
    for t in range(1, periods):
        factors = TRANSITION @ factors + random.standard_normal(2)
        values[:, t] = 0.5 + loadings @ factors + noise * random.standard_normal(count + 1)
        values[:-1, t] += 0.6 * values[:-1, t - 1] - 0.2 * values[-1, t - 1]
        values[-1, t] += 0.8 * values[-1, t - 1]
    values[:-1][random.random((count, periods)) < gaps] = np.nan
    return [values[:-1], values[-1:]], loadings, noise


def fitted(series, iterations=200, tolerance=1e-8):
    start = em.cold_start(series, em.innovations(series), 2)
    return em.estimate(series, *start, em.variance_floor(series), iterations, tolerance)


def test_the_smoother_and_likelihood_agree_with_statsmodels():
    levels, loadings, noise = simulated(6, 30, 0.2)
    levels[0][:, 11] = levels[1][:, 11] = np.nan  # nothing at all in one period
    series = build_series(levels, MACRO, FEEDS, 0, 1)
    order = np.r_[0, 6, 0:6]  # an empty pool, the macro covariate, the obligors
    ours = smooth_factors(
        Dynamics(
            np.array([0.6, 0.8]),
            FEEDS * -0.2,
            TRANSITION,
            np.full(8, 0.5),
            loadings[order],
            noise[order] ** 2,
        ),
        series,
    )
    values = np.vstack(levels)
    errors = values[:, 1:] - 0.5 - np.r_[[0.6] * 6, 0.8][:, None] * values[:, :-1]
    errors[:-1] += 0.2 * values[-1, :-1]
    peer = KalmanSmoother(
        7,
        2,
        design=loadings,
        obs_cov=np.diag(noise**2),
        transition=TRANSITION,
        selection=np.eye(2),
        state_cov=np.eye(2),
    )
    peer.bind(np.ascontiguousarray(errors.T))
    peer.initialize_known(np.zeros(2), np.eye(2))
    theirs = peer.smooth()
    assert ours.log_likelihood == pytest.approx(theirs.llf_obs.sum(), rel=1e-10)
    np.testing.assert_allclose(ours.mean, theirs.smoothed_state.T, atol=1e-9)
    np.testing.assert_allclose(ours.covariance, theirs.smoothed_state_cov.transpose(2, 0, 1), atol=1e-9)
    np.testing.assert_allclose(
        ours.lagged[1:], theirs.smoothed_state_autocov.transpose(2, 0, 1)[:-1], atol=1e-9
    )


@pytest.mark.parametrize(
    ("count", "periods", "gaps", "min_history"), [(8, 40, 0.1, 6), (40, 30, 0.3, 14), (50, 8, 0.2, 24)]
)
def test_em_never_lowers_the_likelihood(count, periods, gaps, min_history):
    series = build_series(simulated(count, periods, gaps)[0], MACRO, FEEDS, 0, min_history)
    trace = fitted(series, 60, -np.inf).trace
    assert len(trace) == 60
    assert np.diff(trace).min() > -1e-8
    assert trace[-1] > trace[0]


def test_em_ends_at_a_maximum():
    series = build_series(simulated(12, 80, 0.1)[0], MACRO, FEEDS, 0, 6)
    best = fitted(series, 2000, 1e-11)
    for name in ("reversion", "feedback", "transition", "intercept", "loadings", "variance"):
        for factor in (0.995, 1.005):
            moved = replace(best.dynamics, **{name: getattr(best.dynamics, name) * factor})
            assert smooth_factors(moved, series).log_likelihood < best.factors.log_likelihood


def test_em_recovers_the_parameters_and_those_of_its_own_simulation():
    levels, loadings, noise = simulated(100, 1000, 0.05)
    series = build_series(levels, MACRO, FEEDS, 0, 24)
    first = fitted(series)
    again = fitted(simulate_series(first.dynamics, series, np.random.default_rng(1)))
    for result in (first, again):
        dynamics = result.dynamics
        assert result.ending == "converged"
        assert dynamics.reversion[0] == pytest.approx(0.6, abs=0.01)
        assert dynamics.reversion[1] == pytest.approx(0.8, abs=0.04)
        assert dynamics.feedback[0, 1] == pytest.approx(-0.2, abs=0.02)
        assert np.trace(dynamics.transition) == pytest.approx(np.trace(TRANSITION), abs=0.15)
        np.testing.assert_allclose(np.sqrt(dynamics.variance[2:]), noise[:-1], rtol=0.15)
        common, true = dynamics.loadings[2:] @ dynamics.loadings[2:].T, loadings[:-1] @ loadings[:-1].T
        assert np.linalg.norm(common - true) < 0.15 * np.linalg.norm(true)


@pytest.mark.parametrize("count", [1, 2, 4])
def test_the_number_of_factors_is_found_among_obligors_that_come_and_go(count):
    random = np.random.default_rng(count)
    values = random.standard_normal((300, count)) @ random.standard_normal((count, 120))
    values += random.standard_normal(values.shape)
    age = np.arange(120) - random.integers(-30, 90, (300, 1))
    values[(age < 0) | (age > 70)] = np.nan
    assert em.choose_factors(values) == count


def test_a_falling_likelihood_is_not_convergence(monkeypatch):
    series = build_series(simulated(8, 40, 0.1)[0], MACRO, FEEDS, 0, 6)
    maximise, damage = em.maximise, iter([1.0, 1.0, 50.0])

    def faulty(*arguments):
        dynamics, sampling = maximise(*arguments)
        return replace(dynamics, variance=dynamics.variance * next(damage)), sampling

    monkeypatch.setattr(em, "maximise", faulty)
    assert fitted(series).ending == "likelihood_fell"


def test_shrinking_removes_noise_from_equal_intercepts_and_keeps_unequal_loadings():
    series = build_series(simulated(200, 60, 0.0)[0], MACRO, FEEDS, 0, 24)
    result = fitted(series)
    shrunk = em.shrink(series, result)
    assert shrunk.intercept[2:].std() < result.dynamics.intercept[2:].std()
    np.testing.assert_allclose(
        shrunk.loadings[2:].std(axis=0), result.dynamics.loadings[2:].std(axis=0), rtol=0.05
    )
    np.testing.assert_allclose(shrunk.loadings[0], shrunk.loadings[2:].mean(axis=0), atol=0.01)
