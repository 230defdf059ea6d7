"""The forecasts that a model issued in the window's periods, lined up with today's panel."""

from collections.abc import Sequence
from functools import cached_property

import pandas as pd
import pyarrow as pa

from models.panel import Panel
from models.parallel import map_on_cores
from models.protocol import Model
from monitor.running.interval_scoring import IssuedCounts
from monitor.running.issuing import ISSUED_TABLES
from monitor.running.past import Past
from monitor.running.scoring import Issued


class IssuedWindow:
    """Each period is read once, however many periods are run."""

    def __init__(self, model: Model, past: Past, ids: pd.Index, horizons: Sequence[int]) -> None:
        self._model, self._past, self._ids, self._horizons = model, past, ids, horizons
        self.issued: dict[int, Issued] = {}
        self.counts: dict[int, IssuedCounts] = {}

    def move(self, panel: Panel, length: int) -> None:
        """To the `length` origins before the panel's period."""
        window = range(max(panel.as_of - length, panel.since), panel.as_of)
        new = [period for period in window if period not in self.issued]
        runs = self._past.runs(new[0], new[-1]) if new else {}
        results = self._past.results(runs)

        def read(period: int) -> tuple[Issued | None, IssuedCounts | None]:
            if period not in runs:
                given = self._model.given(panel, period)
                return self.align(given.to_frame(), panel, period) if given else None, None
            counts = IssuedCounts.read(self._past.own_rows(results[period], ISSUED_TABLES))
            return self.align(self._past.forecast_table(runs[period].forecast), panel, period), counts

        for period, (issued, counts) in zip(new, map_on_cores(read, new), strict=True):
            if issued:
                self.issued[period] = issued
            if counts:
                self.counts[period] = counts
        self.issued = {period: self.issued[period] for period in window if period in self.issued}
        self.counts = {period: self.counts[period] for period in window if period in self.counts}

    def align(self, forecast: pd.DataFrame | pa.Table, panel: Panel, period: int) -> Issued:
        if isinstance(forecast, pd.DataFrame):
            forecast = pa.table({name: forecast[name].to_numpy() for name in forecast})
        obligors = self._names.take(panel.obligor[panel.rows_in(period)])
        return Issued.align(forecast, obligors, self._horizons)

    @cached_property
    def _names(self) -> pa.Array:
        return pa.array(self._ids.to_numpy(), pa.string())
