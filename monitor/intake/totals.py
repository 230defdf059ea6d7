"""Lets code that is written for a whole book run on one shard after another, and collects its faults.

Where such code needs a figure of the whole book, it hands in its shard's part and gets the `total` of all
that is known so far. So the last shard gets the true totals, and its messages are the book's. Where a total
decides what the code does, the decision is marked as `agreed`. A shard that decided otherwise than the last
one is run again, which a shard of the usual size hardly ever needs.

Each total has a key of its own, and a shard hands in its part once. Such code must ask for the same totals in
every shard, an empty one included, unless an agreed decision says otherwise.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, zip_longest
from typing import Any, Literal, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from models.compute.arrays import Bools, Ints
from monitor.errors import InputError, Problem
from monitor.reading import limits
from monitor.reading.problems import EXAMPLES
from monitor.workers import Progress

_Key = TypeVar("_Key")
Total = TypeVar("Total", bound="Sum")
Value = TypeVar("Value")
Describe = Callable[[int], str]


@dataclass(frozen=True, eq=False)
class Sum:
    def __add__(self, other: Self) -> Self:
        raise NotImplementedError


def joined(first: Mapping[_Key, Any], second: Mapping[_Key, Any]) -> dict[_Key, Any]:
    return {**first, **{key: first[key] + each if key in first else each for key, each in second.items()}}


@dataclass(frozen=True, eq=False)
class CountByText(Sum):
    of: dict[str, int]

    def __add__(self, other: "CountByText") -> "CountByText":
        return CountByText(joined(self.of, other.of))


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


@dataclass(frozen=True)
class TotalKey:
    """`subject` tells apart the totals of one name, such as those of two columns or two data versions."""

    name: str
    subject: tuple[str, ...] = ()


@dataclass
class BookTotals:
    """One shard's view of the book. Without `others`, the shard is the book."""

    others: Mapping[TotalKey, Any] = field(default_factory=dict)
    shards: int = 1
    own: dict[TotalKey, Sum] = field(default_factory=dict)
    decisions: list[object] = field(default_factory=list)
    lasting: dict[TotalKey, Sum] = field(default_factory=dict)

    def total(self, key: TotalKey, own: Total, *, lasting: bool = False) -> Total:
        """A `lasting` total is kept with the shards, and a delivery that is appended adds to it."""
        if key in self.own:
            raise KeyError(f"two totals have the key {key}")
        self.own[key] = own
        total = self.others[key] + own if key in self.others else own
        if lasting:
            self.lasting[key] = total
        return total

    def agreed(self, decision: Value) -> Value:
        self.decisions.append(decision)
        return decision


def over_shards(
    count: int,
    work: Callable[[int, BookTotals], Value],
    progress: Progress | None = None,
    earlier: Mapping[TotalKey, Sum] | None = None,
) -> Value:
    """What `work` returns or raises for a shard that has seen all totals. They start from `earlier`."""
    done = [BookTotals() for _ in range(count)]
    pending = list(range(count))
    while True:
        known = dict(earlier or {})
        for number in sorted(set(range(count)).difference(pending)):
            known = joined(known, done[number].own)
        # Until its turn, a shard that has to run again counts with what it found before.
        nothing: dict[TotalKey, Any] = {}
        waiting = list(accumulate((done[each].own for each in pending[:0:-1]), joined, initial=nothing))
        for step, number in enumerate(pending):
            if progress and count > 1:
                progress("the shards", step, len(pending))
            done[number], refusal = BookTotals(joined(known, waiting.pop()), count), None
            try:
                result = work(number, done[number])
            except InputError as error:
                refusal = InputError(error.problems)
            done[number].others, done[number].lasting = {}, {}  # to free them
            known = joined(known, done[number].own)
        last = done[pending[-1]].decisions
        if not (pending := [number for number in range(count) if done[number].decisions != last]):
            if refusal:
                raise refusal
            return result


