"""Builds a model's `Sample` from a panel of any layout, and decides which forecast was issued for each row.

It is the one that a run stored for that period. Without one, an external model's is in the data.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from models.backtesting.recalibration import PdPath
from models.compute.arrays import Floats, Ints
from models.compute.inputs import as_floats
from models.compute.names import as_text, positions
from models.compute.parallel import map_on_cores
from models.compute.shards import Shards
from models.data.exits import Exit
from models.data.panel import Panel, ShardedPanel
from models.protocol import Forecast, Model, pd_horizons
from models.sample.cohorts import Cohorts
from models.sample.kept import KeptCohorts, KeptSums, checksum, checksum_of
from models.sample.packed import Order, PackedCohorts
from models.sample.sample import Sample
from monitor.config.settings import Config
from monitor.running.loading.in_default import with_defaults_marked
from monitor.store.forecasts import ForecastFile

_SHORT = 1000  # periods, up to which lifetimes and their small multiples fit into 16 bits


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


class _Survey(NamedTuple):
    """Of one shard's cohorts. It is `added` to that of the others."""

    horizons: dict[int, list[tuple[tuple[int, ...], bool]]]  # those of its PDs, and whether it has a score
    checksums: dict[int, dict[int, list[bytes]]]  # by horizon and finished cohort
    in_order: dict[
        int, list[int]
    ]  # the checksum of its obligors, if the stored forecast has just those; or -1
    delivered: dict[int, int]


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

    def samples(
        self, book: ShardedPanel, periods: Sequence[int], since: int = -1, kept: KeptSums | None = None
    ) -> dict[int, Sample]:
        """By horizon. They share one copy of the rows."""
        config, count, reach = self.config, len(book), max(*self.horizons, book.outcome_window)
        keys = {period: f"order of {file.digest} in {count}" for period, file in self.files.items()}
        known = {period: own for period, key in keys.items() if kept and (own := kept.get(key)) is not None}
        finished = [each for each in periods if kept and each + reach <= book.as_of]
        read = partial(self._read, count, periods, known, finished, reach)
        shards = book.numbered().view(read).kept()
        survey = shards.sum(lambda shard: shard[1])
        for period, own in survey.in_order.items():
            if kept and len(own) == count:
                kept.put(keys[period], np.array(own))
        found = {period: each[-1] for period, each in survey.horizons.items()}

        def sample(horizon: int) -> Sample:
            issued = [each for each, (pds, ranks) in found.items() if ranks or horizon in pds]
            has_pds = self.kind.fit_issues or horizon in self.kind.own_horizons(config.calendar)
            if issued:
                has_pds = any(horizon in found[each][0] for each in issued)
            rows = shards.view(lambda shard: shard[0][horizon])
            if kept:
                rows = KeptCohorts(rows, survey.checksums[horizon], reach, kept)
            live = -1 if self.with_development else config.live_from(self.name)
            own = sample_of(
                rows, [each for each in issued if each >= live], book, config, horizon, self.window
            )
            own = replace(own, has_pds=has_pds, estimator=self.kind.pd_estimator, delivered=survey.delivered)
            return replace(own, since=since, live_from=live)

        return {horizon: sample(horizon) for horizon in self.horizons}

    def _read(
        self,
        count: int,
        periods: Sequence[int],
        known: Mapping[int, Ints],
        finished: Sequence[int],
        reach: int,
        shard: tuple[int, Panel],
    ) -> tuple[dict[int, Cohorts], _Survey]:
        (number, panel), found, in_order = shard, {} if self.remembered is None else self.remembered, {}
        new = [each for each in periods if each not in found]
        values = _cohort_values(panel, new)

        def stored(period: int) -> tuple[pa.Table, bool]:
            """A restatement may have added or removed obligors since the forecast was issued."""
            obligor = panel.column_in("obligor", period)
            (now,) = checksum([panel.id_hashes[obligor]])
            is_in_order = period in known and known[period][number] == now
            wanted = partial(self._wanted, with_ids=not is_in_order)
            rows, has_rows = self.files[period].shard(number, count, wanted)
            if not is_in_order:
                then, obligors = as_text(rows["obligor"]), panel.id_texts.take(obligor)
                if not (is_in_order := then.equals(obligors)):
                    rows = rows.take(pc.index_in(obligors, then))
            in_order[period] = [now if is_in_order else -1]
            return rows, has_rows

        def forecast_of(period: int) -> IssuedForecast | None:
            rows, has_rows = stored(period) if period in self.files else (None, False)
            # Flags can reach beyond the rows, and rows may still come for a period that was run without any.
            until, earlier = self.predecessor or (period, self.kind)
            kind = earlier if period < until else self.kind
            given = (
                None
                if has_rows
                else kind.given_by(panel.calendar, partial(values, period)) or kind.given(panel, period)
            )
            if given:
                return IssuedForecast.given(given)
            return None if rows is None else IssuedForecast.stored(rows, self.horizons)

        found |= zip(new, map_on_cores(forecast_of, new), strict=True)
        issued = {period: forecast for period in periods if (forecast := found[period])}
        rows = self._by_horizon(panel, issued)
        once = cache(lambda horizon: {each: [checksum_of(rows[horizon], each, reach)] for each in finished})
        alike = {
            horizon: next(each for each in rows if rows[each].score is rows[horizon].score)
            for horizon in rows
        }
        return rows, _Survey(
            {period: [(tuple(each.pds), each.score is not None)] for period, each in issued.items()},
            {horizon: once(alike[horizon]) for horizon in rows},
            in_order,
            _delivered(panel),
        )

    def _wanted(self, names: Sequence[str], *, with_ids: bool) -> list[str]:
        """Of a stored forecast's columns."""
        horizons: Iterable[int] = self.horizons
        if "score" in names or self.remembered is not None:  # which a later period may need
            horizons = pd_horizons(names)
        elif self.with_paths:
            horizons = range(1, max(self.horizons) + 1)
        bounds = (f"{side}_{self.config.headline_horizon}" for side in ("lower", "upper"))
        wanted = {"score", *(f"pd_{each}" for each in horizons), *bounds, *["obligor"] * with_ids}
        return [name for name in names if name in wanted]

    def _by_horizon(self, panel: Panel, issued: Mapping[int, IssuedForecast]) -> dict[int, Cohorts]:
        rows = cohorts_in(panel, list(issued), self.config, self.columns)
        forecasts, sizes = list(issued.values()), panel.sizes(list(issued))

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
            alike = [at for at in pds if all(_is_same(each.pds.get(at), each.score) for each in forecasts)]
            rows = rows.but(
                score=pds[alike[0]] if alike else as_floats(joined(each.score for each in forecasts))
            )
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

    def arranged(name: str, kind: type) -> Ints:
        runs = panel.runs
        if len(periods) == 1:
            return panel.column_in(name, periods[0]).astype(kind)
        if name not in runs.firsts:
            return runs.by_cohort(getattr(panel, name).astype(kind), periods)
        if name != "lifetime":
            return runs.by_cohort(runs.firsts[name].astype(kind), periods, by_run=True)
        ends = runs.firsts[name] + runs.firsts["period"] - panel.since
        ages: Ints = (np.array(periods, np.int64) - panel.since).astype(kind).repeat(sizes)
        return runs.by_cohort(ends.astype(kind), periods, by_run=True) - ages

    sizes = panel.sizes(periods)
    rows = PackedCohorts.of(
        Order(np.array(periods, np.int32), np.r_[0, sizes.cumsum()], panel.entered.astype(np.int32)),
        obligor=arranged("obligor", np.int32),
        score=np.broadcast_to(np.nan, sizes.sum()),
        lifetime=arranged("lifetime", np.int16 if panel.as_of - panel.since <= _SHORT else np.int32),
        exit=arranged("exit", np.int8),
        weight=column(config.data.weight),
        exposure=column(config.data.exposure),
        groups={name: column(name) for name in (*config.monitor.segments, *columns)},
    )
    if panel.outcome_window:  # a row whose flag never came is no survivor
        due = rows.between(panel.since, panel.as_of - panel.outcome_window + 1)
        due.lifetime[due.exit == Exit.NONE.value] = 0
    return rows


