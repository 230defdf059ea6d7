"""A scikit-learn classifier and a plug-in in the monthly run, and all models in notches."""

import re
import shutil
import sys

import numpy as np
import pandas as pd
import pytest

import pdwatch
from models.simulation import Change
from tests.project import ROOT, Project, portfolio

FOREST = {"kind": "sklearn", "classifier": "RandomForestClassifier", "covariates": ["dtd", "ni_ta"]}
FOREST["parameters"] = {"n_estimators": 10, "min_samples_leaf": 100}
PLUGIN = {"kind": "plugin", "plugin": "halves", "covariates": ["dtd"], "parameters": {"share": 0.3}}
GRADES = ["A", "<b>B", "C"]


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The manual's example, as pip would leave it."""
    site = tmp_path / "site"
    (about := site / "acme-1.0.dist-info").mkdir(parents=True)
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: acme\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text("[pdwatch.kinds]\nhalves = acme:Halves\nodd = acme:np\n")
    (site / "acme.py").write_text((ROOT / "docs/examples/acme.py").read_text())
    monkeypatch.syspath_prepend(site)
    return site


@pytest.mark.slow
def test_they_run_reproduce_and_outlast_their_code(tmp_path, installed, monkeypatch):
    panel = portfolio(Change("dtd", "2012-02", -1.0))[0]
    panel = panel.assign(
        rating=pd.qcut(-panel["dtd"], 3, labels=GRADES), obligor="<i>" + panel["obligor"].astype(str)
    )
    agency = {"kind": "external", "rating": "rating", "scale": GRADES}
    models = {"forest": FOREST | {"refit": "never"}, "own": PLUGIN, "agency": agency}
    project = Project(tmp_path / "project", models=models)
    project.ingest(panel)
    project.run("2012-03")
    page = project.run("2012-05")[-1].read_text("utf-8")
    assert "part_failed" not in set(project.table("alerts")["rule"])

    peer = pdwatch.Classifier(FOREST["covariates"], FOREST["classifier"], parameters=FOREST["parameters"])
    peer.fit(panel, event_timing="next_period", other_exit_values=[2], as_of="2012-01", window=24, horizon=3)
    today = panel[panel["period"] == "2012-05"].set_index("obligor")
    pds = project.table("pds", "2012-05", model="forest", horizon=3).set_index("obligor")["pd"]
    np.testing.assert_allclose(pds[today.index], peer.predict(today)["pd_3"])
    assert set(project.table("intervals", "2012-05")["model"]) == {"fi", "forest", "own"}

    stand_ins = project.table("charts", "2012-05", chart="slopes").set_index("model")["stand_in"]
    assert (stand_ins != "").to_dict() == {"fi": False, "forest": True, "own": True, "agency": True}
    told = project.table("diagnoses", "2012-05", chart="slopes").set_index("model")["sentence"]
    assert "stand-in" in told["forest"] and "stand-in" not in told["fi"]
    assert page.count("The charts watch a stand-in") == 3 and ">Now<" not in page

    fitted = project.table("pds", "2012-05", model="fi", horizon=3).set_index("obligor")["pd"]
    for against, other in (("forest", pds), ("agency", today["rating"])):
        expected, pair = pdwatch.notches(fitted, other), {"model": "fi", "against": against}
        stored = project.table("notches", "2012-05", **pair)[["notches", "obligors"]]
        assert stored.equals(expected.summary()[["notches", "obligors"]])
        listed = project.table("notch_gaps", "2012-05", **pair)["obligor"]
        assert listed.tolist() == expected.furthest["obligor"].tolist()
    assert "&lt;b&gt;B" in page and "<b>B<" not in page and not re.search(r"<i>\d", page)

    for period in ("2012-02", "2012-05"):
        project.cli("reproduce", "--as-of", period)
    project.cli("validate", "--bootstrap", "0")
    shutil.rmtree(installed)
    monkeypatch.delitem(sys.modules, "acme")
    assert "own" in project.cli("status", status=None).out
    project.cli("verify")
    project.cli("export", "--xlsx", tmp_path / "all.xlsx")
    assert "own" in set(project.export("pds")["model"]) & set(project.export("proposed_pds")["model"])
    for command in ("run", "validate", "reproduce"):
        assert "[models.own]: the plug-in 'halves' is not installed" in project.cli(command, status=2).err


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (FOREST | {"classifier": "os.system"}, "classifier: it should be 'LogisticRegression'"),
        (FOREST | {"parameters": {"init": {"a": 1}}}, "parameters"),
        (FOREST | {"parameters": {"depth": 3}}, "Invalid parameter 'depth'"),
        (PLUGIN | {"plugin": "os:system"}, "is not installed .there are halves, odd"),
        (PLUGIN | {"plugin": "odd"}, "no subclass"),
    ],
)
def test_the_configuration_names_no_code_of_its_own(model, words, tmp_path, installed):
    with pytest.raises(pdwatch.UsageError, match=words):
        Project(tmp_path / "project", models={"own": model}).config.require_code()
