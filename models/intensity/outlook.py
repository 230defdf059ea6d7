"""Intervals for the forward-intensity model: chance and estimation error, but no default correlation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from models.compute.arrays import Bools, Floats
from models.compute.shards import Shards
from models.data.exits import EXIT_NAMES, Exit, ExitName
from models.data.panel import Panel
from models.data.terms import design_matrix
from models.intensity.estimation import Regression
from models.intensity.fit import ForwardIntensityFit, NelsonSiegelFit
from models.intensity.kernels import cumulative_pds
from models.intervals.bootstrap import bootstrap_outlook, countable
from models.outlook import PORTFOLIO, EstimationError, Masks, Outlook, OutlookRequest

CAVEAT = (
    "These intervals include estimation error but ignore default correlation, so they are too narrow when "
    "obligors share shocks."
)
_UNSHARED = 0.01  # of an estimate's variance, so that a window with few events still has a joint law
_BLOCK = 2048  # obligors


def per_period(regression: Regression, periods_per_year: int) -> tuple[Floats, Floats]:
    """The coefficients for one period, and a root of their covariance."""
    beta = regression.per_period(periods_per_year)
    root = np.zeros((len(beta), len(beta)))
    if not regression.usable:
        return beta, root
    kept = np.flatnonzero(~np.isnan(regression.estimate))
    covariance = regression.covariance[np.ix_(kept, kept)]
    scale = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    # The symmetric root, since rounding chooses the vectors' signs, and would choose the draws with them.
    root[np.ix_(kept, kept)] = scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
    return beta, root


def _event_scores(
    fit: ForwardIntensityFit, panel: Panel, exit: ExitName, window: int, horizon: int
) -> Floats:
    """By forward start, term and event of the window, in units of that forward start's estimation error."""
    rows = np.flatnonzero((panel.exit == Exit[exit.upper()].value) & (panel.lifetime <= horizon))
    rows = rows[(panel.period[rows] >= panel.as_of - window) & (panel.period[rows] < panel.as_of)]
    x = design_matrix(fit.terms, panel, rows)
    complete = ~np.isnan(x).any(axis=1)
    spells, event = np.unique(panel.spell[rows[complete]], return_inverse=True)
    scores = np.zeros((horizon, x.shape[1], len(spells)))
    scores[panel.lifetime[rows[complete]] - 1, :, event] = x[complete]
    return _roots(fit, exit, horizon).mT @ scores


def _whitening(fit: ForwardIntensityFit, exit: ExitName, squares: Floats) -> Floats:
    """By forward start: from `_event_scores` with these sums of squares to errors with its own covariance."""
    values, vectors = np.linalg.eigh(squares + _UNSHARED * np.eye(squares.shape[1]))
    scaled = vectors / np.sqrt(np.maximum(values, _UNSHARED))[:, None, :]
    return _roots(fit, exit, len(squares)) @ scaled @ vectors.mT


def _betas(fit: ForwardIntensityFit, exit: ExitName, horizon: int) -> Floats:
    regressions = [each for each in fit.regressions if each.exit == exit][:horizon]
    return np.stack([each.per_period(fit.periods_per_year) for each in regressions])


def _roots(fit: ForwardIntensityFit, exit: ExitName, horizon: int) -> Floats:
    regressions = [each for each in fit.regressions if each.exit == exit][:horizon]
    return np.stack([per_period(each, fit.periods_per_year)[1] for each in regressions])


@dataclass(frozen=True, eq=False)
class JointEstimates:
    """One exit's coefficients for all forward starts. Their errors move together, since they share events."""

    beta: Floats  # by forward start and term
    by_event: Floats  # by forward start, term and event
    alone: Floats

    @classmethod
    def of(
        cls, fit: ForwardIntensityFit, panel: Panel, exit: ExitName, window: int, horizon: int
    ) -> "JointEstimates":
        """Each forward start keeps its own covariance; the window's events give the correlation."""
        scores = _event_scores(fit, panel, exit, window, horizon)
        whiten, beta = _whitening(fit, exit, scores @ scores.mT), _betas(fit, exit, horizon)
        return cls(beta, whiten @ scores, whiten * np.sqrt(_UNSHARED))

    def draws(self, randoms: Sequence[np.random.Generator]) -> Floats:
        """One from each generator, in one pass over the events."""
        events = self.by_event.shape[2]
        normals = np.stack([random.standard_normal(events) for random in randoms])
        shared = normals @ self.by_event.reshape(self.beta.size, events).T
        own = np.stack([random.standard_normal(self.beta.shape) for random in randoms])
        return self.beta + shared.reshape(own.shape) + np.einsum("hab,rhb->rha", self.alone, own)


