"""Categoricals with sorted categories, from text in which a million values may all differ."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

_WIDEST_KEY = 40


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


def _ranked(text: pa.Array) -> tuple[pa.Array, NDArray[np.int32]]:
    """The different values in their order, and each value's place among them."""
    if pc.all(pc.less_equal(text[:-1], text[1:]), min_count=0).as_py():
        is_new = np.concatenate([[True], pc.not_equal(text[:-1], text[1:]).to_numpy(zero_copy_only=False)])
        return text.filter(is_new), np.cumsum(is_new, dtype=np.int32) - 1
    if (keys := _keys(text)) is None:
        encoded = text.dictionary_encode()
        order = pc.sort_indices(encoded.dictionary).to_numpy()
        ranks = np.empty(len(order), np.int32)
        ranks[order] = np.arange(len(order))
        return encoded.dictionary.take(order), ranks[encoded.indices.to_numpy()]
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
