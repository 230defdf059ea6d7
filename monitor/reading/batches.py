"""Cuts a file's rows into batches, and goes through them as often as its columns need."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from monitor.reading.cells import Batch, Cells, rows_in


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
    waiting[:] = [_sliced(last, slice(cut, None))] if left else []
    pieces.append(_sliced(last, slice(cut)))
    rows = np.concatenate([rows_in(piece) for piece in pieces])
    return {at: _joined([piece[at] for piece in pieces], rows) for at in last}


def _sliced(batch: Batch, part: slice) -> Batch:
    return {
        at: replace(
            cells,
            values=cells.values[part],
            rows=cells.rows[part],
            numbers=None if cells.numbers is None else cells.numbers[part],
        )
        for at, cells in batch.items()
    }


def _joined(pieces: Sequence[Cells], rows: np.ndarray) -> Cells:
    chunks = [chunk for piece in pieces for chunk in piece.values.chunks if len(chunk)]
    numbers = [piece.numbers for piece in pieces if piece.numbers is not None]
    return replace(
        pieces[0],
        values=pa.chunked_array(chunks),
        rows=rows,
        numbers=np.concatenate(numbers) if numbers else None,
    )
