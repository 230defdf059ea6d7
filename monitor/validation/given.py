"""An external model's forecasts as the data hold them, beside their outcomes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from models.compute.arrays import Bools, Floats, Ints
from models.compute.shards import Shards
from models.data.exits import Exit
from models.data.panel import Panel
from models.judging.scored import count_certain, marks_default
from models.protocol import Model
from models.sample.cohorts import Cohorts


class Given(NamedTuple):
    """Some `rows` of a panel. `pds` are NaN where the model has none at that horizon."""

    rows: Ints
    score: Floats
    pds: Floats

    def select(self, kept: Bools) -> "Given":
        return Given(self.rows[kept], self.score[kept], self.pds[kept])

    def cohorts(self, panel: Panel, score: Floats) -> Cohorts:
        """The latest period's rows have no lifetime yet, and are given the shortest."""
        rows, lifetime = self.rows, np.maximum(panel.lifetime[self.rows], 1)
        return Cohorts(panel.obligor[rows], panel.period[rows], score, lifetime, panel.exit[rows])


def given_rows(book: Shards[Panel], model: Model, periods: Sequence[int], horizon: int) -> Shards[Given]:
    """The rows that have a score. Of a scored table, not those without a flag or already in default."""

    def scored(panel: Panel) -> Given:
        parts = []
        for period in periods:
            rows, forecast = panel.rows_in(period), model.given(panel, period)
            assert forecast is not None and forecast.score is not None
            pds = dict(zip(forecast.horizons, forecast.pds.T, strict=True))
            kept = ~np.isnan(forecast.score) & ~panel.lacks_outcome(rows)
            parts.append([each[kept] for each in (rows, forecast.score, pds.get(horizon, rows * np.nan))])
        return Given(*map(np.concatenate, zip(*parts, strict=True)))

    found = book.view(scored).kept()
    if book.on_sample(lambda panel: panel.outcome_window) and marks_default(
        book.beside(found).sum(
            lambda shard: count_certain(shard[1].pds, shard[0].exit[shard[1].rows] == Exit.DEFAULT)
        )
    ):
        return found.view(lambda own: own.select(own.pds != 1))
    return found


def matured_periods(book: Shards[Panel], horizon: int) -> list[int]:
    """Those with a row whose outcome is known, oldest first."""

    def own(panel: Panel) -> list[int]:
        rows = np.flatnonzero(panel.period + horizon <= panel.as_of)
        return np.unique(panel.period[rows[~panel.lacks_outcome(rows)]]).tolist()

    return sorted(set(book.sum(own)))
