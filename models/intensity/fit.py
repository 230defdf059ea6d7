"""Fitted intensity regressions, as tables, hazards and PDs."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from models.compute.arrays import Floats
from models.data.coding import Coding
from models.data.exits import ExitName
from models.data.panel import Panel
from models.data.terms import INTERCEPT, Term, design_matrix
from models.hazard import Hazard, intensity
from models.intensity.estimation import Regression
from models.protocol import Forecast, NotEvaluable
from models.shown_fit import ShownFit

_OTHER_EXIT_REMEDY = {
    "no_events": "the PDs take their intensity as zero",
    "failed": "the PDs use the window's average rate of other exits",
}


@dataclass(frozen=True, eq=False, repr=False)
class FittedRegressions(ShownFit):
    terms: tuple[Term, ...]
    regressions: tuple[Regression, ...]
    periods_per_year: int
    codings: tuple[Coding, ...] = field(default=(), kw_only=True)

    def coefficients(self) -> pd.DataFrame:
        """Columns exit, forward, term, estimate (per year) and std_error (clustered by obligor)."""
        names = [INTERCEPT, *(term.name for term in self.terms)]
        return pd.DataFrame(
            {
                "exit": np.repeat([each.exit for each in self.regressions], len(names)),
                "forward": np.repeat([each.forward for each in self.regressions], len(names)),
                "term": names * len(self.regressions),
                "estimate": np.concatenate([each.estimate for each in self.regressions]),
                "std_error": np.concatenate([each.std_error for each in self.regressions]),
            }
        )

    def diagnostics(self) -> pd.DataFrame:
        """Columns exit, forward, rows, events, status and message, for each regression."""
        return pd.DataFrame(
            [
                (each.exit, each.forward, each.rows, each.events, each.status, _message(each))
                for each in self.regressions
            ],
            columns=["exit", "forward", "rows", "events", "status", "message"],
        )

    def hazard(self, exit: ExitName, forward: int) -> Hazard:
        """One regression on its estimable terms, for the control charts."""
        found = [each for each in self.regressions if (each.exit, each.forward) == (exit, forward)]
        if not found:
            raise NotEvaluable(f"forward start {forward} was not fitted")
        regression = found[0]
        if not regression.usable:
            raise NotEvaluable(regression.message)
        kept = ~np.isnan(regression.estimate)
        terms = tuple(term for term, keep in zip(self.terms, kept[1:], strict=True) if keep)
        covariance = regression.covariance[np.ix_(kept, kept)]
        return Hazard(exit, forward, terms, regression.estimate[kept], covariance, self.periods_per_year)


@dataclass(frozen=True, eq=False, repr=False)
class ForwardIntensityFit(FittedRegressions):
    """The forward intensities of default and other exit, for every forward start up to the horizon."""

    def predict(self, panel: Panel) -> Forecast:
        """Cumulative PDs that allow for both exits (Duan and Fulop 2013, eq. 14).

        They are NaN for an obligor with a missing covariate, and from the first forward start whose default
        regression has no estimate.
        """
        rows = panel.rows_in(panel.as_of)
        x = design_matrix(self.terms, panel, rows)
        default, other = self.intensities("default", x), self.intensities("other", x)
        exposure = np.zeros_like(default)
        exposure[:, 1:] = np.cumsum((default + other)[:, :-1], axis=1)
        pds = np.minimum(np.cumsum(np.exp(-exposure) * -np.expm1(-default), axis=1), 1.0)
        return Forecast(panel.ids[panel.obligor[rows]], tuple(range(1, pds.shape[1] + 1)), pds)

    def intensities(self, exit: ExitName, x: Floats) -> Floats:
        """Per period, a column for each forward start."""
        columns = []
        for each in self.regressions:
            if each.exit != exit:
                continue
            if each.usable:
                kept = ~np.isnan(each.estimate)
                terms = x if kept.all() else x[:, kept]
                predictor = np.einsum("ij,j->i", terms, each.estimate[kept])  # BLAS splits ties
                columns.append(intensity(predictor) / self.periods_per_year)
            elif exit == "other" and each.events < each.rows:
                columns.append(np.full(len(x), -np.log1p(-each.events / each.rows)))
            else:
                columns.append(np.full(len(x), np.nan))
        return np.column_stack(columns)


def _message(regression: Regression) -> str:
    if regression.exit == "other" and not regression.usable and regression.events < regression.rows:
        return f"{regression.message}; {_OTHER_EXIT_REMEDY[regression.status]}"
    return regression.message
