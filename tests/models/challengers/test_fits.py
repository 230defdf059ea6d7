import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from scipy import optimize, special

from models.challengers.model import Cox, LogLogistic, StepwiseLogit
from models.challengers.settings import CoxSettings, LogLogisticSettings, StepwiseLogitSettings
from models.data.exits import Exit
from models.intensity.model import ForwardIntensity
from models.protocol import NotEvaluable
from monitor.store.codec import decode, encode

KINDS = [Cox, LogLogistic, StepwiseLogit]
TERMS, SPAN = ["dtd", "size"], {"window": 20, "horizon": 4}


@pytest.fixture(scope="module")
def panel(ragged, history_of):
    frame = ragged.assign(twin=2 * ragged["dtd"], flat=3.0)
    frame["doomed"] = (frame.groupby("obligor")["event"].transform("max") == 1).astype(float)
    return history_of(frame).as_of("2015Q3")


@pytest.fixture(scope="module")
def lifetimes(panel):
    rows = panel.window_rows(SPAN["window"])
    rows = rows[~np.isnan(panel.covariates["dtd"][rows])]
    x = np.column_stack([np.ones(len(rows)), *(panel.covariates[name][rows] for name in TERMS)])
    event = (panel.exit[rows] == Exit.DEFAULT) & (panel.lifetime[rows] <= 4)
    return x, np.minimum(panel.lifetime[rows], 4), event, panel.obligor[rows]


@pytest.mark.parametrize(("name", "kind"), [("cox", Cox), ("log_logistic", LogLogistic)])
def test_agrees_with_r(name, kind, us_firms, shared):
    # coxph(ties = "breslow", cluster = firm) and survreg(dist = "loglogistic", cluster = firm)
    expected = pd.read_csv(shared / "reference/hazard_models.csv").query("model == @name")
    covariates = [term for term in expected["term"] if term not in ("intercept", "shape")]
    found = kind(covariates).fit(us_firms.as_of(2018), window=19, horizon=3).coefficients()
    assert list(found["term"]) == list(expected["term"])
    np.testing.assert_allclose(found["estimate"], expected["estimate"], rtol=0, atol=1e-7)
    np.testing.assert_allclose(found["std_error"], expected["std_error_by_obligor"], rtol=1e-5)


def test_stepwise_logit_agrees_with_statsmodels(panel, lifetimes):
    from statsmodels.discrete.discrete_model import Logit

    x, lifetime, event, obligor = lifetimes
    found = StepwiseLogit(TERMS).fit(panel, **SPAN).coefficients().query("forward == 2")
    rows = lifetime >= 3
    clusters = {"groups": obligor[rows], "use_correction": False}
    peer = Logit((event & (lifetime == 3))[rows], x[rows]).fit(disp=0, cov_type="cluster", cov_kwds=clusters)
    np.testing.assert_allclose(found["estimate"], peer.params, atol=1e-7)
    np.testing.assert_allclose(found["std_error"], peer.bse, rtol=1e-5)


