"""Tells someone even when the store or the configuration cannot be used, so that no outbox can.

The heartbeat tells a monitoring system how each cycle went, so that it can notice silence.
"""

import json
import logging
import os
import re
import tomllib
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from sqlalchemy.exc import DBAPIError

from monitor import clock
from monitor.config.loading import encoding_of
from monitor.config.service import HeartbeatSettings, OAuthSettings, StoreSettings, mailbox
from monitor.config.settings import Config
from monitor.errors import Failure, UsageError
from monitor.mail.message import compose
from monitor.mail.smtp import MailServer
from monitor.mail.webhooks import Webhooks
from monitor.secrets import BLANK, describe, origin, redact, remember_secrets
from monitor.store.database import database_url
from monitor.store.schema import configurations
from monitor.store.store import Store
from monitor.web import post, request
from reports.chat import Post
from reports.emails import Email

log = logging.getLogger(__name__)
_PAUSE = 24 * 3600
_KUMA_PATH = re.compile(r"/api/push/[^/]+/?$")
_IGNORED = (b"OK (not found)", b"OK (rate limited)")  # Healthchecks says so under the status 200
_TABLE = r"(?ms)^[ \t]*(?:\[{0}\].*?(?=^[ \t]*\[|\Z)|{0}[ \t]*=[^\n]*)"


class Alarms:
    """Mails a failure of the store once a day. An empty file, which fits on a full disk, records when."""

    def __init__(self) -> None:
        self._sent = 0.0

    def attend(self, config: Config, cycle: Callable[[], bool]) -> bool:
        """Run a cycle, which says whether all went well, and send its heartbeat."""
        with self.on_failure(config):
            went_well = cycle()
        _send_heartbeat(config, went_well)
        return went_well

    @contextmanager
    def on_failure(self, config: Config) -> Iterator[None]:
        """For an error that the store could not record."""
        mark = config.path(config.store.directory) / "emergency"
        try:
            yield
            self._sent = 0.0
            mark.unlink(missing_ok=True)
        except Exception as error:
            try:
                self._send_unless_recent(config, error, mark)
            finally:
                _send_heartbeat(config, went_well=False)
            raise

    def _send_unless_recent(self, config: Config, error: Exception, mark: Path) -> None:
        now = clock.now().timestamp()
        with suppress(OSError):
            self._sent = max(self._sent, mark.stat().st_mtime)
        if now >= self._sent + _PAUSE and _tell_failure(config, error):
            self._sent = now
            with suppress(OSError):
                mark.touch()
                os.utime(mark, (now, now))


def _tell_failure(config: Config, error: Exception) -> bool:
    """Returns whether anyone has got it."""
    mail = Email(
        topic="RED: the store cannot be used; check the disk and the database",
        remark="pdwatch cannot use its store, so the models are not being monitored and no alert can be "
        f"recorded. Check the disk and the database. The error: {describe(error)}",
    )
    webhooks, notice, is_posted = Webhooks(config), Post.of(mail, uuid.uuid4().hex), False
    for name in (name for name, each in config.webhooks.items() if each.models is None):
        outcome = webhooks.submit(name, notice)
        if outcome and outcome.state == "sent":
            is_posted = True
        elif outcome:
            log.error(
                "The store cannot be used, and that could not be posted to %s: %s", name, outcome.response
            )
    return _mail_failure(config, mail) or is_posted


def _mail_failure(config: Config, mail: Email) -> bool:
    settings = config.mail
    if not (settings.host and settings.sender):
        return False
    recipients = [mailbox(each).addr_spec for each in settings.to]
    content = compose(mail, settings, settings.to, None).as_bytes()
    outcomes = MailServer(config).submit(mailbox(settings.sender).addr_spec, recipients, content).values()
    if any(each.state == "sent" for each in outcomes):
        return True
    reasons = redact("; ".join(dict.fromkeys(each.response for each in outcomes)))
    log.error("The store cannot be used, and that could not be mailed: %s", reasons)
    return False


