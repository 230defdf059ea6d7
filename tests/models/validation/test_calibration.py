from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.inference_cohorts import portfolio, true_pds
from models.backtesting.calibration import brier_score, calibration, hosmer_lemeshow
from models.backtesting.life_table import KnownOutcomes, LifeTable, count_endings
from models.backtesting.recalibration import PdPath, calibration_model
from models.compute.shards import Shards
from models.sample.cohorts import Cohorts

FORMS = ["logit", "log_logistic", "weibull"]


def plain_pd(cohorts, weight, estimator, withdrawal):
    total, alive = 0.0, 1.0
    for step in (1, 2, 3):
        default, other = (weight @ ((cohorts.lifetime == step) & (cohorts.exit == kind)) for kind in (1, 2))
        at_risk = weight @ (cohorts.lifetime >= step) - withdrawal * other
        total += alive * default / at_risk
        alive *= 1 - (default + other * (estimator == "incidence")) / at_risk
    return total


@pytest.mark.parametrize(
    ("estimator", "withdrawal"), [("incidence", 0), ("life_table", 0), ("life_table", 0.5)]
)
def test_rate_and_variance_match_numerical_linearisation(estimator, withdrawal):
    rng = np.random.default_rng(0)
    obligor = np.arange(200) // 5
    cohorts = Cohorts(
        obligor, np.arange(200) % 5, rng.random(200), rng.integers(1, 6, 200), rng.integers(4, size=200)
    )
    found = calibration(cohorts, 3, estimator=estimator, buckets=2, withdrawal=withdrawal).buckets.iloc[1]
    top = 1.0 * (cohorts.score > np.median(cohorts.score))

    def rate(weight):
        return plain_pd(cohorts, top * weight, estimator, withdrawal)

    moves = (
        np.array([rate(1 + 1e-5 * (obligor == i)) - rate(1 - 1e-5 * (obligor == i)) for i in range(40)])
        / 2e-5
    )
    assert found["observed"] == pytest.approx(rate(1))
    assert found["std_error"] == pytest.approx(np.sqrt(40 / 39 * moves @ moves))
    weight = KnownOutcomes.learn(Shards.of(cohorts), 3, estimator).weights(cohorts)
    rate_of_known = np.average((cohorts.exit == 1) & (cohorts.lifetime <= 3), weights=weight)
    assert rate_of_known == pytest.approx(plain_pd(cohorts, np.ones(200), estimator, 0))


def test_a_rate_beyond_the_follow_up_is_missing_unless_nobody_is_left():
    cohorts = Cohorts([0, 1], [0, 0], [0.1, 0.1], [1, 1], [0, 1])
    np.testing.assert_array_equal(
        LifeTable.of(count_endings(cohorts, 2, np.arange(2), 2)).pds(), [[0, np.nan], [1, 1]]
    )


@pytest.fixture(scope="module")
def sample():
    return portfolio(np.random.default_rng(0), obligors=6000, cohorts=6)


@pytest.mark.parametrize("estimator", ["incidence", "life_table"])
def test_true_pds_pass_and_halved_pds_fail(sample, estimator):
    true = true_pds(36, estimator)[sample.state]
    for pds, right in ((true, True), (true / 2, False)):
        cohorts, path = sample.scored(pds[:, -1]), PdPath.of(pds, sample.lifetime, 36)
        buckets = calibration(cohorts, 36, estimator=estimator)
        models = [calibration_model(cohorts, 36, form, estimator=estimator, path=path) for form in FORMS]
        tests = [buckets.q, buckets.overall, hosmer_lemeshow(cohorts, 36, estimator=estimator)]
        for test in tests + [each.test for each in models]:
            assert test.p_value > 0.001 if right else test.p_value < 1e-6
        for proposal in (buckets, *models):
            assert proposal.recalibrate(cohorts.score).mean() == pytest.approx(true[:, -1].mean(), rel=0.15)


