"""Columns of obligor ids. Most ids are plain, which their bytes show; only the others meet a pattern."""

import string
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from models.words import counted
from monitor.reading import limits
from monitor.reading.cells import RawCells, among, matches
from monitor.reading.codes import ALSO_NAMES, MISSING_MARKERS, SPREADSHEET_ERRORS, loose_code, trim
from monitor.reading.columns.distinct import (
    DAMAGED,
    Distinct,
    Occurrences,
    TextCheck,
    bytes_of,
    categorical,
    distinct,
    once_a_batch,
    refuse_damaged,
)
from monitor.reading.header import TOTALS
from monitor.reading.problems import ReadingLog

_NO_ID = sorted((SPREADSHEET_ERRORS | MISSING_MARKERS) - {""})
_PLAIN_BYTES = (string.ascii_letters + string.digits + "_-/:|#").encode()
_NOTHING_TO_TRIM = r"^[!-<>-~]([ -~]*[!-~])?$"
_ROUNDED = r"^-?\d([.,]\d+[eE]\+?|[eE]\+)\d+$"
_ONE_ZERO, _ZEROS = r"^(-?\d+)[.,]0$", r"^(-?\d+)[.,]0+$"
# A part of an id with so few values is an agency or a product. Each may be written in several ways.
_FEW_VALUES, _FEW_SPELLINGS = 50, 1_000
# Among so many numbered ids, one that is called Total is no firm.
_IDS_OF_A_RULE = 10


@dataclass(frozen=True)
class _Trimmed:
    column: Distinct
    text: pa.Array
    # Whether no id has padding, an accent or a decimal mark.
    plain: bool


