"""Reads one delivered file, with the columns that the configuration and the stored files call for."""

import difflib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from models.words import counted
from monitor.config.settings import Config
from monitor.errors import InputError, Problem, UsageError
from monitor.intake.deliveries.batches import Batch, Batches
from monitor.intake.deliveries.parts import (
    DeliveryKind,
    TypedFile,
    columns_from,
    in_header,
    read_file,
    reading_of,
    rows_of,
    stored_columns,
)
from monitor.intake.faults import Faults
from monitor.intake.layouts.flags import has_code
from monitor.intake.layouts.loan_files import check_loan_file
from monitor.intake.layouts.merging import stack
from monitor.intake.layouts.shapes import explain_refusal, notice_shape
from monitor.intake.workspace import Workspace
from monitor.reading.columns.periods import NO_PERIOD
from monitor.reading.problems import listed
from monitor.reading.table import PartlyRead
from monitor.store.ledger import Record


@dataclass(frozen=True)
class Arrival:
    """A file that is to become delivery `number`. `path` holds its bytes and `digest` is their hash."""

    number: int
    name: str
    kind: DeliveryKind
    replaces: bool
    path: Path
    digest: str


@dataclass(eq=False)
class Candidate:
    """A file that could be read, or with `problems` at least in part."""

    arrival: Arrival
    part: TypedFile
    header: Sequence[str]
    first_period: int
    last_period: int
    notes: list[str]
    problems: list[Problem]
    suspicions: list[str] = field(default_factory=list)


def read_candidate(
    config: Config,
    stored: Sequence[Record],
    arrival: Arrival,
    workspace: Workspace | None = None,
    keep: Callable[[Batch], None] | None = None,
) -> Candidate:
    """Raises `InputError` if too little of the file can be read to look for further problems.

    `keep` is given each batch of rows as it is read.
    """
    kind, workspace = arrival.kind, workspace or Workspace()
    if kind == "events" and not config.data.has_events_file:
        raise UsageError('An events file needs [data] event_timing = "events_file", and no event column.')
    reading, problems, rows = reading_of(config, kind), [], Batches(workspace.overflow)
    undated = []
    try:
        for table in read_file(
            arrival.path, arrival.name, kind, reading, config, _wanted(config, stored, kind)
        ):
            if workspace.progress and len(rows):
                workspace.progress(f"{arrival.name} from row {table.rows[0]:,} on", 0, 1)
            rows.add(batch := Batch.of(rows_of(table, rows.names)))
            if keep:
                keep(batch)
            if kind == "events":
                undated.append(table.frame.assign(row=table.rows)[table.frame["period"] == NO_PERIOD])
    except PartlyRead as error:
        table, problems, rows = error.table, explain_refusal(error, config, kind), Batches()
        if not error.complete or not set(reading["roles"]) <= set(table.frame):
            raise InputError(problems) from None
        frame = rows_of(table)
        if (frame := frame[frame["obligor"] != ""] if "obligor" in frame else frame).empty:
            raise InputError(problems) from None
        rows.add(Batch.of(frame))
    part = TypedFile(arrival.number, arrival.name, kind, arrival.number, arrival.replaces, rows, reading)
    first, last = rows.span if len(rows) and kind != "static" else (config.start, config.start)
    candidate = Candidate(arrival, part, table.header, first, last, list(table.notes), problems)
    faults = Faults({part.number: part.name}, candidate.problems, candidate.notes)
    if kind == "panel" and config.data.loans:
        candidate.last_period = check_loan_file(part.whole(), config, faults)
    elif kind == "panel" and not problems:
        is_first = not any(each.kind == "panel" and each.original != arrival.digest for each in stored)
        notice_shape(arrival.path, part, table.header, is_first, config, faults)
    if kind == "events" and not problems:
        _explain_undated(config, candidate, stack(undated))
    if kind == "static" and config.data.static.covariates and not (part.columns or problems):
        names = listed(config.data.static.covariates)
        message = f"has none of the columns in [data.static] covariates that a model reads: {names}"
        candidate.problems += [Problem(part.name, message)] * bool(columns_from(config, kind))
    if kind in ("macro", "static") and not part.columns:
        candidate.notes.append("No model uses a column of this file yet.")
    if kind == "panel" and config.outcome_periods:
        _explain_scored(config, stored, candidate)
    elif kind == "panel" and not any(each.kind == "macro" for each in stored):
        _explain_absent(config, stored, candidate)
    if kind == "panel":
        _explain_new_columns(config, stored, candidate)
        _explain_absent_inputs(config, stored, candidate)
    return candidate


