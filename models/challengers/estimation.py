"""Estimates each challenger on a window's lifetimes, starting from an earlier estimate if there is one."""

from dataclasses import replace

import numpy as np

from models.challengers.lifetimes import Lifetimes, Likelihood, Problem, regress
from models.compute.arrays import Bools, Floats
from models.intensity.estimation import Regression
from models.regression.likelihoods import Intervals, Logistic, Partial


def estimate_cox(sample: Lifetimes, horizon: int, earlier: Floats | None) -> tuple[Regression, Floats]:
    """The regression, and the log cumulative baseline hazard, which is NaN beyond the longest lifetime."""
    # Rows that leave before the first default are in no risk set, and would hide a term that is constant.
    sample = sample.reaching(
        int(sample.lifetime[sample.event].min(initial=horizon)) if sample.event.any() else 1
    )
    steps = int(sample.lifetime.max(initial=1))

    posed: list[tuple[Partial, Bools]] = []

    def pose(x: Floats, estimable: Bools) -> Problem:
        back = sample.to_original[1:, estimable][:, 1:]
        starts = [] if earlier is None else [sample.standardised(np.append(0, earlier))[estimable][1:]]
        starts.append(np.zeros(x.shape[1] - 1))
        posed.append((Partial(x, sample.event, sample.lifetime), estimable))
        return Problem(posed[0][0], starts, sample.reach[estimable][1:], lambda b: (back @ b, back))

    regression, optimum = regress(sample, pose, skip=1)
    baseline = np.full(horizon, np.nan)
    if optimum:
        likelihood, estimable = posed[0]
        shift = sample.to_original[0, estimable][1:] @ optimum.parameters
        baseline[:steps] = likelihood.log_baseline(optimum.parameters) + shift
    return regression, baseline


def estimate_log_logistic(
    sample: Lifetimes, per_year: int, intervals: bool, earlier: Floats | None
) -> Regression:
    """With `intervals`, a default is only known to lie in its period; otherwise it is at the period's end."""
    if sample.lifetime.max(initial=1) == 1:
        return _one_period_log_logistic(sample, per_year)
    times = np.unique(sample.lifetime[sample.event])
    log_years = np.log(sample.lifetime / per_year)

    def pose(x: Floats, estimable: Bools) -> Problem:
        back = sample.to_original[:, estimable]
        x = np.column_stack([x, log_years])

        def report(parameters: Floats) -> tuple[Floats, Floats]:
            shape = parameters[-1]
            slopes = back @ parameters[:-1] / shape
            jacobian = np.block([[back / shape, -slopes[:, None] / shape], [np.zeros(back.shape[1]), 1.0]])
            return np.append(slopes, shape), jacobian

        cold = np.r_[sample.log_odds() - log_years.mean(), np.zeros(back.shape[1] - 1), 1.0]
        starts = [cold]
        if earlier is not None:
            starts.insert(
                0, np.append(sample.standardised(earlier[:-1] * earlier[-1])[estimable], earlier[-1])
            )
        likelihood = _intervals(sample, x, per_year) if intervals else Logistic(x, sample.event, timed=True)
        return Problem(likelihood, starts, np.append(sample.reach[estimable], 1.0), report)

    regression = regress(sample, pose, extra=1)[0]
    if not regression.usable and len(times) == 1:
        return replace(
            regression, message="all defaults have the same lifetime, so the shape has no estimate"
        )
    return regression


def estimate_logit(sample: Lifetimes, forward: int, earlier: Floats | None) -> Regression:
    """Default in period `forward` + 1 after the origin, among the rows that are at risk in it."""
    sample = sample.in_period(forward + 1)

    def pose(x: Floats, estimable: Bools) -> Problem:
        back = sample.to_original[:, estimable]
        starts = [] if earlier is None else [sample.standardised(earlier)[estimable]]
        starts.append(np.r_[sample.log_odds(), np.zeros(x.shape[1] - 1)])
        return Problem(Logistic(x, sample.event), starts, sample.reach[estimable], lambda b: (back @ b, back))

    return regress(sample, pose, forward=forward)[0]


def _intervals(sample: Lifetimes, x: Floats, per_year: int) -> Likelihood:
    before, survived = x[sample.event], sample.lifetime[sample.event] - 1
    before[:, -1] = np.log(np.maximum(survived, 1) / per_year)
    origin = np.where(survived > 0, 0.0, -np.inf)
    return Intervals("logit", x, np.empty(0), sample.event, np.empty(0), before, origin)


def _one_period_log_logistic(sample: Lifetimes, per_year: int) -> Regression:
    """Lifetimes of one period say nothing about the shape. At a shape of 1 the model is a logit."""
    logit = estimate_logit(sample, 0, None)
    estimate = np.append(logit.estimate, 1.0 if logit.usable else np.nan)
    estimate[0] += np.log(per_year)
    notes = [
        logit.message,
        "the shape is fixed at 1, as no lifetime exceeds one period" if logit.usable else "",
    ]
    return replace(
        logit,
        message="; ".join(filter(None, notes)),
        estimate=estimate,
        std_error=np.append(logit.std_error, np.nan),
        covariance=np.pad(logit.covariance, (0, 1)),
    )
