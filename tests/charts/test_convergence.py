import math

import numpy as np
import pytest
from scipy import optimize

from charts.diagnosis.shifts import NO_RATES, Diagnosis, explain_shift, shift_of
from charts.limits import shock
from charts.scores import period_score
from charts.scores.period_score import (
    NotConverged,
    capped_intensity,
    matching_shift,
    total_within_score,
    within_estimate,
)
from models.data.periods import Calendar
from models.hazard import RiskSet
from tests.charts.loans import START, follow, loans

FREE, NO_PULL = np.ones(2, bool), np.zeros((2, 2))


def periods(far=None):
    random, listed = np.random.default_rng(0), []
    for _ in range(4):
        x = random.normal(size=(1500, 2)) * [15, 1]
        event = random.exponential(size=1500) < 0.02 * np.exp(x @ [0.02, -0.3])
        if far:
            x[0, 0], event[0] = far, False
        listed.append(RiskSet(x, event))
    return listed


def likeliest(listed):
    """Brute force: the profile likelihood, maximised without derivatives."""

    def deviance(slopes):
        total = 0.0
        for x, event in ((each.x, each.event) for each in listed):
            rate = np.exp(np.minimum(x @ slopes, 50))
            rate *= -np.log1p(-event.mean()) / rate.mean()
            total += rate[~event].sum() - np.log(-np.expm1(-rate[event])).sum()
        return total

    options = {"xatol": 1e-9, "fatol": 1e-9, "maxfev": 2000}
    return optimize.minimize(deviance, [-1e-4, -0.3], method="Nelder-Mead", options=options).x


@pytest.mark.parametrize("far", [300, 800, 5000, 1e6])
def test_the_estimate_is_found_despite_a_far_survivor(far):
    listed = periods(far)
    slopes, _, information = within_estimate(listed, np.array([0.02, -0.3]), FREE, NO_PULL)
    covariance, score = np.linalg.inv(information), total_within_score(listed, slopes)[0]
    assert score @ covariance @ score < 1e-5
    assert (np.abs(slopes - likeliest(listed)) < 0.25 * np.sqrt(np.diag(covariance))).all()


@pytest.mark.parametrize("cut", range(20, 44, 3))
def test_separated_events_have_no_estimate(cut):
    separated = [RiskSet(each.x, each.x[:, 0] > cut) for each in periods()]
    with pytest.raises(NotConverged):
        within_estimate(separated, np.array([0.02, -0.3]), FREE, NO_PULL)


@pytest.mark.slow
def test_a_group_without_events_has_no_estimate():
    listed = [
        each.having(np.column_stack([each.x[:, 0], (each.x[:, 1] > 1) & ~each.event])) for each in periods()
    ]
    with pytest.raises(NotConverged):
        within_estimate(listed, np.zeros(2), FREE, NO_PULL)


@pytest.mark.parametrize("far", [1e9, 1e70, -1e70])
def test_the_matching_shift_ignores_an_absurd_predictor(far):
    predictor = np.r_[far, np.random.default_rng(0).normal(size=99)]
    expected = -np.expm1(-capped_intensity(predictor + matching_shift(predictor, 7))).sum()
    assert expected == pytest.approx(7, rel=1e-6)


def test_a_count_that_no_float_can_match_is_refused():
    with pytest.raises(NotConverged):
        matching_shift(np.r_[1e30, 1e30, 1e30, np.zeros(9)], 1)


def test_a_shock_that_does_not_settle_makes_level_not_evaluable(stable, monkeypatch):
    monkeypatch.setattr(shock, "_WHOLE_STEPS", 1)
    monkeypatch.setattr(shock, "_SHORT_STEPS", 0)
    assert "common shock could not be estimated" in stable.charts(show=("level",)).level


def test_a_refit_that_does_not_settle_quotes_no_size(monkeypatch):
    solve = period_score.solve_score

    def hasty_with_one_slope(score, start, free):
        with monkeypatch.context() as patch:
            if not free.all():
                patch.setattr(period_score, "_PLAIN_STEPS", 1)
                patch.setattr(period_score, "_SEARCHED_STEPS", 1)
            return solve(score, start, free)

    monkeypatch.setattr("charts.scores.period_score.solve_score", hasty_with_one_slope)
    _, words, diagnosis = follow(loans(slope=0.08, quarters=START + 4), show=("slopes",))[1][-1]
    (shift,) = diagnosis.shifts
    assert words.headline == "the effect of ltv on defaults has changed"
    assert "cannot be estimated" in words.sentence
    assert np.isnan([shift.after, shift.lower, shift.upper, *diagnosis.rate]).all()
    assert diagnosis.factor is None


@pytest.mark.parametrize("error", [0, 1e-9, math.inf, math.nan])
def test_an_estimate_without_a_proper_error_is_withheld(error):
    assert not shift_of("ltv", 0.0187, 374, error, True).estimated


def test_a_narrow_interval_gets_the_digits_to_show_its_width():
    diagnosis = Diagnosis((shift_of("ltv", 1.2, 1.25, 0.001, True),), 2010, (2010,), NO_RATES, NO_RATES)
    assert "1.248 to 1.252" in explain_shift(diagnosis, "default", 0, Calendar("yearly")).sentence
