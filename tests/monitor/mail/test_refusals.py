"""Whatever a server thinks of a message, the alert arrives or the refusal shows."""

import email
import email.policy
import json
import shutil

import pytest

from monitor.config.service import MailSettings
from monitor.mail.message import compose, forms
from reports.emails import Email
from tests.monitor.mail.server import HANG_UP, TEAM, MailServer, text_of
from tests.monitor.mail.test_smtp import queue, states
from tests.monitor.store.samples import advance, monitored
from tests.project import Project

SUBJECT = "[pdwatch 2012-03] RED fi: more defaults than expected; review calibration"
WHOLE = ["text/plain", "text/html", "image/png", "image/png", "text/html"]


def parts(message):
    return [part.get_content_type() for part in message.walk() if not part.is_multipart()]


def refusing(sign, reply):
    return lambda content: sign in content and reply


@pytest.fixture(scope="module")
def waiting(tmp_path_factory):
    """A red alert with its pictures and report, which no server has yet been offered."""
    with MailServer() as server:
        server.refusals[TEAM] = "451 later"
        project = monitored(tmp_path_factory.mktemp("waiting"), mail=server.settings())
        advance(project, "2012-03")
    return project.folder


@pytest.fixture
def red(waiting, tmp_path, server):
    return Project(shutil.copytree(waiting, tmp_path / "red"), mail=server.settings())


def test_the_alert_arrives_in_the_run_that_found_it(tmp_path, server, no_figures):
    server.filter = refusing(b"Content-Disposition: attachment", "552 5.3.4 too big")
    project = monitored(tmp_path, mail=server.settings())
    [report] = advance(project, "2012-03")
    [message] = server.messages
    assert message["Subject"] == SUBJECT and str(report) in text_of(message)
    assert project.table("mail")["response"].item() == "accepted without the report, after: 552 5.3.4 too big"


@pytest.mark.parametrize(
    ("sign", "reply", "kept"),
    [
        (b"Content-Disposition: attachment", "550 5.7.1 type of attachment not allowed", 4),
        (b"image/png", "552 too much mail data", 2),
        (b"text/html", "554 5.6.0 content rejected", 1),
        (b"Content-Disposition: attachment", HANG_UP, 4),
    ],
)
def test_only_as_much_is_left_out_as_the_server_demands(red, server, sign, reply, kept):
    server.filter = refusing(sign, reply)
    red.cli("mail", "send")
    [message], whole = server.messages, email.message_from_bytes(server.offered[0].content)
    assert parts(whole) == WHOLE and parts(message) == WHOLE[:kept]
    assert [message[name] for name in ("Message-ID", "Subject", "To")] == [whole["Message-ID"], SUBJECT, TEAM]
    assert text_of(message).startswith("RED: fi: more defaults") and "Archive head" in text_of(message)
    for body in [part.get_content() for part in message.walk() if part.get_content_maintype() == "text"]:
        assert "is attached" not in body and "refused this message with the report attached" in body
    page = message.get_body(["html", "plain"]).get_content()
    cids = [part["Content-ID"][1:-1] for part in message.walk() if part["Content-ID"]]
    assert page.count("cid:") == len(cids) and all(f"cid:{each}" in page for each in cids)
    red.cli("verify")


@pytest.mark.parametrize(("limit", "kept"), [(30_000, 2), (10**7, 5)])
def test_nothing_larger_than_the_advertised_size_is_offered(red, limit, kept):
    with MailServer(data_size_limit=limit) as server:
        red.configure(mail=server.settings())
        log = red.cli("mail", "send").err
    [envelope] = server.offered
    assert parts(server.messages[0]) == WHOLE[:kept]
    assert envelope.mail_options == [f"SIZE={len(envelope.content)}"]
    assert ("the server takes 30,000 at most" in log) == (kept < 5)


def test_a_full_mailbox_costs_the_others_nothing(project, server):
    full = "full@bank.example"
    project.configure(mail=server.settings(to=[TEAM, full]))
    server.refusals[full] = "552 5.2.2 mailbox full"
    queue(project)
    project.cli("mail", "send", status=1)
    assert states(project) == {TEAM: "sent", full: "refused"}
    assert [parts(each) for each in server.messages] == [WHOLE[:2]]


@pytest.mark.parametrize("step", ["MAIL", "DATA"])
def test_a_permanent_answer_is_a_refusal_that_shows_and_is_not_repeated(project, server, step):
    project.configure(mail=server.settings(), alerts={"rules": {"late_data": {"grace_days": 100_000}}})
    if step == "MAIL":
        server.refusals["pdwatch@bank.example"] = "550 5.7.1 not from you"
    server.filter = lambda _: "550 5.7.1 not from you"
    queue(project)
    assert "refused for good: 550 5.7.1 not from you" in project.cli("cycle", status=1).err
    project.cli("cycle", status=1)
    assert "undelivered mail, refused for good" in project.cli("status", status=1).out
    [mail] = json.loads(project.cli("status", "--json", status=1).out)["undelivered_mail"]
    assert (mail["state"], mail["attempts"]) == ("refused", 1)
    server.refusals, server.filter = {}, lambda _: None
    project.cli("mail", "send")
    assert [parts(each) for each in server.messages] == [WHOLE[:2]]


@pytest.mark.parametrize(
    ("address", "reply"),
    [
        ("pdwatch@bank.example", "452 4.3.1 no room"),
        (TEAM, "552 5.5.3 too many recipients"),
        (TEAM, "421 closing"),
        (None, "451 later"),
        (None, HANG_UP),
    ],
)
def test_after_a_temporary_answer_the_whole_message_waits(project, server, address, reply):
    project.configure(mail=server.settings())
    server.refusals, server.filter = {address: reply}, refusing(b"text/html", reply)
    queue(project)
    project.cli("mail", "send", status=1)
    assert states(project) == {TEAM: "pending"} and server.received == []


def test_the_answer_to_the_data_has_a_timeout_of_its_own(project, server):
    project.configure(mail=server.settings(timeout_seconds=0.7))
    server.delay = 1.2
    project.cli("mail", "test")
    assert len(server.received) == 1 and project.config.mail.data_timeout_seconds == 600
    project.configure(mail={"data_timeout_seconds": 0.7})
    server.delay = 60
    assert "timed out" in project.cli("mail", "test", status=1).err


def test_lines_that_start_with_a_dot_arrive_as_they_are(project, server, monkeypatch):
    monkeypatch.setattr(Email, "text", "first\n.\n..second\n")
    project.configure(mail=server.settings())
    project.cli("mail", "test")
    assert text_of(server.messages[0]).splitlines() == ["first", ".", "..second"]


def test_every_form_keeps_names_outside_ascii():
    mail = Email(topic="Größe 模型 " * 12 + "end", remark="Größe 模型", report="report.html", attached=True)
    whole = compose(mail, MailSettings(), ["Jürgen <j@bank.example>"], b"<p>").as_bytes()
    read = [email.message_from_bytes(form, policy=email.policy.default) for _, form in forms(whole)]
    assert len(read) == 3
    for each in read:
        assert (each["Subject"], each["To"]) == (read[0]["Subject"], "Jürgen <j@bank.example>")
        assert "Größe 模型" in text_of(each)
