"""Owners, due dates, validators' own findings, and closing by a second person."""

import json
from datetime import date

import pytest

import monitor
from tests.monitor.alerts.register import assign, mails, observe, signed, subjects
from tests.monitor.mail.server import TEAM, text_of
from tests.monitor.store.samples import advance, monitored, set_time, sql
from tests.project import BY

SENDING = {"sender": "pdwatch@bank.example", "to": [TEAM]}


def add(project, severity="red", finding="The manual is missing."):
    return monitor.add_alert(project.config, "fi", severity=severity, by="Audit", reason=finding)


def test_the_latest_assignment_shows_everywhere_and_each_is_archived(project):
    observe(project, "a")
    assign(project, "Bo", "2998-01-01")
    monitor.assign_alert(project.config, 1, to=" Ann\n Lee", due=date(2999, 12, 31), by="A", reason="moved")
    assert project.export("alerts")[["owner", "due"]].to_numpy().tolist() == [["Ann Lee", "2999-12-31"]]
    assert "Ann Lee  2999-12-31" in (listed := project.cli("alerts", "list").out)
    assert "assign to Bo, due 2998-01-01: checked" in listed
    assert "(Ann Lee, due 2999-12-31)" in project.cli("status").out
    [alert] = json.loads(project.cli("status", "--json").out)["alerts"]
    assert (alert["owner"], alert["due"]) == ("Ann Lee", "2999-12-31")
    manifests = sorted(project.var.glob("archive/decisions/*-assign/manifest.json"))
    assert [json.loads(each.read_text())["decision"]["owner"] for each in manifests] == ["Bo", "Ann Lee"]
    project.cli("verify")


def test_what_cannot_be_assigned_or_added_says_why_and_leaves_no_trace(project):
    observe(project, "a.")
    observe(project, "r", rule="ranking")
    for due in ("30.09.2025", "2025-02-30", "20250930", "2025-W40-2", ""):
        assert "is no date; write year-month-day" in assign(project, due=due, number=2, status=2).err
    assert "may not be empty" in assign(project, " ", number=2, status=2).err
    assert "already closed" in assign(project, status=2).err
    assert "There is no alert" in assign(project, number=2**40, status=2).err
    assert "no model 'x'" in project.cli("alerts", "add", "x", "--severity", "red", *BY, status=2).err
    with pytest.raises(monitor.UsageError, match="not 'off'"):
        add(project, "off")
    assert list(project.table("decisions")["action"]) == ["close"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("UPDATE alerts SET due = '3000-01-01' WHERE id = 1", "the due of alert 1"),
        ("UPDATE alerts SET owner = NULL", "the owner of alert 1"),
        ("UPDATE alerts SET owner = 'X' WHERE id = 2", "the owner of alert 2"),
        ("UPDATE alerts SET severity = 'amber'", "the severity of alert 1"),
        ("UPDATE decisions SET owner = 'X' WHERE action = 'assign'", "the decision"),
    ],
)
def test_verify_notices_a_change_in_the_database(project, change, words):
    assign(project, number=add(project))
    observe(project, "a")
    sql(project, change)
    assert f"changed in the database: {words}" in project.cli("verify", status=1).out


def test_an_overdue_alert_is_mailed_from_the_local_day_after_and_then_weekly(tmp_path, monkeypatch):
    project = monitored(tmp_path, mail=SENDING, schedule={"timezone": "Asia/Tokyo", "day": 28})
    (tmp_path / "inbox").mkdir()

    def mailed_by(command, moment):
        set_time(monkeypatch, f"2012-04-{moment}")
        project.cli(command)
        return len(mails(project))

    number = add(project, "amber")
    assign(project, "Ann Lee <ann@bank.example>", "2012-04-02", number)
    project.cli("alerts", "ack", number, *BY)
    assert mailed_by("run", "02T14:59") == 0 and project.cli("status").status == 0
    assert [mailed_by(each, "02T15:00") for each in ("run", "run", "cycle")] == [1, 1, 1]
    assert "Needs attention: 1 alert overdue." in project.cli("status", status=1).out
    assert [mailed_by("cycle", each) for each in ("09T14:00", "09T15:00")] == [1, 2]
    mail = mails(project)[0]
    assert mail["Subject"] == "[pdwatch] AMBER overdue fi: The manual is missing; it was due on 2012-04-02"
    assert mail["To"] == f"ann@bank.example, {TEAM}"
    assert "Owner: Ann Lee <ann@bank.example>, overdue, was due 2012-04-02" in text_of(mail)
    assign(project, "Bo", "2012-04-10", number)
    assert [mailed_by("run", each) for each in ("10T12:00", "11T12:00")] == [2, 3]
    assert mails(project)[-1]["To"] == TEAM
    project.cli("alerts", "close", number, *BY)
    assert mailed_by("run", "25T12:00") == 3


