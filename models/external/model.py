"""The user's own score or PD column, validated like a model of ours."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from models.compute.arrays import Floats, Ints
from models.compute.shards import Shards
from models.data.exits import ExitName
from models.data.panel import Panel
from models.data.periods import Calendar
from models.data.terms import Term
from models.external.settings import ExternalSettings
from models.hazard import Hazard
from models.intensity.estimation import estimate_regressions
from models.intensity.fit import FittedRegressions
from models.protocol import Fit, Forecast, Model
from models.words import listing


@dataclass(frozen=True)
class ScoreColumn:
    name: str
    sign: int  # turns the column into a score on which higher is riskier
    is_pd: bool
    pd_horizon: int | None  # None: one year
    scale_pds: tuple[float, ...] = ()  # for a rating, whose column holds each grade's position
    term: tuple[tuple[int, str], ...] = ()  # a term structure's horizons and columns, of which `name` is one

    def forecast(self, calendar: Calendar, column: Callable[[str], Floats]) -> Forecast:
        values = column(self.name)
        pds = np.empty((len(values), 0))
        if self.scale_pds:
            pds = np.r_[self.scale_pds, np.nan][np.nan_to_num(values, nan=-1).astype(int), None]
        elif self.term:
            pds = np.column_stack([column(name) for _, name in self.term])
        elif self.is_pd:
            pds = values[:, None]
        return Forecast(pd.RangeIndex(len(values)), self.horizons(calendar), pds, self.sign * values)

    def horizons(self, calendar: Calendar) -> tuple[int, ...]:
        if self.term:
            return tuple(horizon for horizon, _ in self.term)
        return (self.pd_horizon or calendar.per_year,) if self.is_pd or self.scale_pds else ()

    def on(self, calendar: Calendar) -> "ScoreColumn":
        """A term structure is charted, and ranks at other horizons, by its PD nearest a year."""
        if not self.term:
            return self
        return replace(self, name=min(self.term, key=lambda each: abs(each[0] - calendar.per_year))[1])


@dataclass(frozen=True, eq=False)
class ExternalFit(FittedRegressions):
    """A one-period default model on the score alone. It feeds the charts and issues nothing."""

    column: ScoreColumn
    covers: int = 1

    def hazard(self, exit: ExitName, forward: int) -> Hazard:
        return replace(super().hazard(exit, forward), covers=self.covers)

    def predict(self, panel: Panel) -> Forecast:
        found = self.column.forecast(
            panel.calendar, lambda name: panel.delivered[name][panel.rows_in(panel.as_of)]
        )
        return replace(found, obligors=panel.names_in(panel.as_of))


class External(Model):
    fit_type = ExternalFit
    fit_issues = False
    fits_every_shard = True

    def __init__(self, settings: ExternalSettings) -> None:
        sign = -1 if settings.higher_is == "safer" else 1
        self._column = ScoreColumn(
            settings.columns[0],
            sign,
            bool(settings.pd_columns),
            settings.pd_horizon,
            settings.scale_pds,
            tuple(settings.term_columns.items()),
        )
        self.pd_estimator = settings.pd_estimator
        self._is_rating = settings.rating is not None
        self._winsorize = settings.winsorize

    @property
    def description(self) -> str:
        if self._is_rating:
            return f"External rating in the column {self._column.name}"
        if len(self._column.term) > 1:
            return f"External PDs in the columns {listing([name for _, name in self._column.term])}"
        if self._column.is_pd:
            return f"External PD in the column {self._column.name}"
        direction = "safer" if self._column.sign < 0 else "riskier"
        return f"External score in the column {self._column.name}; higher is {direction}"

    def fit(
        self, panel: Panel | Shards[Panel], *, window: int, horizon: int, previous: ExternalFit | None = None
    ) -> ExternalFit:
        book = Shards.of(panel)
        calendar, covers, names = book.on_sample(
            lambda shard: (shard.calendar, shard.covers, [*shard.delivered])
        )
        column = self._column.on(calendar)
        if absent := [name for name in (column.name, *dict(column.term).values()) if name not in names]:
            raise ValueError(f"the panel has no column {absent[0]!r}")
        term = Term(column.name, column.name, "cloglog" if column.is_pd else "score")
        terms = (term.learnt(book, window, self._winsorize),)
        earlier = previous.regressions if previous else ()
        regressions = estimate_regressions(book, window, terms, ["default"], 1, earlier)
        return ExternalFit(terms, regressions, calendar.per_year, column, covers)

    def given_by(self, calendar: Calendar, column: Callable[[str], Floats]) -> Forecast:
        return self._column.on(calendar).forecast(calendar, column)

    def own_horizons(self, calendar: Calendar) -> tuple[int, ...]:
        return self._column.horizons(calendar)

    def role(self, panel: Panel, column: str) -> Literal["score"]:
        return "score"

    def ranking(self, fit: Fit, panel: Panel, rows: Ints) -> Floats:
        return self._column.sign * panel.delivered[self._column.on(panel.calendar).name][rows]

    def issuing_slopes(self, fit: Fit, exit: ExitName, forward: int) -> dict[str, float]:
        assert isinstance(fit, ExternalFit)
        return {fit.column.name: 1.0} if self._column.is_pd else {}
