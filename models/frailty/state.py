"""A fitted frailty model as of one period: what its filter has seen, and the obligors that are live."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from models.compute.arrays import Bools, Floats
from models.data.panel import Panel
from models.data.terms import Term, design_matrix
from models.frailty.cells import Cells, OriginRows
from models.frailty.estimation import Posterior
from models.frailty.factors import Exposures, MacroDynamics
from models.frailty.filtering import Filtered, common_noise, filter_frailty
from models.frailty.forecast import Intensities, path_normals
from models.frailty.parameters import Coefficients
from models.hazard import intensity

_PARTICLES = 1024


@dataclass(frozen=True, eq=False)
class State:
    """The frailty is filtered afresh through the panel, so an old fit still learns from new defaults."""

    estimate: Coefficients
    macro: MacroDynamics | None
    cells: Cells  # at forward start 0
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
        cells = Cells.of(origins, estimate.terms[:1, :, 0], len(origins.x), shocked=layout.shocked)
        x = (design_matrix(terms, panel, panel.rows_in(panel.as_of)) - layout.centre) / layout.scale
        complete, gap = ~np.isnan(x.sum(axis=1)), 0.0
        if posterior.macro and macro_column:
            if (series := panel.common_series(macro_column)) is None:
                raise ValueError(
                    f"{macro_column!r} was a macro covariate in the fit, but now differs by obligor"
                )
            gap = float(posterior.macro.gaps(series[-1:])[0])
        filtered = filter_cells(cells, estimate, _PARTICLES)
        return cls(estimate, posterior.macro, cells, filtered, gap, complete, x[complete], other[complete])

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


def filter_cells(cells: Cells, coefficients: Coefficients, particles: int) -> Filtered:
    log_sums = cells.log_sums(coefficients.terms[:1] - cells.anchor[:, :, None])[0]
    noise = common_noise(cells.first, len(log_sums), particles, 0)
    return filter_frailty(log_sums, cells.events[0], coefficients.frailty[0], coefficients.persistence, noise)
