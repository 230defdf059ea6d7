"""The forecasts that a model issued in the window's periods, lined up with today's panel."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

from models.compute.parallel import map_on_cores
from models.compute.shards import Shards
from models.data.panel import ShardedPanel
from models.sample.sample import Sample
from monitor.running.loading.intervals import Defaulted, IssuedCounts, Key, matured_defaults
from monitor.running.loading.issued import IssuedForecast, IssuedReader
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.restarts import Restart
from monitor.store.forecasts import ForecastFile
from monitor.store.ledger import Record


@dataclass(frozen=True, eq=False)
class Issued:
    samples: Mapping[int, Sample]  # by horizon
    counts: Mapping[int, IssuedCounts]  # the intervals of the window's cohorts
    defaults: Callable[[], Mapping[int, Mapping[Key, Defaulted]]]  # what came of them


class IssuedWindow:
    """A book of one shard reads each period once, however many periods are run."""

    def __init__(self, model: MonitoredModel) -> None:
        self._model, self._stored = model, model.stored
        self._remembered: dict[int, IssuedForecast | None] = {}
        self._checked: set[str] = set()
        self._counts: dict[int, IssuedCounts] = {}

    def move(self, panel: ShardedPanel, restart: Restart, *, with_paths: bool) -> Issued:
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
        reader = IssuedReader(
            model.config,
            model.name,
            model.kind,
            files,
            model.horizons,
            with_paths=with_paths,
            remembered=self._remembered if len(panel) == 1 else None,
        )
        samples, counts = reader.samples(panel, followed, restart.cohort), self._counts
        return Issued(samples, counts, cache(lambda: matured_defaults(model, counts, samples)))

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
