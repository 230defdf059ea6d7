"""The roles that a file's columns fill, and the settings beyond its format that are stored with it."""

from collections.abc import Mapping
from typing import Any

from monitor.config.conditions import columns_tested
from monitor.config.data import DataSettings
from monitor.config.tables import PeriodColumn, RowFilter
from monitor.reading.cells import Kind
from monitor.reading.codes import name_key
from monitor.reading.columns.periods import Dating
from monitor.reading.table import Column
from monitor.store.ledger import Record

# Before the name of a column that a rule reads: as it is written, and as a number.
RULE_ROLES = CODE, NUMBER = "code:", "number:"
_ENDS = {"end": "loans.end", "other_end": "loans.other_exit_end"}  # with their keys
_KINDS: dict[str, Kind] = {
    "obligor": "id",
    "period": "period",
    "event": "code",
    "days_past_due": "number",
    "end": "period",
    "other_end": "period",
    "extracted": "period",
}


def further_roles(data: DataSettings, kind: str) -> dict[str, PeriodColumn | None]:
    """Those of the default rule and of one row a loan."""
    if kind != "panel":
        return {}
    roles: dict[str, PeriodColumn | None] = {CODE + name: name for name in data.rule_columns}
    roles |= {NUMBER + name: name for name, compared in data.rule_columns.items() if compared}
    if loans := data.loans:
        roles |= {"end": loans.end, "other_end": loans.other_exit_end, "extracted": loans.extract_date}
    return roles


def further_reading(data: DataSettings, kind: str) -> dict[str, Any]:
    """Only what is set is listed, so that a new key changes the reading of nobody's files."""
    table = {"panel": data, "macro": data.macro, "events": data.events, "static": data.static}[kind]
    loans = data.loans if kind == "panel" else None
    reading = {
        "filter": table.model_dump(mode="json", include=set(RowFilter.model_fields), exclude_defaults=True),
        "months": bool(loans) or (kind == "macro" and data.macro.is_resampled),
        "until": loans and loans.observed_until,
        "cures": kind == "panel" and data.layout == "actions",
    }
    return {key: value for key, value in reading.items() if value}


def column_for(role: str, kind: str, reading: Mapping[str, Any]) -> Column:
    written = reading["roles"][role]
    name = written if isinstance(written, str) else tuple(written)
    if role.startswith(RULE_ROLES):
        return Column(name, "code" if role.startswith(CODE) else "number", mixed=True)
    months, is_series = bool(reading.get("months")), kind == "macro"
    dating = Dating(months, longer_than_period=months and is_series, skip_outside_years=is_series)
    return Column(name, _KINDS[role], may_be_empty=kind == "events" or role in _ENDS, dating=dating)


def is_outdated(delivery: Record, now: Mapping[str, Any]) -> str:
    """The key, if any, whose change gives a stored file other rows or obligors.

    A file that lacks the columns which are named now is from before they came, and stays as it was read.
    """
    then, header = delivery.reading, {_alike(name) for name in delivery.header}
    if ("end" in then["roles"]) != ("end" in now["roles"]):
        return "layout"
    if then.get("filter") != now.get("filter"):
        rows = RowFilter.model_validate(now.get("filter", {}))
        if header.issuperset(map(_alike, columns_tested(rows.keep_rows, rows.skip_rows))):
            return "keep_rows or skip_rows"
    before, after = (_names(reading["roles"].get("obligor", [])) for reading in (then, now))
    if len(before) != len(after) or (len(after) > 1 and before != after and header.issuperset(after)):
        return "obligor"
    for role, key in _ENDS.items():
        before, after = (_names(reading["roles"].get(role, [])) for reading in (then, now))
        if before != after and header.issuperset(after):
            return key
    return ""


def _names(column: str | list[str]) -> list[str]:
    return [_alike(name) for name in ([column] if isinstance(column, str) else column)]


def _alike(name: str) -> str:
    return name_key(name).replace(" ", "_")
