"""Builds a model's `Sample` from a panel of any layout, and decides which forecast was issued for each row.

It is the one that a run stored for that period. Without one, an external model's is in the data.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from models.backtesting.recalibration import PdPath
from models.compute.arrays import Floats, Ints
from models.compute.inputs import as_floats
from models.compute.jit import kernel
from models.compute.parallel import map_on_cores
from models.compute.shards import Shards
from models.data.exits import Exit
from models.data.panel import Panel, ShardedPanel
from models.protocol import Forecast, Model, pd_horizons
from models.sample.cohorts import Cohorts
from models.sample.sample import Sample
from monitor.config.settings import Config
from monitor.running.loading.in_default import with_defaults_marked
from monitor.store.forecasts import ForecastFile

_Reach = dict[int, tuple[tuple[int, ...], bool]]  # by cohort: the horizons of its PDs, and if it has a score


@dataclass(frozen=True, eq=False)
class IssuedForecast:
    """One period's forecast, in the order of the panel's rows of that period; NaN for a row without one."""

    pds: Mapping[int, Floats]
    score: Floats | None
    widths: Mapping[int, Floats]  # of the PDs' intervals
    curve: np.ndarray | None  # the PDs for every horizon, in single precision, if the model has them

    @classmethod
    def stored(cls, forecast: pa.Table, obligors: pa.Array, horizons: Sequence[int]) -> Self:
        """A restatement may have added or removed obligors since the forecast was issued."""
        then, names = forecast["obligor"].cast(pa.string()).combine_chunks(), forecast.column_names
        if not then.equals(obligors):
            forecast = forecast.take(pc.index_in(obligors, then))

        def aligned(column: str) -> Floats:
            return np.array(forecast[column].to_numpy(), np.float64)

        issued = pd_horizons(names)
        pds = {each: aligned(f"pd_{each}") for each in issued if each in horizons or "score" in names}
        widths = {
            each: aligned(f"upper_{each}") - aligned(f"lower_{each}")
            for each in pds
            if f"upper_{each}" in names
        }
        if "score" in names:
            return cls(pds, aligned("score"), widths, None)
        return cls(
            pds, None, widths, np.array([forecast[f"pd_{each}"].to_numpy() for each in issued], np.float32).T
        )

    @classmethod
    def given(cls, forecast: Forecast) -> Self:
        """From one that has the panel's rows."""
        return cls(dict(zip(forecast.horizons, forecast.pds.T, strict=True)), forecast.score, {}, None)


@dataclass(frozen=True, eq=False)
class IssuedReader:
    """Of the model `name`, whose stored forecasts are the `files`. Call their `check` first.

    `columns` are kept beside the segments. What is `remembered` is not read again.
    """

    config: Config
    name: str
    kind: Model
    files: Mapping[int, ForecastFile]
    horizons: Sequence[int]
    with_paths: bool = False
    columns: Sequence[str] = ()
    remembered: dict[int, IssuedForecast | None] | None = None
    window: int | None = None  # in place of the configured one
    with_development: bool = False  # for a caller that chooses the periods itself
    predecessor: tuple[int, Model] | None = None  # the model whose column counts before that period

    def samples(self, book: ShardedPanel, periods: Sequence[int], since: int = -1) -> dict[int, Sample]:
        """By horizon. They share one copy of the rows."""
        config, count = self.config, len(book)
        read = book.numbered().view(lambda shard: self._read(*shard, count, periods)).kept()
        reach = {period: own for each in read.map(lambda shard: shard[1]) for period, own in each.items()}
        delivered = book.sum(_delivered)

        def sample(horizon: int) -> Sample:
            issued = [each for each, (pds, ranks) in reach.items() if ranks or horizon in pds]
            has_pds = self.kind.fit_issues or horizon in self.kind.own_horizons(config.calendar)
            if issued:
                has_pds = any(horizon in reach[each][0] for each in issued)
            rows = read.view(lambda shard: shard[0][horizon])
            live = -1 if self.with_development else config.live_from(self.name)
            own = sample_of(
                rows, [each for each in issued if each >= live], book, config, horizon, self.window
            )
            own = replace(own, has_pds=has_pds, estimator=self.kind.pd_estimator, delivered=delivered)
            return replace(own, since=since, live_from=live)

        return {horizon: sample(horizon) for horizon in self.horizons}

    def _read(
        self, number: int, panel: Panel, count: int, periods: Sequence[int]
    ) -> tuple[dict[int, Cohorts], _Reach]:
        found, names = (
            {} if self.remembered is None else self.remembered,
            pa.array(panel.ids.to_numpy(), pa.string()),
        )

        def forecast_of(period: int) -> IssuedForecast | None:
            rows, has_rows = (
                self.files[period].shard(number, count) if period in self.files else (None, False)
            )
            # Flags can reach beyond the rows, and rows may still come for a period that was run without any.
            until, earlier = self.predecessor or (period, self.kind)
            if not has_rows and (given := (earlier if period < until else self.kind).given(panel, period)):
                return IssuedForecast.given(given)
            obligors = names.take(panel.obligor[panel.rows_in(period)])
            return None if rows is None else IssuedForecast.stored(rows, obligors, self.horizons)

        new = [each for each in periods if each not in found]
        found |= zip(new, map_on_cores(forecast_of, new), strict=True)
        issued = {period: forecast for period in periods if (forecast := found[period])}
        reach = {period: (tuple(each.pds), each.score is not None) for period, each in issued.items()}
        return self._by_horizon(panel, issued), reach

    def _by_horizon(self, panel: Panel, issued: Mapping[int, IssuedForecast]) -> dict[int, Cohorts]:
        rows = cohorts_in(panel, list(issued), self.config, self.columns)
        forecasts, sizes = list(issued.values()), [len(panel.rows_in(period)) for period in issued]

        def joined(parts: Iterable[Floats | None]) -> Floats:
            filled = (
                np.full(size, np.nan) if each is None else each
                for each, size in zip(parts, sizes, strict=True)
            )
            return np.concatenate([np.empty(0), *filled])

        reached = sorted({horizon for each in forecasts for horizon in each.pds})
        pds = {horizon: as_floats(joined(each.pds.get(horizon) for each in forecasts)) for horizon in reached}
        ranks = any(each.score is not None for each in forecasts)
        if ranks:
            score = as_floats(joined(each.score for each in forecasts))
            score = next(
                (each for each in pds.values() if np.array_equal(each, score, equal_nan=True)), score
            )
            rows = rows.but(score=score)
        rows = with_defaults_marked(rows, pds, self.config, self.name, panel, list(issued))
        if self.config.grades_of(self.name):
            rows = rows.but(grade=rows.score)
        lifetimes, found = np.split(rows.lifetime, np.cumsum(sizes)[:-1]), {}
        for horizon in self.horizons:
            found[horizon] = rows.but(score=pds.get(horizon, rows.score))
            if self.with_paths and horizon in pds and not ranks:
                paths = [_path(*each, horizon) for each in zip(forecasts, lifetimes, strict=True)]
                found[horizon] = found[horizon].but(path=np.concatenate(paths))
            if horizon == self.config.headline_horizon and any(horizon in each.widths for each in forecasts):
                found[horizon] = found[horizon].but(
                    width=joined(each.widths.get(horizon) for each in forecasts)
                )
        return found


