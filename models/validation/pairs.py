"""Counts concordant pairs, and what each obligor adds to them, without visiting the pairs.

A row is described by its score, whether it defaulted, and how many periods it survived. A pair is usable
when one row defaulted and the other survived for longer. It counts +1 if the defaulter has the higher
score, -1 if it has the lower, and 0 on a tie; `net` is the sum of these (Orth 2012, eqs 2.13-2.15).

Rows arrive sorted by score. Two Fenwick trees over the periods survived hold the rows passed so far, so
a row costs O(log horizon). Counts are 64-bit integers and hence exact.
"""

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.jit import kernel


@kernel
def concordance_by_group(
    starts: Ints, obligor: Ints, score: Floats, survived: Ints, defaulted: Bools
) -> tuple[Ints, Ints, Ints, Floats]:
    """Net concordance, usable pairs, defaults and the jackknife standard error of net / usable, by group.

    Group g is the rows `starts[g]:starts[g + 1]`, in ascending order of score. `obligor` and `survived`
    are small non-negative integers, since they index work arrays.
    """
    groups = len(starts) - 1
    net = np.zeros(groups, np.int64)
    usable = np.zeros(groups, np.int64)
    defaults = np.zeros(groups, np.int64)
    std_error = np.full(groups, np.nan)
    if len(score) == 0:
        return net, usable, defaults, std_error
    trees = np.zeros((2, survived.max() + 2), np.int64)
    numbers = np.full(obligor.max() + 1, -1, np.int64)
    for group in range(groups):
        rows = slice(starts[group], starts[group + 1])
        defaults[group] = defaulted[rows].sum()
        if defaults[group] == 0:
            continue
        owner = _renumber(obligor[rows], numbers)
        net[group], usable[group], net_lost, usable_lost = _count_by_obligor(
            owner, score[rows], survived[rows], defaulted[rows], trees
        )
        std_error[group] = _jackknife(net[group] - net_lost, usable[group] - usable_lost)
    return net, usable, defaults, std_error


@kernel
def pairs_lost_by_group(
    starts: Ints, obligor: Ints, score: Floats, survived: Ints, defaulted: Bools
) -> tuple[Ints, Ints, Ints, Ints]:
    """Net and usable pairs by group, and for each row those that its group loses without the row's obligor.

    The arguments are those of `concordance_by_group`.
    """
    net, usable = np.zeros(len(starts) - 1, np.int64), np.zeros(len(starts) - 1, np.int64)
    net_lost, usable_lost = np.zeros(len(score), np.int64), np.zeros(len(score), np.int64)
    if len(score) == 0:
        return net, usable, net_lost, usable_lost
    trees = np.zeros((2, survived.max() + 2), np.int64)
    numbers = np.full(obligor.max() + 1, -1, np.int64)
    for group in range(len(net)):
        rows = slice(starts[group], starts[group + 1])
        if defaulted[rows].any():
            owner = _renumber(obligor[rows], numbers)
            net[group], usable[group], own_net, own_usable = _count_by_obligor(
                owner, score[rows], survived[rows], defaulted[rows], trees
            )
            net_lost[rows], usable_lost[rows] = own_net[owner], own_usable[owner]
    return net, usable, net_lost, usable_lost


@kernel
def resampled_pairs_by_group(
    starts: Ints, obligor: Ints, score: Floats, survived: Ints, defaulted: Bools, copies: Ints
) -> Ints:
    """Net pairs, usable pairs, rows and defaults by group, when obligor i is there `copies[i]` times.

    Only defaulters ask about the rows passed, and they are few. So a plain tally by periods survived, which
    costs the other rows one addition each, beats a tree.
    """
    totals = np.zeros((4, len(starts) - 1), np.int64)
    size = survived.max() + 1 if len(score) else 0
    passed, defaulters = np.zeros(size, np.int64), np.zeros(size, np.int64)
    for group in range(len(starts) - 1):
        passed[:], defaulters[:] = 0, 0
        first, below = starts[group], 0
        while first < starts[group + 1]:
            end, any_default = first + 1, defaulted[first]
            while end < starts[group + 1] and score[end] == score[first]:
                any_default |= defaulted[end]
                end += 1
            if any_default:
                below += _outliving(passed, obligor, survived, defaulted, copies, first, end)
            for row in range(first, end):
                passed[survived[row]] += copies[obligor[row]]
                if defaulted[row]:
                    defaulters[survived[row]] += copies[obligor[row]]
            if any_default:
                below += _outliving(passed, obligor, survived, defaulted, copies, first, end)
            first = end
        usable = (defaulters * (passed.sum() - np.cumsum(passed))).sum()
        # `below` counts a concordant pair twice and a tied one once.
        totals[0, group], totals[1, group] = below - usable, usable
        totals[2, group], totals[3, group] = passed.sum(), defaulters.sum()
    return totals


