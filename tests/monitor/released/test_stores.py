"""Stores that released versions wrote must open whole, verify, reproduce and continue."""

import io
import json
import re
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import monitor
from tests.monitor.store.samples import sql
from tests.project import Project

STORES = sorted(Path(__file__).parent.glob("format-*.zip"))


@pytest.fixture(
    params=[STORES[0], *(pytest.param(each, marks=pytest.mark.slow) for each in STORES[1:])],
    ids=lambda path: path.stem,
)
def project(request, tmp_path):
    project = Project(tmp_path)
    with zipfile.ZipFile(request.param) as archive:
        archive.extractall(tmp_path)  # with its own config.toml
    return project


def as_text(content):
    return pd.read_csv(io.StringIO(content), dtype=str, keep_default_na=False)


def test_there_is_a_store():
    assert STORES


@pytest.mark.slow
def test_it_verifies_and_every_table_is_what_it_was(project):
    assert "Verified" in project.cli("verify").out
    for path in (project.folder / "exported").iterdir():
        then, now = as_text(path.read_text("utf-8")), as_text(project.cli("export", path.stem).out)
        pd.testing.assert_frame_equal(now[list(then)], then, obj=path.stem)


@pytest.mark.slow
@pytest.mark.parametrize("as_of", ["2012-01", "2012-02"])
def test_its_runs_reproduce_and_what_has_changed_since_is_named(project, as_of):
    lines = project.cli("reproduce", "--as-of", as_of).out.splitlines()
    assert sum(line.endswith("agrees") for line in lines) > 60
    if project.table("methods").empty:
        assert lines[-1] == "Release 0.1.0 (commit 8cd7710) reproduces this run exactly."
        named = set(re.findall(r"changed method \((\w+)\)", "".join(lines)))
        assert {"verdict", "accuracy_interval"} <= named and not {
            "ks",
            "single_precision",
            "wild_values",
        } & named


def test_a_scored_table_reproduces_without_what_was_corrected(tmp_path):
    project = Project(tmp_path)
    with zipfile.ZipFile(Path(__file__).with_name("scored-format-2.zip")) as archive:
        archive.extractall(tmp_path)
    assert "Verified" in project.cli("verify").out
    for as_of, more in (("2023Q1", "yearly_tests"), ("2023Q2", "flag_verdict")):
        named = re.findall(r"changed method \((\w+)\)", project.cli("reproduce", "--as-of", as_of).out)
        assert {"already_in_default", more} <= set(named) and "weights" not in named


@pytest.mark.slow
def test_a_changed_method_excuses_no_other_difference(project):
    sql(
        project,
        """UPDATE configurations SET content = replace(content, '"buckets": 10', '"buckets": 2')""",
    )
    assert re.search(r"calibration .* rows now", project.cli("reproduce", status=1).out)


def test_reading_leaves_it_as_it_is_and_the_first_writer_migrates_it(project):
    before, ledger = project.table("alerts"), (project.var / "pdwatch.sqlite").read_bytes()
    assert len(before) and set(before["owner"]) == {""}
    assert json.loads(project.cli("status", "--json", status=None).out)["overdue_alerts"] == []
    project.cli("alerts", "list", "--all")
    project.cli("verify")
    assert (project.var / "pdwatch.sqlite").read_bytes() == ledger
    number = monitor.add_alert(project.config, "fi", severity="amber", by="A", reason="No manual")
    monitor.assign_alert(project.config, number, to="B", due="2999-01-01", by="A", reason="agreed")
    pd.testing.assert_frame_equal(project.table("alerts")[:-1], before)
    project.cli("verify")


def test_its_runs_keep_their_verdicts(project):
    manifest = json.loads((project.var / "archive/2012-02/r1/manifest.json").read_text())
    verdicts = project.table("verdicts", "2012-02").set_index("model")["verdict"]
    assert verdicts.to_dict() == {model: each["status"] for model, each in manifest["verdicts"].items()}


@pytest.mark.slow
def test_the_next_period_continues_every_model(project, no_figures):
    head, before = monitor.verify(project.config).head, project.table("models", "2012-02").set_index("model")
    project.cli("ingest", project.folder / "next.csv")
    project.cli("run")
    models = project.table("models", "2012-03").set_index("model")
    assert models["version"].equals(before["version"])
    assert (models["forecasts"] == models["obligors"]).all()
    assert models["reference"].to_dict() == before["reference"].to_dict() | {"fi": "2012-02"}
    assert project.table("sampler", "2012-03")["updated"].tolist() == [True]
    assert project.table("restatements", "2012-03").empty
    assert project.table("alerts", rule="config_changed").empty
    assert set(project.table("outcomes", "2012-03", model="fi", horizon=1)["cohort"]) == {
        "2012-01",
        "2012-02",
    }
    assert not monitor.verify(project.config, head).findings
    page = (project.var / "archive/2012-01/r1/report.html").read_text("utf-8")  # its release gave it none
    assert "This page was made later" in page and "An error kept" not in page
    assert all(f">{name}</a>" in page for name in models.index)
    project.cli("reproduce", "--as-of", "2012-01")


@pytest.mark.slow
def test_its_last_run_and_a_new_one_reproduce_on_another_processor(project, no_figures, reproduce_elsewhere):
    reproduce_elsewhere(project)
    project.cli("ingest", project.folder / "next.csv")
    project.cli("run")
    assert "Left out" not in reproduce_elsewhere(project)


@pytest.mark.slow
def test_it_takes_new_yearly_documents(project):
    head = monitor.verify(project.config).head
    project.cli("validate", "--bootstrap", 0)
    signed = project.cli("filing", "sign", "fi", "--by", "B", "--opinion", "Not without review").out.strip()
    assert "Not without review" in Path(signed).read_text("utf-8")
    project.cli("overview", project.path, "--out", project.folder / "overview.html")
    assert "Not without review" in (project.folder / "overview.html").read_text("utf-8")
    assert not monitor.verify(project.config, head).findings
