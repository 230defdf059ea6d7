"""A column's distinct values as text, and what is remembered of them between batches."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from monitor.reading import limits
from monitor.reading.cells import RawCells, float_text, used_only
from monitor.reading.problems import EXAMPLES, ProblemKind, ReadingLog, quoted

_Reader = TypeVar("_Reader")
_Result = TypeVar("_Result")
_Values = TypeVar("_Values", RawCells, "Distinct")
# Well within the 2 GiB that one array of text can hold.
_ONE_ARRAY_BYTES = 2**28
_WIDEST_KEY = 40
DAMAGED = "[\ufffd\\x00]"


@dataclass(frozen=True, eq=False)
class Distinct:
    """A column's distinct values as text, so that each is parsed once. Row i holds `text[index[i]]`."""

    name: str
    text: pa.Array
    index: NDArray[np.integer]
    rows: NDArray[np.int64]
    # In a `condensed` column, how many of the file's rows each row stands for.
    weights: NDArray[np.int64] | None = None
    memo: dict[object, Any] = field(default_factory=dict, init=False, repr=False)

    def count(self, chosen: NDArray[np.bool_]) -> int:
        """How many rows hold one of the chosen values."""
        if not chosen.any():
            return 0
        held = chosen[self.index]
        return int(np.count_nonzero(held) if self.weights is None else self.weights[held].sum())

    def first_row(self, value: int) -> int:
        return int(self.rows[np.argmax(self.index == value)])

    def rewritten(self, text: pa.Array) -> "Distinct":
        """With another text for each value. Values that now read alike become one."""
        encoded = text.dictionary_encode()
        index = encoded.indices.to_numpy()[self.index]
        return Distinct(self.name, encoded.dictionary, index, self.rows, self.weights)


@dataclass
class Occurrences:
    """How many rows of a file hold some kind of value, and the first few of them."""

    count: int = 0
    rows: list[int] = field(default_factory=list)
    values: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return self.count > 0

    def add(self, column: Distinct, chosen: NDArray[np.bool_]) -> None:
        count = column.count(chosen)
        self.count += count
        if count and len(self.rows) < EXAMPLES:
            first = np.flatnonzero(chosen[column.index])[: EXAMPLES - len(self.rows)]
            self.rows += column.rows[first].tolist()
            self.values += column.text.take(column.index[first]).to_pylist()

    def refuse(self, complaint: str, name: str, log: ReadingLog, kind: ProblemKind | None = None) -> None:
        """Reports the rows, if there are any. `{}` in the complaint is the value."""
        log.problem_rows(
            self.rows, lambda at: complaint.replace("{}", quoted(self.values[at])), name, self.count, kind
        )


class TextCheck:
    """Whether all cells of a column have a text form within the length limit."""

    def __init__(self, name: str) -> None:
        self._name, self._long = name, Occurrences()
        self._unreadable: pa.DataType | None = None

    def add(self, cells: RawCells, repeats: bool = False) -> Distinct | None:
        """The batch's values, unless the column is already lost."""
        try:
            column = distinct(cells, repeats)
        except pa.ArrowException:
            self._unreadable = cells.values.type
            return None
        if (pc.max(pc.binary_length(column.text)).as_py() or 0) > limits.CELL_CHARACTERS:
            self._long.add(column, pc.utf8_length(column.text).to_numpy() > limits.CELL_CHARACTERS)
        return None if self._long or self._unreadable is not None else column

    def check(self, log: ReadingLog) -> None:
        """Raises `InputError` if the column cannot be read at all."""
        if self._unreadable is not None:
            complaint = f"holds {self._unreadable} values that are not numbers, dates or UTF-8 text"
            log.problem(complaint, column=self._name)
            raise log.error()
        if self._long:
            complaint = f"{{}} is over the limit of {limits.CELL_CHARACTERS:,} characters"
            self._long.refuse(complaint, self._name, log)
            raise log.error()


