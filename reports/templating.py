"""Fills the templates. Everything that goes into HTML is escaped."""

import math
import re
from collections.abc import Iterable
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape
from markupsafe import Markup, escape

from reports.sentences import capitalised, chart_name


def render(template: str, **values: Any) -> str:
    return (
        _environment()
        .get_template(template)
        .render(values)
        .replace("\0", "\ufffd")
        .encode(errors="replace")
        .decode()
    )


def _number(value: float, form: str = ".3g") -> str:
    return "\N{EN DASH}" if math.isnan(value) else format(value, form).replace("-", "\N{MINUS SIGN}")


def _commands(text: str) -> Markup:
    """Shows what stands between backticks as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _moment(stamp: str) -> str:
    return f"{stamp[:10]} {stamp[11:16]} UTC"


def _grouped(rows: Iterable[Any], *fields: str) -> list[tuple[tuple[Any, ...], list[Any]]]:
    groups: dict[tuple[Any, ...], list[Any]] = {}
    for row in rows:
        groups.setdefault(tuple(getattr(row, field) for field in fields), []).append(row)
    return list(groups.items())


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("reports"),
        autoescape=select_autoescape(["html"]),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": _number,
        "moment": _moment,
        "capitalised": capitalised,
        "grouped": _grouped,
        "commands": _commands,
        "span": lambda periods, calendar: calendar.span(periods),
        "among": lambda key, names: names[key],
    }
    environment.globals["chart_name"] = chart_name
    return environment
