import pytest

import monitor
from tests.monitor.mail.server import TEAM, text_of
from tests.monitor.store.samples import advance, monitored, months, set_time
from tests.project import BY


@pytest.fixture
def project(tmp_path, server):
    return monitored(tmp_path, mail=server.settings())


def level_alert(project):
    return project.table("alerts", rule="level")["id"].item()


def test_a_red_alert_says_which_model_what_changed_and_what_to_do(project, server):
    [report] = advance(project, "2012-03")
    [message] = server.messages
    assert message["Subject"] == "[pdwatch 2012-03] RED fi: more defaults than expected; review calibration"
    first, _, *case = text_of(message).splitlines()[:5]
    assert first.startswith("RED: fi: more defaults")
    assert [line.partition(":")[0] for line in case] == ["Why", "Cost", "What to do"]
    page, head = message.get_body(["html"]).get_content(), monitor.verify(project.config).head
    assert head in text_of(message) and head in page
    pictures = [part for part in message.walk() if part.get_content_type() == "image/png"]
    assert len(pictures) == 2 and "Defaults against the PDs as issued" in page
    for each in pictures:
        assert f'src="cid:{each["Content-ID"][1:-1]}"' in page and each.get_content().startswith(b"\x89PNG")
    [attachment] = message.iter_attachments()
    assert attachment.get_payload(decode=True) == report.read_bytes()


@pytest.mark.slow
def test_routes_choose_by_severity_and_model_and_the_report_can_be_a_link(project, server):
    routes = [
        {"to": "owner@bank.example", "models": ["fi"]},
        {"to": "other@bank.example", "models": ["z"]},
        {"to": ["amber@bank.example", f"Team <{TEAM}>"], "severity": "amber"},
    ]
    project.configure(
        models={"z": {"kind": "external", "score": "dtd", "higher_is": "safer"}},
        mail={"routes": routes, "archive_url": "https://reports.example/pd/"},
    )
    monitor.rerun(project.config, reason="a second model")
    assert "AMBER" in server.subjects[0] and server.received[0].rcpt_tos == ["amber@bank.example", TEAM]
    advance(project, "2012-03")
    assert len(server.received[1].rcpt_tos) == 4
    assert "https://reports.example/pd/2012-03/r1/report.html" in text_of(server.messages[1])
    assert not list(server.messages[1].iter_attachments())
    project.cli("alerts", "ack", *project.table("alerts", model="z", severity="red")["id"], *BY)
    monitor.rerun(project.config, reason="a reminder for one model")
    assert server.received[2].rcpt_tos == [TEAM, "owner@bank.example", "amber@bank.example"]


@pytest.mark.slow
def test_all_clear_is_optional_and_never_said_over_an_open_alert(project, server):
    # A score has its whole history to be judged on, so it can hold from the start.
    score = {"fi": None, "z": {"kind": "external", "score": "dtd", "higher_is": "safer"}}
    project.configure(models=score, alerts={"rules": {"config_changed": {"severity": "off"}}})
    monitor.rerun(project.config, reason="quiet")
    assert server.received == []
    project.configure(mail={"all_clear": True})
    monitor.rerun(project.config, reason="with all-clear")
    assert server.subjects == ["[pdwatch 2012-02] All clear"]
    advance(project, "2012-03")
    project.cli("alerts", "ack", *project.table("alerts", severity="red")["id"], *BY)
    advance(project, "2012-04")
    assert server.subjects[-1].startswith("[pdwatch 2012-04] No new red alert")


@pytest.mark.slow
def test_reminders_go_on_until_someone_acknowledges(project, server, monkeypatch):
    def cycle_on(day):
        set_time(monkeypatch, f"2012-{day}T12:00")
        project.cli("cycle")
        return len(server.received)

    project.ingest(months("2012-03"), "march.csv")
    assert [cycle_on(day) for day in ("04-05", "04-11", "04-12", "04-13")] == [1, 1, 2, 2]
    project.ingest(months("2012-04"), "april.csv")
    assert cycle_on("04-14") == 3
    assert "RED reminder fi: more defaults" in server.subjects[1]
    assert "RED, REMINDER: fi: more defaults" in text_of(server.messages[2])
    project.cli("alerts", "ack", *project.table("alerts", severity="red")["id"], *BY)
    assert cycle_on("05-30") == 3


@pytest.mark.slow
def test_a_run_that_fails_to_commit_sends_no_report(project, server, monkeypatch):
    from monitor.running.recording import run as recording

    def queue_and_fail(*arguments, queue=recording.queue_report):
        queue(*arguments)
        raise RuntimeError("just before the commit")

    monkeypatch.setattr(recording, "queue_report", queue_and_fail)
    with pytest.raises(RuntimeError):
        advance(project, "2012-03")
    assert server.subjects == ["[pdwatch] RED: the run failed; remove the cause"]
    assert not (project.var / "archive/2012-03").exists()
    project.cli("verify")