def once_a_batch(method: Callable[[_Reader, _Values], _Result]) -> Callable[[_Reader, _Values], _Result]:
    """Keeps a method's result with the values that it was given, and so for no longer than them."""

    @wraps(method)
    def remembering(reader: _Reader, values: _Values) -> _Result:
        if (key := (reader, method)) not in values.memo:
            values.memo[key] = method(reader, values)
        return values.memo[key]

    return remembering


def distinct(cells: RawCells, repeats: bool = False) -> Distinct:
    """With `repeats`, equal values need not be merged, which saves hashing a column where few are equal.

    Raises `ArrowException` for a column that has no text form.
    """
    if (key := (distinct, repeats)) not in cells.memo:
        values = cells.values
        index: NDArray[np.integer]
        if repeats and _fits_one_array(values):
            text = values.cast(pa.string()).combine_chunks()
            text, index = text.fill_null("") if text.null_count else text, np.arange(len(text))
        else:
            text, index = _encoded(values)
        text.validate(full=True)  # Parquet's reader does not check that text is UTF-8.
        cells.memo[key] = Distinct(cells.name, text, index, cells.rows)
    return cells.memo[key]


def condensed(column: Distinct, earlier: Distinct | None = None) -> Distinct:
    """Only the first few rows of each value, weighted so that counts and examples stay those of all rows.

    `earlier` is what this gave for the rows above. The values are in the order of their first rows.
    """
    if earlier is not None:
        later = condensed(column)
        assert earlier.weights is not None and later.weights is not None
        column = Distinct(
            column.name,
            pa.concat_arrays([earlier.text, later.text]),
            np.concatenate([earlier.index, later.index + len(earlier.text)]),
            np.concatenate([earlier.rows, later.rows]),
            np.concatenate([earlier.weights, later.weights]),
        )
    column = column.rewritten(column.text)
    sizes = np.bincount(column.index)
    totals = sizes if column.weights is None else np.bincount(column.index, column.weights).astype(np.int64)
    order = np.argsort(column.index.astype(np.min_scalar_type(len(sizes))), kind="stable")
    value, rank = np.nonzero(np.arange(EXAMPLES) < sizes[:, None])
    kept = order[(np.cumsum(sizes) - sizes)[value] + rank]
    weights = np.where(rank == 0, (totals - np.minimum(sizes, EXAMPLES) + 1)[value], 1)
    by_row = np.argsort(kept)
    encoded = column.text.take(value[by_row]).dictionary_encode()
    rows = column.rows[kept[by_row]]
    return Distinct(column.name, encoded.dictionary, encoded.indices.to_numpy(), rows, weights[by_row])


def _fits_one_array(values: pa.ChunkedArray) -> bool:
    """Whether it is text or whole numbers, and small even when a dictionary's values are written out."""
    if not pa.types.is_dictionary(values.type):
        plain = pa.types.is_string(values.type) or pa.types.is_integer(values.type)
        return plain and values.nbytes < _ONE_ARRAY_BYTES
    if not pa.types.is_string(values.type.value_type):
        return False
    longest = max(pc.max(pc.binary_length(chunk.dictionary)).as_py() or 0 for chunk in values.chunks)
    return longest * len(values) < _ONE_ARRAY_BYTES


def _encoded(values: pa.ChunkedArray) -> tuple[pa.Array, NDArray[np.integer]]:
    if pa.types.is_timestamp(values.type):
        values = pc.local_timestamp(values).cast(pa.date32())
    encoded = pc.dictionary_encode(values).combine_chunks()
    if pa.types.is_dictionary(values.type):
        encoded = used_only(encoded)
    text = _as_text(encoded.dictionary).fill_null("")
    if encoded.null_count == 0:
        return text, encoded.indices.to_numpy()
    return pa.concat_arrays([text, pa.array([""])]), encoded.indices.fill_null(len(text)).to_numpy()


