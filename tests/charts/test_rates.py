"""What keeps the false alarms at their design: curves, the common shock, slow moves, and the caveats."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from benchmarks.chart_rates import SETTINGS, arrays, fit, signalled
from benchmarks.chart_shapes import simulate_shape
from charts.diagnosis.shifts import step_estimates, step_reach
from charts.innovations import Whitening, calibrate
from charts.limits import summaries
from charts.limits.rolling import RollingShock, WindowContents
from charts.limits.shock import Count, ShockPaths
from charts.scores import assumptions
from charts.scores.assumptions import BrokenLines, dispersion, fit_curves
from charts.slopes import SlopesChart
from models.hazard import RiskSet
from monitor.store.codec import decode, encode
from tests.charts.loans import START, follow, loans


def periods_of(effect, count=12, size=4000):
    """`effect` gives the log intensity from two normal covariates and the period."""
    random = np.random.default_rng(0)
    xs = random.standard_normal((count, size, 2))
    return [RiskSet(x, random.exponential(size=size) < 0.02 * np.exp(effect(x, t))) for t, x in enumerate(xs)]


def curved_loans(**options):
    """The true effect is linear in the logarithm of the recorded ltv."""
    frame = loans(size=3000, **options)
    return frame.assign(ltv=np.exp(frame["ltv"] / 15 - 5))


def test_a_curve_is_recovered_and_a_line_left_alone():
    found, coefficients, _ = fit_curves(periods_of(lambda x, _: 0.4 * x[:, 0] ** 2), np.zeros(2))
    grid = np.linspace(-2, 2, 9)
    fitted = found.expand(np.column_stack([grid, 0 * grid])) @ coefficients
    np.testing.assert_allclose(fitted - fitted.mean(), 0.4 * (grid**2 - np.mean(grid**2)), atol=0.2)
    found, coefficients, _ = fit_curves(periods_of(lambda x, _: 0.8 * x[:, 0]), np.array([0.8, 0]))
    assert not found
    np.testing.assert_allclose(coefficients, [0.8, 0], atol=0.1)


def test_a_rare_dummy_keeps_its_values():
    x = np.column_stack([np.linspace(0, 1, 5000), np.arange(5000) == 7])
    np.testing.assert_array_equal(BrokenLines.candidates([RiskSet(x, x[:, 1] > 0)]).expand(x)[:, 1], x[:, 1])


@pytest.mark.slow
def test_a_saturating_effect_in_a_long_tail_is_no_change():
    books = [simulate_shape("t3, saturating", 250, 4, 24_000, 180, seed) for seed in range(12)]
    signals = sum(bool(signalled(SlopesChart, book, 0)) for book in books)
    assert signals <= stats.binom.ppf(0.995, 12, 0.26)


def test_a_change_in_a_curved_effect_is_found_and_only_the_window_chart_has_a_caveat():
    charts, signals = follow(curved_loans(slope=-0.02, quarters=START + 4), show=("slopes", "window"))
    shift = next(diagnosis for chart, _, diagnosis in reversed(signals) if chart == "slopes").shifts[0]
    assert shift.term == "ltv" and shift.upper < shift.before
    assert decode(encode(charts), type(charts)).slopes.curves
    assert not charts.latest["slopes"].caveat
    assert "a curve in ltv" in charts.latest["window"].caveat


@pytest.mark.parametrize(
    ("law", "long"),
    [(stats.norm, False), (stats.uniform, False), (stats.t(3), True), (stats.lognorm(1), True)],
)
def test_a_long_tail_is_told_from_a_short_one(law, long):
    x = law.ppf((np.arange(5000)[:, None] + 0.5) / 5000)
    assert BrokenLines.candidates([RiskSet(x, x[:, 0] > 1)]).long_tailed == long
    assert not BrokenLines.straight(1).long_tailed


def test_a_narrow_signal_from_a_curve_in_a_long_tail_has_a_caveat():
    stable, changed = (simulate_shape("lognormal, logarithmic", 250, 4, 24_000, n, 0) for n in (120, 60))
    (x, event), random = arrays(stable), np.random.default_rng(0)
    chart = SlopesChart.start(fit(stable, x, event), list(map(RiskSet, x, event)), SETTINGS, random)
    x, event = arrays(changed)
    x[..., 1] = random.permuted(x[..., 1], axis=1)  # the strongest covariate loses its effect
    points = [chart.observe(each, "", random)[0] for each in map(RiskSet, x, event)]
    found = {(each.statistic > 2 * each.limit, "long tail" in each.caveat) for each in points if each.signal}
    assert found == {(False, True), (True, False)}


def test_a_curve_that_cannot_be_fitted_leaves_a_caveat(monkeypatch):
    monkeypatch.setattr(assumptions, "_STEPS", 0)
    charts, _ = follow(curved_loans(quarters=START + 2), show=("slopes",))
    assert "could not be estimated" in charts.latest["slopes"].caveat


@pytest.mark.parametrize(("periods", "doubted"), [(40, True), (96, False)])
def test_the_innovations_chart_has_a_caveat_on_a_short_reference(periods, doubted):
    random = np.random.default_rng(0)
    state = calibrate(("x: shock",), random.standard_normal((periods, 1)), 0.1, 100, random)
    assert bool(state.caveat) == doubted


def test_without_a_known_shock_the_window_chart_has_a_caveat(portfolio, stable):
    short = replace(portfolio(covariates=["dtd"], window=3, default_rate=0.5), window=120)
    assert "no common shock" in short.charts(show=("window",)).rolling.caveat
    assert not stable.charts(show=("window",)).rolling.caveat


def test_slopes_that_wander_in_the_reference_window_are_noticed():
    steady, wandering = (
        periods_of(lambda x, t, by=by: (0.5 + by * np.sin(t / 5)) * x[:, 0], count=60, size=2000)
        for by in (0, 0.4)
    )
    assert dispersion(steady, np.array([0.5, 0]), 2) == 1
    assert dispersion(wandering, np.array([0.5, 0]), 2) > 5


def test_a_paths_shock_enters_and_leaves_the_window():
    """The twin sums every period's shock. Stretches of two periods are exact wherever none is cut."""
    random, length = np.random.default_rng(0), 24
    contents = WindowContents(np.zeros((length, 1)), np.full((length, 1, 1), 1 / length))
    shock = RollingShock.start(
        ShockPaths(np.full(3, 0.5), np.full(3, 0.9), np.zeros(3), np.zeros((3, 1))), length
    )
    ratios = []
    for age in range(1, 3 * length):
        contents.age = age
        spread, excess = shock.take_in(
            Count(0, 1.0, 10**6, np.ones(1)), random.normal(size=3), contents, np.ones(1)
        )
        ratios.append(np.exp(shock.paths.shock))
        np.testing.assert_allclose(spread[:, 0] ** 2, ratios[-1], rtol=1e-4)
        if age <= length or age % 2 == 0:
            np.testing.assert_allclose(
                excess[:, 0], (np.array(ratios[-length:]) - 1).sum(axis=0) / length, atol=1e-4
            )


