"""The fitted spot intensities and covariate model, and their PDs.

A validator also sees the covariate model's parameters, its fit (section 4.7) and its innovations.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import starmap

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats, Ints
from models.compute.parallel import serial_blas
from models.data.panel import Panel
from models.data.terms import LevelTerm, design_matrix
from models.dfm.dynamics import Dynamics, Factors, Series, build_series, read_levels, smooth_factors
from models.dfm.em import Ending
from models.dfm.paths import Origin, Shocks, mean_pds
from models.dfm.tables import CovariateFit, CovariatePath, DynamicsParameter, Factor, IntensityForm
from models.intensity.fit import FittedRegressions, kept_with_panel
from models.intensity.outlook import per_period
from models.intervals.diagnostics import intensity_form
from models.protocol import Forecast, Innovations
from models.results import ResultTable, Rows

_STREAM = 0xDF
_ENDINGS = {
    "iteration_limit": "EM stopped at its limit of {steps} steps; raise em_iterations",
    "likelihood_fell": "the likelihood fell in EM step {steps}; look for extreme values, or set winsorize",
}
_FEWEST_OBSERVATIONS = 5  # for a correlation, or a period's slope and spread
_CORRELATION_BINS = np.linspace(-1, 1, 21)


@dataclass(frozen=True, eq=False)
class Present:
    """A panel as a fit sees it: its series, the fit's parameters for them, and the obligors to forecast."""

    series: Series
    dynamics: Dynamics
    factors: Factors
    origin: Origin
    complete: Bools  # which live obligors have all covariates; `origin` holds only these


