import numpy as np
import pytest
from scipy import signal, stats

from charts.limits.location_scale import Samples, fit
from charts.limits.tolerance import LAWS, LOG_LAWS, lag_one_autocorrelation, tolerance_interval

SCIPY_LAWS = {
    "normal": stats.norm,
    "logistic": stats.logistic,
    "smallest_extreme_value": stats.gumbel_l,
    "largest_extreme_value": stats.gumbel_r,
}

# Yuan's table 3.1: lead in air, measured by NIOSH in 1989 (Krishnamoorthy et al., 2006).
LEAD = {"values": [200, 120, 15, 7, 8, 6, 48, 61, 380, 80, 29, 1000, 350, 1400, 110]}
# Table 3.3: hours to the first 16 failures among 39 pressure vessels (Martz and Waller, 1982).
VESSELS = {
    "values": [2.2, 4.0, 4.0, 4.6, 6.1, 6.7, 7.9, 8.3, 8.5, 9.1, 10.2, 12.5, 13.3, 14.0, 14.6, 15.0],
    "censored": 23,
}
# Table 3.5: thousands of miles to failure among 96 locomotive controls (Nelson, 1982, page 324).
CONTROLS = {
    "values": [
        22.5, 37.5, 46.0, 48.5, 51.5, 53.0, 54.5, 57.5, 66.5, 68.0, 69.5, 76.5, 77.0, 78.5, 80.0, 81.5,
        82.0, 83.0, 84.0, 91.5, 93.5, 102.5, 107.0, 108.5, 112.5, 113.5, 116.0, 117.0, 118.5, 119.0,
        120.0, 122.5, 123.0, 127.5, 131.0, 132.5, 134.0,
    ],
    "censored": 59,
    "censored_at": 135,
}  # fmt: skip


def autoregressive(coefficient, shape):
    shocks = np.random.default_rng(1).normal(size=shape)
    shocks[..., 1:] *= np.sqrt(1 - coefficient**2)
    return signal.lfilter([1], [1, -coefficient], shocks)


def outside(law, interval, samples, censored=0):
    """The population's share below and above the interval that these factors give for each sample."""
    values = np.sort(samples)[:, : samples.shape[1] - censored]
    counts = np.full(len(values), float(censored))
    location, scale = fit(LAWS[law], Samples(values, np.ones_like(values), counts, values[:, -1]))
    below = SCIPY_LAWS[law].cdf(location + interval.lower_factor * scale)
    return below, SCIPY_LAWS[law].sf(location + interval.upper_factor * scale)


@pytest.mark.parametrize(
    ("sample", "law", "control", "estimates", "factors"),
    [
        (LEAD, "lognormal", "centre", (4.3329, 1.6805), (-2.37, 2.37)),
        (LEAD, "lognormal", "tails", (4.3329, 1.6805), (-2.61, 2.61)),
        (VESSELS, "weibull", "centre", (3.0796, 0.5835), (-4.09, 2.19)),
        (VESSELS, "weibull", "tails", (3.0796, 0.5835), (-4.38, 2.45)),
        (VESSELS, "loglogistic", "centre", (2.8979, 0.5195), (-4.06, 4.78)),
        (VESSELS, "loglogistic", "tails", (2.8979, 0.5195), (-4.33, 5.21)),
        (CONTROLS, "lognormal", "centre", (5.1169, 0.7055), (-1.90, 2.10)),
        (CONTROLS, "lognormal", "tails", (5.1169, 0.7055), (-1.99, 2.23)),
        (CONTROLS, "loglogistic", "centre", (5.0830, 0.3837), (-3.50, 3.78)),
        (CONTROLS, "loglogistic", "tails", (5.0830, 0.3837), (-3.65, 3.98)),
    ],
)
def test_published_tables(sample, law, control, estimates, factors):
    # Yuan's tables 3.2, 3.4 and 3.6. At 100,000 replicates a factor has a standard error of up to 0.2%,
    # there as well as here: allow three standard errors of the difference, and the rounding.
    result = tolerance_interval(**sample, law=law, control=control, replicates=100_000)
    found = np.array([result.lower_factor, result.upper_factor])
    np.testing.assert_allclose([result.location, result.scale], estimates, rtol=0, atol=1e-4)
    np.testing.assert_allclose(found, factors, rtol=3 * np.sqrt(2) * 0.002, atol=0.005)
    np.testing.assert_allclose(np.log([result.lower, result.upper]), result.location + found * result.scale)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(("censored", "bound"), [(0, None), (20, None), (20, 500.0)])
def test_estimates_equal_scipys(law, censored, bound):
    values = VESSELS["values"]
    result = tolerance_interval(values, law=law, censored=censored, censored_at=bound, replicates=100)
    data = stats.CensoredData(values, right=[bound or max(values)] * censored)
    np.testing.assert_allclose([result.location, result.scale], SCIPY_LAWS[law].fit(data), rtol=1e-4)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("part", ["log_density", "log_survival"])