class IdColumn:
    """One column of ids, or one `part` of an id of several columns."""

    def __init__(self, name: str, log: ReadingLog, part: bool) -> None:
        self._name, self._log, self._text = name, log, TextCheck(name)
        self._damaged, self._empty, self._rounded = Occurrences(), Occurrences(), Occurrences()
        self._markers, self._markers_but_tickers = Occurrences(), Occurrences()
        self._whole = {_ONE_ZERO: 0, _ZEROS: 0}
        self._has_fractions = self._has_words = self._has_ids = False
        self._numbered: set[str] = set()  # the first few ids that end in a digit
        # Of the ids that are all digits.
        self._shortest, self._longest_with_zeros = limits.CELL_CHARACTERS, 0
        self._first_rows: dict[str, int] | None = {} if part else None
        self.names_of_totals: set[str] = set()

    def add(self, cells: RawCells) -> None:
        if (column := self._text.add(cells, repeats=True)) is None:
            return
        ids = self._trimmed(column)
        column, text = ids.column, ids.text
        self._empty.add(column, pc.binary_length(text).to_numpy() == 0)
        self._add_words(column, text)
        if self._first_rows is not None:
            self._add_first_rows(column, text, self._first_rows)
        if not ids.plain:
            self._damaged.add(column, matches(column.text, DAMAGED))
            self._rounded.add(column, matches(text, _ROUNDED))
            self._has_fractions |= bool(matches(text, r"^\d+[.,]\d*[1-9]").any())
            if (whole := matches(text, _ZEROS)).any():
                self._whole[_ZEROS] += column.count(whole)
                self._whole[_ONE_ZERO] += column.count(matches(text, _ONE_ZERO))
                text = pc.replace_substring_regex(text, _ZEROS, r"\1")
        if len(digits := text.filter(pc.ascii_is_decimal(text))):
            data, bounds = bytes_of(digits)
            lengths = np.diff(bounds)
            self._shortest = min(self._shortest, int(lengths.min()))
            longest = lengths.max(initial=0, where=data[bounds[:-1]] == ord("0"))
            self._longest_with_zeros = max(self._longest_with_zeros, int(longest))

    def decide(self, again: Iterable[RawCells]) -> None:
        """`again` is the column once more, which few files need."""
        name, log = self._name, self._log
        self._text.check(log)
        refuse_damaged(self._damaged, name, log)
        self._empty.refuse("is empty; every row needs an id", name, log)
        self._rounded.refuse(
            "{} is an id that was stored as a number and lost digits; export the column as text",
            name,
            log,
        )
        if whole := self._whole[self._zero_decimals]:
            log.note_on(name, f"dropped the .0 of the id in {counted(whole, 'row')}")
        # NA and its like are also names, so they count only where every other id has a digit.
        markers = self._markers_but_tickers if self._has_words or not self._has_ids else self._markers
        markers.refuse("{} marks a missing value; every row needs an id", name, log)
        if self._longest_with_zeros > self._shortest:
            self._note_lost_zeros(again)
        self._refuse_two_spellings()

    def read(self, cells: RawCells) -> pd.Categorical:
        ids = self._trimmed(distinct(cells, repeats=True))
        return categorical(self._final(ids), ids.column.index)

    @property
    def are_numbered(self) -> bool:
        """Whether all ids have a digit, apart from the names of totals, and are enough to show a rule."""
        return len(self._numbered) >= _IDS_OF_A_RULE and not self._has_words

    @property
    def _zero_decimals(self) -> str:
        """Beside an id such as 1.001, the zeros of 1.000 are part of the id."""
        return _ONE_ZERO if self._has_fractions else _ZEROS

    def _final(self, ids: _Trimmed) -> pa.Array:
        if ids.plain or not self._whole[self._zero_decimals]:
            return ids.text
        return pc.replace_substring_regex(ids.text, self._zero_decimals, r"\1")

    @once_a_batch
    def _trimmed(self, column: Distinct) -> _Trimmed:
        if not bytes_of(column.text)[0].tobytes().translate(None, _PLAIN_BYTES):
            # A new Distinct, since one that is in its own memo would wait for the garbage collector.
            return _Trimmed(Distinct(column.name, column.text, column.index, column.rows), column.text, True)
        column = column.rewritten(column.text)
        text = pc.ascii_trim(column.text, " ")
        if (unusual := ~matches(text, _NOTHING_TO_TRIM)).any():
            trimmed = pa.array([trim(value) for value in text.filter(unusual).to_pylist()], pa.string())
            text = pc.replace_with_mask(text, pa.array(unusual), trimmed)
        return _Trimmed(column, text, False)

    def _add_words(self, column: Distinct, text: pa.Array) -> None:
        """Neither a mark for a missing value nor the name of a total ends in a digit."""
        data, bounds = bytes_of(text)
        last = data[bounds[1:] - 1] if len(data) else np.zeros(len(text), np.uint8)
        worded = (last < ord("0")) | (last > ord("9")) | (bounds[1:] == bounds[:-1])
        self._has_ids |= not worded.all()
        if len(self._numbered) < _IDS_OF_A_RULE:
            self._numbered.update(text.filter(~worded).unique()[:_IDS_OF_A_RULE].to_pylist())
        if not worded.any():
            return
        words = text.filter(worded)
        is_marker = among(pc.utf8_lower(words), _NO_ID)
        markers = np.zeros(len(text), bool)
        markers[worded] = is_marker
        if is_marker.any():
            self._markers.add(column, markers)
            self._markers_but_tickers.add(column, markers & ~among(text, ALSO_NAMES))
        self._has_ids |= not is_marker.all()
        words = words.filter(~is_marker & ~matches(words, r"\d"))
        is_total = matches(words, f"(?i)^{TOTALS.pattern}:?$")
        self._has_words |= not is_total.all()
        self.names_of_totals.update(words.filter(is_total).unique().to_pylist())

    def _add_first_rows(self, column: Distinct, text: pa.Array, first_rows: dict[str, int]) -> None:
        column = column.rewritten(text)
        if len(column.text) <= _FEW_SPELLINGS:
            values, first = np.unique(column.index, return_index=True)
            for value, row in zip(column.text.take(values).to_pylist(), column.rows[first], strict=True):
                first_rows.setdefault(value, int(row))
        if max(len(column.text), len(first_rows)) > _FEW_SPELLINGS:
            self._first_rows = None

    def _refuse_two_spellings(self) -> None:
        """An agency or a product that is typed in two ways would cut each history in two."""
        written = self._first_rows or {}
        final = pc.replace_substring_regex(pa.array(list(written), pa.string()), self._zero_decimals, r"\1")
        rows: dict[str, int] = {}
        for value, row in zip(final.to_pylist(), written.values(), strict=True):
            rows[value] = min(row, rows.get(value, row))
        seen: dict[str, str] = {}
        for value in sorted(rows) if len(rows) <= _FEW_VALUES else ():
            if not value.isdigit() and (twin := seen.setdefault(loose_code(value), value)) != value:
                message = f"{value!r} and {twin!r} would be parts of different ids; write them alike"
                self._log.problem(message, rows[value], self._name)

    def _note_lost_zeros(self, column: Iterable[RawCells]) -> None:
        ids = pa.array([], pa.string())
        for cells in column:
            text = self._final(self._trimmed(distinct(cells, repeats=True)))
            ids = pa.concat_arrays([ids, text.filter(pc.ascii_is_decimal(text))]).unique()
        ids = ids.sort()
        # Numbers are given out in the order of first appearance, so the first that repeats is out of step.
        numbers = pc.ascii_ltrim(ids, "0").dictionary_encode().indices.to_numpy()
        if (repeated := numbers != np.arange(len(numbers))).any():
            at = int(np.argmax(repeated))
            twin, value = ids[int(numbers[at])].as_py(), ids[at].as_py()
            self._log.note_on(self._name, f"ids such as {twin!r} and {value!r} were kept apart")


def join_ids(parts: Sequence[pd.Categorical]) -> pd.Categorical:
    """An id of one or several columns, such as `north|one`. It is empty where a part is."""
    if len(parts) == 1:
        return parts[0]
    texts, complete = [], np.ones(len(parts[0]), bool)
    for part in parts:
        names = pa.array(part.categories, pa.string())
        complete &= (pc.binary_length(names).to_numpy() > 0)[part.codes]
        # Escaped, so that different parts never give the same id.
        escaped = pc.replace_substring(pc.replace_substring(names, "\\", "\\\\"), "|", "\\|")
        texts.append(escaped.take(part.codes))
    joined = pc.if_else(complete, pc.binary_join_element_wise(*texts, "|"), "")
    return categorical(joined, np.arange(len(joined)))