@dataclass(frozen=True, eq=False, repr=False)
class SpotDfmFit(FittedRegressions):
    period: int
    window: int
    horizon: int
    difference: int
    min_history: int
    paths: int
    feeds: Bools
    held: Bools  # covariates without an observed move
    obligors: tuple[str, ...]
    unit: Ints  # by covariate and entry of `obligors`: its place in `dynamics`. The last column is the pool
    dynamics: Dynamics
    factors: Floats  # smoothed, for the window's periods up to `period`
    observations: int
    trace: Floats  # the log-likelihood after each EM step
    ending: Ending
    chosen: tuple[str, ...] = ()  # the settings that were "auto"
    given: Floats | None = None  # a scenario: the macro levels by covariate and period from today, or NaN

    @property
    def macro(self) -> Bools:
        return np.array([term.macro for term in self.terms])

    def diagnostics(self) -> pd.DataFrame:
        """The regressions' rows, and one for the covariate model, whose `exit` is "covariates"."""
        notes = [_ENDINGS[self.ending].format(steps=len(self.trace))] if self.ending != "converged" else []
        still = (self.terms[k] for k in np.flatnonzero(self.held))
        if held := [term.name for term in still if not isinstance(term, LevelTerm)]:
            notes.append(f"the window shows no move of {', '.join(held)}, so forecasts keep the last value")
        status = "not_converged" if self.ending != "converged" else "reduced" if held else "converged"
        table = super().diagnostics()
        table.loc[len(table)] = ["covariates", 0, self.observations, 0, status, "; ".join(notes)]
        return table

    def predict(self, panel: Panel) -> Forecast:
        """Algorithm 1. The PDs are NaN for an obligor that lacks a covariate in the panel's period."""
        forecast = self._forecast(panel)
        return replace(forecast, pds=forecast.pds.copy())

    @kept_with_panel
    def _forecast(self, panel: Panel) -> Forecast:
        present, live = self.present(panel), panel.obligor[panel.rows_in(panel.as_of)]
        pds = np.full((len(live), self.horizon), np.nan)
        if self.regressions[0].usable and present.complete.any():
            shocks = self.even_shocks(panel.as_of, self.horizon, self.paths)
            with serial_blas():
                pds[present.complete] = mean_pds(
                    present.origin, present.dynamics, present.factors, self.betas()[0], shocks
                )
        return Forecast(panel.ids[live], tuple(range(1, self.horizon + 1)), pds)

    def even_shocks(self, period: int, horizon: int, paths: int) -> Shocks:
        random = np.random.default_rng([_STREAM, period])
        return Shocks.even(random, len(self.dynamics.transition), len(self.terms), horizon, paths)

    def betas(self) -> tuple[Floats, Floats]:
        """Both exits' coefficients per period, and roots of their covariances."""
        parts = [per_period(each, self.periods_per_year) for each in self.regressions]
        return np.stack([beta for beta, _ in parts]), np.stack([root for _, root in parts])

    def dynamics_for(self, series: Series, names: pd.Index) -> Dynamics:
        """The parameters of each unit of `series`, by its obligor's name; the pool's for an unknown one."""
        known = np.r_[pd.Index(self.obligors, dtype=object).get_indexer(names.astype(str)), -1]
        return self.dynamics.of_units(self.unit[series.covariate, known[series.obligor]])

    def read(self, panel: Panel, periods: int) -> tuple[Ints, list[Floats], Series]:
        """The obligors, levels and series of the panel's last `periods`."""
        codes, levels = read_levels(panel, self.terms, periods + self.difference + 1)
        modelled = [
            np.full_like(grid, np.nan) if held else grid for grid, held in zip(levels, self.held, strict=True)
        ]
        series = build_series(modelled, self.macro, self.feeds, self.difference, self.min_history)
        return codes, levels, series

    @kept_with_panel
    def present(self, panel: Panel) -> Present:
        """Filter the factors up to the panel's period, which may be later than the fit's."""
        codes, levels, series = self.read(panel, self.window)
        dynamics = self.dynamics_for(series, panel.ids[codes])
        rows = panel.rows_in(panel.as_of)
        x = design_matrix(self.terms, panel, rows)[:, 1:]
        complete = ~np.isnan(x.sum(axis=1))
        live = np.searchsorted(codes, panel.obligor[rows[complete]])
        recent = [
            (grid if macro else grid[live])[:, -self.difference - 1 :]
            for grid, macro in zip(levels, self.macro, strict=True)
        ]
        origin = Origin.of(recent, unit_table(series, len(codes))[:, live], self.macro, self.held)
        origin = replace(origin, given=self.given)
        return Present(series, dynamics, smooth_factors(dynamics, series), origin, complete)


def unit_table(series: Series, obligors: int) -> Ints:
    """By covariate and obligor, its unit; one more column holds the pools."""
    table = np.tile(np.arange(len(series.macro), dtype=np.int32)[:, None], obligors + 1)
    table[series.covariate, series.obligor] = np.arange(len(series.covariate))
    return table


def dfm_tables(fit: SpotDfmFit, panel: Panel) -> Iterator[Rows[ResultTable]]:
    labels = [panel.calendar.label(period) for period in range(fit.period - fit.window + 1, fit.period + 1)]
    yield _parameters(fit)
    yield Factor.of(Factor(labels[t], k + 1, value) for (t, k), value in np.ndenumerate(fit.factors))
    yield from _fitted_against_observed(fit, fit.present(panel), panel)
    yield IntensityForm.of(intensity_form(fit, panel, fit.window))


def _parameters(fit: SpotDfmFit) -> Rows[DynamicsParameter]:
    names, dynamics = [term.name for term in fit.terms], fit.dynamics
    rows = [("reversion", names[k], dynamics.reversion[k]) for k in np.flatnonzero(~fit.held)]
    rows += [
        ("feedback", f"{names[k]} on {names[j]}", dynamics.feedback[k, j]) for k, j in np.argwhere(fit.feeds)
    ]
    rows += [
        ("factor_var", f"factor {a + 1} on factor {b + 1}", value)
        for (a, b), value in np.ndenumerate(dynamics.transition)
    ]
    persistence = np.abs(np.linalg.eigvals(dynamics.transition)).max()
    rows.append(("factor_persistence", "largest root", persistence))
    rows += [("chosen", name, getattr(fit, name)) for name in fit.chosen]
    return DynamicsParameter.of(starmap(DynamicsParameter, rows))


