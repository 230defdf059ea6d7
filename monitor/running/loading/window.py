"""The forecasts and intervals that a model issued in the window's periods, beside what came of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from models.compute.arrays import Floats, Ints, first_rows
from models.compute.parallel import map_on_cores
from models.compute.shards import Shards
from models.data.exits import Exit
from models.data.panel import ShardedPanel
from models.intervals.counts import CountDistribution
from models.outlook import (
    PORTFOLIO,
    CountInterval,
    CountPoint,
    LossInterval,
    OutlookSummary,
    OwnCountPoint,
    in_full,
)
from models.protocol import pd_horizons
from models.sample.cohorts import Cohorts
from models.sample.kept import KeptSums, Stored
from models.sample.sample import Sample
from monitor.running.loading.forecasts import IssuedForecast
from monitor.running.loading.in_default import within_intervals
from monitor.running.loading.issued import IssuedReader
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.restarts import Restart
from monitor.running.loading.stored import Tables
from monitor.store.codec import packed, unpacked
from monitor.store.forecasts import ForecastFile
from monitor.store.ledger import Record

Key = tuple[str, int]  # a segment and a horizon


class _Interval(NamedTuple):
    segment: str
    horizon: int
    level: float
    expected: float
    lower: int
    upper: int
    covariates: float
    multiplier: float
    own_lower: int
    own_upper: int
    own_spread: float


class _Loss(NamedTuple):
    segment: str
    horizon: int
    level: float
    lgd: float
    expected: float
    lower: float
    upper: float

    def covers(self, exposure: float) -> bool:
        """A bound is often one loan's loss exactly, which rounding must not put outside."""
        return bool(self.lower * (1 - 1e-9) <= self.lgd * exposure <= self.upper * (1 + 1e-9))


@dataclass(frozen=True, eq=False)
class IssuedCounts:
    """One period's intervals. `own_laws` are without the common shock, and hold at least the portfolio."""

    rows: Mapping[Key, _Interval]
    laws: Mapping[Key, CountDistribution]
    own_laws: Mapping[Key, CountDistribution]
    losses: Mapping[Key, _Loss]
    replicates: int
    is_mixture: bool

    @classmethod
    def read(cls, rows_of: Tables) -> Self | None:
        """From the result tables of one run. Threads may call it."""
        if (intervals := rows_of(CountInterval)) is None:
            return None
        if not set(_Interval._fields) <= set(intervals.column_names):
            intervals = pa.table(in_full(CountInterval, intervals.to_pandas()))
        points, own, losses, outlook = map(rows_of, (CountPoint, OwnCountPoint, LossInterval, OutlookSummary))
        assert outlook is not None
        about, laws = outlook.to_pylist()[0], _laws(points)
        return cls(
            {row[:2]: _Interval(*row) for row in _rows(intervals, _Interval._fields)},
            laws,
            _laws(own) if own else laws,
            {row[:2]: _Loss(*row) for row in _rows(losses, _Loss._fields)} if losses else {},
            about["replicates"],
            about["construction"] == "mixture",
        )


def _rows(table: pa.Table, names: tuple[str, ...]) -> list[tuple]:
    return list(zip(*(table[name].to_numpy().tolist() for name in names), strict=True))


def _laws(points: pa.Table) -> dict[Key, CountDistribution]:
    segment, horizon, counts, cumulative = (
        points[name].to_numpy() for name in ("segment", "horizon", "count", "cumulative")
    )
    starts = np.flatnonzero(np.r_[True, (segment[1:] != segment[:-1]) | (np.diff(horizon) != 0), True])
    return {
        (segment[first], int(horizon[first])): CountDistribution(counts[first:end], cumulative[first:end])
        for first, end in pairwise(starts)
    }


class Defaulted(NamedTuple):
    """`counted` and `exposure` are of the obligors that had a PD, which are those that an interval covers."""

    counted: int
    unscored: int
    exposure: float


def matured_defaults(
    model: MonitoredModel, counts: Mapping[int, IssuedCounts], samples: Mapping[int, Sample]
) -> dict[int, dict[Key, Defaulted]]:
    """By cohort, for each of its intervals that has matured. It reads only the rows that defaulted.

    An interval was issued for every performing obligor with a PD, so it is scored on all of them.
    """
    term, segments = list(model.settings.term_columns), model.source.segments
    fit_issues = model.kind.fit_issues
    shortest = samples[min(model.kind.own_horizons(model.config.calendar) or samples)]
    counts = {origin: each for origin, each in counts.items() if origin in shortest.followed}
    longest = {
        origin: min(shortest.as_of - origin, max(horizon for _, horizon in each.rows))
        for origin, each in counts.items()
    }

    def partial(shard: list[Cohorts]) -> dict[tuple[int, str], Floats]:
        defaulted = np.flatnonzero(
            (shard[0].exit == Exit.DEFAULT.value) & within_intervals(shard[0], fit_issues)
        )
        rows, scores = shard[0].take(defaulted), [each.score[defaulted] for each in shard[1:]]
        masks = {PORTFOLIO: np.ones(len(rows), bool), **segments.masks(rows.groups)}
        sums: dict[tuple[int, str], Floats] = {}
        for origin, last in longest.items():
            place = slice(*first_rows(rows.period, [origin, origin + 1]))
            own = {horizon: each[place] for horizon, each in zip(term, scores, strict=True)}
            parts = _defaults(rows.take(place), np.arange(last + 1), own)
            sums |= {(origin, name): parts[:, :, mask[place]].sum(axis=2).T for name, mask in masks.items()}
        return sums

    book = Shards.together([shortest.issued, *(samples[horizon].issued for horizon in term)])
    sums = {key: each.tolist() for key, each in (book.sum(partial) if counts else {}).items()}
    # A segment whose column has left the configuration cannot be counted any more.
    columns = tuple(f"{column}=" for column in segments.labels)
    found: dict[int, dict[Key, Defaulted]] = {origin: {} for origin in counts}
    for origin, (segment, horizon) in ((origin, key) for origin, each in counts.items() for key in each.rows):
        if horizon <= longest[origin] and (segment == PORTFOLIO or segment.startswith(columns)):
            counted, unscored, lost = (
                sums[origin, segment][horizon] if (origin, segment) in sums else (0, 0, 0.0)
            )
            found[origin][segment, horizon] = Defaulted(round(counted), round(unscored), lost)
    return found


