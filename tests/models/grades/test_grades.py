from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from models.grades.capital import basel_capital, capital_table
from models.grades.estimators import empirical_bayes, grade_pds, pluto_tasche, shrink_rates
from models.grades.migration import migration_matrix, migration_tests
from models.grades.one_factor import critical_defaults, tail_probability
from models.grades.scale import Graded, MasterScale, grade_counts
from models.grades.supervisors import auc_change, concentration, default_rate_tests
from models.sample.cohorts import Cohorts
from monitor.config.validation import ValidationSettings


def rated(*rows, names="ABC", pds=None):
    """One cohort from (count, grade, lifetime, exit)."""
    count, *columns = np.array(rows).T
    size = count.sum()
    cohorts = Cohorts(np.arange(size), np.zeros(size, int), *(np.repeat(each, count) for each in columns))
    return Graded.from_ratings(cohorts, tuple(names), pds)


def test_life_table_halves_withdrawals():
    table = grade_pds(rated((2, 0, 1, 1), (8, 0, 1, 2), (9, 0, 2, 1), (81, 0, 2, 0), (5, 1, 1, 0)), [1, 2])
    np.testing.assert_allclose(table["pd"], [2 / 96, 0, np.nan, 1 - 94 / 96 * 0.9, np.nan, np.nan])
    assert list(table["reason"] == "") == [True, False, False] * 2


def test_empirical_bayes_reproduces_appendix_4c():
    graded = rated((40, 0, 1, 1), (1060, 0, 1, 0), names="AB")
    table = empirical_bayes(graded, np.repeat(["firms", "states"], [1000, 100]), [1])
    np.testing.assert_allclose(table["pd"], [0.03875106, np.nan, 0.01130409, np.nan], rtol=0, atol=5e-9)
    np.testing.assert_allclose(table["life_table"], [0.04, np.nan, 0, np.nan])


def test_shrinkage_at_the_edges():
    np.testing.assert_allclose(
        shrink_rates([40, 0, 0], [1000, 100, 0])[:2], shrink_rates([40, 0], [1000, 100])
    )
    np.testing.assert_allclose(
        shrink_rates([[0, 3, 0], [0, 0, 0]], [[9, 10, 0], [5, 0, 0]]), [[0, 0.3, np.nan]] * 2
    )


def test_pluto_tasche_pools_the_riskier_grades():
    counts = pd.DataFrame({"grade": list("ABCD"), "obligors": [100, 400, 300, 0], "defaults": [0, 2, 1, 0]})
    bounds = pluto_tasche(counts)["pd"]
    np.testing.assert_allclose(stats.binom.cdf([3, 3, 1], [800, 700, 300], bounds[:3]), 0.1)
    assert np.isnan(bounds[3]) and (pluto_tasche(counts, correlation=0.12)["pd"][:3] > bounds[:3]).all()
    alone = pluto_tasche(counts, confidence=0.5, pool_riskier=False)["pd"][0]
    assert alone == pytest.approx(0.0069, abs=5e-5)  # Orth, section 4.2


def test_capital_reproduces_table_4_3():
    pds = pd.DataFrame({"grade": list("ABC"), "pd": [0.0076, 0.0388, 0.2438]})
    table = capital_table({"own": pds, "short": pds[:2]}, {"A": 3, "B": 1, "C": 1})
    np.testing.assert_allclose(table["capital"][:3], [0.0666, 0.1106, 0.1967], atol=1e-4)
    assert table["expected_loss"][3] == pytest.approx(0.45 * (3 * 0.0076 + 0.0388 + 0.2438) / 5)
    assert np.isnan(table["capital"][7]) and table["reason"][7]
    capital = basel_capital([0, 1e-7, 2.9e-6, 3e-6, 1e-5, 1e-4, 1])
    assert capital[0] == capital[-1] == 0 and (np.diff(capital[:-1]) > 0).all()


def test_critical_counts_and_a_large_portfolio():
    assert [critical_defaults(1000, 0.01, rho) for rho in (0, 0.05, 0.1, 0.15, 0.2)] == [19, 35, 49, 63, 77]
    assert tail_probability(3000, 100_000, 0.01, 0.2) == pytest.approx(0.0749, abs=5e-5)


@pytest.mark.parametrize(("k", "n", "p", "rho"), [(1, 5, 0.01, 0.2), (5, 5, 0.5, 0.9), (30, 900, 0.01, 1e-4)])
def test_tail_matches_adaptive_quadrature(k, n, p, rho):
    def given(z):
        conditional = special.ndtr((special.ndtri(p) - rho**0.5 * z) / (1 - rho) ** 0.5)
        return special.bdtrc(k - 1, n, conditional) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    assert tail_probability(k, n, p, rho) == pytest.approx(
        integrate.quad(given, -9, 9, epsabs=0)[0], rel=1e-6
    )


def test_master_scale_and_counts_without_overlap():
    scale = MasterScale(("A", "B"), (0.1,))
    assert list(scale.grade_of([0, 0.1, 0.11, np.nan])) == [0, 0, 1, -1]
    cohorts = Cohorts([0, 0, 0, 1], [0, 1, 2, 2], [0.05, 0.2, 0.2, 0.4], [4, 3, 2, 2], [1, 1, 1, 0])
    counts = grade_counts(scale.grade(cohorts), 2)
    expected = [[0, 1, 0, 0.05], [0, 0, 0, np.nan], [2, 0, 0, np.nan], [2, 2, 1, 0.3]]
    np.testing.assert_allclose(counts.drop(columns="grade"), expected)
    tests = default_rate_tests(counts)
    assert list(tests["colour"][::3] == "grey") == [False, True, False, True, False, False]
    with pytest.raises(ValueError, match="rising"):
        MasterScale(("A", "B", "C"), (0.2, 0.1))