@kernel
def _outliving(
    passed: Ints, obligor: Ints, survived: Ints, defaulted: Bools, copies: Ints, first: int, end: int
) -> int:
    """Pairs of a defaulter among the rows `first:end` and a passed row that outlives it."""
    pairs = 0
    for row in range(first, end):
        if defaulted[row] and copies[obligor[row]]:
            longer = 0
            for periods in range(survived[row] + 1, len(passed)):
                longer += passed[periods]
            pairs += copies[obligor[row]] * longer
    return pairs


@kernel
def _jackknife(net_left: Ints, usable_left: Ints) -> float:
    """The standard error from the counts left after deleting each obligor; NaN if one leaves no pair."""
    if usable_left.min() == 0:
        return np.nan
    return np.sqrt((len(net_left) - 1) * np.var(net_left / usable_left))


@kernel
def _renumber(obligor: Ints, numbers: Ints) -> Ints:
    """Number the obligors that are present from 0. `numbers` is all -1, before and after."""
    owner = np.empty(len(obligor), np.int64)
    present = 0
    for row, code in enumerate(obligor):
        if numbers[code] < 0:
            numbers[code] = present
            present += 1
        owner[row] = numbers[code]
    for code in obligor:
        numbers[code] = -1
    return owner


@kernel
def _count_by_obligor(
    owner: Ints, score: Floats, survived: Ints, defaulted: Bools, trees: Ints
) -> tuple[int, int, Ints, Ints]:
    """Net and usable pairs in all, and those among them that involve each obligor."""
    row_net, row_usable = _count_by_row(score, survived, defaulted, trees)
    obligors = owner.max() + 1
    net = np.zeros(obligors, np.int64)
    usable = np.zeros(obligors, np.int64)
    defaulter = np.zeros(obligors, np.bool_)
    for row, number in enumerate(owner):
        net[number] += row_net[row]
        usable[number] += row_usable[row]
        defaulter[number] |= defaulted[row]

    # A pair of two rows of one obligor is now in its sums twice. Only defaulters have such pairs.
    rows, starts = _rows_of_chosen(owner, defaulter)
    for number in range(obligors):
        if starts[number + 1] - starts[number] > 1:
            own = rows[starts[number] : starts[number + 1]]
            own_net, own_usable = _count_by_row(score[own], survived[own], defaulted[own], trees)
            net[number] -= own_net.sum() // 2
            usable[number] -= own_usable.sum() // 2
    return row_net.sum() // 2, row_usable.sum() // 2, net, usable


@kernel
def _rows_of_chosen(owner: Ints, chosen: Bools) -> tuple[Ints, Ints]:
    """The rows of the chosen obligors and where each obligor's begin: a counting sort, which keeps order."""
    starts = np.zeros(len(chosen) + 1, np.int64)
    for number in owner:
        starts[number + 1] += chosen[number]
    ends = np.cumsum(starts)
    starts[:] = ends
    rows = np.empty(starts[-1], np.int64)
    for row, number in enumerate(owner):
        if chosen[number]:
            rows[ends[number]] = row
            ends[number] += 1
    return rows, starts


@kernel
def _count_by_row(score: Floats, survived: Ints, defaulted: Bools, trees: Ints) -> tuple[Ints, Ints]:
    """Net and usable pairs that involve each row. `trees` is all zero, before and after.

    Let a row's balance be the rows passed so far that outlive it (if it defaulted), less the defaulters
    passed so far that it outlives. Its net count is the balance over lower scores less that over higher
    scores, which is the balance before its run of ties, plus that after it, less that at the end.
    """
    size = len(score)
    everyone, defaulters = trees[0], trees[1]
    net = np.zeros(size, np.int64)
    usable = np.empty(size, np.int64)
    first = 0
    while first < size:
        end = first + 1
        while end < size and score[end] == score[first]:
            end += 1
        for passed in (first, end):
            for row in range(first, end):
                net[row] -= _below(defaulters, survived[row])
                if defaulted[row]:
                    net[row] += passed - _below(everyone, survived[row] + 1)
            if passed == first:
                for row in range(first, end):
                    _insert(everyone, survived[row])
                    if defaulted[row]:
                        _insert(defaulters, survived[row])
        first = end
    for row in range(size):
        outlived = _below(defaulters, survived[row])
        outlived_by = size - _below(everyone, survived[row] + 1) if defaulted[row] else 0
        net[row] -= outlived_by - outlived
        usable[row] = outlived_by + outlived
    _empty(trees, survived)
    return net, usable


@kernel
def _insert(tree: Ints, value: int) -> None:
    node = value + 1
    while node < len(tree):
        tree[node] += 1
        node += node & -node


@kernel
def _below(tree: Ints, value: int) -> int:
    """How many of the inserted values are less than `value`."""
    count = 0
    while value > 0:
        count += tree[value]
        value &= value - 1
    return count


@kernel
def _empty(trees: Ints, inserted: Ints) -> None:
    """Clear only the nodes in use, so that a small group does not pay for a long horizon."""
    for value in inserted:
        node = value + 1
        while node < trees.shape[1] and trees[0, node] != 0:
            trees[:, node] = 0
            node += node & -node
