# models/flat_rate.py
"""The model kind `flat_rate`: every obligor has the window's default rate.

The store keeps a fit by its field names, so give a new field a default and rename none. A kind with
covariates derives its settings from `CovariateSettings`. In a result table, a missing, undeclared or wrongly
typed column is a `TypeError`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from models.data.exits import Exit, ExitName
from models.data.panel import Panel
from models.hazard import Hazard
from models.kind_settings import KindSettings, Refit
from models.protocol import Forecast, Model, NotEvaluable
from models.results import ResultTable, Rows


class FlatRateSettings(KindSettings):
    implementation = "models.flat_rate:FlatRate"
    kind: Literal["flat_rate"] = "flat_rate"
    refit: Refit = "always"


class PeriodRate(ResultTable, name="flat_rates"):
    """The default rate per period of a flat-rate model."""

    rate: float


@dataclass(frozen=True)
class FlatRateFit:
    rows: int
    defaults: int
    horizon: int

    @property
    def rate(self) -> float:
        return self.defaults / self.rows if self.rows else np.nan

    def coefficients(self) -> pd.DataFrame:
        return pd.DataFrame(columns=["exit", "forward", "term", "estimate", "std_error"])

    def diagnostics(self) -> pd.DataFrame:
        row = ("default", 0, self.rows, self.defaults, "converged", "")
        return pd.DataFrame([row], columns=["exit", "forward", "rows", "events", "status", "message"])

    def predict(self, panel: Panel) -> Forecast:
        obligors, horizons = panel.ids[panel.obligor[panel.rows_in(panel.as_of)]], np.arange(self.horizon) + 1
        pds = np.tile(1 - (1 - self.rate) ** horizons, (len(obligors), 1))
        return Forecast(obligors, tuple(horizons.tolist()), pds)

    def hazard(self, exit: ExitName, forward: int) -> Hazard:
        raise NotEvaluable("a flat rate has no regression")


class FlatRate(Model):
    fit_type = FlatRateFit
    pd_estimator = "life_table"
    description = "The same PD for every obligor"

    def __init__(self, settings: FlatRateSettings) -> None:
        self.settings = settings

    def fit(self, panel: Panel, *, window: int, horizon: int, previous: Any = None) -> FlatRateFit:
        rows = panel.window_rows(window)
        defaulted = (panel.lifetime[rows] == 1) & (panel.exit[rows] == Exit.DEFAULT)
        return FlatRateFit(len(rows), int(defaulted.sum()), horizon)

    def charted(self, exit: ExitName, forward: int) -> bool:
        return False

    def results(self, fit: FlatRateFit, panel: Panel) -> Iterator[Rows[ResultTable]]:
        yield PeriodRate.of([PeriodRate(fit.rate)])
