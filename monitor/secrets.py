"""Keeps passwords out of logs, alerts and the archive."""

import os
import re
from base64 import b64encode
from urllib.parse import unquote

_IN_URL = (re.compile(r"(://[^:/@]*:)(.*)(@)"), re.compile(r"([?&](?:ssl)?password=)([^&]*)()"))
_SHORTEST = 4  # replacing anything shorter would garble every message
_known: set[str] = set()


def without_password(url: str) -> str:
    for pattern in _IN_URL:
        url = pattern.sub(r"\1***\3", url)
    return url


def remember_secrets(url: str | None, *variables: str) -> None:
    found = [match[2] for pattern in _IN_URL for match in pattern.finditer(url or "")]
    found += [*map(unquote, found), *(os.environ.get(name, "") for name in (*variables, "PGPASSWORD"))]
    for secret in found:
        if len(secret) >= _SHORTEST:
            _known.update((secret, b64encode(secret.encode(errors="replace")).decode()))


def redact(text: str) -> str:
    """For text from libraries and servers, which may repeat what they were given."""
    for secret in sorted(_known, key=len, reverse=True):
        text = text.replace(secret, "***")
    return text
