"""Calibration and grades on a sample with weights, against repeated rows, peers and simulated truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special
from sklearn.metrics import brier_score_loss, roc_auc_score

import models
from models.compute.shards import Shards
from models.data.exits import Exit
from models.grades.lights import USUAL_LIGHTS as LIGHTS
from models.grades.overrides import override_ranking
from models.grades.soundness import (
    GradeCounts,
    homogeneity_tests,
    long_run_rates,
    neighbour_tests,
    order_tests,
)
from models.policy import Policy
from models.sample.outcomes import defaulted_within
from models.sample.weights import Counts

HORIZON = 3
SCALE = models.MasterScale(("A", "B", "C"), (0.03, 0.1))


def book(obligors=1500):
    random = np.random.default_rng(0)
    hazard = special.expit(random.normal(-4, 1, obligors))
    end = random.geometric(hazard + 0.05)
    others = random.choice([Exit.OTHER, Exit.CENSORED], obligors)
    exit = np.where(random.random(obligors) < hazard / (hazard + 0.05), Exit.DEFAULT, others)
    period, obligor = np.nonzero(np.arange(4)[:, None] < end)
    pds, weight = 1 - (1 - hazard[obligor]) ** HORIZON, random.integers(1, 6, len(obligor))
    return models.Cohorts(obligor, period, pds.round(3), end[obligor] - period, exit[obligor], weight=weight)


def repeated(rows):
    return rows.take(np.arange(len(rows)).repeat(rows.weight.astype(int))).but(weight=None)


def sampled(random, factor=1.0, obligors=5000):
    """All defaulters of a book, and one in ten of the others."""
    pds = np.minimum(0.025 * np.exp(1.1 * random.normal(size=obligors)), 0.5)
    flag = random.random(obligors) < factor * pds
    kept = np.flatnonzero(flag | (random.random(obligors) < 0.1))
    ones, weight = np.ones_like(kept), np.where(flag[kept], 1, 10)
    return models.Cohorts(kept, ones, pds[kept], ones, flag[kept], weight=weight)


def flat(*parts):
    return np.concatenate([np.ravel(each) for each in parts]).astype(float)


def scale_counts(rows, horizon, grade):
    cohort = rows.period // horizon - rows.period.min() // horizon
    return GradeCounts.of(
        3 * cohort + grade, (2, 3), defaulted_within(rows, horizon), rows.weight, rows.score
    )


def migrations(rows):
    first = SCALE.grade(rows.select(rows.period == 0))
    return models.migration_matrix(first, HORIZON, np.arange(1500), np.arange(1500) % 7 % 3)


def estimates(rows, estimator):
    """The book's figures, and the errors that are clustered by obligor."""
    curve = 1 - (1 - rows.score[:, None]) ** (np.arange(1, HORIZON + 1) / HORIZON)
    path, graded = models.PdPath.of(curve, rows.lifetime, HORIZON), SCALE.grade(rows)
    lines = [
        models.calibration_model(rows, HORIZON, form, estimator=estimator, path=path).summary()
        for form in ("logit", "log_logistic", "weibull")
    ]
    buckets = models.calibration(rows, HORIZON, estimator=estimator)
    brier = models.brier_score(rows, HORIZON, estimator=estimator)
    long_run = long_run_rates(scale_counts(rows, HORIZON, graded.grade), SCALE.names, 3, 12, Policy(), LIGHTS)
    return flat(
        *(each[["estimate", "std_error"]] for each in lines),
        buckets.buckets[["upper_pd", "predicted", "observed", "std_error"]],
        buckets.recalibrate(np.linspace(0, 0.3, 50)),
        [brier.estimate, brier.std_error, brier.skill],
        models.grade_pds(graded, [1, HORIZON], estimator=estimator)[["pd", "std_error"]],
        models.empirical_bayes(graded, rows.obligor % 4, [HORIZON])["life_table"],
        models.default_rate_tests(models.grade_counts(graded, HORIZON))[["pd", "statistic"]],
        models.auc_change(0.8, rows, HORIZON)["statistic"],
        [(each.pd, each.rate) for each in long_run],
        migrations(rows),
    )


