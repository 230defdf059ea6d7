"""Outcomes that stop or are missing, and a default rate that is not stated, through the whole service."""

import email.policy
import json

import pandas as pd
import pytest

from models.data.exits import Exit
from monitor.config.settings import Config
from monitor.running.recording.configuration import differences
from tests.models.judging.simulated import loans
from tests.project import BY, Project

pytestmark = pytest.mark.usefixtures("no_figures")
COMMON = {
    "data": {"frequency": "quarterly"},
    "monitor": {"start": "2020Q4", "window": 16, "horizons": [4]},
    "models": {"fi": None, "bank": {"kind": "external", "pd": "pd"}},
}
EVENTS = dict.fromkeys(("event", "default_values", "other_exit_values", "event_timing"))
FLAGS = EVENTS | {"layout": "outcomes", "outcome": "flag"}
LOW = {"low": {"kind": "external", "pd": "low"}}


def table(**options):
    """From 2016Q1 to 2021Q4. `low` is a quarter of the right `pd`."""
    rows = loans(2500, **options).rows
    return pd.DataFrame(
        {
            "obligor": rows.obligor,
            "period": [f"{2016 + each // 4}Q{each % 4 + 1}" for each in rows.period],
            "pd": rows.score,
            "low": rows.score / 4,
            "event": rows.exit * (rows.lifetime == 1),
            "flag": pd.array(rows.defaulted(4) * 1, "Int64"),
            "closed": (rows.exit != Exit.NONE) & (rows.lifetime <= 4),
        }
    )


def project_of(folder, frame, **changes):
    project = Project(folder, **COMMON)
    project.configure(**changes)
    assert project.ingest(frame).state == "accepted"
    return project


def verdicts(project, model):
    return project.table("verdicts", model=model)["verdict"].tolist()


@pytest.mark.slow
def test_flags_that_stop_end_holds_and_are_mailed_until_they_come(tmp_path):
    whole = table()
    frame = whole.assign(flag=whole["flag"].where(whole["period"] < "2020Q2"))
    project = project_of(tmp_path, frame, data=FLAGS, monitor={"start": "2021Q1"})
    project.run("2021Q2")
    assert verdicts(project, "bank") == ["holds", "not_evaluable"]
    (alert,) = project.table("alerts", rule="late_data", state="open").itertuples()
    assert alert.severity == "red" and "from the cohort 2020Q2 on" in alert.summary
    (mail,) = (project.var / "mail").iterdir()
    subject = email.message_from_bytes(mail.read_bytes(), policy=email.policy.default)["Subject"]
    assert "RED bank: the flags have stopped coming; chase the sender" in subject
    project.cli("alerts", "close", alert.id, *BY)
    assert "the outcomes for bank are overdue" in project.cli("status", status=1).out


@pytest.mark.slow
def test_the_alert_outlasts_a_cycle_and_closes_when_the_flags_come(tmp_path):
    whole = table()
    frame = whole.assign(flag=whole["flag"].where(whole["period"] < "2020Q2"))
    project = project_of(tmp_path, frame, data=FLAGS, monitor={"start": "2021Q4"})
    project.cli("cycle", status=1)
    assert project.table("alerts", rule="late_data", model="bank")["state"].tolist() == ["open"]
    assert project.ingest(whole[["obligor", "period", "flag"]], "flags.csv").state == "accepted"
    project.cli("run", "--rerun", "--as-of", "2021Q4", "--reason", "the flags have come")
    assert project.table("alerts", rule="late_data", model="bank")["state"].tolist() == ["closed"]
    assert verdicts(project, "bank")[-1] == "holds"


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["flags", "events", "shards"])
def test_a_red_outlasts_its_evidence_and_right_pds_get_none(tmp_path, layout):
    """The outcomes stop for longer than the window."""
    frame, data = table(), {"shard_size": 2000} if layout == "shards" else {}
    if layout == "flags":
        frame, data = frame.assign(flag=frame["flag"].where(frame["period"] < "2018Q2")), FLAGS
    else:
        frame = frame.assign(
            event=frame["event"].mask(frame["event"].eq(1) & frame["period"].ge("2019Q1"), 0)
        )
    project = project_of(tmp_path, frame, data=data, models=LOW, monitor={"start": "2019Q1", "window": 6})
    project.run()
    assert set(verdicts(project, "low")) == {"action"}
    assert not {"holds", "action"} & set(verdicts(project, "bank")[1:])
    assert project.table("alerts", model="bank", severity="red")["rule"].tolist() == ["late_data"]
    assert project.table("alerts", model="low", rule="pd_level")["severity"].tolist() == ["red"]
    project.cli("reproduce")


