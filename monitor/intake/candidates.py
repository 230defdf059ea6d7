"""Reads one delivered file, with the columns that the configuration and the stored files call for.

For a table of another shape than the configuration says, it names the key to set.
"""

import difflib
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from models.words import counted
from monitor.config.conditions import columns_tested
from monitor.config.file_format import names_in
from monitor.config.settings import Config
from monitor.errors import InputError, Problem, UsageError
from monitor.intake.deliveries.batches import Batch, FileRows
from monitor.intake.deliveries.parts import (
    DeliveryKind,
    FilePart,
    TypedFile,
    columns_from,
    in_header,
    parts_of,
    read_file,
    reading_of,
    rows_of,
    settings_in,
    stored_columns,
)
from monitor.intake.layouts.book import Workspace, shards_for
from monitor.intake.layouts.flags import has_code, is_default
from monitor.intake.layouts.loans import check_loan_file
from monitor.intake.layouts.merging import stack
from monitor.intake.totals import Faults
from monitor.reading.columns.periods import NO_PERIOD
from monitor.reading.problems import ProblemKind, listed
from monitor.reading.table import Column, PartlyRead, preview, read_table
from monitor.store.ledger import Record

_SOURCE = r"agenc|agent|source|quelle|provider|vendor|rater|ecai|^cra$|rating.?(type|scale|term)|^scale$"
_AGENCIES = r"s ?& ?p|standard (&|and) poor|moody|fitch|dbrs|kroll|kbra|egan"
_SAMPLE = 200


@dataclass(frozen=True)
class IncomingFile:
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

    arrival: IncomingFile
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
    arrival: IncomingFile,
    workspace: Workspace | None = None,
    keep: Callable[[Batch], None] | None = None,
) -> Candidate:
    """Raises `InputError` if too little of the file can be read to look for further problems.

    `keep` is given each batch of rows as it is read.
    """
    kind, workspace = arrival.kind, workspace or Workspace()
    if kind == "events" and not config.data.has_events_file:
        raise UsageError('An events file needs [data] event_timing = "events_file", and no event column.')
    reading, problems, rows = reading_of(config, kind), [], FileRows(workspace.overflow)
    undated, flags_alone = [], _has_flags_alone(config, stored, arrival)
    wanted = {} if flags_alone else _wanted(config, stored, kind)
    try:
        for table in read_file(arrival.path, arrival.name, kind, reading, config, wanted):
            if workspace.progress and len(rows):
                workspace.progress(f"{arrival.name} from row {table.rows[0]:,} on", 0, 1)
            rows.add(batch := Batch.of(rows_of(table, rows.names)))
            if keep:
                keep(batch)
            if kind == "events":
                undated.append(table.frame.assign(row=table.rows)[table.frame["period"] == NO_PERIOD])
    except PartlyRead as error:
        table, problems, rows = error.table, explain_refusal(error, config, kind), FileRows()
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
        if columns_from(config, kind):
            candidate.problems.append(Problem(part.name, message))
    if kind in ("macro", "static") and not part.columns:
        candidate.notes.append("No model uses a column of this file yet.")
    if flags_alone:
        candidate.notes.append("It has only flags, so the rows keep their other values.")
    elif kind == "panel" and config.outcome_periods:
        _explain_scored(config, stored, candidate)
    elif kind == "panel" and not any(each.kind == "macro" for each in stored):
        _explain_absent(config, stored, candidate)
    if kind == "panel":
        _explain_new_columns(config, stored, candidate)
        _explain_absent_inputs(config, stored, candidate)
    return candidate


def _has_flags_alone(config: Config, stored: Sequence[Record], arrival: IncomingFile) -> bool:
    """Next-period flags may follow their rows, in a file that has no other column."""
    if arrival.kind != "panel" or arrival.replaces or config.outcome_periods:
        return False
    if config.data.event_timing != "next_period" or not _delivered(config, stored, "panel"):
        return False
    reading, data = reading_of(config, "panel"), config.data
    keys = [name for each in reading["roles"].values() for name in names_in(each)]
    keys += columns_tested(data.keep_rows, data.skip_rows)
    with suppress(InputError):
        header = list(preview(arrival.path, settings_in(reading)[0], rows=1))
        return in_header(keys, header) == header and not in_header(header, config.columns)
    return False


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


