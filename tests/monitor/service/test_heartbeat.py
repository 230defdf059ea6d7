"""What another system can know of the service."""

import json
from urllib.parse import parse_qs

import pytest

import monitor
from monitor.service.scheduler import _Service
from tests.monitor.store.samples import advance, set_time
from tests.monitor.web_server import WebServer

SUCCESS = ("/ping/the-key?a=b", b'{"status": "success"}')
FAILURE = ("/ping/the-key/fail?a=b", b'{"status": "failure"}')


@pytest.fixture
def receiver(project):
    with WebServer() as receiver:
        project.configure(heartbeat={"url": receiver.url + SUCCESS[0]})
        yield receiver


@pytest.mark.parametrize("command", ["cycle", "serve"])
def test_each_cycle_says_how_it_went_and_nothing_else(project, receiver, monkeypatch, command):
    service = _Service(project.path, project.config)

    def cycle():
        try:
            project.cli("cycle", status=None) if command == "cycle" else service._cycle()
        except Exception as error:
            assert "not a database" in str(error)
        [request] = receiver.requests
        receiver.requests.clear()
        return request

    assert cycle() == SUCCESS
    project.path.write_text(project.path.read_text() + "[broken\n")
    assert cycle() == FAILURE
    project.configure()
    assert cycle() == SUCCESS
    set_time(monkeypatch, "2012-04-06T06:00")  # the data are late
    assert cycle() == FAILURE
    (project.var / "pdwatch.sqlite").write_bytes(b"no database" * 100)
    assert cycle() == FAILURE


def test_a_failure_can_have_an_address_of_its_own(project, receiver, monkeypatch):
    project.configure(heartbeat={"failure_url": f"{receiver.url}/ping?state=down"})
    set_time(monkeypatch, "2012-04-06T06:00")
    project.cli("cycle", status=1)
    assert receiver.requests == [("/ping?state=down", FAILURE[1])]


@pytest.mark.parametrize("methods", [["GET"], ["GET", "POST"]], ids=["version 1", "version 2"])
@pytest.mark.parametrize(
    "addresses",
    [{"url": ""}, {"url": "?status=up&msg=OK&ping="}, {"url": "", "failure_url": "?status=down"}],
)
def test_uptime_kuma_sees_each_cycle_once(project, receiver, monkeypatch, methods, addresses):
    beats = []

    def kuma(sent):
        path, _, query = sent.path.partition("?")
        if path != "/kuma/api/push/the-key" or sent.command not in methods:
            return (200, b"<html>") if sent.command == "GET" else (404, b"Cannot POST")
        beats.extend(parse_qs(query).get("status", ["up"]))
        return 200, b'{"ok":true}'

    receiver.answer, push = kuma, f"{receiver.url}/kuma/api/push/the-key"
    project.configure(heartbeat={key: push + query for key, query in addresses.items()})
    log = project.cli("cycle").err
    set_time(monkeypatch, "2012-04-06T06:00")
    log += project.cli("cycle", status=1).err
    assert beats == ["up", "down"] and "heartbeat" not in log


@pytest.mark.parametrize("answer", [(500, b""), (302, b""), (200, b"OK (not found)"), None])
def test_a_faulty_receiver_is_logged_and_changes_nothing(project, receiver, answer):
    receiver.answer = answer
    log = project.cli("cycle").err
    assert f"heartbeat was not delivered: {receiver.url}" in log and "the-key" not in log
    assert len(receiver.requests) == 1


@pytest.mark.slow
def test_the_address_is_not_archived_and_its_blank_is_not_called(project, receiver):
    monitor.rerun(project.config, reason="with a heartbeat")
    stored = b"".join(path.read_bytes() for path in project.var.rglob("*") if path.is_file())
    assert f"{receiver.url}/***".encode() in stored and b"the-key" not in stored
    project.path.write_text("[broken\n")
    assert "No heartbeat is sent" in project.cli("cycle", status=2).err
    assert receiver.requests == []


@pytest.mark.parametrize("url", ["file:///the-key", "https://me:the-key@ping.example", "https://a:the-key"])
def test_a_bad_address_is_refused_unseen(project, url):
    project.configure(heartbeat={"url": url})
    error = project.cli("status", status=2).err
    assert "[heartbeat] url: give an https://" in error and "the-key" not in error


def test_status_as_json(project):
    quiet = json.loads(project.cli("status", "--json").out)
    assert (quiet["ok"], quiet["concerns"], quiet["last_period"]) == (True, [], "2012-02")
    assert (quiet["next_period"], quiet["due"], quiet["overdue"]) == (
        "2012-03",
        "2012-04-05T06:00:00Z",
        False,
    )
    [report] = advance(project, "2012-03")
    red = json.loads(project.cli("status", "--json", status=1).out)
    assert (red["ok"], red["verdicts"], red["report"]) == (False, {"fi": "action"}, str(report))
    assert red["last_run"] == "2012-04-01T06:00:00Z" and "not acknowledged" in red["concerns"][0]
    assert ("level", "red", "open") in [
        (each["rule"], each["severity"], each["state"]) for each in red["alerts"]
    ]


def test_status_is_json_also_when_it_cannot_be_read(project):
    (project.var / "pdwatch.sqlite").write_bytes(b"no database" * 100)
    answer = json.loads(project.cli("status", "--json", status=1).out)
    assert answer["ok"] is False and "not a database" in answer["concerns"][0]
    project.path.write_text("[broken\n")
    assert "not valid TOML" in json.loads(project.cli("status", "--json", status=2).out)["concerns"][0]
