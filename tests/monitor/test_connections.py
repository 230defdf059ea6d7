"""Time limits, certificates and secrets, for HTTP and SMTP alike. All servers are on loopback."""

import os
import socket
import ssl
import threading
from base64 import b64encode
from contextlib import contextmanager, suppress
from itertools import repeat

import pytest
import trustme
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from monitor import secrets
from monitor.errors import Failure
from monitor.secrets import redact
from monitor.web import post, request
from tests.monitor.mail.server import MailServer
from tests.monitor.web_server import WebServer

ELSEWHERE = "ping.example"


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    real = socket.getaddrinfo

    def look_up(host, *more, **options):
        if host != "127.0.0.1":
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return real(host, *more, **options)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    monkeypatch.setattr(secrets, "_known", set())
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@contextmanager
def scripted(opening, drops=b"", authority=None):
    """The port of a server that sends `opening`, and then one of the `drops` every 20 ms."""
    done = threading.Event()

    def serve():
        with suppress(OSError):
            connection = listener.accept()[0]
            if authority:
                context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
                authority.issue_cert("127.0.0.1").configure_cert(context)
                connection = context.wrap_socket(connection, server_side=True)
            with connection:
                connection.sendall(opening)
                for drop in drops:
                    done.wait(0.02)
                    connection.sendall(drop)
                done.wait()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        try:
            yield listener.getsockname()[1]
        finally:
            done.set()


def failure(url, timeout=30, ca_file=None):
    with pytest.raises(Failure) as caught:
        post(url, b"{}", "application/json", timeout, ca_file)
    return str(caught.value)


def test_a_refusal_comes_with_its_headers():
    with scripted(b"HTTP/1.1 429 Wait\r\nretry-after: 7\r\nContent-Length: 4\r\n\r\nbusy") as port:
        answer = request(f"http://127.0.0.1:{port}", b"{}", {}, 30, None)
    assert (answer.status, answer.headers["Retry-After"], answer.body) == (429, "7", b"busy")


@pytest.mark.parametrize("opening", [b"HTTP/1.0 200 OK\r\nServer: ", b"HTTP/1.0 200 OK\r\n\r\n"])
@pytest.mark.parametrize("route", ["http", "https", "proxy"])
def test_an_answer_that_trickles_is_cut_off(tmp_path, monkeypatch, opening, route):
    authority, ca_file = trustme.CA(), tmp_path / "ca.pem"
    authority.cert_pem.write_to_path(ca_file)
    with scripted(opening, repeat(b"x", 1000), authority if route == "https" else None) as port:
        monkeypatch.setenv("http_proxy", f"127.0.0.1:{port}")
        url = f"http://{ELSEWHERE}" if route == "proxy" else f"{route}://127.0.0.1:{port}"
        assert "timed out after 0.2 seconds" in failure(url, 0.2, ca_file)


def test_a_tunnel_that_trickles_is_cut_off(monkeypatch):
    with scripted(b"HTTP/1.0 200 OK\r\nVia: ", repeat(b"x", 1000)) as port:
        monkeypatch.setenv("https_proxy", f"127.0.0.1:{port}")
        assert "timed out after 0.2 seconds" in failure(f"https://{ELSEWHERE}", 0.2)


@pytest.mark.parametrize("opening", [b"", b"220 hello\r\n250 hello\r\n250 OK\r\n250 OK\r\n354 go on\r\n"])
def test_a_mail_server_that_trickles_is_cut_off(project, opening):
    with scripted(opening, repeat(b"250-wait\r\n", 1000)) as port:
        project.configure(
            mail=MailServer().settings(port=port, timeout_seconds=0.3, data_timeout_seconds=0.3)
        )
        assert "timed out after 0.3 seconds" in project.cli("mail", "test", status=1).err


