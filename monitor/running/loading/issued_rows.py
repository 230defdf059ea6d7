"""One shard's forecasts as they were issued, beside what has happened to their obligors since."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from models.backtesting.recalibration import PdPath
from models.compute.arrays import Bools, Floats, Ints, chosen, first_rows
from models.compute.inputs import as_floats
from models.compute.jit import kernel
from models.data.panel import Panel
from models.sample.cohorts import Cohorts
from models.sample.statistic import Shard
from monitor.config.settings import Config
from monitor.running.loading.issued import IssuedForecast


@dataclass(frozen=True, eq=False)
class IssuedRows:
    """A row for each cohort and obligor, in that order. NaN stands for what a forecast did not have.

    The mappings are by horizon, and `groups` by segment column. A path has its start and end in two columns.
    Whole numbers are narrow, since a large book's passes wait for memory.
    """

    obligor: Ints
    period: Ints
    lifetime: Ints
    exit: Ints
    entered: Ints
    unscored: Bools
    pds: Mapping[int, Floats]
    score: Floats | None
    widths: Mapping[int, Floats]
    paths: Mapping[int, np.ndarray]
    weight: Floats | None
    exposure: Floats | None
    groups: Mapping[str, Floats]

    @classmethod
    def of(
        cls, panel: Panel, issued: Mapping[int, IssuedForecast], config: Config, *, with_paths: bool
    ) -> Self:
        forecasts, sizes = list(issued.values()), [len(panel.rows_in(period)) for period in issued]
        starts = np.full(max(panel.as_of - panel.since + 1, 0), -1)
        starts[[period - panel.since for period in issued]] = np.cumsum([0, *sizes])[:-1]

        def arranged(values: np.ndarray, kind: type = np.float64) -> np.ndarray:
            return _by_cohort(values, panel.period, panel.since, starts.copy(), np.empty(sum(sizes), kind))

        def column(name: str | None) -> Floats | None:
            return None if name is None else arranged(panel.delivered[name])

        obligor, lifetime = arranged(panel.obligor, np.int32), arranged(panel.lifetime, np.int32)

        def joined(parts: list[Floats | None]) -> Floats:
            filled = (
                np.full(size, np.nan) if each is None else each
                for each, size in zip(parts, sizes, strict=True)
            )
            return np.concatenate([np.empty(0), *filled])

        horizons = sorted({horizon for each in forecasts for horizon in each.pds})
        pds = {
            horizon: as_floats(joined([each.pds.get(horizon) for each in forecasts])) for horizon in horizons
        }
        score = None
        if any(each.score is not None for each in forecasts):
            score = as_floats(joined([each.score for each in forecasts]))
            score = next(
                (each for each in pds.values() if np.array_equal(each, score, equal_nan=True)), score
            )
        lifetimes = np.split(lifetime, np.cumsum(sizes)[:-1])
        return cls(
            obligor,
            np.repeat(np.array(list(issued), np.int32), sizes),
            lifetime,
            arranged(panel.exit, np.int8),
            panel.entered.astype(np.int32)[obligor],
            np.concatenate([np.empty(0, bool), *(each.unscored for each in forecasts)]),
            pds,
            score,
            {
                horizon: joined([each.widths.get(horizon) for each in forecasts])
                for horizon in {config.headline_horizon}.intersection(
                    h for each in forecasts for h in each.widths
                )
            },
            {
                horizon: np.concatenate(
                    [_path(*each, horizon) for each in zip(forecasts, lifetimes, strict=True)]
                )
                for horizon in horizons
                if with_paths and score is None
            },
            column(config.data.weight),
            column(config.data.exposure),
            {name: arranged(panel.delivered[name]) for name in config.monitor.segments},
        )

    def between(self, first: int, stop: int) -> Self:
        """The cohorts from `first` up to the one before `stop`. Nothing is copied."""
        return self.take(slice(*first_rows(self.period, [first, max(first, stop)])))

    def take(self, rows: Ints | slice) -> Self:
        def part(values: Any) -> Any:
            if isinstance(values, Mapping):
                return {key: each[rows] for key, each in values.items()}
            return None if values is None else values[rows]

        return replace(self, **{field.name: part(getattr(self, field.name)) for field in fields(self)})

    def ranking(self, horizon: int) -> Floats:
        values = self.pds.get(horizon, self.score)
        return np.full(len(self.period), np.nan) if values is None else values

    def scored(self, values: Floats) -> tuple[Cohorts, Ints | slice]:
        """The rows that have one of these values, with it as their score, and which rows those are."""
        rows = chosen(~np.isnan(values))
        return Cohorts.unchecked(self.obligor, self.period, values, self.lifetime, self.exit).take(rows), rows

    def path(self, horizon: int, rows: Ints | slice) -> PdPath | None:
        return PdPath(*self.paths[horizon][rows].T) if horizon in self.paths else None

    def shard(self, pds: Floats) -> Shard:
        return Shard(
            self.period, pds, self.lifetime, self.exit, self.weight, self.exposure, self.entered, self.groups
        )


@kernel
def _by_cohort(values: np.ndarray, period: Ints, first: int, starts: Ints, target: np.ndarray) -> np.ndarray:
    """Reads the rows in their own order, which is quickest. A start of -1 leaves a period out."""
    for row in range(len(values)):
        cohort = np.uint64(period[row] - first)
        if starts[cohort] >= 0:
            target[np.uint64(starts[cohort])] = values[row]
            starts[cohort] += 1
    return target


def _path(issued: IssuedForecast, lifetime: Ints, horizon: int) -> np.ndarray:
    if issued.curve is None or horizon not in issued.pds:
        return np.full((len(lifetime), 2), np.nan, np.float32)
    path = PdPath.of(issued.curve, lifetime, horizon)
    return np.column_stack([path.start, path.end]).astype(np.float32)
