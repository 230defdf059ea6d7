"""Calls the servers that the user has configured, within a time limit and with their certificates checked."""

import socket
import ssl
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from email.message import Message
from http.client import HTTPConnection, HTTPException, InvalidURL
from pathlib import Path
from threading import Event, Timer
from typing import Any
from urllib.error import URLError
from urllib.parse import urlsplit
from urllib.request import HTTPHandler, HTTPSHandler, OpenerDirector, ProxyHandler, Request, getproxies

from monitor.config.service import LOOPBACK, checked_web_address
from monitor.errors import Failure
from monitor.secrets import origin, redact, remember_login

_LONGEST_ANSWER = 2**20
_UNKNOWN_AUTHORITY = (2, 18, 19, 20, 21)  # OpenSSL's codes for a chain that leads to nobody who is trusted


@dataclass(frozen=True)
class Answer:
    """A refusal is an answer too. The names of its `headers` match in any case."""

    status: int
    body: bytes
    headers: Message


def post(url: str, body: bytes, content_type: str, timeout: float, ca_file: Path | None) -> tuple[int, bytes]:
    """The status and body of the answer to that `request`."""
    answer = request(url, body, {"Content-Type": content_type}, timeout, ca_file)
    return answer.status, answer.body


def request(
    url: str, body: bytes | None, headers: Mapping[str, str], timeout: float, ca_file: Path | None
) -> Answer:
    """A POST, or without a body a GET. No redirect is followed, as it could lead a secret elsewhere.

    `ca_file` is trusted besides the system's authorities. Raises Failure unless the whole answer has come
    within `timeout` seconds.
    """
    try:
        address, opener = urlsplit(checked_web_address(url)), OpenerDirector()
    except ValueError as error:
        raise Failure(f"the address cannot be used: {error}") from None
    if proxy := address.hostname not in LOOPBACK and getproxies().get(address.scheme):
        opener.add_handler(ProxyHandler())
        remember_login(proxy)
    trust = _trusting(ca_file if address.scheme == "https" else None)
    try:
        with ExitStack() as stack:
            opener.add_handler(_Limited(trust, timeout, stack))
            answer = opener.open(Request(url, body, {"User-Agent": "pdwatch", **headers}))
            if answer is None:
                raise Failure(f"{origin(url)} cannot be reached through that kind of proxy")
            with answer:
                return Answer(answer.status, answer.read(_LONGEST_ANSWER), answer.headers)
    except (OSError, HTTPException, ValueError) as error:
        cause = error.reason if isinstance(error, URLError) else error
        # These repeat the address, or any part of it. The server's is checked, which leaves the proxy's.
        if proxy and type(cause) in (InvalidURL, ValueError):
            cause = f"write {address.scheme.upper()}_PROXY as http://host:port, with any login before an @"
        hint = certificate_hint(cause, "ca_file")
        raise Failure(redact(f"{origin(url)} cannot be reached: {cause}{hint}")) from None


class _Limited(HTTPHandler, HTTPSHandler):
    """Puts each connection under the request's time limit, before any proxy or handshake is waited for."""

    def __init__(self, trust: ssl.SSLContext, seconds: float, stack: ExitStack) -> None:
        super().__init__(context=trust)
        self._seconds, self._stack = seconds, stack

    def do_open(self, http_class: Any, req: Request, **options: Any) -> Any:
        def connection(*arguments: Any, **keywords: Any) -> HTTPConnection:
            made = http_class(*arguments, **keywords)
            made._create_connection = self._connect
            return made

        return super().do_open(connection, req, **options)

    def _connect(self, address: tuple[str, int], *_: object) -> socket.socket:
        """A name's addresses share the time, so that a dead one leaves some for the next."""
        begun, count = time.monotonic(), len(socket.getaddrinfo(*address, type=socket.SOCK_STREAM))
        connection = socket.create_connection(address, self._seconds / count)
        connection.settimeout(self._seconds)
        self._stack.enter_context(time_limit(connection, spent=time.monotonic() - begun))
        return connection


@contextmanager
def time_limit(connection: socket.socket, spent: float = 0) -> Iterator[None]:
    """Makes the socket's timeout count for the whole block. By itself it starts anew with every byte."""
    seconds, is_over = connection.gettimeout() or 0, Event()
    # TLS takes the socket's descriptor away from it, so the connection is cut through a copy.
    with socket.fromfd(connection.fileno(), connection.family, connection.type) as copy:

        def cut() -> None:
            is_over.set()
            with suppress(OSError):
                copy.shutdown(socket.SHUT_RDWR)

        copy.settimeout(seconds)  # the two share their mode
        timer = Timer(seconds - spent, cut)
        timer.daemon = True
        timer.start()
        try:
            yield
        except Exception:
            if not is_over.is_set():
                raise
        finally:
            timer.cancel()
            timer.join()
    if is_over.is_set():  # what was read until then may look complete
        raise TimeoutError(f"timed out after {seconds:g} seconds")


def tls_context(ca_file: Path | None = None) -> ssl.SSLContext:
    """Trusts the file's authorities, or else the system's, and checks the chain, the dates and the name.

    Python 3.13 would also demand extensions that the certificates of many private authorities lack.
    """
    context = ssl.create_default_context(cafile=ca_file)
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def certificate_hint(error: object, key: str) -> str:
    """Empty unless `key` can help. It cannot with another server's name, or an expired certificate."""
    if isinstance(error, ssl.SSLCertVerificationError) and error.verify_code in _UNKNOWN_AUTHORITY:
        return f"; for a private authority, {key} must hold its root and intermediate certificates"
    return ""


def _trusting(ca_file: Path | None) -> ssl.SSLContext:
    trust = tls_context()
    try:
        if ca_file:
            trust.load_verify_locations(ca_file)
    except OSError as error:
        raise Failure(f"ca_file {ca_file} cannot be used: {error}") from None
    return trust
