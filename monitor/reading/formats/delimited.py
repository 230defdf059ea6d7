"""Delimited text: its delimiter, its header, its footer and its body.

Arrow splits a regular block of the body; any other is read record by record.
"""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv as arrow_csv

from models.words import counted
from monitor.config.file_format import FileFormat
from monitor.errors import InputError
from monitor.reading import limits
from monitor.reading.cells import Batch, Kind, RawCells, ReadAgain, among, check_shape
from monitor.reading.codes import PADDING, are_levels
from monitor.reading.columns.numbers import plain_decimals
from monitor.reading.formats.text import Block, Dialect, Lines, file_as_utf8, records
from monitor.reading.formats.unpacking import FileBytes
from monitor.reading.header import (
    FOOTER_ROWS,
    Row,
    count_footer,
    find_header,
    holds_rows,
    is_header,
    names_found,
    note_skipped,
)
from monitor.reading.problems import EXAMPLES, ReadingLog

COMMON_MARKERS = ["", "NA", ".", "#N/A", "N/A", "NULL", "null", "NaN", "nan"]
# Small, since the garbage collector keeps rescanning the rows of a large group.
_GROUP_CELLS = 10_000
_MOST_RAGGED_ROWS = 10_000

_Piece = tuple[dict[int, pa.ChunkedArray], NDArray[np.int64]]
# The comma is last, so that it loses a tie: it may be a decimal mark.
_DELIMITERS = "\t;|,"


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
        dialect: Dialect,
        width: int,
        positions: Collection[int],
        numbers: PlainNumbers,
        log: ReadingLog,
    ) -> None:
        self._header, self._width, self._positions = header, width, positions
        self._dialect, self._delimiter = dialect, dialect.delimiter
        self._numbers, self._log = numbers, log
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
                    at: RawCells(self._header[at], columns[at], rows, decimal=numbers.decimal)
                    if at in handed_over
                    else RawCells(self._header[at], text[at], rows)
                    for at in self._positions
                }
            elif not numbers.columns:
                break
        if handed_over not in (None, numbers.columns):
            raise ReadAgain
        self._log.problem_rows(self._ragged, self._complaints.__getitem__)
        note_skipped(self._blank, self._headers, self._log)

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
            self._dialect.quotes and b'"' in block.data and self._has_odd_quotes(block.data)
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
            list(self._dialect.split([data[data.rfind(b"\n") + 1 :].decode()], strict=True))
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
                arrow_csv.ParseOptions(
                    delimiter=self._delimiter, quote_char='"' if self._dialect.quotes else False
                ),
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
        found = records(blocks, self._dialect, self._log, one_block=most_rows is None)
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
        if "\n" in "".join(row.cells):
            _refuse_stray_quote(row, row, self._delimiter, self._log)
        if row.is_blank():
            self._blank += 1
        elif len(row.cells) >= min(self._width, len(header)) and is_header(row.cells, header):
            self._headers += 1
        elif len(row.cells) == self._width and not "".join(row.cells[len(header) :]).strip(PADDING):
            return True
        else:
            self._ragged.append(row.number)
            if len(self._complaints) < EXAMPLES:
                self._complaints.append(self._describe_ragged(row))
            if len(self._ragged) == _MOST_RAGGED_ROWS:
                self._log.problem_rows(self._ragged, self._complaints.__getitem__)
                raise self._log.refusal("too many rows do not fit; the rest was not read", row.number)
        return False

    def _describe_ragged(self, row: Row) -> str:
        if len(row.cells) < self._width:
            advice = "the file may be cut off, or the row broken over two lines"
        else:
            advice = f"put cells with {self._delimiter!r} in quotes, or set {self._log.setting('delimiter')}"
        return f"has {counted(len(row.cells), 'cell')} for {counted(len(self._header), 'column')}; {advice}"


def _refuse_stray_quote(row: Row, like: Row, delimiter: str, log: ReadingLog) -> None:
    if holds_rows(row.cells, like.cells, delimiter):
        last = row.number + "".join(row.cells).count("\n")
        raise log.refusal(
            f"opens a quote that is closed only in row {last}, so that the rows between would be one cell; "
            f"remove it, or set {log.setting('quotes')} = false if quotes are ordinary text in this file",
            row.number,
        )


def _empty_lines(data: bytes) -> NDArray[np.intp]:
    body = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(body == ord("\n"))
    lengths = np.diff(ends, prepend=-1) - 1
    return np.flatnonzero((lengths == 0) | ((lengths == 1) & (body[ends - 1] == ord("\r"))))


