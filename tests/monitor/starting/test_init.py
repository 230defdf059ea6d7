"""`init FILE` proposes a configuration that works once its DECIDE lines are filled in."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from tests.monitor.intake.feeds import as_tape, defaults, month, shifted
from tests.monitor.reading.forms import Form, write
from tests.project import portfolio

PANEL = portfolio(obligors=60, periods=14)[0][["obligor", "period", "event", "dtd", "ni_ta"]]
PANEL = PANEL.astype({"obligor": str, "period": str})
STEP = PANEL["period"].rank(method="dense").astype(int) - 1
DEFAULTS = ((PANEL["event"] == 1) & (STEP < 13)).sum()
TAPE = as_tape(PANEL)


def propose(project, path):
    """Run `init`, take the example on each DECIDE line, and load the file."""
    project.path.unlink()
    project.cli("init", path)
    text = re.sub(r"(?m)^# (.*# DECIDE)", r"\1", project.path.read_text("utf-8"))
    project.path.write_text(text, "utf-8")
    project.cli("ingest", path)
    return tomllib.loads(text)


@pytest.mark.parametrize(
    "form",
    [
        Form(),
        Form(delimiter=";", decimal=",", encoding="cp1252", period="31.01.2010", title=True, totals=True),
        Form(period="year and month", missing="code"),
        Form(period="period number"),
        Form(header="none", packing="gzip"),
        Form(container="xlsx", period="date cell", unnamed_column=True),
        Form(container="parquet", period="201001"),
        Form(container="stata", period="date cell"),
        Form(container="xport", period="date cell"),
    ],
)
def test_a_panel_in_any_form(project, form):
    proposed = propose(project, write(PANEL, form, project.folder)[0])
    assert len(proposed["models"]["intensity"]["covariates"]) == 2
    assert len(defaults(project)) == DEFAULTS


FILES = {
    "quarter ends": (
        PANEL.assign(period=(pd.Period("2010Q1") + STEP).map(lambda each: each.end_time.date())),
        {"frequency": "quarterly"},
    ),
    "fiscal years": (
        PANEL.assign(
            period=(2000 + STEP).astype(str) + np.where(PANEL["obligor"].str[-1] < "3", "-05-31", "-12-31")
        ),
        {"frequency": "yearly"},
    ),
    "an open order of day and month": (
        PANEL[STEP < 9].assign(period=(STEP + 1).astype(str) + "/1/2010"),
        {"date_order": "month_first"},
    ),
    "other dates and ids first": (
        PANEL.assign(
            branch_id=STEP * 0 + PANEL["obligor"].str[-1].astype(int),
            start_date="2005-03-17",
            months_on_book=STEP + 5,
        )[["branch_id", "start_date", "months_on_book", *PANEL]],
        {"obligor": "obligor", "period": "period"},
    ),
    "words for the status": (
        PANEL.drop(columns="event").assign(
            status=np.select(
                [PANEL["event"] == 1, PANEL["event"] == 2, PANEL["dtd"] < 1],
                ["Default", "Repaid", "Late"],
                "Current",
            )
        ),
        {
            "default_values": ["Default"],
            "other_exit_values": ["Repaid"],
            "no_event_values": ["Current", "Late"],
        },
    ),
    "a numeric rating and a flag beside the event": (
        PANEL.rename(columns={"event": "y"}).assign(
            rating=PANEL["dtd"].round().clip(1, 5), watch_flag=(PANEL["dtd"] < 1) * 1
        ),
        {"event": "y"},
    ),
    "days past due": (
        TAPE.drop(columns="event").assign(dpd=np.where(TAPE["event"] == 1, 120, TAPE.index % 3 * 30)),
        {"days_past_due": "dpd", "event_timing": "same_period"},
    ),
    "no exits": (PANEL.drop(columns="event"), {"event_timing": "events_file"}),
    "one month without an exit": (month(PANEL, "2010-01").assign(event=0), {"event": "event"}),
    "a code for missing": (
        PANEL.assign(dtd=PANEL["dtd"].mask(PANEL.index % 40 == 0, 9999)),
        {"missing_values": {"dtd": [9999]}},
    ),
}


@pytest.mark.parametrize("case", FILES)
def test_what_is_proposed(project, case):
    frame, expected = FILES[case]
    data = propose(project, project.write(frame))["data"]
    assert {key: data.get(key) for key in expected} == expected


def test_the_timing_is_left_open_and_nothing_is_overwritten(project):
    path = project.write(PANEL)
    assert "is not overwritten" in project.cli("init", path, status=2).err
    project.path.unlink()
    assert "DECIDE" in project.cli("init", path).err
    assert "event_timing" in project.cli("ingest", path, status=2).err


def test_it_speaks_of_lines_to_decide_only_if_there_are_some(project):
    project.path.unlink()
    scores = PANEL[["obligor", "period"]].assign(pd=0.02 + STEP / 1000)
    scores["default_12m"] = (PANEL["event"] == 1).groupby(PANEL["obligor"]).transform("max") * 1
    printed = project.cli("init", project.write(scores)).err
    assert "Look over the lines marked CHECK" in printed and "DECIDE" not in printed


@pytest.mark.parametrize(("file", "arl0"), [(None, 200), ("quarter ends", 67), ("fiscal years", 17)])
def test_false_signals_are_as_many_years_apart_at_every_frequency(project, file, arl0):
    propose(project, project.write(FILES[file][0] if file else PANEL))
    assert project.config.charts.arl0 == arl0


def test_a_file_without_periods_is_explained(project):
    project.path.unlink()
    assert "reads as periods" in project.cli("init", project.write(PANEL[["obligor", "dtd"]]), status=2).err
    assert not project.path.exists()


@pytest.mark.slow
def test_scores_and_pds_with_odd_names_run(project, no_figures):
    panel = PANEL.assign(**{"PD (1y)": 1 / (2 + PANEL["dtd"] ** 2), 'the "ä" score': PANEL["dtd"] * 10})
    panel["next month"] = shifted(PANEL["period"], 1)
    models = propose(project, project.write(panel))["models"]
    assert (models["PD (1y)"]["pd"], models['the "ä" score']["score"]) == ("PD (1y)", 'the "ä" score')
    project.cli("run", "--as-of", project.config.monitor.start)
    assert set(project.table("coefficients")["model"]) == set(models)


def test_us_firms(project, shared):
    proposed = propose(project, shared / "data/us-firms/panel.csv.gz")
    assert proposed["data"].items() >= {"frequency": "yearly", "obligor": "firm", "event": "bankrupt"}.items()
    assert proposed["models"]["altman_z"]["kind"] == "external"
    assert "'status': it is a label" in project.path.read_text()


def test_rating_actions(project, shared, no_figures):
    data = propose(project, shared / "data/ratings/rating_actions.csv")["data"]
    assert (data["layout"], data["default_values"], data["other_exit_values"]) == ("actions", ["D"], ["NR"])
    project.cli("run", "--as-of", project.config.monitor.start)
    assert len(project.table("discrimination"))


def test_flags_that_are_still_to_come_are_not_proposed_as_no_event(project):
    rows = PANEL.assign(event=PANEL["event"].astype("Int64").mask(STEP.max() == STEP))
    assert "" not in propose(project, project.write(rows))["data"].get("no_event_values", [])
