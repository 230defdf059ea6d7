"""Excel workbooks (.xlsx and .xls).

The XML of an .xlsx sheet is searched for what calamine does not tell: its size, and why a cell is empty.
Calamine allocates the whole rectangle around the filled cells and copies a shared string into each cell that
uses it, so a small file could otherwise exhaust memory. The .xls format itself limits a sheet's size.
"""

import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from datetime import datetime
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from models.words import counted
from monitor.config.file_format import FileFormat
from monitor.reading import limits
from monitor.reading.cells import Batch, Kind, RawCells, WholeFile, float_text
from monitor.reading.codes import name_key
from monitor.reading.header import (
    FOOTER_ROWS,
    Row,
    count_footer,
    find_header,
    is_header,
    names_found,
    note_skipped,
)
from monitor.reading.problems import ReadingLog, listed, refusing

# Excel keeps 15 digits of a number.
_EXACT_BELOW = 1e15
_UNREADABLE = "is a workbook that cannot be read ({}); save it as .xlsx without a password, or as CSV"
_LAST_XLS_ROW = 2**16
UNSAVED_FORMULA = "=unsaved formula"

_CHUNK_BYTES = 2**22
_TAG = rb"<(?:\w+:)?"
_CELL = re.compile(_TAG + rb"c[\s>]")
_REFERENCE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>""")
_ROW = re.compile(_TAG + rb"row[\s>]")
_ROW_NUMBER = re.compile(rb"""\sr\s*=\s*["'](\d+)["'][^<>]*(?<!/)>""")
_SHARED = re.compile(rb"""t=["']s["'][^<>]*>\s*""" + _TAG + rb"v>(\d+)<")
_ERROR = re.compile(rb' r="([A-Z]+)(\d+)"[^<>]* t="e"[^<>]*>(?:<f[^<>]*>(?:[^<]*</f>)?)?<v>([^<]*)')
_UNSAVED = re.compile(
    rb' r="([A-Z]+)(\d+)"(?![^<>]*t="str")[^<>]*><f[^<>]*>(?:[^<]*</f>)?(?:<v ?/>|<v></v>)?</c>'
)
_FORMULA = re.compile(
    rb' r="([A-Z]+)(\d+)"[^<>]*>\s*'
    + _TAG
    + rb"f\b([^<>]*)>(?:[^<]*</(?:\w+:)?f>)?\s*(?:"
    + _TAG
    + rb"v>([^<]*))?"
)
_RANGE = re.compile(rb' ref="[A-Z]+\d+:([A-Z]+)\d+"')
_PLACEHOLDERS = (b"", b"0", b"0.0")


@dataclass(frozen=True)
class _Sheet:
    name: str
    values: list[list[object]]
    has_hidden_rows: bool
    unconfirmed: frozenset[int]  # columns of formulas whose results no spreadsheet has calculated
    # For each empty cell of a merged range, the cell that holds its value. Both are by row and column from 0.
    merged: Mapping[tuple[int, int], tuple[int, int]]

    def row(self, at: int) -> Row:
        return Row(at + 1, [_text(value) for value in self.values[at]])

    def head(self, header_row: int | None) -> list[Row]:
        """A heading that is merged over two rows stands in both. A title is not spread over its columns."""
        rows = []
        for at, values in enumerate(self.values[: limits.HEADER_SEARCH_ROWS + (header_row or 0)]):
            tops = (self.merged.get((at, column), (at, column)) for column in range(len(values)))
            cells = [
                self.values[top][left] if left == column else "" for column, (top, left) in enumerate(tops)
            ]
            rows.append(self.row(at) if self.row(at).is_blank() else Row(at + 1, list(map(_text, cells))))
        return rows


class Workbook(WholeFile):
    def __init__(
        self, data: bytes, is_xls: bool, wanted: Mapping[str, bool], form: FileFormat, log: ReadingLog
    ) -> None:
        """`wanted` says of each name whether it is required."""
        self._form, self._log = form, log
        with (
            refusing(_UNREADABLE, log),
            nullcontext() if is_xls else zipfile.ZipFile(io.BytesIO(data)) as archive,
        ):
            if archive:
                check_other_parts(archive, log)
            with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
                self._sheet = self._choose(book, archive, [name for name in wanted if wanted[name]])
        if is_xls and len(self._sheet.values) == _LAST_XLS_ROW:
            log.note(
                f"The table ends in row {_LAST_XLS_ROW:,}, where an .xls workbook cuts off a longer one."
            )
        if self._sheet.has_hidden_rows:
            log.note("The sheet has hidden or filtered rows, which were read like the others.")
        header = find_header(self._sheet.head(form.header_row), wanted, form, log)
        self.header, self._body = header.names, header.body
        # The lower row of such a heading holds the parts of a wider one, and no data.
        while any(
            self._sheet.merged.get((self._body, at), (self._body,))[0] < header.body
            for at in range(len(self.header))
        ):
            self._body += 1

    def read_all(self, kinds: Mapping[int, Kind], most_rows: int | None) -> Batch:
        kept = self._data_rows([at for at, kind in kinds.items() if kind == "period"])[:most_rows]
        rows = np.array(kept, np.int64) + 1
        columns = {}
        for at, kind in kinds.items():
            values = self._column(at, kept)
            if unsaved := [row for row, value in enumerate(values) if value is UNSAVED_FORMULA]:
                complaint = (
                    "is a formula without a result, as it was never calculated; "
                    "open the workbook in Excel and save it"
                )
                self._log.problem_rows(
                    rows[unsaved], ([complaint] * len(unsaved)).__getitem__, self.header[at]
                )
            if at in self._sheet.unconfirmed:
                stale = "although the workbook says that they are yet to be calculated"
                self._log.note_on(self.header[at], f"took its formulas' results as stored, {stale}")
            numbers, has_floats = None, any(type(value) is float for value in values)
            if kind == "number":
                numbers = np.array([v if type(v) in (int, float) else np.nan for v in values], np.float64)
                values = ["" if type(v) in (int, float) or v is UNSAVED_FORMULA else v for v in values]
            text = pa.chunked_array([[_text(value) for value in values]], pa.string())
            columns[at] = RawCells(self.header[at], text, rows, numbers, has_floats=has_floats)
        return columns

    def _column(self, at: int, rows: Sequence[int]) -> list[object]:
        values, merged = self._sheet.values, self._sheet.merged
        if not (count := sum((row, at) in merged for row in rows)):
            return [values[row][at] for row in rows]
        self._log.note_on(self.header[at], f"repeated the values of merged cells in {counted(count, 'row')}")
        return [values[row][column] for row, column in (merged.get((row, at), (row, at)) for row in rows)]

    def _choose(
        self, book: CalamineWorkbook, archive: zipfile.ZipFile | None, required: Sequence[str]
    ) -> _Sheet:
        log, setting = self._log, self._log.setting("sheet")
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        everything = [sheet.name for sheet in sheets]
        if self._form.sheet is not None:
            for name in everything:
                if name_key(name) == name_key(self._form.sheet):
                    return self._load(book, archive, name)
            raise log.refusal(f"has no sheet {self._form.sheet!r} ({setting}); it has {listed(everything)}")
        best, best_rank, candidates = None, -1, list[str]()
        for name in (sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible):
            sheet = self._load(book, archive, name)
            if (rank := self._rank(sheet, required)) > best_rank:
                best, best_rank, candidates = sheet, rank, []
            if rank == best_rank:
                candidates.append(name)
        if best is None or best_rank == 0:
            raise log.refusal("is empty")
        if len(candidates) > 1:
            raise log.refusal(
                f"has several sheets that may hold the data ({listed(candidates)}); set {setting}"
            )
        if others := [name for name in everything if name != best.name]:
            log.note(f"Read sheet {best.name!r}, and not {listed(others)}.")
        return best

    def _rank(self, sheet: _Sheet, required: Sequence[str]) -> int:
        """0 if empty, 1 for loose text, 2 for a table, 3 for a table with the required columns."""
        head = sheet.head(self._form.header_row)
        found = max((names_found(row, required) for row in head), default=0)
        if required and not self._form.columns and found == len(set(map(name_key, required))):
            return 3
        if sum(len(row.filled()) > 1 for row in head) > 1:
            return 2
        return int(any(row.filled() for row in head))

    def _load(self, book: CalamineWorkbook, archive: zipfile.ZipFile | None, name: str) -> _Sheet:
        facts = inspect_sheet(archive, name, self._log) if archive else SheetFacts()
        sheet = book.get_sheet_by_name(name)
        values: list[list[object]] = list(map(list, sheet.to_python(skip_empty_area=False)))
        # Calamine ends the sheet at its last value, but errors and named columns can lie beyond that.
        values += [[] for _ in range(len(values), max((row + 1 for row, _ in facts.hidden_text), default=0))]
        ends = [column + 1 for _, column in facts.hidden_text]
        width = max([len(self._form.columns or ()), *map(len, values[:1]), *ends])
        for cells in values:
            cells += [""] * (width - len(cells))
        for (row, column), text in facts.hidden_text.items():
            values[row][column] = text
        merged = {
            (row, column): (top, left)
            for (top, left), (bottom, right) in sheet.merged_cell_ranges or ()
            for row in range(top, min(bottom + 1, len(values)))
            for column in range(left, min(right + 1, width))
            if values[row][column] == "" and values[top][left] != ""
        }
        return _Sheet(name, values, facts.has_hidden_rows, frozenset(facts.unconfirmed), merged)

    def _data_rows(self, periods: Sequence[int]) -> list[int]:
        sheet = self._sheet
        end = len(sheet.values)
        while end > self._body and sheet.row(end - 1).is_blank():
            end -= 1
        last_rows = [sheet.row(at) for at in range(max(self._body, end - FOOTER_ROWS), end)]
        end -= count_footer(last_rows, periods, self._log)
        kept, blank, headers = [], 0, 0
        for at in range(self._body, end):
            if any(type(value) is float for value in sheet.values[at]):
                kept.append(at)
            elif (row := sheet.row(at)).is_blank():
                blank += 1
            elif is_header(row.cells, self.header):
                headers += 1
            else:
                kept.append(at)
        note_skipped(blank, headers, self._log)
        return kept


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return float_text(float(value), _EXACT_BELOW)
    return str(value.date() if isinstance(value, datetime) else value)


@dataclass
class SheetFacts:
    # What the cells that calamine reads as empty really hold, by row and column from 0.
    hidden_text: dict[tuple[int, int], str] = field(default_factory=dict)
    has_hidden_rows: bool = False
    # In a workbook that awaits calculation, the columns in which its writer gave the formulas results.
    unconfirmed: set[int] = field(default_factory=set)


def inspect_sheet(archive: zipfile.ZipFile, sheet: str, log: ReadingLog) -> SheetFacts:
    """Refuses a sheet that is over the limits."""
    lengths = _shared_string_lengths(archive, log)
    facts, uncalculated = SheetFacts(), _awaits_calculation(archive)
    zeros: list[tuple[int, int]] = []
    height = width = rows = text_bytes = 0
    for xml in _pieces(archive, _part_of(archive, sheet), b"row>", log):
        references = _REFERENCE.findall(xml)
        rows += len(_ROW.findall(xml))
        height = max([height, *map(int, {row for _, row in references})])
        width = max([width, *map(_column_number, {column for column, _ in references})])
        if len(references) < len(_CELL.findall(xml)):  # Cells without an address follow one another.
            height = max([height, rows, *map(int, _ROW_NUMBER.findall(xml))])
            width = max([width, *(len(_CELL.findall(row)) for row in _ROW.split(xml))])
        uses = Counter(map(int, _SHARED.findall(xml)))
        text_bytes += sum(lengths[at] * count for at, count in uses.items() if at < len(lengths))
        if (
            width > limits.COLUMNS
            or height * width > limits.SHEET_CELLS
            or text_bytes > limits.SHEET_TEXT_BYTES
        ):
            raise log.refusal(
                f"sheet {sheet!r} reaches row {height:,} and column {width:,}, and is over the limit of "
                f"{limits.COLUMNS:,} columns, {limits.SHEET_CELLS:,} cells or "
                f"{limits.SHEET_TEXT_BYTES // 2**30} GiB of text; delete stray cells, or save it as CSV"
            )
        for column, row, error in _ERROR.findall(xml) if b't="e"' in xml else ():
            facts.hidden_text[int(row) - 1, _column_number(column) - 1] = error.decode(errors="replace")
        for column, row in _UNSAVED.findall(xml) if b"<f" in xml else ():
            facts.hidden_text[int(row) - 1, _column_number(column) - 1] = UNSAVED_FORMULA
        for row, column, result in _formula_results(xml, width) if uncalculated else ():
            if result in _PLACEHOLDERS:
                zeros.append((row, column))
            else:
                facts.unconfirmed.add(column)
        facts.has_hidden_rows |= b" hidden=" in xml and bool(re.search(rb'<row [^<>]*hidden="(1|true)"', xml))
    # A library that cannot calculate stores 0 for every formula, unless its user supplies the results.
    facts.hidden_text |= {cell: UNSAVED_FORMULA for cell in zeros if cell[1] not in facts.unconfirmed}
    return facts


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """A spreadsheet removes these marks when it calculates the workbook and saves it."""
    return any(
        entry.get("fullCalcOnLoad") in ("1", "true") or entry.get("calcOnSave") in ("0", "false")
        for entry in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}calcPr")
    )


