"""The smooth particle filter of Malik and Pitt (2011), as in section 5.1 of Duan and Fulop (2013).

It runs for many sets of parameters at once, on the same random numbers. Each set is a lane: the last axis of
every array, along which the loops compile to vector code.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy import special

from models.compute.arrays import Floats, Ints
from models.compute.jit import kernel
from models.compute.vector_math import exp

_STREAM = 0xF4A1


@dataclass(frozen=True, eq=False)
class Filtered:
    """`mean` and `variance` are of an origin's frailty before its defaults, with a last row for the next."""

    mean: Floats
    variance: Floats
    log_likelihood: Floats  # by origin and lane, without the cells' terms that the frailty does not touch
    clouds: Floats  # the first lane's sorted particles, after each origin's defaults


def filter_frailty(
    log_sums: Floats, events: Floats, loading: Floats, persistence: Floats, noise: Floats
) -> Filtered:
    """`log_sums` and `events` are the cells at forward start 0, and `noise` is from `common_noise`."""
    log_sums, events, loading, persistence = map(
        np.ascontiguousarray, (log_sums, events, loading, persistence)
    )
    return Filtered(*_filter(log_sums, events, loading, persistence, noise, _sorting_network(noise.shape[1])))


@lru_cache(maxsize=4)
def common_noise(first: int, count: int, particles: int, seed: int) -> Floats:
    """A row for each origin, which keeps it as the history grows.

    The innovations are evenly spread normal quantiles, dealt to the sorted particles along a randomly shifted
    lattice. That is far less noisy than independent draws.
    """
    quantiles = special.ndtri((np.arange(particles) + 0.5) / particles)
    quantiles /= quantiles.std()
    stride = int(particles * (3 - math.sqrt(5)) / 2) | 1
    shifts = [
        np.random.default_rng([_STREAM, seed, abs(first + k)]).integers(particles) for k in range(count)
    ]
    return quantiles[(np.array(shifts, dtype=np.int64)[:, None] + stride * np.arange(particles)) % particles]


@cache
def _sorting_network(size: int) -> Ints:
    """Batcher's odd-even merge sort for a power of two: it compares the same positions in every lane."""
    pairs, run = [], 1
    while run < size:
        gap = run
        while gap:
            for begin in range(gap % run, size - gap, 2 * gap):
                lower = range(begin, min(begin + gap, size - gap))
                pairs += [(i, i + gap) for i in lower if i // (2 * run) == (i + gap) // (2 * run)]
            gap //= 2
        run *= 2
    return np.array(pairs, dtype=np.int32)


@kernel
def _filter(
    log_sums: Floats, events: Floats, loading: Floats, persistence: Floats, noise: Floats, network: Ints
) -> tuple[Floats, Floats, Floats, Floats]:
    (origins, lanes), size = log_sums.shape, noise.shape[1]
    mean, variance = np.zeros((origins + 1, lanes)), np.empty((origins + 1, lanes))
    log_likelihood, clouds = np.empty((origins, lanes)), np.empty((origins, size))
    cloud, weights, drawn = np.empty((size, lanes)), np.empty((size, lanes)), np.zeros((size, lanes))
    variance[0] = 1 / (1 - persistence**2)
    for t in range(origins):
        spread = np.sqrt(variance[0]) if t == 0 else np.ones(lanes)
        for m in range(size):
            for k in range(lanes):
                cloud[m, k] = persistence[k] * drawn[m, k] + spread[k] * noise[t, m]
        _sort(cloud, network)
        log_likelihood[t] = _weigh(cloud, log_sums[t], events[t], loading, weights)
        centre, square = np.zeros(lanes), np.zeros(lanes)
        for m in range(size):
            for k in range(lanes):
                centre[k] += weights[m, k] * cloud[m, k]
                square[k] += weights[m, k] * cloud[m, k] * cloud[m, k]
        for k in range(lanes):
            mean[t + 1, k] = persistence[k] * centre[k]
            variance[t + 1, k] = persistence[k] ** 2 * (square[k] - centre[k] ** 2) + 1
        _resample(cloud, weights, drawn)
        for m in range(size):
            clouds[t, m] = drawn[m, 0]
    return mean, variance, log_likelihood, clouds


@kernel
def _sort(cloud: Floats, network: Ints) -> None:
    for pair in range(len(network)):
        i, j = np.uint64(network[pair, 0]), np.uint64(network[pair, 1])
        for k in range(cloud.shape[1]):
            a, b = cloud[i, k], cloud[j, k]
            cloud[i, k], cloud[j, k] = min(a, b), max(a, b)


@kernel
def _weigh(cloud: Floats, log_sum: Floats, events: float, loading: Floats, weights: Floats) -> Floats:
    """Fill in the normalised weights, and return the log of their mean before that."""
    size, lanes = cloud.shape
    largest, total = np.full(lanes, -np.inf), np.zeros(lanes)
    for m in range(size):
        for k in range(lanes):
            shock = loading[k] * cloud[m, k]
            weights[m, k] = events * shock - exp(log_sum[k] + shock)
        for k in range(lanes):
            largest[k] = max(largest[k], weights[m, k])
    for m in range(size):
        for k in range(lanes):
            weights[m, k] = exp(weights[m, k] - largest[k])
            total[k] += weights[m, k]
    share = 1 / total
    for m in range(size):
        for k in range(lanes):
            weights[m, k] *= share[k]
    return largest + np.log(total / size)


@kernel
def _resample(cloud: Floats, weights: Floats, drawn: Floats) -> None:
    """Invert the distribution function that is linear between the particles, at evenly spaced levels."""
    size, lanes = cloud.shape
    knots, values, below = np.empty(size + 2), np.empty(size + 2), np.empty(size + 1, dtype=np.uint32)
    for k in range(lanes):
        below[:] = 0
        knots[0], knots[size + 1], total = 0.0, size, 0.0
        for m in range(size):
            weight = weights[m, k] * size
            knots[m + 1], values[m + 1] = total + weight / 2, cloud[m, k]
            below[np.uint32(min(knots[m + 1] + 0.5, size))] = m + 1
            total += weight
        values[0], values[size + 1], i = values[1], values[size], np.uint64(0)
        for m in range(size):
            i = max(i, np.uint64(below[m]))
            j = i + np.uint64(1)
            drawn[m, k] = values[i] + (values[j] - values[i]) * (m + 0.5 - knots[i]) / (knots[j] - knots[i])
