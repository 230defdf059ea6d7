"""The ways to divide a book: by PD, by a segment column, by vintage and by loan age."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from models.compute.arrays import Floats, Ints, count_below
from models.data.periods import Calendar
from models.judging.flows import EDGES
from models.sample.cohorts import Cohorts

BAND = "(band)"  # the column of the narrow bands of PD
MISSING = np.inf  # sorts last, and equals itself
_EXPECTED_SHARES = (0.02, 0.1, 0.25, 0.5, 0.75, 0.9)  # where the bands of PD are cut
_AGES = (0, 1, 2, 3, 5)  # in years


class Range(NamedTuple):
    """The rows whose value in a column lies from `lower` to `upper`, both included."""

    column: str
    lower: float
    upper: float


class Grouping(ABC):
    """In an `ordered` one, each run of neighbouring values is a group too."""

    ordered: ClassVar[bool] = True
    name: str

    @abstractmethod
    def coded(self, shard: Cohorts) -> tuple[Ints, Floats]:
        """Each row's place among some distinct numbers, and those."""

    def values(self, shard: Cohorts) -> Floats:
        """A number for each row."""
        codes, values = self.coded(shard)
        return values.take(codes)

    @abstractmethod
    def describe(self, first: float, last: float) -> str:
        """The group that has the values from `first` to `last`."""

    @property
    def column(self) -> str:
        """Under which its `values` are kept beside the user's own columns."""
        return f"({self.name})" if self.ordered else self.name

    def range(self, first: float, last: float) -> Range:
        return Range(self.column, first, last)


@dataclass(frozen=True)
class Segment(Grouping):
    """`labels` has the text for which each of the column's numbers stands."""

    ordered = False
    name: str
    labels: Mapping[float, str]

    def coded(self, shard: Cohorts) -> tuple[Ints, Floats]:
        values = shard.groups[self.name]
        return pd.factorize(np.where(np.isnan(values), MISSING, values))

    def describe(self, first: float, last: float) -> str:
        return f"{self.name}={'(missing)' if first == MISSING else self.labels.get(first, f'{first:.15g}')}"


@dataclass(frozen=True)
class PdBands(Grouping):
    """`cuts` are the positions in `EDGES` at which all bands but the last end."""

    name = "PD"
    cuts: Sequence[int]

    @classmethod
    def of(cls, expected: Floats) -> Self:
        """From the expected defaults in each narrow band, so that neither end is too thin to be judged."""
        used = np.flatnonzero(expected)[:-1]
        shares = expected.cumsum()[used] / expected.sum() if len(used) else np.empty(0)
        nearest = (used[np.abs(shares - share).argmin()] for share in _EXPECTED_SHARES if len(used))
        return cls(sorted(set(map(int, nearest))))

    def coded(self, shard: Cohorts) -> tuple[Ints, Floats]:
        with np.errstate(over="ignore"):  # in single precision, as the narrow bands are
            codes = count_below(EDGES[list(self.cuts)].astype(np.float32), shard.score.astype(np.float32))
        return codes, np.arange(len(self.cuts) + 1.0)

    def describe(self, first: float, last: float) -> str:
        edges = [f"{100 * EDGES[cut]:g}%" for cut in self.cuts]
        above = f" above {edges[int(first) - 1]}" if first else ""
        below = f" up to {edges[int(last)]}" if last < len(edges) else ""
        if above and below:
            return f"PDs from {edges[int(first) - 1]} to {edges[int(last)]}"
        return f"PDs{above}{below}"

    def range(self, first: float, last: float) -> Range:
        """Of the narrow bands, since the cuts differ from run to run."""
        ends = [-1, *self.cuts, len(EDGES)]
        return Range(BAND, ends[int(first)] + 1, ends[int(last) + 1])


@dataclass(frozen=True)
class Vintage(Grouping):
    """The year of an obligor's first row. Those of the data's `first_period` may be any older."""

    name = "vintage"
    calendar: Calendar
    first_period: int

    def coded(self, shard: Cohorts) -> tuple[Ints, Floats]:
        assert shard.entered is not None
        per_year = self.calendar.per_year
        return _tabulated(
            shard.entered, lambda each: np.where(each > self.first_period, each // per_year, -1.0)
        )

    def describe(self, first: float, last: float) -> str:
        per_year, label = self.calendar.per_year, self.calendar.label
        start, end = int(first) * per_year, (int(last) + 1) * per_year - 1
        ends = [label(start), label(end)] if self.calendar.numbered else [f"{first:.0f}", f"{last:.0f}"]
        if first < 0:
            return f"vintages up to {label(self.first_period) if last < 0 else ends[1]}"
        return f"vintage {ends[0]}" if ends[0] == ends[1] else f"vintages {ends[0]} to {ends[1]}"


@dataclass(frozen=True)
class LoanAge(Grouping):
    """The time from an obligor's first row to the PD. It is unknown for those of the data's `first_period`,
    until they are among the oldest in any case.
    """

    name = "loan age"
    calendar: Calendar
    first_period: int

    def coded(self, shard: Cohorts) -> tuple[Ints, Floats]:
        def band_by(key: Ints) -> Floats:
            years = np.minimum(key // 2 // self.calendar.per_year, _AGES[-1])
            band = np.searchsorted(_AGES, np.arange(_AGES[-1] + 1), side="right")[years] - 1.0
            return np.where((key % 2 == 1) | (years == _AGES[-1]), band, MISSING)

        assert shard.entered is not None
        return _tabulated(2 * (shard.period - shard.entered) + (shard.entered > self.first_period), band_by)

    def describe(self, first: float, last: float) -> str:
        if last + 1 == len(_AGES):
            return f"loan age from {_years(_AGES[int(first)])}"
        upper = _years(_AGES[int(last) + 1])
        return f"loan age {_AGES[int(first)]} to {upper}" if first else f"loan age under {upper}"


def groupings_of(
    segments: Mapping[str, Mapping[float, str]], calendar: Calendar, first_period: int | None
) -> list[Grouping]:
    """Without a `first_period`, it is not known when obligors entered."""
    ages = [] if first_period is None else [each(calendar, first_period) for each in (Vintage, LoanAge)]
    return [*(Segment(column, labels) for column, labels in segments.items()), *ages]


def _tabulated(keys: Ints, value_of: Callable[[Ints], Floats]) -> tuple[Ints, Floats]:
    """For whole numbers that lie close together, of which each is then looked at only once."""
    first, last = (keys.min(), keys.max()) if len(keys) else (0, 0)
    values, codes = np.unique(value_of(np.arange(first, last + 1)), return_inverse=True)
    return codes.take(keys - first), values


def _years(count: int) -> str:
    return Calendar("yearly").span(count)
