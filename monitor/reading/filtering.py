"""Says which rows meet a configured condition, and applies a row filter.

The filter comes before the other columns are interpreted, so that a skipped row can hold anything.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats
from models.words import counted
from monitor.config.conditions import Alternatives, ColumnTest, columns_tested
from monitor.config.data import RowFilter
from monitor.config.file_format import FileFormat
from monitor.errors import InputError
from monitor.reading.cells import Batch, RawCells, cut_to, rows_in
from monitor.reading.codes import event_code, loose_code, places_among
from monitor.reading.columns.code_column import CodeColumn
from monitor.reading.columns.numbers import NumberColumn
from monitor.reading.header import missing_codes
from monitor.reading.problems import ReadingLog, listed, quoted

_MOST_VALUES_COUNTED = 10_000


@dataclass(frozen=True, eq=False)
class TestedColumn:
    """A column as it was written and, where a test compares it, as numbers with NaN for the rest."""

    codes: pd.Categorical
    numbers: Floats | None
    elsewhere: Collection[str] = ()  # codes such as NA and 1.10 that stand for no other

    def among(self, values: Iterable[object]) -> Bools:
        places = places_among(list(self.codes.categories), values, self.elsewhere)
        return (np.array(places, np.int64) >= 0)[self.codes.codes]

    def passes(self, test: ColumnTest) -> Bools:
        passed = np.ones(len(self.codes), dtype=bool) if test.one_of is None else self.among(test.one_of)
        if test.none_of is not None:
            passed &= ~self.among(test.none_of)
        comparisons = (
            (np.greater_equal, test.at_least),
            (np.greater, test.above),
            (np.less_equal, test.at_most),
            (np.less, test.below),
        )
        for compare, limit in comparisons:
            if limit is not None and self.numbers is not None:
                passed &= compare(self.numbers, limit)
        return passed


def rows_meeting(condition: Alternatives, columns: Mapping[str, TestedColumn], size: int) -> Bools:
    met = np.zeros(size, dtype=bool)
    for tests in condition:
        met |= np.logical_and.reduce([columns[name].passes(test) for name, test in tests.items()])
    return met


def values_named(column: str, *conditions: Alternatives) -> list[object]:
    tests = [tests[column] for condition in conditions for tests in condition if column in tests]
    return [value for test in tests for value in (*(test.one_of or ()), *(test.none_of or ()))]


class BatchFilter:
    """`add` each batch and `decide`, since a comparison needs the whole column's decimal mark."""

    def __init__(
        self,
        rows: RowFilter,
        header: Sequence[str],
        positions: Mapping[str, int],
        form: FileFormat,
        log: ReadingLog,
    ) -> None:
        self._rows, self._positions, self._log = rows, positions, log
        self._columns = {
            name: _Tested(name, header[positions[name]], compared, rows, form, log)
            for name, compared in columns_tested(rows.keep_rows, rows.skip_rows).items()
        }

    def add(self, batch: Batch) -> None:
        for name, column in self._columns.items():
            column.add(batch[self._positions[name]])

    def decide(self, usual_decimal: str | None) -> None:
        """Raises `InputError` if the filter cannot be applied."""
        for column in self._columns.values():
            column.decide(usual_decimal)
        self._log.raise_problems()

    def apply(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """The rows that are kept. Raises `InputError` at the end, if a file needs some and has none."""
        rows, log = self._rows, self._log
        counts = dict.fromkeys(("keep_rows", "skip_rows"), 0)
        first_rows: dict[str, int] = {}
        unmet = {name: values_named(name, rows.keep_rows) for name in self._columns}
        seen: dict[str, list[str]] = {name: [] for name in self._columns}
        any_kept = False
        for batch in batches:
            lines = rows_in(batch)
            columns = {name: each.read(batch[self._positions[name]]) for name, each in self._columns.items()}
            kept = rows_meeting(rows.keep_rows, columns, len(lines)) | (not rows.keep_rows)
            skipped = kept & rows_meeting(rows.skip_rows, columns, len(lines))
            for key, dropped in (("keep_rows", ~kept), ("skip_rows", skipped)):
                if dropped.any():
                    counts[key] += int(dropped.sum())
                    first_rows.setdefault(key, int(lines[np.argmax(dropped)]))
            kept &= ~skipped
            any_kept |= bool(kept.any())
            for name, tested in columns.items():
                unmet[name] = [value for value in unmet[name] if not tested.among([value]).any()]
                if not any_kept:
                    values = {*seen[name], *tested.codes.categories[:_MOST_VALUES_COUNTED]}
                    seen[name] = sorted(values)[:_MOST_VALUES_COUNTED]
            batch = cut_to(batch, np.flatnonzero(kept))
            yield batch
            del batch
        for key, why in (("keep_rows", "outside"), ("skip_rows", "by")):
            if counts[key]:
                count = counted(counts[key], "row")
                log.note(f"Skipped {count} {why} {log.setting(key)}, such as row {first_rows[key]}.")
        for name, named in unmet.items():
            for value in named:
                log.note(f"No row has {quoted(str(value))} in {name!r}, which keep_rows names.")
        if not any_kept:
            raise self._nothing_left(seen)

    def _nothing_left(self, seen: Mapping[str, Sequence[str]]) -> InputError:
        log = self._log
        if log.section == "data.events":  # a month without exits in this part of the book
            return log.no_rows(list(self._positions))
        held = "; ".join(
            f"{name!r} holds {listed(values, 10)}{' at least' if len(values) == _MOST_VALUES_COUNTED else ''}"
            for name, values in seen.items()
        )
        return log.refusal(f"{log.setting('keep_rows')} and skip_rows leave none of its rows: {held}")


class _Tested:
    """A column that the filter names, and that the header spells as `written`."""

    def __init__(
        self, name: str, written: str, compared: bool, rows: RowFilter, form: FileFormat, log: ReadingLog
    ) -> None:
        self._name, self._log = name, log
        named = values_named(name, rows.keep_rows, rows.skip_rows)
        words = [each for each in named if isinstance(each, str) and _is_word(each)]
        missing = (*missing_codes([name, written], True, form), *words)
        self._numbers = NumberColumn(written, missing, form, log) if compared else None
        self._codes = CodeColumn(written, (), log, known=named)
        self._exact, self._loose = set(map(event_code, named)), {loose_code(value): value for value in named}
        self._respelt: dict[str, int] = {}

    def add(self, cells: RawCells) -> None:
        column = self._codes.add(cells)
        if self._numbers is not None:
            self._numbers.add(cells)
        elif column is not None and self._loose:
            for at, value in enumerate(self._codes.codes(column).to_pylist()):
                if event_code(value) not in self._exact and loose_code(value) in self._loose:
                    row = column.first_row(at)
                    self._respelt[value] = min(row, self._respelt.get(value, row))

    def decide(self, usual_decimal: str | None) -> None:
        if self._numbers is not None:
            self._numbers.check()
            self._numbers.decide([usual_decimal] if usual_decimal and not self._numbers.has_commas else [])
        self._codes.decide()
        # A slip in a value would put its rows on the wrong side of the filter.
        for value, row in sorted(self._respelt.items()):
            message = (
                f"{quoted(value)} is nearly {quoted(str(self._loose[loose_code(value)]))}; correct it, or "
                f"name it too in {self._log.setting('keep_rows')} or skip_rows"
            )
            self._log.problem(message, row, self._name)

    def read(self, cells: RawCells) -> TestedColumn:
        return TestedColumn(
            self._codes.read(cells),
            self._numbers.read(cells) if self._numbers else None,
            self._codes.taken_as_written,
        )


def _is_word(text: str) -> bool:
    return any(character.isalpha() for character in text)