def test_an_overdue_red_has_one_mail_a_week_and_each_owner_sees_only_their_own(project, monkeypatch):
    project.configure(mail=SENDING)
    (project.folder / "inbox").mkdir()
    set_time(monkeypatch, "2012-01-01T12:00")
    for owner in ("ann@bank.example", "bo@bank.example"):
        assign(project, owner, "2012-01-05", add(project, finding=f"For {owner}"))
    for day in (8, 9, 15):
        set_time(monkeypatch, f"2012-01-{day:02}T12:00")
        project.cli("cycle")
    assert [each.split()[1] for each in subjects(project)] == ["fi:"] * 2 + ["overdue"] * 4
    assert "ann@" not in mails(project)[-1].as_string() and "bo@" in mails(project)[-1]["To"]


@pytest.mark.parametrize(
    "owner",
    ["a@b.example\r\nBcc: c@d.example", "a@b.example, c@d.example", "=?utf-8?q?a=0D=0ABcc:_c?=@d.example"],
)
def test_an_owner_that_is_not_one_address_is_only_a_name(project, owner):
    project.configure(mail=SENDING)
    observe(project, "a")
    assert "so it is overdue" in assign(project, owner, "2012-01-01").out
    project.cli("run", status=2)  # it has no data, and mails all the same
    [mail] = mails(project)
    assert (mail["To"], mail["Bcc"]) == (TEAM, None)


def test_an_own_finding_is_mailed_by_its_severity_and_only_a_person_closes_it(project):
    assert project.cli("alerts", "add", "fi", "--severity", "amber", *BY).out == "Added alert 1.\n"
    add(project, finding="Overrides are not logged\nBcc: " + "x" * 200)
    assert subjects(project) == ["RED fi: Overrides are not logged Bcc:\u2026; please check"]
    observe(project, "...")
    project.cli("recalibrated", "fi", *BY)
    monitor.close_alert(project.config, 1, by="A", reason="done")
    assert list(project.table("alerts")["state"]) == ["closed", "open"]


@pytest.mark.slow
def test_an_own_finding_outlasts_an_approval_and_shows_in_the_reports(tmp_path, no_figures):
    project = monitored(tmp_path)
    number = add(project, finding="<b>No</b> manual")
    assign(project, "<i>Ann</i>", "2012-01-01", number)
    project.cli("approve", "fi", *BY)
    [report] = advance(project, "2012-03")
    monthly = report.read_text("utf-8")
    yearly = monitor.validate(project.config, bootstrap=0).read_text("utf-8")
    for page in (monthly, yearly):
        assert "&lt;b&gt;No&lt;/b&gt; manual" in page and "&lt;i&gt;Ann&lt;/i&gt;" in page
        assert ">overdue<" in page and "<i>Ann" not in page
    assert f"New red alert {number} on fi" in monthly and f"No longer seen, alert {number}" not in monthly
    assert not any("earlier alert" in text_of(each) for each in mails(project))
    assert not monitor.verify(project.config).findings


@pytest.mark.parametrize("pattern", ["r", "ra"])
def test_no_owner_of_a_red_alert_can_close_it(project, pattern):
    project.configure(alerts={"second_person": True})
    observe(project, pattern)
    assign(project, "Ann Lee <ann@bank.example>")
    assert "Left alert 1 open" in project.cli("recalibrated", "fi", *signed("ann lee")).out
    assign(project, "Bo", by=signed("Ann Lee"))
    for name in (" ANN  lee", "AnnLee", "Ann@bank.example", "bo"):
        assert "someone else must close it" in project.cli("alerts", "close", 1, *signed(name), status=2).err
    project.cli("alerts", "ack", 1, *signed("Bo"))
    assert "Closed alert 1." in project.cli("recalibrated", "fi", *signed("Cy")).out
    project.cli("verify")


def test_an_approval_by_the_owner_leaves_the_alert_open(tmp_path):
    project = monitored(tmp_path, alerts={"second_person": True})
    number = observe(project, "r", rule="slopes")["id"].item()
    assign(project, number=number)
    assert f"Left alert {number} open" in project.cli("approve", "fi", *signed("Ann Lee")).out
    assert project.table("alerts", id=number)["state"].item() == "open"


@pytest.mark.parametrize(
    ("setting", "pattern", "owner"), [(False, "r", "A"), (True, "a", "A"), (True, "r", "")]
)
def test_anyone_closes_an_amber_one_or_one_without_an_owner(project, setting, pattern, owner):
    project.configure(alerts={"second_person": setting})
    observe(project, pattern)
    if owner:
        assign(project, owner)
    assert project.cli("alerts", "close", 1, *signed("A")).out == "Closed alert 1.\n"
