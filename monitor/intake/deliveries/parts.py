"""One delivered file as typed rows, read from the file itself or from the store."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from monitor.config.conditions import columns_tested
from monitor.config.data import DataSettings, IdColumn, RowFilter
from monitor.config.file_format import FileFormat, names_in
from monitor.config.settings import Config
from monitor.errors import Failure, InputError, Problem
from monitor.intake.deliveries.batches import (
    NO_DAY,
    Batch,
    FileRows,
    Overflow,
    TypedReader,
    frames_of,
    without_unused,
)
from monitor.reading.cells import Kind
from monitor.reading.codes import name_key, needs_spelling
from monitor.reading.columns.periods import NO_PERIOD, Dating
from monitor.reading.problems import NoRows
from monitor.reading.table import MONTH, SPAN, Column, Table, read_batches
from monitor.store.ledger import Record
from monitor.store.store import Store

DeliveryKind = Literal["panel", "macro", "events", "static"]
# Before a covariate's name in a part's frame, so that none can clash with the other columns.
VALUE = "value:"
SECTIONS: dict[DeliveryKind, str] = {
    "panel": "data",
    "macro": "data.macro",
    "events": "data.events",
    "static": "data.static",
}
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


@dataclass(frozen=True, eq=False)
class TypedFile:
    """`rows` has the file's `row` numbers, the roles that it fills, the covariates, and `day` for dates.

    Deliveries apply in the order of their `batch`, and those that share one must agree.
    """

    number: int
    name: str
    kind: DeliveryKind
    batch: int
    replaces: bool
    rows: FileRows
    reading: Mapping[str, Any]

    @property
    def columns(self) -> list[str]:
        return covariates_of(self.rows.names)

    def whole(self) -> "FilePart":
        """In the order of the file."""
        (part,) = parts_of([self], 0, 1)
        is_ordered = part.frame["row"].is_monotonic_increasing
        return part if is_ordered else replace(part, frame=part.frame.sort_values("row", ignore_index=True))


@dataclass(frozen=True, eq=False)
class FilePart(TypedFile):
    """`frame` has the file's rows in one shard."""

    frame: pd.DataFrame


def parts_of(files: Sequence[TypedFile], number: int, count: int, *, shared: bool = False) -> list[FilePart]:
    """Each frame's categories are its own ids, or if `shared` those of all the files."""
    frames = frames_of([each.rows.shard(number, count) for each in files])
    for frame in (frame for frame in frames if "obligor" in frame and not shared):
        frame["obligor"] = without_unused(frame["obligor"])
    return [FilePart(**vars(each), frame=frame) for each, frame in zip(files, frames, strict=True)]


def in_force(parts: Sequence[FilePart]) -> list[FilePart]:
    """For files that replace all earlier ones, whatever their periods."""
    since = max((part.batch for part in parts if part.replaces), default=0)
    return [part for part in parts if part.batch >= since]


def covariates_of(names: Iterable[str]) -> list[str]:
    return [name.removeprefix(VALUE) for name in names if name.startswith(VALUE)]


def reading_of(config: Config, kind: DeliveryKind) -> dict[str, Any]:
    """The settings that turn a file into rows. They are stored with it: later files may need others."""
    data = config.data
    table = {"panel": data, "macro": data.macro, "events": data.events, "static": data.static}[kind]
    loans = data.loans if kind == "panel" else None
    form = table.model_dump(mode="json", include=set(FileFormat.model_fields), exclude_defaults=True)
    if data.period_one and not table.period_format:
        form.setdefault("period_one", data.period_one)
    roles = {role: name for role, name in _roles(data, kind).items() if name}
    # Only what is set is listed, so that a new key changes the reading of nobody's files.
    further = {
        "filter": table.model_dump(mode="json", include=set(RowFilter.model_fields), exclude_defaults=True),
        "months": bool(loans) or (kind == "macro" and data.macro.is_resampled),
        "until": loans and loans.observed_until,
        "cures": kind == "panel" and data.layout == "actions",
    }
    return {
        "calendar": [config.calendar.frequency, config.calendar.numbered],
        "format": form,
        "roles": {role: list(name) if isinstance(name, tuple) else name for role, name in roles.items()},
        **{key: value for key, value in further.items() if value},
    }


def settings_in(reading: Mapping[str, Any]) -> tuple[FileFormat, RowFilter]:
    return FileFormat.model_validate(reading["format"]), RowFilter.model_validate(reading.get("filter", {}))


