"""A condensed risk set against the whole one, on a simulated book."""

import numpy as np
import pytest

from charts.scores.period_score import full_score, within_score
from charts.scores.risk_sets import added_variance, condensed
from models.data.terms import Term
from models.hazard import Hazard, RiskSet, probability

SHARDS = 4


def book(rate, seed=0, size=40_000):
    random = np.random.default_rng(seed)
    x = np.column_stack([np.ones(size), random.standard_t(4, (size, 2)), np.full(size, 3.0)])
    x[:, 2] += 1e4
    estimate = np.array([np.log(12 * rate) - 2000, -0.5, 0.2, 0.0])
    hazard = Hazard("default", 0, tuple(Term(name, name) for name in "abc"), estimate, np.eye(4), 12)
    return hazard, RiskSet(x, random.random(size) < probability(hazard.linear_predictor(x)))


def slopes_score(risk_set, slopes):
    x = risk_set.x[:, 1:3]
    return within_score(x, x @ slopes, risk_set.event, risk_set.weight)


@pytest.mark.parametrize("outlier", [0, -60, 1e9])
def test_the_references_totals_are_those_of_every_obligor(outlier):
    hazard, whole = book(0.002)
    whole.x[np.flatnonzero(~whole.event)[0], 1] = outlier
    few = condensed(whole, hazard, SHARDS, np.random.default_rng(0))
    assert len(few.x) < len(whole.x) / 20
    assert (few.obligors, few.event.sum()) == (len(whole.x), whole.event.sum())
    found, right = (
        full_score(each.x - [0, 0, 1e4, 0], hazard.linear_predictor(each.x), each.event, each.weight)
        for each in (few, whole)
    )
    errors = np.sqrt(np.diag(right.information))
    assert found.value / errors == pytest.approx(right.value / errors, abs=1e-4)
    assert np.diag(found.information) == pytest.approx(errors**2, rel=0.05)
    assert few.total(probability(hazard.linear_predictor(few.x))) == pytest.approx(
        probability(hazard.linear_predictor(whole.x)).sum(), rel=1e-6
    )


@pytest.mark.parametrize(("slopes", "share"), [([-0.48, 0.21], 0.01), ([-0.25, 0.2], 1), ([0.0, 0.0], 1)])
def test_under_other_slopes_the_score_errs_within_the_recorded_bound(slopes, share):
    hazard, whole = book(0.003)
    right = slopes_score(whole, np.array(slopes))
    found = [
        slopes_score(condensed(whole, hazard, SHARDS, np.random.default_rng(seed)), np.array(slopes)).value
        for seed in range(20)
    ]
    added = ((found - right.value) ** 2).mean(axis=0) / np.diag(right.information)
    assert added.max() < share * added_variance(SHARDS * int(whole.event.sum()))


@pytest.mark.parametrize("given_count", [False, True])
def test_draws_from_weighted_rows_have_the_law_of_the_whole_book(given_count):
    hazard, whole = book(0.002)
    few, random = condensed(whole, hazard, SHARDS, np.random.default_rng(0)), np.random.default_rng(1)
    found, right = (slopes_score(each, hazard.estimate[1:3]) for each in (few, whole))
    draws = (found.draw_given_count if given_count else found.draw)(20_000, random)
    errors = np.sqrt(np.diag(right.information))
    assert draws.mean(axis=0) / errors == pytest.approx(0, abs=0.04)
    assert draws.std(axis=0) == pytest.approx(errors, rel=0.03)
