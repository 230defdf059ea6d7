"""Columns of text, such as segments. A panel holds only numbers, so each text stands there as a number."""

from zlib import crc32

import numpy as np
import pandas as pd

from models.arrays import Floats


def number_for(text: str) -> float:
    """Between 1 and 2, and the same in every data version, so that a restated text shows like any value."""
    return 1 + (crc32(text.encode()) * 2**20 + crc32(text[::-1].encode()) % 2**20) / 2**52 if text else np.nan


def as_numbers(column: pd.Series) -> Floats:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column.to_numpy()
    return np.array([number_for(text) for text in column.cat.categories])[column.cat.codes.to_numpy()]


def texts_of(column: pd.Series) -> dict[float, str]:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return {}
    return {number_for(text): text for text in column.cat.categories if text}