@pytest.mark.slow
def test_an_events_file_that_stops_is_late_data(tmp_path):
    frame = table()
    exits = frame.query("event > 0 and period < '2021Q2'")
    dates = (pd.PeriodIndex(exits["period"], freq="Q") + 1).astype(str)
    events = {"obligor": "obligor", "date": "date", "kind": "event"}
    data = {"event": None, "event_timing": None, "events": events, "checks": {"skip": ["truncated"]}}
    project = project_of(tmp_path, frame.drop(columns="event"), data=data, monitor={"start": "2021Q2"})
    project.cli(
        "ingest", "--events", project.write(exits[["obligor", "event"]].assign(date=dates), "exits.csv")
    )
    project.run()
    assert verdicts(project, "bank")[0] == "holds"
    assert not {"holds", "action"} & set(verdicts(project, "bank")[1:])
    assert project.table("alerts", severity="red")["rule"].tolist() == ["late_data"]


def test_status_needs_attention_beside_a_red_verdict_whose_alerts_are_closed(tmp_path):
    project = project_of(
        tmp_path, table(), data=FLAGS, models=LOW | {"bank": None}, monitor={"start": "2021Q4"}
    )
    project.run()
    project.cli("alerts", "close", *project.table("alerts", state="open")["id"], *BY)
    assert json.loads(project.cli("status", "--json", status=1).out)["concerns"] == [
        "the verdict on low is red"
    ]


def test_assess_does_not_pass_low_pds_whose_closed_accounts_lack_flags(project):
    frame = table()
    frame = frame.assign(
        pd=frame["pd"] / 3, flag=frame["flag"].mask(frame["closed"] & (frame["obligor"] % 3 > 0))
    )
    path = project.write(frame[["obligor", "period", "pd", "flag"]])
    out = project.cli(
        "assess", path, "--outcome", "flag", "--json", "--out", project.folder / "page.html"
    ).out
    (level,) = (each for each in json.loads(out)["checks"] if each["question"] == "level")
    assert level["colour"] == "amber" and "missing outcomes" in level["headline"].lower()


@pytest.mark.slow
def test_right_pds_with_many_exits_are_asked_for_their_rate_and_a_stated_one_is_believed(tmp_path):
    stated = {
        rate: {"kind": "external", "pd": "pd", "pd_estimator": rate} for rate in ("life_table", "incidence")
    }
    frame = table(leaving=0.58, rate=0.03)
    changes = {"models": LOW | stated, "monitor": {"start": "2021Q4"}}
    project = project_of(tmp_path, frame, data={"checks": {"skip": ["truncated"]}}, **changes)
    project.run()
    found = project.table("verdicts").set_index("model")
    assert found["verdict"].to_dict() == {
        "bank": "watch",
        "low": "action",
        "life_table": "action",
        "incidence": "holds",
    }
    assert "pd_estimator" in found.loc["bank", "action"]
    project.cli("reproduce")


def test_whether_the_rate_is_stated_is_stored_and_is_no_part_of_a_models_identity(tmp_path):
    project = Project(tmp_path, **COMMON)
    unset = project.config
    project.configure(models={"bank": {"pd_estimator": "life_table"}})
    stated = project.config
    stored = [Config.model_validate(each.public()).models["bank"] for each in (unset, stated)]
    assert [each.assumes_rate for each in stored] == [True, False]
    assert unset.definition("bank") == stated.definition("bank")
    assert "pd_estimator" not in unset.definition("bank")["model"]
    assert differences(unset, stated) == ['models.bank.pd_estimator went from unset to "life_table"']
    assert not differences(stated, unset)  # as in the store of an earlier release
