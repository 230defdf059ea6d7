"""Names for the array types that cross module boundaries, and quick ways to place their rows."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Bools: TypeAlias = NDArray[np.bool_]
BLOCK = 2**17  # rows, of which a few columns stay in the processor's cache
_FEW_EDGES = 32


def chosen(mask: Bools) -> Ints | slice:
    """The rows where `mask` is true; a slice if they are neighbours, so that taking them copies nothing."""
    count = int(np.count_nonzero(mask))
    first = int(mask.argmax()) if count else 0
    return slice(first, first + count) if mask[first : first + count].all() else np.flatnonzero(mask)


def numbered(obligor: Ints) -> tuple[Ints, int]:
    """Small codes in the obligors' order, and a number above them all. Some numbers may be nobody's."""
    if len(obligor) and obligor.min() >= 0 and (top := int(obligor.max())) < len(obligor):
        return obligor, top + 1
    distinct, codes = np.unique(obligor, return_inverse=True)
    return codes, len(distinct)


def first_rows(ordered: Ints, values: ArrayLike) -> Ints:
    """Where each value begins. With values of a wider type, NumPy would convert the whole array first."""
    limits = np.iinfo(ordered.dtype)
    return np.searchsorted(ordered, np.clip(values, limits.min, limits.max).astype(ordered.dtype))


def blockwise(function: Callable[[Floats], Floats], values: Floats) -> Floats:
    """For a function of each value by itself, whose steps then stay in the processor's cache."""
    if values.ndim != 1 or len(values) <= BLOCK:
        return function(values)
    results = np.empty(len(values))
    for first in range(0, len(values), BLOCK // 4):
        results[first : first + BLOCK // 4] = function(values[first : first + BLOCK // 4])
    return results


def count_below(edges: np.ndarray, values: np.ndarray) -> Ints:
    """As `searchsorted`. Comparing with each of a few edges is several times quicker than bisecting them."""
    if len(edges) > _FEW_EDGES or values.ndim != 1 or len(values) < BLOCK // 16:
        return np.searchsorted(edges, values)
    counts = np.full(len(values), len(edges), np.int8)
    for first in range(0, len(values), BLOCK):
        block, own = values[first : first + BLOCK], counts[first : first + BLOCK]
        for edge in edges:
            own -= (block <= edge).view(np.int8)
    return counts.astype(np.int64)


def dense(codes: Ints) -> tuple[Ints, Ints]:
    """Each code's place among the distinct ones, and those in ascending order."""
    if not len(codes) or codes.dtype.kind != "i" or codes.min() < 0 or codes.max() >= 2 * len(codes):
        return np.unique(codes, return_inverse=True)[::-1]
    present = np.zeros(codes.max() + 1, bool)
    present[codes] = True
    return (present.cumsum() - 1).take(codes), np.flatnonzero(present)


def ascending(values: Floats) -> Ints:
    """A stable `argsort`, of values without NaN. Sorting each row's number along with the first bits of its
    value is three times as quick, and leaves few rows out of place.
    """
    bits, low = np.add(values, 0.0, dtype=np.float64).view(np.int64), (1 << len(values).bit_length()) - 1
    bits ^= (bits >> 63) & (2**63 - 1)
    bits &= ~low
    bits |= np.arange(len(values))
    bits.sort()
    bits &= low
    ordered = values[bits]
    return bits if (ordered[1:] >= ordered[:-1]).all() else bits[np.argsort(ordered, kind="stable")]
