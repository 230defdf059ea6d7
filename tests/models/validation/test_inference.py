from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.inference_cohorts import portfolio
from models.compute.shards import Shards
from models.ranking.bootstrap import cluster_bootstrap
from models.ranking.curves import roc_curve
from models.ranking.deterioration import accuracy_fall
from models.ranking.discrimination import accuracy_ratio, harrell_c
from models.ranking.inference import accuracy_table, league_table, paired_test
from models.sample.cohorts import Cohorts
from models.sample.selection import by_segment, common_rows, periods_apart
from tests.models.measured import discrimination

HORIZON = 3


def small(seed=0, obligors=25, periods=6):
    rng = np.random.default_rng(seed)
    obligor, period = np.indices((obligors, periods)).reshape(2, -1)
    size = len(obligor)
    return Cohorts(
        obligor, period, rng.integers(6, size=size), rng.integers(1, 6, size), rng.integers(4, size=size)
    )


def plain(cohorts, measure, average, weights="obligors"):
    """Every pair, visited."""
    default = (cohorts.exit == 1) & (cohorts.lifetime <= HORIZON)
    used = default | (cohorts.exit == 2) | (cohorts.lifetime >= HORIZON) | (measure == "harrell_c")
    survived = np.minimum(cohorts.lifetime, HORIZON) - default if measure == "harrell_c" else 1 - default
    group = cohorts.period * (average == "weighted")
    values, sizes = [], []
    for rows in (used & (group == each) for each in np.unique(group)):
        usable = default[rows, None] & (survived[rows, None] < survived[rows])
        if usable.any():
            values.append(np.sign(cohorts.score[rows, None] - cohorts.score[rows])[usable].mean())
            sizes.append({"obligors": rows.sum(), "defaults": default[rows].sum(), "equal": 1}[weights])
    return np.average(values, weights=sizes)


def plain_jackknife(statistic, obligors):
    return np.sqrt((len(obligors) - 1) * np.var([statistic(each) for each in obligors]))


@pytest.mark.parametrize("weights", ["obligors", "defaults", "equal"])
def test_paired_test_matches_deleting_each_obligor(weights):
    first = small()
    second = replace(first, score=small(1).score)
    table = paired_test(first, second, HORIZON, weights=weights)
    for row in table.itertuples():

        def difference(without, row=row):
            kept = first.obligor != without
            one, two = (
                plain(each.select(kept), row.measure, row.cohorts, weights) for each in (first, second)
            )
            return one - two

        assert row.estimate == pytest.approx(difference(-1))
        assert row.std_error == pytest.approx(plain_jackknife(difference, range(25)))
        assert row.p_value == pytest.approx(2 * stats.norm.sf(abs(row.estimate) / row.std_error))


def test_overlap_variance_is_equation_2_25():
    cohorts = small(obligors=60, periods=12)
    cohorts = replace(cohorts, score=cohorts.score + (cohorts.exit == 1) * cohorts.period)  # autocorrelated
    each = discrimination(cohorts, HORIZON).query("measure == 'harrell_c'").iloc[:-1]
    value, spread = each["estimate"].to_numpy(), each["std_error"].to_numpy() / 12
    gap = value - value.mean()
    rho = {lag: max(0, np.mean(gap[lag:] * gap[:-lag]) / np.mean(gap**2)) for lag in (1, 2)}
    variance = spread @ spread + 2 * sum(r * spread[lag:] @ spread[:-lag] for lag, r in rho.items())
    table = accuracy_table(cohorts, HORIZON)
    assert max(rho.values()) > 0
    assert table["std_error_overlap"][3] == pytest.approx(np.sqrt(variance))
    assert table["std_error"][2] == pytest.approx(harrell_c(cohorts, HORIZON).std_error)


@pytest.mark.parametrize("measure", ["accuracy_ratio", "harrell_c"])
@pytest.mark.parametrize("average", ["pooled", "weighted"])
def test_replicates_equal_the_index_of_the_resampled_rows(measure, average):
    cohorts = small()
    result = cluster_bootstrap(cohorts, HORIZON, measure=measure, average=average, replicates=3, seed=5)
    for value, stream in zip(result.replicates, np.random.SeedSequence(5).spawn(3), strict=True):
        drawn = np.random.default_rng(stream).integers(25, size=25)
        rows = np.concatenate([np.flatnonzero(cohorts.obligor == each) for each in drawn])
        assert value == pytest.approx(plain(cohorts.take(rows), measure, average))