def _defaults(rows: Cohorts, horizons: Ints, term: Mapping[int, Floats]) -> Floats:
    """By field of `Defaulted`, horizon and row. A `term` structure may lack a PD at only some horizons."""
    due = rows.weighted(rows.lifetime <= horizons[:, None]) * 1.0
    scored = np.array([~np.isnan(term.get(horizon, rows.score)) for horizon in horizons.tolist()])
    money = np.full(len(rows), np.nan) if rows.exposure is None else np.fmax(rows.exposure, 0)
    return np.array([due * scored, due * ~scored, due * scored * money])


@dataclass(frozen=True, eq=False)
class Issued:
    samples: Mapping[int, Sample]  # by horizon
    counts: Mapping[int, IssuedCounts]  # the intervals of the window's cohorts
    defaults: Callable[[], Mapping[int, Mapping[Key, Defaulted]]]  # what came of them
    reach: int | None = None  # after the horizons were lengthened, the one at which there is evidence


class IssuedWindow:
    """A book of one shard reads each period once, however many periods are run."""

    def __init__(self, model: MonitoredModel) -> None:
        self._model, self._stored = model, model.stored
        self._remembered: dict[int, IssuedForecast | None] = {}
        self._checked: set[str] = set()
        self._counts: dict[int, IssuedCounts] = {}
        self._slot = f"sums {model.name}"
        content = model.cache and model.cache.get(self._slot, "")
        self._kept = KeptSums(unpacked(content, Stored) if content else None)

    def save(self) -> None:
        """Call once the last period is committed."""
        if self._model.cache and self._kept.current:
            self._model.cache.put(self._slot, "", packed(self._kept.current))

    def move(self, panel: ShardedPanel, restart: Restart, *, with_paths: bool) -> Issued:
        """To the window that ends with the panel's period."""
        model, as_of = self._model, panel.as_of
        self._kept.begin_period()
        window = range(max(as_of - model.config.window_at(as_of), panel.since), as_of)
        followed = range(max(model.first_cohort(as_of), panel.since), as_of)
        runs = model.issuing.runs(followed.start, as_of - 1)
        runs = {period: run for period, run in runs.items() if not model.first_delivered.is_corrected(run)}
        files = {period: self._stored.forecast(run.forecast) for period, run in runs.items()}
        self._check([each for each in files.values() if each.digest not in self._checked], panel)
        self._read_counts(
            {period: runs[period] for period in window if period in runs and period not in self._counts}
        )
        self._counts = {period: self._counts[period] for period in window if period in self._counts}
        self._remembered = {period: each for period, each in self._remembered.items() if period in followed}
        reach = self._reach(
            [files[each] for each in files if each >= as_of - 2 * model.config.calendar.per_year]
        )
        reader = IssuedReader(
            model.config,
            model.name,
            model.kind,
            files,
            sorted({*model.horizons, *reach}),
            with_paths=with_paths,
            remembered=self._remembered if len(panel) == 1 else None,
            window=model.judged_window(as_of),
        )
        samples, counts = reader.samples(panel, followed, restart.cohort, self._kept), self._counts
        return Issued(samples, counts, cache(lambda: matured_defaults(model, counts, samples)), *reach)

    def _reach(self, files: Sequence[ForecastFile]) -> list[int]:
        """That of a fitted model's recent forecasts, if it is shorter than the horizon to be judged now."""
        if not self._model.kind.fit_issues:
            return []
        reach = min((max(pd_horizons(each.columns), default=0) for each in files), default=0)
        return [reach] if 0 < reach < self._model.config.headline_horizon else []

    def _check(self, files: list[ForecastFile], panel: ShardedPanel) -> None:
        count = len(panel)
        shares = Shards(lambda number: files[number::count], count, panel.workers)
        shares.sum(lambda share: len(map_on_cores(ForecastFile.check, share)))
        self._checked |= {each.digest for each in files}

    def _read_counts(self, runs: Mapping[int, Record]) -> None:
        tables = self._stored.tables(runs)
        found = zip(tables, map_on_cores(IssuedCounts.read, list(tables.values())), strict=True)
        self._counts |= {period: counts for period, counts in found if counts}
