from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.data.exits import Exit
from models.ranking.curves import cap_curve
from models.ranking.discrimination import accuracy_ratio, harrell_c
from models.sample.cohorts import Cohorts
from tests.models.measured import discrimination

MEASURES = {"accuracy_ratio": accuracy_ratio, "harrell_c": harrell_c}
both_measures = pytest.mark.parametrize("measure", MEASURES.values())


def one_cohort(score, lifetime, exit):
    return Cohorts(np.arange(len(score)), np.zeros(len(score), int), score, lifetime, exit)


def simulated(rows=600, obligors=40, longest=40):
    rng = np.random.default_rng(0)
    exit = rng.choice(4, rows, p=[0.5, 0.3, 0.1, 0.1])
    score = np.round(rng.normal(size=rows) + (exit == Exit.DEFAULT), 1)
    lifetime = rng.integers(1, longest + 1, rows)
    return Cohorts(rng.integers(obligors, size=rows), rng.integers(4, size=rows), score, lifetime, exit)


def brute_force(cohorts, measure, horizon, other_exits):
    """Estimate, standard error, usable pairs, rows and defaults, from the matrix of all pairs."""
    if measure == "accuracy_ratio":
        dropped = np.isin(cohorts.exit, [Exit.NONE, Exit.CENSORED]) & (cohorts.lifetime < horizon)
        if other_exits == "drop":
            dropped |= (cohorts.exit == Exit.OTHER) & (cohorts.lifetime <= horizon)
        cohorts = cohorts.select(~dropped)
    life, score = cohorts.lifetime, cohorts.score
    default = (cohorts.exit == Exit.DEFAULT) & (life <= horizon)
    if measure == "accuracy_ratio":
        usable = default[:, None] & ~default
    else:
        usable = default[:, None] & ((life > life[:, None]) | ((life == life[:, None]) & ~default))
    sign = (score[:, None] > score).astype(int) - (score[:, None] < score)

    def estimate(kept):
        pairs = usable & kept & kept[:, None]
        return sign[pairs].mean() if pairs.any() else np.nan

    left = np.array([estimate(cohorts.obligor != obligor) for obligor in np.unique(cohorts.obligor)])
    variance = (len(left) - 1) / len(left) * ((left - left.mean()) ** 2).sum() if len(left) else np.nan
    return estimate(np.ones(len(life), bool)), np.sqrt(variance), usable.sum(), len(life), default.sum()


def figures(result):
    return result.estimate, result.std_error, result.usable_pairs, result.rows, result.defaults


def assert_equals_brute_force(cohorts, horizon, other_exits):
    table = discrimination(cohorts, horizon, other_exits=other_exits)
    assert len(table) == 2 * (len(set(cohorts.period)) + 1)
    for row in table.itertuples():
        sample = cohorts if pd.isna(row.period) else cohorts.select(cohorts.period == row.period)
        expected = brute_force(sample, row.measure, horizon, other_exits)
        np.testing.assert_allclose(figures(row), expected, rtol=0, atol=1e-12)
        assert bool(row.reason) == np.isnan(row.estimate)
    pooled = accuracy_ratio(cohorts, horizon, other_exits=other_exits), harrell_c(cohorts, horizon)
    for result, row in zip(pooled, table[table.period.isna()].itertuples(), strict=True):
        np.testing.assert_array_equal(figures(result), figures(row))
        assert result.reason == (row.reason or None)


ROW = st.tuples(
    st.sampled_from([-(2**62), -1, 0, 3, 4, 9, 2**62]),
    st.integers(-1, 1),
    st.sampled_from([-np.inf, -1.5, -0.0, 0.0, 0.25, 2.0, np.inf]),
    st.integers(1, 6),
    st.sampled_from([Exit.DEFAULT, *Exit]),
)


@given(st.lists(ROW, min_size=1, max_size=40), st.integers(1, 7), st.sampled_from(["non_default", "drop"]))
def test_small_samples_equal_brute_force(rows, horizon, other_exits):
    assert_equals_brute_force(Cohorts(*zip(*rows, strict=True)), horizon, other_exits)


@pytest.mark.parametrize(("longest", "horizon"), [(40, 1), (40, 32), (40, 36), (10**12, 8 * 10**11)])
def test_many_rows_an_obligor_equal_brute_force(longest, horizon):
    assert_equals_brute_force(simulated(longest=longest), horizon, "non_default")


@pytest.fixture(scope="module")
def z_scores(shared):
    panel = pd.read_csv(shared / "data/us-firms/panel.csv.gz")
    firms = panel.groupby("firm")
    panel = panel.assign(end=firms.year.transform("max") + 1, failed=firms.bankrupt.transform("max"))
    panel = panel[panel.year < 2018]
    return Cohorts(
        obligor=pd.factorize(panel.firm)[0],
        period=panel.year,
        score=-panel.altman_z,
        lifetime=panel.end.clip(upper=2018) - panel.year,
        exit=np.select([panel.end > 2018, panel.failed == 1], [Exit.NONE, Exit.DEFAULT], Exit.OTHER),
    )


