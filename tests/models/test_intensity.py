from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from models.data.exits import Exit
from models.data.transforms import Transform
from models.intensity.model import ForwardIntensity
from models.intensity.sample import WindowSample
from models.protocol import NotEvaluable
from models.simulation import simulate

US_TERMS = ["ni_ta", "tl_ta", "wc_ta", "log_mv", "log_mv_ta", "tbill", "sp500_return"]
COVARIATES = ["dtd", "size", "tbill"]
CLOGLOG = sm.families.Binomial(sm.families.links.CLogLog())


def assert_start_changes_nothing(history, previous):
    cold, warm = (
        ForwardIntensity(COVARIATES).fit(history.as_of("2015Q1"), window=14, horizon=4, previous=start)
        for start in (None, previous)
    )
    pd.testing.assert_frame_equal(warm.coefficients(), cold.coefficients(), rtol=0, atol=1e-7)
    pd.testing.assert_frame_equal(warm.diagnostics(), cold.diagnostics())


def record_hessians(monkeypatch):
    """For each pass from now on, whether it computes the Hessian."""
    likelihood, hessians = WindowSample.likelihood, []
    monkeypatch.setattr(
        WindowSample, "likelihood", lambda *given: hessians.append(given[-1]) or likelihood(*given)
    )
    return hessians


def test_us_firms_agree_with_r(shared, us_firms):
    # glm(y ~ ..., binomial("cloglog")), vcov() and sandwich::vcovCL(cluster = firm, type = "HC0")
    reference = pd.read_csv(shared / "reference/forward_intensity.csv")
    fit = ForwardIntensity(US_TERMS).fit(us_firms.as_of(2018), window=19, horizon=3)
    fisher = np.sqrt(np.concatenate([np.diag(each.covariance) for each in fit.regressions]))
    ours = fit.coefficients().assign(fisher=fisher).merge(fit.diagnostics())
    both = reference.merge(ours, on=["exit", "forward", "term"], suffixes=("_r", ""))
    assert len(both) == len(reference) == 48
    assert set(both.status) == {"converged"}
    np.testing.assert_array_equal(both[["rows", "events"]], both[["rows_r", "events_r"]])
    np.testing.assert_allclose(both.estimate, both.estimate_r, rtol=0, atol=1e-6)
    np.testing.assert_allclose(both.std_error, both.std_error_by_obligor, rtol=0.01)
    np.testing.assert_allclose(both.fisher, both.std_error_fisher, rtol=0.01)


def test_unclipped_outliers_reach_the_maximum_likelihood(us_firms):
    panel, terms = us_firms.as_of(2018), ["ni_ta_raw", *US_TERMS[1:]]
    fit = ForwardIntensity(terms).fit(panel, window=19, horizon=3)
    assert set(fit.diagnostics().status) == {"converged"}
    rows = panel.window_rows(19)
    x = sm.add_constant(np.column_stack([panel.covariates[name][rows] for name in terms]))
    event = (panel.lifetime[rows] == 1) & (panel.exit[rows] == Exit.DEFAULT)
    # The likelihood is concave, so a zero score is its maximum.
    score = sm.GLM(event.astype(float), x, family=CLOGLOG).score(fit.regressions[0].estimate)
    np.testing.assert_allclose(fit.regressions[0].covariance @ score, 0, atol=1e-8)
    pds = fit.predict(panel).pds
    assert ((pds > 0) & (pds < 1)).all()


def test_winsorising_gives_the_unclipped_ratio_its_effect_back(us_firms):
    transforms = {"ni_ta_raw": Transform(winsorize=(0.01, 0.99))}
    model = ForwardIntensity(["ni_ta_raw", *US_TERMS[1:]], transforms=transforms)
    regression = model.fit(us_firms.as_of(2018), window=19, horizon=1).regressions[0]
    assert regression.estimate[1] < -3 * regression.std_error[1]


def plain_sample(frame, as_of, window, exit, forward, vanished):
    """One regression's rows and outcomes, straight from a next-period frame. Periods are integers."""
    frame = frame[frame.period <= as_of].sort_values("period")
    last = frame.groupby("obligor")[["period", "event"]].transform("last")
    ending = last.event.where(last.event > 0, 2 if vanished == "other_exit" else 0)
    target = frame.period + forward + 1
    frame = frame.assign(outcome=ending.where(target == last.period + 1, 0))
    frame = frame[(frame.period >= as_of - window) & (target <= as_of) & (target <= last.period + 1)].dropna()
    if exit == "other":
        frame = frame[frame.outcome != 1]
    return frame, frame.outcome == (1 if exit == "default" else 2)


