"""Nelson-Siegel term structures, against a general optimiser on the stacked rows."""

import numpy as np
import pytest
from scipy import optimize

from models import Exit, ForwardIntensity, simulate
from models.data.terms import design_matrix
from models.outlook import OutlookRequest
from monitor.store.codec import decode, encode

COVARIATES, FITTED = ["dtd", "ni_ta"], 8
SMOOTH = {"term_structure": "nelson_siegel"}


@pytest.fixture(scope="module")
def panel():
    history = simulate(
        obligors=300, periods=30, first="2010Q1", frequency="quarterly", default_rate=0.15
    ).history()
    return history.as_of(history.last_period)


@pytest.fixture(scope="module")
def fit(panel):
    return ForwardIntensity(COVARIATES, **SMOOTH, fitted_horizon=FITTED).fit(panel, window=28, horizon=12)


def curve(years, rho0, rho1, rho2, decay):
    x = np.maximum(years / decay, 1e-12)
    return rho0 + (rho1 + rho2) * -np.expm1(-x) / x - rho2 * np.exp(-x)


def stacked(fit, panel, exit):
    """One row for each origin, obligor and forward start at risk."""
    rows = np.repeat(panel.window_rows(28), FITTED)
    forward = np.arange(len(rows)) % FITTED
    ends = np.where(panel.lifetime[rows] == forward + 1, panel.exit[rows], Exit.NONE)
    kept = (panel.lifetime[rows] > forward) & ((exit == "default") | (ends != Exit.DEFAULT))
    rows = rows[kept]
    return (
        design_matrix(fit.terms, panel, rows),
        forward[kept],
        ends[kept] == Exit[exit.upper()],
        panel.obligor[rows],
    )


def curves_of(free):
    """From the intercept's four parameters and each slope's three, with log decays."""
    parameters = np.insert(free, [4, 7], 0.0).reshape(3, 4)
    return np.column_stack([curve(np.arange(FITTED) / 4, *each[:3], np.exp(each[3])) for each in parameters])


def log_likelihoods(coefficients, x, forward, event):
    rates = np.exp(np.clip((x * coefficients[forward]).sum(axis=1), -50, 20)) / 4
    return np.where(event, np.log(-np.expm1(-rates)), -rates)


def estimates(fit, exit, column="estimate"):
    table = fit.coefficients()
    return table.loc[table["exit"] == exit, column].to_numpy().reshape(-1, len(fit.terms) + 1)


@pytest.mark.slow
@pytest.mark.parametrize("exit", ["default", "other"])
def test_a_general_optimiser_finds_the_same_maximum(fit, panel, exit):
    x, forward, event, _ = stacked(fit, panel, exit)
    ours = log_likelihoods(estimates(fit, exit), x, forward, event).sum()
    assert fit.structures[exit == "other"].log_likelihood == pytest.approx(ours, abs=1e-4)
    decay = (np.log(0.25), np.log(10))
    found = optimize.minimize(
        lambda free: -log_likelihoods(curves_of(free), x, forward, event).sum(),
        np.r_[-2.0, np.zeros(9)],
        method="SLSQP",
        bounds=[(None, None), *[(None, None), (None, None), decay] * 3],
        options={"ftol": 1e-5, "maxiter": 300},
    )
    assert -found.fun - 1e-3 < ours < -found.fun + 1
    assert (
        np.abs(curves_of(found.x) - estimates(fit, exit)[:FITTED])
        < estimates(fit, exit, "std_error")[:FITTED] / 2
    ).all()


def test_the_parameters_give_the_coefficients_also_beyond_the_fitted_horizon(fit, panel):
    parameters = fit.curve_parameters().query("exit == 'default'")
    assert list(parameters["rho0"] == 0) == [False, True, True]
    values = [
        curve(np.arange(12) / 4, *row) for row in parameters[["rho0", "rho1", "rho2", "decay"]].to_numpy()
    ]
    np.testing.assert_allclose(estimates(fit, "default"), np.transpose(values), rtol=1e-8)
    table = fit.term_structures().query("exit == 'default' and term == 'dtd'")
    assert list(table["extrapolated"]) == list(table["separate"].isna()) == [False] * FITTED + [True] * 4
    assert (np.diff(fit.predict(panel).pds, axis=1) > 0).all()


def test_standard_errors_are_the_sandwich_over_all_forward_starts(fit, panel):
    """By finite differences in rho and d. The tangent space does not depend on rho, so any will do."""
    x, forward, event, obligor = stacked(fit, panel, "default")
    free = np.ones(10)
    free[[3, 6, 9]] = np.log(fit.structures[0].decay)
    jacobian = np.stack(
        [(curves_of(free + step) - curves_of(free - step)) / 2e-5 for step in 1e-5 * np.eye(10)], -1
    )
    design = np.einsum("ik,ikp->ip", x, jacobian[forward])
    rates = np.exp((x * estimates(fit, "default")[forward]).sum(axis=1)) / 4
    score = np.where(event, rates / np.expm1(rates), -rates)
    bread = np.linalg.inv(design.T * np.where(event, score * (rates + score - 1), rates) @ design)
    totals = np.column_stack([np.bincount(obligor, score * column) for column in design.T])
    expected = np.linalg.norm(jacobian @ bread @ totals.T, axis=-1)
    np.testing.assert_allclose(estimates(fit, "default", "std_error")[:FITTED], expected, rtol=1e-3)


@pytest.mark.parametrize("horizon", [1, 2])
def test_short_curves_pass_through_the_separate_estimates(panel, horizon):
    smooth, free = (
        ForwardIntensity(COVARIATES, **each).fit(panel, window=28, horizon=horizon) for each in (SMOOTH, {})
    )
    np.testing.assert_allclose(smooth.predict(panel).pds, free.predict(panel).pds, rtol=1e-4)


def test_a_stored_fit_issues_intervals_with_estimation_error(fit, panel):
    model = ForwardIntensity(COVARIATES, **SMOOTH, fitted_horizon=FITTED)
    stored = decode(encode(fit), model.fit_type)
    intervals = model.outlook(stored, panel, OutlookRequest((12,), 28, replicates=200)).intervals
    assert intervals["expected"].iat[-1] == pytest.approx(fit.predict(panel).pds[:, -1].sum())
    assert 0 < intervals["parameters"].iat[0] < intervals["parameters"].iat[-1] < 0.9


def test_faults_are_named(history_of):
    frame = simulate(obligors=200, periods=16, first="2010Q1", frequency="quarterly", default_rate=0.2).panel
    frame = frame.assign(copy=2 * frame["dtd"], event=frame["event"] % 2)
    frame["doomed"] = frame.groupby("obligor")["event"].transform("max") * 1.0
    panel = history_of(frame, vanished="censored").as_of("2013Q4")
    fit = ForwardIntensity(["dtd", "copy"], **SMOOTH).fit(panel, window=15, horizon=4)
    assert set(fit.diagnostics()["status"]) == {"reduced", "no_events"}
    assert fit.diagnostics()["message"].iat[0] == "copy duplicates dtd and was left out"
    assert np.isfinite(fit.predict(panel).pds).all()
    fit = ForwardIntensity(["dtd", "doomed"], **SMOOTH).fit(panel, window=15, horizon=4)
    assert "doomed separates" in fit.diagnostics()["message"].iat[0]
    assert np.isnan(fit.predict(panel).pds).all()
    with pytest.raises(ValueError, match="fitted_horizon needs"):
        ForwardIntensity(["dtd"], fitted_horizon=3)
