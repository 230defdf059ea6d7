import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from benchmarks.coverage import observed_defaults
from benchmarks.dfm_alarms import excess_alerts
from models.intensity.model import ForwardIntensity
from models.intensity.outlook import JointEstimates
from models.intervals.bootstrap import _quantiles
from models.intervals.counts import CountDistribution, draw_counts, poisson_binomial
from models.intervals.diagnostics import WidthRows, power_curves, width_regression
from models.intervals.scoring import score_interval
from models.outlook import OutlookRequest
from models.protocol import NotEvaluable
from models.simulation import simulate


def poisson(mean):
    return CountDistribution.from_masses(stats.poisson.pmf(np.arange(3 * mean + 40), mean), 0.9)


@pytest.mark.parametrize("pds", [np.linspace(0, 1, 9), np.linspace(0.01, 0.6, 800)])
def test_poisson_binomial_agrees_with_polynomial_multiplication(pds):
    expected = np.ones(1)
    for p in pds:
        expected = np.convolve(expected, [1 - p, p])
    masses = poisson_binomial(pds)
    np.testing.assert_allclose(np.pad(masses, (0, len(expected) - len(masses))), expected, atol=1e-14)


def test_drawn_counts_follow_the_binomial_law_of_their_path_and_segment():
    pds = np.tile([[0.05, 0.0], [0.3, 1.0]], (20, 1, 1))
    member = np.column_stack([np.ones(20, bool), np.arange(20) < 5])
    counts = draw_counts(pds, member, 40_000, np.random.default_rng(0)).cumsum(axis=2)
    assert (counts[40_000:] == [[0, 20], [0, 5]]).all()
    for segment, size in enumerate((20, 5)):
        for period, p in enumerate((0.05, 0.3)):
            shares = np.bincount(counts[:40_000, segment, period], minlength=size + 1) / 40_000
            np.testing.assert_allclose(shares, stats.binom.pmf(np.arange(size + 1), size, p), atol=0.01)


@pytest.mark.parametrize("mean", [1, 30, 5000])
def test_a_stored_distribution_is_small_and_close(mean):
    law, counts = poisson(mean), np.arange(2 * mean + 10)
    assert len(law.counts) < 100
    assert law.interval(0.9) == stats.poisson.interval(0.9, mean)
    np.testing.assert_allclose(
        [law.at_most(each) for each in counts], stats.poisson.cdf(counts, mean), atol=1e-3
    )


def test_a_right_forecast_has_the_nominal_randomised_coverage_and_a_uniform_pit():
    law, counts = poisson(2), np.arange(30)
    coverage = [score_interval(law, count, 0.9, [0]).coverage for count in counts]
    assert coverage @ stats.poisson.pmf(counts, 2) == pytest.approx(0.9)
    draws = np.random.default_rng(0).poisson(2, 1000)
    pits = [score_interval(law, count, 0.9, [1, k]).pit for k, count in enumerate(draws)]
    assert stats.kstest(pits, "uniform").pvalue > 0.01


@pytest.mark.parametrize(("observed", "expected"), [(30, 18), (39, 18), (41, 58), (20, 38)])
def test_the_interval_score_is_the_width_plus_twenty_a_miss(observed, expected):
    assert score_interval(poisson(30), observed, 0.9, [0]).interval_score == pytest.approx(expected)


@pytest.mark.parametrize("power", [0, 1])
def test_the_excess_rule_keeps_to_its_false_alert_rate(power):
    assert 0.05 < excess_alerts(power, months=1_000_000) < 0.15


def test_observed_defaults_count_the_named_cohort(yearly):
    rows = [("a", 2000, 1, 0), ("b", 2000, 0, 0), ("b", 2001, 1, 0), ("c", 2001, 1, 0), ("d", 2000, 1, 0)]
    panel = yearly([*rows, ("e", 2000, 2, 0), ("f", 2003, 0, 0)]).as_of(2003)
    assert observed_defaults(panel, 2000, ["a", "b", "c", "e"]).tolist() == [1, 2, 2]


def test_forward_starts_keep_their_covariance_and_err_together():
    history = simulate(obligors=500, periods=61, default_rate=0.1).history()
    model, panel = ForwardIntensity(["dtd", "size"]), history.as_of(history.last_period)
    fit = model.fit(panel, window=60, horizon=3)
    joint, random = JointEstimates.of(fit, panel, "default", 60, 3), np.random.default_rng(0)
    draws = np.concatenate([joint.draws([random]) for _ in range(4000)])
    np.testing.assert_allclose(draws[:, 2].var(axis=0), np.diag(fit.regressions[2].covariance), rtol=0.1)
    assert np.corrcoef(draws[:, 0, 1], draws[:, 1, 1])[0, 1] > 0.8
    outlook = model.outlook(fit, panel, OutlookRequest((3,), 60, replicates=200))
    law, row = (
        CountDistribution.from_frame(outlook.distribution.query("horizon == 3")),
        outlook.intervals.iloc[-1],
    )
    assert np.diff(law.cumulative, prepend=0) @ law.counts == pytest.approx(row["expected"], rel=0.03)
    assert row["covariates"] == 0 < row["parameters"]
    assert "ignore default correlation" in outlook.caveat


def test_the_width_diagnostics_agree_with_statsmodels_and_scipy():
    random = np.random.default_rng(0)
    pds = random.uniform(0, 0.3, 2000).round(2)
    widths, defaulted, obligor = (
        pds * random.uniform(0.5, 2, 2000),
        random.random(2000) < pds,
        np.arange(2000) // 4,
    )
    peer = sm.Logit(defaulted, np.column_stack([np.ones(2000), widths, pds, widths * pds]))
    for codes, options in [
        (None, {}),
        (obligor, {"cov_type": "cluster", "cov_kwds": {"groups": obligor, "use_correction": False}}),
    ]:
        ours, theirs = width_regression(WidthRows(pds, widths, defaulted, codes)), peer.fit(disp=0, **options)
        np.testing.assert_allclose(ours[["estimate", "std_error"]].T, [theirs.params, theirs.bse], rtol=1e-5)
    auc = stats.mannwhitneyu(pds[defaulted], pds[~defaulted]).statistic / defaulted.sum() / (~defaulted).sum()
    area = power_curves(WidthRows(pds, widths, defaulted)).query("ranking == 'pd'")["area"].iloc[0]
    assert area == pytest.approx(defaulted.mean() / 2 + (1 - defaulted.mean()) * auc)
    for arguments in [(widths, pds > 0.2), (2 * pds, defaulted), (widths, pds > 1)]:
        with pytest.raises(NotEvaluable):
            width_regression(WidthRows(pds, *arguments))


@pytest.mark.parametrize(
    "keys", [{"horizons": ()}, {"level": 90}, {"replicates": 1}, {"segments": {"portfolio": 0}}]
)
def test_a_bad_request_is_refused(keys):
    with pytest.raises(ValueError, match=next(iter(keys))[:-1]):
        OutlookRequest(**{"horizons": (1,), "window": 5} | keys)


@pytest.mark.parametrize("replicates", [2, 9, 200])
def test_the_replicates_quantiles_are_numpys(replicates):
    samples, shares = np.random.default_rng(0).random((replicates, 2, 300)), np.array([0.05, 0.5, 0.95])
    expected = np.quantile(samples, shares, axis=0, method="weibull")
    np.testing.assert_allclose(_quantiles(list(samples), shares), expected, rtol=1e-13)
