"""Talks to the mail server, and logs in with a password or an access token for XOAUTH2.

A token is held in memory only. The request for it follows HTTPS_PROXY, and trusts `[mail] ca_file` besides
the system's authorities.
"""

import json
import os
import re
import shutil
import smtplib
import ssl
import subprocess
from base64 import b64decode, b64encode
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any
from urllib.parse import quote_plus, urlencode

from monitor.config.service import OAuthSettings
from monitor.config.settings import Config
from monitor.errors import Failure
from monitor.secrets import BLANK, origin, redact, remember, remember_token
from monitor.web import certificate_hint, request, time_limit, tls_context

ACCEPTED = "accepted by the server"
_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_OK, _GO_AHEAD, _CLOSING, _TOO_LARGE = (250, 251), 354, 421, 552
_ABOUT_SIZE = re.compile(r"\b5\.(2\.3|3\.4)\b")  # RFC 3463
_TOO_MANY = re.compile(r"\b5\.5\.3\b|too many recipients", re.IGNORECASE)
_LOGGED_IN, _CHALLENGE = 235, 334
_NOT_LOGGED_IN = (400, 401, 403)  # HTTP
_TOKEN = re.compile(r"[!-~]+")
_LONGEST_REASON = 300


@dataclass(frozen=True)
class Dispatch:
    """A recipient's new state. With `try_smaller`, the server may take less than it was offered."""

    state: str
    response: str
    try_smaller: bool = False


class _Session(smtplib.SMTP):
    def getreply(self) -> tuple[int, bytes]:
        assert self.sock is not None
        with time_limit(self.sock):
            return super().getreply()


class _TlsSession(_Session, smtplib.SMTP_SSL):
    """Encrypted from the start."""


class MailServer:
    """Each message has a session of its own, so that one refusal cannot spoil the next."""

    def __init__(self, config: Config) -> None:
        self._config, self._settings = config, config.mail
        self._credential: str | None = None
        self._unreachable = ""  # remembered, so that a long outbox waits for a dead server only once

    def submit(self, sender: str, recipients: Sequence[str], content: bytes) -> dict[str, Dispatch]:
        if not self._unreachable:
            try:
                with self._session() as session:
                    return self._transaction(session, sender, recipients, content)
            except Failure as obstacle:
                self._unreachable = str(obstacle)
        return dict.fromkeys(recipients, Dispatch("pending", self._unreachable))

    @contextmanager
    def _session(self) -> Iterator[smtplib.SMTP]:
        session = self._connect()
        try:
            yield session
        finally:
            with suppress(OSError):
                session.quit()
            session.close()

    def _connect(self) -> smtplib.SMTP:
        """A session that is ready for mail. Raises Failure with the reason why there is none."""
        settings = self._settings
        session: smtplib.SMTP | None = None
        host, port = settings.host or "", settings.port or _PORTS[settings.security]
        if "@" in host:
            raise Failure("[mail] host must be the server's name alone; a login goes in username")
        if self._credential is None:
            self._credential = _credential(self._config)
        trust = self._trust()
        try:
            if settings.security == "tls":
                session = _TlsSession(host, port, timeout=settings.timeout_seconds, context=trust)
            else:
                session = _Session(host, port, timeout=settings.timeout_seconds)
            if not session.local_hostname.isascii():  # as a desktop's name may be
                session.local_hostname = "[127.0.0.1]"
            if settings.security == "starttls":
                session.starttls(context=trust)
            session.ehlo_or_helo_if_needed()
            if settings.username:
                log_in = _log_in_with_token if settings.oauth else _log_in_with_password
                log_in(session, settings.username, self._credential)
        except (OSError, UnicodeError) as error:
            if session is not None:
                session.close()
            hint = certificate_hint(error, "[mail] ca_file")
            raise Failure(f"{host}:{port}: {_words(error)}{hint}") from None
        return session

    def _trust(self) -> ssl.SSLContext | None:
        if self._settings.security == "none":  # loading the system's certificates takes longer than sending
            return None
        ca_file = self._settings.ca_file
        try:
            return tls_context(self._config.path(ca_file) if ca_file else None)
        except OSError as error:
            raise Failure(f"[mail] ca_file cannot be used: {error}") from None

    def _transaction(
        self, session: smtplib.SMTP, sender: str, recipients: Sequence[str], content: bytes
    ) -> dict[str, Dispatch]:
        """Not `sendmail`, which has one timeout for every step, and forgets whom it has seen refused."""
        limit = session.esmtp_features.get("size", "").strip()
        if limit.isdecimal() and 0 < int(limit) < len(content):  # 0 means no limit (RFC 1870)
            reason = f"the message has {len(content):,} bytes, and the server takes {int(limit):,} at most"
            return dict.fromkeys(recipients, Dispatch("refused", reason, try_smaller=True))
        turned_down: dict[str, Dispatch] = {}
        try:
            code, reply = session.mail(sender, [f"SIZE={len(content)}"] if session.has_extn("size") else [])
            if code not in _OK:
                return dict.fromkeys(recipients, _turned_down(code, reply))
            for recipient in recipients:
                code, reply = session.rcpt(recipient)
                if code == _CLOSING:
                    raise smtplib.SMTPResponseException(code, reply)
                if code not in _OK:
                    turned_down[recipient] = _turned_down(code, reply)
            if all(each in turned_down for each in recipients):
                return turned_down
            outcome = self._data(session, content)
        except OSError as error:
            outcome = Dispatch("pending", _words(error))
        return dict.fromkeys(recipients, outcome) | turned_down

    def _data(self, session: smtplib.SMTP, content: bytes) -> Dispatch:
        code, reply = session.docmd("DATA")
        if code != _GO_AHEAD:
            return _turned_down(code, reply)
        connection = session.sock
        assert connection is not None
        # The server may scan the message before it answers. Giving up then would send it twice.
        connection.settimeout(max(self._settings.data_timeout_seconds, self._settings.timeout_seconds))
        lines = re.sub(rb"(?m)^\.", b"..", content).removesuffix(b"\r\n")
        try:
            with time_limit(connection):
                connection.sendall(lines + b"\r\n.\r\n")
        except TimeoutError:
            session.close()
            raise
        except OSError:  # a server may refuse and hang up halfway, and its answer is then still to be read
            pass
        try:
            code, reply = session.getreply()
        except OSError as error:  # some filters refuse by hanging up
            is_slow = isinstance(error, TimeoutError) or isinstance(error.__context__, TimeoutError)
            return Dispatch("pending", _words(error), try_smaller=not is_slow)
        connection.settimeout(self._settings.timeout_seconds)
        if code in _OK:
            return Dispatch("sent", ACCEPTED)
        return _turned_down(code, reply, has_seen_content=True)


