"""A panel's rows as runs of one obligor's consecutive periods, which take far less room than its columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from models.compute.arrays import Floats, Ints
from models.compute.jit import kernel

ROW = "row"  # the column of the rows' own numbers
_STEPS = {ROW: 1, "period": 1, "lifetime": -1}  # from row to row; any other column is constant in a run


@dataclass(frozen=True, eq=False)
class RowRuns:
    """`firsts` has, for the period and some other columns, the value in each run's first row."""

    lengths: Ints
    firsts: Mapping[str, Ints]

    @classmethod
    def of(cls, obligor: Ints, period: Ints) -> Self:
        breaks = (obligor[1:] != obligor[:-1]) | (np.diff(period) != 1)
        starts = np.flatnonzero(np.r_[True, breaks][: len(period)])
        return cls(
            np.diff(starts, append=len(period)), {"obligor": obligor[starts], "period": period[starts]}
        )

    @classmethod
    def ending_with(cls, lengths: Ints, lasts: Mapping[str, Ints]) -> Self:
        moved = {name: lasts[name] - _STEPS[name] * (lengths - 1) for name in lasts.keys() & _STEPS}
        return cls(lengths, {**lasts, **moved})

    @cached_property
    def size(self) -> int:
        return int(self.lengths.sum())

    def column(self, name: str, first: int | None = None, stop: int | None = None) -> Ints:
        """In all rows, or in those from the period `first` up to the one before `stop`."""
        values = self.lengths.cumsum() - self.lengths if name == ROW else self.firsts[name]
        step, begins, lengths = _STEPS.get(name, 0), self.firsts["period"], self.lengths
        if first is not None and stop is not None:
            kept = np.flatnonzero((begins < stop) & (begins + lengths > first) & (first < stop))
            begins, values = begins[kept], values[kept]
            if step:
                values = values + step * np.maximum(first - begins, 0)
            if stop == first + 1:
                return values
            lengths = np.minimum(begins + lengths[kept], stop) - np.maximum(begins, first)
        return _stepped(values.astype(np.int64), lengths, step) if step else values.repeat(lengths)

    def rows_of(self, obligor: Ints, period: Ints) -> Ints:
        """The numbers of rows that it has."""
        begins, owners = self.firsts["period"], self.firsts["obligor"]
        run = np.searchsorted(owners, np.arange(owners.max(initial=0) + 1))[obligor]
        later = np.flatnonzero(period >= (ends := begins + self.lengths)[run])
        while len(later):
            run[later] += 1
            later = later[period[later] >= ends[run[later]]]
        return (self.lengths.cumsum() - ends)[run] + period

    def sizes(self, first: int, stop: int) -> Ints:
        """The rows in each of these periods."""
        begins, count = self.firsts["period"] - first, max(stop - first, 0)
        opened, closed = (
            np.bincount(each.clip(0, count), minlength=count + 1) for each in (begins, begins + self.lengths)
        )
        return (opened - closed).cumsum()[:count]

    def by_cohort(self, values: np.ndarray, periods: Sequence[int], *, by_run: bool = False) -> np.ndarray:
        """The rows of these `periods`, by period and obligor. There is a value for each row, or `by_run`."""
        first, stop = min(periods, default=0), max(periods, default=-1) + 1
        at, starts = np.array(periods, np.int64) - first, np.full(stop - first, -1)
        sizes = self.sizes(first, stop)[at]
        starts[at] = sizes.cumsum() - sizes
        target = np.empty(sizes.sum(), values.dtype)
        _arrange(values, by_run, self.firsts["period"].astype(np.int64) - first, self.lengths, starts, target)
        return target

    def by_obligor(self, values: Floats, first: int, stop: int) -> Floats:
        """The reverse, from the values of the periods from `first` on. Earlier rows get NaN."""
        sizes, begins = self.sizes(first, stop), self.firsts["period"].astype(np.int64) - first
        return _gather(values, begins, self.lengths, sizes.cumsum() - sizes, np.empty(self.size))


@kernel
def _stepped(firsts: Ints, lengths: Ints, step: int) -> Ints:
    values, row = np.empty(lengths.sum(), np.int64), 0
    for run in range(len(lengths)):
        for at in range(lengths[run]):
            values[np.uint64(row + at)] = firsts[run] + step * at
        row += lengths[run]
    return values


@kernel
def _arrange(
    values: np.ndarray, by_run: bool, begins: Ints, lengths: Ints, starts: Ints, target: np.ndarray
) -> None:
    """Reads the rows in their own order, which is quickest. A start of -1 leaves a period out."""
    row = 0
    for run in range(len(lengths)):
        begin = begins[run]
        for cohort in range(max(begin, 0), min(begin + lengths[run], len(starts))):
            at, source = np.uint64(cohort), run if by_run else row + cohort - begin
            if starts[at] >= 0:
                target[np.uint64(starts[at])] = values[np.uint64(source)]
                starts[at] += 1
        row += lengths[run]


@kernel
def _gather(values: Floats, begins: Ints, lengths: Ints, starts: Ints, target: Floats) -> Floats:
    row = 0
    for run in range(len(lengths)):
        for cohort in range(begins[run], begins[run] + lengths[run]):
            target[np.uint64(row)] = values[np.uint64(starts[np.uint64(cohort)])] if cohort >= 0 else np.nan
            if cohort >= 0:
                starts[np.uint64(cohort)] += 1
            row += 1
    return target
