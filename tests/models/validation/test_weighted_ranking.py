"""Accuracy on a sample with weights, against all pairs, repeated rows and simulated truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from sklearn import metrics

import pdwatch
from models.compute.shards import Shards
from models.data.exits import Exit
from models.ranking.bootstrap import cluster_bootstrap
from models.ranking.curves import cap_curve, roc_curve
from models.ranking.deterioration import accuracy_fall
from models.ranking.discrimination import harrell_c
from models.ranking.inference import accuracy_table, paired_test
from models.sample.cohorts import Cohorts
from tests.models.measured import discrimination

HORIZON = 3
FIGURES = ["estimate", "std_error", "std_error_overlap", "lower", "upper", "rows", "defaults", "defaulters"]


def book(obligors=400, digits=1):
    random = np.random.default_rng(0)
    risk = random.normal(size=obligors)
    end = random.geometric(special.expit(risk - 2))
    period, obligor = np.nonzero(np.arange(5)[:, None] < end)
    exit = random.choice([Exit.DEFAULT, Exit.OTHER, Exit.CENSORED], obligors, p=[0.7, 0.2, 0.1])
    score = (risk[obligor] + random.normal(size=len(obligor))).round(digits)
    weight = random.integers(1, 6, len(obligor))
    return Cohorts(obligor, period, score, end[obligor] - period, exit[obligor], weight=weight)


def repeated(rows):
    return rows.take(np.arange(len(rows)).repeat(rows.weight.astype(int))).but(weight=None)


def split(rows):
    return Shards.of([rows.select(rows.obligor % 3 == each) for each in range(3)])


def rival(rows):
    return rows.but(score=rows.score + np.cos(rows.obligor).round(1))


@settings(deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.integers(0, 5), st.integers(0, 3), st.integers(1, 4), st.booleans(), st.floats(0.1, 30)),
        min_size=1,
        max_size=15,
    )
)
def test_a_pair_counts_for_the_product_of_its_weights(rows):
    obligor, score, lifetime, exit, weight = np.array(rows).T
    cohorts = Cohorts(obligor, np.arange(len(rows)), score, lifetime, exit, weight=weight)
    default = (exit == 1) & (lifetime <= HORIZON)
    usable = default[:, None] & ((lifetime > lifetime[:, None]) | (lifetime == lifetime[:, None]) & ~default)

    def estimate(kept):
        pairs = usable * np.outer(cohorts.weight * kept, cohorts.weight * kept)
        return (pairs * np.sign(score[:, None] - score)).sum() / pairs.sum() if pairs.any() else np.nan

    left = np.array([estimate(obligor != each) for each in np.unique(obligor)])
    right = estimate(1), np.sqrt((len(left) - 1) * left.var()), usable.sum(), len(rows), default.sum()
    for found in harrell_c(cohorts, HORIZON), harrell_c(split(cohorts), HORIZON):
        figures = found.estimate, found.std_error, found.usable_pairs, found.rows, found.defaults
        assert figures == pytest.approx(right, abs=1e-7, nan_ok=True)


@pytest.mark.parametrize("weights", ["obligors", "defaults", "equal"])
def test_the_averages_are_those_of_repeated_rows_with_the_jackknife_of_obligors(weights):
    rows = book(40)
    rows = rows.select(rows.exit != Exit.CENSORED)  # so that both measures use every obligor

    def estimates(sample):
        return accuracy_table(repeated(sample), HORIZON, weights=weights)["estimate"].to_numpy()

    left = np.array([estimates(rows.select(rows.obligor != each)) for each in np.unique(rows.obligor)])
    for sample in rows, split(rows):
        table = accuracy_table(sample, HORIZON, weights=weights)
        np.testing.assert_allclose(table["estimate"], estimates(rows))
        np.testing.assert_allclose(table["std_error"], np.sqrt((len(left) - 1) * left.var(axis=0)))


def results(rows):
    bootstrap = cluster_bootstrap(rows, HORIZON, against=rival(rows), average="weighted", replicates=30)
    fall, roc = accuracy_fall(rows, rival(rows), HORIZON), roc_curve(rows, HORIZON)
    tables = [
        *(accuracy_table(each, HORIZON)[FIGURES] for each in (rows, split(rows))),
        discrimination(rows, HORIZON).loc[:, "estimate":"defaults"],
        paired_test(rows, rival(rows), HORIZON)[[*FIGURES, "p_value"]],
    ]
    figures = [bootstrap.std_error, bootstrap.p_value, fall.std_error, fall.p_value, roc.auc, roc.ks]
    return np.concatenate([*map(np.ravel, tables), figures, cap_curve(rows, HORIZON).default_share])


@pytest.mark.parametrize("factor", [1e-7, 1 / 3, 1e9])
def test_a_common_factor_changes_nothing(factor):
    rows = book()
    np.testing.assert_allclose(results(rows.but(weight=factor * rows.weight)), results(rows), rtol=1e-8)
    same = rows.but(weight=np.full(len(rows), factor))
    np.testing.assert_allclose(results(same), results(rows.but(weight=None)), rtol=1e-8)


def test_the_bootstrap_draws_as_on_repeated_rows():
    found, right = (
        cluster_bootstrap(each, HORIZON, average="weighted", replicates=20)
        for each in (book(), repeated(book()))
    )
    np.testing.assert_allclose(found.replicates, right.replicates)


def test_the_curves_are_scikit_learns_and_shards_come_close():
    rows = book(12_000, digits=9)
    rows = rows.select(rows.exit != Exit.CENSORED)
    flag = (rows.exit == Exit.DEFAULT) & (rows.lifetime <= HORIZON)
    alarm, hit, _ = metrics.roc_curve(flag, rows.score, sample_weight=rows.weight)
    right = metrics.auc(alarm, hit), (hit - alarm).max()
    cap = cap_curve(repeated(rows), HORIZON).default_share
    for sample, error in (rows, 1e-12), (split(rows), 1e-3):
        curve = roc_curve(sample, HORIZON)
        assert (curve.auc, curve.ks) == pytest.approx(right, abs=error)
        assert cap_curve(sample, HORIZON).default_share == pytest.approx(cap, abs=error)


def test_the_library_gives_the_same_interval():
    rows = book()
    rows = rows.select(rows.exit != Exit.CENSORED)
    flag = (rows.exit == Exit.DEFAULT) & (rows.lifetime <= HORIZON)
    found = pdwatch.accuracy_ratio(flag, rows.score, obligor=rows.obligor, sample_weight=rows.weight)
    right = accuracy_table(rows, HORIZON).loc[0, ["estimate", "lower", "upper"]]
    assert [found.estimate, found.lower, found.upper] == pytest.approx(right.tolist(), abs=1e-12)


def test_models_must_agree_on_the_weights():
    with pytest.raises(ValueError, match="weigh a row differently"):
        paired_test(book(), replace(book(), weight=None), HORIZON)


@pytest.mark.slow
def test_intervals_and_paired_tests_keep_their_level_on_a_sample_of_the_non_defaulters():
    random, tables = np.random.default_rng(0), []
    for _ in range(200):
        flag = np.arange(400) < 100
        ones, scores = np.ones(400, int), random.normal(size=(2, 400)) + flag
        one, other = (
            Cohorts(ones.cumsum(), ones, each, ones, flag, weight=np.where(flag, 1, 10)) for each in scores
        )
        tables.append(accuracy_table(one, 1)[:1].assign(p_value=paired_test(one, other, 1)["p_value"]))
    table, truth = pd.concat(tables), 2 * special.ndtr(0.5**0.5) - 1
    assert 0.91 <= ((table["lower"] < truth) & (truth < table["upper"])).mean() <= 0.99
    assert 0.01 <= (table["p_value"] < 0.05).mean() <= 0.09