def _turned_down(code: int, reply: bytes, *, has_seen_content: bool = False) -> Dispatch:
    """Filters refuse an attachment under all kinds of codes, so any refusal of the content may mean that."""
    response, is_permanent = _reply(code, reply), 500 <= code < 600
    if code == _TOO_LARGE and _TOO_MANY.search(response):  # temporary, says RFC 5321, 4.5.3.1.10
        return Dispatch("pending", response)
    about_size = code == _TOO_LARGE or bool(_ABOUT_SIZE.search(response))
    try_smaller = is_permanent and (has_seen_content or about_size)
    return Dispatch("refused" if is_permanent else "pending", response, try_smaller)


def _reply(code: int, reply: bytes | str) -> str:
    text = reply.decode(errors="replace") if isinstance(reply, bytes) else reply
    return " ".join([str(code), *text.split()])


def _words(error: Exception) -> str:
    if isinstance(error, smtplib.SMTPResponseException):
        return _reply(error.smtp_code, error.smtp_error)
    return str(error) or type(error).__name__


def _credential(config: Config) -> str:
    """The password or a fresh token; empty without a login. Raises Failure if there is none."""
    settings = config.mail
    if oauth := settings.oauth:
        if oauth.token_command:
            token = _token_from_command(oauth.token_command, config.path("."), settings.timeout_seconds)
        else:
            token = _token_from_server(config, oauth)
        remember_token(token)
        return token
    password = os.environ.get(settings.password_env, "") if settings.username else ""
    if settings.username and not password:
        raise Failure(f"the environment variable {settings.password_env} holds no password")
    return password


def _log_in_with_password(server: smtplib.SMTP, username: str, password: str) -> None:
    plain = f"\0{username}\0{password}"
    remember(plain)
    if plain.isascii():
        server.login(username, password)
        return
    # smtplib sends only ASCII, though the protocol allows UTF-8.
    for mechanism in _offered(server, "PLAIN", "LOGIN"):
        responses = [plain] if mechanism == "PLAIN" else [username, password]
        code, reply = _exchange(server, mechanism, *responses)
        if code == _LOGGED_IN:
            return
    raise smtplib.SMTPAuthenticationError(code, reply)


