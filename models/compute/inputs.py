"""Reads the caller's arrays so that neither their precision nor the order of their labels changes results."""

from numbers import Integral

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from models.compute.arrays import BLOCK, Floats, Ints, count_below
from models.compute.frames import plain


def check_whole(name: str, value: int, least: int) -> None:
    if not isinstance(value, Integral) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def as_floats(values: ArrayLike) -> Floats:
    """Single-precision numbers become the decimals that they display, also if they were widened since.

    So 0.1 is one value, however it was stored. A longer number that rounds to such a number joins it, and
    whole numbers stay as they are.
    """
    numbers = np.asarray(plain(values), dtype=np.float64)
    blocks = np.split(numbers.ravel(), range(BLOCK, numbers.size, BLOCK))
    exact = np.concatenate([single[single == each] for each in blocks for single in [_single(each)]])
    distinct = pd.unique(exact[exact != np.floor(exact)])
    shown = _displayed(distinct)
    if not (widened := shown != distinct).any():
        return numbers
    found = pd.Index(distinct[widened]).get_indexer(_single(numbers).ravel()).reshape(numbers.shape)
    return np.where(found >= 0, shown[widened][found], numbers)


def matched(values: Floats, coarse: Floats) -> Floats:
    """If `coarse` could have been stored in single precision, the `values` that round to one of its numbers
    become that number. `coarse` is sorted and has no NaN.
    """
    single = _single(coarse)
    # Numbers that single precision holds exactly, such as flags and counts, show nothing about their storage.
    if ((single == coarse) & ~(np.isfinite(coarse) & (np.abs(coarse) > 2**24))).all():
        return values
    if not (_could_be_single(coarse[:100]) and _could_be_single(coarse)):  # the first few mostly settle it
        return values
    nearest = np.minimum(np.searchsorted(single, _single(values)), len(coarse) - 1)
    return np.where(single[nearest] == _single(values), coarse[nearest], values)


def band_of(pds: Floats, upper: ArrayLike) -> Ints:
    """How many of the rising bounds lie below each PD, as far as single precision can tell."""
    return count_below(_single(upper), _single(pds))


def aligned(*columns: ArrayLike) -> list[ArrayLike]:
    """Series that have the first one's labels in another order are put in its order."""
    columns = tuple(map(plain, columns))
    labels = next((each.index for each in columns if isinstance(each, pd.Series)), None)
    return [_in_order(each, labels) if isinstance(each, pd.Series) else each for each in columns]


def shares_labels(first: pd.Index, second: pd.Index) -> bool:
    """Whether two axes name the same kind of thing. Labels are compared as text.

    The numbers that pandas gives to an unlabelled axis count only if the other axis has them all.
    """
    found = first.astype(str).isin(second.astype(str)), second.astype(str).isin(first.astype(str))
    numbered = (isinstance(each, pd.RangeIndex) and each.start == 0 for each in (first, second))
    return bool(found[0].all() or found[1].all() or (found[0].any() and not any(numbered)))


def _in_order(column: pd.Series, labels: pd.Index) -> pd.Series:
    if column.index.equals(labels) or not (labels.is_unique and len(column) == len(labels)):
        return column
    return column.reindex(labels) if labels.isin(column.index).all() else column


def _single(values: ArrayLike) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.asarray(values).astype(np.float32)


def _displayed(values: Floats) -> Floats:
    return pa.array(_single(values)).cast(pa.string()).cast(pa.float64()).to_numpy()


def _could_be_single(values: Floats) -> bool:
    return bool(((_single(values) == values) | (_displayed(values) == values)).all())
