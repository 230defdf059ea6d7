"""Estimates each challenger on a window's overlapping lifetimes, from an earlier estimate if there is one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.compute.arrays import Bools, Floats, Ints
from models.data.exits import Exit
from models.data.panel import Panel
from models.data.terms import INTERCEPT, Term, design_matrix, level_positions
from models.intensity.estimation import Regression, aliased_terms, separating_terms
from models.intensity.sample import WindowRows, WindowSample, standardise
from models.regression.likelihoods import IntervalCensored, Logistic, Partial
from models.regression.newton import Likelihood, Optimum, estimable_terms, maximise, weighted_gram


@dataclass(frozen=True, eq=False)
class Lifetimes:
    """The rows with all terms, censored at the horizon, longest first so that a risk set is a slice.

    `x` is standardised, with the intercept first; `to_original` undoes that on coefficients.
    """

    names: tuple[str, ...]
    x: Floats
    obligor: Ints
    lifetime: Ints
    event: Bools
    to_original: Floats
    reach: Floats
    means: Floats  # of the design matrix before it was standardised
    levels: tuple[int, ...] = ()  # the columns that mark levels of a categorical covariate

    @classmethod
    def of(cls, panel: Panel, window: int, terms: Sequence[Term], horizon: int) -> "Lifetimes":
        rows = panel.window_rows(window)
        full = panel.lifetime[rows]
        lifetime = np.minimum(full, horizon, dtype=np.int64)
        event = (panel.exit[rows] == Exit.DEFAULT) & (full <= horizon)
        order = np.argsort((horizon - lifetime).astype(np.min_scalar_type(horizon)), kind="stable")
        x = design_matrix(terms, panel, rows[order])
        totals = np.ones(len(x)) @ x
        if np.isnan(totals).any():
            complete = ~np.isnan(x).any(axis=1)
            x, order = x[complete], order[complete]
            totals = np.ones(len(x)) @ x
        names = (INTERCEPT, *(term.name for term in terms))
        obligor = panel.obligor[rows[order]].astype(np.int64)
        columns = x, obligor, lifetime[order], event[order]
        return cls(names, *columns, *standardise(x), totals / max(len(x), 1), level_positions(terms))

    def reaching(self, lifetime: int) -> "Lifetimes":
        """The rows that are at risk in that period after their origin."""
        size = np.count_nonzero(self.lifetime >= lifetime)
        columns = {name: getattr(self, name)[:size] for name in ("x", "obligor", "lifetime", "event")}
        return replace(self, **columns)

    def in_period(self, lifetime: int) -> "Lifetimes":
        """Those rows, with only that period's defaults as events."""
        rows = self.reaching(lifetime)
        return replace(rows, event=rows.event & (rows.lifetime == lifetime))

    def standardised(self, estimate: Floats) -> Floats:
        """Coefficients on the scale of `x`. A term that had none starts at 0."""
        return np.linalg.solve(self.to_original, np.nan_to_num(estimate)).astype(np.float64)

    def eventless(self) -> Bools:
        """The levels whose rows have no default."""
        found = np.zeros(len(self.names), dtype=bool)
        for column in self.levels:
            marked = self.x[:, column] > self.x[:, column].min()
            found[column] = marked.any() and not self.event[marked].any()
        return found

    def log_odds(self) -> float:
        return float(np.log((self.event.sum() + 0.5) / ((~self.event).sum() + 0.5)))


@dataclass(frozen=True, eq=False)
class _Objective:
    """A likelihood on the estimable terms, with its starting points, best first.

    `report` maps its parameters to the reported coefficients of all terms, and gives the Jacobian.
    """

    likelihood: Likelihood
    starts: Sequence[Floats]
    reach: Floats
    report: Callable[[Floats], tuple[Floats, Floats]]


def _regress(
    sample: Lifetimes,
    pose: Callable[[Floats, Bools], _Objective],
    *,
    forward: int = 0,
    extra: int = 0,
    skip: int = 0,
) -> tuple[Regression, Optimum | None]:
    """Leave out aliased terms, solve `pose(x, estimable)` and say how it went.

    The model has `extra` parameters after the terms, and does without the first `skip` terms.
    """
    rows, events, size = len(sample.x), int(sample.event.sum()), len(sample.names) + extra - skip
    result = Regression.unfitted("default", forward, rows, events, size)
    if events == 0 or (events == rows and np.ptp(sample.lifetime) == 0):
        return result, None

    gram = weighted_gram(sample.x, np.ones(rows))
    eventless = sample.eventless()
    estimable = estimable_terms(gram, eventless)
    objective = pose(sample.x if estimable.all() else np.ascontiguousarray(sample.x[:, estimable]), estimable)
    optimum = maximise(objective.likelihood, objective.starts, objective.reach)
    if not optimum.converged:
        step = np.zeros(len(estimable))
        step[np.flatnonzero(estimable)[skip:]] = optimum.last_step[: estimable.sum() - skip]
        return replace(result, message=_why_unsettled(sample, estimable, step)), None

    estimate, jacobian = objective.report(optimum.parameters)
    scores = objective.likelihood.scores(optimum.parameters, sample.obligor, int(sample.obligor.max()) + 1)
    variance = np.diag(jacobian @ optimum.clustered_covariance(scores) @ jacobian.T)
    kept = np.append(estimable[skip:], np.ones(extra, np.bool_))
    return replace(
        result,
        status="converged" if estimable.all() else "reduced",
        message=aliased_terms(gram, estimable, sample.names, eventless, "defaults"),
        estimate=np.where(kept, estimate, np.nan),
        std_error=np.where(kept, np.sqrt(np.maximum(variance, 0)), np.nan),
        covariance=jacobian @ optimum.inverse_information @ jacobian.T,
    ), optimum


