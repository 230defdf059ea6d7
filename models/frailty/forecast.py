"""PDs and default counts along paths of the common factors (Duan and Fulop 2013, eq. 14 and section 4.6)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy  # its module stats takes a second to load, which it does at its first use
from scipy import special

from models.compute.arrays import Floats
from models.compute.jit import kernel
from models.compute.parallel import map_on_cores
from models.compute.vector_math import exp, one_minus_exp
from models.intervals.counts import poisson_binomial

PATHS = 1024
_OBLIGORS_A_TASK, _PATHS_A_TASK = 256, 32


@lru_cache(maxsize=4)
def path_normals(horizon: int) -> Floats:
    """By forward start and path. They are the same in every period, so that PDs do not jitter."""
    points = scipy.stats.qmc.Sobol(horizon, seed=np.random.default_rng(0)).random(PATHS)
    return special.ndtri(points.T + 2.0**-31).copy()


@dataclass(frozen=True, eq=False)
class Intensities:
    """Per period, by obligor and forward start. `default` is without the common factors."""

    default: Floats
    other: Floats

    def along(self, shocks: Floats) -> Floats:
        """Cumulative PDs by obligor, horizon and path, for log multipliers by forward start and path."""
        return _along(self.default, self.other, np.exp(np.ascontiguousarray(shocks)))

    def pds(self, shocks: Floats) -> Floats:
        """The mean of `along` over the paths."""
        multipliers = np.exp(np.ascontiguousarray(shocks))

        def part(begin: int) -> Floats:
            own = slice(begin, begin + _OBLIGORS_A_TASK)
            return _mean_along(self.default[own], self.other[own], multipliers)

        return np.concatenate(map_on_cores(part, range(0, max(len(self.default), 1), _OBLIGORS_A_TASK)))

    def count_masses(self, shocks: Floats, horizons: list[int]) -> tuple[Floats, Floats]:
        """The chance of each count by horizon: convolved on each path and averaged, and if independent."""
        columns, size = np.array(horizons) - 1, len(self.default) + 1

        def convolved(pds: Floats) -> Floats:
            masses = np.zeros((len(pds), size))
            for row, own in zip(masses, pds, strict=True):
                found = poisson_binomial(np.ascontiguousarray(own))
                row[: len(found)] = found
            return masses

        def part(begin: int) -> tuple[Floats, Floats]:
            pds = self.along(shocks[:, begin : begin + _PATHS_A_TASK])[:, columns].T
            return np.sum([convolved(path) for path in pds], axis=0), pds.sum(axis=0)

        parts = map_on_cores(part, range(0, shocks.shape[1], _PATHS_A_TASK))
        mixture, pds = (np.sum(each, axis=0) / shocks.shape[1] for each in zip(*parts, strict=True))
        return mixture, convolved(pds)


@kernel
def _along(default: Floats, other: Floats, multipliers: Floats) -> Floats:
    (horizon, paths), pds = multipliers.shape, np.empty((len(default), *multipliers.shape))
    flat, chances = multipliers.ravel(), np.empty(multipliers.size)
    for i in range(len(default)):
        _one_obligor(default[i], other[i], flat, chances, pds[i].reshape(horizon * paths))
    return pds


@kernel
def _mean_along(default: Floats, other: Floats, multipliers: Floats) -> Floats:
    flat, shares = multipliers.ravel(), np.full(multipliers.shape[1], 1 / multipliers.shape[1])
    means, chances, pds = np.empty(default.shape), np.empty_like(flat), np.empty_like(flat)
    for i in range(len(default)):
        _one_obligor(default[i], other[i], flat, chances, pds)
        means[i] = np.minimum(np.dot(pds.reshape(multipliers.shape), shares), 1.0)
    return means


@kernel
def _one_obligor(default: Floats, other: Floats, multipliers: Floats, chances: Floats, pds: Floats) -> None:
    """The last three arrays are flat, by forward start and path."""
    paths = len(multipliers) // len(default)
    for h in range(len(default)):
        rate, own, source = (
            default[h],
            pds[h * paths : (h + 1) * paths],
            multipliers[h * paths : (h + 1) * paths],
        )
        for p in range(paths):
            own[p] = rate * source[p]
    for j in range(len(pds)):
        chances[j] = one_minus_exp(pds[j])
    alive, total = np.ones(paths), np.zeros(paths)
    for h in range(len(default)):
        stays, own, chance = (
            exp(-other[h]),
            pds[h * paths : (h + 1) * paths],
            chances[h * paths : (h + 1) * paths],
        )
        for p in range(paths):
            total[p] += alive[p] * chance[p]
            alive[p] *= (1 - chance[p]) * stays
            own[p] = min(total[p], 1.0)