def test_derivatives_equal_finite_differences(law, part):
    function, z, step = getattr(LAWS[law], part), np.linspace(-6, 6, 25), 1e-5
    differences = (np.array(function(z + step)) - function(z - step)) / (2 * step)
    np.testing.assert_allclose(function(z)[1:], differences[:2], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(("control", "censored"), [("centre", 0), ("tails", 8)])
def test_confidence_is_met_with_equal_errors_in_both_tails(law, control, censored):
    samples = SCIPY_LAWS[law].rvs(size=(20_000, 20), random_state=np.random.default_rng(1))
    interval = tolerance_interval(
        np.arange(20 - censored), law=law, content=0.8, control=control, censored=censored
    )
    below, above = outside(law, interval, samples, censored)
    held = below + above <= 0.2 if control == "centre" else np.maximum(below, above) <= 0.1
    assert held.mean() == pytest.approx(0.9, abs=0.012)  # four standard errors of both simulations
    assert np.mean(below > 0.1) == pytest.approx(np.mean(above > 0.1), abs=0.02)


def test_confidence_is_nearly_met_under_type_one_censoring():
    truth, bound, held = stats.weibull_min(2, scale=10), 10.0, []
    for seed, sample in enumerate(truth.rvs(size=(400, 40), random_state=np.random.default_rng(1))):
        seen = sample[sample < bound]
        interval = tolerance_interval(
            seen, law="weibull", censored=40 - len(seen), censored_at=bound, replicates=300, seed=seed
        )
        held.append(truth.cdf(interval.upper) - truth.cdf(interval.lower) >= 0.9)
    assert np.mean(held) == pytest.approx(0.9, abs=0.045)  # three standard errors


@pytest.mark.parametrize("law", ["normal", "largest_extreme_value"])
def test_allowing_for_autocorrelation_restores_the_confidence(law):
    samples = SCIPY_LAWS[law].ppf(stats.norm.cdf(autoregressive(0.8, (10_000, 30))))
    plain, allowed = (tolerance_interval(samples[0], law=law, autocorrelation=r) for r in (0, 0.8))
    assert np.mean(sum(outside(law, plain, samples)) <= 0.1) < 0.6
    assert np.mean(sum(outside(law, allowed, samples)) <= 0.1) == pytest.approx(0.9, abs=0.015)


@pytest.mark.parametrize("coefficient", [-0.5, 0.0, 0.8])
def test_autocorrelation_is_estimated_without_bias(coefficient):
    estimates = [lag_one_autocorrelation(series) for series in autoregressive(coefficient, (3000, 60))]
    assert np.mean(estimates) == pytest.approx(coefficient, abs=0.01)


def test_a_trend_gives_a_usable_autocorrelation():
    assert lag_one_autocorrelation(np.arange(60)) == 0.99


@pytest.mark.parametrize(("log_law", "law"), list(zip(LOG_LAWS, SCIPY_LAWS, strict=True)))
def test_a_log_law_is_its_plain_law_on_the_logarithms(log_law, law):
    logged = tolerance_interval(LEAD["values"], law=log_law, replicates=500)
    plain = tolerance_interval(np.log(LEAD["values"]), law=law, replicates=500)
    np.testing.assert_allclose([logged.lower, logged.upper], np.exp([plain.lower, plain.upper]))


def test_the_seed_decides_the_result():
    first, again, other = (tolerance_interval(**LEAD, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    "sample",
    [
        {"values": [1, 2]},
        {"values": [1, 2], "censored": 200},
        {"values": [1, 2], "censored": 50, "censored_at": 2},
        {"values": [1, 2], "censored_at": 1e6},
        {"values": [*range(100), 1e12]},
        {"values": [*range(100), -1e12], "censored": 3},
    ],
)
def test_awkward_samples_give_a_finite_interval(law, sample):
    result = tolerance_interval(**sample, law=law, replicates=500)
    assert -np.inf < result.lower < result.location < result.upper < np.inf


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": [1]}, "at least 2 numbers"),
        ({"values": [1, np.nan, 2]}, r"values\[1\] is nan"),
        ({"values": [3, 3, 3]}, "All values are 3"),
        ({"values": [0, 1], "law": "weibull"}, "needs positive values"),
        ({"law": "gamma"}, "law must be one of normal, "),
        ({"content": 1}, "content must"),
        ({"confidence": 90}, "confidence must"),
        ({"control": "center"}, "control must"),
        ({"censored": -1}, "censored is a count"),
        ({"censored": 1, "censored_at": 2}, "at least the largest value"),
        ({"autocorrelation": 1}, "autocorrelation must"),
        ({"autocorrelation": 0.5, "censored": 1}, "without censoring"),
        ({"confidence": 0.999, "replicates": 1000}, "at least 10000"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        tolerance_interval(**{"values": [1, 2, 3]} | arguments)
