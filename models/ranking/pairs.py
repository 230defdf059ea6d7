"""Counts concordant pairs, and what each obligor adds to them, without visiting the pairs.

A row is described by its score, whether it defaulted, and how many periods it survived. A pair is usable
when one row defaulted and the other survived for longer. It counts +1 if the defaulter has the higher
score, -1 if it has the lower, and 0 on a tie; `net` is the sum of these (Orth 2012, eqs 2.13-2.15). With
weights, a pair counts for the product of its two.

Rows arrive sorted by score, and those passed so far are tallied by the periods survived, singly and in
blocks. Defaulters are few, so the tallies cost any other row O(1), and a defaulter O(sqrt(horizon)). Without
weights, counts are 64-bit integers. The loops are spelt out, since array expressions compile slowly.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from models.compute.arrays import Bools, Floats, Ints, ascending, dense
from models.compute.jit import kernel
from models.sample.cohorts import Cohorts
from models.sample.outcomes import Outcomes, check_choice
from models.sample.weights import weight_of

Average = Literal["pooled", "weighted"]
# With weights, a smaller share of the usable pairs is what rounding leaves of none.
NO_PAIR_LEFT = 1e-9


class Arranged(NamedTuple):
    """The rows that a measure uses, by group and then by score, as the kernels take them."""

    starts: Ints
    obligor: Ints
    score: Floats
    survived: Ints
    defaulted: Bools
    weight: Floats | None


class Sizes(NamedTuple):
    """By group: the usable pairs, the rows and the defaults."""

    usable: np.ndarray
    rows: np.ndarray
    defaults: np.ndarray

    @classmethod
    def of(cls, table: np.ndarray) -> Self:
        """From the rows and the defaults, each by group and periods survived."""
        rows, defaults = table
        return cls((defaults * outliving(rows)).sum(axis=1), rows.sum(axis=1), defaults.sum(axis=1))


@dataclass(frozen=True, eq=False)
class Pairs:
    """A whole book's counts by group: the cohorts of `periods`, or without them all rows as one.

    `blurred` are the usable pairs that count as tied only because their scores share a bin. All are sums of
    weights, except the `counts` of the sample's own rows.
    """

    periods: Ints | None
    net: np.ndarray
    blurred: np.ndarray
    sizes: Sizes
    counts: Sizes
    no_pair: str

    @property
    def usable(self) -> np.ndarray:
        return self.sizes.usable


@dataclass(frozen=True, eq=False)
class PairCounts:
    """The book's `pairs`, and by row of one shard the net and usable pairs that are `lost` with its obligor.

    The rows come by group. `order` says where each stands in the cohorts, if that depends on the score.
    """

    pairs: Pairs
    codes: Ints  # the obligors, by their number in `obligor`
    starts: Ints
    obligor: Ints
    defaulted: Bools
    weight: Floats | None
    lost: np.ndarray
    order: Ints | None = None
    std_error: Floats | None = None  # by group, if the shard is the whole book


class Ranked:
    """One sort of a model's scores, which serves every measure and average."""

    def __init__(self, cohorts: Cohorts) -> None:
        self._cohorts, self._order = cohorts, ascending(cohorts.score)
        self._obligor, self.codes = dense(cohorts.obligor)  # whatever the rows' order
        self._sorted: dict[Average, tuple[Ints | None, Ints, Ints, Ints, Floats]] = {}

    def count(self, outcomes: Outcomes, average: Average) -> PairCounts:
        order, rows = self.arranged(outcomes, average)
        (net, *totals), errors, lost = _count_pairs(rows, _empty_tallies(rows), len(self.codes))
        sizes = Sizes(*totals)
        counts = sizes if rows.weight is None else _unweighted_sizes(rows)
        pairs = Pairs(self._sorted[average][0], net, np.zeros_like(net), sizes, counts, outcomes.no_pair)
        by_row = rows.starts, rows.obligor, rows.defaulted, rows.weight, lost
        return PairCounts(pairs, self.codes, *by_row, order=order, std_error=errors)

    def arranged(self, outcomes: Outcomes, average: Average) -> tuple[Ints, Arranged]:
        check_choice("average", average, Average)
        if average not in self._sorted:
            self._sorted[average] = self._sort(average)
        _, starts, order, obligor, score = self._sorted[average]
        if not outcomes.used.all():
            kept = np.flatnonzero(outcomes.used[order])
            starts, order, obligor, score = kept.searchsorted(starts), order[kept], obligor[kept], score[kept]
        survived = outcomes.survived[order]
        if survived.max(initial=0) > len(survived):  # the kernels' memory grows with the largest value
            survived = np.unique(survived, return_inverse=True)[1].astype(np.int32)
        weight = None if self._cohorts.weight is None else self._cohorts.weight[order]
        return order, Arranged(starts, obligor, score, survived, outcomes.defaulted[order], weight)

    def _sort(self, average: Average) -> tuple[Ints | None, Ints, Ints, Ints, Floats]:
        periods, order, sizes = None, self._order, np.array([len(self._order)])
        if average == "weighted":
            cohort, periods = dense(self._cohorts.period)
            sizes = np.bincount(cohort)
            short = cohort.astype(np.min_scalar_type(len(sizes)))  # NumPy sorts these in linear time
            order = order[np.argsort(short[order], kind="stable")]
        starts = np.append(0, np.cumsum(sizes))
        return periods, starts, order, self._obligor[order], self._cohorts.score[order]


