"""Obligors' names as Arrow text, which unlike Python's is matched on any core and kept without a copy."""

from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from models.compute.arrays import Ints

TEXT = pd.StringDtype("pyarrow")
Names: TypeAlias = pa.Array | pa.ChunkedArray | pd.Series | pd.Index | list[str]


def as_text(names: Names) -> pa.Array:
    if isinstance(names, pd.Series | pd.Index | list):
        names = pa.array(names, pa.large_string())
    return (names.combine_chunks() if isinstance(names, pa.ChunkedArray) else names).cast(pa.large_string())


def positions(names: Names, among: Names) -> Ints:
    """Where each name stands among the others, or -1."""
    if (names := as_text(names)).equals(among := as_text(among)):
        return np.arange(len(names))
    return np.array(pc.index_in(names, among).fill_null(-1), np.int64)
