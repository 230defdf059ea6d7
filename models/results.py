"""Result tables as types. Each is declared beside the code that makes it; the store, `export` and
docs/tables.md follow from the declarations.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeVar, dataclass_transform, get_type_hints

import numpy as np
import pandas as pd

_DTYPES: dict[type, type] = {str: object, int: np.int64, float: np.float64, bool: np.bool_}
DECLARED: dict[str, type["ResultTable"]] = {}


@dataclass_transform(frozen_default=True)
class ResultTable:
    """A subclass is a table, its annotated fields are the columns, and an instance is one row.

    Its docstring describes it in the manual. The run puts `as_of` before the columns, and `model` if the
    table is `per_model`. A table of the full `validation` exists only for periods that have a report.
    A `derived` one is not stored: `export` makes it from the others. Nor does a run store one that is
    `filed`: it belongs to the document of that name, `ecb`, `validate` or `scenario`.
    """

    table_name: ClassVar[str]
    dtypes: ClassVar[dict[str, type]]
    per_model: ClassVar[bool]
    validation: ClassVar[bool]
    derived: ClassVar[bool]
    filed: ClassVar[str]

    def __init_subclass__(
        cls,
        *,
        name: str,
        per_model: bool = True,
        validation: bool = False,
        derived: bool = False,
        filed: str = "",
    ) -> None:
        if name in DECLARED:
            raise TypeError(f"the table {name!r} is already declared in {DECLARED[name].__module__}")
        if taken := {"as_of", *["model"] * per_model} & set(cls.__annotations__):
            raise TypeError(f"the table {name!r} cannot declare {taken.pop()!r}, which the run adds")
        hints = get_type_hints(cls)
        cls.dtypes = {column: _DTYPES[hints[column]] for column in cls.__annotations__}
        cls.table_name, cls.per_model, cls.validation, cls.derived = name, per_model, validation, derived
        cls.filed = filed
        DECLARED[name] = dataclass(frozen=True)(cls)

    @classmethod
    def of(cls, rows: "pd.DataFrame | Iterable[Self]") -> "Rows[Self]":
        """A frame with a missing, undeclared or wrongly typed column is a TypeError."""
        if isinstance(rows, pd.DataFrame):
            columns = {name: values.to_numpy() for name, values in rows.items()}
        else:
            listed = list(rows)
            columns = {name: np.array([getattr(row, name) for row in listed], object) for name in cls.dtypes}
        if wrong := sorted(cls.dtypes.keys() ^ columns.keys()):
            fault = "lacks its column" if wrong[0] in cls.dtypes else "does not declare the column"
            raise TypeError(f"the table {cls.table_name} {fault} {wrong[0]!r}")
        return Rows(cls, {name: cls._column(name, columns[name]) for name in cls.dtypes})

    @classmethod
    def read(cls, stored: pd.DataFrame) -> list[Self]:
        """A column that an older release did not store has its field's default, or else is NaN."""
        columns = []
        for name, dtype in cls.dtypes.items():
            default = getattr(cls, name, np.nan)
            values = stored[name].tolist() if name in stored else [default] * len(stored)
            if dtype is not np.float64 and hasattr(cls, name):  # among several releases' rows, it has gaps
                values = [default if pd.isna(each) else type(default)(each) for each in values]
            columns.append(values)
        return list(map(cls, *columns))

    @classmethod
    def stored_dtypes(cls) -> dict[str, type]:
        return dict.fromkeys(("as_of", "model")[: 1 + cls.per_model], object) | cls.dtypes

    @classmethod
    def _column(cls, name: str, values: np.ndarray) -> np.ndarray:
        dtype, found = cls.dtypes[name], pd.api.types.infer_dtype(values) if len(values) else "empty"
        if found == "empty" or (found == "string" if dtype is object else _are_numbers(values, found)):
            with np.errstate(invalid="ignore"), suppress(TypeError, ValueError):
                column: np.ndarray = values.astype(dtype, copy=False)
                if dtype in (object, np.float64) or (column == values).all():
                    return column
        raise TypeError(f"the column {name!r} of the table {cls.table_name} cannot hold {found} values")


def _are_numbers(values: np.ndarray, found: str) -> bool:
    """NumPy would make numbers of dates, and of digits in text."""
    if found.startswith("mixed"):
        return not any(isinstance(each, str) for each in values)
    return found in ("integer", "floating", "boolean")


Row = TypeVar("Row", bound=ResultTable, covariant=True)
Other = TypeVar("Other", bound=ResultTable)


@dataclass(frozen=True, eq=False)
class Rows(Generic[Row]):
    """Some rows of a table, with exactly its columns."""

    table: type[Row]
    columns: Mapping[str, np.ndarray]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __iter__(self) -> Iterator[Row]:
        return map(self.table, *(values.tolist() for values in self.columns.values()))

    @property
    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.columns)


class Results:
    """The rows that one model, or a run as a whole, has produced."""

    def __init__(self, tables: Iterable[Rows[ResultTable]] = ()) -> None:
        self._rows: dict[type[ResultTable], list[Rows[Any]]] = {}
        self.add(tables)

    def add(self, tables: Iterable[Rows[ResultTable]]) -> None:
        for rows in filter(len, tables):
            self._rows.setdefault(rows.table, []).append(rows)

    def __contains__(self, table: type[ResultTable]) -> bool:
        return table in self._rows

    def __getitem__(self, table: type[Other]) -> Rows[Other]:
        parts = self._rows.get(table) or [table.of([])]
        if len(parts) > 1:
            joined = {name: np.concatenate([each.columns[name] for each in parts]) for name in table.dtypes}
            parts[:] = [Rows(table, joined)]
        return parts[0]