def read_file(
    path: Path,
    name: str,
    kind: DeliveryKind,
    reading: Mapping[str, Any],
    config: Config,
    columns: Mapping[str, bool],
) -> Iterator[Table]:
    """`columns` says of each covariate whether it is required."""
    wanted = {role: _column_for(role, kind, reading) for role in reading["roles"]}
    if config.outcome_periods and "event" in wanted:  # the flags may come in a file of their own
        wanted["event"] = replace(wanted["event"], required=False)
    present = {
        former: name for name, former in config.data.former_names.items() if name in config.text_columns
    }
    wanted |= {
        VALUE + column: _value_column(column, present.get(column, column), required, config)
        for column, required in columns.items()
    }
    form, rows = settings_in(reading)
    try:
        yield from read_batches(
            path, wanted, config.calendar, form, name=name, section=SECTIONS[kind], row_filter=rows
        )
    except NoRows as empty:
        names = [name for column in wanted.values() for name in column.names]
        if kind != "events" or in_header(empty.header, names) != names:
            raise
        nobody, none = pd.Categorical(pd.Index([], dtype=object)), np.empty(0, np.int64)
        frame = pd.DataFrame({"obligor": nobody, "period": none, "event": nobody})
        yield Table(frame, none, None, ("It lists no exits.",), empty.header)


def rows_of(table: Table, earlier: Sequence[str] = ()) -> pd.DataFrame:
    """The table's rows that have a period, with the same columns as the file's `earlier` batches."""
    frame = table.frame.copy(deep=False)
    frame["period"] = frame["period"].astype(np.int32) if "period" in frame else np.int32(0)  # static
    frame["row"] = table.rows.astype(np.int32)
    if "day" in earlier or (table.days is not None and not earlier):
        frame["day"] = np.int32(NO_DAY) if table.days is None else table.days.astype(np.int32)
    dated = frame["period"] != NO_PERIOD
    return frame if dated.all() else frame[dated].reset_index(drop=True)


def in_header(header: Sequence[str], columns: Collection[str]) -> list[str]:
    keys = set(map(_alike, header))
    return [column for column in columns if _alike(column) in keys]


def columns_from(config: Config, kind: DeliveryKind) -> list[str]:
    """What a panel or a static file may bring. Both may have a column, if the settings say whose counts."""
    static = config.data.static.covariates
    return [name for name in config.columns if static is None or (name in static) == (kind == "static")]


def stored_columns(config: Config, delivery: Record) -> dict[str, str]:
    """The configured covariates that a stored file has, each with the name that it has there."""
    if delivery.kind == "events":
        return {}
    former = config.data.former_names
    numeric = [column for column in config.columns if column not in config.text_columns]
    return {
        column: found[0]
        for column in (numeric if delivery.kind == "macro" else columns_from(config, delivery.kind))
        if (found := in_header(delivery.header, [column, former.get(column, column)]))
    }


def why_unusable(config: Config, delivery: Record) -> str:
    """Empty if a stored file serves under the present settings, without being ingested again."""
    now = reading_of(config, delivery.kind)
    if delivery.reading["calendar"] != now["calendar"]:
        frequency, numbered = delivery.reading["calendar"]
        return (
            f"was stored with {frequency} periods {'without' if numbered else 'with'} dates, and [data] "
            "frequency or [monitor] start now says otherwise"
        )
    key = _changed_key(delivery, now)
    return f"was stored before [{SECTIONS[delivery.kind]}] {key} changed" if key else ""


def require_usable(config: Config, delivery: Record) -> None:
    if reason := why_unusable(config, delivery):
        raise InputError([Problem(delivery.name, f"{reason}; ingest it again, or withdraw it")])


def stored_file(store: Store, config: Config, delivery: Record, overflow: Overflow | None) -> TypedFile:
    require_usable(config, delivery)
    rows = FileRows(overflow)
    for batch in _stored_batches(store, config, delivery):
        rows.add(batch)
    kind, reading = delivery.kind, delivery.reading
    return TypedFile(delivery.id, delivery.name, kind, delivery.batch, delivery.replaces, rows, reading)


