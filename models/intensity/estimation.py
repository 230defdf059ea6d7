"""Estimates a set of regressions on one window, and says how each went.

They take damped Newton steps in lockstep, so that each pass over the rows serves them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Literal, Self

import numpy as np

from models.compute.arrays import Bools, Floats, Ints
from models.compute.parallel import serial_blas
from models.compute.shards import Shards
from models.data.exits import EXIT_NAMES, ExitName
from models.data.panel import Panel
from models.data.terms import INTERCEPT, Term, design_matrix, level_positions
from models.intensity.sample import SamplePart, WindowRows, WindowSample
from models.regression.newton import independent_terms, restricted_inverse, unit_diagonal
from models.words import EVENTS

_MOST_PASSES = 120
_STEP_TOLERANCE = 1e-8  # on standardised coefficients; under separation the steps never shrink
_REUSE_CONTRACTION = 0.15  # the Hessian is kept while each step is this much shorter than the last
_MOST_UPDATES = 12
_CONTRACTION = 0.5  # each step must be this much shorter than the last
_EXPECTED_STEP = 1e-7  # on standardised coefficients, like the next
_LAST_STEP = 1e-6  # it is taken with the exact information, and leaves a small part of that
_SCALING_STEP = 17  # of a large book's rows, one in so many is enough to scale the terms
Status = Literal["converged", "reduced", "no_events", "failed"]
_EXTREME = 1e7  # in units of a term's range from its 10% to its 90% quantile


@dataclass(frozen=True)
class Solution:
    """One entry a regression, on the sample's standardised scale."""

    coefficients: Floats
    estimable: Bools  # False for a term that repeats earlier ones; its coefficient is 0
    converged: Bools
    last_step: Floats
    gram: Floats  # the terms' cross-products, with the weights of some point on the way
    inverse: Floats  # of the Fisher information, on the estimable terms; NaN if it is singular
    clustered: Floats  # the covariance of the score, clustered by obligor


def maximise(sample: WindowSample, regressions: Ints, start: Floats) -> Solution:
    """Each regression has both outcomes. A row of `start` with a NaN gets a cold start."""
    coefficients, value, gradient, hessian = _starting_point(sample, regressions, start)
    gram = hessian.copy()
    estimable = independent_terms(gram)
    if (eventless := sample.eventless[regressions]).any():
        estimable = independent_terms(gram * ~(eventless[:, :, None] | eventless[:, None, :]))
    step = _newton_step(hessian, gradient, estimable)
    length = np.ones(len(regressions))
    refresh = _moves_weights(step, sample.reach)
    converged = np.zeros(len(regressions), dtype=bool)
    stuck = np.zeros_like(converged)
    for _ in range(_MOST_PASSES):
        size = _step_size(step, hessian)
        converged |= size < _STEP_TOLERANCE
        stuck |= ~np.isfinite(size)
        if (converged | stuck).all():
            break
        for with_hessian, chosen in ((True, refresh.copy()), (False, ~refresh)):
            active = np.flatnonzero(chosen & ~converged & ~stuck)
            if not len(active):
                continue
            trial = coefficients[active] + length[active, None] * step[active]
            new_value, new_gradient, new_hessian = sample.likelihood(regressions[active], trial, with_hessian)
            better = new_value >= value[active] - 1e-11 * np.abs(value[active])
            length[active] = np.where(better, 1.0, length[active] / 4)
            refresh[active] = True
            moved = active[better]
            coefficients[moved], value[moved] = trial[better], new_value[better]
            if with_hessian:
                hessian[moved] = new_hessian[better]
            new_step = _newton_step(hessian[moved], new_gradient[better], estimable[moved])
            stuck[moved] = ~np.isfinite(new_step).all(axis=1)
            slow = _step_size(new_step, hessian[moved]) > _REUSE_CONTRACTION * np.minimum(size[moved], 1)
            refresh[moved] = slow | _moves_weights(new_step, sample.reach)
            step[moved] = np.where(stuck[moved, None], step[moved], new_step)
    coefficients[converged] += step[converged]
    information, clustered, _ = sample.information(regressions, coefficients)
    inverse = restricted_inverse(information, estimable)
    return Solution(coefficients, estimable, converged, step, gram, inverse, clustered)


def _newton_step(hessian: Floats, gradient: Floats, estimable: Bools) -> Floats:
    return np.einsum("kij,kj->ki", restricted_inverse(hessian, estimable), gradient)