def test_a_steps_interval_is_the_joint_region_of_date_and_size():
    scores = np.random.default_rng(0).normal(size=20) + 0.9 * (np.arange(20) >= 10)
    sizes, errors = step_estimates(scores[:, None], np.ones((20, 1, 1)), np.zeros((1, 1)))
    grid = np.linspace(-3, 5, 8001)
    squares = np.array(
        [((scores - grid[:, None] * (np.arange(20) >= t)) ** 2).sum(axis=1) for t in range(20)]
    )
    inside = grid[squares.min(axis=0) <= squares.min() + stats.chi2.ppf(0.95, 2)]
    best = squares.min(axis=1).argmin()
    found = sizes[best] + errors[best] * step_reach(sizes, errors)[0] * [-1, 1]
    np.testing.assert_allclose(found, inside[[0, -1]], atol=0.002)


def test_a_path_learns_its_window_as_the_chart_does():
    series, errors = np.random.default_rng(0).normal(size=60).cumsum(), np.empty(10)
    summaries._learn_and_follow(series, np.empty((5, 5)), errors)
    whitening = Whitening.fit(series[:50], 3)
    np.testing.assert_allclose(errors.clip(-3, 3), [whitening.step(each) for each in series[50:]], rtol=1e-6)


def test_paths_have_the_slow_moves_of_their_summaries():
    random = np.random.default_rng(0)
    white = random.normal(size=(12, 196))
    slow = white + lfilter([0.2], [1, -0.96], random.normal(size=white.shape))
    differenced = white[:, 3:] - white[:, :-3]
    drifts = [
        summaries.in_control_errors(each[:, -96:], 4, 48, 200, random, difference=3).mean(axis=1).std()
        for each in (differenced, white, slow)
    ]
    assert 1.3 * drifts[0] < drifts[1] < drifts[2] / 1.3