def _stored_batches(store: Store, config: Config, delivery: Record) -> Iterator[Batch]:
    """Columns that the configuration has come to need since are read from the original file."""
    then, with_months = delivery.reading, bool(reading_of(config, delivery.kind).get("months"))
    roles, columns = _stored_roles(config, delivery), stored_columns(config, delivery)
    values = {VALUE + column: VALUE + name for column, name in columns.items()}
    is_typed = roles.items() <= then["roles"].items() and with_months <= bool(then.get("months"))
    # Which of 1.1 and 1.10 a file means may show only beside the scale, and that can come after the file.
    is_typed &= not any(needs_spelling(config.scales.get(column, ())) for column in columns)
    if is_typed and set(columns.values()) <= set(delivery.columns):
        store.deliveries.check(delivery.content)
        texts = config.text_columns
        with closing(TypedReader(store.deliveries.path(delivery.content))) as typed:
            if all(typed.is_text(VALUE + name) == (column in texts) for column, name in columns.items()):
                names = [*roles, "period", "row", "day"]
                names += [role + part for role in roles for part in (MONTH, SPAN) if with_months]
                yield from typed.batches({name: name for name in names} | values)
                return
    path = store.deliveries.path(delivery.original)
    if not store.deliveries.is_intact(delivery.original):
        raise Failure(f"The stored copy of {delivery.name}, {path}, is missing or changed. Restore it.")
    required, names = dict.fromkeys(columns.values(), True), []
    reading = then | {"roles": roles, "months": with_months}
    for table in read_file(path, delivery.name, delivery.kind, reading, config, required):
        names = list(frame := rows_of(table, names))
        renamed = {name: name for name in names if not name.startswith(VALUE)} | values
        yield Batch.of(pd.DataFrame({name: frame[stored] for name, stored in renamed.items()}, copy=False))


def _stored_roles(config: Config, delivery: Record) -> dict[str, Any]:
    """A column that later files merely call something else keeps its old name in a stored one."""
    roles, now = dict(delivery.reading["roles"]), reading_of(config, delivery.kind)["roles"]
    of_rules = [role for role in {**roles, **now} if role.startswith(RULE_ROLES)]
    for role in ("event", "days_past_due", *of_rules):
        if role not in now:
            roles.pop(role, None)
        elif in_header(delivery.header, [now[role]]):
            roles[role] = now[role]
        elif in_header(delivery.header, [former := config.data.former_names.get(now[role], now[role])]):
            roles[role] = former
        elif role not in roles:
            raise InputError([Problem(delivery.name, "is not in this stored file", column=now[role])])
    return roles


def _roles(data: DataSettings, kind: DeliveryKind) -> dict[str, IdColumn | None]:
    if kind == "macro":
        return {"period": data.macro.period or data.period}
    if kind == "static":
        return {"obligor": data.static.obligor or data.obligor}
    if kind == "events":
        events = data.events
        return {"obligor": events.obligor or data.obligor, "period": events.date, "event": events.kind}
    roles: dict[str, IdColumn | None] = {"obligor": data.obligor, "period": data.period}
    roles |= {"event": data.event or data.outcome, "days_past_due": data.days_past_due}
    roles |= {CODE + name: name for name in data.rule_columns}
    roles |= {NUMBER + name: name for name, compared in data.rule_columns.items() if compared}
    if loans := data.loans:
        roles |= {"end": loans.end, "other_end": loans.other_exit_end, "extracted": loans.extract_date}
    return roles


def _column_for(role: str, kind: str, reading: Mapping[str, Any]) -> Column:
    name = names_in(reading["roles"][role])
    if role.startswith(RULE_ROLES):
        return Column(name, "code" if role.startswith(CODE) else "number", mixed=True)
    months, is_series = bool(reading.get("months")), kind == "macro"
    dating = Dating(months, longer_than_period=months and is_series, skip_outside_years=is_series)
    return Column(name, _KINDS[role], may_be_empty=kind == "events" or role in _ENDS, dating=dating)


def _value_column(written: str, name: str, required: bool, config: Config) -> Column:
    """`name` is the configuration's for the column that the file calls `written`."""
    if name not in config.text_columns:
        return Column(written, "number", required)
    is_name = name in (*config.scales, *config.monitor.segments, *config.categorical_columns)
    return Column(written, "name" if is_name else "code", required, known=config.scales.get(name, ()))


def _changed_key(delivery: Record, now: Mapping[str, Any]) -> str:
    """The key, if any, whose change gives a stored file other rows or obligors.

    A file that lacks the columns which are named now is from before they came, and stays as it was read.
    """
    then, header = delivery.reading, {_alike(name) for name in delivery.header}
    if ("end" in then["roles"]) != ("end" in now["roles"]):
        return "layout"
    if then.get("filter") != now.get("filter"):
        _, rows = settings_in(now)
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
    return [_alike(name) for name in names_in(column)]


def _alike(name: str) -> str:
    return name_key(name).replace(" ", "_")