def _step_size(step: Floats, hessian: Floats) -> Floats:
    """The largest change of a coefficient, enlarged for a term whose Hessian an outlier dominates.

    Such a term's steps are tiny until the outlier has lost its weight, and would pass for convergence.
    """
    _, scale = unit_diagonal(hessian)
    return (np.abs(step) * np.maximum(scale[:, 0] / scale[:, 0, :1], 1.0)).max(axis=1)


def _moves_weights(step: Floats, reach: Floats) -> Bools:
    """Whether a step can change some row's weight so much that the Hessian is of no use after it."""
    return (np.abs(step) * reach).max(axis=1) > 1


def _starting_point(
    sample: WindowSample, regressions: Ints, start: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The warm start where it beats a constant rate and its Hessian is regular; elsewhere that rate."""
    events, rows = sample.events[regressions], sample.rows[regressions]
    constant = np.zeros_like(start)
    constant[:, 0] = np.log(-np.log1p(-events / rows))
    warm = ~np.isnan(start).any(axis=1)
    coefficients = np.where(warm.reshape(-1, 1), start, constant)
    value, gradient, hessian = sample.likelihood(regressions, coefficients, True)
    constant_value = events * np.log(events / rows) + (rows - events) * np.log1p(-events / rows)
    poor = warm & ((value < constant_value) | ~independent_terms(hessian).all(axis=1))
    if poor.any():
        coefficients[poor] = constant[poor]
        value[poor], gradient[poor], hessian[poor] = sample.likelihood(
            regressions[poor], constant[poor], True
        )
    return coefficients, value, gradient, hessian


@np.errstate(all="ignore")  # a step that overflows is given up
def update(sample: WindowSample, regressions: Ints, start: Floats, covariance: Floats) -> Solution:
    """The usual refit: quasi-Newton steps from an earlier estimate and its covariance, without any Hessian.

    The pass that the standard errors need anyway shows whether they arrived. A regression without a start,
    or with an aliased term, does not, and is left to `maximise`.
    """
    coefficients, near = _approach(sample, regressions, start, covariance)
    step, (information, inverse, clustered) = np.zeros_like(start), np.zeros((3, *covariance.shape))
    estimable, converged = np.ones(start.shape, dtype=bool), near.copy()
    if near.any():
        at = regressions[near], coefficients[near]
        information[near], clustered[near], gradient = sample.information(*at)
        inverse[near] = restricted_inverse(information[near], estimable[near])
        step[near] = np.einsum("kij,kj->ki", inverse[near], gradient)
        converged &= independent_terms(information).all(axis=1) & (_step_size(step, information) < _LAST_STEP)
    return Solution(coefficients + step, estimable, converged, step, information, inverse, clustered)


def _approach(
    sample: WindowSample, regressions: Ints, start: Floats, covariance: Floats
) -> tuple[Floats, Bools]:
    """The coefficients, and whether their next step should be negligible."""
    coefficients, inverse = start.copy(), covariance.copy()
    step, gradient = np.zeros((2, *start.shape))
    size, near = np.full(len(start), np.nan), np.zeros(len(start), dtype=bool)
    active = np.flatnonzero(np.isfinite(start).all(axis=1) & np.isfinite(covariance).all(axis=(1, 2)))
    for done in range(_MOST_UPDATES):
        if not len(active):
            break
        new_gradient = sample.likelihood(regressions[active], coefficients[active], False)[1]
        if done:
            inverse[active] = _bfgs(inverse[active], step[active], gradient[active] - new_gradient)
        gradient[active], step[active] = new_gradient, np.einsum("kij,kj->ki", inverse[active], new_gradient)
        coefficients[active] += step[active]
        new_size = np.abs(step[active]).max(axis=1)
        contraction = new_size / size[active] if done else np.full(len(active), _CONTRACTION)
        size[active], shrinking = new_size, contraction <= _CONTRACTION
        near[active] = shrinking & (new_size * contraction < _EXPECTED_STEP)
        active = active[shrinking & np.isfinite(new_size) & ~near[active]]
    return coefficients, near


def _bfgs(inverse: Floats, step: Floats, fall: Floats) -> Floats:
    """Each inverse, corrected to map the gradient's fall to the step that caused it."""
    scaled = (step / np.einsum("ki,ki->k", fall, step)[:, None])[:, :, None]
    projection = np.eye(step.shape[1]) - scaled * fall[:, None, :]
    return projection @ inverse @ projection.mT + scaled * step[:, None, :]


@dataclass(frozen=True, eq=False)
class Regression:
    """One exit and forward start. Estimates are per year, and NaN where there are none.

    `status` is "converged"; "reduced" when terms were left out; "no_events"; or "failed".
    """

    exit: ExitName
    forward: int
    rows: int
    events: int
    status: Status
    message: str
    estimate: Floats
    std_error: Floats  # clustered by obligor
    covariance: Floats  # the inverse Fisher information

    @classmethod
    def unfitted(cls, exit: ExitName, forward: int, rows: int, events: int, size: int) -> Self:
        blank, outcome = np.full(size, np.nan), unfitted_status(exit, rows, events)
        return cls(exit, forward, rows, events, *outcome, blank, blank, covariance=np.outer(blank, blank))

    @property
    def usable(self) -> bool:
        return self.status in ("converged", "reduced")

    def per_period(self, periods_per_year: int) -> Floats:
        """The coefficients for one period, 0 where left out.

        Without an estimate, the intensity is the window's average, as in the PDs.
        """
        beta = np.nan_to_num(self.estimate)
        if self.usable:
            beta[0] -= np.log(periods_per_year)
        else:
            share = min(self.events / max(self.rows, 1), 1 - 1e-12)
            beta[0] = np.log(-np.log1p(-share)) if share else -1000.0
        return beta


def unfitted_status(exit: ExitName, rows: int, events: int) -> tuple[Status, str]:
    """With a message if these counts leave nothing to estimate."""
    if rows == 0:
        return "failed", "the window has no row with all covariates and a known outcome"
    if events == 0:
        return "no_events", f"the window has no {EVENTS[exit]}"
    return "failed", f"all rows of the window are {EVENTS[exit]}" if events == rows else ""


def estimate_regressions(
    panel: Panel | Shards[Panel],
    window: int,
    terms: Sequence[Term],
    exits: Sequence[ExitName],
    horizon: int,
    previous: Sequence[Regression] = (),
) -> tuple[Regression, ...]:
    """Every forward start below `horizon` for each exit, on the window's rows that have all terms."""
    book, names = Shards.of(panel), (INTERCEPT, *(term.name for term in terms))
    if len(book) > 1 and not previous:  # the first shard's estimates save most passes over the others
        own = book.on_sample(lambda shard: estimate_regressions(shard, window, terms, exits, horizon))
        previous = [replace(each, covariance=each.covariance / len(book)) for each in own]
    per_year = book.on_sample(lambda shard: shard.calendar.per_year)
    return sample_regressions(window_sample(book, window, terms, horizon), names, exits, per_year, previous)


def window_sample(book: Shards[Panel], window: int, terms: Sequence[Term], horizon: int) -> WindowSample:
    def complete_rows(panel: Panel) -> WindowRows:
        x, span = design_matrix(terms, panel, panel.window_rows(window)), (panel.as_of - window, panel.as_of)
        complete = ~np.isnan(x).any(axis=1) if np.isnan(x.sum()) else slice(None)
        columns = (panel.column_in(name, *span)[complete] for name in ("obligor", "lifetime", "exit"))
        return WindowRows(x[complete], *columns)

    def some_rows(panel: Panel) -> Floats:
        x = design_matrix(terms, panel, panel.window_rows(window)[::_SCALING_STEP])
        return x[~np.isnan(x).any(axis=1)]

    typical = book.on_sample(some_rows) if len(book) > 1 else None
    return WindowSample(book.view(complete_rows), horizon, level_positions(terms), typical)


def sample_regressions(
    sample: WindowSample,
    names: Sequence[str],
    exits: Sequence[ExitName],
    per_year: int,
    previous: Sequence[Regression],
) -> tuple[Regression, ...]:
    horizon, results = sample.horizon, {}
    for exit, forward in product(exits, range(horizon)):
        position = _position(exit, forward, horizon)
        rows, events = int(sample.rows[position]), int(sample.events[position])
        results[position] = Regression.unfitted(exit, forward, rows, events, len(names))
    starts = {
        _position(each.exit, each.forward, horizon): each
        for each in previous
        if each.forward < horizon and len(each.estimate) == len(names)
    }
    fittable = {position: result for position, result in results.items() if 0 < result.events < result.rows}
    if fittable:
        with serial_blas():
            results |= _solve(sample, fittable, starts, names, np.log(per_year))
    return tuple(results.values())


def _position(exit: ExitName, forward: int, horizon: int) -> int:
    return EXIT_NAMES.index(exit) * horizon + forward


def _solve(
    sample: WindowSample,
    unfitted: dict[int, Regression],
    starts: dict[int, Regression],
    names: Sequence[str],
    log_per_year: float,
) -> dict[int, Regression]:
    positions, scaling = np.array(list(unfitted)), np.linalg.inv(sample.to_original)
    per_year = np.r_[log_per_year, np.zeros(len(names) - 1)]
    earlier = [starts.get(position, blank) for position, blank in unfitted.items()]
    start = (np.array([each.estimate for each in earlier]) - per_year) @ scaling.T
    start[sample.eventless[positions].any(axis=1)] = np.nan  # such a level must stay at 0
    covariance = scaling @ np.array([each.covariance for each in earlier]) @ scaling.T
    updated = update(sample, positions, start, covariance)
    results = {
        position: _result(sample, blank, updated, k, names, per_year)
        for k, (position, blank) in enumerate(unfitted.items())
        if updated.converged[k]
    }
    if (rest := ~updated.converged).any():
        solution = maximise(sample, positions[rest], start[rest])
        for k, position in enumerate(positions[rest].tolist()):
            results[position] = _result(sample, unfitted[position], solution, k, names, per_year)
    return results


def _result(
    sample: WindowSample,
    unfitted: Regression,
    solution: Solution,
    k: int,
    names: Sequence[str],
    per_year: Floats,
) -> Regression:
    estimable, inverse, back = solution.estimable[k], solution.inverse[k], sample.to_original
    position, words = _position(unfitted.exit, unfitted.forward, sample.horizon), EVENTS[unfitted.exit]
    if not solution.converged[k] or np.isnan(inverse).any():
        message = separating_terms(sample, position, estimable, solution.last_step[k], names, words)
        return replace(unfitted, message=message)
    bread = back @ inverse
    variance = np.maximum(np.diag(bread @ solution.clustered[k] @ bread.T), 0.0)
    return replace(
        unfitted,
        status="converged" if estimable.all() else "reduced",
        message=aliased_terms(solution.gram[k], estimable, names, sample.eventless[position], words),
        estimate=np.where(estimable, back @ solution.coefficients[k] + per_year, np.nan),
        std_error=np.where(estimable, np.sqrt(variance), np.nan),
        covariance=bread @ back.T,
    )


def aliased_terms(gram: Floats, estimable: Bools, names: Sequence[str], eventless: Bools, events: str) -> str:
    """Why each term that is not estimable was left out."""
    kept = np.flatnonzero(estimable)
    spread = np.sqrt(np.diag(gram))
    reasons = []
    for term in np.flatnonzero(~estimable).tolist():
        if eventless[term]:
            reasons.append(f"{names[term]} has no {events} there, and was taken as the base level")
            continue
        shares = np.abs(np.linalg.solve(gram[np.ix_(kept, kept)], gram[kept, term])) * spread[kept]
        partners = [names[other] for other in kept[shares > 1e-4 * spread[term]] if other != 0]
        if not partners:
            why = "is constant in the window"
        elif len(partners) == 1:
            why = f"duplicates {partners[0]}"
        else:
            why = f"is a linear combination of {', '.join(partners)}"
        reasons.append(f"{names[term]} {why} and was left out")
    return "; ".join(reasons)


def separating_terms(
    sample: WindowSample,
    regression: int,
    estimable: Bools,
    last_step: Floats,
    names: Sequence[str],
    events: str,
) -> str:
    """Why a regression did not converge: its likelihood keeps rising along some direction."""
    horizon = sample.horizon

    def ranges(part: SamplePart) -> Floats:
        sides = (part.x[rows] for rows in part.outcomes(regression, horizon))
        return np.array([[-x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)] for x in sides])

    survivors, leavers = np.max(list(sample.parts.map(ranges)), axis=0)
    apart = (survivors[1] <= -leavers[0]) | (leavers[1] <= -survivors[0])
    alone = [names[term] for term in np.flatnonzero(estimable)[1:] if apart[term]]
    if alone:
        return (
            f"{', '.join(alone)} separates the {events} from the other rows, so it has no finite coefficient"
        )
    if extreme := [names[term] for term in np.flatnonzero(sample.reach > _EXTREME).tolist()]:
        return (
            f"the coefficients do not settle, and {', '.join(extreme)} has values millions of times its "
            "usual spread: correct them, or winsorize it"
        )
    drift = np.abs(last_step[1:])
    moving = [name for name, size in zip(names[1:], drift, strict=True) if not size < 0.01 * drift.max()]
    return (
        f"the coefficients of {', '.join(moving)} do not settle: together these terms separate, or nearly "
        f"separate, the {sample.events[regression]} {events} from the other rows"
    )
