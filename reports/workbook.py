"""Tables as one xlsx workbook, in which text stays text."""

import math
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
from xlsxwriter import Workbook

_MOST_ROWS = 1_048_575  # under a sheet's header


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
