import json
import os
import shutil
from unittest.mock import patch

import pytest

import monitor
from monitor.access import writing
from monitor.store.files import discard, sha256_of_file
from tests.monitor.store.samples import advance, monitored, overwrite, sql
from tests.project import BY

FOLDER = "archive/2012-02/r1"


def findings(project):
    return project.cli("verify", status=1).out.splitlines()


def approve(project):
    project.cli("approve", "fi", *BY)
    return project.var / "archive/decisions/000003-approve"


def test_each_manifest_names_the_one_before_it(project):
    second = approve(project) / "manifest.json"
    first = project.var / FOLDER / "manifest.json"
    assert json.loads(second.read_text())["previous"] == sha256_of_file(first)
    assert sha256_of_file(second) in project.cli("verify").out
    manifest = json.loads(first.read_text())
    assert manifest["inputs"][0]["sha256"] == sha256_of_file(project.folder / "panel.csv")
    assert {"report.html", "config.json", "tables/charts.csv"} <= set(manifest["files"])
    assert "numpy" in manifest["packages"] and manifest["seeds"]


@pytest.mark.parametrize("name", [f"{FOLDER}/report.html", f"{FOLDER}/manifest.json", "archive/index.html"])
def test_a_changed_or_missing_file_is_named(project, name):
    overwrite(project.var / name, b"[]")
    assert findings(project) == [f"changed: {name}"]
    discard(project.var / name)
    assert findings(project) == [f"missing: {name}"]


@pytest.mark.skipif(os.name == "nt", reason="a link needs a privilege there")
def test_an_added_file_or_link_is_named(project):
    (project.var / FOLDER / "tables/.more.csv").touch()
    (project.var / "archive/2012-03").symlink_to(project.var / "archive/2012-02")
    assert findings(project) == [f"added: {FOLDER}/tables/.more.csv", "added: archive/2012-03"]


def test_a_changed_delivery_is_named(project):
    digest = sha256_of_file(project.folder / "panel.csv")
    overwrite(project.var / "deliveries" / digest[:2] / digest, b"")
    assert findings(project) == [f"changed: deliveries/{digest[:2]}/{digest} (delivery 1, panel.csv)"]


@pytest.mark.parametrize(
    ("script", "what"),
    [
        ("UPDATE runs SET results = '{}' WHERE id = 1", "the results of run 1"),
        ("UPDATE runs SET verdicts = '{}'", "the verdicts"),
        ("UPDATE configurations SET content = '{}'", "the configuration"),
        ("UPDATE data_versions SET deliveries = '[]'", "data version 1"),
        ("UPDATE decisions SET person = 'B' WHERE person IS NOT NULL", "the decision"),
    ],
)
def test_a_changed_database_is_named(project, script, what):
    approve(project)
    sql(project, script)
    assert all(each.startswith(f"changed in the database: {what}") for each in findings(project))


def test_a_chain_that_was_cut_short_is_noticed(project):
    index = (project.var / "archive/index.html").read_bytes()
    discard(approve(project))
    overwrite(project.var / "archive/index.html", index)
    sql(project, "DELETE FROM chain WHERE id = 3")
    assert findings(project) == ["cut from the chain: the decision to approve the fit of fi as of 2012-02"]
    discard(project.var / "archive")
    sql(project, "DELETE FROM chain")
    assert "cut from the chain: the report of run 2" in findings(project)


@pytest.mark.slow
def test_only_a_mailed_head_shows_a_thorough_rewrite(project, tmp_path):
    advance(project, "2012-03")
    head = monitor.verify(project.config).head
    assert head in (project.var / "mail/000001.eml").read_text().replace("=\n", "")
    project.cli("approve", "fi", *BY)
    project.cli("verify", "--head", head[:12].upper())
    rewritten = monitored(tmp_path / "rewritten", alerts={"rules": {"level": {"severity": "off"}}})
    advance(rewritten, "2012-03")
    rewritten.cli("verify")
    assert rewritten.cli("verify", "--head", head, status=1).out.startswith("rewritten:")
    rewritten.cli("verify", "--head", "ab", status=2)


@pytest.fixture
def staged(project):
    """An entry whose writer died between the commit and the move."""
    with patch("monitor.archive.publishing.publish"):
        approve(project)
    return project.var / "staging/000000003"


def test_a_staged_entry_verifies_and_the_next_writer_moves_it(project, staged):
    project.cli("verify")
    shutil.copytree(staged, staged.with_name("000000004"))  # as if never committed
    with writing(project.config):
        assert list(staged.parent.iterdir()) == []
    project.cli("verify")


def test_a_removed_staged_entry_is_missing(project, staged):
    discard(staged)
    assert findings(project) == ["missing: archive/decisions/000003-approve/manifest.json"]


def test_a_staged_index_hides_no_change(project, staged):
    overwrite(project.var / "archive/index.html", b"all is well")
    assert findings(project) == ["changed: archive/index.html"]


def test_a_stale_staging_folder_neither_blocks_nor_overwrites(project, staged, tmp_path):
    shutil.copytree(staged, tmp_path / "copy")
    project.cli("approve", "fi", "--as-of", "2012-01", *BY)
    shutil.copytree(tmp_path / "copy", staged)
    project.cli("run")
    assert not staged.exists()
    project.cli("verify")


def test_a_rerun_is_a_new_revision_in_the_index(project):
    before = (project.var / FOLDER / "report.html").read_bytes()
    project.cli("run", "--rerun", "--reason", "asked by audit")
    assert (project.var / FOLDER / "report.html").read_bytes() == before
    index = (project.var / "archive/index.html").read_text()
    for words in (
        "2012-02/r2/report.html",
        "2012-02/r1/report.html",
        "asked by audit",
        "2012-01",
        "Not evaluable",
    ):
        assert words in index
    project.cli("verify")
