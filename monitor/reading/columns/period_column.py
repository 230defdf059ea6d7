"""Gathers the different values of a period column from all batches, so that they are read together.

A year with its month becomes one label, and an instant the date that it has in the sender's time zone.
"""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from models.data.periods import Calendar
from monitor.config.file_format import FileFormat, MissingCodes
from monitor.reading import limits
from monitor.reading.cells import RawCells, matches
from monitor.reading.codes import name_key, normalise_code
from monitor.reading.columns.code_column import CodeColumn
from monitor.reading.columns.distinct import (
    Distinct,
    Occurrences,
    TextCheck,
    condensed,
    distinct,
    once_a_batch,
)
from monitor.reading.columns.periods import NO_PERIOD, Dating, PeriodReader, Periods
from monitor.reading.problems import ProblemKind, ReadingLog, quoted

_TIME = r"(?i)^\s*(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?"
_IN_UTC = _TIME + r"(?:Z|UTC|GMT|\+00(?::?00)?)\s*$"
_INSTANT = _TIME + r"(?:Z|UTC|GMT|\+(\d\d):?(\d\d)?|-(\d\d):?(\d\d)?)\s*$"
_HOUR, _DAY = 3600, 86_400
_EAST, _WEST, _STEP = 14 * _HOUR, 12 * _HOUR, _HOUR // 4  # of the time zones' offsets
# Enough to tell real times of day from the edges of days.
_MOST_TIMES = 250_000


class PeriodColumn:
    """One column, or a year and a month or quarter.

    With `empty`, a row whose first cell is missing or holds one of these codes has no period.
    """

    def __init__(
        self, names: Sequence[str], empty: MissingCodes | None, form: FileFormat, log: ReadingLog
    ) -> None:
        self._form, self._log = form, log
        self._texts = [TextCheck(name) for name in names]
        self._instants = [Instants(name, form.time_zone, log) for name in names]
        self._empty = None if empty is None else CodeColumn(names[0], empty, log)
        self._values: Distinct | None = None
        self._stored_format: str | None = None
        self._first, self._drops_times = "", False
        none = np.empty(0, np.int64)
        self._periods = Periods(none, None, none, none)

    def add(self, parts: Sequence[RawCells]) -> None:
        written = [text.add(cells) for text, cells in zip(self._texts, parts, strict=True)]
        if None in written:
            return
        for instants, cells in zip(self._instants, parts, strict=True):
            instants.add(distinct(cells))
        self._stored_format = parts[0].period_format if len(parts) == 1 else None
        first, column, given = self._labels(parts)
        if self._empty is not None:
            self._empty.add_values(first)
            column = Distinct(column.name, column.text, column.index[given], column.rows[given])
        if not len(column.rows) or self._is_over_limit():
            return
        self._values = condensed(column, self._values)
        self._first = self._first or self._values.text[0].as_py()
        if self._is_over_limit() and not self._drops_times:
            self._values, self._drops_times = condensed(without_times(self._values)), True

    def decide(self, calendar: Calendar, dating: Dating) -> None:
        for text, instants in zip(self._texts, self._instants, strict=True):
            text.check(self._log)
            instants.decide()
        if self._empty is not None:
            self._empty.decide()
        if (values := self._values) is None:
            return
        # Each value is parsed by itself, so a column of amounts is refused before that.
        if self._is_over_limit():
            self._log.problem(
                f"has more than the limit of {limits.DISTINCT_PERIODS:,} different periods, such as "
                f"{quoted(self._first)}; is it the right column?",
                column=values.name,
            )
            raise self._log.error()
        self._periods = PeriodReader(
            values, self._stored_format, calendar, self._form, self._log, dating
        ).read()

    def read(self, parts: Sequence[RawCells]) -> Periods:
        _, column, given = self._labels(parts)
        known = pa.array([], pa.string()) if self._values is None else self._values.text
        places = (
            pc.index_in(column.text, known).fill_null(len(known)).to_numpy().astype(np.intp)[column.index]
        )
        places[~given] = len(known)
        found = self._periods
        others = (found.days, found.months, found.spans)
        days, months, spans = (None if each is None else np.append(each, 0)[places] for each in others)
        return Periods(np.append(found.periods, NO_PERIOD)[places], days, months, spans)

    def _is_over_limit(self) -> bool:
        return self._values is not None and len(self._values.text) > limits.DISTINCT_PERIODS

    def _labels(self, parts: Sequence[RawCells]) -> tuple[Distinct, Distinct, NDArray[np.bool_]]:
        """The first part, all parts as one text, and which rows have a period."""
        texts = [each.as_dates(distinct(cells)) for each, cells in zip(self._instants, parts, strict=True)]
        column = texts[0] if len(texts) == 1 else join_year_and_part(*texts)
        given = np.ones(len(column.rows), bool)
        if self._empty is not None:
            given = (pc.binary_length(self._empty.codes(texts[0])).to_numpy() > 0)[texts[0].index]
        return texts[0], without_times(column) if self._drops_times else column, given


