"""The life of an alert, with conditions made by hand."""

import json

import pytest

from monitor.access import writing
from monitor.alerts.log import Condition, record_period
from tests.project import BY


def observe(project, rule, pattern, first=0):
    """One period for each character of `pattern`; x is a period with the condition."""
    config = project.config
    with writing(config) as store:
        for period, mark in enumerate(pattern, config.start + first):
            record_period(
                store, config, period, [Condition(rule, "head", "summary", "act", "fi")] * (mark == "x")
            )
    return project.table("alerts")


def test_a_lasting_or_flickering_condition_is_one_alert(project):
    alerts = observe(project, "slopes", "xxx..x......x")
    assert alerts[["opened", "last_seen", "state"]].to_numpy().tolist() == [["2012-01", "2013-01", "open"]]


def test_a_return_after_a_long_pause_is_news_even_if_the_old_alert_was_never_closed(project):
    observe(project, "slopes", "x")
    project.cli("alerts", "ack", 1, *BY)
    assert list(observe(project, "slopes", ".......x", first=1)["state"]) == ["acknowledged", "open"]


def test_what_a_person_has_closed_stays_closed_while_it_lasts(project):
    observe(project, "slopes", "x")
    project.cli("alerts", "close", 1, *BY)
    assert list(observe(project, "slopes", "x" * 20, first=1)["state"]) == ["closed"]


def test_amber_closes_by_itself_and_reopens(project):
    assert list(observe(project, "usual_range", "x.")["state"]) == ["closed"]
    assert list(observe(project, "usual_range", "x", first=2)["state"]) == ["open"]
    assert list(project.table("decisions")["action"]) == ["close", "reopen"]


@pytest.mark.parametrize(("severity", "expected"), [("off", []), ("amber", ["amber"]), ("red", ["red"])])
def test_a_rules_severity_is_configurable(project, severity, expected):
    project.configure(alerts={"rules": {"level": {"severity": severity}}})
    assert list(observe(project, "level", "x")["severity"]) == expected


def test_decisions_record_who_when_and_why_in_the_chain(project):
    observe(project, "slopes", "x")
    project.cli("status", status=1)
    project.cli("alerts", "ack", 1, "--by", "A", "--reason", "looking")
    project.cli("status", status=0)
    assert "A, acknowledge: looking" in project.cli("alerts", "list").out
    project.cli("alerts", "close", 1, "--by", "B", "--reason", "a data fault")
    assert "slopes" not in project.cli("alerts", "list").out
    assert "B, close: a data fault" in project.cli("alerts", "list", "--all").out
    chained = [
        json.loads(path.read_text())["decision"]
        for path in sorted(project.var.glob("archive/decisions/*/manifest.json"))
    ]
    assert [(each["person"], each["reason"]) for each in chained] == [("A", "looking"), ("B", "a data fault")]
    assert "already closed" in project.cli("alerts", "ack", 1, *BY, status=2).err


def test_one_unknown_number_leaves_all_alerts_as_they_were(project):
    observe(project, "slopes", "x")
    assert "no alert 7" in project.cli("alerts", "close", 1, 7, *BY, status=2).err
    assert project.table("alerts")["state"].item() == "open"
    project.cli("verify")
    assert project.table("decisions").empty
