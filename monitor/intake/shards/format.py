"""The files of one shard: its state, its tail, and a block of values for each period.

The state says which rows there are, as runs of consecutive periods. A block holds only the values of one
period's forecast origins, in the order of their ids, which newcomers do not change. So a month adds one block
and leaves the others as they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from models.compute.arrays import Bools, Floats, Ints
from monitor.intake.deliveries.batches import Batch, as_texts
from monitor.store.codec import decode, encode

Value = TypeVar("Value")
_WORTH_PACKING = 0.7  # of the size; measured numbers hardly pack, and are quicker to read as they are
_TRIED = 512  # values, to see whether a column packs


@dataclass(frozen=True, eq=False)
class Runs:
    """Forecast origins of one spell in consecutive periods, by obligor and period.

    A spell's exit is that of its last run. In a scored table runs are an obligor's, and blocks have the
    flags.
    """

    obligor: Ints
    first: Ints
    last: Ints
    opens: Bools  # whether the run is its spell's first
    exit_period: Ints
    exit: Ints

    @property
    def arrays(self) -> list[NDArray[Any]]:
        return [getattr(self, field.name) for field in fields(self)]


@dataclass(frozen=True, eq=False)
class ShardState:
    id_ends: Ints
    id_letters: NDArray[np.uint8]
    entered: Ints  # the period of each obligor's first row
    runs: Runs
    set_aside: Ints
    exit_rows: Ints
    blocks: tuple[tuple[int, str], ...]  # each one's period and file
    tail: str  # empty in a layout that cannot be appended to

    @property
    def ids(self) -> pa.Array:
        return as_texts(self.id_ends, self.id_letters)

    @property
    def files(self) -> list[str]:
        return [name for _, name in self.blocks] + ([self.tail] if self.tail else [])


@dataclass(frozen=True, eq=False)
class Tail:
    """Each obligor's last rows, all that its next row can depend on. Only the last period's have numbers."""

    columns: dict[str, NDArray[Any]]
    texts: dict[str, tuple[str, ...]]
    rows: Ints  # how many each obligor has had
    marked: Ints  # and how many of them with the event of a default

    def batch(self, ids: pa.Array) -> Batch:
        texts = {name: pd.CategoricalDtype(pd.Index(each, dtype=object)) for name, each in self.texts.items()}
        return Batch(self.columns, texts, ids)


def packed(value: object) -> bytes:
    content = encode(value)
    return len(content).to_bytes(8, "little") + pa.compress(content, "zstd", asbytes=True)


def unpacked(content: bytes, kind: type[Value]) -> Value:
    size = int.from_bytes(content[:8], "little")
    return decode(pa.decompress(memoryview(content)[8:], size, "zstd", asbytes=True), kind)


def as_block(columns: Sequence[Floats]) -> bytes:
    """The number of rows, each column's length in bytes, and the columns."""
    pieces = [_pack(np.ascontiguousarray(each, "<f8")) for each in columns]
    return b"".join([np.array([len(columns[0]), *map(len, pieces)], "<i8").tobytes(), *pieces])


def _pack(values: Floats) -> memoryview:
    raw = values.view(np.uint8).data
    for part in (raw[: 8 * _TRIED], raw):
        if len(smaller := pa.compress(part, "zstd", asbytes=True)) > _WORTH_PACKING * len(part):
            return raw
    return memoryview(smaller)


def from_block(content: bytes, count: int, position: int) -> Floats:
    """One of its `count` columns."""
    rows, *sizes = np.frombuffer(content, "<i8", count + 1).tolist()
    start = 8 * (count + 1) + sum(sizes[:position])
    piece = memoryview(content)[start : start + sizes[position]]
    return np.frombuffer(piece if len(piece) == 8 * rows else pa.decompress(piece, 8 * rows, "zstd"), "<f8")
