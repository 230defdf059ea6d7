import numpy as np
import pytest
from scipy import stats

from charts.limits.dynamic import Allowance, replace_signalled
from charts.limits.rolling import RollingPaths, WindowContents
from charts.limits.shock import Count, _ShockPosterior, draw_shock_paths
from charts.scores.period_score import Score


@pytest.mark.parametrize("silent", [0, 3])
def test_the_false_alarm_rate_is_spent_also_if_periods_are_silent(silent):
    random, allowance, spent = np.random.default_rng(0), Allowance(0.01), 0.0
    for _ in range(500):
        for _ in range(silent):
            allowance.skip()
        spent += 1 - allowance.limit(random.random(1000))
    assert spent / (500 * (silent + 1)) == pytest.approx(0.01, rel=0.04)


def test_ties_do_not_waste_the_allowance():
    random, allowance = np.random.default_rng(0), Allowance(0.01)
    spent = [
        stats.poisson.sf(allowance.limit(random.poisson(1.0, 5000).astype(float)), 1) for _ in range(500)
    ]
    assert np.mean(spent) == pytest.approx(0.01, rel=0.05)


def test_a_long_silence_saves_no_more_than_a_year():
    allowance = Allowance(0.01)
    for _ in range(100):
        allowance.skip()
    assert allowance.limit(np.arange(1, 1000) / 1000) == pytest.approx(0.88)


def test_a_signalled_path_becomes_a_whole_copy_of_a_quiet_one():
    first, second = np.arange(10.0), np.arange(10.0)[:, None] * [1, -1]
    replace_signalled(first > 6, np.random.default_rng(0), first, second)
    assert first[:7].tolist() == list(range(7))
    assert first.max() <= 6
    np.testing.assert_array_equal(second, first[:, None] * [1, -1])


def test_rolling_paths_move_like_estimates_from_overlapping_windows():
    """The twin keeps each period's score, through three windows of a mean with uneven information."""
    random, length, paths = np.random.default_rng(0), 4, 40_000
    information = random.uniform(0.5, 2, 4 * length)
    information /= information[:length].sum()
    known = np.array([0.3, -0.5, 0.1, 0.1])
    contents = WindowContents(known[:, None].copy(), information[:length, None, None].copy())
    rolling = RollingPaths.start(random.standard_normal((paths, 1)))
    scores = np.sqrt(information) * random.normal(size=(paths, 4 * length))
    scores += information * random.normal(size=(paths, 1))
    scores[:, :length] = known
    found, plain = [], []
    for now in range(length, 4 * length):
        # So many events that the score is drawn from the normal law.
        entering = Score(
            np.zeros(1), information[now].reshape(1, 1), np.ones(1000), np.empty(0), np.empty(0), 0
        )
        found.append(rolling.shifts(contents.move(entering, paths, random))[:, 0])
        inside = slice(now - length + 1, now + 1)
        plain.append(scores[:, inside].sum(axis=1) / information[inside].sum())
    np.testing.assert_allclose(np.mean(found, axis=1), np.mean(plain, axis=1), atol=0.04)
    np.testing.assert_allclose(np.var(found, axis=1), np.var(plain, axis=1), rtol=0.05)
    np.testing.assert_allclose(np.diag(np.cov(found), 1), np.diag(np.cov(plain), 1), rtol=0.05)


def test_the_shocks_posterior_agrees_with_importance_sampling():
    observed, size, persistence = np.array([25, 31, 14, 22]), 0.3, 0.7
    counts = [Count(each, 20.0, 1000, np.ones(1)) for each in observed]
    counts.insert(2, None)
    posterior = _ShockPosterior(counts, np.zeros(1), np.array([[25.0]]))
    random = np.random.default_rng(0)
    lags = np.abs(np.subtract.outer(np.arange(5), np.arange(5)))
    unit, error = (
        random.multivariate_normal(np.zeros(5), persistence**lags, 200_000),
        random.normal(0, 0.2, 200_000),
    )

    def weights(size):
        intensity = np.exp(counts[0].predictor + error[:, None] + size * unit[:, [0, 1, 3, 4]])
        return stats.binom.pmf(observed, 1000, -np.expm1(-intensity)).prod(axis=1)

    weight, draws = weights(size), np.array([size * unit[:, -1], error])
    evidence, mode, factor = posterior.given(size, persistence)
    np.testing.assert_allclose(mode, np.average(draws, axis=1, weights=weight), atol=0.02)
    np.testing.assert_allclose(np.linalg.inv(factor @ factor.T), np.cov(draws, aweights=weight), rtol=0.06)
    odds = evidence - posterior.given(0.05, persistence)[0]
    assert odds == pytest.approx(np.log(weight.mean() / weights(0.05).mean()), abs=0.03)


@pytest.mark.parametrize(("size", "low", "high"), [(0.0, 0.0, 0.06), (0.5, 0.35, 0.75)])
def test_the_shocks_size_is_learnt(size, low, high):
    random, shock, counts = np.random.default_rng(0), 0.0, []
    for _ in range(120):
        shock = 0.75 * shock + size * np.sqrt(1 - 0.75**2) * random.normal()
        counts.append(Count(random.poisson(40 * np.exp(shock)), 40.0, 10_000, np.ones(1)))
    paths = draw_shock_paths(counts, np.zeros(1), np.zeros((1, 1)), 1, 2000, random)
    assert low < np.median(paths.size) < high
