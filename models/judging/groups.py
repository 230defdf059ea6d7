"""Every group that is searched for an error, with its share of the chance of a false finding."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from models.compute.arrays import Bools, Floats, Ints
from models.judging.cells import sums_by
from models.judging.groupings import MISSING, Grouping

_FOR_PAIRS = 0.3  # their share of the chance of a false finding among segments


@dataclass(frozen=True, eq=False)
class Axis:
    """The groups of one grouping: the `runs` of its distinct values, from a first to a last."""

    grouping: Grouping
    distinct: Floats
    codes: Ints  # each cell's position in `distinct`
    runs: Ints

    @classmethod
    def of(cls, grouping: Grouping, values: Floats) -> Self:
        distinct, codes = np.unique(values, return_inverse=True)
        runs = [(each, each) for each in range(len(distinct))]
        if grouping.ordered:
            known = np.count_nonzero(distinct != MISSING)
            runs = [(first, last) for first in range(known) for last in range(first, known)]
        proper = [(first, last) for first, last in runs if last - first + 1 < len(distinct)]
        return cls(grouping, distinct, codes, np.array(proper, np.int64).reshape(-1, 2))

    @property
    def members(self) -> Bools:
        """By group and distinct value."""
        positions = np.arange(len(self.distinct))
        return (self.runs[:, :1] <= positions) & (positions <= self.runs[:, 1:])

    @property
    def weights(self) -> Floats:
        """A single value, or a run that reaches an end, is a simpler description than a run in the middle."""
        first, last = self.runs.T
        simple = (first == last) | (first == 0) | (last == len(self.distinct) - 1)
        weights = np.where(simple, 1, 0.25)
        return weights / weights.sum()

    def describe(self, run: int) -> str:
        return self.grouping.describe(*self.distinct[self.runs[run]].tolist())


@dataclass(frozen=True, eq=False)
class Family:
    """The groups of one grouping, or of a pair. `weight` is its share of its question's false findings."""

    axes: tuple[Axis, ...]
    weight: float

    @property
    def weights(self) -> Floats:
        weights = [axis.weights for axis in self.axes]
        return self.weight * (weights[0] if len(weights) == 1 else np.outer(*weights).ravel())

    def sums(self, values: Floats) -> Floats:
        """From a row for each cell to a row for each group."""
        sizes = [len(axis.distinct) for axis in self.axes]
        codes = np.ravel_multi_index([axis.codes for axis in self.axes], sizes)
        table = sums_by(np.asarray(codes), values, int(np.prod(sizes))).reshape(*sizes, -1)
        for position, axis in enumerate(self.axes):
            table = np.moveaxis(np.tensordot(axis.members, table, (1, position)), 0, position)
        return table.reshape(-1, *values.shape[1:])

    def cells_of(self, group: int) -> Bools:
        return np.all([axis.members[run][axis.codes] for axis, run in self._runs(group)], axis=0)

    def describe(self, group: int) -> str:
        return " and ".join(axis.describe(run) for axis, run in self._runs(group))

    def cause(self, group: int) -> str:
        """Like `describe`, but the same while the ends of a run, or the second of a pair, come and go."""
        axis, run = self._runs(group)[0]
        return axis.grouping.name if axis.grouping.ordered else axis.describe(run)

    def _runs(self, group: int) -> list[tuple[Axis, int]]:
        runs = np.unravel_index(group, [len(axis.runs) for axis in self.axes])
        return list(zip(self.axes, map(int, runs), strict=True))


def segment_families(axes: Sequence[Axis]) -> list[Family]:
    """Vintage and loan age together only name a period, so that pair is not searched."""
    axes = [axis for axis in axes if len(axis.runs)]
    pairs = [pair for pair in combinations(axes, 2) if not all(axis.grouping.ordered for axis in pair)]
    singles = 1 - _FOR_PAIRS * bool(pairs)
    parts = [1 if axis.grouping.ordered else 3 for axis in axes]  # the bank's own segments matter most
    return [Family((axis,), singles * part / sum(parts)) for axis, part in zip(axes, parts, strict=True)] + [
        Family(pair, _FOR_PAIRS / len(pairs)) for pair in pairs
    ]