def join_year_and_part(years: Distinct, parts: Distinct) -> Distinct:
    """A year column and a month or quarter column as one column of labels."""
    pairs, index = np.unique(
        years.index.astype(np.int64) * len(parts.text) + parts.index, return_inverse=True
    )
    year_text = [normalise_code(text) for text in years.text.to_pylist()]
    part_text = [normalise_code(text) for text in parts.text.to_pylist()]
    words = re.findall(r"[a-z]+", name_key(parts.name))
    if any(re.fullmatch(r"f?(q|qq|qtr|trim\w*)|\w*(quart|qtr)\w*", word) for word in words):
        joint = " Q"
    else:
        joint = " M" if any(re.fullmatch(r"m|mm|mth|mois|mes|\w*mon\w*", word) for word in words) else " "
    labels = [
        f"{year_text[year]}{joint if part_text[part].isdigit() else ' '}{part_text[part] or '?'}"
        for year, part in zip(*np.divmod(pairs, len(parts.text)), strict=True)
    ]
    return Distinct(f"{years.name} + {parts.name}", pa.array(labels, pa.string()), index, years.rows)


def without_times(column: Distinct) -> Distinct:
    pattern = r"([T :])\d\d?:\d\d(:\d\d([.,]\d+)?)?"
    return column.rewritten(pc.replace_substring_regex(column.text, pattern, r"\100:00"))


class Instants:
    """Without a time zone, an instant has its date in UTC, unless it looks like the edge of a local day."""

    def __init__(self, name: str, time_zone: str | None, log: ReadingLog) -> None:
        self._name, self._time_zone, self._log = name, time_zone, log
        self._any, self._doubtful = False, Occurrences()
        # The different times, by whether they are on a quarter of an hour or one second before it.
        self._times = dict.fromkeys((True, False), pa.array([], pa.string()))

    def add(self, column: Distinct) -> None:
        if (found := self._find(column)) is None:
            return
        self._any = True
        if self._time_zone is None:
            chosen, instants = found
            is_round, doubtful = _edges(instants.cast(pa.int64()).to_numpy())
            for kind, times in self._times.items():
                if len(times) < _MOST_TIMES:
                    more = column.text.filter(chosen).filter(is_round == kind)
                    self._times[kind] = pa.concat_arrays([times, more]).unique()[:_MOST_TIMES]
            values = np.zeros_like(chosen)
            values[chosen] = doubtful
            self._doubtful.add(column, values)

    def decide(self) -> None:
        log = self._log
        # Among real times of day, a few are round by chance.
        if self._doubtful and len(self._times[True]) >= len(self._times[False]):
            log.problem(
                f"{quoted(self._doubtful.values[0])} is in UTC, and may be the start or end of a day in "
                f"another month where the file was written; set {log.setting('time_zone')} to that "
                'zone, such as "Europe/Berlin", or to "UTC"',
                self._doubtful.rows[0],
                self._name,
                ProblemKind.AMBIGUOUS_DATES,
            )
        if self._any and self._time_zone:
            log.note_on(self._name, f"took each instant's date in the time zone {self._time_zone}")
        elif self._any:
            log.note_on(self._name, "took dates as they are written, whatever their time zone")

    def as_dates(self, column: Distinct) -> Distinct:
        if (found := self._find(column)) is None:
            return column
        chosen, times = found
        if self._time_zone:
            in_utc = pc.subtract(times, _offsets(column.text.filter(chosen)))
            local = pc.local_timestamp(in_utc.cast(pa.timestamp("s", self._time_zone)))
            # 9999-12-31 stands for "never" in any zone, and must still match its entry in missing_values.
            times = pc.if_else(pc.equal(pc.year(times), 9999), times, local)
        dates = times.cast(pa.date32()).cast(pa.string())
        return column.rewritten(pc.replace_with_mask(column.text, pa.array(chosen), dates))

    @once_a_batch
    def _find(self, column: Distinct) -> tuple[NDArray[np.bool_], pa.Array] | None:
        """Which values are instants, and their times as written."""
        if not (chosen := matches(column.text, _INSTANT if self._time_zone else _IN_UTC)).any():
            return None
        padded = pc.utf8_rpad(
            pc.replace_substring_regex(column.text.filter(chosen), _INSTANT, r"\1 \2:\3"), 19, "0"
        )
        instants = pc.strptime(padded, "%Y-%m-%d %H:%M:%S", "s", error_is_null=True)
        # strptime reads 30 February as a day in March. That is left for the reader of periods to refuse.
        is_real = pc.equal(instants.cast(pa.string()), padded).fill_null(False).to_numpy(zero_copy_only=False)
        chosen[chosen] = is_real
        return chosen, instants.filter(is_real)


def _edges(seconds: NDArray[np.int64]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which times could start or end a day somewhere, and which of those a day in another month.

    Midnight east of Greenwich is on the day before in UTC, and 23:59:59 to the west on the day after.
    """
    time, day = seconds % _DAY, (seconds // _DAY).astype("datetime64[D]")
    starts, ends = time % _STEP == 0, (time + 1) % _STEP == 0
    shift = (starts & (time >= _DAY - _EAST)).astype(int) - (ends & (time < _WEST))
    return starts | ends, (day + shift).astype("datetime64[M]") != day.astype("datetime64[M]")


def _offsets(text: pa.Array) -> pa.Array:
    """From UTC."""
    parts = (
        pc.replace_substring_regex(text, _INSTANT, rf"0\{group}").cast(pa.int64()) for group in (4, 5, 6, 7)
    )
    return pa.array(np.dot([_HOUR, 60, -_HOUR, -60], [part.to_numpy() for part in parts]), pa.duration("s"))