def _wanted(config: Config, stored: Sequence[Record], kind: DeliveryKind) -> dict[str, bool]:
    """Each covariate to read, and whether the file must have it."""
    if kind == "static":
        return dict.fromkeys(columns_from(config, kind), False)
    if kind != "panel":
        return {name: False for name in config.columns if kind == "macro" and name not in config.text_columns}
    macro = _delivered(config, stored, "macro")
    if config.data.macro.covariates is not None:
        macro |= set(config.data.macro.covariates)
    elif not any(each.kind == "macro" for each in stored):
        # Until a macro file has come, it may be the one that brings a covariate.
        macro = {column for model in config.models.values() for column in model.covariate_columns}
        macro -= _delivered(config, stored, "panel")
    elsewhere = macro | _delivered(config, stored, "static") | set(config.input_columns)
    return {
        column: column not in elsewhere and not config.outcome_periods
        for column in columns_from(config, kind)
    }


def _delivered(config: Config, stored: Sequence[Record], kind: DeliveryKind) -> set[str]:
    return {column for each in stored if each.kind == kind for column in stored_columns(config, each)}


def _explain_undated(config: Config, candidate: Candidate, undated: pd.DataFrame) -> None:
    """An events file may list the living too, but an exit needs its date."""
    data, frame = config.data, undated.assign(delivery=0)
    exits = has_code(frame, [*data.default_values, *data.other_exit_values])
    Faults({0: candidate.part.name}, candidate.problems).add_rows(
        "undated exits",
        frame,
        np.flatnonzero(exits),
        lambda at: f"is empty, but the exit {frame['event'].iat[at]!r} needs a date",
        data.events.date if isinstance(data.events.date, str) else data.events.date[0],
    )
    if len(frame):
        kinds = listed(sorted(frame["event"].unique()))
        rows = counted(len(frame), "row")
        candidate.notes.append(f"Took {rows} without a date, of the kind {kinds}, as no exit.")


def _explain_scored(config: Config, stored: Sequence[Record], candidate: Candidate) -> None:
    """A file of a scored table has all of the scores, or the flags alone."""
    faulty, has_flags = {each.column for each in candidate.problems}, "event" in candidate.part.rows.names
    known = {*candidate.part.columns, *faulty, *_delivered(config, stored, "static")}
    absent = [column for column in columns_from(config, "panel") if column not in known]
    spare = [
        name
        for name in candidate.header
        if not in_header([*config.columns, config.data.outcome or ""], [name])
    ]
    flags_alone = has_flags and not set(config.model_columns) & {*candidate.part.columns, *faulty}
    for column in [*absent, *[config.data.outcome or ""] * (not has_flags)]:
        nearest = difflib.get_close_matches(column, spare, n=1, cutoff=0.8)
        if column not in config.input_columns and (nearest or (column in absent and not flags_alone)):
            message = "is not in the file" + "".join(f"; did you mean {name!r}?" for name in nearest)
            candidate.problems.append(Problem(candidate.part.name, message, column=column))
    if flags_alone or not has_flags:
        candidate.notes.append(f"It has {'flags but no scores' if has_flags else 'scores but no flags'}.")


def _explain_absent(config: Config, stored: Sequence[Record], candidate: Candidate) -> None:
    faulty = {each.column for each in candidate.problems}
    known = {*candidate.part.columns, *faulty, *_delivered(config, stored, "static"), *config.input_columns}
    absent = [column for column in config.columns if column not in known]
    spare = [name for name in candidate.header if not in_header(config.columns, [name])]
    for column in absent:
        nearest = difflib.get_close_matches(column, spare, n=1, cutoff=0.8)
        if nearest and column not in (
            *(config.data.macro.covariates or ()),
            *(config.data.static.covariates or ()),
        ):
            message = (
                f"is not in the file; did you mean {nearest[0]!r}? If a macro or static file brings it, "
                "ingest that first"
            )
            candidate.problems.append(Problem(candidate.part.name, message, column=column))
    if absent:
        candidate.notes.append(
            f"It lacks {listed(absent)}. Nothing can run until a macro file brings them (`ingest --macro`), "
            "or a static one (`ingest --static`)."
        )


def _explain_absent_inputs(config: Config, stored: Sequence[Record], candidate: Candidate) -> None:
    present = {
        *candidate.part.columns,
        *_delivered(config, stored, "macro"),
        *_delivered(config, stored, "static"),
    }
    absent = [column for column in config.input_columns if column not in present]
    if absent and candidate.part.columns:
        candidate.notes.append(
            f"It lacks {listed(absent)}, listed in inputs or [filing]. No forecast depends on that."
        )


def _explain_new_columns(config: Config, stored: Sequence[Record], candidate: Candidate) -> None:
    known = _delivered(config, stored, "panel")
    new = [column for column in candidate.part.columns if column not in known]
    if new and any(each.kind == "panel" for each in stored):
        candidate.notes.append(
            f"No stored file has {listed(new)}, so it is missing in their rows. If it had another name "
            "there, say so in [data] former_names."
        )
