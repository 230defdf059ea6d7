"""What every file format hands over: columns of cells that are not yet interpreted, cut into batches."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from monitor.reading import limits
from monitor.reading.problems import ReadingLog

# A name, such as a segment or a grade, is a code of which NA may be one.
Kind = Literal["id", "period", "number", "code", "name"]


@dataclass(frozen=True, eq=False)
class RawCells:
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
    # Whether some of the text in `values` stands for a number that the file stores as such.
    has_floats: bool = False
    # What was derived from these cells, so that a file of one batch is worked through only once.
    memo: dict[object, Any] = field(default_factory=dict, init=False, repr=False)


# The same rows of several columns, by their positions in the header.
Batch = dict[int, RawCells]


class ReadAgain(Exception):
    """Later rows showed that the earlier ones were handed over in the wrong type. The next read is right."""


class OpenedFile(Protocol):
    """An opened file."""

    header: tuple[str, ...]
    # The mark to assume when no number in the file shows which it uses.
    usual_decimal: str | None

    def read(self, kinds: Mapping[int, Kind], most_rows: int | None = None) -> Iterator[Batch]:
        """The columns at these positions in the header, in pieces of any size. May be called again."""
        ...


class WholeFile(ABC):
    """An opened file of a format whose library reads all rows at once, and only once."""

    header: tuple[str, ...]
    usual_decimal: str | None = None
    _cells: Batch | None = None

    @abstractmethod
    def read_all(self, kinds: Mapping[int, Kind], most_rows: int | None) -> Batch: ...

    def read(self, kinds: Mapping[int, Kind], most_rows: int | None = None) -> Iterator[Batch]:
        self._cells = self._cells or self.read_all(kinds, most_rows)
        yield self._cells


def rows_in(batch: Batch) -> NDArray[np.int64]:
    return next(iter(batch.values())).rows


def check_shape(rows: int, columns: int, columns_read: int, log: ReadingLog, whole: bool = True) -> None:
    """Refuses a table that declares more than the limits, before any of it is read."""
    most_rows, most_cells = (limits.ROWS, limits.CELLS) if whole else (limits.FILE_ROWS, limits.FILE_CELLS)
    sizes = {"rows": most_rows, "columns": limits.COLUMNS, "cells to read": most_cells}
    for size, (what, most) in zip((rows, columns, rows * columns_read), sizes.items(), strict=True):
        if size > most:
            raise log.refusal(f"has {size:,} {what}, over the limit of {most:,}; deliver it in parts")


def matches(text: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)


def among(text: pa.Array, values: Collection[str]) -> NDArray[np.bool_]:
    return pc.is_in(text, pa.array(list(values), pa.string())).to_numpy(zero_copy_only=False)


def used_only(values: pa.DictionaryArray) -> pa.DictionaryArray:
    used = pc.dictionary_encode(values.indices)
    return pa.DictionaryArray.from_arrays(used.indices, values.dictionary.take(used.dictionary))


def float_text(value: float, exact_below: float) -> str:
    """A whole number in full, unless it is too large to have kept its digits."""
    if value != value:
        return ""
    if abs(value) >= exact_below:
        return f"{value:.14E}"
    return str(int(value)) if value.is_integer() else repr(value)


class Batches:
    """Each iteration reads the pieces again, unless they made a single batch, which is kept.

    No batch is empty. Without a `size`, all rows are one batch.
    """

    def __init__(self, pieces: Callable[[], Iterable[Batch]], size: int | None) -> None:
        self._pieces, self._size = pieces, size
        self.only: Batch | None = None

    def __iter__(self) -> Iterator[Batch]:
        if self.only is not None:
            yield self.only
            return
        waiting: list[Batch] = []
        rows, is_first = 0, True
        for piece in self._pieces():
            if len(rows_in(piece)):
                waiting.append(piece)
                rows += len(rows_in(piece))
            while self._size and rows > self._size:
                rows, is_first = rows - self._size, False
                yield _taken(waiting, rows)
        if is_first and waiting:
            self.only = _taken(waiting, 0)
            yield self.only
        elif waiting:
            yield _taken(waiting, 0)

    def show(self, reader: Callable[[Batch], object]) -> int:
        """One pass, in which a batch is let go before the next is read. Returns their number."""
        return sum(1 for _ in map(reader, self))


def _taken(waiting: list[Batch], left: int) -> Batch:
    """Takes all but the last `left` rows out of the list. Those are all in its last piece."""
    *pieces, last = waiting
    cut = len(rows_in(last)) - left
    waiting[:] = [cut_to(last, slice(cut, None))] if left else []
    pieces.append(cut_to(last, slice(cut)))
    rows = np.concatenate([rows_in(piece) for piece in pieces])
    return {at: _joined([piece[at] for piece in pieces], rows) for at in last}


def cut_to(batch: Batch, rows: slice | NDArray[np.intp]) -> Batch:
    return {
        at: replace(
            cells,
            values=cells.values[rows] if isinstance(rows, slice) else cells.values.take(rows),
            rows=cells.rows[rows],
            numbers=None if cells.numbers is None else cells.numbers[rows],
        )
        for at, cells in batch.items()
    }


def _joined(pieces: Sequence[RawCells], rows: np.ndarray) -> RawCells:
    chunks = [chunk for piece in pieces for chunk in piece.values.chunks if len(chunk)]
    numbers = [piece.numbers for piece in pieces if piece.numbers is not None]
    return replace(
        pieces[0],
        values=pa.chunked_array(_of_one_type(chunks)),
        rows=rows,
        numbers=np.concatenate(numbers) if numbers else None,
    )


def _of_one_type(chunks: list[pa.Array]) -> list[pa.Array]:
    """The parts of a table may store a column in different types."""
    if len({chunk.type for chunk in chunks}) == 1:
        return chunks
    types = {chunk.type for chunk in chunks if chunk.null_count < len(chunk)}
    are_numbers = all(
        pa.types.is_integer(each) or pa.types.is_floating(each) or pa.types.is_decimal(each) for each in types
    )
    common = pa.float64() if are_numbers and not all(map(pa.types.is_integer, types)) else pa.string()
    # By way of text, single precision keeps the decimals that it displays.
    return [chunk.cast(pa.string()).cast(common) for chunk in chunks]