def _log_in_with_token(server: smtplib.SMTP, username: str, token: str) -> None:
    response = f"user={username}\1auth=Bearer {token}\1\1"
    remember_token(_encoded(response))
    code, reply = _exchange(server, *_offered(server, "XOAUTH2"), response)
    if code == _CHALLENGE:  # it holds the reason for a refusal, which follows on an empty line
        with suppress(ValueError):
            reply = b64decode(reply)
        code, refusal = server.docmd("")
        reply = refusal + b" " + reply
    if code != _LOGGED_IN:
        raise smtplib.SMTPAuthenticationError(code, reply)


def _offered(server: smtplib.SMTP, *wanted: str) -> list[str]:
    offered = server.esmtp_features.get("auth", "").upper().split()
    if usable := [each for each in wanted if each in offered]:
        return usable
    raise smtplib.SMTPNotSupportedError(
        f"this login needs {' or '.join(wanted)}, but the server offers {', '.join(offered) or 'no login'}"
    )


def _exchange(server: smtplib.SMTP, mechanism: str, *responses: str) -> tuple[int, bytes]:
    """Each response has a line of its own, since a token can exceed the limit for a command (RFC 4954, 4)."""
    code, reply = server.docmd("AUTH", mechanism)
    for response in responses:
        if code == _CHALLENGE:
            code, reply = server.docmd(_encoded(response))
    return code, reply


def _encoded(text: str) -> str:
    return b64encode(text.encode(errors="surrogateescape")).decode()


def _token_from_server(config: Config, oauth: OAuthSettings) -> str:
    """RFC 6749, 4.4. The secret goes in the body, and if that is refused, in HTTP Basic.

    A server must support only the second, and a request must not use both (2.3).
    """
    url, client = oauth.token_url or "", oauth.client_id or ""
    if not (secret := os.environ.get(oauth.client_secret_env)):
        raise Failure(f"the environment variable {oauth.client_secret_env} holds no client secret")
    remember(secret)
    login = ":".join(quote_plus(each, errors="surrogateescape") for each in (client, secret))
    remember(login)
    form = {"grant_type": "client_credentials"} | ({"scope": oauth.scope} if oauth.scope else {})
    ways = [
        (form | {"client_id": client, "client_secret": secret}, {}),
        (form, {"Authorization": f"Basic {_encoded(login)}"}),
    ]
    ca_file, refusals = config.path(config.mail.ca_file) if config.mail.ca_file else None, []
    for fields, headers in ways:
        body = urlencode(fields, errors="surrogateescape").encode()  # urllib calls any body a form
        answer = request(url, body, headers, config.mail.timeout_seconds, ca_file)
        content = _json_object(answer.body)
        token = content.get("access_token")
        if answer.status == 200 and isinstance(token, str) and _TOKEN.fullmatch(token):
            return token
        reason = ": ".join(str(content[key]) for key in ("error", "error_description") if key in content)
        refusals.append(f"HTTP {answer.status} {_shortened(reason)}".rstrip())
        if answer.status not in _NOT_LOGGED_IN or content.get("error") == "invalid_scope":
            break
    reasons = "; with HTTP Basic: ".join(dict.fromkeys(refusals))
    raise Failure(f"{origin(url)} gave no access token: {reasons}")


def _token_from_command(command: Sequence[str], folder: Path, timeout: float) -> str:
    """Nothing that it prints is repeated, since a token that we do not know cannot be blanked."""
    program, name = Path(command[0]).expanduser(), f"[mail.oauth] token_command {command[0]!r}"
    if BLANK in command:  # from the ledger, in place of a file that cannot be read
        raise Failure("[mail.oauth] cannot be read")
    # Windows would look neither in `folder` nor for the .cmd files that start the providers' tools.
    wanted = command[0] if program.name == command[0] else str(folder / program)
    try:
        # Not a pipe, which a child of the command could hold open past any timeout on Windows.
        with TemporaryFile() as output:
            status = subprocess.call(
                [shutil.which(wanted) or wanted, *command[1:]],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.DEVNULL,
                timeout=timeout,
            )
            output.seek(0)
            token = output.read().decode("utf-8-sig", "replace").strip()
    except subprocess.TimeoutExpired:
        raise Failure(f"{name} did not finish within {timeout:g} seconds") from None
    except (OSError, ValueError) as error:
        raise Failure(f"{name} cannot be started: {error}") from None
    if status:
        raise Failure(f"{name} ended with status {status}; run it by hand to see why")
    if not _TOKEN.fullmatch(token):
        raise Failure(f"{name} must print the access token and nothing else")
    return token


def _json_object(body: bytes) -> dict[str, Any]:
    try:
        content = json.loads(body)
    except ValueError:
        return {}
    return content if isinstance(content, dict) else {}


def _shortened(text: str) -> str:
    return " ".join(redact(text).split())[:_LONGEST_REASON]