def sample_of(
    rows: Shards[Cohorts],
    periods: Sequence[int],
    book: ShardedPanel,
    config: Config,
    horizon: int,
    window: int | None = None,
) -> Sample:
    """`rows` are those of the book's `periods`. Today's have no outcome yet, and are not in the sample."""
    return Sample(
        rows,
        [each for each in periods if each < book.as_of],
        config.calendar,
        horizon,
        book.as_of,
        first=max(book.as_of - (window or config.window_at(book.as_of)), book.since),
        other_exits=config.monitor.other_exits,
        outcome_months=book.outcome_window * 12 // config.calendar.per_year,
    )


def cohorts_in(panel: Panel, periods: Sequence[int], config: Config, columns: Sequence[str] = ()) -> Cohorts:
    """The rows of these periods, by period and obligor, as yet without a score.

    Whole numbers are narrow, since a large book's passes wait for memory.
    """

    def column(name: str | None) -> Floats | None:
        return None if name is None else by_cohort(panel, periods, panel.delivered.get(name))

    obligor, lifetime = (
        by_cohort(panel, periods, each, np.int32) for each in (panel.obligor, panel.lifetime)
    )
    period = np.repeat(np.array(periods, np.int32), [len(panel.rows_in(each)) for each in periods])
    exit = by_cohort(panel, periods, panel.exit, np.int8)
    if panel.outcome_window:  # a row whose flag never came is no survivor
        lifetime[(exit == Exit.NONE) & (period + panel.outcome_window <= panel.as_of)] = 0
    return Cohorts.unchecked(
        *(obligor, period, np.broadcast_to(np.nan, len(period)), lifetime, exit),
        weight=column(config.data.weight),
        exposure=column(config.data.exposure),
        entered=panel.entered.astype(np.int32)[obligor],
        groups={name: column(name) for name in (*config.monitor.segments, *columns)},
    )


def cohort_today(panel: Panel, forecast: pd.DataFrame, column: str, config: Config) -> Cohorts:
    """The rows of the panel's last period, whose score and grade are that column of their forecast."""
    rows = cohorts_in(panel, [panel.as_of], config)
    score = np.full(len(rows), np.nan)
    if column in forecast:
        score = forecast.set_index("obligor")[column].reindex(panel.ids[rows.obligor]).to_numpy(float)
    return rows.but(score=score, grade=score)


def by_cohort(
    panel: Panel, periods: Sequence[int], values: np.ndarray | None, kind: type = np.float64
) -> np.ndarray:
    """A column of the panel in the order of `cohorts_in`. One that no delivery has is missing throughout."""
    sizes = [len(panel.rows_in(period)) for period in periods]
    if values is None:
        return np.full(sum(sizes), np.nan)
    if len(periods) == 1:
        return values[panel.rows_in(periods[0])].astype(kind)
    starts = np.full(max(panel.as_of - panel.since + 1, 0), -1)
    starts[[period - panel.since for period in periods]] = np.cumsum([0, *sizes])[:-1]
    return _arrange(values, panel.period, panel.since, starts, np.empty(sum(sizes), kind))


@kernel
def _arrange(values: np.ndarray, period: Ints, first: int, starts: Ints, target: np.ndarray) -> np.ndarray:
    """Reads the rows in their own order, which is quickest. A start of -1 leaves a period out."""
    for row in range(len(values)):
        cohort = np.uint64(period[row] - first)
        if starts[cohort] >= 0:
            target[np.uint64(starts[cohort])] = values[row]
            starts[cohort] += 1
    return target


def _delivered(panel: Panel) -> dict[int, int]:
    others = Counter(np.r_[panel.set_aside, panel.exit_rows].tolist())
    return {each: len(panel.rows_in(each)) + others[each] for each in range(panel.since, panel.as_of + 1)}


def _path(issued: IssuedForecast, lifetime: Ints, horizon: int) -> np.ndarray:
    if issued.curve is None or horizon not in issued.pds:
        return np.full((len(lifetime), 2), np.nan, np.float32)
    path = PdPath.of(issued.curve, lifetime, horizon)
    return np.column_stack([path.start, path.end]).astype(np.float32)