class DelimitedText:
    def __init__(
        self, content: FileBytes, wanted: Collection[str], form: FileFormat, whole: bool, log: ReadingLog
    ) -> None:
        self._form, self._whole, self._log = form, whole, log
        self._lines = Lines(file_as_utf8(content, form.encoding, log))
        start = self._lines.start
        if b"\0" in start[:4096]:
            raise log.refusal(
                "is not a table in a known format (delimited text, Parquet, Excel, Stata, SAS or SPSS); "
                f"if it is text, set {log.setting('encoding')}"
            )
        if re.match(rb"\s*(<[?!a-zA-Z][^,;\n]*>|[\[{]\s*[{\"])", start[:200]):
            raise log.refusal("is HTML, XML or JSON, not a table; save it as CSV or .xlsx")
        declared = re.match(rb'"?sep=([\t -~])"?\r?\n', start)
        self._delimiter = form.delimiter or (declared[1].decode() if declared else self._detect(wanted))
        self._dialect = Dialect(self._delimiter, form.quotes)
        head = self._head(self._dialect, log)[bool(declared) :]
        header = find_header(head, wanted, form, log)
        self.header = header.names
        self.usual_decimal = "." if self._delimiter == "," else None
        self._sample = head[header.body :]
        if not self._sample:
            raise log.no_rows(self.header)
        if header.body:
            _refuse_stray_quote(head[header.body - 1], self._sample[0], self._delimiter, log)
        self._first_line = self._sample[0].number
        self._width = self._row_width()
        self._numbers: PlainNumbers | None = None

    def read(self, kinds: Mapping[int, Kind], most_rows: int | None = None) -> Iterator[Batch]:
        log, lines = self._log, self._lines.count - self._first_line + 1
        if self._lines.is_cut_off:
            log.note("The last line has no line end. If the file was cut off, its last cell is wrong.")
        check_shape(lines, len(self.header), len(kinds) if most_rows is None else 0, log, self._whole)
        end = self._end_of_table(lines, [at for at, kind in kinds.items() if kind == "period"])
        self._numbers = self._numbers or self._plain_numbers(kinds)
        splitter = Splitter(self.header, self._dialect, self._width, kinds, self._numbers, log)
        return splitter.split(self._lines.blocks(self._first_line, end), most_rows)

    def _detect(self, wanted: Collection[str]) -> str:
        def fit(delimiter: str) -> tuple[int, float]:
            try:
                rows = self._head(Dialect(delimiter, self._form.quotes), ReadingLog("", ""))
            except InputError:  # A stray quote must not hide the right delimiter.
                try:
                    rows = self._head(Dialect(delimiter, False), ReadingLog("", ""))
                except InputError:
                    return -1, 0
            widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
            if self._form.columns:
                return widths[len(self._form.columns)], max(widths.values(), default=0)
            found = max((names_found(row, wanted) for row in rows), default=0)
            return found, max(widths.values(), default=0.5 if delimiter == "," else 0)

        present = [mark for mark in _DELIMITERS if mark.encode() in self._lines.start]
        return present[0] if len(present) == 1 else max(present, key=fit, default=",")

    def _head(self, dialect: Dialect, log: ReadingLog) -> list[Row]:
        rows: list[Row] = []
        cells = 0
        for row in records(self._lines.blocks(), dialect, log):
            rows.append(row)
            cells += len(row.cells)
            if len(rows) > limits.HEADER_SEARCH_ROWS + (self._form.header_row or 0) or cells > 200_000:
                break
        return rows

    def _row_width(self) -> int:
        """The header's width, unless only the header or only the rows end in delimiters."""
        rows = [row for row in self._sample if not row.is_blank()]
        if not rows:
            return len(self.header)
        width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
        surplus = [cell for row in rows if len(row.cells) == width for cell in row.cells[len(self.header) :]]
        return len(self.header) if any(self.header[width:]) or "".join(surplus).strip(PADDING) else width

    def _end_of_table(self, lines: int, periods: Collection[int]) -> int:
        """The offset at which the footer starts."""
        starts, rows = [self._lines.size], list[Row]()
        for start, written in islice(self._lines.backwards(), min(lines, 10_000)):
            line = written[:100_000].decode(errors="replace")
            if self._form.quotes and line.count('"') % 2:  # It may be part of a cell of several lines.
                break
            cells = next(self._dialect.split([line.replace("\r", "")]), [])
            rows.append(Row(self._lines.count - len(rows), cells))
            starts.append(start)
            if len(rows) >= FOOTER_ROWS and len(rows[-1].filled()) > 1:
                break
        return starts[count_footer(rows[::-1], periods, self._log)]

    def _plain_numbers(self, kinds: Mapping[int, Kind]) -> PlainNumbers:
        """As far as the first rows show."""
        rows = [row.cells for row in self._sample if len(row.cells) == self._width]
        for at in (at for at, kind in kinds.items() if kind == "number" and at < self._width):
            if are_levels(row[at] for row in rows):
                self._log.note_on(
                    self.header[at],
                    "read 1.10 and the like as decimals; if they are grades, name it as a rating",
                )
        marks = {
            at: plain_decimals(
                [row[at] for row in rows if at < self._width and row[at] not in COMMON_MARKERS], self._form
            )
            for at, kind in kinds.items()
            if kind == "number"
        }
        decimal = max(".,", key=lambda mark: sum(plain.get(mark, False) for plain in marks.values()))
        proven = {at for at, plain in marks.items() if plain.get(decimal)}
        known = bool(proven) or decimal == self.usual_decimal
        all_plain = known and all(decimal in plain for plain in marks.values())
        return PlainNumbers(decimal, set(marks if all_plain else proven), proven)
