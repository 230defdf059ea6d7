"""The `[store]`, `[cluster]`, `[schedule]`, `[heartbeat]` and `[mail]` tables."""

import re
from email.headerregistry import Address
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    field_validator,
    model_validator,
)

from models.settings import Settings
from monitor.config.file_format import TimeZone

LOOPBACK = ("localhost", "127.0.0.1", "::1")
_MAILBOX = re.compile(r"(?:(?P<name>[^<>\x00-\x1f]*?)\s*<)?(?P<address>[!-~]+?@[\w.-]+)(?(name)>)", re.ASCII)


def mailbox(text: str) -> Address:
    """`risk@bank.example` or `Risk <risk@bank.example>`, and nothing that could start another header."""
    try:
        if found := _MAILBOX.fullmatch(text.strip()):
            return Address(" ".join((found["name"] or "").strip('"').split()), addr_spec=found["address"])
    except Exception:  # the parser raises several unrelated kinds
        pass
    raise ValueError(f"{text!r} is not one e-mail address, such as risk@bank.example")


def _checked_mailbox(text: str) -> str:
    mailbox(text)
    return text


def _checked_variable(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
        raise ValueError("give the name of an environment variable, not the password")
    return name


def checked_web_address(url: str) -> str:
    """The error does not repeat the address, which may hold a secret."""
    try:
        parts = urlsplit(url)
        names_a_server = parts.hostname and parts.port != 0 and "@" not in parts.netloc
        if names_a_server and re.fullmatch(r"https?://[!-~]+", url):
            return url
    except ValueError:
        pass
    raise ValueError("give an https:// or http:// address without a login, spaces or letters outside ASCII")


WebAddress = Annotated[str, AfterValidator(checked_web_address)]
Mailbox = Annotated[str, AfterValidator(_checked_mailbox)]
Variable = Annotated[str, AfterValidator(_checked_variable)]
Mailboxes = Annotated[tuple[Mailbox, ...], BeforeValidator(lambda to: [to] if isinstance(to, str) else to)]


class StoreSettings(Settings):
    directory: str = "var"
    scratch: Annotated[str, Field(min_length=1)] | None = None
    url: str | None = Field(default=None, repr=False)
    password_env: Variable = "PDWATCH_STORE_PASSWORD"

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str | None) -> str | None:
        if url is not None and not re.match(r"sqlite:///.|postgres(ql)?(\+psycopg)?://", url):
            raise ValueError("give postgresql://user@host/database or sqlite:///file")
        # The rest of such a password would be taken for the host, and show in error messages.
        if url is not None and re.match(r"postgres[^:]*://[^:/]*:[^@]*@.*@", url):
            raise ValueError("write an @ in the password as %40, or better use password_env")
        return url


class ClusterSettings(Settings):
    scheduler: str | None = None
    timeout_seconds: PositiveFloat = 30
    task_timeout_seconds: PositiveFloat = 21_600

    @field_validator("scheduler")
    @classmethod
    def _check_scheduler(cls, address: str | None) -> str | None:
        found = re.fullmatch(r"(?:tcp|tls)://(?:[\w.-]+|\[[\da-fA-F:]+\]):(\d{1,5})", address or "", re.ASCII)
        if address is not None and not (found and 0 < int(found[1]) < 2**16):
            raise ValueError("give a Dask scheduler's address, as tcp://host:8786 or tls://host:8786")
        return address


class ScheduleSettings(Settings):
    """A period is due on `day` of the month after it ends, or `lag_months` later."""

    day: Annotated[int, Field(ge=1, le=28)] = 5
    time: str = "06:00"
    timezone: TimeZone = "UTC"
    lag_months: NonNegativeInt = 0
    inbox: str = "inbox"
    settle_seconds: NonNegativeFloat = 30
    poll_minutes: PositiveFloat = 15

    @field_validator("time", mode="before")
    @classmethod
    def _check_time(cls, time: object) -> str:
        if not (found := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(time))):
            raise ValueError('give hours and minutes, such as "06:00"')
        return f"{int(found[1]):02d}:{found[2]}"


class HeartbeatSettings(Settings):
    """Whoever knows such an address can feign health, so its path is treated like a password."""

    url: WebAddress | None = Field(default=None, repr=False)
    failure_url: WebAddress | None = Field(default=None, repr=False)
    ca_file: str | None = None
    timeout_seconds: PositiveFloat = 10

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.failure_url and not self.url:
            raise ValueError("failure_url needs url, or silence could not be told from health")
        return self


class OAuthSettings(Settings):
    """Where the access token for XOAUTH2 comes from: client credentials, or a command that prints it."""

    token_url: WebAddress | None = None
    client_id: str | None = None
    client_secret_env: Variable = "PDWATCH_SMTP_CLIENT_SECRET"
    scope: str | None = None
    token_command: Annotated[tuple[str, ...], Field(min_length=1)] | None = Field(default=None, repr=False)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.token_command and (self.token_url or self.client_id or self.scope):
            raise ValueError("give token_command or the client credentials, not both")
        if not (self.token_command or (self.token_url and self.client_id)):
            raise ValueError("give token_url and client_id, or token_command")
        address = urlsplit(self.token_url or "")
        if address.scheme == "http" and address.hostname not in LOOPBACK:
            raise ValueError("token_url must start with https://, or the secret would be sent in clear")
        return self


class Route(Settings):
    """Further recipients, for alerts of at least `severity` on `models` (default: all, and the service)."""

    to: Mailboxes
    severity: Literal["red", "amber"] = "red"
    models: tuple[str, ...] | None = None


class MailSettings(Settings):
    host: str | None = None
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    security: Literal["starttls", "tls", "none"] = "starttls"
    username: str | None = None
    password_env: Variable = "PDWATCH_SMTP_PASSWORD"
    oauth: OAuthSettings | None = None
    ca_file: str | None = None
    timeout_seconds: PositiveFloat = 30
    data_timeout_seconds: PositiveFloat = 600  # RFC 5321, 4.5.3.2.6
    sender: Mailbox | None = None
    to: Mailboxes = ()
    routes: tuple[Route, ...] = ()
    all_clear: bool = False
    archive_url: str | None = None

    @property
    def secret_variables(self) -> list[str]:
        return [self.password_env, *([self.oauth.client_secret_env] if self.oauth else [])]

    @field_validator("archive_url")
    @classmethod
    def _check_archive_url(cls, url: str | None) -> str | None:
        if url is not None and not re.fullmatch(r"(https?|file)://(?![^/]*@)\S+", url):
            raise ValueError("give an https://, http:// or file:// address without a login")
        return url

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.host and not (self.sender and self.to):
            raise ValueError("a host needs sender and to, or alerts would reach nobody")
        if self.oauth and not self.username:
            raise ValueError("[mail.oauth] needs username, the mailbox to send from")
        if self.username and self.security == "none":
            raise ValueError(
                'a login over security = "none" would send the password in clear; use "starttls"'
            )
        return self