def _fitted_against_observed(fit: SpotDfmFit, present: Present, panel: Panel) -> Iterator[Rows[ResultTable]]:
    series, dynamics = present.series, present.dynamics
    pull = dynamics.feedback @ series.macro_lags
    labels = [panel.calendar.label(panel.as_of - back) for back in range(series.periods - 1, -1, -1)]
    histogram, paths = [], []
    for k, term in enumerate(fit.terms):
        cells, run, period = series.cells_of(k)
        unit, observed = series.runs[run, 0], series.now[cells]
        fitted = dynamics.intercept[unit] + dynamics.reversion[k] * series.lag[cells] + pull[k, period]
        fitted += np.einsum("ca,ca->c", dynamics.loadings[unit], present.factors.mean[period])
        count, of_fitted, of_observed, *_ = _moments(period, fitted, observed, series.periods)
        paths += [(term.name, labels[t], of_observed[t], of_fitted[t]) for t in np.flatnonzero(count)]
        count, _, _, xx, xy, yy = _moments(series.run_obligor[run] + 1, fitted, observed, 0)
        usable = (count >= _FEWEST_OBSERVATIONS) & (xx * yy > 0)
        correlation = np.clip(xy[usable] / np.sqrt((xx * yy)[usable]), -1, 1)
        if len(correlation):
            counts, edges = np.histogram(correlation, _CORRELATION_BINS)
            bins = zip(edges[:-1], edges[1:], counts, strict=True)
            histogram += [(term.name, *each, correlation.mean()) for each in bins]
    yield CovariateFit.of(starmap(CovariateFit, histogram))
    yield CovariatePath.of(starmap(CovariatePath, paths))


def period_innovations(fit: SpotDfmFit, panel: Panel, periods: int) -> Innovations:
    """Each period's one-step innovations, summed up for each covariate.

    Their mean is the common shock, their slope on the lagged value is the score of the mean reversion, and
    their log variance is that of the noise. No obligor's own parameters enter: those fit their window
    better than any later period, which a chart would take for a change.
    """
    _, _, series = fit.read(panel, periods)
    pull = fit.dynamics.feedback @ series.macro_lags
    names, columns = [], [np.empty((periods, 0))]
    for k in np.flatnonzero(~fit.held).tolist():
        cells, _, period = series.cells_of(k)
        lag, name = series.lag[cells], fit.terms[k].name
        residual = series.now[cells] - fit.dynamics.reversion[k] * lag - pull[k, period]
        count, _, mean, xx, xy, yy = _moments(period, lag, residual, periods)
        names.append(f"{name}: shock")
        columns.append(np.where(count > 0, mean, np.nan))
        if not fit.terms[k].macro:
            enough = np.where((count >= _FEWEST_OBSERVATIONS) & (xx * yy > 0), 1.0, np.nan)
            names += [f"{name}: reversion", f"{name}: volatility"]
            columns += [xy / (xx * enough), np.log(yy * enough / (count - enough))]
    return Innovations(tuple(names), np.column_stack(columns))


def _moments(group: Ints, x: Floats, y: Floats, groups: int) -> tuple[Floats, ...]:
    """By group: the count, both means, and the centred sums of xx, xy and yy."""
    count = np.bincount(group, minlength=groups).astype(float)
    mean_x, mean_y = (np.bincount(group, each, groups) / np.maximum(count, 1) for each in (x, y))
    x, y = x - mean_x[group], y - mean_y[group]
    products = (np.bincount(group, each, groups).astype(float) for each in (x * x, x * y, y * y))
    return count, mean_x, mean_y, *products
