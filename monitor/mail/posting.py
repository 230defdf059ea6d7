"""A post whose answer comes with its headers, which `web.post` does not give."""

import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from email.message import Message
from http.client import HTTPException
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import HTTPHandler, HTTPSHandler, OpenerDirector, ProxyHandler, Request, getproxies

from monitor.config.service import LOOPBACK
from monitor.errors import Failure
from monitor.secrets import origin, redact, remember_secrets


@dataclass(frozen=True)
class Answer:
    status: int
    body: bytes
    headers: Message


def request(
    url: str, body: bytes, headers: Mapping[str, str], timeout: float, ca_file: Path | None
) -> Answer:
    """No redirect is followed. Raises Failure if there is no answer."""
    opener, trust = OpenerDirector(), ssl.create_default_context()
    for proxy in getproxies().values():
        remember_secrets(proxy)
    try:
        if ca_file:
            trust.load_verify_locations(ca_file)
        proxies = ProxyHandler({} if urlsplit(url).hostname in LOOPBACK else None)
        for handler in (proxies, HTTPHandler(), HTTPSHandler(context=trust)):
            opener.add_handler(handler)
        with opener.open(Request(url, body, {"User-Agent": "pdwatch", **headers}), timeout=timeout) as answer:
            return Answer(answer.status, answer.read(2**20), answer.headers)
    except (OSError, HTTPException, ValueError, TypeError) as error:
        raise Failure(redact(f"{origin(url)} cannot be reached: {getattr(error, 'reason', error)}")) from None
