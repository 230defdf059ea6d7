"""A run's forecast under scenarios, with the fit, the data and the record that the run had."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from models.compute.arrays import Bools
from models.compute.shards import Shards
from models.data.panel import Panel, ShardedPanel
from models.intervals.large import BookRequest, book_outlook
from models.outlook import CountInterval, LossInterval, OutlookRequest
from models.protocol import Forecast, NotEvaluable
from models.results import Results
from models.scenario import BASELINE, Economy, ScenarioCount, Stress
from monitor.running.issuing.intervals import Intervals, book_totals
from monitor.running.loading.model import MonitoredModel, RunContext
from monitor.running.loading.restarts import Restart
from monitor.running.loading.source import DataSource
from monitor.running.loading.stored import Reference
from monitor.running.loading.window import Issued, IssuedWindow
from monitor.store.ledger import Record, config_of
from monitor.store.results import read_results
from monitor.store.schema import reference_fits, runs
from monitor.store.store import Store
from monitor.workers import BookWorkers

_SHARE_OF_REPLICATES = 10  # of the run's, since a count's interval needs fewer than each obligor's


class StressedRun:
    """`row` is the model's in `model_runs`. Raises NotEvaluable if the model can take no scenario."""

    def __init__(self, store: Store, row: Record, *, cached: bool) -> None:
        self._store, self._row, self.run = store, row, store.get(runs, row.run)
        self.config = config = config_of(store, self.run)
        workers = BookWorkers(store.scratch if store.writable else None)
        source = DataSource(store, config, self.run.data_version, cached=cached, workers=workers)
        self.model = model = MonitoredModel(
            RunContext(store, config, source, row.run, None), row.model, row.version
        )
        self.horizons = sorted({*config.monitor.horizons, config.headline_horizon})
        kind, covariates, window = (
            model.kind,
            model.settings.covariate_columns,
            model.fit_window(row.issuer_fitted),
        )
        self.economy = source.panels(row.issuer_fitted, model.since(row.issuer_fitted)).on_sample(
            lambda panel: Economy.seen(kind, covariates, panel, window)
        )

    def baseline(self) -> tuple[pd.DataFrame, Shards[pd.DataFrame]]:
        """The counts at every horizon and each obligor's PDs, as they were issued."""
        counts, losses = (
            read_results(self._store, [self.run], table, model=self._row.model)
            for table in (CountInterval, LossInterval)
        )
        if counts.empty:
            raise NotEvaluable("its run issued no expected defaults, as the report of that period explains")
        return _counts(BASELINE, counts, losses), self.model.stored_forecast(self._row)

    def under(self, stress: Stress) -> tuple[pd.DataFrame, Shards[pd.DataFrame]]:
        """The same under a scenario. The intervals have the common shock, as the baseline's do."""
        model, row, segments, settings = (
            self.model,
            self._row,
            self.model.source.segments,
            self.config.intervals,
        )
        fit = stress.fit(model.kind, model.stored.fit(row.issuer, row.issuer_fitted).fit)
        book = ShardedPanel(model.marks.performing_book(self._book).view(stress.panel))
        forecast = book.view(fit.predict).kept()
        found = segments.found(book.view(lambda own: segments.groups(own, own.rows_in(own.as_of))))

        def masks(panel: Panel) -> Mapping[str, Bools]:
            groups = segments.groups(panel, panel.rows_in(panel.as_of))
            return {name: each.mask(groups) for name, each in found.items()}

        fewer = max(settings.replicates // _SHARE_OF_REPLICATES, settings.replay_replicates)
        request = OutlookRequest(
            tuple(self.horizons),
            model.fit_window(row.period),
            level=settings.level,
            replicates=min(fewer, settings.replicates),
            seed=self.config.charts.seed,
            construction=settings.construction,
        )
        totals = book_totals(model, book.beside(forecast), found)
        own = book_outlook(model.kind, fit, book, BookRequest(request, row.period, masks, totals.pds))
        intervals = Intervals(model, self._issued, book, self._restart, totals, own.outlook if own else None)
        results = Results(intervals.tables())
        counts = _counts(stress.name, results[CountInterval].frame, results[LossInterval].frame)
        if stress.is_path:  # no path moves the first period, whose interval would differ only by its draws
            first = self.baseline()[0].query("horizon == 1").assign(scenario=stress.name)
            counts = pd.concat([first, counts.query("horizon > 1")])
        return counts, forecast.view(Forecast.to_frame)

    @cached_property
    def _book(self) -> ShardedPanel:
        return self.model.panels(self._row.period)

    @cached_property
    def _restart(self) -> Restart:
        return self.model.restart(
            Reference.stored(self._store.get(reference_fits, self._row.reference)), self._row.period
        )

    @cached_property
    def _issued(self) -> Issued:
        return IssuedWindow(self.model).move(self._book, self._restart, with_paths=False)


def _counts(name: str, counts: pd.DataFrame, losses: pd.DataFrame) -> pd.DataFrame:
    keys, money = ["segment", "horizon"], {"expected": "loss", "lower": "loss_lower", "upper": "loss_upper"}
    rows = counts.merge(losses[[*keys, *money]].rename(columns=money), "left", keys)
    mean_pd = rows["expected"] / rows["obligors"].replace(0, np.nan)
    return rows.assign(scenario=name, mean_pd=mean_pd)[list(ScenarioCount.dtypes)]
