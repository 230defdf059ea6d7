"""PDs and default counts along paths of the common factors (Duan and Fulop 2013, eq. 14 and section 4.6)."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
import scipy  # its module stats takes a second to load, which it does at its first use
from scipy import special

from models.compute.arrays import Bools, Floats
from models.compute.jit import kernel
from models.compute.parallel import map_on_cores
from models.compute.vector_math import exp, one_minus_exp
from models.data.panel import Panel
from models.data.terms import Term, design_matrix
from models.frailty.estimation import Posterior
from models.frailty.filtering import Filtered, common_noise, filter_frailty
from models.frailty.likelihood import OriginCells, OriginRows
from models.frailty.parameters import Coefficients, Exposures, MacroDynamics
from models.hazard import intensity
from models.intervals.counts import poisson_binomial

PATHS = 1024
_OBLIGORS_A_TASK, _PATHS_A_TASK = 256, 32
_PARTICLES = 1024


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
        first, last = h * paths, (h + 1) * paths
        rate, own, source = default[h], pds[first:last], multipliers[first:last]
        for p in range(paths):
            own[p] = rate * source[p]
    for j in range(len(pds)):
        chances[j] = one_minus_exp(pds[j])
    alive, total = np.ones(paths), np.zeros(paths)
    for h in range(len(default)):
        first, last = h * paths, (h + 1) * paths
        stays, own, chance = exp(-other[h]), pds[first:last], chances[first:last]
        for p in range(paths):
            total[p] += alive[p] * chance[p]
            alive[p] *= (1 - chance[p]) * stays
            own[p] = min(total[p], 1.0)


@dataclass(frozen=True, eq=False)
class FrailtyState:
    """A fit as of one period. The frailty is filtered afresh, so an old fit learns from new defaults too."""

    estimate: Coefficients
    macro: MacroDynamics | None
    cells: OriginCells  # at forward start 0
    filtered: Filtered
    gap: float
    complete: Bools  # of the live obligors: which have every term
    x: Floats  # theirs, centred and scaled
    other: Floats

    @classmethod
    def of(
        cls,
        posterior: Posterior,
        terms: tuple[Term, ...],
        macro_column: str | None,
        other: Floats,
        panel: Panel,
    ) -> Self:
        """`other` has the live obligors' intensities of other exits, by forward start."""
        layout, estimate = posterior.layout, posterior.estimate
        first = min(max(posterior.first, panel.since), panel.as_of - 1)
        origins = OriginRows.of(panel, terms, first, layout.centre, layout.scale)
        cells = OriginCells.of(origins, estimate.terms[:1, :, 0], len(origins.x), shocked=layout.shocked)
        x = (design_matrix(terms, panel, panel.rows_in(panel.as_of)) - layout.centre) / layout.scale
        complete, gap = ~np.isnan(x.sum(axis=1)), 0.0
        if posterior.macro and macro_column:
            if (series := panel.common_series(macro_column)) is None:
                raise ValueError(
                    f"{macro_column!r} was a macro covariate in the fit, but now differs by obligor"
                )
            gap = float(posterior.macro.gaps(series[-1:])[0])
        filtered, x, other = filter_cells(cells, estimate, _PARTICLES), x[complete], other[complete]
        return cls(estimate, posterior.macro, cells, filtered, gap, complete, x=x, other=other)

    def intensities(self, coefficients: Coefficients) -> Intensities:
        horizon = len(coefficients.terms)
        default = intensity(np.einsum("ij,hj->ih", self.x, coefficients.terms[..., 0]))  # BLAS splits ties
        return Intensities(default, np.ascontiguousarray(self.other[:, :horizon]))

    def today(self, filtered: Filtered) -> tuple[int, float, float, float]:
        """The first arguments of `Exposures.paths`."""
        return 0, self.gap, float(filtered.mean[-1, 0]), float(filtered.variance[-1, 0])

    def shocks(self) -> Floats:
        """The common factors' paths under the estimate, by forward start and path."""
        normals = path_normals(len(self.estimate.terms))
        return Exposures.of(self.estimate, self.macro).paths(*self.today(self.filtered), normals)


def filter_cells(cells: OriginCells, coefficients: Coefficients, particles: int) -> Filtered:
    log_sums = cells.log_sums(coefficients.terms[:1] - cells.anchor[:, :, None])[0]
    noise = common_noise(cells.first, len(log_sums), particles, 0)
    return filter_frailty(log_sums, cells.events[0], coefficients.frailty[0], coefficients.persistence, noise)
