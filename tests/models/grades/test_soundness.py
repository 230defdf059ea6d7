"""The tests of a rating scale, against peers and on simulated scales whose truth is known."""

import numpy as np
import pytest
from scipy import special, stats
from statsmodels.stats.contingency_tables import StratifiedTable

from models.grades.ecb import auc_difference
from models.grades.lights import USUAL_LIGHTS as LIGHTS
from models.grades.soundness import (
    GradeCounts,
    homogeneity_tests,
    long_run_in_all,
    long_run_rates,
    neighbour_tests,
    order_tests,
)
from models.policy import Policy

NAMES = list("ABCDEFG")
PDS = 0.002 * 2.0 ** np.arange(7)


def simulated(random, truth=PDS, pds=PDS, size=2000, correlation=0.0, years=8):
    """Two halves of a book and their sum. `truth` may have a row for each half."""
    factor = random.normal(size=(years, 1))
    rates = special.ndtr(
        (special.ndtri(np.broadcast_to(truth, (2, 7)))[:, None] + correlation**0.5 * factor)
        / (1 - correlation) ** 0.5
    )
    obligors, defaults = np.full((years, 7), size / 2), random.binomial(size // 2, rates).astype(float)
    halves = {f"half {k}": GradeCounts(obligors, defaults[k], obligors * pds) for k in (0, 1)}
    return GradeCounts(2 * obligors, defaults.sum(axis=0), 2 * obligors * pds), halves


def colours(counts, halves, **policy):
    found = [
        order_tests(counts, NAMES, LIGHTS)[0],
        neighbour_tests(counts, NAMES, LIGHTS)[0],
        homogeneity_tests(counts, halves, NAMES, 1.25, LIGHTS)[0],
        long_run_in_all(long_run_rates(counts, NAMES, 1, 1, Policy(**policy), LIGHTS)),
    ]
    return {each.test: each.colour for each in found}


def test_one_cohort_is_fishers_test_and_clopper_and_pearsons_interval():
    counts = GradeCounts(np.array([[300.0, 200]]), np.array([[4.0, 9]]), np.array([[3.0, 8]]))
    table = [[9, 191], [4, 296]]
    assert neighbour_tests(counts, "AB", LIGHTS)[1].p_value == pytest.approx(
        stats.fisher_exact(table, "greater")[1]
    )
    assert order_tests(counts, "AB", LIGHTS)[1].p_value == pytest.approx(stats.fisher_exact(table, "less")[1])
    row = long_run_rates(counts, "AB", 1, 1, Policy(), LIGHTS)[1]
    assert (row.lower, row.upper) == pytest.approx(tuple(stats.binomtest(9, 200).proportion_ci()))


def test_several_cohorts_give_mantel_and_haenszels_ratio_and_trend():
    obligors, defaults = np.array([[900.0, 100], [200, 800]]), np.array([[90.0, 15], [2, 14]])
    peer = StratifiedTable(
        [np.c_[bad, size - bad][::-1] for size, bad in zip(obligors, defaults, strict=True)]
    )
    whole, pair = order_tests(GradeCounts(obligors, defaults, obligors * np.nan), "AB", LIGHTS)
    assert pair.ratio == pytest.approx(peer.riskratio_pooled) and pair.ratio > 1  # pooled, B would look safer
    assert whole.p_value == pytest.approx(peer.test_null_odds().pvalue / 2)


def test_the_paired_variance_is_delongs():
    random = np.random.default_rng(0)
    good, bad = random.integers(0, 5, (2, 200)), random.integers(1, 5, (2, 30))
    pairs = np.diff((np.sign(bad[:, :, None] - good[:, None]) + 1) / 2, axis=0)[0]
    found = auc_difference(*(np.histogram2d(*each, bins=[range(6)] * 2)[0] for each in (good, bad)))
    variance = pairs.mean(axis=1).var(ddof=1) / 30 + pairs.mean(axis=0).var(ddof=1) / 200
    assert (found.value, found.variance) == pytest.approx((pairs.mean(), variance))


@pytest.mark.parametrize(
    ("size", "correlation"),
    [(200, 0), (2000, 0), *(pytest.param(100_000, each, marks=pytest.mark.slow) for each in (0, 0.015))],
)
def test_a_sound_scale_is_rarely_flagged(size, correlation):
    """Under a cycle of about the policy's size, the PDs may be amber, but not red."""
    random = np.random.default_rng(1)
    found = [colours(*simulated(random, size=size, correlation=correlation)) for _ in range(40)]
    for test in found[0]:
        flags = ("red",) if correlation and test == "long_run" else ("red", "amber")
        assert sum(each[test] in flags for each in found) <= 4, test


@pytest.mark.parametrize(
    ("truth", "test", "colour"),
    [
        (PDS, "homogeneity", "green"),
        (PDS, "long_run", "green"),
        (PDS[[0, 1, 2, 4, 3, 5, 6]], "order", "red"),
        (PDS[::-1], "order", "red"),
        (PDS[[0, 1, 2, 3, 4, 4, 6]], "neighbours", "amber"),
        (PDS * [[0.5], [1.5]], "homogeneity", "red"),
        (PDS * [1, 1, 1, 1, 3, 1, 1], "long_run", "red"),
        (PDS * 1.45, "long_run", "amber"),
        (PDS / 3, "long_run", "red"),
    ],
)
def test_each_flaw_is_found(truth, test, colour):
    assert colours(*simulated(np.random.default_rng(2), truth))[test] == colour


def test_conservative_pds_are_at_most_amber_and_a_tiny_book_is_grey():
    random = np.random.default_rng(3)
    assert colours(*simulated(random, PDS / 3), conservative=True)["long_run"] == "amber"
    assert set(colours(*simulated(random, PDS / 1000, PDS / 1000, size=10)).values()) == {"grey"}
