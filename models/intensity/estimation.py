"""Estimates a set of regressions on one window, and says how each went."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from models.compute.arrays import Floats
from models.compute.parallel import serial_blas
from models.compute.shards import Shards
from models.data.exits import EXIT_NAMES, ExitName
from models.data.panel import Panel
from models.data.terms import INTERCEPT, Term, design_matrix, level_positions
from models.intensity.faults import aliased_terms, separating_terms
from models.intensity.newton import Solution, maximise
from models.intensity.sample import Sample, WindowRows
from models.intensity.updating import update

EVENT_WORDS = {"default": "defaults", "other": "other exits"}


@dataclass(frozen=True, eq=False)
class Regression:
    """One exit and forward start. Estimates are per year, and NaN where there are none.

    `status` is "converged"; "reduced" when terms were left out; "no_events"; or "failed".
    """

    exit: ExitName
    forward: int
    rows: int
    events: int
    status: Literal["converged", "reduced", "no_events", "failed"]
    message: str
    estimate: Floats
    std_error: Floats  # clustered by obligor
    covariance: Floats  # the inverse Fisher information

    @property
    def usable(self) -> bool:
        return self.status in ("converged", "reduced")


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


def window_sample(book: Shards[Panel], window: int, terms: Sequence[Term], horizon: int) -> Sample:
    def complete_rows(panel: Panel) -> WindowRows:
        rows = panel.window_rows(window)
        x = design_matrix(terms, panel, rows)
        if np.isnan(x.sum()):
            complete = ~np.isnan(x).any(axis=1)
            x, rows = x[complete], rows[complete]
        return WindowRows(x, panel.obligor[rows], panel.lifetime[rows], panel.exit[rows])

    return Sample(book.view(complete_rows), horizon, level_positions(terms))


def sample_regressions(
    sample: Sample,
    names: Sequence[str],
    exits: Sequence[ExitName],
    per_year: int,
    previous: Sequence[Regression],
) -> tuple[Regression, ...]:
    horizon = sample.horizon
    results = {
        _position(exit, forward, horizon): _unfitted(sample, exit, forward, len(names))
        for exit in exits
        for forward in range(horizon)
    }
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


def _unfitted(sample: Sample, exit: ExitName, forward: int, size: int) -> Regression:
    position = _position(exit, forward, sample.horizon)
    rows, events = int(sample.rows[position]), int(sample.events[position])
    blank = np.full(size, np.nan)
    result = Regression(
        exit, forward, rows, events, "failed", "", blank, blank, np.full((size, size), np.nan)
    )
    if rows == 0:
        return replace(result, message="the window has no row with all covariates and a known outcome")
    if events == 0:
        return replace(result, status="no_events", message=f"the window has no {EVENT_WORDS[exit]}")
    return (
        replace(result, message=f"all rows of the window are {EVENT_WORDS[exit]}")
        if events == rows
        else result
    )


def _solve(
    sample: Sample,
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
    sample: Sample, unfitted: Regression, solution: Solution, k: int, names: Sequence[str], per_year: Floats
) -> Regression:
    estimable, inverse, back = solution.estimable[k], solution.inverse[k], sample.to_original
    position, words = _position(unfitted.exit, unfitted.forward, sample.horizon), EVENT_WORDS[unfitted.exit]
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
