"""Estimates a set of regressions on one window, and says how each went."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Literal, Self

import numpy as np

from models.compute.arrays import Bools, Floats
from models.compute.parallel import serial_blas
from models.compute.shards import Shards
from models.data.exits import EXIT_NAMES, ExitName
from models.data.panel import Panel
from models.data.terms import INTERCEPT, Term, design_matrix, level_positions
from models.intensity.newton import Solution, maximise, update
from models.intensity.sample import SamplePart, WindowRows, WindowSample
from models.words import EVENTS

Status = Literal["converged", "reduced", "no_events", "failed"]
_EXTREME = 1e7  # in units of a term's range from its 10% to its 90% quantile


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
        rows = panel.window_rows(window)
        x = design_matrix(terms, panel, rows)
        if np.isnan(x.sum()):
            complete = ~np.isnan(x).any(axis=1)
            x, rows = x[complete], rows[complete]
        return WindowRows(x, panel.obligor[rows], panel.lifetime[rows], panel.exit[rows])

    return WindowSample(book.view(complete_rows), horizon, level_positions(terms))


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
