"""Notices a table of another shape than the configuration says, and names the key to set."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from models.words import counted
from monitor.config.conditions import columns_tested
from monitor.config.file_format import FileFormat
from monitor.config.settings import Config
from monitor.config.tables import RowFilter, id_columns
from monitor.errors import InputError, Problem
from monitor.intake.deliveries.batches import MOST_SHARDS
from monitor.intake.deliveries.parts import DeliveryKind, Part, TypedFile, in_header, parts_of
from monitor.intake.faults import Faults
from monitor.intake.layouts.flags import is_default
from monitor.reading.columns.periods import NO_PERIOD
from monitor.reading.problems import ProblemKind, listed
from monitor.reading.table import Column, PartlyRead, preview, read_table
from monitor.store.sharding import shard_count

_SOURCE = r"agenc|agent|source|quelle|provider|vendor|rater|ecai|^cra$|rating.?(type|scale|term)|^scale$"
_AGENCIES = r"s ?& ?p|standard (&|and) poor|moody|fitch|dbrs|kroll|kbra|egan"
_SAMPLE = 200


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
    roles = [
        name
        for each in part.reading["roles"].values()
        for name in ([each] if isinstance(each, str) else each)
    ]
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
                f'"{end}" '
                "and default_lag"
            )
            faults.problems.append(Problem(part.name, message))


def _has_one_row_each(file: TypedFile, config: Config) -> bool:
    count = min(shard_count(file.rows.periods.values.max(), config.data.shard_size), MOST_SHARDS)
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


def _column(path: Path, part: Part, column: Column, config: Config) -> pd.Series | None:
    """One more column for the part's rows, or None if it cannot be read as that kind."""
    form, rows = FileFormat.model_validate(part.reading["format"]), part.reading.get("filter", {})
    with suppress(InputError):
        table = read_table(
            path, {"it": column}, config.calendar, form, row_filter=RowFilter.model_validate(rows)
        )
        return table.frame["it"].set_axis(table.rows).reindex(part.frame["row"]).reset_index(drop=True)
    return None


def _sample(path: Path, part: Part, names: Sequence[str]) -> pd.DataFrame:
    with suppress(InputError):
        sample = preview(path, FileFormat.model_validate(part.reading["format"]), rows=_SAMPLE)
        return sample[[name for name in names if name in sample]]
    return pd.DataFrame()


def _warn_of_sources(path: Path, part: Part, unread: Sequence[str], config: Config, faults: Faults) -> None:
    for name in source_columns(_sample(path, part, unread)):
        source = _column(path, part, Column(name, "code"), config)
        if source is None:
            continue
        if blended := int((source.groupby(part.frame["obligor"], observed=True).nunique() > 1).sum()):
            values, ids = list(source.cat.categories), [*id_columns(config.data.obligor), name]
            faults.notes.append(
                f"Warning: the actions of {counted(blended, 'obligor')} come from more than one {name!r} "
                f"({listed(values, 5)}) and are blended into one history, so a default may count twice. Set "
                f'[data] keep_rows = {{ "{name}" = ["{values[-1] if not values[0] else values[0]}"] }} or '
                "obligor = "
                f"""[{", ".join(f'"{each}"' for each in ids)}], and ingest the file again."""
            )


def _end_date(path: Path, part: Part, unread: Sequence[str], config: Config) -> str | None:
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
