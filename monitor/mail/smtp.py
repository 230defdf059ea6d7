"""Talks to the mail server."""

import os
import smtplib
import ssl
from base64 import b64encode
from collections.abc import Sequence
from contextlib import suppress

from monitor.config.settings import Config
from monitor.secrets import remember

_PORTS = {"starttls": 587, "tls": 465, "none": 25}
Outcome = tuple[str, str]  # a recipient's new state, and the response


def connect(config: Config) -> smtplib.SMTP | str:
    """A session that is ready for mail, or the reason why there is none."""
    settings = config.mail
    server: smtplib.SMTP | None = None
    host, port = settings.host or "", settings.port or _PORTS[settings.security]
    password = os.environ.get(settings.password_env, "")
    if settings.username and not password:
        return f"the environment variable {settings.password_env} holds no password"
    trust = None
    try:
        if settings.security != "none":  # loading the system's certificates takes longer than sending
            trust = ssl.create_default_context(cafile=settings.ca_file and config.path(settings.ca_file))
    except OSError as error:
        return f"[mail] ca_file cannot be used: {error}"
    try:
        if settings.security == "tls":
            server = smtplib.SMTP_SSL(host, port, timeout=settings.timeout_seconds, context=trust)
        else:
            server = smtplib.SMTP(host, port, timeout=settings.timeout_seconds)
        if settings.security == "starttls":
            server.starttls(context=trust)
        if settings.username:
            _log_in(server, settings.username, password)
    except (OSError, UnicodeError) as error:
        if server is not None:
            server.close()
        hint = (
            "; for a private authority, set [mail] ca_file"
            if isinstance(error, ssl.SSLCertVerificationError)
            else ""
        )
        return f"{host}:{port}: {_words(error)}{hint}"
    return server


def _log_in(server: smtplib.SMTP, username: str, password: str) -> None:
    login = f"\0{username}\0{password}"
    remember(login)
    if login.isascii():
        server.login(username, password)
        return
    # smtplib sends only ASCII, though the protocol allows UTF-8.
    server.ehlo_or_helo_if_needed()
    code, reply = server.docmd("AUTH", "PLAIN " + b64encode(login.encode()).decode())
    if code != 235:
        raise smtplib.SMTPAuthenticationError(code, reply)


def submit(
    server: smtplib.SMTP, sender: str, recipients: Sequence[str], content: bytes
) -> dict[str, Outcome]:
    try:
        refused = server.sendmail(sender, list(recipients), content)
    except smtplib.SMTPRecipientsRefused as error:
        # On code 421 the server hangs up before it has heard of the remaining recipients.
        refused = dict.fromkeys(recipients, (421, b"the server closed the connection")) | error.recipients
    except OSError as error:
        return dict.fromkeys(recipients, ("pending", _words(error)))
    finally:
        with suppress(OSError):
            server.quit()
        server.close()
    outcomes = dict.fromkeys(recipients, ("sent", "accepted by the server"))
    for recipient, (code, reply) in refused.items():
        outcomes[recipient] = (
            "refused" if code >= 500 else "pending",
            f"{code} {reply.decode(errors='replace')}",
        )
    return outcomes


def _words(error: Exception) -> str:
    if isinstance(error, smtplib.SMTPResponseException):
        reply = error.smtp_error
        return f"{error.smtp_code} {reply.decode(errors='replace') if isinstance(reply, bytes) else reply}"
    return str(error) or type(error).__name__
