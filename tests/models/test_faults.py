"""Windows on which a regression has no estimate, or is easy to get wrong."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from models.data.history import History
from models.data.periods import Calendar
from models.data.rules import SpellRules
from models.hazard import probability
from models.intensity.model import ForwardIntensity
from models.protocol import NotEvaluable


def fitted(event, previous=None, horizon=1, **columns):
    """The fit on one cohort with these outcomes, and its PDs for that cohort."""
    size, rules = len(event), SpellRules(event_timing="next_period", vanished="censored")
    values = {name: np.array(column, float) for name, column in columns.items()}
    ids, period = pd.Categorical(np.arange(size)), np.zeros(size, int)
    history = History(Calendar("yearly"), ids, period, np.array(event, int), values, rules)
    fit = ForwardIntensity(list(columns)).fit(history.as_of(1), window=1, horizon=horizon, previous=previous)
    return fit, fit.predict(history.as_of(0)).pds


def cohort(size=2000):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, size))
    return np.select([rng.random(size) < probability(a - 3), rng.random(size) < 0.1], [1, 2]), a, b


EVENT, A, B = cohort()
DEFAULT = EVENT == 1
SOME = np.arange(len(EVENT)) % 5 == 0


@pytest.mark.parametrize(
    ("c", "message"),
    [
        (np.full(len(A), 0.1), "c is constant in the window and was left out"),
        (np.zeros(len(A)), "c is constant in the window and was left out"),
        (A, "c duplicates a and was left out"),
        (5 - 1000 * B, "c duplicates b and was left out"),
        (A - 2 * B, "c is a linear combination of a, b and was left out"),
    ],
)
def test_a_redundant_term_is_named_and_left_out(c, message):
    without, expected = fitted(EVENT, a=A, b=B)
    for previous in (None, fitted(EVENT, a=A, b=B, c=A * B)[0]):
        fit, pds = fitted(EVENT, previous, a=A, b=B, c=c)
        assert [(each.status, each.message) for each in fit.regressions] == [("reduced", message)] * 2
        table = fit.coefficients()
        assert table[table.term == "c"][["estimate", "std_error"]].isna().all(axis=None)
        pd.testing.assert_frame_equal(table.dropna(ignore_index=True), without.coefficients(), atol=1e-7)
        np.testing.assert_allclose(pds, expected, rtol=1e-7)
        hazard = fit.hazard("default", 0)
        assert hazard.names == ("intercept", "a", "b")
        np.testing.assert_allclose(hazard.covariance, without.regressions[0].covariance, rtol=1e-6)


@pytest.mark.parametrize(
    ("c", "message"),
    [
        (DEFAULT + 0.01 * A, "^c separates the defaults"),
        (DEFAULT & SOME, "^c separates the defaults"),
        (~DEFAULT & SOME, "^c separates the defaults"),
        (B + 0.1 * DEFAULT, "coefficients of b, c do not settle: together these terms separate"),
    ],
)
def test_separation_is_named_and_gives_no_estimate(c, message):
    for previous in (None, fitted(EVENT, a=A, b=B, c=A * B)[0]):
        fit, pds = fitted(EVENT, previous, a=A, b=B, c=c)
        assert fit.regressions[0].status == "failed"
        assert np.isnan([fit.regressions[0].estimate, fit.regressions[0].std_error]).all()
        assert np.isnan(pds).all()
        with pytest.raises(NotEvaluable, match=message):
            fit.hazard("default", 0)


@pytest.mark.slow
def test_a_fit_fails_exactly_when_a_linear_programme_finds_separation():
    rng, seen = np.random.default_rng(0), set()
    for _ in range(80):
        size = rng.choice([10, 30, 100])
        x = np.array([rng.normal(size=size), rng.random(size) < 0.2, rng.standard_cauchy(size)])
        event = rng.random(size) < probability(rng.normal(size=3) @ x - 1)
        signed = np.c_[np.ones(size), x.T] * np.where(event, 1, -1)[:, None]
        separated = linprog(-signed.sum(axis=0), -signed, np.zeros(size), bounds=(-1, 1)).fun < -1e-6
        assert fitted(event, a=x[0], b=x[1], c=x[2])[0].regressions[0].usable != separated
        seen.add(separated)
    assert seen == {True, False}


@pytest.mark.parametrize(
    ("event", "a", "status", "message"),
    [
        (np.where(DEFAULT, 0, EVENT), A, "no_events", "the window has no defaults"),
        (np.ones(len(A)), A, "failed", "all rows of the window are defaults"),
        (EVENT, A * np.nan, "failed", "the window has no row with all covariates and a known outcome"),
    ],
)
def test_a_window_without_both_outcomes_gives_a_reason_and_no_pd(event, a, status, message):
    fit, pds = fitted(event, a=a)
    assert fit.diagnostics().loc[0, ["status", "message"]].tolist() == [status, message]
    assert np.isnan(pds).all()


def test_pds_stop_at_the_first_forward_start_without_an_estimate():
    _, pds = fitted(EVENT, horizon=3, a=A)
    assert np.isfinite(pds[:, 0]).all()
    assert np.isnan(pds[:, 1:]).all()


@pytest.mark.parametrize(("status", "remedy"), [("no_events", "as zero"), ("failed", "average rate")])
def test_pds_survive_a_missing_other_exit_fit(ragged, history_of, status, remedy):
    frame = ragged.assign(event=ragged.event % 2) if status == "no_events" else ragged
    rng = np.random.default_rng(0)
    frame = frame.assign(x=(frame.event != 2) & (rng.random(len(frame)) < 0.5))
    panel = history_of(frame, vanished="censored").as_of("2015Q4")
    fit = ForwardIntensity(["x"]).fit(panel, window=20, horizon=2)
    other = fit.diagnostics().iloc[2]
    assert other.status == status
    assert remedy in other.message
    x = np.c_[np.ones(len(panel.period)), panel.covariates["x"]][panel.rows_in(panel.as_of)]
    first, second = (probability(fit.hazard("default", k).linear_predictor(x)) for k in (0, 1))
    expected = first + (1 - first) * (1 - other.events / other.rows) * second
    np.testing.assert_allclose(fit.predict(panel).pds[:, 1], expected, rtol=1e-12)


@pytest.mark.parametrize(("predictor", "expected"), [(-40, np.exp(-40)), (40, 1), (1e6, 1)])
def test_an_extreme_predictor_gives_a_pd_above_zero(yearly, predictor, expected):
    fit, _ = fitted(EVENT, horizon=2, a=A)
    unit = [replace(each, status="converged", estimate=np.array([0.0, 1.0])) for each in fit.regressions]
    fit = replace(fit, regressions=tuple(unit), terms=(replace(fit.terms[0], column="x"),))
    pds = fit.predict(yearly([("a", 2000, 0, predictor), ("b", 2000, 0, -1e6)]).as_of(2000)).pds
    assert pds[0, 0] == pytest.approx(expected, rel=1e-12, abs=0)
    assert ((pds > 0) & (pds <= 1)).all()


@pytest.mark.parametrize("size", [1e4, 1e9, 1e15])
@pytest.mark.parametrize(("event", "sign"), [(0, -1), (1, 1)])
def test_an_outlier_that_the_model_explains_changes_nothing(event, sign, size):
    fit, _ = fitted(np.r_[EVENT, event], a=np.r_[A, sign * size], b=np.r_[B, 0])
    expected = fitted(EVENT, a=A, b=B)[0].regressions[0]
    np.testing.assert_allclose(fit.regressions[0].estimate, expected.estimate, rtol=0, atol=1e-7)


@pytest.mark.parametrize("outlier", [-700, -1e4])
def test_a_defaulter_that_looks_absurdly_safe_still_has_a_maximum(outlier):
    event, a, _ = cohort(20_000)
    clean, _ = fitted(event, a=a)
    event, a = np.r_[event, 1], np.r_[a, outlier]
    for previous in (None, clean):
        regression = fitted(event, previous, a=a)[0].regressions[0]
        assert regression.status == "converged"
        x = np.c_[np.ones(len(a)), a]
        rate = np.exp(x @ regression.estimate)
        np.testing.assert_allclose(np.where(event == 1, rate / np.expm1(rate), -rate) @ x, 0, atol=1e-4)


def test_a_value_too_extreme_to_fit_is_named():
    fit, _ = fitted(np.r_[EVENT, 1], a=np.r_[A, -1e15], b=np.r_[B, 0])
    assert fit.regressions[0].status == "failed"
    assert "a has values millions of times its usual spread" in fit.regressions[0].message


@pytest.mark.parametrize(("shift", "unit"), [(0, 1e-12), (0, 1e12), (1e6, 1)])
def test_units_do_not_change_the_pds(shift, unit):
    np.testing.assert_allclose(
        fitted(EVENT, a=shift + unit * A, b=B)[1], fitted(EVENT, a=A, b=B)[1], rtol=1e-7
    )


def test_a_constant_alone_gives_the_default_rate():
    np.testing.assert_allclose(fitted(EVENT)[1], DEFAULT.mean(), rtol=1e-12)
