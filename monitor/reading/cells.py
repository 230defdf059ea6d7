"""What every file format hands over: columns of cells that are not yet interpreted."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from monitor.reading import limits
from monitor.reading.problems import Findings

Kind = Literal["id", "period", "number", "code"]


@dataclass(frozen=True, eq=False)
class Cells:
    """One column, as text or in the type that the file stores."""

    name: str
    values: pa.ChunkedArray
    rows: NDArray[np.int64]
    # A sheet's column can hold numbers beside text. They are here, with NaN where `values` has text.
    numbers: NDArray[np.float64] | None = None
    # The decimal mark of numbers that were converted while the text was split.
    decimal: str | None = None
    # The file's own word on what a number in a period column counts.
    period_format: str | None = None
    # What was derived from these cells, so that a file of one batch is worked through only once.
    memo: dict[object, Any] = field(default_factory=dict, init=False, repr=False)


# The same rows of several columns, by their positions in the header.
Batch = dict[int, Cells]


class ReadAgain(Exception):
    """Later rows showed that the earlier ones were handed over in the wrong type. The next read is right."""


class DataSource(Protocol):
    """An opened file."""

    header: tuple[str, ...]
    # The mark to assume when no number in the file shows which it uses.
    usual_decimal: str | None

    def read(self, kinds: Mapping[int, Kind], most_rows: int | None = None) -> Iterator[Batch]:
        """The columns at these positions in the header, in pieces of any size. May be called again."""
        ...


def rows_in(batch: Batch) -> NDArray[np.int64]:
    return next(iter(batch.values())).rows


def check_shape(rows: int, columns: int, columns_read: int, findings: Findings, whole: bool = True) -> None:
    """Refuses a table that declares more than the limits, before any of it is read."""
    most_rows, most_cells = (limits.ROWS, limits.CELLS) if whole else (limits.FILE_ROWS, limits.FILE_CELLS)
    sizes = {"rows": most_rows, "columns": limits.COLUMNS, "cells to read": most_cells}
    for size, (what, most) in zip((rows, columns, rows * columns_read), sizes.items(), strict=True):
        if size > most:
            raise findings.refusal(f"has {size:,} {what}, over the limit of {most:,}; deliver it in parts")


def matches(text: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)


def among(text: pa.Array, values: Collection[str]) -> NDArray[np.bool_]:
    return pc.is_in(text, pa.array(list(values), pa.string())).to_numpy(zero_copy_only=False)


def float_text(value: float, exact_below: float) -> str:
    """A whole number in full, unless it is too large to have kept its digits."""
    if value != value:
        return ""
    if abs(value) >= exact_below:
        return f"{value:.14E}"
    return str(int(value)) if value.is_integer() else repr(value)
