"""Keeps passwords out of logs, alerts and the archive."""

import os
import re
from base64 import b64encode
from urllib.parse import quote, unquote

from monitor.errors import Failure, UsageError

_IN_URL = (re.compile(r"(://[^:/]*:)(.*)(@)"), re.compile(r"([?&](?:ssl)?password=)([^&]*)()"))
_SHORTEST = 4  # replacing anything shorter would garble every message
_LONGEST_DESCRIPTION = 1500
_known: set[str] = set()


def without_password(url: str) -> str:
    for pattern in _IN_URL:
        url = pattern.sub(r"\1***\3", url)
    return url


def remember_secrets(url: str | None, *variables: str) -> None:
    found = [match[2] for pattern in _IN_URL for match in pattern.finditer(url or "")]
    found += [*map(unquote, found), *(os.environ.get(name, "") for name in (*variables, "PGPASSWORD"))]
    for secret in found:
        remember(secret)


def remember(secret: str) -> None:
    """Also as `repr`, a URL and a login would spell it."""
    if len(secret) >= _SHORTEST:
        raw = secret.encode(errors="replace")
        _known.update((secret, repr(secret)[1:-1], quote(raw, safe=""), b64encode(raw).decode()))


def redact(text: str) -> str:
    """For text from libraries and servers, which may repeat what they were given."""
    for secret in sorted(_known, key=len, reverse=True):
        text = text.replace(secret, "***")
    return text


def describe(error: BaseException) -> str:
    """An error in words that may go into an alert."""
    error = getattr(error, "orig", None) or error  # the database's own words, without the statement
    text = str(error) if isinstance(error, UsageError | Failure) else f"{type(error).__name__}: {error}"
    return redact(text)[:_LONGEST_DESCRIPTION]
