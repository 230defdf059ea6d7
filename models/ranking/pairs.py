"""Counts concordant pairs, and what each obligor adds to them, without visiting the pairs.

A row is described by its score, whether it defaulted, and how many periods it survived. A pair is usable
when one row defaulted and the other survived for longer. It counts +1 if the defaulter has the higher
score, -1 if it has the lower, and 0 on a tie; `net` is the sum of these (Orth 2012, eqs 2.13-2.15).

Rows arrive sorted by score, and those passed so far are tallied by the periods survived, singly and in
blocks. Defaulters are few, so the tallies cost any other row O(1), and a defaulter O(sqrt(horizon)). Counts
are 64-bit integers and hence exact. The loops are spelt out, since array expressions compile slowly.
"""

import math

import numpy as np

from models.compute.arrays import Bools, Floats, Ints
from models.compute.jit import kernel


@kernel
def count_pairs(
    starts: Ints, obligor: Ints, score: Floats, survived: Ints, defaulted: Bools, tallies: Ints, obligors: int
) -> tuple[Ints, Floats, Ints]:
    """Net pairs, usable pairs and defaults by group; the jackknife standard error of net / usable by group;
    and by row the net and usable pairs that its group loses without the row's obligor.

    Group g is the rows `starts[g]:starts[g + 1]`, in ascending order of score. `obligor` is below `obligors`,
    and `tallies` comes from `empty_tallies`.
    """
    totals, std_error = np.zeros((3, len(starts) - 1), np.int64), np.zeros(len(starts) - 1)
    lost, own = np.zeros((2, len(score)), np.int64), np.zeros((obligors, 4), np.int64)
    present, earlier = np.zeros(obligors, np.int64), np.zeros(len(score), np.int64)
    for group in range(len(std_error)):
        first, end, count = starts[group], starts[group + 1], 0
        for row in range(first, end):
            totals[2, group] += defaulted[row]
        std_error[group] = np.nan
        if totals[2, group] == 0:
            continue
        net, usable = lost[0, first:end], lost[1, first:end]
        totals[0, group], totals[1, group] = _count_by_row(
            score[first:end], survived[first:end], defaulted[first:end], tallies, net, usable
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
            if own[number, 2] and earlier[own[number, 3] - 1] >= 0:
                twice = _own_pairs(own[number, 3] - 1, earlier, score, survived, defaulted, tallies)
                own[number, 0] -= twice[0]
                own[number, 1] -= twice[1]
        std_error[group] = _jackknife(totals[0, group], totals[1, group], own, present[:count])
        for row in range(first, end):
            lost[0, row], lost[1, row] = own[obligor[row], 0], own[obligor[row], 1]
        for number in present[:count]:
            own[number, 0] = own[number, 1] = own[number, 2] = own[number, 3] = 0
    return totals, std_error, lost


def empty_tallies(survived: Ints) -> Ints:
    """Room for as many blocks as a block has entries, which is a power of two."""
    width = 2 ** ((int(survived.max(initial=0)).bit_length() + 1) // 2)
    return np.zeros((4, width * width), np.int64)


@kernel
def _own_pairs(
    last: int, earlier: Ints, score: Floats, survived: Ints, defaulted: Bools, tallies: Ints
) -> tuple[int, int]:
    """Net and usable pairs among the rows that `earlier` chains to the row `last`."""
    size, row = 0, last
    while row >= 0:
        size, row = size + 1, earlier[row]
    scores, flags, work = np.zeros(size), np.zeros(size, np.bool_), np.zeros((3, size), np.int64)
    row = last
    for place in range(size - 1, -1, -1):
        scores[place], work[0, place], flags[place] = score[row], survived[row], defaulted[row]
        row = earlier[row]
    return _count_by_row(scores, work[0], flags, tallies, work[1], work[2])


@kernel
def _jackknife(net: int, usable: int, own: Ints, present: Ints) -> float:
    """The standard error from the counts left after deleting each obligor; NaN if one leaves no pair."""
    mean = squares = 0.0
    for number in present:
        if usable == own[number, 1]:
            return np.nan
        mean += (net - own[number, 0]) / (usable - own[number, 1])
    mean /= len(present)
    for number in present:
        gap = (net - own[number, 0]) / (usable - own[number, 1]) - mean
        squares += gap * gap
    return math.sqrt((len(present) - 1) * (squares / len(present)))


@kernel
def _count_by_row(
    score: Floats, survived: Ints, defaulted: Bools, tallies: Ints, net: Ints, usable: Ints
) -> tuple[int, int]:
    """Net and usable pairs in all. `net`, from zero, and `usable` get those that involve each row.

    Let a row's balance be the rows passed so far that outlive it (if it defaulted), less the defaulters
    passed so far that it outlives. Its net count is the balance over lower scores less that over higher
    scores, which is the balance before its run of ties, plus that after it, less that at the end.

    The rows of `tallies` are the rows passed by periods survived, the same by block, and the running totals
    of the defaulters within a block and over the blocks. They are all zero, before and after.
    """
    size, first, shift = len(score), 0, _block_bits(tallies.shape[1])
    while first < size:
        end = first + 1
        while end < size and score[end] == score[first]:
            end += 1
        for row in range(first, end):
            net[row] -= tallies[2, survived[row]] + tallies[3, survived[row] >> shift]
            if defaulted[row]:
                net[row] += _outliving(tallies, survived[row], shift)
        for row in range(first, end):
            tallies[0, survived[row]] += 1
            tallies[1, survived[row] >> shift] += 1
            if defaulted[row]:
                _add_defaulters(tallies, survived[row], shift, 1)
        for row in range(first, end):
            net[row] -= tallies[2, survived[row]] + tallies[3, survived[row] >> shift]
            if defaulted[row]:
                net[row] += _outliving(tallies, survived[row], shift)
        first = end
    all_net = all_usable = 0
    for row in range(size):
        outlived = tallies[2, survived[row]] + tallies[3, survived[row] >> shift]
        outlived_by = _outliving(tallies, survived[row], shift) if defaulted[row] else 0
        net[row] -= outlived_by - outlived
        usable[row] = outlived_by + outlived
        all_net, all_usable = all_net + net[row], all_usable + usable[row]
    for row in range(size):  # only the entries in use, so that a small group does not pay for a long horizon
        tallies[0, survived[row]] = tallies[1, survived[row] >> shift] = 0
        if defaulted[row]:
            _add_defaulters(tallies, survived[row], shift, -1)
    return all_net // 2, all_usable // 2


@kernel
def _block_bits(entries: int) -> int:
    bits = 0
    while 1 << (2 * bits) < entries:
        bits += 1
    return bits


@kernel
def _outliving(tallies: Ints, periods: int, shift: int) -> int:
    """How many of the rows passed survived for longer."""
    count, block = 0, periods >> shift
    for longer in range(periods + 1, (block + 1) << shift):
        count += tallies[0, longer]
    for later in range(block + 1, 1 << shift):
        count += tallies[1, later]
    return count


@kernel
def _add_defaulters(tallies: Ints, periods: int, shift: int, count: int) -> None:
    block = periods >> shift
    for longer in range(periods + 1, (block + 1) << shift):
        tallies[2, longer] += count
    for later in range(block + 1, 1 << shift):
        tallies[3, later] += count


@kernel
def count_resampled_pairs(
    starts: Ints, obligor: Ints, score: Floats, survived: Ints, defaulted: Bools, copies: Ints, lengths: int
) -> Ints:
    """Net pairs, usable pairs, rows and defaults by group and resample.

    Obligor i is in resample r `copies[i, r]` times, so one pass over the rows serves them all. `survived` is
    below `lengths`.
    """
    resamples = copies.shape[1]
    totals = np.zeros((4, len(starts) - 1, resamples), np.int64)
    for group in range(len(starts) - 1):
        tallies, first = np.zeros((2, lengths, resamples), np.int32), starts[group]
        net, outliving = totals[0, group], np.empty(resamples, np.int32)
        while first < starts[group + 1]:
            end, any_default = first + 1, defaulted[first]
            while end < starts[group + 1] and score[end] == score[first]:
                any_default |= defaulted[end]
                end += 1
            # Before and after its run of ties: a concordant pair counts twice and a tied one once.
            for is_passed in range(2):
                for row in range(first, end if any_default else first):
                    if defaulted[row]:
                        outliving[:] = 0
                        for periods in range(survived[row] + 1, lengths):
                            for r in range(resamples):
                                outliving[r] += tallies[0, np.uint64(periods), r]
                        for r in range(resamples):
                            net[r] += np.int64(copies[np.uint64(obligor[row]), r]) * outliving[r]
                for row in range(first, first if is_passed else end):
                    number, lasted = np.uint64(obligor[row]), np.uint64(survived[row])
                    for kind in range(1 + defaulted[row]):
                        for r in range(resamples):
                            tallies[kind, lasted, r] += copies[number, r]
            first = end
        for periods in range(lengths - 1, -1, -1):
            for r in range(resamples):
                pairs = np.int64(tallies[1, periods, r]) * totals[2, group, r]
                totals[0, group, r] -= pairs
                totals[1, group, r] += pairs
                totals[2, group, r] += tallies[0, periods, r]
                totals[3, group, r] += tallies[1, periods, r]
    return totals


@kernel
def deletion_effects(
    starts: Ints,
    obligor: Ints,
    defaulted: Bools,
    totals: Ints,
    lost: Ints,
    weights: Floats,
    average: float,
    obligors: int,
) -> tuple[Floats, Floats]:
    """What deleting an obligor does to a weighted `average` of the groups' indices.

    `weights` holds each group's own, that without a non-defaulter and that without a defaulter. Returns by
    obligor the change of the weighted sum of deviations from the average and that of the weights' sum; and by
    row the change of its group's index, NaN if no pair is left.
    """
    changes, effect = np.zeros((2, obligors)), np.zeros(len(obligor))
    for group in range(len(starts) - 1):
        net, usable, weight = totals[0, group], totals[1, group], weights[0, group]
        index = net / usable
        for row in range(np.uint64(starts[group]), np.uint64(starts[group + 1] if usable else 0)):
            left, deviation, weight_left, number = np.nan, 0.0, 0.0, np.uint64(obligor[row])
            if usable > lost[1, row]:
                left = (net - lost[0, row]) / (usable - lost[1, row])
                deviation, weight_left = left - average, weights[np.uint64(1 + defaulted[row]), group]
            changes[0, number] += weight_left * deviation - weight * (index - average)
            changes[1, number] += weight_left - weight
            effect[row] = left - index
    return changes, effect
