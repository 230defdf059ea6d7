"""Splits the body of delimited text. Arrow splits a regular block; any other is read record by record."""

import csv
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv as arrow_csv

from models.words import counted
from monitor.reading import margins
from monitor.reading.cells import Batch, Cells, ReadAgain, among
from monitor.reading.codes import PADDING
from monitor.reading.formats.lines import Block, records
from monitor.reading.margins import Row
from monitor.reading.problems import EXAMPLES, Findings

COMMON_MARKERS = ["", "NA", ".", "#N/A", "N/A", "NULL", "null", "NaN", "nan"]
# Small, since the garbage collector keeps rescanning the rows of a large group.
_GROUP_CELLS = 10_000
_MOST_RAGGED_ROWS = 10_000

_Piece = tuple[dict[int, pa.ChunkedArray], NDArray[np.int64]]


@dataclass
class PlainNumbers:
    """The columns that are converted while they are split, and those of them that prove the decimal mark.

    A column that leaves its mark open follows the others only while none of them can contradict.
    """

    decimal: str
    columns: set[int]
    proven: set[int]

    def convert(self, columns: dict[int, pa.ChunkedArray]) -> None:
        """Gives up each column that holds anything but plain numbers."""
        for at in [at for at in self.columns if columns[at].type == pa.string()]:
            text = pc.if_else(among(columns[at], COMMON_MARKERS), None, pc.ascii_trim(columns[at], " \t"))
            if self.decimal == ",":
                text = pc.replace_substring(pc.replace_substring(text, ".", "?"), ",", ".")
            try:
                columns[at] = text.cast(pa.float64())
            except pa.ArrowInvalid:
                self.columns = (self.columns & self.proven) - {at}


