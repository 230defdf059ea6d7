"""The user's own score or PD column, validated like a model of ours."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.exits import ExitName
from models.intensity.estimation import estimate_regressions
from models.intensity.fit import FittedRegressions
from models.intervals.outlook import OutlookRequest
from models.kinds import ExternalSettings
from models.panel import Panel
from models.protocol import Forecast
from models.terms import Term


@dataclass(frozen=True)
class ScoreColumn:
    name: str
    sign: int  # turns the column into a score on which higher is riskier
    is_pd: bool
    pd_horizon: int | None  # None: one year
    scale_pds: tuple[float, ...] = ()  # for a rating, whose column holds each grade's position

    def forecast(self, panel: Panel, period: int) -> Forecast:
        rows = panel.rows_in(period)
        obligors, values = panel.ids[panel.obligor[rows]], panel.delivered[self.name][rows]
        if self.scale_pds:
            pds = np.r_[self.scale_pds, np.nan][np.nan_to_num(values, nan=-1).astype(int)]
            return Forecast(obligors, (self.pd_horizon or panel.calendar.per_year,), pds[:, None], values)
        if self.is_pd:
            return Forecast(obligors, (self.pd_horizon or panel.calendar.per_year,), values[:, None], values)
        return Forecast(obligors, (), np.empty((len(rows), 0)), self.sign * values)


@dataclass(frozen=True, eq=False)
class ExternalFit(FittedRegressions):
    """A one-period default model on the score alone. It feeds the charts and issues nothing."""

    column: ScoreColumn

    def predict(self, panel: Panel) -> Forecast:
        return self.column.forecast(panel, panel.as_of)


class External:
    fit_type = ExternalFit
    lookback = 0
    sequential = False

    def __init__(self, settings: ExternalSettings) -> None:
        sign = -1 if settings.higher_is == "safer" else 1
        self._column = ScoreColumn(
            settings.columns[0], sign, settings.pd is not None, settings.pd_horizon, settings.scale_pds
        )
        self.pd_estimator = settings.pd_estimator
        self._is_rating = settings.rating is not None
        self._winsorize = settings.winsorize

    @property
    def description(self) -> str:
        if self._is_rating:
            return f"External rating in the column {self._column.name}"
        if self._column.is_pd:
            return f"External PD in the column {self._column.name}"
        direction = "safer" if self._column.sign < 0 else "riskier"
        return f"External score in the column {self._column.name}; higher is {direction}"

    def fit(
        self, panel: Panel, *, window: int, horizon: int, previous: ExternalFit | None = None
    ) -> ExternalFit:
        if self._column.name not in panel.delivered:
            raise ValueError(f"the panel has no column {self._column.name!r}")
        term = Term(self._column.name, self._column.name, "cloglog" if self._column.is_pd else "score")
        terms = (term.learnt(panel, panel.window_rows(window), self._winsorize),)
        earlier = previous.regressions if previous else ()
        regressions = estimate_regressions(panel, window, terms, ["default"], 1, earlier)
        return ExternalFit(terms, regressions, panel.calendar.per_year, self._column)

    def charted(self, exit: ExitName, forward: int) -> bool:
        return (exit, forward) == ("default", 0)

    def given(self, panel: Panel, period: int) -> Forecast:
        return self._column.forecast(panel, period)

    def outlook(self, fit: ExternalFit, panel: Panel, request: OutlookRequest) -> None:
        return None

    def tables(self, fit: ExternalFit, panel: Panel) -> dict[str, pd.DataFrame]:
        return {}

    def innovations(self, fit: ExternalFit, panel: Panel, periods: int) -> None:
        return None
