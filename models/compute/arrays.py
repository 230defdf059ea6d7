"""Names for the array types that cross module boundaries."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Bools: TypeAlias = NDArray[np.bool_]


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
