"""The wanted columns of one file. All its batches are surveyed before any becomes a table.

So what a single value leaves open is decided once, and no result depends on where a batch ends.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from models.data.periods import Calendar
from models.words import counted
from monitor.config.file_format import FileFormat, names_in
from monitor.errors import InputError
from monitor.reading.cells import Batch, Batches, Kind, rows_in
from monitor.reading.columns.code_column import CodeColumn
from monitor.reading.columns.ids import IdColumn, join_ids
from monitor.reading.columns.numbers import NumberColumn
from monitor.reading.columns.period_column import PeriodColumn
from monitor.reading.columns.periods import Dating
from monitor.reading.header import missing_codes
from monitor.reading.problems import ReadingLog

_LAST_EXCEL_ROW = 2**20
# After the key of a period column whose months are wanted.
MONTH, SPAN = "_month", "_span"
# A total may be rounded, or the sum of numbers that were rounded afterwards.
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Column:
    """A column to read. Several names are the parts of an id, or a year and a month or quarter.

    A period that `may_be_empty` reads as `NO_PERIOD` where it is missing. A `mixed` column has numbers
    beside codes: as a number its codes are missing, and as a code it is what was written. The `known` codes,
    such as the grades of a scale, are read as the configuration spells them.
    """

    name: str | tuple[str, ...]
    kind: Kind
    required: bool = True
    may_be_empty: bool = False
    mixed: bool = False
    dating: Dating = field(default_factory=Dating)
    known: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if len(self.names) > 1 and self.kind not in ("period", "id"):
            raise ValueError("only a period or an id can be read from two columns")

    @property
    def names(self) -> tuple[str, ...]:
        return names_in(self.name)


@dataclass(frozen=True)
class Table:
    """The typed columns of one file.

    `rows` holds each row's line or sheet row as an editor numbers it, or its record number in a binary
    file. `days` holds each row's days since 1970-01-01, if the (first) period column held only dates.
    `notes` says what was skipped or decided.
    """

    frame: pd.DataFrame
    rows: NDArray[np.int64]
    days: NDArray[np.int64] | None
    notes: tuple[str, ...]
    header: tuple[str, ...]


class ColumnSurvey:
    """`add` each batch, `decide`, and then `read` each batch."""

    def __init__(
        self,
        wanted: Mapping[str, Column],
        header: Sequence[str],
        positions: Mapping[str, int],
        form: FileFormat,
        log: ReadingLog,
    ) -> None:
        self._wanted, self._header, self._log = dict(wanted), tuple(header), log
        self._places = {key: [positions[name] for name in column.names] for key, column in wanted.items()}
        self._numbers: dict[str, NumberColumn] = {}
        self._codes: dict[str, CodeColumn] = {}
        self._ids: dict[str, list[IdColumn]] = {}
        self._periods: dict[str, PeriodColumn] = {}
        self._totals: tuple[str, list[str]] | None = None
        self._last_row = 0
        for key, column in wanted.items():
            names = [header[at] for at in self._places[key]]
            missing = missing_codes([*column.names, names[0]], column.kind == "number", form)
            if column.kind == "number":
                self._numbers[key] = NumberColumn(names[0], missing, form, log, column.mixed)
            elif column.kind in ("code", "name"):
                self._codes[key] = CodeColumn(
                    names[0], () if column.mixed else missing, log, column.known, column.kind == "name"
                )
            elif column.kind == "id":
                self._ids[key] = [IdColumn(name, log, part=len(names) > 1) for name in names]
            else:
                self._periods[key] = PeriodColumn(names, missing if column.may_be_empty else None, form, log)

    def add(self, batch: Batch) -> None:
        self._last_row = int(rows_in(batch)[-1])
        for key, places in self._places.items():
            parts = [batch[at] for at in places]
            if key in self._periods:
                self._periods[key].add(parts)
            elif key in self._ids:
                for reader, cells in zip(self._ids[key], parts, strict=True):
                    reader.add(cells)
            else:
                (self._numbers.get(key) or self._codes[key]).add(parts[0])

    def decide(self, batches: Batches, calendar: Calendar, usual_decimal: str | None) -> None:
        """The file's notes and problems are all in the log after this."""
        for key in list(self._wanted):
            try:
                self._decide_column(key, batches, calendar)
            except InputError:  # Its problems are in the log, and other columns may have more.
                del self._wanted[key]
        numbers = [reader for key, reader in self._numbers.items() if key in self._wanted]
        marks = {mark for reader in numbers for mark in reader.shows()}
        if not marks and usual_decimal and not any(reader.has_commas for reader in numbers):
            marks = {usual_decimal}
        for reader in numbers:
            reader.decide(marks)
        if self._log.problems:
            return
        if self._last_row == _LAST_EXCEL_ROW:
            self._log.note(f"The table ends in row {_LAST_EXCEL_ROW:,}, where Excel cuts off a longer one.")
        if self._ids:
            self._find_totals(batches)

    def read(self, batch: Batch) -> Table:
        """Columns that cannot be read at all are left out."""
        columns: dict[str, object] = {}
        months: dict[str, object] = {}
        days = []
        for key, column in self._wanted.items():
            parts = [batch[at] for at in self._places[key]]
            if key in self._periods:
                periods = self._periods[key].read(parts)
                columns[key] = periods.periods
                if column.dating.months:
                    months |= {key + MONTH: periods.months, key + SPAN: periods.spans}
                days.append(periods.days)
            elif key in self._ids:
                pairs = zip(self._ids[key], parts, strict=True)
                columns[key] = join_ids([reader.read(cells) for reader, cells in pairs])
            else:
                columns[key] = (self._numbers.get(key) or self._codes[key]).read(parts[0])
        frame, rows = pd.DataFrame(columns | months, copy=False), rows_in(batch)
        dates = days[0] if days else None
        if self._totals:
            kept = ~frame[self._totals[0]].isin(self._totals[1]).to_numpy()
            frame, rows, dates = _only(frame, kept), rows[kept], None if dates is None else dates[kept]
        notes = () if self._log.problems else tuple(self._log.notes)
        return Table(frame, rows, dates, notes, self._header)

    def _decide_column(self, key: str, batches: Batches, calendar: Calendar) -> None:
        if key in self._numbers:
            self._numbers[key].check()
        elif key in self._codes:
            self._codes[key].decide()
        elif key in self._periods:
            self._periods[key].decide(calendar, self._wanted[key].dating)
        else:
            for reader, at in zip(self._ids[key], self._places[key], strict=True):
                reader.decide(map(itemgetter(at), batches))

    def _find_totals(self, batches: Batches) -> None:
        key, period = next(iter(self._ids)), next(iter(self._periods), None)
        ids, *other_parts = self._ids[key]
        if other_parts or not (names := ids.names_of_totals):
            return
        totals = TotalRows(names, len(self._numbers))

        def add(batch: Batch) -> None:
            frame = self.read(batch).frame
            numbers = [frame[each].to_numpy() for each in self._numbers]
            periods = frame[period].to_numpy() if period else np.zeros(len(frame), np.int64)
            totals.add(frame[key].array, periods, numbers, rows_in(batch))

        batches.show(add)
        if skipped := totals.decide(ids.are_numbered, self._log):
            self._totals = key, skipped


