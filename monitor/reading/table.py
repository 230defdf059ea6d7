"""Reads the wanted columns of a file, or refuses it with every problem found.

What is detected, beyond what docs/files.md says:

- The header is the row with the most configured names. With `header_row`, `columns` replace that row's names.
- A row named Total, Subtotal, Sum or the like is skipped if a number column adds up the other rows of its
  period or of the file, or if every other id has a digit. Otherwise the name is an obligor, with a note.
  Below the table, a row named Total, All, Average or nothing is also skipped if it has no date and holds the
  sum of a column of counts or flags.
- A quoted cell may have several lines. It is refused as rows between two stray quotes if its first line
  completes a row, and a later line has numbers in the same columns.
- The decimal mark is what a column's values prove, or else what the other number columns prove.
  Comma-delimited text without commas in its numbers takes the point.
- The order of day and month is decided once for a column: by `date_order`, by a day above 12, or by dates on
  the same day of every period for more than a year. A Stata, SAS or SPSS column's own format outranks
  `period_format`. A quarter in monthly data is refused, except in a macro series.
- `time_zone` applies to text that ends in Z, UTC or an offset, and to Parquet time stamps in UTC, INT96 among
  them. A Parquet column with another zone, or none, keeps its dates. Without the key, a file is refused if
  half of its distinct times are on a quarter of an hour or a second before it, and one of them would start or
  end a day in another month somewhere.
- Single-precision numbers are read as they display. Those that were widened before the file was written, as
  in SAS, are stored as delivered; grades, ties and the stability index still take 0.004000000189989805 for
  0.004.
- A workbook's column is refused if it has a formula without a result, or if the workbook awaits calculation
  and all the column's formulas give 0. A table that ends in row 1,048,576 gets a note, since Excel cuts off a
  longer one there.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from models.data.periods import Calendar
from monitor.config.conditions import columns_tested
from monitor.config.data import RowFilter
from monitor.config.file_format import FileFormat
from monitor.errors import InputError
from monitor.reading.cells import Batches, Kind, OpenedFile, RawCells, ReadAgain
from monitor.reading.codes import trim
from monitor.reading.columns.distinct import TextCheck
from monitor.reading.columns.spellings import label_of_count
from monitor.reading.columns.survey import MONTH, SPAN, Column, ColumnSurvey, Table
from monitor.reading.filtering import BatchFilter
from monitor.reading.formats.delimited import DelimitedText
from monitor.reading.formats.unpacking import unpack
from monitor.reading.header import TOTALS, check_missing_values, locate, looks_like_data
from monitor.reading.problems import ProblemKind, ReadingLog

__all__ = ["MONTH", "SPAN", "Column", "PartlyRead", "Table", "preview", "read_batches", "read_table"]

# A batch of many columns has fewer rows.
_BATCH_CELLS = 24_000_000


class PartlyRead(InputError):
    """`table` holds what could be read. It serves to find further problems, and must never be stored.

    Unless it is `complete`, it is only the first batch of the file.
    """

    def __init__(self, log: ReadingLog, table: Table, complete: bool = True) -> None:
        super().__init__(log.error().problems)
        self.table, self.complete, self._problems = table, complete, log.problems

    def columns_with(self, kind: ProblemKind) -> set[str | None]:
        return {each.column for each in self._problems if each.kind is kind}


def read_table(
    path: Path,
    wanted: Mapping[str, Column],
    calendar: Calendar,
    file_format: FileFormat,
    *,
    name: str | None = None,
    row_filter: RowFilter | None = None,
) -> Table:
    """The frame's columns are the keys of `wanted` that the file has.

    Ids and codes are categoricals of text, periods int64 on `calendar`, numbers float64. The format is
    told from the content. Messages call the file `name`.
    """
    (table,) = read_batches(
        path, wanted, calendar, file_format, name=name, row_filter=row_filter, batch_rows=None
    )
    return table


def read_batches(
    path: Path,
    wanted: Mapping[str, Column],
    calendar: Calendar,
    file_format: FileFormat,
    *,
    name: str | None = None,
    section: str = "data",
    row_filter: RowFilter | None = None,
    batch_rows: int | None = 2_000_000,
) -> Iterator[Table]:
    """What `read_table` gives, in order, as tables of at most `batch_rows` rows, none of them empty.

    Each has its own categoricals, and the row numbers and notes of the whole file. A file of several
    batches is read twice or more: it is refused, or all is decided for it, before the first is given.
    Without `batch_rows` there is one batch, and the lower limits on what is held in memory apply.
    `section` is the table of the settings that messages name.
    """
    if batch_rows is not None and batch_rows < 1:
        raise ValueError("batch_rows must be at least 1")
    log = ReadingLog(name or str(path), section)
    required = {name for column in wanted.values() if column.required for name in column.names}
    names = {name: name in required for column in wanted.values() for name in column.names}
    tested = columns_tested(row_filter.keep_rows, row_filter.skip_rows) if row_filter else {}
    names |= dict.fromkeys(tested, True)
    with open_source(path, names, file_format, batch_rows is None, log) as source:
        positions = locate(source.header, names, log)
        check_missing_values([*source.header, *names], file_format, log)
        found = {key: column for key, column in wanted.items() if set(column.names) <= set(positions)}
        if not set(tested) <= set(positions):
            raise log.error()
        kinds = _kinds([*found.values(), *(Column(name, "code") for name in tested)], positions, log)
        size = batch_rows and min(batch_rows, _BATCH_CELLS // len(kinds))

        def survey(source: OpenedFile) -> tuple[Batches, ColumnSurvey]:
            """The batches of the rows that pass the filter, and the columns once they have seen them all."""
            batches = Batches(partial(source.read, kinds), size)
            if row_filter and tested:
                rows = BatchFilter(row_filter, source.header, positions, file_format, log)
                if not batches.show(rows.add):
                    raise log.no_rows(source.header)
                rows.decide(source.usual_decimal)
                batches = Batches(partial(rows.apply, batches), size)
            columns = ColumnSurvey(found, source.header, positions, file_format, log)
            if not batches.show(columns.add):
                raise log.no_rows(source.header)
            return batches, columns

        try:
            batches, columns = survey(source)
        except ReadAgain:
            batches, columns = survey(source)
        columns.decide(batches, calendar, source.usual_decimal)
        if log.problems:
            table = columns.read(next(iter(batches)))
            _notice_units_row(int(table.rows[0]), log)
            raise PartlyRead(log, table, batches.only is not None)
        if batches.only is None:
            # Neither of these keeps a batch while the next is read, as a loop's variable would.
            yield from filter(lambda table: len(table.rows), map(columns.read, batches))
            return
        table = columns.read(batches.only)
    del source, batches  # The caller should not have to hold the cells beside the table.
    for pool in (pa.default_memory_pool(), pa.system_memory_pool()):
        pool.release_unused()
    yield table


def preview(
    path: Path, file_format: FileFormat, *, rows: int = 1000, name: str | None = None
) -> pd.DataFrame:
    """The first rows as trimmed text, under the detected header. Stored dates read like 2010-01-31.

    Columns without a name, or with an earlier column's, are left out. If the file has no header, the
    columns are column_1, column_2 and so on, and `attrs["has_header"]` is false.
    """
    log = ReadingLog(name or str(path), "data")
    with ExitStack() as stack:
        source = stack.enter_context(open_source(path, {}, file_format, False, log))
        has_header = bool(file_format.columns or file_format.header_row) or not looks_like_data(source.header)
        if not has_header:
            numbered = tuple(f"column_{at + 1}" for at in range(len(source.header)))
            form = file_format.model_copy(update={"columns": numbered})
            source = stack.enter_context(open_source(path, {}, form, False, log))
        positions = {source.header.index(name): name for name in source.header if name}
        kinds: dict[int, Kind] = dict.fromkeys(positions, "code")
        batches = list(Batches(partial(source.read, kinds, rows), None)) if kinds else []
    if not batches:
        raise log.no_rows(source.header)
    frame = pd.DataFrame({name: _as_text(batches[0][at]) for at, name in positions.items()})
    # Whether these rows are totals shows only in the whole file, and their sums would spoil any guess.
    is_total = frame.iloc[:, 0].str.fullmatch(f"{TOTALS.pattern}:?", case=False)
    frame = frame if is_total.all() else frame[~is_total].reset_index(drop=True)
    frame.attrs["has_header"] = has_header
    return frame


def _kinds(columns: Collection[Column], positions: Mapping[str, int], log: ReadingLog) -> dict[int, Kind]:
    kinds: dict[int, Kind] = {}
    # A column that is wanted in two ways must arrive as it is written, not as numbers.
    for column in sorted(columns, key=lambda column: (column.kind != "number", column.kind == "period")):
        kinds |= {positions[name]: column.kind for name in column.names}
    if not kinds:
        log.raise_problems()
    return kinds or {0: "code"}


def _notice_units_row(first: int, log: ReadingLog) -> None:
    if {each.row for each in log.problems} == {first} and len({each.column for each in log.problems}) > 1:
        log.problem("is the only row that cannot be read; if it holds units or labels, remove it", first)


def _as_text(cells: RawCells) -> NDArray[np.object_]:
    # Nobody may want a column that cannot be read, so it is no reason to refuse the file.
    if (column := TextCheck(cells.name).add(cells)) is None:
        return np.full(len(cells.rows), "", object)
    text = [trim(value) for value in column.text.to_pylist()]
    if cells.period_format:
        text = [label_of_count(value, cells.period_format) for value in text]
    return np.array(text, object)[column.index]


@contextmanager
def open_source(
    path: Path, names: Mapping[str, bool], form: FileFormat, whole: bool, log: ReadingLog
) -> Iterator[OpenedFile]:
    """In the format that the content shows, whose libraries are loaded only then.

    `names` says of each column whether it is required, and `whole` that all rows will be held at once.
    """
    with ExitStack() as stack:
        match unpack(path, whole, log, stack):
            case dict(parts):
                from monitor.reading.formats.parquet import ParquetParts

                yield ParquetParts(parts, whole, log)
            case "text", content:
                yield DelimitedText(content, names, form, whole, log)
            case "parquet", content:
                from monitor.reading.formats.parquet import ParquetFile

                yield ParquetFile(stack.enter_context(content.seekable()), whole, log)
            case (("xlsx" | "xls") as kind, content):
                from monitor.reading.formats.workbook import Workbook

                yield Workbook(content.whole(), kind == "xls", names, form, log)
            case program, content:
                from monitor.reading.formats.statistical import StatisticalFile

                yield StatisticalFile(content.whole(), program, form, log)
