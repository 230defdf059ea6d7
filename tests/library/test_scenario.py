"""What `predict(scenario=...)` gives."""

import pandas as pd
import pytest
from matplotlib.figure import Figure

import models
from benchmarks.scenarios import DrivenFirms, fitted
from models.challengers.settings import CoxSettings
from pdwatch._scenario import predict_scenario

ASKED = {"window": 59, "horizons": [1, 6], "replicates": 10}
SLUMP = pd.DataFrame({"growth": -1.5}, pd.period_range("2015-01", periods=5, freq="M"))


@pytest.fixture(scope="module")
def parts():
    return fitted(DrivenFirms(300, 60, 0), 6, paths=64)


def test_a_frame_and_a_file_give_the_same_counts_by_segment(parts, tmp_path):
    _, fit, panel = parts
    forecast = fit.predict(panel)
    numbers = forecast.obligors.astype(int)
    more = {
        "segments": pd.Series(numbers % 2, numbers, name="odd"),
        "exposure": pd.Series(10.0, numbers),
        "lgd": 0.5,
    }
    result = predict_scenario(*parts, SLUMP, **ASKED, **more)
    SLUMP.to_csv(path := tmp_path / "scenario.csv", index_label="period")
    pd.testing.assert_frame_equal(result.summary(), predict_scenario(*parts, path, **ASKED, **more).summary())
    table = result.summary().query("horizon == 6").set_index(["scenario", "segment"])
    assert table.loc[("baseline", "portfolio"), "expected"] == pytest.approx(forecast.pds[:, 5].sum())
    assert table.loc["scenario", "expected"].sum() == pytest.approx(
        2 * result.pds.query("scenario == 'scenario'")["pd_6"].sum()
    )
    assert table["loss"].tolist() == pytest.approx((5 * table["expected"]).tolist())
    legend = result.plot(Figure().subplots()).get_legend()
    assert [each.get_text() for each in legend.get_texts()] == ["baseline", "scenario"]


def test_another_kind_takes_a_shock_today_and_warns_outside_the_range(parts):
    panel, model = parts[2], CoxSettings(covariates=["dtd", "growth"]).build()
    fit = model.fit(panel, window=59, horizon=6)
    with pytest.warns(UserWarning, match="leaves the range"):
        result = predict_scenario(model, fit, panel, SLUMP * 4, **ASKED)
    assert "shock today" in result.notes[0]
    assert result.summary()["expected"].nunique() == 4


def test_messages_speak_of_the_librarys_arguments(parts):
    with pytest.raises(ValueError, match=r'columns=\{"growth": HEADING}'):
        predict_scenario(*parts, SLUMP.rename(columns={"growth": "GDP"}), **ASKED)
    with pytest.raises(models.NotEvaluable, match="shift=True"):
        predict_scenario(*parts, SLUMP.shift(120, freq="M"), **ASKED)
