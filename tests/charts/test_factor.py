import numpy as np
import pytest
from scipy import stats

from charts.diagnosis.shifts import pd_factor
from tests.charts.loans import SLOPE, START, follow, loans

YEAR = np.log(4)


def last_diagnosis(frame, chart):
    return follow(frame, show=(chart,))[1][-1][2]


def annual_pd(log_rate):
    return 1 - np.exp(-np.exp(log_rate + YEAR))


def true_factor(slope):
    """The largest move of the 5th to the 95th percentile, from the simulated law itself."""
    ltv, income = stats.norm.rvs(size=(2, 200_000), random_state=0) * [[15], [1]]
    before = np.log(0.02) + SLOPE * ltv - 0.3 * income
    after = before + (slope - SLOPE) * ltv + (SLOPE**2 - slope**2) * 15**2 / 2
    low, high = np.quantile(annual_pd(after) / annual_pd(before), [0.05, 0.95])
    return max(1 / low, high)


@pytest.mark.slow
@pytest.mark.parametrize("slope", [0.0, 0.04])
def test_a_slopes_factor_is_near_the_truth(slope):
    frame = loans(size=40_000, quarters=START + 5, slope=slope)
    assert last_diagnosis(frame, "slopes").factor == pytest.approx(true_factor(slope), rel=0.12)


@pytest.mark.slow
def test_a_change_of_level_is_no_part_of_a_slopes_factor():
    frame = loans(size=40_000, quarters=START + 5, slope=0.03, level=2.5)
    assert last_diagnosis(frame, "slopes").factor == pytest.approx(true_factor(0.03), rel=0.12)


@pytest.mark.parametrize("level", [2, 0.5])
def test_a_levels_factor_is_the_ratio_or_its_inverse(level):
    frame = loans(size=40_000, quarters=START + 5, level=level)
    assert last_diagnosis(frame, "level").factor == pytest.approx(2, rel=0.12)


def test_a_window_charts_factor_is_not_diluted_by_the_periods_before_the_change():
    """A third of the window has a doubled intensity, so the rolling fit has moved by 4 / 3."""
    frame = loans(size=20_000, quarters=START + 5, level=2)
    assert last_diagnosis(frame, "window").factor == pytest.approx(2, rel=0.12)


def test_a_window_chart_names_the_slope_and_not_the_intercept_that_moves_with_it():
    diagnosis = last_diagnosis(loans(size=20_000, quarters=START + 5, slope=0.0), "window")
    assert [each.term for each in diagnosis.shifts if each.moved] == ["ltv"]
    assert diagnosis.factor == pytest.approx(true_factor(0.0), rel=0.12)


def test_a_slope_that_is_three_percent_off_hardly_moves_the_pds():
    strong = 1.2 * np.random.default_rng(0).normal(size=100_000)
    assert 1.03 < pd_factor(strong - 6, 1.03 * strong - 6, 12) < 1.07


def test_a_few_obligors_do_not_set_the_factor():
    before = np.full(100, -6.0)
    assert pd_factor(before, before + 3 * (np.arange(100) < 3), 12) == 1
    assert pd_factor(before[:0], before[:0], 12) is None
