import numpy as np
import pytest
import statsmodels.api as sm

from charts.scores.matrices import inverse, is_regular, normal_draws, root
from charts.scores.period_score import (
    MOST_DRAWN_EVENTS,
    capped_intensity,
    full_score,
    matching_shift,
    within_estimate,
    within_score,
)
from models.hazard import RiskSet

SLOPES = np.array([0.8, -0.4])
CLOGLOG = sm.families.Binomial(sm.families.links.CLogLog())


def period(seed, size=400, level=-3.0):
    random = np.random.default_rng(seed)
    x = random.normal(size=(size, 2))
    return x, random.exponential(size=size) < np.exp(level + x @ SLOPES)


def log_likelihood(predictor, event):
    intensity = np.exp(predictor)
    return np.log(-np.expm1(-intensity[event])).sum() - intensity[~event].sum()


def test_the_score_is_the_gradient_of_the_log_likelihood():
    x, event = period(0)
    predictor = x @ SLOPES - 3
    plain = [
        (log_likelihood(predictor + h, event) - log_likelihood(predictor - h, event)) / 2e-6
        for h in 1e-6 * x.T
    ]
    np.testing.assert_allclose(full_score(x, predictor, event).value, plain, rtol=1e-6)


def test_the_within_score_is_the_slopes_score_with_the_intercept_projected_out():
    x, event = period(1)
    point = np.r_[matching_shift(x @ SLOPES, event.sum()), SLOPES]
    model = sm.GLM(event.astype(float), sm.add_constant(x), CLOGLOG)
    gradient, information = model.score(point), -model.hessian(point, observed=False)
    projection = np.column_stack([-information[1:, 0] / information[0, 0], np.eye(2)])
    score = within_score(x, x @ SLOPES, event)
    np.testing.assert_allclose(score.value, projection @ gradient, rtol=1e-8)
    np.testing.assert_allclose(score.information, projection @ information @ projection.T, rtol=1e-8)


def test_what_all_obligors_share_drops_out():
    x, event = period(2)
    plain, moved = within_score(x, x @ SLOPES, event), within_score(x + 5, x @ SLOPES - 7, event)
    np.testing.assert_allclose(moved.value, plain.value, rtol=1e-7)


@pytest.mark.parametrize("event", [np.zeros(5, bool), np.ones(5, bool), np.zeros(0, bool)])
def test_a_period_with_one_outcome_has_no_within_score(event):
    assert within_score(np.ones((len(event), 1)), np.zeros(len(event)), event) is None


@pytest.mark.parametrize("spread", [0, 1, 50])
@pytest.mark.parametrize("events", [1, 50, 99])
def test_the_matching_shift_gives_the_observed_number(spread, events):
    predictor = spread * np.random.default_rng(0).normal(size=100)
    expected = -np.expm1(-capped_intensity(predictor + matching_shift(predictor, events))).sum()
    assert expected == pytest.approx(events, rel=1e-8)


def test_the_within_estimate_is_a_fit_with_an_intercept_for_each_period():
    periods = [period(seed, level=-3 + 0.3 * seed) for seed in range(5)]
    x, event = (np.concatenate(part) for part in zip(*periods, strict=True))
    plain = sm.GLM(event.astype(float), np.hstack([x, np.eye(5).repeat(400, axis=0)]), CLOGLOG).fit()
    slopes, _, information = within_estimate(
        [RiskSet(*each) for each in periods], np.zeros(2), np.ones(2, bool), np.zeros((2, 2))
    )
    # Its intercepts match the counts rather than maximise the likelihood, which is the same to first order.
    np.testing.assert_allclose(slopes, plain.params[:2], atol=0.02 * plain.bse[0])
    np.testing.assert_allclose(np.sqrt(np.diag(inverse(information))), plain.bse[:2], rtol=0.01)


@pytest.mark.parametrize(("size", "many"), [(400, False), (5000, True)])
@pytest.mark.parametrize("given_count", [False, True])
def test_in_control_scores_have_the_information_as_covariance(size, many, given_count):
    x, event = period(3, size)
    score = (within_score if given_count else full_score)(x, x @ SLOPES - 3, event)
    draws = (score.draw_given_count if given_count else score.draw)(20_000, np.random.default_rng(0))
    standard = draws @ np.linalg.inv(root(score.information)).T
    assert (score.events > MOST_DRAWN_EVENTS) == many
    np.testing.assert_allclose(standard.mean(axis=0), 0, atol=0.05)
    np.testing.assert_allclose(np.cov(standard.T), np.eye(2), atol=0.05)


@pytest.mark.parametrize("size", [400, 5000])
def test_a_changed_slope_moves_the_draws_by_the_information(size):
    x, event = period(4, size)
    score, change = within_score(x, x @ SLOPES, event), np.array([-0.1, 0])
    predictor = x @ (SLOPES + change)
    intensity = capped_intensity(predictor + matching_shift(predictor, score.events))
    mean = score.draw_given_count(20_000, np.random.default_rng(0), intensity).mean(axis=0)
    np.testing.assert_allclose(inverse(score.information) @ mean, change, atol=0.015)


def test_matrices_cope_with_scales_and_with_singularity():
    factor = np.random.default_rng(0).normal(size=(3, 3)) * [[1e-6], [1], [1e6]]
    regular, singular = factor @ factor.T, factor[:, :2] @ factor[:, :2].T
    assert is_regular(regular)
    assert not is_regular(singular)
    for matrix in (regular, singular):
        np.testing.assert_allclose(root(matrix) @ root(matrix).T, matrix, rtol=1e-8)
        np.testing.assert_allclose(matrix @ inverse(matrix) @ matrix, matrix, rtol=1e-8)
    assert not normal_draws(np.zeros((2, 2)), 5, np.random.default_rng(0)).any()
