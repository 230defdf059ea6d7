"""The pseudo-likelihood of the defaults (Duan and Fulop 2013, eq. 17), for many particles at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.compute.arrays import Floats
from models.compute.parallel import map_on_cores
from models.frailty.cells import Cells
from models.frailty.factors import Exposures, MacroDynamics
from models.frailty.filtering import filter_frailty
from models.frailty.integration import integrate_paths
from models.frailty.parameters import Coefficients, Layout

_LANES = 64


@dataclass(frozen=True, eq=False)
class PseudoLikelihood:
    """One likelihood for each of `ends`: on the defaults that are known after that many origins, in order."""

    layout: Layout
    cells: Cells
    ends: Sequence[int]
    noise: Floats
    macro: MacroDynamics | None
    gaps: Floats

    def log_posteriors(self, particles: Floats) -> Floats:
        """By end and particle."""
        values = np.tile(self.layout.log_prior(particles), (len(self.ends), 1))
        inside = np.flatnonzero(np.isfinite(values[0]))
        if len(inside):
            blocks = [inside[begin : begin + _LANES] for begin in range(0, len(inside), _LANES)]
            values[:, inside] += np.hstack(map_on_cores(lambda block: self._totals(particles[block]), blocks))
        return np.where(np.isnan(values), -np.inf, values)

    def by_origin(self, coefficients: Coefficients) -> list[Floats]:
        """For each end, the log-likelihood by origin and particle."""
        cells, forwards = self.cells, self.layout.forwards
        steps = coefficients.terms - cells.anchor[:, :, None]
        log_sums = cells.log_sums(steps)
        if self.layout.shocked:
            loading, exposures = coefficients.frailty[0], Exposures.of(coefficients, self.macro)
            frailty = filter_frailty(
                log_sums[0], cells.events[0], loading, coefficients.persistence, self.noise
            )
            given = (log_sums, cells.events, self.gaps, frailty.mean, frailty.variance)
            factors = (exposures.drift, exposures.now, exposures.later, exposures.persistence)
        results, paths, begin = [], np.zeros((0, steps.shape[2])), 0
        for end, (known, constant, linear) in zip(self.ends, self._known, strict=True):
            if self.layout.shocked:
                paths = np.vstack([paths[:begin], integrate_paths(*given, *factors, begin, end)])
                begin = max(end - forwards + 1, 0)  # earlier origins have all their cells already
            else:
                paths = -np.einsum("ht,htk->tk", known, np.exp(np.minimum(log_sums[:, :end], 300.0)))
            results.append(paths + constant[:, None] + linear @ steps.reshape(-1, steps.shape[2]))
        return results

    def _totals(self, particles: Floats) -> Floats:
        parts = self.by_origin(self.layout.coefficients(particles, self.layout.forwards))
        return np.stack([each.sum(axis=0) for each in parts])

    @cached_property
    def _known(self) -> list[tuple[Floats, Floats, Floats]]:
        """For each end: which cells are known, and each origin's constant and linear terms."""
        cells, parts = self.cells, []
        for end in self.ends:
            known = (np.arange(self.layout.forwards)[:, None] + np.arange(end) < end).astype(float)
            linear = (cells.linear[:, :end] * known[:, :, None]).transpose(1, 0, 2).reshape(end, -1)
            parts.append((known, (cells.constant[:, :end] * known).sum(axis=0), linear))
        return parts
