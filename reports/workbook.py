"""Writes xlsx workbooks, in which text stays text and there is no formula."""

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from xlsxwriter import Workbook

_MOST_ROWS = 1_048_575  # under a sheet's header
MISSING = "missing"
TEXT, COUNT, AMOUNT, PERCENT, DECIMAL, SMALL = "@", "#,##0", "#,##0.00", "0.000%", "0.0000", "0.00E+00"
P_VALUE = "[<0.0001]0.0E+00;0.0000"  # so that a small one does not read 0
_LINE = 14  # points
_LETTERS = 1.05  # that fit into a unit of a column's width, on the safe side
# XlsxWriter would take such a string for the markup of rich text.
_LIKE_MARKUP = re.compile(r"(?s)<r>.*</r>")


def write_workbook(path: Path, tables: Iterable[tuple[str, pd.DataFrame]]) -> None:
    """A sheet for each table; one that is too long goes on in further sheets."""
    with Workbook(path, {"constant_memory": True}) as book:
        bold = book.add_format({"bold": True})
        for name, table in tables:
            for part, first in enumerate(range(0, max(len(table), 1), _MOST_ROWS), 1):
                sheet = book.add_worksheet(name if part == 1 else f"{name} {part}")
                sheet.freeze_panes(1, 0)
                sheet.set_column(0, len(table.columns) - 1, 14)
                sheet.write_row(0, 0, list(table.columns), bold)
                rows = table.iloc[first : first + _MOST_ROWS].astype(object).itertuples(index=False)
                for row, values in enumerate(rows, 1):
                    for column, value in enumerate(values):
                        if isinstance(value, str):
                            sheet.write_string(row, column, value)
                        elif isinstance(value, bool):
                            sheet.write_boolean(row, column, value)
                        elif not pd.isna(value):
                            sheet.write(row, column, value if math.isfinite(value) else str(value))


class Sheet:
    """Written from top to bottom, to print on A4. In a table, None is an empty cell and NaN is `MISSING`."""

    def __init__(self, book: Workbook, name: str, title: str, subtitle: str) -> None:
        self._book, self._sheet, self._row = book, book.add_worksheet(name), 3
        self._widths: Sequence[float] = ()
        self._formats: dict[object, Any] = {}
        self._sheet.hide_gridlines(2)
        self._sheet.set_paper(9)
        self._sheet.set_landscape()
        self._sheet.fit_to_pages(1, 0)
        self._sheet.set_footer("&L&A&RPage &P of &N")
        self._text(0, 0, title, self._format(bold=True, font_size=14))
        self._text(1, 0, subtitle, self._format(font_color="#56616c"))

    def widths(self, *widths: float) -> None:
        self._widths = widths
        for column, width in enumerate(widths):
            self._sheet.set_column(column, column, width)

    def paragraph(self, text: str) -> None:
        style = self._format(text_wrap=True, valign="top")
        self._sheet.merge_range(self._row, 0, self._row, len(self._widths) - 1, "", style)
        self._text(self._row, 0, text, style)
        self._sheet.set_row(self._row, _LINE * _lines(text, sum(self._widths)) + 2)
        self._row += 2

    def table(
        self,
        headings: Sequence[str],
        forms: Sequence[str],
        rows: Iterable[Sequence[object]],
        total: Sequence[object] | None = None,
    ) -> None:
        self._cells(headings, forms, bold=True, bg_color="#e8edf2")
        for row in rows:
            self._cells(row, forms)
        if total:
            self._cells(total, forms, bold=True)
        self._row += 1

    def _cells(self, values: Sequence[object], forms: Sequence[str], **style: object) -> None:
        style |= {"bottom": 1, "bottom_color": "#c9d0d7", "valign": "top", "text_wrap": True}
        lines = 1
        for column, (form, value) in enumerate(zip(forms, [*values, *[None] * len(forms)], strict=False)):
            own = style | {"num_format": form, "align": "left" if form == TEXT else "right"}
            own |= {"indent": 1} if form == TEXT and column else {}
            if isinstance(value, str) and value:
                self._text(self._row, column, value, self._format(**own))
                lines = max(lines, _lines(value, self._widths[column] - 1))
            elif not isinstance(value, int | float):
                self._sheet.write_blank(self._row, column, None, self._format(**own))
            elif math.isnan(value):
                self._text(self._row, column, MISSING, self._format(**own, italic=True, font_color="#8a5a00"))
            else:
                self._sheet.write_number(self._row, column, value, self._format(**own))
        self._sheet.set_row(self._row, _LINE * lines + 2)
        self._row += 1

    def _text(self, row: int, column: int, text: str, style: Any) -> None:
        text = text.encode(errors="replace").decode()
        self._sheet.write_string(row, column, f"{text} " if _LIKE_MARKUP.fullmatch(text) else text, style)

    def _format(self, **style: object) -> Any:
        if (key := tuple(sorted(style.items()))) not in self._formats:
            self._formats[key] = self._book.add_format(style)
        return self._formats[key]


def _lines(text: str, width: float) -> int:
    return math.ceil(len(text) / (width * _LETTERS))