@dataclass(frozen=True, eq=False)
class CurveEstimates:
    """One exit's coefficients for all forward starts, whose errors are those of their curves."""

    beta: Floats  # by forward start and term
    errors: Floats

    @classmethod
    def of(cls, fit: NelsonSiegelFit, exit: ExitName, horizon: int) -> "CurveEstimates":
        curves = fit.structures[EXIT_NAMES.index(exit)]
        return cls(_betas(fit, exit, horizon), curves.errors(np.arange(horizon) / fit.periods_per_year))

    def draws(self, randoms: Sequence[np.random.Generator]) -> Floats:
        return self.beta + np.stack(
            [self.errors @ each.standard_normal(self.errors.shape[2]) for each in randoms]
        )


@dataclass(frozen=True, eq=False)
class _IntensityReplicator:
    x: Floats
    exits: tuple[JointEstimates | CurveEstimates, ...]

    def batch(self, randoms: Sequence[np.random.Generator], paths: int) -> Iterator[tuple[Floats, Floats]]:
        for coefficients in np.concatenate([each.draws(randoms) for each in self.exits], axis=1):
            pds = cumulative_pds(self.x, np.ascontiguousarray(coefficients)).T
            yield pds, pds[:, :, None]


def forward_outlook(fit: ForwardIntensityFit, panel: Panel, request: OutlookRequest) -> Outlook:
    forecast = fit.predict(panel)
    counted, horizon = countable(forecast, request)
    x = design_matrix(fit.terms, panel, panel.rows_in(panel.as_of)[counted])
    exits = tuple(
        CurveEstimates.of(fit, exit, horizon)
        if isinstance(fit, NelsonSiegelFit)
        else JointEstimates.of(fit, panel, exit, request.window, horizon)
        for exit in EXIT_NAMES
    )
    replicator = _IntensityReplicator(np.nan_to_num(x), exits)
    return bootstrap_outlook(forecast, replicator, request, panel.as_of, CAVEAT)


@dataclass(frozen=True, eq=False)
class Linearised:
    """A large book leaves the coefficients little error, so a PD moves with them along its gradient.

    So does an expected count, whose gradient is a sum over obligors. `roots` has, for each exit, the errors
    by forward start, term and independent source of error.
    """

    fit: ForwardIntensityFit
    roots: tuple[Floats, ...]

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
                shifts = np.clip(sides * np.sqrt(variance) / ((1 - inner) * own), -50, 50)
                ends = -np.expm1(-own * np.exp(shifts))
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
        everyone = design_matrix(self.fit.terms, panel, panel.rows_in(panel.as_of))
        horizon = len(self.roots[0])
        complete = np.flatnonzero(~np.isnan(everyone).any(axis=1))
        for first in range(0, len(complete), _BLOCK):
            x = everyone[rows := complete[first : first + _BLOCK]]
            rates = np.array([self.fit.intensities(exit, x)[:, :horizon] for exit in EXIT_NAMES]).clip(0, 700)
            reached = np.exp(rates.sum(axis=0) - rates.sum(axis=0).cumsum(axis=1))
            pds = (reached * -np.expm1(-rates[0])).cumsum(axis=1)
            yield rows, x, pds, rates * [pds + reached * np.exp(-rates[0]), pds], rates


def _errors(fit: ForwardIntensityFit, book: Shards[Panel], window: int, horizon: int) -> Iterator[Floats]:
    """By exit, a root of the covariance of `JointEstimates` or `CurveEstimates`."""
    if isinstance(fit, NelsonSiegelFit):
        yield from (CurveEstimates.of(fit, exit, horizon).errors for exit in EXIT_NAMES)
        return
    size = len(fit.terms) + 1

    def products(panel: Panel) -> Floats:
        scores = (_event_scores(fit, panel, exit, window, horizon) for exit in EXIT_NAMES)
        flat = (each.reshape(horizon * size, each.shape[2]) for each in scores)
        return np.array([each @ each.T for each in flat])

    for exit, cross in zip(EXIT_NAMES, book.sum(products), strict=True):
        whiten = _whitening(fit, exit, np.einsum("hahb->hab", cross.reshape(horizon, size, horizon, size)))
        values, vectors = np.linalg.eigh(cross + _UNSHARED * np.eye(len(cross)))
        yield whiten @ (vectors * np.sqrt(np.maximum(values, 0))).reshape(horizon, size, -1)


def first_order_error(
    fit: ForwardIntensityFit, book: Shards[Panel], request: OutlookRequest, masks: Masks, horizon: int
) -> EstimationError:
    linear = Linearised(fit, tuple(_errors(fit, book, request.window, horizon)))

    def errors(panel: Panel) -> dict[str, Floats]:
        everyone = np.ones(len(panel.rows_in(panel.as_of)), bool)
        return linear.count_errors(panel, {PORTFOLIO: everyone, **masks(panel)})

    counts = {name: np.linalg.norm(each, axis=1) for name, each in book.sum(errors).items()}
    return EstimationError(
        counts, lambda panel: linear.bounds(panel, request.horizons, request.level), CAVEAT
    )
