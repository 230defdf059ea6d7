"""One shard's forecasts in the order of its rows: as a run stored them, or as the data hold them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from models.backtesting.recalibration import PdPath
from models.compute.arrays import Floats, Ints
from models.compute.names import as_text
from models.data.panel import Panel
from models.protocol import Forecast, Model, pd_horizons
from models.sample.kept import checksum
from monitor.running.loading.cohorts import by_cohort
from monitor.store.forecasts import ForecastFile


@dataclass(frozen=True, eq=False)
class IssuedForecast:
    """One period's forecast, in the order of the panel's rows of that period; NaN for a row without one."""

    pds: Mapping[int, Floats]
    score: Floats | None
    widths: Mapping[int, Floats]  # of the PDs' intervals
    curve: np.ndarray | None  # by horizon and row, in single precision, if the model has a PD for each

    @classmethod
    def stored(cls, forecast: pa.Table, horizons: Sequence[int]) -> Self:
        def column(name: str) -> Floats:
            return np.asarray(forecast[name].to_numpy(), np.float64)

        names = forecast.column_names
        issued = pd_horizons(names)
        pds = {each: column(f"pd_{each}") for each in issued if each in horizons or "score" in names}
        widths = {
            each: column(f"upper_{each}") - column(f"lower_{each}")
            for each in pds
            if f"upper_{each}" in names
        }
        if "score" in names:
            return cls(pds, column("score"), widths, None)
        return cls(pds, None, widths, np.array([column(f"pd_{each}") for each in issued], np.float32))

    @classmethod
    def given(cls, forecast: Forecast) -> Self:
        """From one that has the panel's rows."""
        return cls(dict(zip(forecast.horizons, forecast.pds.T, strict=True)), forecast.score, {}, None)

    def path(self, lifetime: Ints, horizon: int) -> np.ndarray:
        """The two PDs of `PdPath`. Only the rows that end early have others than the horizon's last."""
        if self.curve is None or horizon not in self.pds:
            return np.full((len(lifetime), 2), np.nan, np.float32)
        path, early = np.zeros((len(lifetime), 2), np.float32), np.flatnonzero(lifetime < horizon)
        path[:, 1], path[:, 0] = self.curve[horizon - 1], self.curve[horizon - 2] if horizon > 1 else 0
        own = PdPath.of(self.curve[:, early].T, lifetime[early], horizon)
        path[early, 0], path[early, 1] = own.start, own.end
        return path


@dataclass(frozen=True, eq=False)
class ShardForecasts:
    """Of the `panel` of the shard `number` of `count`, in any of the `periods`. Threads may share it.

    Comparing a stored forecast's obligors with the panel's takes longer than reading its PDs. So `in_order`
    has, by period, the checksum of those for which they were found to be the same.
    """

    panel: Panel
    number: int
    count: int
    periods: Sequence[int]
    in_order: dict[int, int]
    _columns: dict[str, dict[int, Floats]] = field(default_factory=dict)

    def stored(
        self, period: int, file: ForecastFile, is_wanted: Callable[[str], bool]
    ) -> tuple[pa.Table, bool]:
        """With whether any shard has a row. A restatement may have added or removed obligors since."""
        obligor = self.panel.column_in("obligor", period)
        (now,) = checksum([self.panel.id_hashes[obligor]])
        is_known = self.in_order.get(period) == now
        rows, has_rows = file.shard(
            self.number, self.count, lambda name: not is_known if name == "obligor" else is_wanted(name)
        )
        if not is_known:
            then, obligors = as_text(rows["obligor"]), self.panel.id_texts.take(obligor)
            if not then.equals(obligors):
                return rows.take(pc.index_in(obligors, then)), has_rows
            self.in_order[period] = now
        return rows, has_rows

    def given(self, period: int, kind: Model) -> Forecast | None:
        """A kind may define either of the two."""
        return kind.given_by(self.panel.calendar, partial(self._column, period)) or kind.given(
            self.panel, period
        )

    def _column(self, period: int, name: str) -> Floats:
        """All periods are arranged at once, which is far quicker than one by one."""
        if name not in self._columns:
            values = by_cohort(self.panel, self.periods, self.panel.delivered[name])
            parts = np.split(values, self.panel.sizes(self.periods).cumsum()[:-1])
            self._columns[name] = dict(zip(self.periods, parts, strict=True))
        return self._columns[name][period]