def _send_heartbeat(config: Config, went_well: bool) -> None:
    """It says nothing about the portfolio or the cause, and its own failure is only logged."""
    settings = config.heartbeat
    if settings.url is None:
        return
    if settings.url.endswith(f"/{BLANK}"):  # from the ledger, in place of a file that cannot be read
        log.warning("No heartbeat is sent, as [heartbeat] cannot be read.")
        return
    url = settings.url if went_well else settings.failure_url or _failure_address(settings.url)
    body = json.dumps({"status": "success" if went_well else "failure"}).encode()
    ca_file = config.path(settings.ca_file) if settings.ca_file else None
    try:
        status, words = post(url, body, "application/json", settings.timeout_seconds, ca_file)
        if status >= 400 and (push := _kuma_address(settings, went_well)):
            status = request(push, None, {}, settings.timeout_seconds, ca_file).status
        if words.strip() in _IGNORED:
            raise Failure(f"{origin(url)} ignored it, and answered {words.strip().decode()}")
        if not 200 <= status < 300:
            raise Failure(f"{origin(url)} answered HTTP {status}")
    except Failure as error:
        log.warning("The heartbeat was not delivered: %s", error)


def _failure_address(url: str) -> str:
    """Never `url` itself: most receivers take any call of that for health."""
    parts = urlsplit(url)
    return parts._replace(path=f"{parts.path.rstrip('/')}/fail").geturl()


def _kuma_address(settings: HeartbeatSettings, went_well: bool) -> str | None:
    """Uptime Kuma has no `/fail` and reads no body, and before version 2 it takes only a GET."""
    own = None if went_well else settings.failure_url
    parts = urlsplit(own or settings.url or "")
    if not _KUMA_PATH.search(parts.path):
        return None
    state = {"status": "up"} if went_well else {"status": "down", "msg": "failure"}
    return own or parts._replace(query=urlencode(dict(parse_qsl(parts.query)) | state)).geturl()


def last_good_config(path: Path) -> Config | None:
    """For a broken file: from the ledger, which `[store]` alone locates. None if that table is broken too."""
    folder = path.absolute().parent
    try:
        settings = StoreSettings.model_validate(_table(path, "store"))
        remember_secrets(settings.url, settings.password_env)
        directory = folder / Path(settings.directory).expanduser()
        with Store.reading(directory, database_url(settings, folder)) as store:
            if (recorded := store.last(configurations)) is None:
                return None
        content = {**recorded.content, "store": settings}
        config = _with_blanks_filled(Config.model_validate(content), path).located(folder)
    except (ValueError, UsageError, OSError, DBAPIError):
        return None
    remember_secrets(None, *config.mail.secret_variables)
    return config


def _with_blanks_filled(config: Config, path: Path) -> Config:
    """The ledger has neither the heartbeat's address nor a command's arguments. The file may still."""
    with suppress(ValueError):
        if table := _table(path, "heartbeat"):
            config = config.model_copy(update={"heartbeat": HeartbeatSettings.model_validate(table)})
    with suppress(ValueError, LookupError, TypeError):
        if config.mail.oauth and config.mail.oauth.token_command:
            oauth = OAuthSettings.model_validate(_table(path, "mail.oauth") or _table(path, "mail")["oauth"])
            config = config.model_copy(update={"mail": config.mail.model_copy(update={"oauth": oauth})})
    return config


def _table(path: Path, name: str) -> Any:
    """One table of a file whose other parts may be unreadable; empty if it is not there."""
    try:
        raw = path.read_bytes()
    except OSError:
        return {}
    text = raw.decode(encoding_of(raw), "replace").replace("\r\n", "\n")
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        found = re.search(_TABLE.format(re.escape(name)), text)
        content = tomllib.loads(found[0]) if found else {}
    for key in name.split("."):
        content = content.get(key, {}) if isinstance(content, dict) else content
    return content
