"""The factor model's own choices, and its paths given a macro path."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks import scenarios
from benchmarks.dfm_panels import COVARIATES, paper_history
from benchmarks.scenarios import AUTO
from models.dfm.paths import Shocks, conditioned
from models.dfm.settings import SpotDfmSettings
from models.simulation import simulate
from monitor.store.codec import decode, encode

HORIZON = 7


@pytest.fixture(scope="module")
def drifting():
    return paper_history(200, 72, 0)


def fitted(history, window=60, covariates=COVARIATES, **settings):
    model, panel = (
        SpotDfmSettings(covariates=covariates, **settings).build(),
        history.as_of(history.last_period),
    )
    return model, model.fit(panel, window=window, horizon=HORIZON), panel


def test_auto_differences_covariates_that_drift_and_is_then_the_stated_model(drifting):
    model, fit, panel = fitted(drifting, **AUTO)
    assert (fit.difference, fit.min_history) == (3, 24)
    stated = fitted(drifting)[1]
    np.testing.assert_array_equal(fit.predict(panel).pds, stated.predict(panel).pds)
    assert decode(encode(fit), model.fit_type).chosen == ("difference", "min_history")
    chosen = [model.tables(each, panel)["dynamics"].query("parameter == 'chosen'") for each in (fit, stated)]
    assert [each["estimate"].tolist() for each in chosen] == [[3, 24], []]


@pytest.mark.parametrize(
    ("frequency", "first", "factors", "least"),
    [("monthly", "2010-01", 1, 24), ("quarterly", "2010Q1", 2, 16), ("yearly", "2000", 1, 12)],
)
def test_auto_keeps_the_levels_of_covariates_that_revert(frequency, first, factors, least):
    history = simulate(obligors=200, periods=24, frequency=frequency, first=first, default_rate=0.1).history()
    fit = fitted(history, 20, ("dtd", "ni_ta", "tbill"), factors=factors, **AUTO)[1]
    assert (fit.difference, fit.min_history) == (0, least)


@pytest.mark.parametrize(
    ("key", "value"), [("difference", "automatic"), ("difference", -1), ("min_history", 5)]
)
def test_a_wrong_setting_gets_one_message(key, value):
    with pytest.raises(ValidationError, match=r'(?s)^1 validation error.*give "auto", or a whole number'):
        SpotDfmSettings(covariates=["dtd"], **{key: value})


def states(present, factor_shocks, noise):
    """The factors and one obligor's levels, step by step, for one path of shocks."""
    origin, dynamics, difference = present.origin, present.dynamics, present.origin.recent.shape[2] - 1
    levels, unit = list(origin.recent[:, 0].T), origin.unit[:, 0]
    change = levels[-1] - levels[0] if difference else levels[-1]
    factors = (
        present.factors.mean[-1] + np.linalg.cholesky(present.factors.covariance[-1]) @ factor_shocks[:, 0]
    )
    rows = []
    for h in range(1, HORIZON):
        factors = dynamics.transition @ factors + factor_shocks[:, h]
        change = dynamics.intercept[unit] + dynamics.reversion * change + dynamics.feedback @ change
        change += dynamics.loadings[unit] @ factors + np.sqrt(dynamics.variance[unit]) * noise[:, h]
        levels.append(levels[-difference] + change if difference else change)
        rows.append(np.r_[levels[-1], factors])
    return np.ravel(rows)


@pytest.mark.parametrize("difference", [0, 1, 3])
def test_paths_have_the_gaussian_law_given_a_macro_path_with_gaps(drifting, difference):
    model, fit, panel = fitted(drifting, difference=difference, factors=2)
    path = {"tbill": np.array([3.0, np.nan, np.nan, 2.0]), "sp500": np.array([np.nan, -0.1, -0.2])}
    present = model.along(fit, path).present(panel)
    probes = np.eye(6 * HORIZON, 6 * HORIZON + 1).reshape(6, HORIZON, -1)

    def law(shocks):
        values = np.array(
            [states(present, shocks.factors[..., p], shocks.noise[..., p]) for p in range(6 * HORIZON + 1)]
        )
        return values[-1], (values[:-1] - values[-1]).T @ (values[:-1] - values[-1])

    mean, covariance = law(free := Shocks(probes[:2], probes[2:]))
    known, values = [0 * 6 + 2, 3 * 6 + 2, 1 * 6 + 3, 2 * 6 + 3], np.array([3.0, 2.0, -0.1, -0.2])
    gain = covariance[:, known] @ np.linalg.inv(covariance[np.ix_(known, known)])
    ours = law(conditioned(present.origin, present.dynamics, present.factors, free))
    np.testing.assert_allclose(ours[0], mean + gain @ (values - mean[known]), atol=1e-9)
    np.testing.assert_allclose(ours[1], covariance - gain @ covariance[known], atol=1e-9)


def test_a_value_beyond_the_horizon_informs_the_periods_before_it(drifting):
    model, fit, panel = fitted(drifting, factors=2)
    present = model.along(fit, {"tbill": np.array([np.nan, 3.0, np.nan, np.nan, np.nan, 2.0])}).present(panel)

    def law(horizon):
        probes = np.eye(6 * horizon, 6 * horizon + 1).reshape(6, horizon, -1)
        given = conditioned(present.origin, present.dynamics, present.factors, Shocks(probes[:2], probes[2:]))
        values = np.concatenate([given.factors, given.noise])[:, :5].reshape(30, -1)
        spread = values[:, :-1] - values[:, -1:]
        return np.c_[values[:, -1], spread @ spread.T]

    np.testing.assert_allclose(law(5), law(HORIZON), atol=1e-9)


def test_an_open_path_is_the_baseline_and_a_recession_works_through_the_firms():
    model, fit, panel = scenarios.fitted(scenarios.DrivenFirms(300, 96, 0), 12)
    np.testing.assert_array_equal(model.along(fit, {}).predict(panel).pds, fit.predict(panel).pds)
    regressions = tuple(replace(each, estimate=each.estimate * [1, 1, 0]) for each in fit.regressions)
    blind = replace(
        fit, regressions=regressions, dynamics=replace(fit.dynamics, feedback=0 * fit.dynamics.feedback)
    )
    boom, bust = (
        model.along(blind, {"growth": np.full(11, each)}).predict(panel).pds.sum(axis=0)
        for each in (2.0, -2.0)
    )
    assert bust[0] == boom[0]
    assert bust[-1] > 1.5 * boom[-1]


def test_the_models_own_scenarios_average_to_the_baseline():
    mean, error, baseline = scenarios.average(draws=200, obligors=100, horizon=12)
    assert mean == pytest.approx(baseline, abs=3 * error)


@pytest.mark.slow
def test_a_recession_has_the_true_mean_and_coverage():
    means = scenarios.recession(repeats=30, replicates=50).mean()
    assert means["ratio"] == pytest.approx(1, abs=0.15)
    assert 0.85 <= means["covered"] <= 0.95
    assert means["baseline"] < 0.6
