"""The covariate model (eqs 2.2 to 2.4): its series with gaps, its parameters, smoother and simulation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats, Ints
from models.data.panel import Panel
from models.data.terms import Term
from models.dfm.kernels import Terms, collapse, cross_products, own_products, regenerate, smooth
from models.dfm.normals import fill_normal

_FEWEST_PAIRS = 200


@dataclass(frozen=True, eq=False)
class Series:
    """The observations whose predecessor was observed too, as runs of cells (see `kernels`).

    A unit is a set of series with one intercept, loading vector and variance. Unit k is the pool of
    covariate k, which holds its short series, or the one series of a macro covariate.
    """

    runs: Ints
    values: Floats  # each run's, after its first lagged one
    covariate: Ints  # of each unit
    obligor: Ints  # of each unit; -1 for a pool
    run_obligor: Ints  # -1 for a macro covariate
    macro: Bools  # of each covariate
    feeds: Bools  # whether the row's covariate responds to the column's, which is a macro covariate
    periods: int

    @property
    def now(self) -> Floats:
        """By cell, like `lag`. The place after a run's last cell belongs to none."""
        return self.values[1:]

    @property
    def lag(self) -> Floats:
        return self.values[:-1]

    @property
    def observations(self) -> int:
        return len(self.values) - len(self.runs)

    @cached_property
    def counts(self) -> Floats:
        """Each unit's number of observations."""
        return np.bincount(self.runs[:, 0], self.runs[:, 3], len(self.covariate)).astype(float)

    @cached_property
    def macro_lags(self) -> Floats:
        """By covariate and period, the macro values that feed back; a gap takes the last value before it."""
        lags = np.zeros((len(self.macro), self.periods))
        for k in self.sources:
            for number, (_, first, cell, length) in enumerate(self.runs[self.runs[:, 0] == k]):
                lags[k, first if number else 0 :] = self.lag[cell]
                lags[k, first : first + length] = self.lag[cell : cell + length]
                lags[k, first + length :] = self.now[cell + length - 1]
        return lags

    @cached_property
    def fixed_products(self) -> Floats:
        """The part of `cross_products` that EM leaves alone: for 1, the feeding lags, and the two values."""
        shared, units = np.vstack([np.ones(self.periods), self.macro_lags[self.sources]]), len(self.covariate)
        crossed = cross_products(self.runs, self.values, shared, units)
        return np.concatenate([crossed, own_products(self.runs, self.values, units)])

    @cached_property
    def sources(self) -> Ints:
        return np.flatnonzero(self.feeds.any(axis=0))

    def cells_of(self, k: int) -> tuple[Ints, Ints, Ints]:
        """One covariate's cells, with the run and the period of each."""
        chosen = np.flatnonzero(self.covariate[self.runs[:, 0]] == k)
        _, first, cell, length = self.runs[chosen].T
        step = np.arange(length.sum()) - np.repeat(np.cumsum(length) - length, length)
        return cell.repeat(length) + step, chosen.repeat(length), first.repeat(length) + step


def read_levels(panel: Panel, terms: Sequence[Term], periods: int) -> tuple[Ints, list[Floats]]:
    """The obligors seen in the last `periods`, and each term by obligor and period; one row if macro."""
    first = panel.as_of - periods + 1
    rows = np.flatnonzero(panel.period >= first)
    new = np.diff(panel.obligor[rows], prepend=-1) != 0
    codes, place = panel.obligor[rows][new], (np.cumsum(new) - 1) * periods + panel.period[rows] - first
    levels = []
    for term in terms:
        grid = np.full((1 if term.macro else len(codes), periods), np.nan)
        if not term.macro:
            grid.ravel()[place] = term.values(panel, rows)
        elif (common := panel.common_series(term.column)) is not None:
            grid[0, periods - len(common[-periods:]) :] = common[-periods:]
        else:  # it was macro when the model was fitted, and obligors have come to differ in it
            means = pd.Series(term.values(panel, rows)).groupby(panel.period[rows] - first).mean()
            grid[0, means.index] = means
        levels.append(grid)
    return codes, levels


def differenced(levels: Floats, difference: int) -> Floats:
    """Each value less the one `difference` periods before it, as in Yuan et al.; the levels for 0."""
    return levels[:, difference:] - levels[:, :-difference] if difference else levels


def drift(levels: Sequence[Floats], step: int) -> float:
    """The mean correlation of a series' change over `step` periods with its next such change.

    It is negative for covariates that revert, and 0 for a random walk. Only signs count, so outliers do not.
    """
    correlations = []
    for grid in levels:
        signs = np.sign(np.nan_to_num(differenced(grid, step)))
        agree = signs[:, step:] * signs[:, :-step]
        if (pairs := np.count_nonzero(agree)) >= _FEWEST_PAIRS:
            correlations.append(np.sin(np.pi / 2 * agree.sum() / pairs))
    return float(np.mean(correlations)) if correlations else 0.0