def _formula_results(xml: bytes, width: int) -> Iterator[tuple[int, int, bytes]]:
    """By row and column from 0. An array formula stands in its first cell only, and fills further columns."""
    for letters, row, attributes, result in _FORMULA.findall(xml):
        spread = _RANGE.search(attributes) if b't="array"' in attributes else None
        last = min(_column_number(spread[1] if spread else letters), width)
        for column in range(_column_number(letters) - 1, last):
            yield int(row) - 1, column, result


def check_other_parts(archive: zipfile.ZipFile, log: ReadingLog) -> None:
    """Refuses a workbook that calamine could not even open within the limits."""
    for member in archive.infolist():
        size = 0
        with archive.open(member) as stream:  # Unlike calamine, zipfile notices a false declared size.
            while chunk := stream.read(_CHUNK_BYTES):
                size += len(chunk)
        if size > limits.SHEET_TEXT_BYTES and "worksheets/" not in member.filename:
            raise log.refusal(f"has over {limits.SHEET_TEXT_BYTES // 2**30} GiB of text; save it as CSV")


def _part_of(archive: zipfile.ZipFile, sheet: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    entry = {entry.get("name"): entry for entry in sheets}[sheet]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    link = {key.rpartition("}")[2]: value for key, value in entry.items()}["id"]
    target = {entry.get("Id"): entry.get("Target", "") for entry in links}[link].lstrip("/")
    return target if target.startswith("xl/") else f"xl/{target}"


def _shared_string_lengths(archive: zipfile.ZipFile, log: ReadingLog) -> list[int]:
    return [
        len(item)
        for name in archive.namelist()
        if name.lower() == "xl/sharedstrings.xml"
        for xml in _pieces(archive, name, b"si>", log)
        for item in re.split(_TAG + rb"si[\s/>]", xml)[1:]
    ]


def _pieces(archive: zipfile.ZipFile, part: str, element: bytes, log: ReadingLog) -> Iterator[bytes]:
    """The part in pieces that end where an element does."""
    last_end = re.compile(rb"(?s).*</(?:\w+:)?" + element)
    rest = b""
    with archive.open(part) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            xml = rest + chunk
            end = match.end() if (match := last_end.match(xml)) else 0
            yield xml[:end]
            rest = xml[end:]
            if len(rest) > 8 * _CHUNK_BYTES:
                raise log.refusal("has a row or a text that is over the limit of 32 MiB; save it as CSV")
    yield rest


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper()[:8]:
        number = 26 * number + letter - ord("A") + 1
    return number