def _as_text(values: pa.Array) -> pa.Array:
    if not pa.types.is_floating(values.type):
        return values.cast(pa.string())
    exact_below = 2.0**53 if values.type == pa.float64() else 2.0**24
    shortest = values.cast(pa.string()).cast(pa.float64()).fill_null(np.nan).to_numpy()
    whole = (np.abs(shortest) < exact_below) & (np.floor(shortest) == shortest)
    text = pa.array(np.where(whole, shortest, 0).astype(np.int64)).cast(pa.string())
    others = pa.array([float_text(value, exact_below) for value in shortest[~whole].tolist()], pa.string())
    return pc.replace_with_mask(text, pa.array(~whole), others)


def categorical(text: pa.Array, index: NDArray[np.integer]) -> pd.Categorical:
    """Row i is `text[index[i]]`. The text may repeat itself."""
    categories, ranks = _ranked(text)
    names = pd.Index(categories.to_numpy(zero_copy_only=False), copy=False)
    # Once it has seen them rise, pandas knows that they are unique without hashing each.
    _ = names.is_monotonic_increasing
    return pd.Categorical.from_codes(ranks[index], dtype=pd.CategoricalDtype(names), validate=False)


def bytes_of(text: pa.Array) -> tuple[NDArray[np.uint8], NDArray[np.int32]]:
    """The UTF-8 of all values in a row, and the offsets at which they start and end."""
    _, offsets, data = text.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(text) + 1, 4 * text.offset)
    return np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]], bounds - bounds[0]


def ranked_by_hashing(text: pa.Array) -> tuple[pa.Array, NDArray[np.int32]]:
    """As `_ranked`, for any text."""
    encoded = text.dictionary_encode()
    order = pc.sort_indices(encoded.dictionary).to_numpy()
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(len(order))
    return encoded.dictionary.take(order), ranks[encoded.indices.to_numpy()]


def _ranked(text: pa.Array) -> tuple[pa.Array, NDArray[np.int32]]:
    """The different values in their order, and each value's place among them."""
    if pc.all(pc.less_equal(text[:-1], text[1:]), min_count=0).as_py():
        is_new = np.concatenate([[True], pc.not_equal(text[:-1], text[1:]).to_numpy(zero_copy_only=False)])
        return text.filter(is_new), np.cumsum(is_new, dtype=np.int32) - 1
    if (keys := _keys(text)) is None:
        return ranked_by_hashing(text)
    order = np.argsort(keys)
    keys = keys[order]
    is_new = np.concatenate([[True], keys[1:] != keys[:-1]])
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.cumsum(is_new, dtype=np.int32) - 1
    return text.take(order[is_new]), ranks


def _keys(text: pa.Array) -> NDArray[np.uint64] | None:
    """Numbers that sort as the text does, if they fit 64 bits. Those of most account numbers do.

    Each place in the text is a digit, whose base is the range of the bytes that occur there.
    """
    data, bounds = bytes_of(text)
    width = int(np.diff(bounds).max())
    if not 0 < width <= _WIDEST_KEY or not data.all():
        return None
    if padded := len(data) < width * len(text):
        data, _ = bytes_of(pc.ascii_rpad(text, width, "\0"))
    keys, room = np.zeros(len(text), np.uint64), 2**64
    for place in data.reshape(-1, width).T:
        digits = np.ascontiguousarray(place)
        if padded and not digits.all():  # The end of a value comes just before the lowest byte.
            digits = np.maximum(digits, (digits - np.uint8(1)).min())
        lowest = digits.min()
        if (base := int(digits.max()) - int(lowest) + 1) > 1:
            if not (room := room // base):
                return None
            keys *= np.uint64(base)
            keys += digits - lowest
    return keys


def refuse_damaged(damaged: Occurrences, name: str, log: ReadingLog) -> None:
    complaint = f"{{}} has characters that could not be decoded; set {log.setting('encoding')}"
    damaged.refuse(complaint, name, log)
