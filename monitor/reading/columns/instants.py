"""Periods that are given as instants, usually in UTC, whose date depends on the sender's time zone."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from monitor.reading.cells import matches
from monitor.reading.columns.distinct import Distinct, Tally, once_a_batch
from monitor.reading.problems import Findings, ProblemKind, quoted

_TIME = r"(?i)^\s*(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?"
_IN_UTC = _TIME + r"(?:Z|UTC|GMT|\+00(?::?00)?)\s*$"
_INSTANT = _TIME + r"(?:Z|UTC|GMT|\+(\d\d):?(\d\d)?|-(\d\d):?(\d\d)?)\s*$"
_HOUR, _DAY = 3600, 86_400
_EAST, _WEST, _STEP = 14 * _HOUR, 12 * _HOUR, _HOUR // 4  # of the time zones' offsets
# Enough to tell real times of day from the edges of days.
_MOST_TIMES = 250_000


class Instants:
    """Without a time zone, an instant has its date in UTC, unless it looks like the edge of a local day."""

    def __init__(self, name: str, time_zone: str | None, findings: Findings) -> None:
        self._name, self._time_zone, self._findings = name, time_zone, findings
        self._any, self._doubtful = False, Tally()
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
        findings = self._findings
        # Among real times of day, a few are round by chance.
        if self._doubtful and len(self._times[True]) >= len(self._times[False]):
            findings.problem(
                f"{quoted(self._doubtful.values[0])} is in UTC, and may be the start or end of a day in "
                f"another month where the file was written; set {findings.setting('time_zone')} to that "
                'zone, such as "Europe/Berlin", or to "UTC"',
                self._doubtful.rows[0],
                self._name,
                ProblemKind.AMBIGUOUS_DATES,
            )
        if self._any and self._time_zone:
            findings.note(
                f"Column {self._name!r}: took each instant's date in the time zone {self._time_zone}."
            )
        elif self._any:
            findings.note(f"Column {self._name!r}: took dates as they are written, whatever their time zone.")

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