@pytest.mark.parametrize("horizon", [1, 3])
def test_z_score_agrees_with_r(shared, z_scores, horizon):
    # survival::concordance(Surv(life, event) ~ altman_z, cluster = firm), and the same for !event.
    # R's standard error is the infinitesimal jackknife, a little smaller than the exact one.
    reference = pd.read_csv(shared / "reference/discrimination.csv").query("horizon == @horizon")
    table = discrimination(z_scores.select(z_scores.period + horizon <= 2018), horizon)
    table["cohorts"] = table.period.astype("string").fillna("pooled")
    both = reference.merge(table, on=["measure", "cohorts"], suffixes=("_r", ""))
    assert len(both) == 4
    np.testing.assert_allclose(both.estimate, both.estimate_r, rtol=0, atol=1e-9)
    np.testing.assert_allclose(both.std_error, both.std_error_by_obligor, rtol=0.03)
    np.testing.assert_array_equal(both[["rows", "defaults"]], both[["rows_r", "events"]])


@both_measures
@given(st.permutations([(1, Exit.DEFAULT), (2, Exit.DEFAULT), (2, Exit.OTHER), (3, Exit.NONE)]))
def test_tied_scores_give_zero_in_any_order(measure, outcomes):
    assert measure(one_cohort([0.5] * 4, *zip(*outcomes, strict=True)), 3).estimate == 0


@both_measures
@pytest.mark.parametrize(
    ("lifetime", "exit", "reason"),
    [
        ([3, 3], [Exit.NONE, Exit.OTHER], "no default within the horizon"),
        ([3, 4], [Exit.NONE, Exit.DEFAULT], "no default within the horizon"),
        ([2, 3], [Exit.CENSORED, Exit.DEFAULT], "outlived a defaulter|no non-defaulter"),
        ([2, 2], [Exit.DEFAULT, Exit.DEFAULT], "outlived a defaulter|no non-defaulter"),
        ([], [], "no obligor with a known outcome"),
    ],
)
def test_without_a_usable_pair_the_reason_is_given(measure, lifetime, exit, reason):
    cohorts = one_cohort(np.arange(len(exit)), lifetime, exit)
    result = measure(cohorts, 3)
    assert np.isnan([result.estimate, result.std_error]).all()
    assert any(words in result.reason for words in reason.split("|"))
    assert cap_curve(cohorts, 3) is None


@both_measures
def test_another_exit_outlives_a_default_of_the_same_period(measure):
    result = measure(one_cohort([0.1, 0.9], [2, 2], [Exit.DEFAULT, Exit.OTHER]), 3)
    assert (result.estimate, result.reason) == (-1, None)
    assert np.isnan(result.std_error)
    assert result.hint is None


def test_other_exits_within_the_horizon_can_be_dropped():
    exits = [Exit.DEFAULT, Exit.OTHER, Exit.OTHER, Exit.OTHER, Exit.CENSORED]
    cohorts = one_cohort([0.5, 0.9, 0.9, 0.1, 0.9], [1, 1, 2, 3, 1], exits)
    kept, dropped = accuracy_ratio(cohorts, 2), accuracy_ratio(cohorts, 2, other_exits="drop")
    assert (kept.estimate, kept.rows) == (-1 / 3, 4)
    assert (dropped.estimate, dropped.rows) == (1, 2)


@both_measures
def test_a_reversed_score_gives_the_negative_and_a_hint(measure):
    cohorts = simulated()
    right, wrong = measure(cohorts, 30), measure(replace(cohorts, score=-cohorts.score), 30)
    assert wrong.estimate == -right.estimate < 0
    assert right.hint is None
    assert "direction looks reversed" in wrong.hint


@both_measures
def test_pair_counts_beyond_32_bits(measure):
    half = 70_000  # defaulter k outranks k + 1 survivors, so the net count is `half`
    result = measure(one_cohort(np.arange(2 * half), np.ones(2 * half, int), np.arange(2 * half) % 2), 1)
    assert result.usable_pairs == half**2 > 2**32
    assert result.estimate == 1 / half
    assert result.std_error == pytest.approx(np.sqrt(2 / (3 * half)), rel=1e-3)


def test_the_table_has_the_same_columns_with_and_without_rows():
    cohorts = simulated()
    table = discrimination(cohorts, 12)
    empty = discrimination(cohorts.select(cohorts.period < 0), 12)
    assert " ".join(table) == "measure period estimate std_error usable_pairs rows defaults reason"
    assert table.period.dtype == "Int64"
    assert table.period.tolist() == [0, 1, 2, 3, pd.NA] * 2
    assert empty.dtypes.equals(table.dtypes)
    assert empty.measure.tolist() == list(MEASURES)


def test_cap_curve_is_straight_across_ties():
    curve = cap_curve(one_cohort([3, 2, 2, 1], [1] * 4, [1, 0, 1, 0]), 1, points=5)
    assert curve.obligor_share.tolist() == [0, 0.25, 0.5, 0.75, 1]
    assert curve.default_share.tolist() == [0, 0.5, 0.75, 1, 1]


@pytest.mark.parametrize("other_exits", ["non_default", "drop"])
def test_area_under_the_cap_curve_gives_the_accuracy_ratio(other_exits):
    cohorts = simulated()
    ratio = accuracy_ratio(cohorts, 20, other_exits=other_exits)
    curve = cap_curve(cohorts, 20, other_exits=other_exits, points=ratio.rows + 1)
    area = np.trapezoid(curve.default_share, curve.obligor_share)
    assert (2 * area - 1) / (1 - ratio.defaults / ratio.rows) == pytest.approx(ratio.estimate, abs=1e-12)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (harrell_c, {"horizon": 0}, "horizon must be"),
        (discrimination, {"horizon": 1.5}, "horizon must be"),
        (accuracy_ratio, {"horizon": 1, "other_exits": "ignore"}, "other_exits must be"),
        (cap_curve, {"horizon": 1, "points": 1}, "points must be"),
    ],
)
def test_bad_arguments_are_refused(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(simulated(), **arguments)