def build_series(
    levels: Sequence[Floats], macro: Bools, feeds: Bools, difference: int, min_history: int
) -> Series:
    """Series with under `min_history` observations are pooled. A covariate that never moves has none."""
    covariate, obligor = [np.arange(len(levels))], [np.full(len(levels), -1)]
    runs, kept, run_obligor = [], [], []
    units, cells = len(levels), 0
    for k, grid in enumerate(levels):
        values = differenced(grid, difference)
        known = ~np.isnan(values)
        seen = known[:, 1:] & known[:, :-1] & (np.abs(np.diff(grid)) > 0).any()
        row, edge = np.nonzero(np.diff(seen, prepend=False, append=False))
        row, first, length = row[::2], edge[::2], edge[1::2] - edge[::2]
        own = np.flatnonzero((seen.sum(axis=1) >= min_history) & ~macro[k])
        unit = np.full(len(grid), k)
        unit[own] = units + np.arange(len(own))
        runs.append(np.column_stack([unit[row], first, cells + np.cumsum(length + 1) - length - 1, length]))
        kept.append(values[np.pad(seen, ((0, 0), (1, 0))) | np.pad(seen, ((0, 0), (0, 1)))])
        covariate.append(np.full(len(own), k))
        obligor.append(own)
        run_obligor.append(np.full(len(row), -1) if macro[k] else row)
        units, cells = units + len(own), cells + len(kept[-1])
    moving = np.array([len(each) > 0 for each in kept])
    return Series(
        runs=np.concatenate(runs),
        values=np.concatenate(kept),
        covariate=np.concatenate(covariate),
        obligor=np.concatenate(obligor),
        run_obligor=np.concatenate(run_obligor),
        macro=macro,
        feeds=feeds & moving & moving[:, None],
        periods=levels[0].shape[1] - difference - 1,
    )


@dataclass(frozen=True, eq=False)
class Dynamics:
    """value = intercept + reversion * its lag + feedback @ macro lags + loadings @ factors + noise.

    This is eq. 2.2 with its centring gathered in the intercept. The factors follow a VAR(1) whose shocks
    have unit covariance, which leaves only a rotation unidentified.
    """

    reversion: Floats  # by covariate
    feedback: Floats  # covariate by covariate
    transition: Floats
    intercept: Floats  # by unit, like the next two
    loadings: Floats
    variance: Floats

    def of_units(self, units: Ints) -> "Dynamics":
        return replace(
            self,
            intercept=self.intercept[units],
            loadings=self.loadings[units],
            variance=self.variance[units],
        )

    def rotated(self, rotation: Floats) -> "Dynamics":
        """The same model for the factors `factors @ rotation`, with an orthogonal `rotation`."""
        transition = rotation.T @ self.transition @ rotation
        return replace(self, loadings=self.loadings @ rotation, transition=transition)


@dataclass(frozen=True, eq=False)
class Factors:
    """The factors given all observations, by period."""

    mean: Floats
    covariance: Floats
    lagged: Floats  # the covariance with the period before
    log_likelihood: float


def smooth_factors(dynamics: Dynamics, series: Series) -> Factors:
    """Time and memory are linear in the series; only factor-by-factor matrices are inverted."""
    evidence, precision, squares = collapse(series.runs, series.values, _terms(dynamics, series))
    evidence = np.ascontiguousarray(evidence[:-1].T)
    mean, covariance, lagged, gained = smooth(evidence, precision, np.ascontiguousarray(dynamics.transition))
    constant = series.counts @ np.log(2 * np.pi * dynamics.variance)
    return Factors(mean, covariance, lagged, float(gained - (squares + constant) / 2))


def simulate_series(dynamics: Dynamics, series: Series, random: np.random.Generator) -> Series:
    """A new history with the same gaps and the same first value in each run (Algorithm 2, step 1)."""
    factors = random.standard_normal((series.periods, len(dynamics.transition)))
    reach, power = 1, dynamics.transition
    while reach < series.periods:  # the VAR's recursion, with twice as many past shocks after each round
        factors[reach:] += factors[:-reach] @ power.T
        reach, power = 2 * reach, power @ power
    values, starts = np.empty_like(series.values), series.runs[:, 2]
    values[starts] = series.values[starts]
    fill_normal(random, values[1:], series.runs[:, 2:])
    macro = series.run_obligor < 0
    for chosen in (macro, ~macro):  # the macro covariates first, since they feed back
        terms = _terms(dynamics, replace(series, values=values))
        regenerate(series.runs.compress(chosen, axis=0), values, terms, np.ascontiguousarray(factors.T))
    return replace(series, values=values)


def _terms(dynamics: Dynamics, series: Series) -> Terms:
    return (
        series.covariate,
        dynamics.reversion,
        dynamics.feedback @ series.macro_lags,
        dynamics.intercept,
        np.ascontiguousarray(dynamics.loadings),
        dynamics.variance,
    )
