"""Delimited text: its delimiter, its header and its footer."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from itertools import islice

from monitor.config.file_format import FileFormat
from monitor.errors import InputError
from monitor.reading import limits, margins
from monitor.reading.cells import Batch, Kind, check_shape
from monitor.reading.codes import PADDING
from monitor.reading.columns.number_text import plain_decimals
from monitor.reading.formats.content import Content
from monitor.reading.formats.decoding import file_as_utf8
from monitor.reading.formats.lines import Lines, records
from monitor.reading.formats.splitting import COMMON_MARKERS, PlainNumbers, Splitter
from monitor.reading.margins import Row
from monitor.reading.problems import Findings

# The comma is last, so that it loses a tie: it may be a decimal mark.
_DELIMITERS = "\t;|,"


class DelimitedText:
    def __init__(
        self, content: Content, wanted: Collection[str], form: FileFormat, whole: bool, findings: Findings
    ) -> None:
        self._form, self._whole, self._findings = form, whole, findings
        self._lines = Lines(file_as_utf8(content, form.encoding, findings))
        start = self._lines.start
        if b"\0" in start[:4096]:
            raise findings.refusal(
                "is not a table in a known format (delimited text, Parquet, xlsx, Stata or SAS); "
                f"if it is text, set {findings.setting('encoding')}"
            )
        if re.match(rb"\s*(<[?!a-zA-Z][^,;\n]*>|[\[{]\s*[{\"])", start[:200]):
            raise findings.refusal("is HTML, XML or JSON, not a table; save it as CSV or .xlsx")
        declared = re.match(rb'"?sep=([\t -~])"?\r?\n', start)
        self._delimiter = form.delimiter or (declared[1].decode() if declared else self._detect(wanted))
        head = self._head(self._delimiter, findings)[bool(declared) :]
        header = margins.find_header(head, wanted, form, findings)
        self.header = header.names
        self.usual_decimal = "." if self._delimiter == "," else None
        self._sample = head[header.body :]
        if not self._sample:
            raise findings.no_rows(self.header)
        self._first_line = self._sample[0].number
        self._width = self._row_width()
        self._numbers: PlainNumbers | None = None

    def read(self, kinds: Mapping[int, Kind], most_rows: int | None = None) -> Iterator[Batch]:
        findings, lines = self._findings, self._lines.count - self._first_line + 1
        if self._lines.is_cut_off:
            findings.note("The last line has no line end. If the file was cut off, its last cell is wrong.")
        check_shape(lines, len(self.header), len(kinds) if most_rows is None else 0, findings, self._whole)
        end = self._end_of_table(lines, [at for at, kind in kinds.items() if kind == "period"])
        self._numbers = self._numbers or self._plain_numbers(kinds)
        splitter = Splitter(self.header, self._delimiter, self._width, kinds, self._numbers, findings)
        return splitter.split(self._lines.blocks(self._first_line, end), most_rows)

    def _detect(self, wanted: Collection[str]) -> str:
        def fit(delimiter: str) -> tuple[int, float]:
            try:
                rows = self._head(delimiter, Findings("", ""))
            except InputError:
                return -1, 0
            widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
            if self._form.columns:
                return widths[len(self._form.columns)], max(widths.values(), default=0)
            found = max((margins.names_found(row, wanted) for row in rows), default=0)
            return found, max(widths.values(), default=0.5 if delimiter == "," else 0)

        present = [mark for mark in _DELIMITERS if mark.encode() in self._lines.start]
        return present[0] if len(present) == 1 else max(present, key=fit, default=",")

    def _head(self, delimiter: str, findings: Findings) -> list[Row]:
        rows: list[Row] = []
        cells = 0
        for row in records(self._lines.blocks(), delimiter, findings):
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
            if line.count('"') % 2:  # Part of a cell of several lines, so not a row by itself.
                break
            cells = next(csv.reader([line.replace("\r", "")], delimiter=self._delimiter), [])
            rows.append(Row(self._lines.count - len(rows), cells))
            starts.append(start)
            if len(rows) >= margins.FOOTER_ROWS and len(rows[-1].filled()) > 1:
                break
        return starts[margins.count_footer(rows[::-1], periods, self._findings)]

    def _plain_numbers(self, kinds: Mapping[int, Kind]) -> PlainNumbers:
        """As far as the first rows show."""
        rows = [row.cells for row in self._sample if len(row.cells) == self._width]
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
