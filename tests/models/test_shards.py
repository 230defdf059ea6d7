"""Each statistic of a book in several shards, against the same book whole."""

from dataclasses import astuple

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import models
from models import Cohorts, Exit, MasterScale
from models.compute.bins import Bins
from models.compute.shards import Shards, Workers
from models.compute.tally import KNOTS, Tally
from models.ranking import binned_pairs
from models.ranking.deterioration import fall_between, watched_index
from models.ranking.discrimination import ALL_INDICES
from models.ranking.indices import Measurement
from models.ranking.input_power import input_power
from tests.models.measured import discrimination

HORIZON = 4


class Elsewhere(Workers):
    """Sends the work and its results as a cluster does."""

    def map(self, work, count):
        sent = cloudpickle.loads(cloudpickle.dumps(work))
        return (cloudpickle.loads(cloudpickle.dumps(sent(number))) for number in range(count))


def book(obligors, seed=0, digits=12):
    random = np.random.default_rng(seed)
    risk = np.exp(random.normal(-4, 1, obligors))
    ends = random.geometric(np.minimum(risk + 0.04, 1))
    kind = np.where(
        random.random(obligors) < risk / (risk + 0.04), Exit.DEFAULT, random.integers(2, 4, obligors)
    )
    period, obligor = np.nonzero(np.arange(10)[:, None] < ends)
    score = np.round(
        np.minimum(HORIZON * risk[obligor] * random.lognormal(0, 0.3, len(obligor)), 0.9), digits
    )
    return Cohorts(obligor, period, score, ends[obligor] - period, kind[obligor])


def split(cohorts, count=4):
    """The last shard is empty."""
    parts = [cohorts.select(cohorts.obligor % (count - 1) == number) for number in range(count)]
    return Shards(parts.__getitem__, count, Elsewhere())


def numbers(result):
    return [each for each in astuple(result) if isinstance(each, float)]


def assert_alike(found, right, **tolerance):
    pd.testing.assert_frame_equal(found, right, check_exact=False, **({"rtol": 1e-8} | tolerance))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 300), st.integers(0, 99), st.integers(2, 5), st.sampled_from(["non_default", "drop"]))
def test_few_distinct_scores_give_exact_ranks(obligors, seed, count, other_exits):
    cohorts = book(obligors, seed, digits=2)
    for table in (discrimination, models.accuracy_table):
        found, right = (
            table(each, HORIZON, other_exits=other_exits) for each in (split(cohorts, count), cohorts)
        )
        assert_alike(found, right, atol=1e-7)


@pytest.mark.parametrize("cells", [2_000_000, 1])
def test_binned_ranks_lie_within_their_bound(monkeypatch, cells):
    monkeypatch.setattr(binned_pairs, "_MOST_CELLS", cells)
    cohorts, measurement = book(8000), Measurement(HORIZON, ALL_INDICES)
    for found, right in zip(measurement.of(split(cohorts)), measurement.of(cohorts), strict=True):
        assert (
            right.bound
            == 0
            < abs(found.estimate - right.estimate)
            <= found.bound
            < (5e-4 if cells > 1 else 5e-3)
        )
        assert (np.abs(found.pairs.net - right.pairs.net) <= found.pairs.blurred).all()
        assert found.pairs.usable.tolist() == right.pairs.usable.tolist()
        assert found.jackknife_std_error == pytest.approx(right.jackknife_std_error, rel=1e-3)


def test_models_are_compared_on_the_rows_that_they_share():
    first = book(2000, digits=2)
    noise = np.random.default_rng(1).lognormal(0, 0.5, len(first))
    second = Cohorts(first.obligor, first.period, (first.score * noise).round(1), first.lifetime, first.exit)
    both = {"first": first, "second": second.select(noise > 0.6)}
    found = models.league_table({name: split(each) for name, each in both.items()}, HORIZON)
    for table, right in zip(found, models.league_table(both, HORIZON), strict=True):
        assert_alike(table, right)


@pytest.mark.parametrize("estimator", ["incidence", "life_table"])
def test_calibration_adds_up(estimator):
    cohorts = book(3000, digits=3)
    found, right = (
        models.calibration(each, HORIZON, estimator=estimator) for each in (split(cohorts), cohorts)
    )
    assert_alike(found.buckets, right.buckets)
    assert [found.q.statistic, found.overall.statistic] == pytest.approx(
        [right.q.statistic, right.overall.statistic]
    )
    for statistic in (models.hosmer_lemeshow, models.brier_score, models.calibration_model):
        found, right = (statistic(each, HORIZON, estimator=estimator) for each in (split(cohorts), cohorts))
        assert right.reason is None
        assert numbers(found) == pytest.approx(numbers(right), rel=1e-7)


