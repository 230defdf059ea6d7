import numpy as np
import pytest

from models.data.rules import MissingRule
from models.external.settings import ExternalSettings
from models.intensity.model import ForwardIntensity

ROWS = [("a", 2000, 0, 0.2), ("a", 2001, 0, np.nan), ("b", 2000, 0, 0.0), ("b", 2001, 0, 1.0)]


@pytest.mark.parametrize(("higher_is", "sign"), [("riskier", 1), ("safer", -1)])
def test_a_score_is_issued_as_delivered_with_higher_riskier(yearly, higher_is, sign):
    model = ExternalSettings(score="x", higher_is=higher_is, winsorize=(0.4, 0.6)).build()
    panel = yearly(ROWS, missing=MissingRule(rule="carry_forward")).as_of(2001)
    earlier, now = model.given(panel, 2000), model.fit(panel, window=1, horizon=3).predict(panel)
    assert earlier.to_frame().to_dict("list") == {"obligor": ["a", "b"], "score": [sign * 0.2, 0]}
    assert now.horizons == ()
    np.testing.assert_array_equal(now.score, [np.nan, sign])


@pytest.mark.parametrize(("pd_horizon", "horizon"), [(None, 4), (2, 2)])
def test_a_pd_holds_for_a_year_unless_told_otherwise(ragged, history_of, pd_horizon, horizon):
    panel = history_of(ragged.assign(pd=ragged.sigma / 10)).as_of("2012Q1")
    forecast = ExternalSettings(pd="pd", pd_horizon=pd_horizon).build().given(panel, panel.as_of - 1)
    expected = ragged[ragged.period == "2011Q4"].sort_values("obligor").sigma / 10
    assert forecast.horizons == (horizon,)
    np.testing.assert_array_equal(forecast.pds[:, 0], expected)
    np.testing.assert_array_equal(forecast.score, expected)


@pytest.mark.parametrize("keys", [{"score": "dtd", "higher_is": "safer"}, {"pd": "pd"}])
def test_the_charted_fit_is_a_one_period_model_on_the_column(ragged, history_of, keys):
    frame = ragged.assign(pd=-np.expm1(-np.exp(-ragged.dtd / 2 - 2)), cloglog=-ragged.dtd / 2 - 2)
    panel, model = history_of(frame).as_of("2015Q1"), ExternalSettings(**keys).build()
    (ours,) = model.fit(panel, window=12, horizon=8).regressions
    plain = ForwardIntensity([keys.get("score", "cloglog")]).fit(panel, window=12, horizon=1).regressions[0]
    assert (ours.exit, ours.forward, ours.status) == ("default", 0, "converged")
    np.testing.assert_allclose([ours.estimate, ours.std_error], [plain.estimate, plain.std_error], rtol=1e-7)
    assert [model.charted(*key) for key in [("default", 0), ("default", 1), ("other", 0)]] == [
        True,
        False,
        False,
    ]


def test_pds_of_zero_and_one_can_be_charted(ragged, history_of):
    panel = history_of(ragged.assign(pd=(1 - ragged.dtd / 5).clip(0, 1))).as_of("2015Q1")
    assert {0, 1} <= set(panel.delivered["pd"])
    hazard = ExternalSettings(pd="pd").build().fit(panel, window=12, horizon=1).hazard("default", 0)
    assert np.isfinite(hazard.risk_set(panel, panel.as_of).x).all()
    assert hazard.estimate[1] > 0


def test_an_absent_column_is_named(yearly):
    with pytest.raises(ValueError, match="no column 'z'"):
        ExternalSettings(pd="z").build().fit(yearly(ROWS).as_of(2001), window=1, horizon=1)
