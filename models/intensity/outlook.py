"""Intervals for the forward-intensity model: chance and estimation error, but no default correlation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from models.compute.arrays import Floats
from models.data.exits import EXIT_NAMES, Exit, ExitName
from models.data.panel import Panel
from models.data.terms import design_matrix
from models.intensity.estimation import Regression
from models.intensity.fit import ForwardIntensityFit
from models.intensity.kernels import cumulative_pds
from models.intensity.smooth_fit import NelsonSiegelFit
from models.intervals.bootstrap import bootstrap_outlook, countable
from models.outlook import Outlook, OutlookRequest

CAVEAT = (
    "These intervals include estimation error but ignore default correlation, so they are too narrow when "
    "obligors share shocks."
)
UNSHARED = 0.01  # of an estimate's variance, so that a window with few events still has a joint law


def period_coefficients(regression: Regression, periods_per_year: int) -> Floats:
    """The coefficients for one period, 0 where left out.

    Without an estimate, the intensity is the window's average, as in the PDs.
    """
    beta = np.nan_to_num(regression.estimate)
    if regression.usable:
        beta[0] -= np.log(periods_per_year)
    else:
        share = min(regression.events / max(regression.rows, 1), 1 - 1e-12)
        beta[0] = np.log(-np.log1p(-share)) if share else -1000.0
    return beta


def per_period(regression: Regression, periods_per_year: int) -> tuple[Floats, Floats]:
    """`period_coefficients`, and a root of their covariance."""
    beta = period_coefficients(regression, periods_per_year)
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


def event_scores(fit: ForwardIntensityFit, panel: Panel, exit: ExitName, window: int, horizon: int) -> Floats:
    """By forward start, term and event of the window, in units of that forward start's estimation error."""
    rows = panel.window_rows(window)
    rows = rows[(panel.exit[rows] == Exit[exit.upper()]) & (panel.lifetime[rows] <= horizon)]
    x = design_matrix(fit.terms, panel, rows)
    complete = ~np.isnan(x).any(axis=1)
    spells, event = np.unique(panel.spell[rows[complete]], return_inverse=True)
    scores = np.zeros((horizon, x.shape[1], len(spells)))
    scores[panel.lifetime[rows[complete]] - 1, :, event] = x[complete]
    return _roots(fit, exit, horizon).mT @ scores


def whitening(fit: ForwardIntensityFit, exit: ExitName, squares: Floats) -> Floats:
    """By forward start: from `event_scores` with these sums of squares to errors with its own covariance."""
    values, vectors = np.linalg.eigh(squares + UNSHARED * np.eye(squares.shape[1]))
    return (
        _roots(fit, exit, len(squares))
        @ (vectors / np.sqrt(np.maximum(values, UNSHARED))[:, None, :])
        @ vectors.mT
    )


def _betas(fit: ForwardIntensityFit, exit: ExitName, horizon: int) -> Floats:
    regressions = [each for each in fit.regressions if each.exit == exit][:horizon]
    return np.stack([period_coefficients(each, fit.periods_per_year) for each in regressions])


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
        scores = event_scores(fit, panel, exit, window, horizon)
        whiten, beta = whitening(fit, exit, scores @ scores.mT), _betas(fit, exit, horizon)
        return cls(beta, whiten @ scores, whiten * np.sqrt(UNSHARED))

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
class _Replicator:
    x: Floats
    exits: tuple[JointEstimates | CurveEstimates, ...]

    def batch(self, randoms: Sequence[np.random.Generator], paths: int) -> Iterator[tuple[Floats, Floats]]:
        for coefficients in np.concatenate([each.draws(randoms) for each in self.exits], axis=1):
            pds = cumulative_pds(self.x, coefficients).T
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
    return bootstrap_outlook(forecast, _Replicator(np.nan_to_num(x), exits), request, panel.as_of, CAVEAT)
