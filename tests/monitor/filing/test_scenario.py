"""`pdwatch scenario`, and the economy's surprise."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from benchmarks.scenarios import AUTO, DrivenFirms
from tests.project import Project

COVARIATES = ["dtd", "growth"]
MODELS = {
    "fi": {"covariates": COVARIATES},
    "spot": {"kind": "spot_dfm", "covariates": COVARIATES, "paths": 128, **AUTO},
    "bank": {"kind": "external", "score": "dtd", "higher_is": "safer"},
}
HOSTILE, KEYS = "=<b>slump</b>", ["segment", "horizon"]


def monitored(folder, firms, start, horizon, **changes):
    monitor = {"start": start, "window": 48, "horizons": [1, horizon], "segments": ["sector"]}
    project = Project(folder, monitor=monitor, models=MODELS, data={"exposure": "ead"})
    project.configure(**changes)
    project.ingest(firms.macro, "macro.csv", kind="macro")
    number = firms.panel["obligor"]
    project.ingest(firms.panel.assign(sector=np.where(number % 2, "retail", "energy"), ead=100 + number % 7))
    return project, project.run()[-1]


@pytest.fixture(scope="module")
def firms():
    return DrivenFirms(400, 54, 0)


@pytest.fixture(scope="module")
def made(tmp_path_factory, firms):
    return monitored(tmp_path_factory.mktemp("scenario"), firms, "2014-02", 4)


def stress(project, model, growth, *options, first="2014-07", name="slump"):
    periods = pd.period_range(first, periods=len(growth), freq="M")
    path = project.write(pd.DataFrame({"scenario": name, "period": periods, "growth": growth}), "given.csv")
    result = json.loads(project.cli("scenario", model, path, "--json", *options).out)
    rows = pd.DataFrame(result["scenarios"]).set_index(["scenario", *KEYS]).sort_index()
    return result, rows.loc["baseline"], rows.loc[name]


@pytest.mark.parametrize("model", ["fi", "spot"])
def test_the_baseline_is_as_issued_and_the_pds_add_up(made, model):
    project = made[0]
    result, baseline, slump = stress(project, model, [-2, -2, -9])
    issued = project.table("intervals", "2014-06", model=model).set_index(KEYS).loc[baseline.index]
    columns = ["expected", "lower", "upper"]
    pd.testing.assert_frame_equal(baseline[columns], issued[columns], check_exact=True)
    losses = project.table("loss_intervals", "2014-06", model=model).set_index(KEYS).loc[baseline.index]
    assert baseline["loss"].tolist() == losses["expected"].tolist()
    pds = pd.read_csv(result["pds"]).query("scenario == 'slump'")
    whole = slump.loc["portfolio", 4]
    assert whole["expected"] == pytest.approx(pds["pd_4"].sum())
    assert whole["expected"] == pytest.approx(slump.xs(4, level="horizon")["expected"].sum() / 2)
    assert whole["loss"] == pytest.approx(0.45 * pds["pd_4"] @ (100 + pds["obligor"] % 7))
    assert whole["lower"] < whole["expected"] < whole["upper"]
    assert ("shock today" in result["method"]) == (model == "fi")
    assert any("reaches -9 in 2014-09" in each for each in result["warnings"]["slump"]) == (model == "spot")


def test_a_quarter_that_ends_after_the_horizon_still_counts(made):
    result = stress(made[0], "spot", [-1, np.nan, np.nan, -2, -3])[0]
    assert [each["period"] for each in result["scenario_values"]] == ["2014-07", "2014-10"]
    assert "Ignored the values of 2014-11," in " ".join(result["notes"]["slump"])


def test_a_shock_today_multiplies_the_intensity_by_its_coefficient(made, firms):
    project, today = made[0], firms.macro["growth"].iloc[-1]
    _, baseline, same = stress(project, "fi", [today])
    pd.testing.assert_frame_equal(same[["expected", "loss"]], baseline[["expected", "loss"]])
    pds = pd.read_csv(stress(project, "fi", [today, today - 1, 5], first="2014-06")[0]["pds"])
    before, after = (np.log1p(-rows["pd_1"].to_numpy()) for _, rows in pds.groupby("scenario"))
    slope = project.table("coefficients", "2014-06", model="fi", exit="default", forward=0, term="growth")
    np.testing.assert_allclose(after / before, np.exp(-slope["estimate"].item()))


@pytest.mark.slow
def test_it_is_archived_exported_and_reproduced(made, tmp_path):
    project = made[0]
    stress(project, "spot", [0, 0], name="kept")
    stress(project, "spot", [1, 1], name=HOSTILE)
    _, _, last = stress(
        project, "spot", [-1, -2], "--shift", "--out", tmp_path / "a.html", first="2025-01", name=HOSTILE
    )
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "<b>slump" not in page
    assert "Shifted from 2025-01 to start in 2014-07" in page
    rows = project.export("scenarios").query("model == 'spot'")
    assert not rows.duplicated(["as_of", "scenario", *KEYS]).any()
    assert "kept" in set(rows["scenario"])
    exported = rows[rows["scenario"] == f"'{HOSTILE}"].set_index(KEYS).sort_index()
    np.testing.assert_allclose(exported["expected"], last["expected"])
    (project.folder / "given.csv").unlink()
    assert "scenarios of decisions/" in project.cli("reproduce").out
    project.cli("pack", tmp_path / "pack.zip")
    assert any(each.endswith("scenarios/1.csv") for each in zipfile.ZipFile(tmp_path / "pack.zip").namelist())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["bank"], "its forecasts come with the data"),
        (["nobody"], "There was no model 'nobody'"),
        (["spot"], "add --shift"),
        (["spot", "--column", "growth"], "COVARIATE=HEADING"),
        (["spot", "--set", "lgd=1"], "The keys are delimiter"),
        (["spot", "--shift", "--out", "config.toml"], "is not overwritten"),
    ],
)
def test_a_refusal_says_why_and_stores_nothing(made, arguments, message, monkeypatch):
    project = made[0]
    monkeypatch.chdir(project.folder)
    path, before = (
        project.write(pd.DataFrame({"date": ["2025 Q1"], "growth": -2}), "q.csv"),
        len(project.table("decisions")),
    )
    assert message in project.cli("scenario", arguments[0], path, *arguments[1:], status=2).err
    assert len(project.table("decisions")) == before


def test_the_surprise_is_the_old_forecast_under_the_path_that_came(made, firms):
    project, page = made
    (row,) = project.table("economy_surprises").itertuples()
    assert (row.as_of, row.model, row.cohort, row.horizon) == ("2014-06", "spot", "2014-02", 4)
    came = firms.macro["growth"].iloc[-4:].tolist()
    _, baseline, given = stress(project, "spot", came, "--as-of", "2014-02", first="2014-03")
    assert row.expected == baseline.loc["portfolio", 4]["expected"]
    assert row.given_economy == pytest.approx(given.loc["portfolio", 4]["expected"], rel=0.01)
    assert (
        row.observed
        == project.table("intervals", "2014-02", model="spot", segment="portfolio", horizon=4)[
            "observed"
        ].item()
    )
    text = page.read_text("utf-8")
    assert f"it would have expected {row.given_economy:.1f}" in text
    assert "<code>difference = 0</code>" in text


@pytest.mark.slow
def test_shards_give_the_same_shock_and_a_consistent_path(made, firms, tmp_path):
    project, _ = monitored(tmp_path, firms, "2014-02", 4, data={"shard_size": 150})
    sharded, whole = (stress(each, "fi", [-2])[2] for each in (project, made[0]))
    np.testing.assert_allclose(sharded[["expected", "loss"]], whole[["expected", "loss"]], rtol=1e-6)
    result, baseline, slump = stress(project, "spot", [-3, -3, -3])
    pds = pd.read_csv(result["pds"]).groupby("scenario")["pd_4"]
    assert pds.count().tolist() == [400, 400]
    assert pds.sum().tolist() == pytest.approx(
        [each.loc["portfolio", 4]["expected"] for each in (baseline, slump)]
    )
    assert pds.sum().is_monotonic_increasing
    assert len(project.table("economy_surprises")) == 1
    project.cli("reproduce")


@pytest.mark.slow
def test_a_recession_that_the_model_could_not_foresee_is_put_down_to_the_economy(tmp_path):
    firms = DrivenFirms(4000, 96, 0, surprises=[0] * 18 + [-2.2] * 6)
    project, _ = monitored(
        tmp_path,
        firms,
        "2016-10",
        12,
        models={"bank": None, "fi": None},
        monitor={"window": 80},
        policy={"tolerance": 1.1},
    )
    off = project.table("checks", question="level").query("colour in ('amber', 'red')")
    leading = project.table("causes", rank=1).set_index("as_of").loc[off["as_of"]]
    assert set(leading["cause"]) == {"economy"}
    assert leading["reason"].str.contains("turned out worse than the model expected").all()