def test_grades_add_up():
    cohorts, scale = book(3000, digits=3), MasterScale.geometric()
    graded, whole = split(cohorts).view(scale.grade), scale.grade(cohorts)
    assert_alike(models.grade_pds(graded, [1, HORIZON]), models.grade_pds(whole, [1, HORIZON]))
    assert_alike(models.grade_counts(graded, HORIZON), models.grade_counts(whole, HORIZON))
    assert_alike(models.auc_change(0.8, split(cohorts), HORIZON), models.auc_change(0.8, cohorts, HORIZON))


def test_curves_and_stability_lie_within_the_bound_of_the_quantiles():
    cohorts, other = book(8000), book(8000, seed=1).score * 1.3
    found, right = (models.roc_curve(each, HORIZON) for each in (split(cohorts), cohorts))
    assert 0 < abs(found.auc - right.auc) < 1 / KNOTS
    assert found.ks == pytest.approx(right.ks, abs=2 / KNOTS)
    tally = Tally.over(split(cohorts), lambda shard: shard.score)
    assert not tally.exact
    shares = np.linspace(0, 1, 201)
    assert (
        np.abs(
            tally.up_to(np.quantile(cohorts.score, shares)) / len(cohorts)
            - Tally.of(cohorts.score).up_to(np.quantile(cohorts.score, shares)) / len(cohorts)
        ).max()
        <= 1 / KNOTS
    )
    found, right = (models.population_stability(each, other) for each in (tally, cohorts.score))
    assert found.psi == pytest.approx(right.psi, rel=0.01)


def test_the_error_of_a_fall_allows_for_the_obligors_that_both_samples_have():
    cohorts = book(12_000)
    before, now = (
        cohorts.select(cohorts.period < 5),
        cohorts.select((cohorts.period >= 1) & (cohorts.period < 6)),
    )
    indices = [watched_index(split(each), HORIZON) for each in (before, now)]
    found, right = fall_between(*indices), models.accuracy_fall(before, now, HORIZON)
    assert found.std_error == pytest.approx(right.std_error, rel=0.1)
    assert found.std_error < 0.5 * np.sqrt(sum(each.squares for each in indices))


def test_weighted_rankings_and_information_values():
    cohorts = book(8000)

    def flagged(rows):
        values = np.where(rows.obligor % 11 == 0, np.nan, rows.score)
        return rows.but(score=values, weight=1.0 + rows.obligor % 7)

    found, right = (input_power(each, HORIZON) for each in (split(cohorts).view(flagged), flagged(cohorts)))
    assert found.information_value == pytest.approx(right.information_value, rel=0.01)
    assert abs(found.ranking.estimate - right.ranking.estimate) <= found.ranking.bound < 1e-3
    assert found.ranking.jackknife_std_error == pytest.approx(right.ranking.jackknife_std_error, rel=1e-3)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(
    st.lists(st.floats(allow_nan=False) | st.sampled_from([0.0, 1.0]), min_size=1),
    st.sampled_from([2, 8, 64]),
)
def test_a_score_is_placed_as_numpy_would(scores, count):
    bins, scores = Bins.of(Tally.of(np.array(scores)), count), np.array(scores)
    places = bins.place(scores)
    assert places.tolist() == np.searchsorted(bins.edges, scores).tolist()
    assert all(len(set(scores[places == each])) <= 1 for each in np.flatnonzero(bins.pure))


@pytest.mark.parametrize("count", [1, 2, 10, 4096])
@pytest.mark.parametrize("shape", ["pds", "signed", "zeros", "wild"])
def test_many_scores_get_the_bins_that_a_plain_search_finds(shape, count):
    random = np.random.default_rng(0)
    normal = random.standard_normal(70_000)
    scores = {
        "pds": np.exp(normal - 5).round(5) + 1e-5,
        "signed": normal,
        "zeros": normal.clip(0),
        "wild": np.r_[np.sinh(200 * normal.clip(-3, 3)), [-np.inf, np.inf] * 2000],
    }[shape]
    bins = Bins.of(Tally.of(scores), count)
    scores = np.r_[scores, bins.edges, np.nextafter(bins.edges, -np.inf), -np.inf, -1.0, -0.0, 0.0, 1e308]
    found = bins.place(np.r_[scores, np.nan])
    assert np.array_equal(found, np.r_[np.searchsorted(bins.edges[:-1], scores), 0])
