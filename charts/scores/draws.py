"""Draws who has the event, for many in-control paths at once, and sums their score contributions."""

import numpy as np

from models.compute.arrays import Floats
from models.compute.jit import kernel

# With more events than this a score is as good as normal, and drawing each event would be slow.
MOST_DRAWN_EVENTS = 200


def sums_given_count(
    intensity: Floats, contribution: Floats, count: int, paths: int, random: np.random.Generator
) -> Floats:
    """Sums over exactly `count` obligors, drawn from independent events conditioned on their number."""
    odds = np.expm1(np.minimum(intensity, 25.0))
    return _sums_given_count(_tail_weights(odds, count), contribution, random.random((count, paths)))


@kernel
def _tail_weights(odds: Floats, count: int) -> Floats:
    """Row k, entry i: the total odds of all ways to choose k + 1 obligors from i on, up to a row's scale."""
    size = len(odds)
    table = np.zeros((count, size + 1))
    fewer = np.ones(size + 1)
    for k in range(count):
        row = table[k]
        for i in range(size - 1, -1, -1):
            row[i] = row[i + 1] + odds[i] * fewer[i + 1]
        row /= row[0]
        fewer = row
    return table


@kernel
def _sums_given_count(table: Floats, contribution: Floats, uniforms: Floats) -> Floats:
    """With k + 1 to choose from i on, the next is at j or later with chance table[k, j] / table[k, i]."""
    count, paths = uniforms.shape
    sums = np.zeros((paths, contribution.shape[1]))
    chosen = np.full(paths, -1)
    targets = np.empty(paths)
    for k in range(count - 1, -1, -1):
        row = table[k]
        for path in range(paths):
            targets[path] = row[chosen[path] + 1] * (1 - uniforms[k, path])
        _last_at_least(row[: len(contribution) - k], targets, chosen)
        for path in range(paths):
            for term in range(sums.shape[1]):
                sums[path, term] += contribution[chosen[path], term]
    return sums


@kernel
def _last_at_least(descending: Floats, targets: Floats, found: np.ndarray) -> None:
    """Bisection for all targets in step, so that no search waits for another's memory access."""
    found[:] = 0
    width = len(descending)
    while width > 1:
        half = width // 2
        for path in range(len(targets)):
            found[path] += half * (descending[np.uint64(found[path] + half)] >= targets[path])
        width -= half


@kernel
def sums_of_independent(
    intensity: Floats, contribution: Floats, paths: int, random: np.random.Generator
) -> Floats:
    """Sums over obligors that each have the event with probability 1 - exp(-intensity).

    The obligors lie end to end on a line, each as long as its intensity; a Poisson process picks them.
    """
    size = len(intensity)
    remaining = np.zeros(size + 1)
    for i in range(size - 1, -1, -1):
        remaining[i] = remaining[i + 1] + intensity[i]
    sums = np.zeros((paths, contribution.shape[1]))
    active, chosen, targets = np.arange(paths), np.full(paths, -1), np.empty(paths)
    while paths:
        kept = 0
        for position in range(paths):
            target = remaining[chosen[position] + 1] - random.standard_exponential()
            if target > 0:
                active[kept], targets[kept] = active[position], target
                kept += 1
        paths = kept
        _last_at_least(remaining[:size], targets[:paths], chosen[:paths])
        for position in range(paths):
            for term in range(sums.shape[1]):
                sums[active[position], term] += contribution[chosen[position], term]
    return sums