class Splitter:
    """One pass over the body, whose rows have `width` cells."""

    def __init__(
        self,
        header: Sequence[str],
        delimiter: str,
        width: int,
        positions: Collection[int],
        numbers: PlainNumbers,
        findings: Findings,
    ) -> None:
        self._header, self._delimiter, self._width, self._positions = header, delimiter, width, positions
        self._numbers, self._findings = numbers, findings
        self._blank = self._headers = 0
        self._ragged: list[int] = []
        self._complaints: list[str] = []

    def split(self, blocks: Iterator[Block], most_rows: int | None) -> Iterator[Batch]:
        """Raises `ReadAgain` at the end, if a column that was handed over as numbers holds other text."""
        numbers, handed_over = self._numbers, None
        pieces = self._pieces(blocks) if most_rows is None else self._any(blocks, most_rows)
        for text, rows in pieces:
            numbers.convert(columns := dict(text))
            if handed_over is None:
                # A column that was given up just now is still text: Arrow converts all or none.
                handed_over = set(numbers.columns)
            if handed_over == numbers.columns:
                yield {
                    at: Cells(self._header[at], columns[at], rows, decimal=numbers.decimal)
                    if at in handed_over
                    else Cells(self._header[at], text[at], rows)
                    for at in self._positions
                }
            elif not numbers.columns:
                break
        if handed_over not in (None, numbers.columns):
            raise ReadAgain
        self._findings.problem_rows(self._ragged, self._complaints.__getitem__)
        margins.note_skipped(self._blank, self._headers, self._findings)

    def _pieces(self, blocks: Iterator[Block]) -> Iterator[_Piece]:
        for block in blocks:
            if (regular := self._regular(block)) is not None:
                yield regular
            else:
                yield from self._any(chain([block], blocks), None)

    def _regular(self, block: Block) -> _Piece | None:
        """None unless every line is empty or one row of data, of the header's width."""
        if self._width != len(self._header) or self._delimiter == " " or not block.lines:
            return None
        # Arrow would take U+FEFF at the start of a block for a byte-order mark.
        if block.data.startswith("\ufeff".encode()) or (
            b'"' in block.data and self._has_odd_quotes(block.data)
        ):
            return None
        typed = self._numbers.columns
        table = self._arrow_table(block.data, typed)
        if table is None and typed:
            table = self._arrow_table(block.data, typed := set())
        if table is None:
            return None
        rows = np.arange(block.first_line, block.first_line + block.lines, dtype=np.int64)
        if table.num_rows < block.lines:  # Arrow skips empty lines.
            rows = np.delete(rows, _empty_lines(block.data))
        columns = {at: table[str(at)] for at in self._positions}
        if table.num_rows != len(rows) or self._may_hold_other_rows(columns, typed):
            return None
        self._blank += block.lines - len(rows)
        return columns, rows

    def _has_odd_quotes(self, data: bytes) -> bool:
        """A quote after padding, or one that is still open at the end of the block."""
        if f'{self._delimiter} "'.encode() in data:
            return True
        data = data.rstrip(b"\r\n")
        try:
            list(csv.reader([data[data.rfind(b"\n") + 1 :].decode()], delimiter=self._delimiter, strict=True))
        except csv.Error:
            return True
        return False

    def _arrow_table(self, data: bytes, typed: set[int]) -> pa.Table | None:
        # Arrow passes over its own blocks once for each column, so one should fit the processor's cache.
        size = min(2**21, max(2**18, 2**12 * self._width))
        types = {str(at): pa.float64() if at in typed else pa.string() for at in self._positions}
        try:
            return arrow_csv.read_csv(
                pa.BufferReader(data),
                arrow_csv.ReadOptions(column_names=list(map(str, range(self._width))), block_size=size),
                arrow_csv.ParseOptions(delimiter=self._delimiter),
                arrow_csv.ConvertOptions(
                    include_columns=list(types),
                    column_types=types,
                    null_values=COMMON_MARKERS,
                    decimal_point=self._numbers.decimal,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None

    def _may_hold_other_rows(self, columns: dict[int, pa.ChunkedArray], typed: set[int]) -> bool:
        """Whether any row could be blank or a repeated header. One column free of both rules it out."""
        if any(columns[at].null_count == 0 for at in typed):
            return False
        return all(self._may_be_header_or_blank(columns[at], at) for at in columns if at not in typed)

    def _may_be_header_or_blank(self, text: pa.ChunkedArray, at: int) -> bool:
        return bool(among(pc.utf8_lower(pc.utf8_trim(text, PADDING)), ["", self._header[at].lower()]).any())

    def _any(self, blocks: Iterator[Block], most_rows: int | None) -> Iterator[_Piece]:
        found = records(blocks, self._delimiter, self._findings, one_block=most_rows is None)
        rows = islice(filter(self._is_data, found), most_rows)
        while group := list(islice(rows, max(100, _GROUP_CELLS // self._width))):
            columns = {
                at: pa.chunked_array(
                    [[row.cells[at] if at < self._width else "" for row in group]], pa.string()
                )
                for at in self._positions
            }
            yield columns, np.array([row.number for row in group], np.int64)

    def _is_data(self, row: Row) -> bool:
        header = self._header
        if row.is_blank():
            self._blank += 1
        elif len(row.cells) >= min(self._width, len(header)) and margins.is_header(row.cells, header):
            self._headers += 1
        elif len(row.cells) == self._width and not "".join(row.cells[len(header) :]).strip(PADDING):
            return True
        else:
            self._ragged.append(row.number)
            if len(self._complaints) < EXAMPLES:
                self._complaints.append(self._describe_ragged(row))
            if len(self._ragged) == _MOST_RAGGED_ROWS:
                self._findings.problem_rows(self._ragged, self._complaints.__getitem__)
                raise self._findings.refusal("too many rows do not fit; the rest was not read", row.number)
        return False

    def _describe_ragged(self, row: Row) -> str:
        if len(row.cells) < self._width:
            advice = "the file may be cut off, or the row broken over two lines"
        else:
            advice = (
                f"put cells with {self._delimiter!r} in quotes, or set {self._findings.setting('delimiter')}"
            )
        return f"has {counted(len(row.cells), 'cell')} for {counted(len(self._header), 'column')}; {advice}"


def _empty_lines(data: bytes) -> NDArray[np.intp]:
    body = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(body == ord("\n"))
    lengths = np.diff(ends, prepend=-1) - 1
    return np.flatnonzero((lengths == 0) | ((lengths == 1) & (body[ends - 1] == ord("\r"))))