@pytest.mark.parametrize("estimator", ["incidence", "life_table"])
def test_the_estimates_are_those_of_repeated_rows(estimator):
    np.testing.assert_allclose(
        estimates(book(), estimator), estimates(repeated(book()), estimator), rtol=1e-6
    )


def evidence(rows):
    graded, segment = SCALE.grade(rows), rows.obligor % 4
    counts, by_grade = models.grade_counts(graded, HORIZON), scale_counts(rows, HORIZON, graded.grade)
    group = scale_counts(rows.select(segment == 0), HORIZON, graded.grade[segment == 0])
    findings = [
        *order_tests(by_grade, SCALE.names, LIGHTS),
        *neighbour_tests(by_grade, SCALE.names, LIGHTS),
        *homogeneity_tests(by_grade, {"some": group}, SCALE.names, 1.0, LIGHTS),
    ]
    long_run = long_run_rates(by_grade, SCALE.names, 3, 12, Policy(), LIGHTS)
    buckets = models.calibration(rows, HORIZON, estimator="incidence")
    line = models.calibration_model(rows, HORIZON, estimator="incidence")
    tests = (
        buckets.q,
        buckets.overall,
        line.test,
        models.hosmer_lemeshow(rows, HORIZON, estimator="incidence"),
    )
    squares = None if rows.weight is None else migrations(rows.but(weight=rows.weight**2))
    cell = 3 * graded.grade + np.where(segment, graded.grade, 1)
    both = Counts.of(cell, (3, 3), defaulted_within(rows, HORIZON), rows.weight)
    return flat(
        [each.p_value for each in (*tests, *findings)],
        [(each.obligors, each.defaults, each.lower, each.upper) for each in long_run],
        buckets.buckets[["rows", "defaults"]],
        models.grade_pds(graded, [HORIZON])[["rows", "defaults"]],
        models.empirical_bayes(graded, segment, [HORIZON])[["rows", "defaults", "pd"]],
        models.pluto_tasche(counts)[["obligors", "defaults", "pd"]],
        models.default_rate_tests(counts)[["obligors", "defaults", "p_value"]],
        models.auc_change(0.8, rows, HORIZON)["p_value"],
        models.migration_tests(migrations(rows), squares=squares)[["statistic", "p_value"]],
        override_ranking(both.obligors, both.defaults, both.squares).std_error,
    )


@pytest.mark.parametrize("factor", [1e-7, 1e9 / 3])
def test_a_common_factor_adds_no_evidence(factor):
    rows = book()
    np.testing.assert_allclose(evidence(rows.but(weight=factor * rows.weight)), evidence(rows), rtol=1e-6)
    same = rows.but(weight=np.full(len(rows), factor))
    np.testing.assert_allclose(evidence(same), evidence(rows.but(weight=None)), rtol=1e-6)


def test_shards_add_up_also_with_an_empty_one():
    def figures(rows):
        graded = rows.view(SCALE.grade)
        return flat(
            models.calibration(rows, HORIZON, estimator="incidence").q.p_value,
            models.hosmer_lemeshow(rows, HORIZON, estimator="incidence").p_value,
            models.calibration_model(rows, HORIZON, estimator="incidence").test.p_value,
            models.grade_pds(graded, [HORIZON])[["rows", "pd", "std_error"]],
            models.grade_counts(graded, HORIZON).drop(columns="grade"),
            models.auc_change(0.8, rows, HORIZON)["p_value"],
        )

    rows = book()
    shards = Shards.of([rows.select(rows.obligor % 2 == each) for each in (2, 1, 0)])
    np.testing.assert_allclose(figures(shards), figures(Shards.of(rows)), rtol=1e-6)


def test_peers_agree():
    rows = sampled(np.random.default_rng(0))
    flag, weight = rows.exit, rows.weight
    brier = models.brier_score(rows, 1, estimator="incidence").estimate
    assert brier == pytest.approx(brier_score_loss(flag, rows.score, sample_weight=weight))
    auc = models.auc_change(0.8, rows, 1)["statistic"][0]
    assert auc == pytest.approx(roc_auc_score(flag, rows.score, sample_weight=weight))
    peer = sm.GLM(
        flag, sm.add_constant(special.logit(rows.score)), sm.families.Binomial(), var_weights=weight
    )
    peer, line = peer.fit(cov_type="HC0"), models.calibration_model(rows, 1, estimator="incidence").summary()
    np.testing.assert_allclose(line["estimate"], peer.params, atol=1e-6)
    np.testing.assert_allclose(line["std_error"], peer.bse, rtol=2e-3)