@pytest.mark.parametrize(
    "proxy",
    [
        "http:/me:hunter2@127.0.0.1:1",
        "me:/hunter2@127.0.0.1:1",
        "http://me:hunter2%40127.0.0.1",
        "http://me:hunter2 127.0.0.1:1",
        "http://me:hunter2",
    ],
)
def test_a_malformed_proxy_is_named_without_its_password(monkeypatch, proxy):
    monkeypatch.setenv("https_proxy", proxy)
    message = failure(f"https://{ELSEWHERE}/key")
    assert "write HTTPS_PROXY as" in message and "hunter2" not in message


def test_a_proxy_that_repeats_the_login(monkeypatch):
    with scripted(b"HTTP/1.0 407 not hunter@2 or " + b64encode(b"me:hunter@2") + b"\r\n\r\n") as port:
        monkeypatch.setenv("https_proxy", f"http://me:hunter%402@127.0.0.1:{port}")
        assert failure(f"https://{ELSEWHERE}").endswith("407 not *** or ***")


@pytest.mark.parametrize(
    "url", ["http://me:hunter2@127.0.0.1", "http://127.0.0.1/hunter2 x", "http://[hunter2"]
)
def test_a_malformed_address_is_not_repeated(url):
    assert "give an https://" in (message := failure(url)) and "hunter2" not in message


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("'postgresql://me:p@s/s@dwh/risk' failed", "'postgresql://me:***@dwh/risk' failed"),
        ("postgresql:/me:pw@dwh/risk: does not exist", "postgresql:/me:***@dwh/risk: does not exist"),
        ("mssql://dwh?uid=me&PWD=pw&x=1", "mssql://dwh?uid=me&PWD=***&x=1"),
        ("https://wiki:8443/people/a@bank.example", None),
        ("tcp://host:8786 told risk@bank.example: done", None),
    ],
)
def test_any_address_loses_its_password_and_nothing_else(text, expected):
    assert redact(text) == (expected or text)


def test_a_login_in_the_mail_host_is_neither_shown_nor_archived(project):
    project.configure(mail=MailServer().settings(host="me:hunter2@127.0.0.1"))
    error = project.cli("mail", "test", status=1).err
    assert "a login goes in username" in error
    assert "hunter2" not in error + str(project.config.public())


@pytest.fixture
def lax_authority(monkeypatch):
    """Authorities lack a key usage, as with `openssl req -x509`, and every Python is as strict as 3.13."""
    make, context = trustme.CA, ssl.create_default_context

    def without_key_usage():
        authority = make()
        key = serialization.load_pem_private_key(authority.private_key_pem.bytes(), None)
        old = x509.load_pem_x509_certificate(authority.cert_pem.bytes())
        kept = [each for each in old.extensions if not isinstance(each.value, x509.KeyUsage)]
        dates = old.not_valid_before_utc, old.not_valid_after_utc
        new = x509.CertificateBuilder(old.issuer, old.subject, key.public_key(), 1, *dates, kept)
        pem = new.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)
        return make.from_pem(pem, authority.private_key_pem.bytes())

    def strict(*arguments, **options):
        made = context(*arguments, **options)
        made.verify_flags |= ssl.VERIFY_X509_STRICT
        return made

    monkeypatch.setattr(trustme, "CA", without_key_usage)
    monkeypatch.setattr(ssl, "create_default_context", strict)


def test_a_private_authority_needs_no_extensions(project, lax_authority):
    with MailServer("starttls") as server, WebServer(server.authority) as site:
        assert "for a private authority, ca_file must hold" in failure(site.url)
        project.configure(mail=server.settings())
        assert "[mail] ca_file must hold" in project.cli("mail", "test", status=1).err
        project.configure(mail=server.trusted_by(project))
        project.cli("mail", "test")
        assert post(site.url, b"", "text/plain", 30, project.folder / "ca.pem") == (200, b"")


def test_a_wrong_name_is_not_blamed_on_the_authority(project):
    with MailServer("tls", name="other.example") as server:
        project.configure(mail=server.trusted_by(project))
        error = project.cli("mail", "test", status=1).err
    assert "mismatch" in error and "ca_file" not in error