def outliving(rows: np.ndarray) -> np.ndarray:
    """From rows by group and periods survived, those that survived for longer."""
    return rows[:, ::-1].cumsum(axis=1)[:, ::-1] - rows


def _unweighted_sizes(rows: Arranged) -> Sizes:
    groups, lengths = len(rows.starts) - 1, int(rows.survived.max(initial=0)) + 1
    cell = np.arange(groups).repeat(np.diff(rows.starts)) * lengths + rows.survived
    table = [np.bincount(each, minlength=groups * lengths) for each in (cell, cell[rows.defaulted])]
    return Sizes.of(np.reshape(table, (2, groups, lengths)))


def _empty_tallies(rows: Arranged) -> np.ndarray:
    """Room for as many blocks as a block has entries, which is a power of two."""
    width = 2 ** ((int(rows.survived.max(initial=0)).bit_length() + 1) // 2)
    return np.zeros((4, width * width), np.int64 if rows.weight is None else np.float64)


@kernel
def _count_pairs(rows: Arranged, tallies: np.ndarray, obligors: int) -> tuple[np.ndarray, Floats, np.ndarray]:
    """Net pairs and `Sizes` by group; the jackknife standard error of net / usable by group; and by row the
    net and usable pairs that its group loses without the row's obligor.

    Group g is the rows `starts[g]:starts[g + 1]`, in ascending order of score. `obligor` is below `obligors`.
    """
    starts, obligor, score, survived, defaulted, weight = rows
    totals, std_error = np.zeros((4, len(starts) - 1), tallies.dtype), np.full(len(starts) - 1, np.nan)
    lost, own = np.zeros((2, len(score)), tallies.dtype), np.zeros((obligors, 4), tallies.dtype)
    present, earlier = np.zeros(obligors, np.int64), np.zeros(len(score), np.int64)
    for group in range(len(std_error)):
        first, end, count = starts[group], starts[group + 1], 0
        for row in range(first, end):
            totals[2, group] += weight_of(weight, row)
            totals[3, group] += weight_of(weight, row) * defaulted[row]
        if totals[3, group] == 0:
            continue
        totals[0, group], totals[1, group] = _count_by_row(
            (first, end), score, survived, defaulted, weight, tallies, lost
        )
        # An obligor's entries: its net and usable pairs, its defaults, and 1 + its latest row.
        for row in range(first, end):
            number = obligor[row]
            if own[number, 3] == 0:
                present[count] = number
                count += 1
            own[number, 0] += lost[0, row]
            own[number, 1] += lost[1, row]
            own[number, 2] += defaulted[row]
            earlier[row], own[number, 3] = own[number, 3] - 1, row + 1
        for number in present[:count]:
            # A pair of two of its own rows is in its sums twice. Only defaulters have such pairs.
            last = int(own[number, 3]) - 1
            if own[number, 2] and earlier[last] >= 0:
                twice = _own_pairs(last, earlier, score, survived, defaulted, weight, tallies)
                own[number, 0] -= twice[0]
                own[number, 1] -= twice[1]
        std_error[group] = _jackknife(totals[0, group], totals[1, group], own, present[:count])
        for row in range(first, end):
            lost[0, row], lost[1, row] = own[obligor[row], 0], own[obligor[row], 1]
        for number in present[:count]:
            own[number, 0] = own[number, 1] = own[number, 2] = own[number, 3] = 0
    return totals, std_error, lost


@kernel
def _own_pairs(
    last: int,
    earlier: Ints,
    score: Floats,
    survived: Ints,
    defaulted: Bools,
    weight: Floats | None,
    tallies: np.ndarray,
) -> tuple[float, float]:
    """Net and usable pairs among the rows that `earlier` chains to the row `last`."""
    size, row = 0, last
    while row >= 0:
        size, row = size + 1, earlier[row]
    scores, lengths, flags = np.zeros(size), np.zeros(size, survived.dtype), np.zeros(size, np.bool_)
    work, row = np.zeros((3, size), tallies.dtype), last
    for place in range(size - 1, -1, -1):
        scores[place], lengths[place], flags[place] = score[row], survived[row], defaulted[row]
        work[2, place], row = weight_of(weight, row), earlier[row]
    return _count_by_row((0, size), scores, lengths, flags, work[2], tallies, work)


@kernel
def _jackknife(net: float, usable: float, own: np.ndarray, present: Ints) -> float:
    """The standard error from the counts left after deleting each obligor; NaN if one leaves no pair."""
    mean = squares = 0.0
    for number in present:
        if usable - own[number, 1] <= NO_PAIR_LEFT * usable:
            return np.nan
        mean += (net - own[number, 0]) / (usable - own[number, 1])
    mean /= len(present)
    for number in present:
        gap = (net - own[number, 0]) / (usable - own[number, 1]) - mean
        squares += gap * gap
    return math.sqrt((len(present) - 1) * (squares / len(present)))


@kernel
def _count_by_row(
    span: tuple[int, int],
    score: Floats,
    survived: Ints,
    defaulted: Bools,
    weight: Floats | None,
    tallies: np.ndarray,
    pairs: np.ndarray,
) -> tuple[float, float]:
    """Net and usable pairs among a `span` of the rows. `pairs`, from zero, gets those that involve each.

    Let a row's balance be the rows passed so far that outlive it (if it defaulted), less the defaulters
    passed so far that it outlives. Its net count is the balance over lower scores less that over higher
    scores, which is the balance before its run of ties, plus that after it, less that at the end.

    The rows of `tallies` are the rows passed by periods survived, the same by block, and the running totals
    of the defaulters within a block and over the blocks. They are all zero, before and after.
    """
    (start, stop), shift = span, _block_bits(tallies.shape[1])
    # Until the end, `as_defaulter` keeps apart the pairs in which a row is the one that is outlived.
    first, net, as_defaulter = start, pairs[0], pairs[1]
    while first < stop:
        end = first + 1
        while end < stop and score[end] == score[first]:
            end += 1
        for is_passed in range(2):
            for row in range(np.uint64(first), np.uint64(end)):
                lasted = np.uint64(survived[row])
                net[row] -= tallies[2, lasted] + tallies[3, lasted >> np.uint64(shift)]
                if defaulted[row]:
                    as_defaulter[row] += _outliving(tallies, survived[row], shift)
            for row in range(np.uint64(first), np.uint64(first if is_passed else end)):
                lasted = np.uint64(survived[row])
                tallies[0, lasted] += weight_of(weight, row)
                tallies[1, lasted >> np.uint64(shift)] += weight_of(weight, row)
                if defaulted[row]:
                    _add_defaulters(tallies, survived[row], shift, 1, weight_of(weight, row))
        first = end
    all_net = all_usable = tallies.dtype.type(0)
    for row in range(np.uint64(start), np.uint64(stop)):
        outlived, own = tallies[2, survived[row]] + tallies[3, survived[row] >> shift], weight_of(weight, row)
        outlived_by = _outliving(tallies, survived[row], shift) if defaulted[row] else 0
        ahead = as_defaulter[row] - outlived_by
        pairs[0, row], pairs[1, row] = own * (net[row] + outlived + ahead), own * (outlived_by + outlived)
        all_net, all_usable = all_net + own * ahead, all_usable + own * outlived_by
    for row in range(start, stop):  # only the entries in use: a small group does not pay for a long horizon
        tallies[0, survived[row]] = tallies[1, survived[row] >> shift] = 0
        if defaulted[row]:
            _add_defaulters(tallies, survived[row], shift, 0, 0)
    return all_net, all_usable


@kernel
def _block_bits(entries: int) -> int:
    bits = 0
    while 1 << (2 * bits) < entries:
        bits += 1
    return bits


@kernel
def _outliving(tallies: np.ndarray, periods: int, shift: int) -> float:
    """How many of the rows passed survived for longer."""
    count, block = 0, periods >> shift
    for longer in range(periods + 1, (block + 1) << shift):
        count += tallies[0, longer]
    for later in range(block + 1, 1 << shift):
        count += tallies[1, later]
    return count


@kernel
def _add_defaulters(tallies: np.ndarray, periods: int, shift: int, kept: int, count: float) -> None:
    """`kept` is 1, or 0 to clear the entries: taking weights off again would leave their rounding behind."""
    block = periods >> shift
    for longer in range(periods + 1, (block + 1) << shift):
        tallies[2, longer] = kept * tallies[2, longer] + count
    for later in range(block + 1, 1 << shift):
        tallies[3, later] = kept * tallies[3, later] + count