def cohort_today(panel: Panel, forecast: pd.DataFrame, column: str, config: Config) -> Cohorts:
    """The rows of the panel's last period, whose score and grade are that column of their forecast."""
    rows = cohorts_in(panel, [panel.as_of], config)
    score = np.full(len(rows), np.nan)
    if column in forecast:
        score = np.r_[forecast[column], np.nan][positions(panel.texts_in(panel.as_of), forecast["obligor"])]
    return rows.but(score=score, grade=score)


def by_cohort(panel: Panel, periods: Sequence[int], values: Floats | None) -> Floats:
    """A column of the panel in the order of `cohorts_in`. One that no delivery has is missing throughout."""
    if values is None:
        return np.full(panel.sizes(periods).sum(), np.nan)
    return values[panel.rows_in(periods[0])] if len(periods) == 1 else panel.runs.by_cohort(values, periods)


def _cohort_values(panel: Panel, periods: Sequence[int]) -> Callable[[int, str], Floats]:
    """What gives a column in one of these periods. All are arranged at once, which is far quicker."""

    @cache
    def arranged(name: str) -> dict[int, Floats]:
        parts = np.split(by_cohort(panel, periods, panel.delivered[name]), panel.sizes(periods).cumsum()[:-1])
        return dict(zip(periods, parts, strict=True))

    return lambda period, name: arranged(name)[period]


def _is_same(first: Floats | None, second: Floats | None) -> bool:
    if first is None or second is None:
        return first is second
    return np.array_equal(first.view(np.int64), second.view(np.int64))


def _delivered(panel: Panel) -> dict[int, int]:
    others = Counter(np.r_[panel.set_aside, panel.exit_rows].tolist())
    periods = range(panel.since, panel.as_of + 1)
    return {
        each: size + others[each] for each, size in zip(periods, panel.sizes(periods).tolist(), strict=True)
    }


def _path(issued: IssuedForecast, lifetime: Ints, horizon: int) -> np.ndarray:
    """The two PDs of `PdPath`. Only the rows that end early have others than the horizon's last."""
    if issued.curve is None or horizon not in issued.pds:
        return np.full((len(lifetime), 2), np.nan, np.float32)
    path, early = np.zeros((len(lifetime), 2), np.float32), np.flatnonzero(lifetime < horizon)
    path[:, 1], path[:, 0] = issued.curve[horizon - 1], issued.curve[horizon - 2] if horizon > 1 else 0
    own = PdPath.of(issued.curve[:, early].T, lifetime[early], horizon)
    path[early, 0], path[early, 1] = own.start, own.end
    return path
