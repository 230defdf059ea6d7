"""A window's overlapping lifetimes, and how a regression on them is run and diagnosed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from models.compute.arrays import Bools, Floats, Ints
from models.data.exits import Exit
from models.data.panel import Panel
from models.data.terms import INTERCEPT, Term, design_matrix, level_positions
from models.intensity.estimation import Regression
from models.intensity.faults import aliased_terms, separating_terms
from models.intensity.sample import Sample, WindowRows, standardise
from models.regression.aliasing import independent_terms
from models.regression.newton import Derivatives, Optimum, maximise, weighted_gram


class Likelihood(Protocol):
    def __call__(self, parameters: Floats) -> Derivatives: ...

    def scores(self, parameters: Floats, obligor: Ints, obligors: int) -> Floats: ...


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
        names, obligor = (
            (INTERCEPT, *(term.name for term in terms)),
            panel.obligor[rows[order]].astype(np.int64),
        )
        means, levels = totals / max(len(x), 1), level_positions(terms)
        return cls(names, x, obligor, lifetime[order], event[order], *standardise(x), means, levels)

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
class Problem:
    """A likelihood on the estimable terms, with its starting points, best first.

    `report` maps its parameters to the reported coefficients of all terms, and gives the Jacobian.
    """

    likelihood: Likelihood
    starts: Sequence[Floats]
    reach: Floats
    report: Callable[[Floats], tuple[Floats, Floats]]


def regress(
    sample: Lifetimes,
    pose: Callable[[Floats, Bools], Problem],
    *,
    forward: int = 0,
    extra: int = 0,
    skip: int = 0,
) -> tuple[Regression, Optimum | None]:
    """Leave out aliased terms, solve `pose(x, estimable)` and say how it went.

    The model has `extra` parameters after the terms, and does without the first `skip` terms.
    """
    rows, events, size = len(sample.x), int(sample.event.sum()), len(sample.names) + extra - skip
    blank = np.full(size, np.nan)
    result = Regression("default", forward, rows, events, "failed", "", blank, blank, np.diag(blank))
    if rows == 0:
        return replace(result, message="the window has no row with all covariates and a known outcome"), None
    if events == 0:
        return replace(result, status="no_events", message="the window has no defaults"), None
    if events == rows and np.ptp(sample.lifetime) == 0:
        return replace(result, message="all rows of the window are defaults"), None

    gram = weighted_gram(sample.x, np.ones(rows))
    eventless = sample.eventless()
    estimable = independent_terms((gram * np.outer(~eventless, ~eventless))[None])[0]
    problem = pose(sample.x if estimable.all() else np.ascontiguousarray(sample.x[:, estimable]), estimable)
    optimum = maximise(problem.likelihood, problem.starts, problem.reach)
    if not optimum.converged:
        step = np.zeros(len(estimable))
        step[np.flatnonzero(estimable)[skip:]] = optimum.last_step[: estimable.sum() - skip]
        return replace(result, message=_why_unsettled(sample, estimable, step)), None

    estimate, jacobian = problem.report(optimum.parameters)
    scores = problem.likelihood.scores(optimum.parameters, sample.obligor, int(sample.obligor.max()) + 1)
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
    ones = np.ones(len(sample.x), np.int64)
    one_period = Sample(
        WindowRows(sample.x.copy(), ones, ones, np.where(sample.event, Exit.DEFAULT, Exit.NONE)), 1
    )
    return separating_terms(one_period, 0, estimable, last_step, sample.names, "defaults")
