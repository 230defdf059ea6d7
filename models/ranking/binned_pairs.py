"""Counts the pairs of a book of several shards, in two passes over histograms of the score.

The first pass counts the rows and the defaulters by group, periods survived and bin. The book's histogram
gives the totals, and tells the second pass what each row adds to them. Rows in one bin count as tied.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from models.compute.arrays import Bools, Floats, Ints, chosen, numbered
from models.compute.bins import Bins
from models.compute.jit import kernel
from models.compute.tally import KNOTS, Tally
from models.ranking.pairs import PairCounts, Pairs, Sizes, outliving
from models.sample.cohorts import Cohorts
from models.sample.outcomes import Outcomes
from models.sample.weights import weight_of

_MOST_CELLS = 2_000_000  # of a histogram, unless that leaves fewer bins than the next
_FEWEST_BINS = 256
_NET, _USABLE, _ROWS, _DEFAULTS = range(4)
_Cells = tuple[Ints, Ints, Ints, Bools]  # the rows' places, `Grid.coarse`, periods survived and defaults


@dataclass(frozen=True, eq=False)
class Grid:
    """A histogram's layout. `coarse` has its bin for each of the finest, in which the rows are placed."""

    periods: Ints | None
    lengths: int  # the periods survived are below this
    coarse: Ints
    pure: Bools

    @classmethod
    def of(cls, tally: Tally, finest: Bins, periods: Ints | None, lengths: int) -> Self:
        room = _MOST_CELLS // (2 * lengths * (1 if periods is None else max(len(periods), 1)))
        bins = Bins.of(tally, min(max(1 << room.bit_length() >> 1, _FEWEST_BINS), KNOTS))
        return cls(periods, lengths, bins.place(finest.edges), bins.pure)

    def histogram(self, cohorts: Cohorts, place: Ints, outcomes: Outcomes) -> tuple[np.ndarray, Ints]:
        """The sums of the weights, and the counts of the rows over all bins. The periods ascend."""
        starts, rows = self.starts(cohorts), (outcomes.used, outcomes.survived, outcomes.defaulted)
        shape = 2, len(starts) - 1, self.lengths
        cells = np.zeros((*shape, len(self.pure)), np.int32 if cohorts.weight is None else np.float64)
        _tabulate(starts, place, self.coarse, rows, cohorts.weight, cells)
        if cohorts.weight is None:
            return cells, cells.sum(axis=3, dtype=np.int32).astype(np.int64)
        counts = np.zeros((*shape, 1), np.int32)
        _tabulate(starts, place, np.zeros_like(self.coarse), rows, None, counts)
        return cells, counts[..., 0].astype(np.int64)

    def starts(self, cohorts: Cohorts) -> Ints:
        return np.r_[0 if self.periods is None else cohorts.starts(self.periods), len(cohorts)]


@dataclass(frozen=True, eq=False)
class PairTable:
    """The net and usable pairs of a row in each cell: as the one that outlives, and as the defaulter."""

    grid: Grid
    pairs: Pairs
    net: np.ndarray
    usable: np.ndarray

    @classmethod
    def of(cls, grid: Grid, histogram: tuple[np.ndarray, Ints], no_pair: str) -> Self:
        cells, counts = histogram
        rows, defaults = cells = cells.astype(np.result_type(cells, np.int64))
        outlived, longer = defaults.cumsum(axis=1) - defaults, outliving(rows)
        net = np.array([-lower_less_higher(outlived), lower_less_higher(longer)])
        usable = np.array([outlived.sum(axis=2), longer.sum(axis=2)])
        total, blurred = ((defaults * each).sum(axis=(1, 2)) for each in (net[1], longer * ~grid.pure))
        pairs = Pairs(grid.periods, total, blurred, Sizes.of(cells.sum(axis=3)), Sizes.of(counts), no_pair)
        if net.dtype.kind == "i":
            net = net.astype(np.min_scalar_type(-max(int(counts[0].sum()), 2**16)))
        return cls(grid, pairs, net, usable)

    def count(self, cohorts: Cohorts, place: Ints, outcomes: Outcomes) -> PairCounts:
        rows, (obligor, obligors) = chosen(outcomes.used), numbered(cohorts.obligor)
        codes = np.arange(obligors) if obligor is cohorts.obligor else np.unique(cohorts.obligor)
        obligor, defaulted = obligor[rows], outcomes.defaulted[rows]
        weight = None if cohorts.weight is None else cohorts.weight[rows]
        cells = place[rows], self.grid.coarse, outcomes.survived[rows], defaulted
        if self.grid.periods is not None:
            starts = self.grid.starts(cohorts.bare().take(rows))
            lost = _look_up(starts, cells, weight, self.net, self.usable)
            return PairCounts(self.pairs, codes, starts, obligor, defaulted, weight, lost)
        own = _by_obligor(obligor, cells, weight, self.net, self.usable, obligors)
        present = np.flatnonzero(own[:, _ROWS])  # one row stands for all of an obligor's
        starts, own = np.array([0, len(present)]), own[present]
        return PairCounts(self.pairs, codes, starts, present, own[:, _DEFAULTS] > 0, None, own[:, :_ROWS].T)