def test_interval_lifetimes_maximise_their_likelihood(panel, lifetimes):
    x, lifetime, event, _ = lifetimes

    def loss(parameters):
        odds = (np.exp(x @ parameters[:3]) * np.array([lifetime - 1, lifetime]) / 4) ** parameters[3]
        start, end = 1 / (1 + odds)
        return -np.log(np.where(event, start - end, end)).sum()

    found = LogLogistic(TERMS, lifetimes="interval").fit(panel, **SPAN).regressions[0].estimate
    slopes = [(loss(found + step) - loss(found - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(slopes, 0, atol=1e-4)


def test_baseline_maximises_equation_3_23(panel, lifetimes):
    x, lifetime, event, _ = lifetimes
    fit = Cox(TERMS).fit(panel, **SPAN)
    risk = np.exp((x - x.mean(axis=0))[:, 1:] @ fit.regressions[0].estimate)

    def loss(factor, step):
        dies = event & (lifetime == step)
        return (
            -np.log1p(-(factor ** risk[dies])).sum() - np.log(factor) * risk[(lifetime >= step) & ~dies].sum()
        )

    options = {"bounds": (0.5, 0.9999), "options": {"xatol": 1e-12}}
    factors = [optimize.minimize_scalar(loss, args=(step,), **options).x for step in range(1, 5)]
    np.testing.assert_allclose(fit.baseline_survivor()["survival"], np.cumprod(factors), atol=1e-6)


@pytest.mark.parametrize("kind", [Cox, StepwiseLogit])
def test_without_covariates_the_pds_are_kaplan_meier(kind, panel):
    rows = panel.window_rows(20)
    lifetime, default = panel.lifetime[rows], panel.exit[rows] == Exit.DEFAULT
    rates = [(default & (lifetime == step)).sum() / (lifetime >= step).sum() for step in range(1, 5)]
    np.testing.assert_allclose(
        kind([]).fit(panel, **SPAN).predict(panel).pds[0], 1 - np.cumprod(1 - np.array(rates))
    )


def test_log_logistic_pds_follow_equation_3_17(panel):
    fit = LogLogistic(["size"]).fit(panel, **SPAN)
    intercept, slope, shape = fit.coefficients()["estimate"]
    scale = np.exp(intercept + slope * panel.covariates["size"][panel.rows_in(panel.as_of)])
    np.testing.assert_allclose(fit.predict(panel).pds[:, 1], 1 - 1 / (1 + (scale * 0.5) ** shape))


def test_log_logistic_over_one_period_is_the_logit(panel):
    fit, logit = (kind(TERMS).fit(panel, window=20, horizon=1) for kind in (LogLogistic, StepwiseLogit))
    np.testing.assert_allclose(fit.predict(panel).pds, logit.predict(panel).pds)
    assert "shape is fixed" in fit.diagnostics()["message"][0]


@pytest.mark.parametrize("kind", KINDS)
class TestEveryKind:
    def test_marginal_effects_are_derivatives(self, kind, panel):
        fit = kind(TERMS).fit(panel, **SPAN)
        steps = 1e-5 * np.eye(3)[1:]
        slopes = (fit._pds(fit.means + steps) - fit._pds(fit.means - steps)) / 2e-5
        np.testing.assert_allclose(fit.marginal_effects()["effect"], slopes.T.ravel(), rtol=1e-6)

    def test_is_stored_and_restarted(self, kind, panel):
        model = kind(TERMS)
        fit = model.fit(panel, **SPAN)
        stored = decode(encode(fit), model.fit_type)
        pds = stored.predict(panel).pds
        np.testing.assert_array_equal(pds, fit.predict(panel).pds)
        missing = np.isnan(panel.covariates["dtd"][panel.rows_in(panel.as_of)])
        assert np.isnan(pds[missing]).all() and (np.diff(pds[~missing]) > 0).all()
        warm = model.fit(panel, **SPAN, previous=model.fit(panel, window=8, horizon=2))
        np.testing.assert_allclose(warm.coefficients()["estimate"], fit.coefficients()["estimate"], atol=1e-9)

    def test_charts_watch_the_one_period_intensity(self, kind, panel):
        fit, peer = kind(TERMS).fit(panel, **SPAN), ForwardIntensity(TERMS).fit(panel, window=20, horizon=1)
        np.testing.assert_allclose(fit.hazard("default", 0).estimate, peer.hazard("default", 0).estimate)
        with pytest.raises(NotEvaluable):
            fit.hazard("other", 0)

    def test_aliased_terms_are_left_out(self, kind, panel):
        fit = kind(["dtd", "twin", "flat", "size"]).fit(panel, **SPAN)
        message = fit.diagnostics()["message"][0]
        assert "twin duplicates dtd" in message and "flat is constant" in message
        np.testing.assert_allclose(fit.predict(panel).pds, kind(TERMS).fit(panel, **SPAN).predict(panel).pds)

    def test_separation_is_named(self, kind, panel):
        fit = kind(["dtd", "doomed"]).fit(panel, window=8, horizon=2)
        assert set(fit.diagnostics()["status"]) == {"failed"}
        assert fit.diagnostics()["message"][0].startswith("doomed separates")
        assert np.isnan(fit.predict(panel).pds).all() and fit.marginal_effects()["reason"].all()

    @pytest.mark.parametrize(("as_of", "status"), [(2002, "no_events"), (2000, "failed")])
    def test_window_without_defaults(self, kind, yearly, as_of, status):
        panel = yearly([(name, year, 0, year % 3) for name in "ab" for year in range(2000, 2003)]).as_of(
            as_of
        )
        fit = kind(["x"]).fit(panel, window=2, horizon=2)
        assert set(fit.diagnostics()["status"]) == {status}
        assert np.isnan(fit.predict(panel).pds).all()

    def test_extreme_obligors_have_a_pd(self, kind, panel):
        pds = kind(TERMS).fit(panel, **SPAN)._pds(np.array([[1, 1e4, 0], [1, -1e4, 0]]))
        assert (pds > 0).all() and (pds <= 1).all() and special.logit(pds[0, 0]) < -40


def test_settings_build_their_kind_and_refuse_clashes():
    for settings, kind in zip((CoxSettings, LogLogisticSettings, StepwiseLogitSettings), KINDS, strict=True):
        model = settings(covariates=["a"], transforms={"a": {"level": 12}}).build()
        assert (type(model), model.lookback, model.pd_estimator) == (kind, 11, "life_table")
    with pytest.raises(ValidationError, match="'shape' would be in the model twice"):
        LogLogisticSettings(covariates=["shape"])
