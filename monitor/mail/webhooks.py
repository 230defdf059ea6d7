"""Posts the outbox's messages to the channels under `[webhooks]`."""

import math
import os
import re
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from urllib.parse import urlsplit

from monitor import clock
from monitor.config.service import checked_web_address
from monitor.config.settings import Config
from monitor.errors import Failure
from monitor.mail.smtp import ACCEPTED, Dispatch
from monitor.secrets import origin, redact, remember
from monitor.store.files import Cache
from monitor.web import request
from reports.chat import Post

PREFIX = "webhook:"  # before its name, among the recipients
_TEMPORARY = (408, 425, 429)
_PACE = 1  # seconds between two posts: Slack's limit for a channel, and below that of Teams
_SHORTEST_SECRET = 10  # a word such as "services" is none
_SHORT_PAUSE, _LONGEST_PAUSE = 10, 24 * 3600
# The connectors that Teams had before its workflows say so under the status 200.
_HIDDEN_STATUS = re.compile(r"returned HTTP error (\d{3})")


def is_channel(recipient: str) -> bool:
    return recipient.startswith(PREFIX) and "@" not in recipient


class Webhooks:
    """One round of sending. After a channel has failed, its later messages wait, which keeps their order.

    `cache` remembers from round to round until when a channel has asked to be left alone.
    """

    def __init__(self, config: Config, cache: Cache | None = None) -> None:
        self._config, self._cache = config, cache
        self._failed: set[str] = set()
        self._posted: dict[str, float] = {}

    def submit(self, recipient: str, post: Post) -> Dispatch | None:
        """None if it is not tried now."""
        name = recipient.removeprefix(PREFIX)
        if name not in self._config.webhooks:
            return Dispatch("refused", f"[webhooks.{name}] is no longer in the configuration")
        paused = self._cache and self._cache.get(recipient, "")
        if name in self._failed or (paused and clock.stamp() < paused.decode()):
            return None
        outcome, pause = self._post(name, post)
        if pause is not None and pause <= _SHORT_PAUSE:
            clock.wait(bool, pause)
            outcome, pause = self._post(name, post)
        if outcome.state == "pending":
            self._failed.add(name)
        if pause and self._cache:
            until = clock.stamp(clock.now() + timedelta(seconds=math.ceil(pause) + 1))
            self._cache.put(recipient, "", until.encode())
            return Dispatch(outcome.state, f"{outcome.response}; it asks to wait until {until}")
        return outcome

    def _post(self, name: str, post: Post) -> tuple[Dispatch, float | None]:
        """With the seconds that a `Retry-After` asks for."""
        settings = self._config.webhooks[name]
        if settings.format != "json" and name in self._posted:
            clock.wait(bool, self._posted[name] + _PACE - time.monotonic())
        try:
            url, ca_file = (
                _address(settings.url_env),
                self._config.path(settings.ca_file) if settings.ca_file else None,
            )
            headers = {"Content-Type": "application/json"}
            answer = request(url, post.payload(settings.format), headers, settings.timeout_seconds, ca_file)
        except Failure as error:
            return Dispatch("pending", redact(str(error))), None
        self._posted[name] = time.monotonic()
        status, words = answer.status, " ".join(redact(answer.body.decode(errors="replace")).split())
        if settings.format == "teams" and status == 200 and (hidden := _HIDDEN_STATUS.search(words)):
            status = int(hidden[1])
        if 200 <= status < 300:
            return Dispatch("sent", ACCEPTED), None
        response = f"{origin(url)} answered HTTP {status} {words[:200]}".strip()
        if status in _TEMPORARY or status >= 500:
            return Dispatch("pending", response), _seconds(answer.headers.get("Retry-After", ""))
        return Dispatch("refused", response), None


def _address(variable: str) -> str:
    """An answer may repeat any part of it."""
    if not (url := os.environ.get(variable, "").strip()):
        raise Failure(f"the environment variable {variable}, which url_env names, is not set")
    try:
        parts = urlsplit(checked_web_address(url))
    except ValueError as error:
        raise Failure(f"{variable} cannot be used: {error}") from None
    for piece in (url, parts.path, parts.query, *re.split(r"[/&=]", f"{parts.path}/{parts.query}")):
        if len(piece) >= _SHORTEST_SECRET:
            remember(piece)
    return url


def _seconds(retry_after: str) -> float | None:
    """It is a number of seconds or a date (RFC 9110, 10.2.3)."""
    with suppress(ValueError, OverflowError):
        if retry_after.strip().isdecimal():
            return min(int(retry_after), _LONGEST_PAUSE)
        moment: datetime = parsedate_to_datetime(retry_after)
        left = moment.replace(tzinfo=moment.tzinfo or UTC) - clock.now()
        return min(max(left.total_seconds(), 0), _LONGEST_PAUSE)
    return None
