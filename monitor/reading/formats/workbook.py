"""Excel workbooks (.xlsx)."""

import io
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from monitor.config.file_format import FileFormat
from monitor.reading import limits, margins
from monitor.reading.cells import Batch, Cells, Kind, float_text
from monitor.reading.codes import name_key
from monitor.reading.formats.library_errors import refusing
from monitor.reading.formats.sheet_xml import UNSAVED_FORMULA, check_other_parts, inspect_sheet
from monitor.reading.margins import Row
from monitor.reading.problems import Findings, listed

# Excel keeps 15 digits of a number.
_EXACT_BELOW = 1e15
_UNREADABLE = "is a workbook that cannot be read ({}); save it again, or save the sheet as CSV"


@dataclass(frozen=True)
class _Sheet:
    name: str
    values: list[list[object]]
    has_hidden_rows: bool
    unconfirmed: frozenset[int]  # columns of formulas whose results no spreadsheet has calculated

    def row(self, at: int) -> Row:
        return Row(at + 1, [_text(value) for value in self.values[at]])

    def head(self, header_row: int | None) -> list[Row]:
        return [
            self.row(at) for at in range(min(len(self.values), limits.HEADER_SEARCH_ROWS + (header_row or 0)))
        ]


class Workbook:
    usual_decimal: str | None = None

    def __init__(self, data: bytes, wanted: Mapping[str, bool], form: FileFormat, findings: Findings) -> None:
        """`wanted` says of each name whether it is required."""
        self._form, self._findings = form, findings
        with refusing(_UNREADABLE, findings), zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_other_parts(archive, findings)
            with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
                self._sheet = self._choose(book, archive, [name for name in wanted if wanted[name]])
        if self._sheet.has_hidden_rows:
            findings.note("The sheet has hidden or filtered rows, which were read like the others.")
        header = margins.find_header(self._sheet.head(form.header_row), wanted, form, findings)
        self.header, self._body = header.names, header.body

    def read(self, kinds: Mapping[int, Kind], most_rows: int | None = None) -> Batch:
        kept = self._data_rows([at for at, kind in kinds.items() if kind == "period"])[:most_rows]
        rows = np.array(kept, np.int64) + 1
        columns = {}
        for at, kind in kinds.items():
            values = [self._sheet.values[row][at] for row in kept]
            if unsaved := [row for row, value in enumerate(values) if value is UNSAVED_FORMULA]:
                complaint = (
                    "is a formula without a result, as it was never calculated; "
                    "open the workbook in Excel and save it"
                )
                self._findings.problem_rows(
                    rows[unsaved], ([complaint] * len(unsaved)).__getitem__, self.header[at]
                )
            if at in self._sheet.unconfirmed:
                self._findings.note(
                    f"Column {self.header[at]!r}: took its formulas' results as stored, although the "
                    "workbook says that they are yet to be calculated."
                )
            numbers = None
            if kind == "number":
                numbers = np.array([v if type(v) in (int, float) else np.nan for v in values], np.float64)
                values = ["" if type(v) in (int, float) or v is UNSAVED_FORMULA else v for v in values]
            text = pa.chunked_array([[_text(value) for value in values]], pa.string())
            columns[at] = Cells(self.header[at], text, rows, numbers)
        return columns

    def _choose(self, book: CalamineWorkbook, archive: zipfile.ZipFile, required: Sequence[str]) -> _Sheet:
        findings, setting = self._findings, self._findings.setting("sheet")
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        everything = [sheet.name for sheet in sheets]
        if self._form.sheet is not None:
            for name in everything:
                if name_key(name) == name_key(self._form.sheet):
                    return self._load(book, archive, name)
            raise findings.refusal(
                f"has no sheet {self._form.sheet!r} ({setting}); it has {listed(everything)}"
            )
        best, best_rank, candidates = None, -1, list[str]()
        for name in (sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible):
            sheet = self._load(book, archive, name)
            if (rank := self._rank(sheet, required)) > best_rank:
                best, best_rank, candidates = sheet, rank, []
            if rank == best_rank:
                candidates.append(name)
        if best is None or best_rank == 0:
            raise findings.refusal("is empty")
        if len(candidates) > 1:
            raise findings.refusal(
                f"has several sheets that may hold the data ({listed(candidates)}); set {setting}"
            )
        if others := [name for name in everything if name != best.name]:
            findings.note(f"Read sheet {best.name!r}, and not {listed(others)}.")
        return best

    def _rank(self, sheet: _Sheet, required: Sequence[str]) -> int:
        """0 if empty, 1 for loose text, 2 for a table, 3 for a table with the required columns."""
        head = sheet.head(self._form.header_row)
        found = max((margins.names_found(row, required) for row in head), default=0)
        if required and not self._form.columns and found == len(set(map(name_key, required))):
            return 3
        if sum(len(row.filled()) > 1 for row in head) > 1:
            return 2
        return int(any(row.filled() for row in head))

    def _load(self, book: CalamineWorkbook, archive: zipfile.ZipFile, name: str) -> _Sheet:
        facts = inspect_sheet(archive, name, self._findings)
        values: list[list[object]] = list(
            map(list, book.get_sheet_by_name(name).to_python(skip_empty_area=False))
        )
        # Calamine ends the sheet at its last value, but errors and named columns can lie beyond that.
        values += [[] for _ in range(len(values), max((row + 1 for row, _ in facts.hidden_text), default=0))]
        ends = [column + 1 for _, column in facts.hidden_text]
        width = max([len(self._form.columns or ()), *map(len, values[:1]), *ends])
        for cells in values:
            cells += [""] * (width - len(cells))
        for (row, column), text in facts.hidden_text.items():
            values[row][column] = text
        return _Sheet(name, values, facts.has_hidden_rows, frozenset(facts.unconfirmed))

    def _data_rows(self, periods: Sequence[int]) -> list[int]:
        sheet = self._sheet
        end = len(sheet.values)
        while end > self._body and sheet.row(end - 1).is_blank():
            end -= 1
        last_rows = [sheet.row(at) for at in range(max(self._body, end - margins.FOOTER_ROWS), end)]
        end -= margins.count_footer(last_rows, periods, self._findings)
        kept, blank, headers = [], 0, 0
        for at in range(self._body, end):
            if any(type(value) is float for value in sheet.values[at]):
                kept.append(at)
            elif (row := sheet.row(at)).is_blank():
                blank += 1
            elif margins.is_header(row.cells, self.header):
                headers += 1
            else:
                kept.append(at)
        margins.note_skipped(blank, headers, self._findings)
        return kept


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return float_text(float(value), _EXACT_BELOW)
    return str(value.date() if isinstance(value, datetime) else value)
