"""Tables as CSV that a spreadsheet opens as data."""

import re

import numpy as np
import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r\n]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def to_csv(table: pd.DataFrame, *, header: bool = True, verbatim: bool = False) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe, unless `verbatim`."""
    if not len(table):
        return ",".join(table.columns) + "\n" if header else ""
    columns = {}
    for name, column in table.items():
        if column.dtype == bool:
            column = pd.Series(np.where(column, "true", "false"), column.index)
        elif column.dtype.kind == "O" and not verbatim:
            risky = {
                text: as_text(text) for text in column.unique() if isinstance(text, str) and _is_formula(text)
            }
            column = column.map(lambda text, risky=risky: risky.get(text, text)) if risky else column
        columns[name] = column
    # Only a terminator with a carriage return makes the writer quote one that stands in a cell.
    pieces = pd.DataFrame(columns).to_csv(index=False, header=header, lineterminator="\r\n").split('"')
    pieces[::2] = [unquoted.replace("\r\n", "\n") for unquoted in pieces[::2]]
    return '"'.join(pieces)


def as_text(text: str) -> str:
    """What a spreadsheet shows and does not run."""
    return f"'{text}" if _is_formula(text) else text


def _is_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)