def _only(frame: pd.DataFrame, kept: NDArray[np.bool_]) -> pd.DataFrame:
    frame = frame[kept].reset_index(drop=True)
    for key in frame.select_dtypes("category"):
        frame[key] = frame[key].cat.remove_unused_categories()
    return frame


class TotalRows:
    """Finds which of the `names`, such as Total, add up the other rows of their period or of the file."""

    def __init__(self, names: Collection[str], columns: int) -> None:
        self._names = sorted(names)
        self._by_period = [_Sums() for _ in range(columns)]
        self._overall = [_Sums() for _ in range(columns)]
        # The named rows: their names' places, row numbers, groups, and then their numbers.
        self._named: list[list[np.ndarray]] = []

    def add(
        self,
        ids: pd.Categorical,
        periods: NDArray[np.int64],
        numbers: Sequence[NDArray[np.float64]],
        rows: NDArray[np.int64],
    ) -> None:
        names = pd.Index(self._names).get_indexer(ids.categories)[ids.codes]
        named, groups = names >= 0, periods + 1  # A row without a period has -1.
        self._named.append([each[named] for each in (names, rows, groups, *numbers)])
        for values, by_period, overall in zip(numbers, self._by_period, self._overall, strict=True):
            terms = np.where(named, 0.0, np.nan_to_num(values))
            by_period.add(groups, terms)
            overall.add(np.zeros_like(groups), terms)

    def decide(self, among_numbers: bool, log: ReadingLog) -> list[str]:
        """The names whose rows are to be skipped. `among_numbers` says that every other id has a digit."""
        names, rows, groups, *numbers = map(np.concatenate, zip(*self._named, strict=True))
        totals = []
        for at, name in enumerate(self._names):
            named = names == at
            place = f"named {name!r}, from row {rows[named][0]}"
            if among_numbers or any(
                by_period.are(values[named], groups[named]) or overall.are(values[named], 0 * groups[named])
                for values, by_period, overall in zip(numbers, self._by_period, self._overall, strict=True)
            ):
                log.note(f"Skipped the totals in {counted(int(named.sum()), 'row')} {place}.")
                totals.append(name)
            else:
                log.note(f"Kept the obligor {place}: its numbers are not the sums of the others.")
        return totals


class _Sums:
    def __init__(self) -> None:
        self._sums: np.ndarray = np.zeros(0)
        self._amounts: np.ndarray = np.zeros(0)

    def add(self, groups: NDArray[np.int64], terms: NDArray[np.float64]) -> None:
        # The sums so far come first, so that the rounding does not depend on where a batch ends.
        groups = np.concatenate([np.arange(len(self._sums)), groups])
        self._sums = np.bincount(groups, np.concatenate([self._sums, terms]))
        self._amounts = np.bincount(groups, np.concatenate([self._amounts, (terms != 0) & (terms != 1)]))

    def are(self, values: NDArray[np.float64], groups: NDArray[np.int64]) -> bool:
        """Only a sum of several amounts counts, since flags and zeros add up by accident."""
        several = self._amounts[groups].max() > 1
        return bool(several and np.allclose(values, self._sums[groups], rtol=_TOLERANCE, atol=0))
