"""The estimation error of a large book's forward-intensity PDs, to first order.

So many loans leave the coefficients little error. A PD then moves with them along its gradient, and so does
an expected count, whose gradient is a sum over obligors.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from models.compute.arrays import Bools, Floats
from models.compute.shards import Shards
from models.data.exits import EXIT_NAMES, ExitName
from models.data.panel import Panel
from models.data.terms import design_matrix
from models.intensity.fit import ForwardIntensityFit
from models.intensity.outlook import CAVEAT, UNSHARED, CurveEstimates, event_scores, whitening
from models.intensity.smooth_fit import NelsonSiegelFit
from models.outlook import PORTFOLIO, EstimationError, Masks, OutlookRequest

_BLOCK = 2048  # obligors


@dataclass(frozen=True, eq=False)
class Linearised:
    """`roots` has, for each exit, the errors by forward start, term and independent source of error."""

    fit: ForwardIntensityFit
    roots: tuple[Floats, ...]

    @classmethod
    def of(cls, fit: ForwardIntensityFit, book: Shards[Panel], window: int, horizon: int) -> Self:
        return cls(fit, tuple(_root(fit, book, exit, window, horizon) for exit in EXIT_NAMES))

    def count_errors(self, panel: Panel, masks: Mapping[str, Bools]) -> dict[str, Floats]:
        """By segment: how each source of error moves the expected count at each horizon. These add up."""
        horizon, size = self.roots[0].shape[:2]
        sums = {name: np.zeros((2, horizon, horizon, size)) for name in masks}
        for rows, x, pds, direct, rates in self._blocks(panel):
            for name, mask in masks.items():
                own = np.flatnonzero(mask[rows])
                for total, first, rate in zip(sums[name], direct, rates, strict=True):
                    by_term = (rate[own, :, None] * x[own, None]).reshape(len(own), horizon * size)
                    total += first[own].T @ x[own] - (pds[own].T @ by_term).reshape(total.shape)
        within = np.tril(np.ones((horizon, horizon)))[:, :, None]
        return {
            name: np.hstack(
                [np.tensordot(each * within, root, 2) for each, root in zip(own, self.roots, strict=True)]
            )
            for name, own in sums.items()
        }

    def bounds(self, panel: Panel, horizons: Sequence[int], level: float) -> dict[str, Floats]:
        """The columns lower_H and upper_H of today's obligors, which are symmetric in the log intensity."""
        horizons = [each for each in horizons if each <= len(self.roots[0])]
        found = np.full((len(horizons), 2, len(panel.rows_in(panel.as_of))), np.nan)
        sides = special.ndtri((1 + level) / 2) * np.array([[-1], [1]])
        # Up to a horizon, the errors have no more sources than there are coefficients.
        roots = [
            [np.linalg.qr(root[:each].reshape(-1, root.shape[2]).T).R.T for root in self.roots]
            for each in horizons
        ]
        for rows, x, pds, direct, rates in self._blocks(panel):
            for at, horizon in enumerate(horizons):
                pd, variance = pds[:, horizon - 1], np.zeros(len(rows))
                for first, rate, root in zip(direct, rates, roots[at], strict=True):
                    slopes = (first - pd[:, None] * rate)[:, :horizon]
                    errors = (slopes[:, :, None] * x[:, None]).reshape(len(rows), len(root)) @ root
                    variance += np.einsum("ir,ir->i", errors, errors)
                inner = np.clip(pd, 1e-37, 1 - 1e-15)
                own = -np.log1p(-inner)
                ends = -np.expm1(
                    -own * np.exp(np.clip(sides * np.sqrt(variance) / ((1 - inner) * own), -50, 50))
                )
                found[at][:, rows] = np.minimum(ends[0], pd), np.maximum(ends[1], pd)
        return {
            f"{side}_{horizon}": own[at]
            for horizon, own in zip(horizons, found, strict=True)
            for at, side in enumerate(("lower", "upper"))
        }

    def _blocks(self, panel: Panel) -> Iterator[tuple[np.ndarray, Floats, Floats, Floats, Floats]]:
        """The obligors that have a PD. By exit, a PD's derivative by the linear predictor of a forward start
        within its horizon is `direct` less the PD times `rates`.
        """
        everyone, horizon = (
            design_matrix(self.fit.terms, panel, panel.rows_in(panel.as_of)),
            len(self.roots[0]),
        )
        complete = np.flatnonzero(~np.isnan(everyone).any(axis=1))
        for first in range(0, len(complete), _BLOCK):
            x = everyone[rows := complete[first : first + _BLOCK]]
            rates = np.array([self.fit.intensities(exit, x)[:, :horizon] for exit in EXIT_NAMES]).clip(0, 700)
            reached = np.exp(rates.sum(axis=0) - rates.sum(axis=0).cumsum(axis=1))
            pds = (reached * -np.expm1(-rates[0])).cumsum(axis=1)
            yield rows, x, pds, rates * [pds + reached * np.exp(-rates[0]), pds], rates


def _root(fit: ForwardIntensityFit, book: Shards[Panel], exit: ExitName, window: int, horizon: int) -> Floats:
    """The covariance is that of `JointEstimates` or `CurveEstimates`."""
    if isinstance(fit, NelsonSiegelFit):
        return CurveEstimates.of(fit, exit, horizon).errors

    def products(panel: Panel) -> Floats:
        scores = event_scores(fit, panel, exit, window, horizon)
        flat = scores.reshape(horizon * scores.shape[1], scores.shape[2])
        return flat @ flat.T

    cross, size = book.sum(products), len(fit.terms) + 1
    whiten = whitening(fit, exit, np.einsum("hahb->hab", cross.reshape(horizon, size, horizon, size)))
    values, vectors = np.linalg.eigh(cross + UNSHARED * np.eye(len(cross)))
    return whiten @ (vectors * np.sqrt(np.maximum(values, 0))).reshape(horizon, size, -1)


def first_order_error(
    fit: ForwardIntensityFit, book: Shards[Panel], request: OutlookRequest, masks: Masks, horizon: int
) -> EstimationError:
    linear = Linearised.of(fit, book, request.window, horizon)

    def errors(panel: Panel) -> dict[str, Floats]:
        return linear.count_errors(
            panel, {PORTFOLIO: np.ones(len(panel.rows_in(panel.as_of)), bool), **masks(panel)}
        )

    counts = {name: np.linalg.norm(each, axis=1) for name, each in book.sum(errors).items()}
    return EstimationError(
        counts, lambda panel: linear.bounds(panel, request.horizons, request.level), CAVEAT
    )