def lower_less_higher(counts: np.ndarray) -> np.ndarray:
    """For each bin of the last axis, those in lower bins less those in higher ones."""
    running = counts.cumsum(axis=-1)
    return 2 * running - counts - running[..., -1:]


def auc_of_counts(good: np.ndarray, bad: np.ndarray) -> float:
    """From the non-defaulters and the defaulters of each bin, safest first. There are some of both."""
    net = bad @ lower_less_higher(good.astype(np.float64))
    return float(np.clip((1 + net / bad.sum() / good.sum()) / 2, 0, 1))


# The kernels index with unsigned numbers, which numba does not test for a count from the end.


@kernel
def _tabulate(
    starts: Ints,
    place: Ints,
    coarse: Ints,
    outcomes: tuple[Bools, Ints, Bools],
    weight: Floats | None,
    counts: np.ndarray,
) -> None:
    used, survived, defaulted = outcomes
    for group in range(len(starts) - 1):
        rows, defaults = counts[0, group], counts[1, group]
        for row in range(np.uint64(starts[group]), np.uint64(starts[group + 1])):
            lasted, column = np.uint64(survived[row]), np.uint64(coarse[np.uint64(place[row])])
            if used[row]:
                rows[lasted, column] += weight_of(weight, row)
                if defaulted[row]:
                    defaults[lasted, column] += weight_of(weight, row)


@kernel
def _look_up(
    starts: Ints, cells: _Cells, weight: Floats | None, net: np.ndarray, usable: np.ndarray
) -> np.ndarray:
    place, coarse, survived, defaulted = cells
    lost = np.empty((2, len(place)), net.dtype)
    for group in range(len(starts) - 1):
        for row in range(np.uint64(starts[group]), np.uint64(starts[group + 1])):
            lasted, column = np.uint64(survived[row]), np.uint64(coarse[np.uint64(place[row])])
            own = weight_of(weight, row)
            lost[0, row], lost[1, row] = own * net[0, group, lasted, column], own * usable[0, group, lasted]
            if defaulted[row]:
                lost[0, row] += own * net[1, group, lasted, column]
                lost[1, row] += own * usable[1, group, lasted]
    return lost


@kernel
def _by_obligor(
    obligor: Ints, cells: _Cells, weight: Floats | None, net: np.ndarray, usable: np.ndarray, obligors: int
) -> np.ndarray:
    """Each obligor's sums over all cohorts, in which a pair of two of its own rows counts once."""
    place, coarse, survived, defaulted = cells
    own = np.zeros((obligors, 4), usable.dtype)
    for row in range(len(obligor)):
        number, lasted = np.uint64(obligor[row]), np.uint64(survived[row])
        column, times = np.uint64(coarse[np.uint64(place[row])]), weight_of(weight, row)
        own[number, _NET] += times * net[0, 0, lasted, column]
        own[number, _USABLE] += times * usable[0, 0, lasted]
        own[number, _ROWS] += 1
        if defaulted[row]:
            own[number, _NET] += times * net[1, 0, lasted, column]
            own[number, _USABLE] += times * usable[1, 0, lasted]
            own[number, _DEFAULTS] += 1
    # Each defaulter's rows are put side by side. The others' all go to the first place, which is not read.
    ends, size = np.zeros(obligors, np.uint32), 1
    for each in range(obligors):
        if own[each, _DEFAULTS]:
            ends[each] = size
            size += int(own[each, _ROWS])
    rows = np.empty(size, np.uint32)
    for row in range(len(obligor)):
        at = ends[np.uint64(obligor[row])]
        rows[at], ends[np.uint64(obligor[row])] = row, at + (at > 0)
    bins, lengths, ended = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.bool_)
    for at in range(1, size):
        bins[at], lengths[at], ended[at] = coarse[place[rows[at]]], survived[rows[at]], defaulted[rows[at]]
    for each in range(obligors):
        last = np.int64(ends[each])
        first = last - np.int64(own[each, _ROWS]) if last else 0
        for one in range(first, last):
            if ended[one]:
                twice_net = twice_usable = 0
                for other in range(np.uint64(first), np.uint64(last)):
                    outlives = (lengths[one] < lengths[other]) * weight_of(weight, rows[other])
                    twice_net += outlives * ((bins[one] > bins[other]) - (bins[one] < bins[other]))
                    twice_usable += outlives
                own[each, _NET] -= weight_of(weight, rows[one]) * twice_net
                own[each, _USABLE] -= weight_of(weight, rows[one]) * twice_usable
    return own
