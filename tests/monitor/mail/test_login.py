"""Passwords outside ASCII, and XOAUTH2 against mock servers."""

import json
import sys
from base64 import b64encode
from urllib.parse import parse_qs

import pytest
from aiosmtpd.smtp import SMTP, AuthResult

from tests.monitor.mail.server import MailServer, text_of
from tests.monitor.mail.test_smtp import queue
from tests.monitor.store.samples import advance, monitored
from tests.monitor.web_server import WebServer

pytestmark = pytest.mark.filterwarnings("ignore:Session.login_data")
SECRET = "client s3cret+&~"
TOKEN = "eyJ0." + b64encode(bytes(range(256)) * 6, b"-_").decode()  # as long as Microsoft's
PRINT = [sys.executable, "-c", "import sys; print(open(sys.argv[1]).read())"]


class TokenMailServer(MailServer):
    """Refuses as Google does, with a challenge first, and then repeats the start of what it was given."""

    async def auth_XOAUTH2(self, server, arguments):
        response = await server.challenge_auth("")
        if response == f"user=pdwatch\x01auth=Bearer {self.password}\x01\x01".encode():
            return AuthResult(success=True)
        assert await server.challenge_auth('{"status":"401"}') == b""
        echo = f"{response.decode()[25:125]} {b64encode(response).decode()[:200]}"
        return AuthResult(success=False, handled=False, message=f"535 5.7.8 not accepted: {echo}")


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(SMTP, "line_length_limit", 12_288)  # RFC 4954, 4
    with TokenMailServer("starttls", TOKEN) as server:
        yield server


@pytest.fixture
def provider(server, monkeypatch):
    monkeypatch.setenv("PDWATCH_SMTP_CLIENT_SECRET", SECRET)
    with WebServer(server.authority) as provider:
        provider.answer = 200, json.dumps({"token_type": "Bearer", "access_token": TOKEN}).encode()
        yield provider


def use(project, server, **oauth):
    project.configure(mail={**server.trusted_by(project), "username": "pdwatch", "oauth": oauth})


def use_provider(project, server, provider):
    use(project, server, token_url=f"{provider.url}/token", client_id="the-app", scope="mail/.default")


@pytest.mark.parametrize("missing", ["PLAIN", "LOGIN"])
def test_a_password_outside_ascii_with_either_mechanism(project, monkeypatch, missing):
    with MailServer("starttls", "pässwört€", auth_exclude_mechanism=[missing]) as server:
        project.configure(mail={**server.trusted_by(project), "username": "pdwatch"})
        monkeypatch.setenv("PDWATCH_SMTP_PASSWORD", "pässwört€")
        project.cli("mail", "test")
        monkeypatch.setenv("PDWATCH_SMTP_PASSWORD", "fälsch")
        assert "535" in project.cli("mail", "test", status=1).err
    assert len(server.received) == 1


def test_one_token_from_client_credentials_serves_the_whole_outbox(project, server, provider):
    use_provider(project, server, provider)
    project.cli("mail", "send")
    assert provider.requests == []
    queue(project), queue(project)
    project.cli("mail", "send")
    [(path, body)] = provider.requests
    assert len(server.received) == 2 and path == "/token"
    assert parse_qs(body.decode()) == {
        "grant_type": ["client_credentials"],
        "client_id": ["the-app"],
        "client_secret": [SECRET],
        "scope": ["mail/.default"],
    }


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (
            (401, json.dumps({"error": "invalid_client", "error_description": f"not {SECRET}"}).encode()),
            "HTTP 401 invalid_client: not ***",
        ),
        ((200, b"<html>Sign in to the proxy"), "gave no access token: HTTP 200"),
        ((200, b'{"access_token": "two\\r\\nlines"}'), "gave no access token"),
        ((400, b'{"error": "invalid_scope"}'), "HTTP 400 invalid_scope"),
        ((200, b"[]"), "gave no access token"),
        ((302, b""), "HTTP 302"),
        (None, "cannot be reached"),
    ],
)
def test_without_a_token_the_mail_waits(project, server, provider, answer, words):
    use_provider(project, server, provider)
    queue(project)
    good, provider.answer = provider.answer, answer
    assert words in project.cli("mail", "send", status=1).err
    assert project.table("mail")["state"].item() == "pending"
    assert len(provider.requests) == (2 if "401" in words else 1)
    provider.answer = good
    project.cli("mail", "send")