@dataclass
class Faults:
    """Problems that show only when rows are put together, traced back to their file and row.

    `names` are the deliveries' file names, by number. Counts and examples are for the whole `book`.
    """

    names: Mapping[int, str]
    problems: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    book: BookTotals = field(default_factory=BookTotals)
    keeps: bool = True  # whether totals may last
    subject: tuple[str, ...] = ()  # as in `TotalKey`

    def about(self, *subject: object) -> "Faults":
        """For a step that is taken more than once. It has its own totals, and shares the messages."""
        return replace(self, subject=(*self.subject, *map(str, subject)))

    def aside(self, subject: str) -> "Faults":
        """For another version of the same shard, whose messages nobody reads."""
        return replace(self.about(subject), problems=[], notes=[], keeps=False)

    def total(self, name: str, own: Total, *, lasting: bool = False) -> Total:
        return self.book.total(TotalKey(name, self.subject), own, lasting=lasting and self.keeps)

    def agreed(self, decision: Value) -> Value:
        return self.book.agreed(decision)

    def count(self, name: str, own: int | np.integer, *, lasting: bool = False) -> int:
        return self.total(name, CountByText({"": int(own)}), lasting=lasting).of[""]

    def anywhere(self, name: str, rows: Bools) -> bool:
        return self.agreed(self.count(name, np.count_nonzero(rows)) > 0)

    def latest(self, name: str, periods: Ints) -> int:
        return self.agreed(self.total(name, Range.of(periods)).high)

    def excess(self, rows: int | np.integer) -> str:
        """In words, if a shard would have too many rows for memory; else empty."""
        size, largest = self.count("rows made", rows), self.total("most rows", Range(0, int(rows))).high
        if not self.agreed(largest > limits.ROWS):
            return ""
        limit = f"{limits.ROWS:,} a shard" if self.book.shards > 1 else f"{limits.ROWS:,}"
        return f"{size:,} rows; the limit is {limit}"

    def values(self, name: str, column: pd.Series, *, lasting: bool = False) -> dict[str, int]:
        """The rows of each value that a categorical column has, in the order of the values."""
        counts = np.bincount(column.cat.codes.to_numpy(), minlength=len(column.cat.categories))
        own = CountByText(
            dict(zip(column.cat.categories[counts > 0], counts[counts > 0].tolist(), strict=True))
        )
        return dict(sorted(self.total(name, own, lasting=lasting).of.items()))

    def place(self, frame: pd.DataFrame, position: int) -> tuple[str, int]:
        return self.names[int(frame["delivery"].iat[position])], int(frame["row"].iat[position])

    def in_shard(
        self,
        frame: pd.DataFrame,
        positions: Ints,
        describe: Describe | None = None,
        column: str | Describe | None = None,
        also: Sequence[int] = (),
    ) -> Found:
        examples = (
            Example(
                frame["obligor"].iat[at] if "obligor" in frame else "",
                int(frame["period"].iat[at]),
                *self.place(frame, at),
                describe(at) if describe else "",
                (column(at) if callable(column) else column) or None,
            )
            for at in positions[: EXAMPLES + 1].tolist()
        )
        return Found(len(positions), tuple(examples), tuple(map(int, also)))

    def find(
        self,
        name: str,
        frame: pd.DataFrame,
        rows: Bools,
        describe: Describe | None = None,
        *,
        also: Sequence[int] = (),
        lasting: bool = False,
    ) -> Found:
        own = self.in_shard(frame, np.flatnonzero(rows), describe, also=also)
        return self.total(name, own, lasting=lasting)

    def find_values(
        self, name: str, frame: pd.DataFrame, column: str, rows: Bools, most: int, *, as_met: bool = False
    ) -> dict[str, Found]:
        """The rows of the first values of a categorical column: first as text, or else `as_met`."""
        positions = np.flatnonzero(rows)
        codes, texts = frame[column].cat.codes.to_numpy()[positions], frame[column].cat.categories
        chosen = (pd.unique(codes) if as_met else np.unique(codes))[:most]
        own = {texts[code]: self.in_shard(frame, positions[codes == code]) for code in chosen}
        found = self.total(name, FoundBy(own)).of
        order = sorted(found, key=lambda text: (found[text].first.order if as_met else (), text))
        return {text: found[text] for text in order[:most]}

    def add(self, example: Example, message: str, column: str | None = None) -> None:
        self.problems.append(Problem(example.file, message, example.row, column))

    def add_rows(
        self,
        name: str,
        frame: pd.DataFrame,
        positions: Ints,
        describe: Describe,
        column: str | Describe | None = None,
    ) -> None:
        self.add_found(self.total(name, self.in_shard(frame, positions, describe, column)))

    def add_found(self, found: Found) -> None:
        """The first few, then a count."""
        for example in found.examples[:EXAMPLES]:
            self.add(example, example.text, found.first.column)
        if found.count > EXAMPLES:
            more = f"the same in {found.count - EXAMPLES:,} more rows"
            self.problems.append(Problem(found.examples[EXAMPLES].file, more, None, found.first.column))

    def raise_problems(self) -> None:
        if self.problems:
            raise InputError(self.problems)
