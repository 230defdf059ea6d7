"""The forecasts that a model issued in the window's periods, lined up with today's panel."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

import pyarrow as pa

from models.compute.parallel import map_on_cores
from models.compute.shards import Shards
from models.data.panel import Panel, ShardedPanel
from models.protocol import Model
from monitor.config.settings import Config
from monitor.running.loading.intervals import Defaulted, IssuedCounts, Key, matured_defaults
from monitor.running.loading.issued import IssuedForecast
from monitor.running.loading.issued_rows import IssuedRows
from monitor.running.loading.model import MonitoredModel
from monitor.store.forecasts import ForecastFile
from monitor.store.ledger import Record

_Reach = dict[int, tuple[tuple[int, ...], bool]]  # by cohort: the horizons of its PDs, and if it has a score


@dataclass(frozen=True, eq=False)
class Issued:
    """The cohorts that were open in the window, which begins with the period `first`."""

    rows: Shards[IssuedRows]
    reach: _Reach
    first: int
    as_of: int
    counts: Mapping[int, IssuedCounts]  # the intervals of the window's cohorts
    defaults: Callable[[], Mapping[int, Mapping[Key, Defaulted]]]  # what came of them

    @property
    def periods(self) -> list[int]:
        """The window's cohorts that have a forecast."""
        return [period for period in self.reach if period >= self.first]

    def matured(self, horizon: int) -> list[int]:
        """Those of them whose horizon has passed, and which were ranked for it."""
        old = (period for period in self.periods if period + horizon <= self.as_of)
        return [period for period in old if self.has_pds(period, horizon) or self.reach[period][1]]

    def has_pds(self, period: int, horizon: int) -> bool:
        return horizon in self.reach[period][0]

    def between(self, first: int, stop: int) -> Shards[IssuedRows]:
        return self.rows.view(lambda rows: rows.between(first, stop))


class IssuedWindow:
    """A book of one shard reads each period once, however many periods are run."""

    def __init__(self, model: MonitoredModel) -> None:
        self._model, self._stored = model, model.stored
        self._remembered: dict[int, IssuedForecast | None] = {}
        self._checked: set[str] = set()
        self._counts: dict[int, IssuedCounts] = {}

    def move(self, panel: ShardedPanel, *, with_paths: bool) -> Issued:
        """To the window that ends with the panel's period."""
        model, as_of = self._model, panel.as_of
        window = range(max(as_of - model.config.window_at(as_of), panel.since), as_of)
        followed = range(max(model.first_cohort(as_of), panel.since), as_of)
        runs = self._stored.runs(followed.start, as_of - 1)
        files = {period: self._stored.forecast(run.forecast) for period, run in runs.items()}
        new = {period: runs[period] for period in runs if files[period].digest not in self._checked}
        self._check([files[period] for period in new], panel)
        self._read_counts(
            {period: runs[period] for period in window if period in runs and period not in self._counts}
        )
        self._counts = {period: self._counts[period] for period in window if period in self._counts}
        self._remembered = {period: each for period, each in self._remembered.items() if period in followed}
        remembered = self._remembered if len(panel) == 1 else None
        reader = _Reader(model.kind, model.config, followed, files, len(panel), with_paths, remembered)
        read = panel.numbered().view(reader.read).kept()
        reach = {period: own for each in read.map(lambda shard: shard[1]) for period, own in each.items()}
        rows, counts = read.view(lambda shard: shard[0]), self._counts
        followed_up = {period: counts[period] for period in counts if period in reach}  # a flag has come
        defaults = cache(lambda: matured_defaults(model, followed_up, rows, as_of))
        return Issued(rows, dict(sorted(reach.items())), window.start, as_of, counts, defaults)

    def _check(self, files: list[ForecastFile], panel: ShardedPanel) -> None:
        count = len(panel)
        shares = Shards(lambda number: files[number::count], count, panel.workers)
        shares.sum(lambda share: len(map_on_cores(ForecastFile.check, share)))
        self._checked |= {each.digest for each in files}

    def _read_counts(self, runs: Mapping[int, Record]) -> None:
        results = self._stored.results(runs)
        found = zip(
            runs,
            map_on_cores(lambda period: IssuedCounts.read(self._stored, results[period]), list(runs)),
            strict=True,
        )
        self._counts |= {period: counts for period, counts in found if counts}


@dataclass(frozen=True, eq=False)
class _Reader:
    kind: Model
    config: Config
    periods: range
    files: Mapping[int, ForecastFile]
    shards: int
    with_paths: bool
    remembered: dict[int, IssuedForecast | None] | None

    def read(self, shard: tuple[int, Panel]) -> tuple[IssuedRows, _Reach]:
        (number, panel), found = shard, {} if self.remembered is None else self.remembered
        names, new = (
            pa.array(panel.ids.to_numpy(), pa.string()),
            [each for each in self.periods if each not in found],
        )
        found |= zip(
            new, map_on_cores(lambda period: self._one(panel, number, period, names), new), strict=True
        )
        issued, reach = {}, {}
        for period in self.periods:
            if forecast := found[period]:
                # A row whose flag never came is no survivor, so it is scored like one without a forecast.
                unknown = panel.lacks_outcome(panel.rows_in(period)) if panel.outcome_window else None
                issued[period] = (
                    forecast.without(unknown) if unknown is not None and unknown.any() else forecast
                )
                if unknown is None or not unknown.all():
                    reach[period] = tuple(forecast.pds), forecast.score is not None
        return IssuedRows.of(panel, issued, self.config, with_paths=self.with_paths), reach

    def _one(self, panel: Panel, number: int, period: int, names: pa.Array) -> IssuedForecast | None:
        rows, has_rows = (
            self.files[period].shard(number, self.shards) if period in self.files else (None, False)
        )
        # A scored table's outcomes can reach beyond its rows, and rows may still come for such a period.
        if rows is None or (panel.outcome_window and not has_rows):
            given = self.kind.given(panel, period)
            return IssuedForecast.given(given) if given else None
        horizons = (1, *self.config.monitor.horizons, self.config.headline_horizon)
        return IssuedForecast.align(rows, names.take(panel.obligor[panel.rows_in(period)]), horizons)
