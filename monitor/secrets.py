"""Keeps passwords and tokens out of logs, alerts and the archive."""

import json
import os
import re
from base64 import b64encode
from collections import deque
from typing import Any
from urllib.parse import quote, quote_plus, unquote, urlsplit

from monitor.errors import Failure, UsageError

_IN_URL = (re.compile(r"(://[^:/]*:)(.*)(@)"), re.compile(r"([?&](?:ssl)?password=)([^&]*)()"))
# Also with the one slash that is left of two when an address is taken for a path. A port is no password.
_IN_TEXT = re.compile(r"(:/+[^\s:/]*:)(?!\d+[/?,])\S+(?=@)|([?&;](?:(?:ssl)?password|pwd)=)[^\s&;'\"]+", re.I)
BLANK = "***"
_LONG_WORD = re.compile(r"[\w+/-]{24,}", re.ASCII)
_SHORTEST = 4  # replacing anything shorter would garble every message
_LONGEST_DESCRIPTION = 1500
_known: set[str] = set()
_tokens: deque[str] = deque(maxlen=100)  # a service gets new ones for as long as it runs


def without_password(url: str) -> str:
    for pattern in _IN_URL:
        url = pattern.sub(r"\1***\3", url)
    return url


def without_secrets(settings: dict[str, Any]) -> dict[str, Any]:
    """Blanks, in a dumped configuration, the values that may hold a secret."""
    store, heartbeat, oauth = settings["store"], settings["heartbeat"], settings["mail"]["oauth"]
    store["url"] = store["url"] and without_password(store["url"])
    for key in ("url", "failure_url"):
        heartbeat[key] = heartbeat[key] and f"{origin(heartbeat[key])}/{BLANK}"
    if "@" in (host := settings["mail"]["host"] or ""):
        settings["mail"]["host"] = f"{BLANK}@{host.rpartition('@')[2]}"
    if oauth and oauth["token_command"]:
        oauth["token_command"][1:] = [BLANK]
    return settings


def origin(url: str) -> str:
    """Without a login, the path and the query."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"


def remember_secrets(url: str | None, *variables: str) -> None:
    found = [match[2] for pattern in _IN_URL for match in pattern.finditer(url or "")]
    found += [*map(unquote, found), *(os.environ.get(name, "") for name in (*variables, "PGPASSWORD"))]
    for secret in found:
        remember(secret)


def remember_login(proxy: str) -> None:
    """The password in a proxy's address, which need not have a scheme, and the header that carries it."""
    login = unquote(proxy.split("://", 1)[-1].rpartition("@")[0])
    if password := login.partition(":")[2]:
        remember(password)
        remember(login)


def remember(secret: str) -> None:
    _known.update(_spellings(secret))


def remember_token(token: str) -> None:
    _tokens.extend(_spellings(token))


def _spellings(secret: str) -> set[str]:
    """As it is, and as `repr`, JSON, a URL, a form and a login would spell it."""
    if len(secret) < _SHORTEST:
        return set()
    raw = secret.encode(errors="replace")
    quoted = {repr(secret)[1:-1], json.dumps(secret)[1:-1], quote(raw, safe=""), quote_plus(raw)}
    return {secret, b64encode(raw).decode(), *quoted}


def redact(text: str) -> str:
    """For text from libraries and servers, which may repeat what they were given.

    It blanks the secrets that were remembered, and the password of any address.
    """
    secrets = sorted({*_known, *_tokens}, key=len, reverse=True)
    for secret in secrets:
        text = text.replace(secret, BLANK)
    text = _IN_TEXT.sub(rf"\1\2{BLANK}", text)
    # A token is longer than a line of a server's reply, so an echo of it comes in pieces.
    return _LONG_WORD.sub(lambda word: BLANK if any(word[0] in each for each in secrets) else word[0], text)


def describe(error: BaseException) -> str:
    """An error in words that may go into an alert."""
    error = getattr(error, "orig", None) or error  # the database's own words, without the statement
    text = str(error) if isinstance(error, UsageError | Failure) else f"{type(error).__name__}: {error}"
    return redact(text)[:_LONGEST_DESCRIPTION]