def test_the_design_effect_is_the_sandwich_variance_over_the_binomial_one():
    rows = sampled(np.random.default_rng(0))
    rate = np.average(rows.exit, weights=rows.weight)
    sandwich = ((rows.weight * (rows.exit - rate)) ** 2).sum()
    cells = Counts.of(0 * rows.exit, (1,), rows.exit == 1, rows.weight)
    assert cells.effect[0] == pytest.approx(sandwich / (rows.weight.sum() * rate * (1 - rate)))


def test_a_grade_without_a_default_learns_from_the_others_that_all_defaulters_were_kept():
    rows = sampled(np.random.default_rng(0))
    rows = rows.select((rows.exit == 0) | (rows.score > 0.03))
    counts = models.grade_counts(SCALE.grade(rows), 1)
    bound = models.pluto_tasche(counts, pool_riskier=False)["pd"][0]
    assert 1 < bound / (1 - 0.1 ** (1 / counts["book_obligors"][0])) < 1.3


def test_incomplete_weighted_tables_are_refused():
    counts = models.grade_counts(SCALE.grade(book()), HORIZON)
    with pytest.raises(ValueError, match="no column 'design_effect'"):
        models.default_rate_tests(counts.drop(columns="design_effect"))
    with pytest.raises(ValueError, match="squares must have the shape"):
        models.migration_tests(np.ones((2, 2)), squares=np.ones((3, 3)))


def p_values(rows):
    counts = models.grade_counts(SCALE.grade(rows), 1)
    by_grade = models.default_rate_tests(counts, correlation=0).set_index(["test", "grade"])["p_value"]
    return {
        "q": models.calibration(rows, 1, estimator="incidence").q.p_value,
        "hosmer_lemeshow": models.hosmer_lemeshow(rows, 1, estimator="incidence").p_value,
        "logit": models.calibration_model(rows, 1, estimator="incidence").test.p_value,
        "jeffreys": by_grade["jeffreys", "all"],
        "binomial": by_grade["binomial", "C"],
    }


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "books", "least", "most"), [(1, 200, 0.01, 0.1), (1.6, 20, 0.8, 1)])
def test_right_pds_are_rejected_as_often_as_stated_and_wrong_ones_mostly(factor, books, least, most):
    random = np.random.default_rng(0)
    rejected = (pd.DataFrame([p_values(sampled(random, factor)) for _ in range(books)]) < 0.05).mean()
    assert rejected.between(least, most).all(), rejected


def test_the_scales_tests_keep_their_size_on_random_grades():
    random, found = np.random.default_rng(0), []
    for _ in range(400):
        rows = sampled(random)
        rows = rows.select(rows.score > 0.08)  # where the few non-defaulters that were kept matter most
        model, final = random.integers(3, size=(2, len(rows)))
        counts = scale_counts(rows, 1, final)
        both = Counts.of(3 * model + final, (3, 3), rows.exit == 1, rows.weight)
        gain = override_ranking(both.obligors, both.defaults, both.squares)
        trend, step = (test(counts, SCALE.names, LIGHTS) for test in (order_tests, neighbour_tests))
        found.append([trend[0].p_value, step[1].p_value, special.ndtr(gain.difference / gain.std_error)])
    rejected = (np.array(found) < 0.05).mean(axis=0)
    assert ((rejected > 0.01) & (rejected < 0.085)).all(), rejected


def test_pds_that_expect_exactly_five_defaults_are_tested_however_their_sum_is_rounded():
    ones = np.ones(50, int)
    rows = models.Cohorts(ones.cumsum(), ones, 0.1 * ones, ones, ones.cumsum() <= 5)
    assert rows.score.cumsum()[-1] < 5
    assert models.hosmer_lemeshow(rows, 1, estimator="incidence").p_value == pytest.approx(1)
