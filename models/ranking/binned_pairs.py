"""Counts the pairs of a book of several shards, in two passes over histograms of the score.

The first pass counts the rows and the defaulters by group, periods survived and bin. The book's histogram
gives the totals, and tells the second pass what each row adds to them. Rows in one bin count as tied.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from models.compute.arrays import Bools, Floats, Ints, chosen, first_rows, numbered
from models.compute.bins import Bins
from models.compute.jit import kernel
from models.compute.tally import KNOTS, Tally
from models.ranking.exact_pairs import PairCounts, Pairs
from models.sample.cohorts import Cohorts
from models.sample.outcomes import Outcomes

_MOST_CELLS = 2_000_000  # of a histogram, unless that leaves fewer bins than the next
_FEWEST_BINS = 256
_NET, _USABLE, _ROWS, _DEFAULTS = range(4)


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

    def histogram(self, cohorts: Cohorts, place: Ints, outcomes: Outcomes) -> Ints:
        """The cohorts come in the order of their periods."""
        starts = self.starts(cohorts.period)
        counts = np.zeros((2, len(starts) - 1, self.lengths, len(self.pure)), np.int32)
        _tabulate(starts, place, self.coarse, outcomes.used, outcomes.survived, outcomes.defaulted, counts)
        return counts

    def starts(self, period: Ints) -> Ints:
        return np.r_[0 if self.periods is None else first_rows(period, self.periods), len(period)]


@dataclass(frozen=True, eq=False)
class PairTable:
    """The net and usable pairs of a row in each cell: as the one that outlives, and as the defaulter."""

    grid: Grid
    pairs: Pairs
    net: Ints
    usable: Ints

    @classmethod
    def of(cls, grid: Grid, histogram: Ints, no_pair: str) -> Self:
        rows, defaults = histogram.astype(np.int64)
        outlived = defaults.cumsum(axis=1) - defaults
        outliving = rows.sum(axis=1, keepdims=True) - rows.cumsum(axis=1)
        net = np.array([-_lower_less_higher(outlived), _lower_less_higher(outliving)])
        usable = np.array([outlived.sum(axis=2), outliving.sum(axis=2)])
        pairs = Pairs(
            grid.periods,
            rows.sum(axis=(1, 2)),
            (defaults * net[1]).sum(axis=(1, 2)),
            (defaults.sum(axis=2) * usable[1]).sum(axis=1),
            defaults.sum(axis=(1, 2)),
            (defaults * outliving * ~grid.pure).sum(axis=(1, 2)),
            no_pair,
        )
        return cls(grid, pairs, net.astype(np.min_scalar_type(-max(int(pairs.rows.sum()), 2**16))), usable)

    def count(self, cohorts: Cohorts, place: Ints, outcomes: Outcomes) -> PairCounts:
        rows, (obligor, obligors) = chosen(outcomes.used), numbered(cohorts.obligor)
        codes = np.arange(obligors) if obligor is cohorts.obligor else np.unique(cohorts.obligor)
        obligor, defaulted = obligor[rows], outcomes.defaulted[rows]
        cells = place[rows], self.grid.coarse, outcomes.survived[rows], defaulted
        if self.grid.periods is not None:
            starts = self.grid.starts(cohorts.period[rows])
            lost = _look_up(starts, *cells, self.net, self.usable)
            return PairCounts(self.pairs, codes, starts, obligor, defaulted, lost)
        own = _by_obligor(obligor, *cells, self.net, self.usable, obligors)
        present = np.flatnonzero(own[:, _ROWS])  # one row stands for all of an obligor's
        starts, own = np.array([0, len(present)]), own[present]
        return PairCounts(self.pairs, codes, starts, present, own[:, _DEFAULTS] > 0, own[:, :_ROWS].T)


def _lower_less_higher(counts: Ints) -> Floats:
    return 2 * counts.cumsum(axis=2) - counts - counts.sum(axis=2, keepdims=True)


# The kernels index with unsigned numbers, which numba does not test for a count from the end.


@kernel
def _tabulate(
    starts: Ints, place: Ints, coarse: Ints, used: Bools, survived: Ints, defaulted: Bools, counts: Ints
) -> None:
    for group in range(len(starts) - 1):
        rows, defaults = counts[0, group], counts[1, group]
        for row in range(np.uint64(starts[group]), np.uint64(starts[group + 1])):
            lasted, column = np.uint64(survived[row]), np.uint64(coarse[np.uint64(place[row])])
            if used[row]:
                rows[lasted, column] += 1
                if defaulted[row]:
                    defaults[lasted, column] += 1


@kernel
def _look_up(
    starts: Ints, place: Ints, coarse: Ints, survived: Ints, defaulted: Bools, net: Ints, usable: Ints
) -> Ints:
    lost = np.empty((2, len(place)), net.dtype)
    for group in range(len(starts) - 1):
        for row in range(np.uint64(starts[group]), np.uint64(starts[group + 1])):
            lasted, column = np.uint64(survived[row]), np.uint64(coarse[np.uint64(place[row])])
            lost[0, row], lost[1, row] = net[0, group, lasted, column], usable[0, group, lasted]
            if defaulted[row]:
                lost[0, row] += net[1, group, lasted, column]
                lost[1, row] += usable[1, group, lasted]
    return lost


@kernel
def _by_obligor(
    obligor: Ints,
    place: Ints,
    coarse: Ints,
    survived: Ints,
    defaulted: Bools,
    net: Ints,
    usable: Ints,
    obligors: int,
) -> Ints:
    """Each obligor's sums over all cohorts, in which a pair of two of its own rows counts once."""
    own = np.zeros((obligors, 4), np.int64)
    for row in range(len(obligor)):
        number, lasted = np.uint64(obligor[row]), np.uint64(survived[row])
        column = np.uint64(coarse[np.uint64(place[row])])
        own[number, _NET] += net[0, 0, lasted, column]
        own[number, _USABLE] += usable[0, 0, lasted]
        own[number, _ROWS] += 1
        if defaulted[row]:
            own[number, _NET] += net[1, 0, lasted, column]
            own[number, _USABLE] += usable[1, 0, lasted]
            own[number, _DEFAULTS] += 1
    # Each defaulter's rows are put side by side. The others' all go to the first place, which is not read.
    ends, size = np.zeros(obligors, np.uint32), 1
    for each in range(obligors):
        if own[each, _DEFAULTS]:
            ends[each] = size
            size += own[each, _ROWS]
    rows = np.empty(size, np.uint32)
    for row in range(len(obligor)):
        at = ends[np.uint64(obligor[row])]
        rows[at], ends[np.uint64(obligor[row])] = row, at + (at > 0)
    bins, lengths, ended = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.bool_)
    for at in range(1, size):
        bins[at], lengths[at], ended[at] = coarse[place[rows[at]]], survived[rows[at]], defaulted[rows[at]]
    for each in range(obligors):
        last = np.int64(ends[each])
        first = last - own[each, _ROWS] if last else 0
        for one in range(first, last):
            if ended[one]:
                twice_net = twice_usable = 0
                for other in range(np.uint64(first), np.uint64(last)):
                    outlives = lengths[one] < lengths[other]
                    twice_net += outlives * ((bins[one] > bins[other]) - (bins[one] < bins[other]))
                    twice_usable += outlives
                own[each, _NET] -= twice_net
                own[each, _USABLE] -= twice_usable
    return own
