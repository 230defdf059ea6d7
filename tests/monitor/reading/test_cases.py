"""Simulated files that were once misread or refused, through `assess`, `init`, `ingest` and the inbox."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import monitor
from monitor.assessing.assess import assess
from monitor.assessing.request import Request
from monitor.service.inbox import look_into
from tests.monitor.reading.test_folders import as_spark_writes
from tests.monitor.store.samples import monitored, months, set_time
from tests.project import Project

CASES = Path(__file__).parent / "cases"
GRADES = [f"1.{step}" for step in range(1, 11)]


@pytest.fixture
def desk(tmp_path, no_figures):
    (project := Project(tmp_path)).path.unlink()
    return project


def assessed(desk, path, *flags):
    return json.loads(desk.cli("assess", CASES / path, "--json", "--out", desk.folder / "a.html", *flags).out)


def counts(result):
    return result["rows"], result["defaults"], round(result["expected"], 1)


@pytest.mark.parametrize(
    ("name", "expected", "note"),
    [
        ("merged_date_cells.xlsx", (1006, 166, 160.4), "merged cells in 1,497 rows"),
        ("total_row_with_mean_pd.csv.gz", (1500, 143, 147.5), "Skipped the totals in row 1502"),
        ("delta_encoded_columns.parquet", (1500, 153, 145.7), ""),
    ],
)
def test_the_counts_of_a_file(desk, name, expected, note):
    result = assessed(desk, name)
    assert counts(result) == expected
    assert note in " ".join(result["notes"])


def test_stray_quotes(desk):
    name = "stray_quotes_in_text_column.csv.gz"
    assert "row 301: opens a quote" in desk.cli("assess", CASES / name, status=2).err
    result = assessed(desk, name, "--set", "quotes=false")
    assert (*counts(result), round(result["auc"], 3)) == (1500, 160, 140.8, 0.768)


@pytest.mark.parametrize(
    ("name", "region", "figures"),
    [
        ("merged_region_cells.xlsx", "south", "87 defaults against 33.3 expected"),
        ("region_code_na.csv.gz", "NA", "118 defaults against 38.7 expected"),
    ],
)
def test_the_region_that_is_wrong(desk, name, region, figures):
    checks = assessed(desk, name, "--segment", "region")["checks"]
    assert any(
        each["colour"] == "red" and f"region={region} " in each["reason"] and figures in each["reason"]
        for each in checks
    )


@pytest.mark.parametrize("columns", [["grade", "pd"], ["grade"]])
def test_ten_grades_are_ten_and_in_their_order(desk, columns):
    frame = pd.read_csv(CASES / "grades_1_1_to_1_10.csv.gz", dtype=str)
    grades = assess(Request(desk.write(frame[[*columns, "default_12m"]]))).grades
    assert [each.name for each in grades] == GRADES
    assert [(each.rows, each.defaults) for each in grades[::9]] == [(212, 1), (197, 60)]


def test_grades_that_are_read_as_a_score_get_a_note(desk):
    frame = pd.read_csv(CASES / "grades_1_1_to_1_10.csv.gz", dtype=str).drop(columns="pd")
    result = assessed(desk, desk.write(frame), "--score", "grade", "--higher-is", "riskier")
    assert "if they are grades, name it as a rating" in " ".join(result["notes"])


def test_na_among_letters_without_pds_is_no_grade(desk):
    frame = pd.DataFrame({"rating": ["A", "B", "NA"] * 20, "default_12m": [0, 1, 0, 0, 0, 0] * 10})
    assert [each.name for each in assess(Request(desk.write(frame))).grades] == ["A", "B"]


def test_an_spss_file(desk):
    frame = pd.read_csv(CASES / "total_row_with_mean_pd.csv.gz")[:-1]
    pyreadstat.write_sav(frame, str(desk.folder / "scores.sav"))
    assert counts(assessed(desk, desk.folder / "scores.sav")) == (1500, 143, 147.5)


@pytest.fixture(scope="module")
def graded():
    random, place = np.random.default_rng(0), np.tile(np.arange(300), 3)
    return pd.DataFrame(
        {
            "customer_id": place,
            "period": np.repeat(["2020-12", "2021-12", "2022-12"], 300),
            "grade": np.take(GRADES, place % 10),
            "region": np.where(place < 100, "NA", "EU"),
            "default_12m": (random.random(900) < 0.03 * (1 + place % 10)).astype(int),
        }
    )


def test_from_a_folder_of_parts_to_a_run_that_reproduces(desk, graded):
    folder = as_spark_writes(graded, desk.folder / "scores.parquet", "period")
    defaults = graded.query("period < '2022'").groupby("grade")["default_12m"].sum()
    assert assessed(desk, folder)["defaults"] == defaults.sum()
    desk.cli("init", folder)
    text = desk.path.read_text()
    assert tomllib.loads(text)["models"]["grade"]["scale"] == GRADES
    desk.path.write_text(text.replace('start = "2021"', 'start = "2022"'))
    assert monitor.ingest(desk.config, [folder], check=True)[0].rows == 900
    states = [monitor.ingest(desk.config, [folder])[0].state for _ in range(2)]
    assert states == ["accepted", "unchanged"]
    shutil.rmtree(folder)
    # A column that is configured later is read from the stored copy.
    desk.path.write_text(desk.path.read_text().replace("[monitor]", '[monitor]\nsegments = ["region"]'))
    desk.run()
    by_grade = desk.table("grade_pds", horizon=1).drop_duplicates("grade").set_index("grade")
    assert by_grade["defaults"].to_dict() == defaults.to_dict()
    assert set(desk.table("grade_segments")["segment"]) == {"region=EU", "region=NA"}
    desk.cli("verify")
    desk.cli("reproduce")


def test_a_folder_in_the_inbox_waits_until_it_is_complete(tmp_path, no_figures, monkeypatch):
    project, inbox = monitored(tmp_path, schedule={"settle_seconds": 0}), tmp_path / "inbox"
    set_time(monkeypatch, "2012-04-01T06:00")
    folder = as_spark_writes(months("2012-03"), inbox / "march", "period")
    project.write(months("2012-02"), "inbox/kept for later/february.csv")

    def waits():
        found = look_into(project.config)
        return (found.ready, found.unfinished) == ([], [folder])

    (folder / "_SUCCESS").unlink()
    assert waits()
    (folder / "_SUCCESS").touch()
    part = next(folder.glob("*/part-*"))
    for unfinished in (folder / "_temporary/0/part-00002.parquet", part.with_name("part-00002.parquet")):
        unfinished.parent.mkdir(parents=True, exist_ok=True)
        unfinished.touch()
        assert waits()
        unfinished.unlink()
    with monkeypatch.context() as patched:
        patched.setattr("monitor.clock.wait", lambda *_: shutil.copy(part, unfinished))
        assert waits()
    unfinished.unlink()
    monkeypatch.setattr("monitor.service.cycle._run_periods", lambda *_: None)
    project.cli("cycle")
    assert sorted(path.name for path in inbox.iterdir()) == ["done", "kept for later"]
    assert (inbox / "done/march/_SUCCESS").exists()
    assert monitor.ingest(project.config, [inbox / "done/march"])[0].state == "unchanged"