@pytest.mark.parametrize("vanished", ["other_exit", "censored"])
def test_fits_equal_statsmodels_with_gaps_censoring_and_missing_values(ragged, history_of, vanished):
    history = history_of(ragged, vanished=vanished)
    panel = history.as_of("2015Q1")
    frame = ragged.assign(period=ragged.period.map(history.calendar.parse))
    fit = ForwardIntensity(COVARIATES).fit(panel, window=14, horizon=4)
    assert len(fit.regressions) == 8
    for ours in fit.regressions:
        rows, event = plain_sample(frame, panel.as_of, 14, ours.exit, ours.forward, vanished)
        x, offset = sm.add_constant(rows[COVARIATES].to_numpy()), np.full(len(rows), np.log(1 / 4))
        model = sm.GLM(event.to_numpy(float), x, family=CLOGLOG, offset=offset)
        theirs = model.fit(tol=1e-11, tol_criterion="params")
        totals = pd.DataFrame(model.score_obs(theirs.params)).groupby(rows.obligor.to_numpy()).sum()
        influence = totals.to_numpy() @ theirs.cov_params()
        assert (ours.status, ours.rows, ours.events) == ("converged", len(rows), event.sum())
        np.testing.assert_allclose(ours.estimate, theirs.params, rtol=0, atol=1e-7)
        np.testing.assert_allclose(ours.covariance, theirs.cov_params(), rtol=1e-6, atol=1e-10)
        np.testing.assert_allclose(ours.std_error, np.linalg.norm(influence, axis=0), rtol=1e-6)


def test_a_hazards_risk_sets_add_up_to_its_sample(ragged, history_of):
    panel = history_of(ragged).as_of("2015Q1")
    fit = ForwardIntensity(COVARIATES).fit(panel, window=14, horizon=3)
    for regression in fit.regressions:
        hazard = fit.hazard(regression.exit, regression.forward)
        periods = range(panel.as_of - 13 + regression.forward, panel.as_of + 1)
        sets = [hazard.risk_set(panel, period) for period in periods]
        x, event = np.vstack([each.x for each in sets]), np.concatenate([each.event for each in sets])
        rate = np.exp(hazard.linear_predictor(x))
        assert (len(x), event.sum()) == (regression.rows, regression.events)
        np.testing.assert_allclose((event * rate / -np.expm1(-rate) - rate) @ x, 0, atol=1e-5)
        assert hazard.names == ("intercept", *COVARIATES)
        assert hazard.obligor_level.tolist() == [False, True, True, False]
    with pytest.raises(NotEvaluable, match="forward start 3 was not fitted"):
        fit.hazard("default", 3)


def test_a_risk_set_accounts_for_defaults_without_a_forecast(ragged, history_of, yearly):
    fit = ForwardIntensity(["x"]).fit(
        history_of(ragged.rename(columns={"size": "x"})).as_of("2012Q1"), window=8, horizon=1
    )
    rows = [("seen", 2001, 0, 1), ("blank", 2001, 0, np.nan), ("absent", 2000, 0, 2), ("stays", 2001, 0, 3)]
    rows += [(name, 2002, int(name != "stays"), 0) for name, *_ in rows]
    found = fit.hazard("default", 0).risk_set(yearly(rows, event_timing="same_period").as_of(2002), 2002)
    assert (found.x[:, 1].tolist(), found.event.tolist()) == ([1, 3], [True, False])
    assert (found.incomplete, found.incomplete_events, found.absent_events, found.all_events) == (1, 1, 1, 3)


@pytest.mark.parametrize(
    ("covariates", "horizon", "factor"),
    [
        (COVARIATES, 4, 1),
        (COVARIATES, 2, 1),
        (COVARIATES, 6, -50),
        (["size"], 4, 1),
        (COVARIATES[::-1], 4, 1),
    ],
)
def test_any_warm_start_gives_the_cold_starts_fit(ragged, history_of, covariates, horizon, factor):
    history = history_of(ragged)
    previous = ForwardIntensity(covariates).fit(history.as_of("2014Q4"), window=14, horizon=horizon)
    spoilt = [replace(each, estimate=factor * each.estimate) for each in previous.regressions]
    assert_start_changes_nothing(history, replace(previous, regressions=tuple(spoilt)))


def test_a_warm_start_needs_no_hessian(ragged, history_of, monkeypatch):
    panel, model = history_of(ragged).as_of("2015Q1"), ForwardIntensity(COVARIATES)
    hessians = record_hessians(monkeypatch)
    fit = model.fit(panel, window=14, horizon=4)
    assert sum(hessians) > 1
    hessians.clear()
    model.fit(panel, window=14, horizon=4, previous=fit)
    assert hessians == [False]