def _delivered(config: Config, stored: Sequence[Record], *kinds: DeliveryKind) -> set[str]:
    return {column for each in stored if each.kind in kinds for column in stored_columns(config, each)}


def _misspelt(column: str, candidate: Candidate, config: Config) -> list[str]:
    """The name in the header, if any, that serves nothing else and is nearly the column's."""
    used = [*config.columns, config.data.outcome or ""]
    spare = [name for name in candidate.header if not in_header(used, [name])]
    return difflib.get_close_matches(column, spare, n=1, cutoff=0.8)


def _explain_undated(config: Config, candidate: Candidate, undated: pd.DataFrame) -> None:
    """An events file may list the living too, but an exit needs its date."""
    data, frame = config.data, undated.assign(delivery=0)
    exits = has_code(frame, [*data.default_values, *data.other_exit_values])
    Faults({0: candidate.part.name}, candidate.problems).add_rows(
        "undated exits",
        frame,
        np.flatnonzero(exits),
        lambda at: f"is empty, but the exit {frame['event'].iat[at]!r} needs a date",
        names_in(data.events.date)[0],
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
    flags_alone = has_flags and not set(config.model_columns) & {*candidate.part.columns, *faulty}
    for column in absent if has_flags else [*absent, config.data.outcome or ""]:
        nearest = _misspelt(column, candidate, config)
        if column not in config.input_columns and (nearest or (column in absent and not flags_alone)):
            message = "is not in the file" + "".join(f"; did you mean {name!r}?" for name in nearest)
            candidate.problems.append(Problem(candidate.part.name, message, column=column))
    if flags_alone or not has_flags:
        candidate.notes.append(f"It has {'flags but no scores' if has_flags else 'scores but no flags'}.")


def _explain_absent(config: Config, stored: Sequence[Record], candidate: Candidate) -> None:
    faulty = {each.column for each in candidate.problems}
    known = {*candidate.part.columns, *faulty, *_delivered(config, stored, "static"), *config.input_columns}
    absent = [column for column in config.columns if column not in known]
    elsewhere = {*(config.data.macro.covariates or ()), *(config.data.static.covariates or ())}
    for column in absent:
        if column not in elsewhere and (nearest := _misspelt(column, candidate, config)):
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
    present = {*candidate.part.columns, *_delivered(config, stored, "macro", "static")}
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


def explain_refusal(error: PartlyRead, config: Config, kind: DeliveryKind) -> list[Problem]:
    """The problems of a file that could not be read, with the setting for a shape that they point to."""
    data, problems, table = config.data, list(error.problems), error.table
    hints = []
    if data.days_past_due in error.columns_with(ProblemKind.NOT_A_NUMBER):
        hints.append(
            f"if {data.days_past_due!r} has status codes beside numbers, replace days_past_due by [data] "
            f"default_when = [{{ {data.days_past_due} = {{ at_least = {data.default_from_days} }} }}, "
            f'{{ {data.days_past_due} = ["CODE"] }}]'
        )
    if kind == "macro" and error.columns_with(ProblemKind.LONGER_THAN_PERIOD):
        hints.append("for a series of longer periods, set [data.macro] publication_lag, in months")
    if kind == "panel" and "period" not in table.frame and "obligor" in table.frame:
        if table.frame["obligor"].is_unique and not data.loans:
            hints.append("it has one row an obligor; to join it to the panel, load it with `ingest --static`")
    elif kind == "panel" and error.columns_with(ProblemKind.ABSENT_COLUMN) & (
        set(config.columns) - {data.event}
    ):
        hints.append(
            "if a static file brings a column, ingest that first or list it in [data.static] covariates"
        )
    return problems + [Problem(problems[0].file, hint) for hint in hints]


def notice_shape(
    path: Path, part: TypedFile, header: Sequence[str], is_first: bool, config: Config, faults: Faults
) -> None:
    """For a panel file that could be read. `is_first` says that no other is stored."""
    data = config.data
    roles = [name for each in part.reading["roles"].values() for name in names_in(each)]
    used = [*roles, *config.columns, *columns_tested(data.keep_rows, data.skip_rows)]
    unread = [name for name in header if name and not in_header(used, [name])]
    if not unread:
        return
    if data.layout == "actions":
        _warn_of_sources(path, part.whole(), unread, config, faults)
    elif data.layout in ("rows", "full_history") and is_first and data.event:
        once = len(part.rows.periods.periods) > 1 and _has_one_row_each(part, config)
        if once and (end := _end_date(path, part.whole(), unread, config)):
            message = (
                f"has one row a loan and a later date in {end!r}, so {data.event!r} is how each loan ended "
                'and not an event of its first period; set [data] layout = "loans", with [data.loans] end = '
                f'"{end}" and default_lag'
            )
            faults.problems.append(Problem(part.name, message))


def _has_one_row_each(file: TypedFile, config: Config) -> bool:
    count = shards_for(file.rows.periods.values.max(), config)
    frames = (parts_of([file], number, count)[0].frame for number in range(count))
    return all(len(frame["obligor"].cat.categories) == len(frame) for frame in frames)


def source_columns(sample: pd.DataFrame) -> list[str]:
    """The columns that seem to say whose rating a row is."""
    return [
        name
        for name in sample
        if re.search(_SOURCE, name, re.IGNORECASE)
        or sample[name].str.match(_AGENCIES, case=False).mean() > 0.5
    ]


def _column(path: Path, part: FilePart, column: Column, config: Config) -> pd.Series | None:
    """One more column for the part's rows, or None if it cannot be read as that kind."""
    form, rows = settings_in(part.reading)
    with suppress(InputError):
        table = read_table(path, {"it": column}, config.calendar, form, row_filter=rows)
        return table.frame["it"].set_axis(table.rows).reindex(part.frame["row"]).reset_index(drop=True)
    return None


def _sample(path: Path, part: FilePart, names: Sequence[str]) -> pd.DataFrame:
    with suppress(InputError):
        sample = preview(path, settings_in(part.reading)[0], rows=_SAMPLE)
        return sample[[name for name in names if name in sample]]
    return pd.DataFrame()


def _warn_of_sources(
    path: Path, part: FilePart, unread: Sequence[str], config: Config, faults: Faults
) -> None:
    for name in source_columns(_sample(path, part, unread)):
        source = _column(path, part, Column(name, "code"), config)
        if source is None:
            continue
        if blended := int((source.groupby(part.frame["obligor"], observed=True).nunique() > 1).sum()):
            values, ids = list(source.cat.categories), [*names_in(config.data.obligor), name]
            faults.notes.append(
                f"Warning: the actions of {counted(blended, 'obligor')} come from more than one {name!r} "
                f"({listed(values, 5)}) and are blended into one history, so a default may count twice. Set "
                f'[data] keep_rows = {{ "{name}" = ["{values[-1] if not values[0] else values[0]}"] }} or '
                "obligor = "
                f"""[{", ".join(f'"{each}"' for each in ids)}], and ingest the file again."""
            )


def _end_date(path: Path, part: FilePart, unread: Sequence[str], config: Config) -> str | None:
    """A column whose dates differ, and lie after the period of most defaults."""
    sample, defaulted = _sample(path, part, unread), is_default(part.frame, config.data)
    wanted = Column("", "period", may_be_empty=True)
    for name in (name for name in sample if not sample[name].str.fullmatch(r"[\d.,]{0,5}|\D*").all()):
        end = _column(path, part, replace(wanted, name=name), config)
        if end is not None and (dated := (end > NO_PERIOD).to_numpy() & defaulted).any():
            lives = (end - part.frame["period"]).to_numpy()
            if np.median(lives[dated]) > 1 and end.nunique() > 1:
                return name
    return None
