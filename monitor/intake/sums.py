"""What a shard finds, in forms that add up to what the whole book would show."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, Literal, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from models.compute.arrays import Ints
from monitor.reading.problems import EXAMPLES

_Key = TypeVar("_Key")


@dataclass(frozen=True, eq=False)
class Sum:
    def __add__(self, other: Self) -> Self:
        raise NotImplementedError


def joined(first: Mapping[_Key, Any], second: Mapping[_Key, Any]) -> dict[_Key, Any]:
    return {**first, **{key: first[key] + each if key in first else each for key, each in second.items()}}


@dataclass(frozen=True, eq=False)
class Counts(Sum):
    of: dict[str, int]

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(joined(self.of, other.of))


@dataclass(frozen=True, eq=False)
class Range(Sum):
    """The least and the greatest of some whole numbers. Without any, `low` is above `high`."""

    low: int
    high: int

    @classmethod
    def of(cls, values: Ints) -> "Range":
        return cls(int(values.min()), int(values.max())) if len(values) else cls(2**31 - 1, -(2**31))

    def __add__(self, other: "Range") -> "Range":
        return Range(min(self.low, other.low), max(self.high, other.high))


@dataclass(frozen=True, eq=False)
class ByPeriod(Sum):
    """A value for each period from `first` on, or for each value of another small whole number."""

    first: int
    values: NDArray[Any]
    how: Literal["add", "fmin", "fmax"] = "add"

    @classmethod
    def count(cls, period: Ints) -> "ByPeriod":
        first = int(period.min()) if len(period) else 0
        return cls(first, np.bincount(period - first))

    def __add__(self, other: "ByPeriod") -> "ByPeriod":
        if not len(self.values) or not len(other.values):
            return self if len(self.values) else other
        first = min(self.first, other.first)
        periods = np.arange(first, max(each.first + len(each.values) for each in (self, other)))
        return ByPeriod(first, getattr(np, self.how)(self.at(periods), other.at(periods)), self.how)

    def __neg__(self) -> "ByPeriod":
        return ByPeriod(self.first, -self.values)

    def at(self, periods: ArrayLike) -> NDArray[Any]:
        place = np.asarray(periods, np.int64) - self.first
        inside = (place >= 0) & (place < len(self.values))
        found = np.full(len(place), 0 if self.how == "add" else np.nan, self.values.dtype)
        found[inside] = self.values[place[inside]]
        return found

    @property
    def periods(self) -> Ints:
        """Those with a count."""
        return np.flatnonzero(self.values) + self.first

    @property
    def size(self) -> int:
        return int(self.values.sum())

    def median(self) -> float:
        middle = np.searchsorted(self.values.cumsum(), [(self.size - 1) // 2, self.size // 2], side="right")
        return self.first + float(middle.mean())


@dataclass(frozen=True)
class Example:
    """A row of a file, with something that is to be said of it."""

    obligor: str
    period: int
    file: str
    row: int
    text: str = ""
    column: str | None = None

    @property
    def order(self) -> tuple[str, int]:
        return self.obligor, self.period


@dataclass(frozen=True, eq=False)
class Found(Sum):
    """Some rows: how many, and the first few by id and period. `also` holds further counts of them."""

    count: int
    examples: tuple[Example, ...] = ()
    also: tuple[int, ...] = ()

    def __bool__(self) -> bool:
        return self.count > 0

    def __add__(self, other: "Found") -> "Found":
        examples = sorted([*self.examples, *other.examples], key=lambda each: each.order)
        also = map(sum, zip_longest(self.also, other.also, fillvalue=0))
        return Found(self.count + other.count, tuple(examples[: EXAMPLES + 1]), tuple(also))

    @property
    def first(self) -> Example:
        return self.examples[0]


@dataclass(frozen=True, eq=False)
class FoundBy(Sum):
    of: dict[str, Found]

    def __add__(self, other: "FoundBy") -> "FoundBy":
        return FoundBy(joined(self.of, other.of))
