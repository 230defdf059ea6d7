"""What `predict(scenario=...)` gives."""

import pandas as pd
import pytest
from matplotlib.figure import Figure

import pdwatch
from benchmarks.scenarios import AUTO, DrivenFirms

FITTED = {"event_timing": "next_period", "other_exit_values": [2], "horizon": 6}
ASKED = {"horizons": [1, 6], "replicates": 10}
SLUMP = pd.DataFrame({"growth": -1.5}, pd.period_range("2015-01", periods=5, freq="M"))


@pytest.fixture(scope="module")
def panel():
    firms = DrivenFirms(300, 60, 0)
    return firms.panel.merge(firms.macro)


@pytest.fixture(scope="module")
def model(panel):
    return pdwatch.SpotDfm(["dtd", "growth"], paths=64, **AUTO).fit(panel, **FITTED)


def test_a_frame_and_a_file_give_the_same_counts_by_segment(model, panel, tmp_path):
    numbers = panel["obligor"].unique()
    more = {
        "segments": pd.Series(numbers % 2, numbers, name="odd"),
        "exposure": pd.Series(10.0, numbers),
        "lgd": 0.5,
    }
    result = model.predict(panel, scenario=SLUMP, **ASKED, **more)
    SLUMP.to_csv(path := tmp_path / "scenario.csv", index_label="period")
    saved = pdwatch.load_fit(model.save(tmp_path / "dfm.fit"))
    pd.testing.assert_frame_equal(
        result.summary(), saved.predict(panel, scenario=path, **ASKED, **more).summary()
    )
    table = result.summary().query("horizon == 6").set_index(["scenario", "segment"])
    baseline = table.loc[("baseline", "portfolio"), "expected"]
    assert baseline == pytest.approx(model.predict(panel)["pd_6"].sum())
    assert table.loc[("scenario", "portfolio"), "expected"] > baseline
    assert table.loc["scenario", "expected"].sum() == pytest.approx(
        2 * result.pds.query("scenario == 'scenario'")["pd_6"].sum()
    )
    assert table["loss"].tolist() == pytest.approx((5 * table["expected"]).tolist())
    legend = result.plot(Figure().subplots()).get_legend()
    assert [each.get_text() for each in legend.get_texts()] == ["baseline", "scenario"]


def test_another_kind_takes_a_shock_today_and_warns_outside_the_range(panel):
    model = pdwatch.Cox(["dtd", "growth"]).fit(panel, **FITTED)
    with pytest.warns(UserWarning, match="leaves the range"):
        result = model.predict(panel, scenario=SLUMP * 4, **ASKED)
    assert "shock today" in result.notes[0]
    shocked = model.predict(panel.query("period == '2014-12'").assign(growth=-6.0))
    assert result.summary()["expected"].iloc[-1] == pytest.approx(shocked["pd_6"].sum())


def test_messages_speak_of_the_librarys_arguments(model, panel):
    with pytest.raises(ValueError, match=r'columns=\{"growth": HEADING}'):
        model.predict(panel, scenario=SLUMP.rename(columns={"growth": "GDP"}), **ASKED)
    with pytest.raises(pdwatch.NotEvaluable, match="shift=True"):
        model.predict(panel, scenario=SLUMP.shift(120, freq="M"), **ASKED)
    with pytest.raises(TypeError, match="'shift' only with a scenario"):
        model.predict(panel, shift=True)
