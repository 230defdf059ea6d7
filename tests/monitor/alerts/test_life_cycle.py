"""An alert whose finding changes colour, words, or comes back."""

import pytest

from monitor.access import reading, writing
from monitor.alerts.log import Condition, record_period
from monitor.archive.year import year_up_to
from tests.monitor.alerts.register import assign, changes, mails, observe, signed, subjects
from tests.monitor.store.samples import monitored
from tests.project import BY

RECALIBRATED = ("recalibrated", "fi")
CLOSE = ("alerts", "close", 1)


def test_a_change_of_colour_reads_as_raised_or_eased(tmp_path, no_figures):
    project = monitored(tmp_path)
    number = observe(project, "ar", first=1)["id"].iat[-1]
    told = [each for each in changes(project, "2012-03") if "head of" in each]
    assert told == [f"Raised to red, alert {number} on fi: head of 2012-03."]
    observe(project, "a", first=3)
    told = [each for each in changes(project, "2012-04") if "head of" in each]
    assert told == [f"Eased to amber, alert {number} on fi: head of 2012-04."]


def test_a_raised_alert_keeps_its_owner_and_is_news_though_acknowledged(project):
    observe(project, "a")
    assign(project)
    project.cli("alerts", "ack", 1, *BY)
    [alert] = observe(project, "r", first=1).itertuples()
    assert (alert.severity, alert.state, alert.owner, alert.due) == ("red", "open", "Ann Lee", "2999-12-31")
    assert subjects(project) == ["RED fi: head of 2012-02; recalibrate"]


def test_an_eased_red_still_waits_for_a_person(project):
    [alert] = observe(project, "ra..").itertuples()
    assert (alert.severity, alert.eased, alert.state) == ("red", True, "open")
    assert "1 red alert not acknowledged" in project.cli("status", status=1).out
    assert "eased from red" in mails(project)[0].get_body(["plain"]).get_content()


def test_of_two_findings_with_one_cause_the_red_one_counts(project):
    config = project.config
    found = [Condition("pd_shape", each, "", "", "fi", lesser=each == "amber") for each in ("amber", "red")]
    with writing(config) as store:
        record_period(store, config, config.start, [*found, found[0]])
    assert project.table("alerts")[["severity", "headline"]].to_numpy().tolist() == [["red", "red"]]
    assert project.table("decisions").empty


@pytest.mark.parametrize("closing", [CLOSE, RECALIBRATED])
def test_a_problem_that_comes_back_has_a_new_alert_and_a_mail(project, closing):
    observe(project, "r")
    project.cli(*closing, *BY)
    assert list(observe(project, "r", first=1)["state"]) == ["closed"]
    assert list(observe(project, ".rr", first=2)["state"]) == ["closed", "open"]
    assert subjects(project)[1:] == ["RED fi: head of 2012-05; recalibrate"]


def test_closing_an_amber_does_not_silence_its_red(project):
    observe(project, "a")
    project.cli(*CLOSE, *BY)
    alerts = observe(project, "r", first=1)
    assert alerts[["severity", "state"]].to_numpy().tolist() == [["amber", "closed"], ["red", "open"]]


@pytest.mark.parametrize("pattern", ["rr", "aa"])
def test_an_open_alert_has_todays_words(project, pattern):
    [alert] = observe(project, pattern).itertuples()
    assert {alert.headline[-7:], alert.summary[-7:], alert.action[-7:]} == {"2012-02"}


@pytest.mark.parametrize(("pattern", "colours"), [("ar", ["amber", "red"]), ("ra", ["red", "amber"])])
def test_a_year_has_the_alert_as_it_stood(tmp_path, no_figures, pattern, colours):
    project = monitored(tmp_path)
    number = observe(project, pattern)["id"].item()
    assign(project, due="2012-03-01", number=number)
    config = project.config
    with reading(config) as store:
        years = [year_up_to(store, config, config.start + each) for each in (0, 1)]
    stood = [each for year in years for each in year.alerts if each.id == number]
    assert [(each.severity, each.eased, each.headline, each.owner, each.overdue) for each in stood] == [
        (colours[0], False, "head of 2012-01", "", False),
        (colours[1], pattern == "ra", "head of 2012-02", "Ann Lee", True),
    ]


@pytest.mark.parametrize("pause", ["", "."])
def test_a_recalibration_that_moved_nothing_reopens_the_same_alert_once(project, pause):
    observe(project, "r")
    assign(project)
    assert "reopens alert 1 if they moved too little" in project.cli(*RECALIBRATED, *BY).out
    [alert] = observe(project, f"{pause}!", first=1).itertuples()
    assert (alert.state, alert.owner, alert.due) == ("open", "Ann Lee", "2999-12-31")
    assert project.table("decisions")["action"].iat[-1] == "reopen"
    assert subjects(project)[1:] == [f"RED fi: head of {alert.last_seen}; recalibrate"]
    project.cli("alerts", "ack", 1, *BY)
    rerun = observe(project, "!", first=1 + len(pause))
    assert rerun["state"].item() == "acknowledged" and len(subjects(project)) == 2
    project.cli("verify")


@pytest.mark.parametrize("then", ["ack", "close"])
def test_it_also_reopens_what_was_left_for_a_second_person(project, then):
    project.configure(alerts={"second_person": True})
    observe(project, "r")
    assign(project)
    project.cli(*RECALIBRATED, *signed("Ann Lee"))
    project.cli("alerts", then, 1, *BY)
    assert observe(project, "!", first=1)["state"].item() == "open"
    assert subjects(project)[1:] == ["RED fi: head of 2012-02; recalibrate"]


def test_it_does_not_reopen_what_was_closed_by_hand(project):
    observe(project, "r")
    project.cli(*CLOSE, *BY)
    assert observe(project, "!", first=1)["state"].item() == "closed"


@pytest.mark.parametrize(("rule", "pattern"), [("pd_level", "a"), ("ranking", "r")])
def test_only_a_red_on_the_pds_is_promised_a_comparison(project, rule, pattern):
    observe(project, pattern, rule=rule)
    assert project.cli(*RECALIBRATED, *BY).out.endswith("are judged. Closed alert 1.\n")