def test_grade_tests_on_standard_and_poors_counts(shared):
    counts = pd.read_csv(shared / "data/ratings/sp_defaults_1981_2000.csv")
    counts.columns = ["period", "grade", "obligors", "defaults"]
    totals = counts.groupby("grade")[["obligors", "defaults"]].transform("sum")
    table = default_rate_tests(counts.assign(pd=totals["defaults"] / totals["obligors"]))
    assert len(table) == 20 * 6 * 3 and table[["null_hypothesis", "sample", "threshold"]].all(axis=None)
    n, d, p = table.query("test == 'jeffreys'")[["obligors", "defaults", "pd"]].to_numpy().T
    np.testing.assert_allclose(table["p_value"][::3], stats.beta.cdf(p, d + 0.5, n - d + 0.5))
    np.testing.assert_allclose(table["p_value"][1::3], stats.binom.sf(d - 1, n, p))
    worst = table.query("grade == 'all' and period == '1991-12-31'")
    assert list(worst["colour"]) == ["red", "red", "green"]


def test_auc_change_has_delongs_standard_error(us_firms, shared):
    expected = pd.read_csv(shared / "reference/discrimination.csv").iloc[-1]  # pROC, 2008, three years
    panel = us_firms.as_of(2018)
    rows = np.flatnonzero(panel.period <= 2008)
    score = -panel.covariates["altman_z"]
    cohorts = Cohorts(
        *(each[rows] for each in (panel.obligor, panel.period, score, panel.lifetime, panel.exit))
    )
    found, auc = auc_change(0.79, cohorts, 3).iloc[0], (expected["estimate"] + 1) / 2
    assert found["p_value"] == pytest.approx(stats.norm.sf((0.79 - auc) / (expected["std_error_delong"] / 2)))
    assert found["colour"] == "amber"


def test_migration():
    graded = rated((2, 0, 5, 0), (1, 1, 1, 1), (1, 1, 1, 2), (1, 1, 5, 1), names="AB")
    matrix = migration_matrix(graded, 1, np.array([1, 0, 9]), np.array([1, 0, 0]))
    np.testing.assert_array_equal(matrix, [[1, 1, 0, 0, 0], [0, 0, 1, 1, 1]])
    assert migration_tests(matrix)["reason"][1] == "there is no upgrade"
    table = migration_tests([[80, 15, 5], [10, 80, 10], [5, 15, 80]], bandwidth_limits=(0.6, 0.8))
    np.testing.assert_allclose(table["statistic"], [0.7, 0.7, 0])
    assert list(table["colour"]) == ["amber", "amber", "green"]
    jumpy = migration_tests([[80, 0, 12], [10, 80, 10], [5, 15, 80]]).iloc[2]
    assert (jumpy["p_value"], jumpy["colour"]) == (pytest.approx(6 * 0.5**12), "red")


def test_concentration():
    even = concentration([5, 5, 5, 5], [9, 1, 5, 5])
    assert even[["statistic", "colour"]].to_numpy().tolist() == [[0, "green"], [0.25, "green"]]
    assert concentration([8, 8, 0, 0])["statistic"][0] == pytest.approx(0.5)
    crowded = concentration([30] * 5 + [0] * 15, [5] * 20).iloc[0]
    assert crowded["p_value"] == pytest.approx(stats.norm.sf(np.sqrt(19 / 3.5)))


@pytest.mark.parametrize(
    ("counts", "limits", "share", "colour"),
    [
        ([0, 0, 100, 0, 0], {}, 1, "red"),
        ([10, 10, 50, 20, 10], {}, 0.5, "amber"),
        ([20, 20, 30, 20, 10], {}, 0.3, "green"),
        ([20, 20, 30, 20, 10], {"largest_grade_limits": (0.2, 0.25)}, 0.3, "red"),
    ],
)
def test_the_largest_grade_is_coloured_beside_the_ecbs_p_value(counts, limits, share, colour):
    ecb, largest = concentration(counts, [20] * 5, **limits).itertuples()
    variation = np.sqrt(5 * ((np.array(counts) / 100 - 0.2) ** 2).sum())
    assert ecb.p_value == pytest.approx(stats.norm.sf(2 / np.sqrt(0.5 + variation**2)))
    assert (largest.test, largest.statistic, largest.colour) == ("largest_grade", share, colour)
    assert concentration(counts, **limits)["colour"].tolist() == ["grey", colour]


def test_limits_of_the_largest_grade_must_rise():
    for check in (ValidationSettings, partial(concentration, [1, 2])):
        with pytest.raises(ValueError, match="largest_grade_limits"):
            check(largest_grade_limits=(0.5, 0.3))


def test_empty_and_impossible_input():
    nobody = rated((1, 0, 1, 0)).select(np.array([False]))
    assert grade_pds(nobody, [1])["reason"].all() and empirical_bayes(nobody, [], [1]).empty
    counts = grade_counts(nobody, 1)
    assert default_rate_tests(counts).empty and pluto_tasche(counts).empty
    assert auc_change(0.8, nobody.cohorts, 1)["reason"][0] and concentration([0, 0])["reason"][0]
    with pytest.raises(ValueError, match="defaults = 5 and obligors = 3"):
        pluto_tasche(pd.DataFrame({"grade": ["A"], "obligors": [3], "defaults": [5]}))


def test_a_single_default_is_named_in_the_singular():
    counts = pd.DataFrame({"grade": ["A", "B"], "obligors": [1, 1200], "defaults": [1, 2], "pd": [0.1, 0.2]})
    assert set(default_rate_tests(counts)["sample"]) >= {
        "one cohort: 1 default among 1 obligor",
        "one cohort: 2 defaults among 1,200 obligors",
    }
