"""Brings Polars and Arrow data, and pandas' Arrow-backed and nullable columns, to plain NumPy columns."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

_NULLABLE = pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray, pd.arrays.StringArray


def plain(data: Any) -> Any:
    """A table becomes a pandas DataFrame, and what is no table or column is returned as it is.

    A column without labels becomes an array, since a Series would be matched with others by its row numbers.
    """
    if type(data).__module__.partition(".")[0] == "polars":  # known by name, since it need not be installed
        data = (data.collect() if hasattr(data, "collect") else data).to_arrow()
    if isinstance(data, pa.Table | pa.RecordBatch):
        data = data.to_pandas(types_mapper=pd.ArrowDtype)
    if isinstance(data, pd.DataFrame):
        frame = data.copy(deep=False)
        frame.index, frame.columns = plain(data.index), plain(data.columns)
        for at in range(frame.shape[1]):
            if _is_foreign(values := frame.iloc[:, at].array):
                frame.isetitem(at, plain(values))
        return frame
    if isinstance(data, pd.Series):
        values = plain(data.array) if _is_foreign(data.array) else data
        return pd.Series(values, name=data.name, copy=False).set_axis(plain(data.index))
    if isinstance(data, pd.MultiIndex):
        return data.set_levels([plain(level) for level in data.levels])
    if isinstance(data, pd.Index):
        return pd.Index(plain(data.array), name=data.name) if _is_foreign(data.array) else data
    if not _is_foreign(data):
        return data
    if isinstance(data, pd.Categorical):
        return data.rename_categories(plain(data.categories))
    return _from_arrow(data if isinstance(data, pa.Array | pa.ChunkedArray) else pa.array(data))


def as_arrays(record: object, *fields: str) -> None:
    """For the `__post_init__` of a frozen dataclass that users fill with their own columns."""
    for name in fields:
        object.__setattr__(record, name, np.asarray(plain(getattr(record, name))))


def _is_foreign(values: object) -> bool:
    if isinstance(values, pd.Categorical):
        return _is_foreign(values.categories.array)
    return isinstance(values, (pa.Array, pa.ChunkedArray, pd.arrays.ArrowExtensionArray, *_NULLABLE))


def _from_arrow(values: pa.Array | pa.ChunkedArray) -> Any:
    if pa.types.is_dictionary(kind := values.type):
        levels = plain(values.to_pandas().array)
        return levels if kind.ordered else levels.reorder_categories(levels.categories.sort_values())
    if pa.types.is_null(kind):
        return np.full(len(values), np.nan)
    if pa.types.is_decimal(kind):
        # Through text, which gives the nearest float, and keeps every digit of a long id.
        values = values.cast(pa.string())
        with suppress(pa.ArrowInvalid):
            values = values.cast(pa.float64() if kind.scale else pa.int64())
    column = values.to_pandas(date_as_object=False, integer_object_nulls=True)
    if pa.types.is_integer(values.type) and values.null_count and not (column.dropna().abs() > 2**53).any():
        column = column.astype(np.float64)
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