@pytest.mark.parametrize("refusal", [400, 401])
def test_a_provider_that_takes_only_http_basic(project, server, provider, refusal):
    use(project, server, token_url=provider.url, client_id="urn:the app", scope="mail")
    login = b64encode(b"urn%3Athe+app:client+s3cret%2B%26~").decode()  # form-encoded first: RFC 6749, 2.3.1
    granted = provider.answer
    provider.answer = lambda sent: (
        granted if sent.headers["Authorization"] == f"Basic {login}" else (refusal, b"")
    )
    project.cli("mail", "test")
    assert provider.requests[-1][1] == b"grant_type=client_credentials&scope=mail"

    def echo(sent):
        assert sent.headers["Content-Type"] == "application/x-www-form-urlencoded"
        return refusal, json.dumps({"error": sent.headers["Authorization"] or "no header"}).encode()

    provider.answer = echo
    error = project.cli("mail", "test", status=1).err
    assert f"no header; with HTTP Basic: HTTP {refusal} Basic ***" in error


def test_the_secret_goes_to_no_provider_that_cannot_be_verified(project, server, provider, monkeypatch):
    use_provider(project, server, provider)
    project.configure(mail={"ca_file": None})
    assert "certificate verify failed" in project.cli("mail", "test", status=1).err
    monkeypatch.delenv("PDWATCH_SMTP_CLIENT_SECRET")
    assert "PDWATCH_SMTP_CLIENT_SECRET holds no client secret" in project.cli("mail", "test", status=1).err
    assert provider.requests == []


def test_a_server_without_xoauth2_is_not_given_the_token(project):
    (project.folder / "token").write_text(TOKEN)
    with MailServer("starttls", TOKEN) as server:
        use(project, server, token_command=[*PRINT, "token"])
        assert (
            "needs XOAUTH2, but the server offers LOGIN, PLAIN" in project.cli("mail", "test", status=1).err
        )


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("print('new-token'); raise SystemExit('new-token')", "ended with status 1"),
        ("print('Token: new-token')", "must print the access token and nothing else"),
        ("", "must print the access token"),
        ("import time; time.sleep(60)", "did not finish within 0.3 seconds"),
        (None, "cannot be started"),
    ],
)
def test_a_command_that_gives_no_token(project, server, script, words):
    use(project, server, token_command=["./absent"] if script is None else [sys.executable, "-c", script])
    project.configure(mail={"timeout_seconds": 0.3 if "finish" in words else 30})
    log = project.cli("mail", "test", status=1).err
    assert words in log and "new-token" not in log


@pytest.mark.parametrize("source", ["credentials", "command"])
def test_no_token_or_secret_is_logged_stored_or_mailed(tmp_path, server, provider, no_figures, source):
    project = monitored(tmp_path)
    if source == "command":
        (tmp_path / "token").write_text(TOKEN)
        use(project, server, token_command=[*PRINT, "token", SECRET])
    else:
        use_provider(project, server, provider)
    server.password = "another"
    advance(project, "2012-03")
    texts = [project.cli("mail", "send", status=1).err, project.cli("status", "--json", status=1).out]
    assert '535 5.7.8 not accepted: eyJ0.*** *** {"status":"401"}' in texts[0]
    everything = [path.read_bytes() for path in project.var.rglob("*") if path.is_file()]
    server.password = TOKEN
    project.cli("mail", "send")
    everything += [text.encode() for text in (*texts, text_of(server.messages[0]))]
    login = b64encode(f"user=pdwatch\x01auth=Bearer {TOKEN}".encode())
    for secret in (SECRET.encode(), TOKEN[20:40].encode(), login[60:90]):
        assert not any(secret in content for content in everything)


def test_a_broken_configuration_is_mailed_with_a_token_from_the_command(tmp_path, server, no_figures):
    project = monitored(tmp_path)
    (tmp_path / "token").write_text(TOKEN)
    use(project, server, token_command=[*PRINT, "token"])
    advance(project, "2012-03")
    project.path.write_text(project.path.read_text() + "[broken\n")
    project.cli("cycle", status=2)
    assert "not valid TOML" in text_of(server.messages[-1])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"oauth": {"token_command": ["x"]}}, "needs username"),
        ({"username": "u", "oauth": {"token_command": ["x"]}, "security": "none"}, "in clear"),
        ({"username": "u", "oauth": {"client_id": "a"}}, "give token_url and client_id"),
        ({"username": "u", "oauth": {"token_command": "x y"}}, "must be a list"),
        ({"username": "u", "oauth": {"token_command": ["x"], "client_id": "a"}}, "not both"),
        ({"username": "u", "oauth": {"token_url": "http://login.example", "client_id": "a"}}, "in clear"),
        ({"username": "u", "oauth": {"client_secret": "hush-hush"}}, "client_secret_env"),
    ],
)
def test_unsafe_settings_are_refused(project, settings, words):
    project.configure(mail=settings)
    error = project.cli("status", status=2).err
    assert words in error and "hush-hush" not in error