def _why_unsettled(sample: Lifetimes, estimable: Bools, last_step: Floats) -> str:
    if sample.event.all() or not estimable[1:].any():
        return "the coefficients do not settle: the lifetimes are too few or too alike"
    ones, exits = np.ones(len(sample.x), np.int64), np.where(sample.event, Exit.DEFAULT, Exit.NONE)
    one_period = WindowSample(WindowRows(sample.x.copy(), ones, ones, exits), 1)
    return separating_terms(one_period, 0, estimable, last_step, sample.names, "defaults")


def estimate_cox(sample: Lifetimes, horizon: int, earlier: Floats | None) -> tuple[Regression, Floats]:
    """The regression, and the log cumulative baseline hazard, which is NaN beyond the longest lifetime."""
    # Rows that leave before the first default are in no risk set, and would hide a term that is constant.
    first_default = int(sample.lifetime[sample.event].min(initial=horizon)) if sample.event.any() else 1
    sample = sample.reaching(first_default)
    steps = int(sample.lifetime.max(initial=1))

    posed: list[tuple[Partial, Bools]] = []

    def pose(x: Floats, estimable: Bools) -> _Objective:
        back = sample.to_original[1:, estimable][:, 1:]
        starts = [] if earlier is None else [sample.standardised(np.append(0, earlier))[estimable][1:]]
        starts.append(np.zeros(x.shape[1] - 1))
        posed.append((Partial(x, sample.event, sample.lifetime), estimable))
        return _Objective(posed[0][0], starts, sample.reach[estimable][1:], lambda b: (back @ b, back))

    regression, optimum = _regress(sample, pose, skip=1)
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

    def pose(x: Floats, estimable: Bools) -> _Objective:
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
            warm = sample.standardised(earlier[:-1] * earlier[-1])[estimable]
            starts.insert(0, np.append(warm, earlier[-1]))
        likelihood = _intervals(sample, x, per_year) if intervals else Logistic(x, sample.event, timed=True)
        return _Objective(likelihood, starts, np.append(sample.reach[estimable], 1.0), report)

    regression = _regress(sample, pose, extra=1)[0]
    if not regression.usable and len(times) == 1:
        reason = "all defaults have the same lifetime, so the shape has no estimate"
        return replace(regression, message=reason)
    return regression


def estimate_logit(sample: Lifetimes, forward: int, earlier: Floats | None) -> Regression:
    """Default in period `forward` + 1 after the origin, among the rows that are at risk in it."""
    sample = sample.in_period(forward + 1)

    def pose(x: Floats, estimable: Bools) -> _Objective:
        back = sample.to_original[:, estimable]
        starts = [] if earlier is None else [sample.standardised(earlier)[estimable]]
        starts.append(np.r_[sample.log_odds(), np.zeros(x.shape[1] - 1)])
        return _Objective(
            Logistic(x, sample.event), starts, sample.reach[estimable], lambda b: (back @ b, back)
        )

    return _regress(sample, pose, forward=forward)[0]


def _intervals(sample: Lifetimes, x: Floats, per_year: int) -> Likelihood:
    before, survived = x[sample.event], sample.lifetime[sample.event] - 1
    before[:, -1] = np.log(np.maximum(survived, 1) / per_year)
    origin = np.where(survived > 0, 0.0, -np.inf)
    return IntervalCensored("logit", x, np.empty(0), sample.event, np.empty(0), before, origin)


def _one_period_log_logistic(sample: Lifetimes, per_year: int) -> Regression:
    """Lifetimes of one period say nothing about the shape. At a shape of 1 the model is a logit."""
    logit = estimate_logit(sample, 0, None)
    estimate = np.append(logit.estimate, 1.0 if logit.usable else np.nan)
    estimate[0] += np.log(per_year)
    fixed = "the shape is fixed at 1, as no lifetime exceeds one period" if logit.usable else ""
    return replace(
        logit,
        message="; ".join(filter(None, [logit.message, fixed])),
        estimate=estimate,
        std_error=np.append(logit.std_error, np.nan),
        covariance=np.pad(logit.covariance, (0, 1)),
    )