def test_paired_bootstrap_sorts_once_a_model_and_agrees_with_the_jackknife(monkeypatch):
    first = small(obligors=200)
    second = replace(first, score=small(1, obligors=200).score)
    expected = paired_test(first, second, HORIZON).iloc[2]
    sorts = []
    monkeypatch.setattr("models.ranking.pairs.ascending", lambda each: sorts.append(1) or np.argsort(each))
    result = cluster_bootstrap(first, HORIZON, against=second)
    assert (len(sorts), len(result.replicates)) == (2, 999)
    assert result.std_error == pytest.approx(expected["std_error"], rel=0.1)
    assert result.p_value == pytest.approx(expected["p_value"], abs=0.06)


def test_league_uses_shared_rows_in_any_order():
    full = small()
    part = full.take(slice(None, 29, -1))
    standings, tests = league_table({"full": full, "part": part}, HORIZON)
    assert standings["rows"][2] == 120 and set(standings["rank"]) == {1}
    assert (tests["estimate"] == 0).all() and (tests["p_value"] == 1).all()
    with pytest.raises(ValueError, match="disagree"):
        common_rows({"one": full, "two": small(1)})


@pytest.mark.parametrize("rows", [0, 150])
def test_no_default_is_not_evaluable(rows):
    cohorts = replace(small(), exit=np.zeros(150, int)).select(np.arange(150) < rows)
    for table in (accuracy_table(cohorts, HORIZON), paired_test(cohorts, cohorts, HORIZON)):
        assert table["estimate"].isna().all() and table["reason"].all()
    for result in (roc_curve(cohorts, 3), cluster_bootstrap(cohorts, 3), accuracy_fall(cohorts, cohorts, 3)):
        assert result.reason.startswith("no ")


def test_roc_matches_scipy():
    cohorts = small().select(small().exit % 3 > 0)
    default = (cohorts.exit == 1) & (cohorts.lifetime <= HORIZON)
    cohorts = replace(cohorts, score=cohorts.score + default)
    curve = roc_curve(cohorts, HORIZON)
    peer = stats.ks_2samp(cohorts.score[~default], cohorts.score[default], alternative="greater")
    assert curve.ks == pytest.approx(peer.statistic)
    assert 2 * curve.auc - 1 == pytest.approx(accuracy_ratio(cohorts, HORIZON).estimate)
    assert (curve.hit_rate[[0, -1]] == [0, 1]).all()


def test_a_reversed_score_keeps_its_ks_and_gets_a_hint():
    scores = np.array([700, 650, 640, 600, 580, 560, 550, 500])
    default = np.isin(scores, [580, 550, 500])
    wrong, right = (roc_curve(Cohorts(range(8), [0] * 8, s, [1] * 8, default), 1) for s in (scores, -scores))
    assert wrong.ks == right.ks == stats.ks_2samp(scores[default], scores[~default]).statistic == 0.8
    assert (wrong.ks_score, right.ks_score, right.hint) == (600, -580, None)
    assert "direction looks reversed" in wrong.hint


def test_fall_has_one_jackknife_over_both_samples():
    cohorts = small(obligors=50, periods=10)
    samples = [cohorts.select(cohorts.period < 7), cohorts.select(cohorts.period > 3)]

    def fall(without):
        before, now = (
            plain(s.select(s.obligor != without), "harrell_c", "weighted", "defaults") for s in samples
        )
        return before - now

    result = accuracy_fall(*samples, HORIZON, measure="harrell_c")
    assert (result.fall, result.std_error) == pytest.approx((fall(-1), plain_jackknife(fall, range(50))))


def test_fall_must_be_significant_and_material():
    rng = np.random.default_rng(0)
    sample = portfolio(rng, obligors=2000, cohorts=24, follow_up=12)
    good, poor = sample.noisy(rng, 0.1), sample.noisy(rng, 3.0)
    assert accuracy_fall(good, poor, 12).signal
    assert not accuracy_fall(good, poor, 12, material=0.9).signal
    assert not accuracy_fall(poor, good, 12).signal and not accuracy_fall(good, good, 12).signal
    assert "defaulters" in accuracy_fall(good, poor.select(poor.obligor % 20 == 0), 12).reason


def test_samples():
    cohorts = small(periods=9)
    followed = replace(cohorts, lifetime=np.minimum(cohorts.lifetime, 9 - cohorts.period))
    assert periods_apart(Shards.of(followed), 3) == [6, 3, 0]
    table = by_segment(lambda rows: accuracy_table(rows, 3), cohorts, np.where(cohorts.obligor < 9, "a", "b"))
    assert table["estimate"][6] == pytest.approx(
        plain(cohorts.select(cohorts.obligor >= 9), "harrell_c", "pooled")
    )
