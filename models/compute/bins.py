"""Narrow bins of a score, which stand in for its ranks where a book has several shards."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from models.compute.arrays import Bools, Floats, Ints, count_below
from models.compute.jit import kernel
from models.compute.shards import Shards
from models.compute.tally import KNOTS, Tally

_CELLS = 2**16  # of an even grid, so that a score has hardly any edges left to be compared with
_FEW = 12  # edges, with each of which a score is compared sooner


@dataclass(frozen=True, eq=False)
class Bins:
    """Each takes the scores above the edge before it, up to its own. A `pure` one holds a single score."""

    edges: Floats
    pure: Bools

    @classmethod
    def of(cls, tally: Tally, count: int = KNOTS) -> Self:
        """About `count` of equal size. Those for a power of two join those for a higher one."""
        if tally.exact and 0 < len(tally.values) <= count:
            return cls(tally.values, np.ones(len(tally.values), bool))
        ties = tally.values[tally.counts * count > tally.size]
        quantiles = tally.at(np.arange(1, count) * tally.size // count) if tally.size else np.empty(0)
        edges = np.unique(np.r_[quantiles, ties, np.nextafter(ties, -np.inf), tally.values[-1:], np.inf])
        return cls(edges, np.isin(edges, ties))

    def __len__(self) -> int:
        return len(self.edges)

    def place(self, scores: Floats) -> Ints:
        """Each score's bin. A NaN has the first."""
        edges, scores = self.edges[:-1], np.ascontiguousarray(scores, np.float64)
        if len(scores) < _CELLS or len(edges) < _FEW:
            places = count_below(edges, scores).astype(np.int32)
            places[np.isnan(scores)] = 0
            return places
        # The bits of positive numbers rise as their logs do, which spreads PDs evenly over the cells.
        low, high = edges[[len(edges) // 100, -1 - len(edges) // 100]]
        key = np.int64 if low > 0 else np.float64
        low, high = np.clip([low, high], -1e300, 1e300).view(key).astype(float)
        grid = low, _CELLS / max(high - low, 1e-300)
        starts = np.searchsorted(_cells(edges.view(key), *grid), np.arange(_CELLS + 2)).astype(np.int32)
        return _count_below(np.r_[edges, np.inf], starts, scores, _cells(scores.view(key), *grid))


def ranked(scores: Shards[Floats]) -> tuple[Bins, Shards[Ints]]:
    """A bin for each distinct score if there is one shard, and otherwise narrow ones; and each row's bin."""
    if len(scores) == 1:
        distinct, place = np.unique(scores.load(0), return_inverse=True)
        return Bins(distinct, np.ones(len(distinct), bool)), Shards.of(place)
    bins = Bins.of(Tally.over(scores, np.asarray))
    return bins, scores.view(bins.place)


@kernel
def _cells(keys: np.ndarray, low: float, scale: float) -> Ints:
    cells = np.empty(len(keys), np.int32)
    for row in range(len(keys)):
        cell = (keys[row] - low) * scale
        cells[row] = min(cell, _CELLS) if cell > 0 else 0.0
    return cells


@kernel
def _count_below(edges: Floats, starts: Ints, scores: Floats, cells: Ints) -> Ints:
    """Bisects the edges in each score's cell. The answers overwrite the `cells`.

    Most cells have one edge or none, and need no branch that the processor could guess wrong.
    """
    for row in range(len(scores)):
        cell, score = np.uint64(cells[row]), scores[row]
        first, end = starts[cell], starts[cell + np.uint64(1)]
        while end - first > 1:
            middle = (first + end - 1) >> 1
            first, end = (middle + 1, end) if edges[np.uint64(middle)] < score else (first, middle)
        cells[row] = (first + (edges[np.uint64(first)] < score)) * (score == score)
    return cells
