"""The statistics on arrays, against peers and against simulated truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn.metrics import brier_score_loss, roc_auc_score
from statsmodels.api import Logit, add_constant
from statsmodels.stats.proportion import proportion_confint

import pdwatch


def test_the_auc_is_scikit_learns_with_ties_weights_and_either_direction(book):
    flag, score, weight = book["default_12m"], book["pd"].round(2), 1 + book["id"] % 7
    assert float(pdwatch.auc(flag, score)) == pytest.approx(roc_auc_score(flag, score), abs=1e-12)
    weighted = pdwatch.accuracy_ratio(flag, -score, higher_is="safer", sample_weight=weight)
    assert weighted.estimate == pytest.approx(2 * roc_auc_score(flag, score, sample_weight=weight) - 1)


def test_the_standard_error_is_delongs_with_the_jackknifes_divisors(book):
    flag, score = book["default_12m"].to_numpy(bool), book["pd"].round(2).to_numpy()
    wins = (1 + np.sign(score[flag, None] - score[~flag])) / 2
    variance = sum(wins.mean(axis).var(ddof=1) / (wins.shape[1 - axis] - 1) for axis in (0, 1))
    assert pdwatch.auc(flag, score).std_error == pytest.approx(
        np.sqrt(variance * (1 - 1 / len(flag))), rel=1e-9
    )


def test_repeated_rows_of_an_obligor_add_no_evidence(book):
    def widths(rows, **options):
        flag, pds = rows["default_12m"], rows["pd"]
        return [
            pdwatch.auc(flag, pds, **options).std_error,
            pdwatch.harrell_c(rows["months"], flag, pds, **options).std_error,
            pdwatch.brier_score(flag, pds, **options).std_error,
            pdwatch.calibration_line(flag, pds, **options).slope_std_error,
            pdwatch.calibration_test(flag, pds, **options).statistic,
        ]

    four = pd.concat([book] * 4, ignore_index=True)
    assert widths(four, obligor="L" + four["id"].astype(str)) == pytest.approx(widths(book), rel=0.02)
    assert widths(four)[:4] == pytest.approx(np.array(widths(book)[:4]) / 2, rel=0.02)


def concordance_index(time, risk, flag):
    outlived = flag[:, None] & ((time[:, None] < time) | ((time[:, None] == time) & ~flag))
    return (1 + np.sign(risk[:, None] - risk)[outlived].mean()) / 2


@pytest.mark.parametrize("decimals", [0, 6])
def test_the_concordance_index_is_that_of_all_pairs(decimals):
    random = np.random.default_rng(0)
    risk = random.normal(size=500).round(1)
    life, seen = (random.exponential(5 * scale, 500).round(decimals) for scale in (np.exp(-risk), 1))
    time, flag = np.minimum(life, seen), life <= seen
    ours = pdwatch.concordance_index(time, flag, risk)
    assert ours.estimate == pytest.approx(concordance_index(time, risk, flag), abs=1e-12)
    assert pdwatch.harrell_c(time, flag, risk).estimate == pytest.approx(2 * ours.estimate - 1)
    early = pdwatch.concordance_index(time, flag, risk, horizon=2)
    assert early.estimate == pytest.approx(concordance_index(time, risk, flag & (time <= 2)), abs=1e-12)


def test_the_rate_tests_are_scipys_and_statsmodels(book):
    arguments = book["default_12m"], book["pd"], book["region"]
    binomial, jeffreys = (
        test(*arguments).summary() for test in (pdwatch.binomial_test, pdwatch.jeffreys_test)
    )
    assert binomial["grade"].tolist() == ["east", "north", "south", "west", "all"]
    for row, other in zip(binomial.itertuples(), jeffreys.itertuples(), strict=True):
        rows = book if row.grade == "all" else book[book["region"] == row.grade]
        count, size, mean = rows["default_12m"].sum(), len(rows), rows["pd"].mean()
        assert row.p_value == pytest.approx(stats.binomtest(count, size, mean, "greater").pvalue)
        assert other.p_value == pytest.approx(stats.beta.cdf(mean, count + 0.5, size - count + 0.5))
        assert (row.lower, row.upper) == pytest.approx(proportion_confint(count, size, method="beta"))
        assert (other.lower, other.upper) == pytest.approx(proportion_confint(count, size, method="jeffreys"))
    too_high = pdwatch.binomial_test(*arguments[:2], alternative="too_high")
    assert too_high.p_value == pytest.approx(stats.binomtest(count, size, mean, "less").pvalue)


def test_the_correlated_binomial_test_agrees_with_a_simulation():
    random = np.random.default_rng(0)
    rate = special.ndtr((special.ndtri(0.01) + np.sqrt(0.12) * random.normal(size=200_000)) / np.sqrt(0.88))
    result = pdwatch.binomial_test([1] * 19 + [0] * 981, [0.01] * 1000, correlation=0.12)
    assert result.p_value == pytest.approx((random.binomial(1000, rate) >= 19).mean(), abs=0.003)


def test_the_calibration_measures_agree_with_peers(book):
    flag, pds = book["default_12m"], book["pd"]
    assert float(pdwatch.brier_score(flag, pds)) == pytest.approx(brier_score_loss(flag, pds))
    peer = Logit(flag, add_constant(special.logit(pds))).fit(disp=0, cov_type="HC0")
    line = pdwatch.calibration_line(flag, pds).summary()
    assert line["estimate"].tolist() == pytest.approx(peer.params.tolist(), abs=1e-6)
    assert line["std_error"].tolist() == pytest.approx(peer.bse.tolist(), rel=1e-3)

    graded = pd.cut(pds, [0, 0.02, 0.05, 1], labels=[0.01, 0.03, 0.1]).astype(float)
    groups = flag.groupby(graded).agg(["size", "sum"])
    expected = groups["size"] * groups.index
    statistic = ((groups["sum"] - expected) ** 2 / (expected * (1 - groups.index))).sum()
    test = pdwatch.hosmer_lemeshow(flag, graded)
    assert (test.statistic, test.p_value) == pytest.approx((statistic, stats.chi2.sf(statistic, 3)))


@pytest.mark.parametrize(
    "test", [pdwatch.binomial_test, pdwatch.jeffreys_test, pdwatch.hosmer_lemeshow, pdwatch.calibration_test]
)
def test_right_pds_pass_and_halved_ones_fail(test, book):
    assert test(book["default_12m"], book["pd"]).p_value > 0.01
    assert test(book["default_12m"], book["pd"] / 2).p_value < 0.001


def test_the_psi_is_the_textbook_sum_and_counts_what_is_missing():
    result = pdwatch.psi(["A"] * 500 + ["B"] * 500, pd.Categorical(["A"] * 300 + ["B"] * 700 + [None] * 5))
    assert result.estimate == pytest.approx(-0.2 * np.log(0.6) + 0.2 * np.log(1.4))
    assert result.summary()["psi"].sum() == pytest.approx(result.estimate)
    assert (result.current_size, result.current_missing) == (1000, 5)


@pytest.mark.slow
@pytest.mark.parametrize("shift", [0.1, 0.6])
def test_the_interval_of_the_psi_covers_the_true_index(shift):
    random, before = np.random.default_rng(0), np.full(5, 0.2)
    now = special.softmax(shift * np.arange(5))
    truth = (now - before) @ np.log(now / before)
    results = [pdwatch.psi(random.choice(5, 800, p=before), random.choice(5, 500, p=now)) for _ in range(300)]
    assert 0.92 <= np.mean([each.lower <= truth <= each.upper for each in results]) <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize(("defaults", "most"), [(12, 1), (400, 0.99)])  # with few, it is meant to be wide
def test_the_interval_of_the_auc_covers_the_truth(defaults, most):
    random, flag = np.random.default_rng(0), np.arange(1000) < defaults
    results = [pdwatch.auc(flag, random.normal(size=1000) + 1.2 * flag) for _ in range(300)]
    truth = special.ndtr(1.2 / np.sqrt(2))
    assert 0.92 <= np.mean([each.lower <= truth <= each.upper for each in results]) <= most


def test_series_are_matched_by_their_labels_and_grades_by_their_order(book):
    flag, pds = book["default_12m"], book["pd"]
    shuffled, right = pds.sample(frac=1, random_state=0), pytest.approx(roc_auc_score(flag, pds))
    assert float(pdwatch.auc(flag.rename(str), shuffled.rename(str))) == right
    assert float(pdwatch.auc(flag.rename(str), pd.Series(pds.to_numpy()))) == right
    with pytest.warns(UserWarning, match="matched by their labels"):  # 0, 1, 2, ... may be no labels
        assert float(pdwatch.auc(flag, shuffled)) == right
    with pytest.raises(ValueError, match="labels cannot be matched"):
        pdwatch.auc(flag.rename(lambda row: row // 2), shuffled.rename(lambda row: row // 2))
    grade = pd.cut(pds, [0, 0.01, 0.05, 1], labels=["AAA", "BB", "B"])
    assert float(pdwatch.auc(flag.astype("Int8"), grade)) == pytest.approx(
        roc_auc_score(flag, grade.cat.codes)
    )


def test_a_result_is_formatted_and_rounded_as_its_estimate():
    result = pdwatch.auc([0, 0, 1, 1], [0.1, 0.4, 0.35, 0.8])
    assert (f"{result:.1%}", round(result, 2), f"{result}") == ("75.0%", 0.75, repr(result))


def test_the_bins_of_grades_keep_their_order():
    grades = pd.Series(pd.Categorical(["B"] * 300 + ["BB"] * 200 + ["AAA"] * 500, ["AAA", "BB", "B"]))
    table = pdwatch.psi(grades, grades[100:]).summary()
    assert table[["bin", "reference"]].values.tolist() == [["AAA", 0.5], ["BB", 0.2], ["B", 0.3]]


def test_what_cannot_be_measured_says_why(book):
    result = pdwatch.auc([0, 0], [0.1, 0.2])
    assert np.isnan(result.estimate) and result.note == "no default"
    assert "wrong way round" in pdwatch.auc(book["default_12m"], -book["pd"]).note
    assert pdwatch.hosmer_lemeshow([0, 1], [0.1, 0.2]).reason
    assert pdwatch.psi([1.0], []).reason


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pdwatch.auc([0.1, 0.7], [0, 1]), "wrong way round"),
        (lambda: pdwatch.auc([0, 1], [0.1, None]), "score must have no missing value"),
        (lambda: pdwatch.auc([0, 1], [0.1]), "defaulted has 2, score has 1"),
        (lambda: pdwatch.auc([], []), "empty"),
        (lambda: pdwatch.auc([0, 1], np.eye(2)), r"take the column \[:, 1\]"),
        (lambda: pdwatch.auc([0, 1], ["A", "B"]), "must hold numbers"),
        (lambda: pdwatch.auc([0, 1], [0, 1], level=95), "level"),
        (lambda: pdwatch.auc([0, 1], [0, 1], higher_is="better"), "higher_is"),
        (lambda: pdwatch.auc([0, 1], [0, 1], sample_weight=[1, -1]), "not negative"),
        (lambda: pdwatch.harrell_c([-1, 2], [0, 1], [0, 1]), "duration must not be negative"),
        (lambda: pdwatch.brier_score([0, 1], [2.5, 10]), "2.5 at 0.*percentages"),
        (lambda: pdwatch.calibration_line([0, 1], [0.0, 0.1]), "no log odds"),
        (lambda: pdwatch.harrell_c([np.inf, 2], [1, 0], [0, 1]), "finite for a default"),
        (lambda: pdwatch.binomial_test([0, 1], [0.1, 0.2], correlation=1), "correlation"),
        (lambda: pdwatch.psi(["A", "B"], [1, 2]), "Convert one of them"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