def test_the_next_months_refit_needs_no_hessian_and_equals_a_cold_fit(monkeypatch):
    history, model = simulate(periods=62, default_rate=0.1).history(), ForwardIntensity(COVARIATES)
    previous = model.fit(history.as_of(history.last_period - 1), window=60, horizon=6)
    panel = history.as_of(history.last_period)
    cold = model.fit(panel, window=60, horizon=6)
    hessians = record_hessians(monkeypatch)
    warm = model.fit(panel, window=60, horizon=6, previous=previous)
    assert set(hessians) == {False}
    pd.testing.assert_frame_equal(warm.coefficients(), cold.coefficients(), rtol=0, atol=1e-7)


@pytest.mark.parametrize("factor", [0, 1e-12, 1e-3, 3, 1e9, 1e300, -1, np.nan])
def test_a_wrong_covariance_in_the_start_changes_nothing(ragged, history_of, factor):
    history = history_of(ragged)
    previous = ForwardIntensity(COVARIATES).fit(history.as_of("2014Q4"), window=14, horizon=4)
    spoilt = [replace(each, covariance=factor * each.covariance) for each in previous.regressions]
    assert_start_changes_nothing(history, replace(previous, regressions=tuple(spoilt)))


def test_pds_equal_a_loop_over_the_periods(ragged, history_of):
    panel = history_of(ragged).as_of("2015Q1")
    fit = ForwardIntensity(COVARIATES).fit(panel, window=14, horizon=4)
    slopes = {key: each.estimate.to_numpy() for key, each in fit.coefficients().groupby(["exit", "forward"])}
    live = ragged[ragged.period == "2015Q1"].sort_values("obligor")
    expected = np.empty((len(live), 4))
    for row, x in enumerate(sm.add_constant(live[COVARIATES].to_numpy(), has_constant="add")):
        present, defaulted = 1.0, 0.0
        for forward in range(4):
            default, other = (1 - np.exp(-np.exp(x @ slopes[e, forward]) / 4) for e in ("default", "other"))
            defaulted += present * default
            present *= (1 - default) * (1 - other)
            expected[row, forward] = defaulted
    forecast = fit.predict(panel).to_frame()
    assert list(forecast) == ["obligor", "pd_1", "pd_2", "pd_3", "pd_4"]
    assert forecast.obligor.tolist() == live.obligor.tolist()
    assert 0 < forecast.pd_1.isna().sum() == live.dtd.isna().sum()
    np.testing.assert_allclose(forecast.iloc[:, 1:], expected, rtol=1e-9)


def test_pds_equal_the_truth_when_intensities_are_constant(history_of):
    size, default, other = 10_000, np.array([0.1, 0.4]), np.array([0.5, 0.1])
    rng, group = np.random.default_rng(0), np.arange(size) % 2
    default_time, other_time = np.ceil(rng.exponential(4 / np.array([default[group], other[group]])))
    end = np.minimum(default_time, other_time)
    obligor, period = np.nonzero(np.arange(13) < end[:, None])
    event = np.where(default_time == end, 1, 2)[obligor] * (period + 1 == end[obligor])
    labels = np.array([f"{2000 + k // 4}Q{k % 4 + 1}" for k in range(13)])
    frame = pd.DataFrame({"obligor": obligor, "period": labels[period], "event": event, "x": group[obligor]})
    panel = history_of(frame).as_of("2003Q1")
    forecast = ForwardIntensity(["x"]).fit(panel, window=12, horizon=8).predict(panel)
    stay = np.exp(-(default + other) / 4)[:, None]
    truth = -np.expm1(-default / 4)[:, None] * (1 - stay ** np.arange(1, 9)) / (1 - stay)
    # The safer group has about 750 defaults, so 11% is three standard errors.
    np.testing.assert_allclose(forecast.pds, truth[group[forecast.obligors.astype(int)]], rtol=0.11)


def test_one_period_pds_follow_the_simulators_truth():
    simulation = simulate(obligors=1500, periods=80, default_rate=0.1)
    history = simulation.history()
    panel = history.as_of(history.last_period)
    pds = ForwardIntensity(simulation.covariates).fit(panel, window=80, horizon=1).predict(panel).pds[:, 0]
    truth, rows = simulation.truth.iloc[-1], panel.rows_in(panel.as_of)
    predictor = truth.intercept + sum(truth[n] * panel.covariates[n][rows] for n in simulation.covariates)
    assert np.corrcoef(np.log(pds), predictor)[0, 1] > 0.99
    assert pds.sum() == pytest.approx(truth.expected_defaults, rel=0.2)


@pytest.mark.parametrize(
    ("covariates", "window", "horizon", "message"),
    [
        (["dtd"], 4, 0, "horizon must be"),
        (["dtd"], 0, 1, "window must be"),
        (["z"], 4, 1, "no covariate 'z'"),
    ],
)
def test_bad_arguments_are_refused(ragged, history_of, covariates, window, horizon, message):
    with pytest.raises(ValueError, match=message):
        ForwardIntensity(covariates).fit(history_of(ragged).as_of("2012Q1"), window=window, horizon=horizon)
