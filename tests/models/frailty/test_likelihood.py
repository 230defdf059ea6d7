"""The filter and the pseudo-likelihood against quadrature on every row."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from benchmarks.frailty_errors import GRID, small_case
from benchmarks.frailty_quadrature import cell_log_likelihood, grid_filter
from models.frailty.filtering import common_noise, filter_frailty
from models.frailty.likelihood import OriginCells, integrate_paths
from models.intensity.curves import loadings


def plain_filter(log_sums, events, loading, persistence, noise):
    """Section 5.1, one set of parameters at a time."""
    size, means = noise.shape[1], []
    cloud = noise[0] / np.sqrt(1 - persistence**2)
    for log_sum, count, following in zip(log_sums, events, np.roll(noise, -1, axis=0), strict=True):
        cloud = np.sort(cloud)
        weights = special.softmax(count * loading * cloud - np.exp(log_sum + loading * cloud))
        means.append(persistence * weights @ cloud)
        drawn = np.interp((np.arange(size) + 0.5) / size, np.cumsum(weights) - weights / 2, cloud)
        cloud = persistence * drawn + following
    return means


@given(st.integers(0, 1000), st.sampled_from([32, 128]), st.sampled_from([0.1, 5.0, 500.0]))
def test_each_lane_of_the_kernel_is_the_plain_filter(seed, particles, expected):
    random = np.random.default_rng(seed)
    log_sums, events = np.log(expected) + random.normal(0, 0.3, (12, 5)), random.poisson(expected, 12) * 1.0
    loading, persistence = random.uniform(0, 1, (2, 5))
    noise = common_noise(seed, 12, particles, 0)
    ours = filter_frailty(log_sums, events, loading, persistence, noise).mean[1:]
    for lane in range(5):
        twin = plain_filter(log_sums[:, lane], events, loading[lane], persistence[lane], noise)
        np.testing.assert_allclose(ours[:, lane], twin, atol=1e-6)


def test_the_likelihood_is_smooth_in_the_parameters():
    """With ordinary resampling it would jump, by far more than these second differences."""
    events, loading = np.random.default_rng(0).poisson(5, 60) * 1.0, np.linspace(0.2, 0.201, 50)
    log_sums, noise = np.full((60, 50), np.log(5)), common_noise(0, 60, 128, 0)
    values = filter_frailty(log_sums, events, loading, np.full(50, 0.9), noise).log_likelihood.sum(axis=0)
    assert np.abs(np.diff(values, 2)).max() < 0.05 * np.abs(np.diff(values)).mean()


def test_a_longer_history_keeps_the_random_numbers():
    np.testing.assert_array_equal(common_noise(7, 30, 64, 1)[:20], common_noise(7, 20, 64, 1))


def test_the_filter_converges_to_quadrature_of_the_same_cells():
    """Smooth resampling has a bias, which must vanish faster than the noise of independent draws would."""
    case, errors = small_case("PC-F"), []
    loading, persistence = case.at.frailty[0], case.at.persistence
    cells = OriginCells.of(case.origins, case.at.terms[:1, :, 0], 24, shocked=True)
    log_sums, events = cells.log_sum[0, :, None], cells.events[0]
    given = events[:, None] * loading * GRID - np.exp(log_sums + loading * GRID)
    laws, values = grid_filter(given, persistence[0], GRID)
    for particles in (128, 1024, 8192):
        noises = (common_noise(0, 24, particles, seed) for seed in range(5))
        runs = [filter_frailty(log_sums, events, loading, persistence, noise) for noise in noises]
        errors.append(np.mean([abs(each.log_likelihood.sum() - values.sum()) for each in runs]))
    assert errors[2] < errors[1] / np.sqrt(8) < errors[0] / 8
    assert errors[2] < 0.01
    np.testing.assert_allclose(runs[0].mean[:, 0], laws @ GRID, atol=0.02)


@pytest.mark.parametrize("specification", ["DSW-F", "PC-F", "PC-M"])
def test_the_pseudo_likelihood_agrees_with_quadrature(specification):
    case = small_case(specification)
    exact = case.by_quadrature()
    np.testing.assert_allclose(case.ours(), exact, atol=0.05)
    assert np.abs(small_case("DSW").ours() - exact).max() > 1


def test_a_long_horizon_with_many_defaults_agrees_with_a_dense_laplace_integral():
    forwards, random = 90, np.random.default_rng(1)
    events = random.poisson(2e4 * np.exp(np.sin(np.arange(forwards) / 9))) * 1.0
    now, later, level = random.uniform(0.1, 0.3, forwards), np.full(forwards, 0.8), np.log(2e4)
    lags = np.subtract.outer(np.arange(forwards), np.arange(forwards))
    surprise = np.where((lags >= 0) & (np.arange(forwards) > 0), 0.9 ** np.abs(lags), 0.0)
    design = later[:, None] * surprise
    design[:, 0], mode = now * np.sqrt(2), np.zeros(forwards)
    for _ in range(200):
        rates = np.exp(level + now * 0.5 + design @ mode)
        hessian = design.T * rates @ design + np.eye(forwards)
        mode += np.linalg.solve(hessian, design.T @ (events - rates) - mode) / 2
    dense = events @ (np.log(rates) - level) - rates.sum() - (mode @ mode + np.linalg.slogdet(hessian)[1]) / 2
    cells = np.full((forwards, forwards, 1), level), np.repeat(events[:, None], forwards, axis=1)
    mean, variance, drift = (np.full((forwards, 1), each) for each in (0.5, 2.0, 0.0))
    exposures = drift, now[:, None].copy(), later[:, None].copy(), np.array([0.9])
    ours = integrate_paths((*cells, np.zeros(forwards), mean, variance), exposures, 0, forwards)
    assert ours[0, 0] == pytest.approx(dense, abs=0.01)


def test_a_cell_follows_its_rows_away_from_the_anchor():
    """The error is of third order: halving the step leaves an eighth of it."""
    case = small_case("DSW")
    anchor, direction, errors = case.at.terms[..., 0], np.array([0.5, 0.3, -0.2]), []
    cells = OriginCells.of(case.origins, anchor, 10, shocked=False)
    for step in (direction / 4, direction / 8):
        steps = np.broadcast_to(step[:, None], (*anchor.shape, 1))
        ours = cells.constant + cells.linear @ step - np.exp(cells.log_sums(steps)[..., 0])
        exact = [
            [
                cell_log_likelihood(case.origins, origin, h, anchor[h] + step, np.array(0.0))
                for origin in range(10)
            ]
            for h in range(len(anchor))
        ]
        errors.append(np.abs(ours - exact).sum())
    assert errors[0] < 0.1
    assert errors[0] / errors[1] == pytest.approx(8, rel=0.2)


def test_two_ends_in_one_pass_are_the_two_likelihoods():
    case = small_case("PC-F")
    particles = case.particle + np.random.default_rng(0).normal(0, 0.05, (70, len(case.particle)))
    both = case.estimator.likelihood(case.at.terms[..., 0], [20, 23]).log_posteriors(particles)
    for row, end in zip(both, (20, 23), strict=True):
        alone = case.estimator.likelihood(case.at.terms[..., 0], [end]).log_posteriors(particles)[0]
        np.testing.assert_allclose(row, alone, atol=1e-6)


def test_every_particle_lies_on_the_papers_curves():
    """Only the intercept and the future change have a rho0."""
    case = small_case("PC-F")
    layout, particle = case.layout, np.random.default_rng(3).normal(0, 0.5, (1, case.layout.size))
    curves = layout.coefficients(particle, 30).stacked()[..., 0]
    curves[:, :3] = layout.original(curves[:, :3])
    decays = np.log(1 / 12) + np.log(120) * stats.norm.cdf(particle[0, layout.ranged])
    for position, lasting in enumerate([True, False, False, False, True]):
        basis = loadings(np.arange(30) / 12, decays[position])[:, (not lasting) : 3]
        np.testing.assert_allclose(
            basis @ np.linalg.lstsq(basis, curves[:, position])[0], curves[:, position]
        )
