from datetime import UTC, datetime

import pytest

from monitor.running.period_run import PeriodRunner
from monitor.service.cycle import run_cycle
from monitor.service.due import due_time
from monitor.service.scheduler import monthly_trigger
from tests.monitor.mail.server import text_of
from tests.monitor.store.samples import months, set_time
from tests.project import BY, Project

QUIET = {"rules": {"level": {"severity": "off"}, "slopes": {"severity": "off"}}}


def reported(project):
    return project.table("runs", reported=True)["as_of"].tolist()


def firings(project, start, end):
    """When APScheduler's trigger fires between two days."""
    trigger, previous = monthly_trigger(project.config.schedule), None
    now, end = (datetime.fromisoformat(each).replace(tzinfo=UTC) for each in (start, end))
    while (previous := trigger.get_next_fire_time(previous, now)) < end:
        now = previous.astimezone(UTC)
        yield now


def fire(project, monkeypatch, moment):
    monkeypatch.setattr("monitor.clock.now", lambda: moment)
    return run_cycle(project.config, only_due=True)


@pytest.mark.slow
def test_down_over_three_firings_gives_three_reports_in_order_once_each(project, monkeypatch):
    for month in ("2012-05", "2012-03", "2012-06", "2012-04"):
        project.write(months(month), f"inbox/{month}.csv")
    missed = list(firings(project, "2012-04-01", "2012-06-20"))
    assert len(missed) == 3
    for _ in missed:
        assert fire(project, monkeypatch, missed[-1])
    assert reported(project) == ["2012-02", "2012-03", "2012-04", "2012-05"]  # June's day has not come


@pytest.mark.slow
@pytest.mark.parametrize(("zone", "day"), [("Australia/Sydney", 1), ("America/New_York", 11)])
def test_half_past_two_on_a_night_the_clocks_change_gives_one_run(project, monkeypatch, zone, day):
    """Sydney had 02:30 twice on 2012-04-01, and New York not at all on 2012-03-11."""
    twice = zone == "Australia/Sydney"
    project.configure(schedule={"day": day, "time": "02:30", "timezone": zone})
    if not twice:
        project = Project(project.folder / "new", schedule=project.settings["schedule"])
    month = "2012-03" if twice else "2012-02"
    project.ingest(months("2012-03" if twice else "2010-01", "2012-04"))
    moments = list(
        firings(project, *(("2012-03-30", "2012-04-03") if twice else ("2012-03-09", "2012-03-13")))
    )
    assert moments
    for moment in moments:
        assert fire(project, monkeypatch, moment)
        assert reported(project)[-1] == month
    assert reported(project).count(month) == 1


@pytest.mark.parametrize(
    ("frequency", "period", "lag", "due"),
    [
        ("monthly", "2011-12", 0, "2012-01-05"),
        ("quarterly", "2012Q1", 1, "2012-05-05"),
        ("yearly", "2012", 0, "2013-01-05"),
    ],
)
def test_when_a_period_is_due(tmp_path, frequency, period, lag, due):
    config = Project(
        tmp_path, data={"frequency": frequency}, monitor={"start": period}, schedule={"lag_months": lag}
    ).config
    assert due_time(config, config.start).isoformat() == f"{due}T06:00:00+00:00"


def test_late_data_are_one_alert_that_closes_when_they_come(project, server, monkeypatch):
    project.configure(alerts=QUIET)
    project.cli("cycle")
    project.cli("status")
    set_time(monkeypatch, "2012-04-05T06:00")
    assert "2012-03 is overdue" in project.cli("status", status=1).out
    for _ in range(2):
        project.cli("cycle", status=1)
    project.write(months("2012-03"), "inbox/march.csv")
    project.cli("cycle")
    assert server.subjects == ["[pdwatch] RED: the data for 2012-03 are late; chase the sender"]
    assert project.table("alerts", rule="late_data")["state"].tolist() == ["closed"]


def test_neither_closing_nor_acknowledging_silences_later_months(project, monkeypatch):
    def late():
        project.cli("cycle", status=1)
        return project.table("alerts", rule="late_data", state="open")

    set_time(monkeypatch, "2012-04-06T06:00")
    project.cli("alerts", "close", late()["id"].item(), *BY)
    assert late().empty
    set_time(monkeypatch, "2012-05-08T06:00")
    project.cli("alerts", "ack", late()["id"].item(), *BY)
    project.write(months("2012-03"), "inbox/march.csv")
    assert late()["headline"].tolist() == ["the data for 2012-04 are late"]


def failing_from(label, project, monkeypatch):
    def evaluate(self, period, references, real=PeriodRunner.evaluate, **options):
        if period >= project.config.period(label):
            raise ZeroDivisionError("a bug")
        return real(self, period, references, **options)

    monkeypatch.setattr(PeriodRunner, "evaluate", evaluate)


def test_a_failed_run_is_mailed_once_and_retried(project, server, monkeypatch):
    project.configure(alerts=QUIET)
    project.write(months("2012-03"), "inbox/march.csv")
    with monkeypatch.context() as patched:
        failing_from("2012-03", project, patched)
        for _ in range(2):
            project.cli("cycle", status=1)
    project.cli("cycle")
    [message] = server.messages
    assert "2012-03 failed" in text_of(message) and "ZeroDivisionError: a bug" in text_of(message)
    assert reported(project)[-1] == "2012-03"
    assert project.table("alerts", rule="run_failed")["state"].tolist() == ["closed"]


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["failure", "stop"])
def test_what_an_interrupted_replay_found_is_mailed(project, server, monkeypatch, cause):
    project.configure(store={"directory": "fresh"})
    project.ingest(months("2010-01", "2012-04"))
    with monkeypatch.context() as patched:
        if cause == "failure":
            failing_from("2012-04", project, patched)
        run_cycle(project.config, stopped=lambda: cause == "stop" and len(project.table("runs")) == 3)
    assert reported(project) == []
    assert "fi: more defaults than expected" in text_of(server.messages[0])
    project.cli("cycle")
    assert reported(project) == ["2012-04"]


@pytest.mark.parametrize("damage", ["[mail\n", "colour = 1\n"])
def test_a_broken_configuration_is_mailed_with_the_last_good_one(project, server, damage):
    project.var.rename(project.folder / "elsewhere")
    good = project.path.read_text() + '[store]\ndirectory = "elsewhere"\n'
    project.path.write_text(damage + good)
    for command in ("cycle", "serve"):
        project.cli(command, status=2)
    [message] = server.messages
    assert "config.toml" in text_of(message)
    project.path.write_text(good)
    project.cli("cycle")
    assert project.table("alerts", rule="run_failed")["state"].tolist() == ["closed"]


def test_a_broken_configuration_creates_no_store(tmp_path):
    Project(tmp_path, colour=1).cli("cycle", status=2)
    assert not (tmp_path / "var").exists()


def test_a_broken_store_is_mailed_once_a_day(project, server, monkeypatch):
    (project.var / "pdwatch.sqlite").write_bytes(b"no database" * 100)
    counts = []
    for moment in ("01T06:00", "01T23:00", "02T06:00"):
        set_time(monkeypatch, f"2012-04-{moment}")
        project.cli("cycle", status=1)
        counts.append(len(server.received))
    assert counts == [1, 1, 2] and "the store cannot be used" in server.subjects[0]
