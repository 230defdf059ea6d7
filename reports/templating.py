"""Fills the templates. Everything that goes into HTML is escaped."""

import math
import re
from base64 import b64encode
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import jinja2
from jinja2 import BytecodeCache, Environment, FileSystemLoader, StrictUndefined, select_autoescape
from jinja2.bccache import Bucket
from markupsafe import Markup, escape

from models.words import capitalised, counted, listing
from reports.content import COLOUR_WORDS, VERDICT_WORDS, grouped
from reports.sentences import chart_name

MINUS = "\N{MINUS SIGN}"
_HERE = Path(__file__)


def render(template: str, **values: Any) -> str:
    text = _environment().get_template(template).render(values)
    return text.replace("\0", "\ufffd").encode(errors="replace").decode()


def number(value: float, form: str = ".3g") -> str:
    if math.isnan(value):
        return "\N{EN DASH}"
    text = format(value, form)
    if not text.strip("-0.%"):  # what rounds to zero has no sign
        text = text.lstrip("-")
    return text.replace("-", MINUS)


def _commands(text: str) -> Markup:
    """Shows what stands between backticks as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _moment(stamp: str) -> str:
    return f"{stamp[:10]} {stamp[11:16]} UTC"


def _where(rows: Iterable[Any], **equal: object) -> list[Any]:
    for name, value in equal.items():
        rows = [row for row in rows if getattr(row, name) == value]
    return list(rows)


def _grouped(rows: Iterable[Any], *fields: str) -> list[tuple[tuple[Any, ...], list[Any]]]:
    return list(grouped(rows, lambda row: tuple(getattr(row, field) for field in fields)).items())


class _CompiledTemplates(BytecodeCache):
    """Compiling takes longer than filling. Like Python's own bytecode, this is kept only where it can be."""

    def __init__(self) -> None:
        self._folder = _HERE.parent / "__pycache__"
        # The compiled code also depends on Jinja and on the options below.
        self._compiler = jinja2.__version__ + sha256(_HERE.read_bytes()).hexdigest()

    def get_source_checksum(self, source: str) -> str:
        return super().get_source_checksum(self._compiler + source)

    def load_bytecode(self, bucket: Bucket) -> None:
        """Jinja would run whatever the file holds, so it starts with a checksum."""
        with suppress(OSError):
            stored = self._path(bucket).read_bytes()
            if stored[:32] == sha256(stored[32:]).digest():
                bucket.bytecode_from_string(stored[32:])

    def dump_bytecode(self, bucket: Bucket) -> None:
        content = bucket.bytecode_to_string()
        with suppress(OSError):  # half a file fails its checksum, so it can be written in place
            self._folder.mkdir(exist_ok=True)
            self._path(bucket).write_bytes(sha256(content).digest() + content)

    def _path(self, bucket: Bucket) -> Path:
        return self._folder / f"template-{bucket.key}.cache"


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_HERE.parent / "templates"),  # the name `reports` may be a user's module
        autoescape=select_autoescape(["html"]),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        bytecode_cache=_CompiledTemplates(),
    )
    environment.filters |= {
        "number": number,
        "moment": _moment,
        "capitalised": capitalised,
        "counted": counted,
        "listing": listing,
        "where": _where,
        "grouped": _grouped,
        "commands": _commands,
        "span": lambda periods, calendar: calendar.span(periods),
        "among": lambda key, names: names[key],
    }
    script = (_HERE.parent / "templates/report.js").read_text("utf-8")
    environment.globals |= {
        "chart_name": chart_name,
        "COLOUR_WORDS": COLOUR_WORDS,
        "VERDICT_WORDS": VERDICT_WORDS,
        "script": Markup(script),
        # The page's policy lets the browser run this script and no other.
        "script_hash": b64encode(sha256(script.encode()).digest()).decode(),
    }
    return environment