@pytest.fixture(scope="module")
def one_period():
    rng = np.random.default_rng(0)
    pds = special.expit(rng.normal(-2, 1, 2000))
    default = rng.random(2000) < pds
    return Cohorts(np.arange(2000) // 2, np.arange(2000) % 2, pds, np.ones(2000, int), 1 * default), default


@pytest.mark.parametrize("form", FORMS)
def test_one_period_models_match_statsmodels(one_period, form):
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    cohorts, default = one_period
    link = families.links.CLogLog() if form == "weibull" else families.links.Logit()
    x = np.column_stack([np.ones(2000), link(cohorts.score)])
    clusters = {"groups": cohorts.obligor, "use_correction": False}
    peer = GLM(default, x, families.Binomial(link)).fit(
        method="newton", cov_type="cluster", cov_kwds=clusters
    )
    found = calibration_model(cohorts, 1, form, estimator="incidence")
    np.testing.assert_allclose([found.intercept, found.slope], peer.params, atol=1e-6)
    np.testing.assert_allclose([found.intercept_std_error, found.slope_std_error], peer.bse, rtol=1e-5)
    np.testing.assert_allclose(found.recalibrate(cohorts.score), peer.predict(), rtol=1e-5)


def test_textbook_statistics(one_period):
    cohorts, default = one_period
    order = np.argsort(cohorts.score).reshape(5, -1)
    predicted, observed = cohorts.score[order].mean(axis=1), default[order].mean(axis=1)
    expected = (400 * (observed - predicted) ** 2 / (predicted * (1 - predicted))).sum()
    assert hosmer_lemeshow(cohorts, 1, estimator="incidence", buckets=5).statistic == pytest.approx(expected)
    alone = replace(cohorts, obligor=np.arange(2000))
    wald = (400 * (observed - predicted) ** 2 / (observed * (1 - observed))).sum() * 1999 / 2000  # Greenwood
    assert calibration(alone, 1, estimator="incidence", buckets=5).published_q.statistic == pytest.approx(
        wald
    )
    errors, brier = (cohorts.score - default) ** 2, brier_score(alone, 1, estimator="incidence")
    assert (brier.estimate, brier.std_error) == pytest.approx((errors.mean(), errors.std(ddof=1) / 2000**0.5))
    assert brier.skill == pytest.approx(1 - errors.mean() / default.var())


def test_recalibration_by_bucket_keeps_the_order_and_stays_above_zero():
    default = np.concatenate([np.arange(10) < count for count in (0, 2, 6, 4)])
    cohorts = Cohorts(np.arange(40), [0] * 40, np.repeat([0.1, 0.2, 0.3, 0.4], 10), [1] * 40, 1 * default)
    found = calibration(cohorts, 1, estimator="incidence").recalibrate([0, 0.2, 0.25, 1, np.nan])
    np.testing.assert_allclose(found, [0.1, 0.1, 0.5, 0.5, np.nan])


def test_no_default_where_many_are_expected_rejects(one_period):
    found = calibration(replace(one_period[0], exit=np.zeros(2000, int)), 1, estimator="incidence")
    assert found.q.p_value < 1e-9 and "without a default" in found.published_q.reason


@pytest.mark.parametrize(("rows", "horizon"), [(0, 1), (1, 1), (2000, 2)])
def test_undefined_results_have_reasons(one_period, rows, horizon):
    cohorts, basis = one_period[0].select(np.arange(2000) < rows), {"estimator": "life_table"}
    found = calibration(cohorts, horizon, **basis)
    tests = [found.q, found.published_q, found.overall, hosmer_lemeshow(cohorts, horizon, **basis)]
    tests += [calibration_model(cohorts, horizon, form, **basis).test for form in FORMS]
    assert all(test.reason and np.isnan(test.p_value) for test in tests)
    assert brier_score(cohorts, horizon, **basis).reason


def test_percentages_are_refused(one_period):
    with pytest.raises(ValueError, match="percentage"):
        calibration(replace(one_period[0], score=100 * one_period[0].score), 1, estimator="incidence")


def grades(sizes, pds, defaults):
    """One cohort of one period."""
    default = np.concatenate([np.arange(size) < count for size, count in zip(sizes, defaults, strict=True)])
    size = len(default)
    return Cohorts(np.arange(size), np.zeros(size, int), np.repeat(pds, sizes), np.ones(size, int), default)


def test_a_large_tied_grade_does_not_swallow_a_small_one():
    cohorts = grades([900, 6000, 3100], [0.006, 0.01, 0.03], [22, 52, 93])
    test = hosmer_lemeshow(cohorts, 1, estimator="incidence")
    assert (test.statistic, test.degrees_of_freedom) == (pytest.approx(52.4, abs=0.05), 3)
    assert test.p_value == pytest.approx(2.4e-11, rel=0.02, abs=0)
    found = calibration(cohorts, 1, estimator="incidence")
    assert found.buckets["rows"].tolist() == [900, 6000, 3100]
    assert found.q.p_value < 1e-5 < 0.1 < found.overall.p_value


@pytest.mark.parametrize(
    ("sizes", "pds", "defaults"),
    [
        ([300, 9000], [0.002, 0.01], [12, 80]),
        ([9000, 100], [0.01, 0.02], [78, 15]),
        ([5000, 100, 5000], [0.01, 0.015, 0.02], [45, 14, 92]),
        ([20] * 15 + [9000], [*np.linspace(0.001, 0.003, 15), 0.01], [1] * 15 + [76]),
        ([300, 9000], [0, 0.01], [3, 87]),
        ([9000, 20], [0.01, 1], [93, 17]),
    ],
    ids=["below", "above", "between", "many small ones", "a PD of 0", "a PD of 1"],
)
def test_a_grade_that_expects_few_defaults_is_not_merged_into_a_tie(sizes, pds, defaults):
    cohorts = grades(sizes, pds, defaults)
    test = hosmer_lemeshow(cohorts, 1, estimator="incidence")
    assert test.p_value < 1e-6 and np.isfinite(test.statistic)
    if max(pds) < 1:  # Q takes defaults to be rare
        assert calibration(cohorts, 1, estimator="incidence").q.p_value < 1e-6


def test_a_sparse_grade_adds_its_likelihood_ratio():
    cohorts = grades([300, 9000], [0.002, 0.01], [3, 90])
    ratio = 2 * (stats.binom.logpmf(3, 300, 0.01) - stats.binom.logpmf(3, 300, 0.002))
    assert hosmer_lemeshow(cohorts, 1, estimator="incidence").statistic == pytest.approx(ratio)
    ratio = 2 * (stats.poisson.logpmf(3, 3) - stats.poisson.logpmf(3, 0.6))
    assert calibration(cohorts, 1, estimator="incidence").q.statistic == pytest.approx(ratio)


def test_a_grade_of_certain_defaults_leaves_the_others_their_test():
    cohorts = grades([2000, 20], [0.01, 1], [50, 20])
    assert hosmer_lemeshow(cohorts, 1, estimator="incidence").statistic == pytest.approx(30**2 / 19.8)
    assert calibration(cohorts, 1, estimator="incidence").q.p_value < 1e-6


@pytest.mark.slow
def test_sparse_grades_beside_ties_keep_the_size_of_the_tests():
    rng, sizes, pds = np.random.default_rng(0), [50, 600, 40, 400, 10], [0.002, 0.03, 0.04, 0.06, 0.3]
    p_values = []
    for _ in range(500):
        cohorts = grades(sizes, pds, rng.binomial(sizes, pds))
        q = calibration(cohorts, 1, estimator="incidence").q
        p_values.append([q.p_value, hosmer_lemeshow(cohorts, 1, estimator="incidence").p_value])
    assert (np.mean(np.array(p_values) > 0.05, axis=0) > 0.95 - 4 * np.sqrt(0.05 * 0.95 / 500)).all()
