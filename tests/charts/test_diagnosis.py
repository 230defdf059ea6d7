import numpy as np
import pytest

from charts.diagnosis.shifts import step_estimates
from models.data.periods import Calendar
from models.simulation import Change
from tests.charts.loans import follow, loans

MONTH = 7  # 2010-08
QUARTERS = Calendar("quarterly")
BOOKS = 7  # a 95% interval misses now and then, so each claim is about most of several books


def explain(portfolio, chart, *changes, months=18):
    diagnoses, dated = [], []
    for seed in range(BOOKS):
        simulated = portfolio(
            covariates=("dtd", "ni_ta", "size", "sigma", "cash_ta", "market_to_book"),
            months=months,
            changes=[Change(term, "2010-08", factor) for term, factor in changes],
            obligors=1500,
            seed=seed,
        )
        charts, rolling = simulated.charts(show=(chart,)), "not needed"
        for month in range(1, months + 1):
            if chart == "window" and month > months - 3:
                rolling = simulated.hazard(month)
            (point,) = charts.observe(simulated.panel(month), rolling)
        if point.signal:
            diagnoses.append(charts.diagnose(point, simulated.panel(months), rolling))
            dated.append(simulated.start + MONTH in diagnoses[-1].plausible_periods)
    assert mostly(dated)
    return diagnoses


def mostly(claims):
    return sum(claims) > BOOKS / 2


def moved(diagnosis):
    return {each.term for each in diagnosis.shifts if each.moved}


@pytest.mark.slow
def test_a_halved_slope_is_named_sized_and_dated(portfolio):
    diagnoses = explain(portfolio, "slopes", ("dtd", 0.5))
    shifts = [each.shifts[0] for each in diagnoses]
    assert mostly(moved(each) == {"dtd"} for each in diagnoses)
    assert mostly(each.before < each.lower < -0.3 < each.upper for each in shifts)
    assert mostly(len(each.plausible_periods) <= 4 for each in diagnoses)
    assert mostly(each.riskiest_rate[1] < 0.9 * each.riskiest_rate[0] for each in diagnoses)


@pytest.mark.slow
def test_two_changed_slopes_are_both_named(portfolio):
    diagnoses = explain(portfolio, "slopes", ("dtd", 0.5), ("size", -2))
    assert mostly(moved(each) == {"dtd", "size"} for each in diagnoses)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [2.0, 0.4])
def test_a_changed_intensity_is_a_shift_of_the_intercept(factor):
    """No loan has a high PD here, since only then does the number of defaults grow as the intensity does."""
    books = [loans(seed, size=3000, level=factor) for seed in range(BOOKS)]
    signals = [follow(book, show=("level",))[1] for book in books]
    diagnoses = [each[-1][2] for each in signals if each]
    assert mostly(QUARTERS.parse("2018Q2") in each.plausible_periods for each in diagnoses)
    shifts = [shift for each in diagnoses for shift in each.shifts]
    assert [each.term for each in shifts] == ["intercept"] * len(diagnoses)
    assert mostly(each.lower < each.before + np.log(factor) < each.upper for each in shifts)
    assert not any(each.lower < each.before < each.upper for each in shifts)
    for shift, each in zip(shifts, diagnoses, strict=True):  # probabilities saturate
        assert 1 < (shift.after - shift.before) / np.log(each.rate[1] / each.rate[0]) < 2


@pytest.mark.slow
def test_the_window_chart_names_the_slope_that_moved(portfolio):
    shifts = [each.shifts[0] for each in explain(portfolio, "window", ("dtd", 0.3))]
    assert mostly(each.term == "dtd" and each.before < each.lower for each in shifts)


def test_a_steps_size_over_its_error_is_the_score_test_with_the_references_error_projected_out():
    random = np.random.default_rng(0)
    scores, roots = random.normal(size=(5, 2)), random.normal(size=(6, 2, 4))
    covariance, *information = roots @ roots.swapaxes(1, 2)
    joint = np.kron(np.eye(5), np.ones((2, 2))) * np.tile(np.vstack(information), 5)
    joint += np.vstack(information) @ covariance @ np.hstack(information)
    plain = np.empty((5, 2))
    for period, term in np.ndindex(plain.shape):
        step = np.concatenate([each[term] * (k >= period) for k, each in enumerate(information)])
        weights = np.linalg.solve(joint, step)
        plain[period, term] = (weights @ scores.ravel()) ** 2 / (weights @ step)
    sizes, errors = step_estimates(scores, np.array(information), covariance)
    np.testing.assert_allclose((sizes / errors) ** 2, plain, rtol=1e-8)
