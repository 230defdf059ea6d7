"""The `[sources.NAME]` and `[webhooks.NAME]` tables."""

import re
from typing import Annotated, Literal, Self
from urllib.parse import unquote_plus

from pydantic import AfterValidator, Field, PositiveFloat, field_validator, model_validator

from models.settings import Settings
from monitor.config.service import Variable
from monitor.secrets import BLANK, without_password

PARAMETERS = ("start", "end", "after", "start_label", "end_label")
_COMMENT = r"--[^\n]*|/\*.*?\*/"
_TOKEN = re.compile(
    rf"""(?<!\w)[eE]'(?:[^'\\]|\\.)*'|'[^']*'|"[^"]*"|{_COMMENT}|(?<!\w)(?P<tag>\$\w*\$).*?(?P=tag)"""
    r"|(?<![:\w]):(?P<name>[A-Za-z_]\w*)|:|(?P<rest>;.*)",
    re.DOTALL,
)
_SECRET_OPTION = re.compile(
    r"(?i)([?&;][^=&;]*(?:pass|pwd|secret|token|key|cred|odbc_connect)[^=&;]*=)([^&]*)"
)


def statement(query: str) -> tuple[str, set[str]]:
    """The query as SQLAlchemy's `text` takes it, and its parameters. Any other colon stays text."""
    names = set()

    def marked(token: re.Match[str]) -> str:
        if token["rest"]:
            if re.sub(f"(?s){_COMMENT}|;", "", token["rest"]).strip():
                raise ValueError("give one statement only")
            return ""
        if not (name := token["name"]):
            return token[0].replace(":", "\\:")
        if name not in PARAMETERS:
            raise ValueError(f":{name} is no parameter; there are :{', :'.join(PARAMETERS)}")
        names.add(name)
        return f":{name} "  # or a cast with two colons would become part of the name

    return _TOKEN.sub(marked, query), names


def _checked_query(query: str) -> str:
    if not statement(query)[0].strip():
        raise ValueError("give a SELECT statement")
    return query


def _checked_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w-]{0,59}", name):
        raise ValueError("name it with at most 60 letters, digits, _ and -")
    return name


Name = Annotated[str, AfterValidator(_checked_name)]
Query = Annotated[str, AfterValidator(_checked_query)]


class SourceSettings(Settings):
    """Without a `query`, it is only a place to export to."""

    url: str = Field(repr=False)
    password_env: Variable = "PDWATCH_SOURCE_PASSWORD"
    query: Query | None = None
    kind: Literal["panel", "macro", "static", "events"] = "panel"
    lookback: Annotated[int, Field(ge=0, le=1200)] = 0
    ready_query: Query | None = None
    timeout_seconds: Annotated[float, Field(gt=0, le=7 * 86_400)] = 1800
    table_prefix: Annotated[str, Field(max_length=40)] = "pdwatch_"

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        if not re.match(r"[\w+]+://.", url):
            raise ValueError("give a SQLAlchemy address, such as postgresql://user@host/database")
        # The rest of such a password would be taken for the host, and show in error messages.
        if re.match(r"[^:]*://[^:/]*:[^@]*@[^?]*@", url):
            raise ValueError("write an @ in the password as %40, or better use password_env")
        return url

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.query is None and (self.ready_query or self.lookback):
            raise ValueError("ready_query and lookback need a query")
        return self

    @property
    def parameters(self) -> set[str]:
        return statement(self.query or "")[1]

    @property
    def public_url(self) -> str:
        return without_password(_SECRET_OPTION.sub(rf"\1{BLANK}", self.url))

    @property
    def secret_options(self) -> list[str]:
        """The values after the address's question mark that may be secrets, and an ODBC string's password."""
        values = [unquote_plus(found[2]) for found in _SECRET_OPTION.finditer(self.url)]
        return values + re.findall(r"(?i)(?:pwd|password)=\{?([^;}]*)", ";".join(values))


class WebhookSettings(Settings):
    """Whoever knows the address can post to the channel, so it is only ever in the environment."""

    url_env: Variable
    format: Literal["teams", "slack", "json"]
    severity: Literal["red", "amber"] = "red"
    models: tuple[str, ...] | None = None
    ca_file: str | None = None
    timeout_seconds: PositiveFloat = 30

    @model_validator(mode="before")
    @classmethod
    def _refuse_address(cls, table: object) -> object:
        if isinstance(table, dict) and "url" in table:
            raise ValueError("the address is a secret; put it in the environment variable that url_env names")
        return table
