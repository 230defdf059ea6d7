"""The fitted spot intensities and covariate model, and their PDs."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats, Ints
from models.compute.parallel import serial_blas
from models.data.panel import Panel
from models.data.terms import LevelTerm, design_matrix
from models.dfm.dynamics import Dynamics, Factors, Series, build_series, read_levels, smooth_factors
from models.dfm.em import Ending
from models.dfm.paths import Origin, Shocks, mean_pds
from models.intensity.fit import FittedRegressions, kept_with_panel
from models.intensity.outlook import per_period
from models.protocol import Forecast

_STREAM = 0xDF
_ENDINGS = {
    "iteration_limit": "EM stopped at its limit of {steps} steps; raise em_iterations",
    "likelihood_fell": "the likelihood fell in EM step {steps}; look for extreme values, or set winsorize",
}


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
        return Present(series, dynamics, smooth_factors(dynamics, series), origin, complete)


def unit_table(series: Series, obligors: int) -> Ints:
    """By covariate and obligor, its unit; one more column holds the pools."""
    table = np.tile(np.arange(len(series.macro), dtype=np.int32)[:, None], obligors + 1)
    table[series.covariate, series.obligor] = np.arange(len(series.covariate))
    return table
