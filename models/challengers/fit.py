"""Fitted challengers, as tables, PDs and marginal effects."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from models.compute.arrays import Floats
from models.data.exits import ExitName
from models.data.panel import Panel
from models.data.terms import design_matrix
from models.hazard import Hazard, intensity, probability
from models.intensity.estimation import Regression
from models.intensity.fit import FittedRegressions, RegressionFit
from models.protocol import Forecast, NotEvaluable


@dataclass(frozen=True, eq=False, repr=False)
class ChallengerFit(RegressionFit):
    """PDs treat other exits as censoring. A regression's `events` counts lifetimes, which overlap."""

    one_period: FittedRegressions  # a complementary log-log on the same terms, for the control charts
    means: Floats  # of the window's design matrix
    horizon: int

    def hazard(self, exit: ExitName, forward: int) -> Hazard:
        if (exit, forward) != ("default", 0):
            raise NotEvaluable("only the next period's defaults are charted for this kind of model")
        return self.one_period.hazard(exit, forward)

    def predict(self, panel: Panel) -> Forecast:
        """Cumulative PDs for the horizons from 1 on; NaN without all covariates, or without an estimate."""
        rows = panel.rows_in(panel.as_of)
        pds = self._pds(design_matrix(self.terms, panel, rows))
        return Forecast(panel.ids[panel.obligor[rows]], tuple(range(1, self.horizon + 1)), pds)

    def pds_of(self, x: Floats, horizon: int) -> Floats:
        """For each row of a design matrix."""
        return self._pds(x)[:, horizon - 1]

    def marginal_effects(self) -> pd.DataFrame:
        """Columns horizon, term, effect, reason: the PD's derivative in a term, at the window's means."""
        effects = self._effects()
        pds = self._pds(self.means[None])[0]
        failure = next((each.message for each in self.regressions if not each.usable), None)
        no_pd = failure or "no lifetime of the window is that long"
        reasons = np.where(np.isnan(pds)[:, None], no_pd, "the term was left out")
        return pd.DataFrame(
            {
                "horizon": np.repeat(np.arange(1, self.horizon + 1), len(self.terms)),
                "term": [term.name for term in self.terms] * self.horizon,
                "effect": effects.ravel(),
                "reason": np.where(np.isnan(effects), reasons, "").ravel(),
            }
        )

    @abstractmethod
    def _pds(self, x: Floats) -> Floats:
        """A row for each row of the design matrix, and a column for each horizon."""

    @abstractmethod
    def _effects(self) -> Floats:
        """A row for each horizon, and a column for each term."""


@dataclass(frozen=True, eq=False, repr=False)
class CoxFit(ChallengerFit):
    log_baseline: Floats  # the log cumulative hazard at each horizon when all terms are 0

    def baseline_survivor(self) -> pd.DataFrame:
        """Columns horizon and survival, for an obligor at the window's means (Orth 2012, eqs 3.22-3.23)."""
        survival = np.exp(-intensity(self._log_hazard(self.means[None])[0]))
        return pd.DataFrame({"horizon": np.arange(1, self.horizon + 1), "survival": survival})

    def _names(self) -> list[str]:
        return [term.name for term in self.terms]

    def _log_hazard(self, x: Floats) -> Floats:
        return _linear(x[:, 1:], self.regressions[0])[:, None] + self.log_baseline

    def _pds(self, x: Floats) -> Floats:
        return probability(self._log_hazard(x))

    def _effects(self) -> Floats:
        hazard = intensity(self._log_hazard(self.means[None])[0])
        return np.outer(hazard * np.exp(-hazard), self.regressions[0].estimate)


@dataclass(frozen=True, eq=False, repr=False)
class LogLogisticFit(ChallengerFit):
    """The odds of default within s years are (exp(x'b) s) ^ shape (Orth 2012, eq. 3.17)."""

    def _names(self) -> list[str]:
        return [*super()._names(), "shape"]

    def _pds(self, x: Floats) -> Floats:
        years = np.arange(1, self.horizon + 1) / self.one_period.periods_per_year
        (regression,) = self.regressions
        log_odds = regression.estimate[-1] * (_linear(x, regression)[:, None] + np.log(years))
        return special.expit(np.maximum(log_odds, -300.0))

    def _effects(self) -> Floats:
        pds, estimate = self._pds(self.means[None])[0], self.regressions[0].estimate
        return np.outer(pds * (1 - pds), estimate[-1] * estimate[1:-1])


@dataclass(frozen=True, eq=False, repr=False)
class StepwiseLogitFit(ChallengerFit):
    """A logit for default in each period ahead, given survival to it (Orth 2012, eqs 3.9-3.10)."""

    def _log_odds(self, x: Floats) -> Floats:
        return np.maximum(np.column_stack([_linear(x, each) for each in self.regressions]), -300.0)

    def _pds(self, x: Floats) -> Floats:
        return -np.expm1(np.cumsum(special.log_expit(-self._log_odds(x)), axis=1))

    def _effects(self) -> Floats:
        hazard = special.expit(self._log_odds(self.means[None])[0])
        slopes = np.array([each.estimate[1:] for each in self.regressions])
        total = np.cumsum(hazard[:, None] * np.nan_to_num(slopes), axis=0)
        never_estimated = np.cumsum(~np.isnan(slopes), axis=0) == 0
        return np.where(never_estimated, np.nan, (1 - self._pds(self.means[None]).T) * total)


def _linear(x: Floats, regression: Regression) -> Floats:
    if not regression.usable:
        return np.full(len(x), np.nan)
    estimate = regression.estimate[: x.shape[1]]
    kept = ~np.isnan(estimate)
    return np.einsum("ij,j->i", x[:, kept], estimate[kept])  # BLAS splits ties
