"""One version of a configured model, with all that the steps of its run may read."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from math import inf
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from models.compute.arrays import Floats, Ints
from models.compute.shards import Shards
from models.data.labels import Labels
from models.data.one_step import one_step
from models.data.panel import Panel, ShardedPanel
from models.protocol import pd_horizons
from monitor.config.settings import Config
from monitor.intake.restated import FirstDelivered, corrections_before
from monitor.running.loading.in_default import DefaultMarks
from monitor.running.loading.restarts import Restart, recalibrated_from
from monitor.running.loading.source import DataSource
from monitor.running.loading.stored import Reference, StoredRuns
from monitor.store.ledger import Record
from monitor.store.lineage import back_test_until, references_alike, runs_alike
from monitor.store.schema import configurations, model_runs, runs
from monitor.store.store import Store


@dataclass(frozen=True, eq=False)
class RunContext:
    """What all models of a run share. With `before`, the store is seen as the run with that id saw it."""

    store: Store
    config: Config
    source: DataSource
    before: int | None
    executor: Executor | None

    @cached_property
    def first_delivered(self) -> FirstDelivered:
        return FirstDelivered.read(
            self.store, self.config, self.source.version, corrections_before(self.store, self.before)
        )


class MonitoredModel:
    def __init__(self, context: RunContext, name: str, version: int) -> None:
        self.config, self.source, self.executor = context.config, context.source, context.executor
        self._context, self._version = context, version
        self.name, self.settings = name, context.config.models[name]
        self.kind, self.policy = self.settings.build(), context.config.policy_of(name)
        self.first_delivered = context.first_delivered.of(self.config, name)
        self.live_from = self.config.live_from(name)
        store, config = context.store, self.config
        self._seen = [] if context.before is None else [model_runs.c.run < context.before]
        continued = runs_alike(store, config, name, config.continues, version)
        self.stored = StoredRuns(store, self.kind, continued, *self._seen)
        # Also those of earlier versions that issued the same forecasts.
        self.issuing = StoredRuns(
            store, self.kind, runs_alike(store, config, name, config.forecasts_alike), *self._seen
        )
        self.named = StoredRuns(store, self.kind, model_runs.c.model == name, *self._seen)  # of any version
        self._references = references_alike(store, config, name, config.forecasts_alike)
        # When a run is reproduced, nothing that an earlier process left is trusted.
        self.cache = context.store.cache if context.before is None else None
        monitor, own = self.config.monitor, self.kind.own_horizons(self.config.calendar)
        self.measured_horizons = sorted({*monitor.horizons, *self.settings.term_columns})  # for accuracy
        self.scored_horizons = sorted({*monitor.horizons, *own})
        # A fitted model's record is that of its PDs for one period.
        record = [1] if self.kind.fit_issues else []
        self.horizons = sorted({*self.scored_horizons, self.config.headline_horizon, *record})
        # What a fitted model issues follows from its own definition, whatever stands beside it.
        status = DefaultMarks(self.config.data.in_default_when)
        self.marks = status if self.kind.fit_issues else DefaultMarks.of(self.config)
        self._charted: WeakKeyDictionary[ShardedPanel, ShardedPanel | None] = WeakKeyDictionary()

    def announce(self, step: str) -> None:
        """For whoever waits for a large book."""
        if self.source.workers:
            self.source.workers.step = f"{self.name}, {step}"

    def fit_window(self, period: int) -> int:
        """How many origins a fit takes. Forecasts are scored on the configured window, whatever the model."""
        window = self.config.window_at(period)
        return max(period - self.source.first_period, window) if self.kind.sequential else window

    def judged_window(self, period: int) -> int:
        """A shorter window is no way out of a red: the cohorts of that verdict leave at their old pace."""
        store, window = self._context.store, self.config.window_at(period)
        longer = {
            each.id: length
            for each in store.all(configurations)
            if (length := each.content["monitor"]["window"]) > window
        }
        for row in (
            reversed(self.issuing.runs(period - max(longer.values()), period).values()) if longer else ()
        ):
            if (run := store.get(runs, row.run)).configuration in longer:
                is_held = run.verdicts[row.model]["status"] == "action"
                return longer[run.configuration] if is_held else window
        return window

    def since(self, period: int) -> int:
        """The first period whose rows the model reads."""
        return min(period - self.fit_window(period) - self.kind.lookback - 1, self.first_cohort(period))

    def first_cohort(self, period: int) -> int:
        """The oldest one that was still open in the window's first period."""
        horizon = max(self.kind.own_horizons(self.config.calendar) or [self.config.headline_horizon])
        return period - self.judged_window(period) - horizon + 1

    def panels(self, period: int, window: int | None = None) -> ShardedPanel:
        """With an external model's PDs as they were issued. A `window` may be longer than its own."""
        since = min(self.since(period), period - (window or 0) - self.kind.lookback - 1)
        return self.first_delivered.restored(self.source.panels(period, since), self.config)

    def charted_panels(self, panel: ShardedPanel) -> ShardedPanel:
        """The panel on which it is refitted and charted. Its development sample would flatter it there."""
        if panel not in self._charted:
            live = panel
            if self.live_from > panel.since:
                blank = partial(_without_values, self.settings.columns, self.live_from)
                live = ShardedPanel(panel.view(blank).kept())
            charted = self.marks.performing_book(one_step(live, self.source.first_period))
            self._charted[panel] = None if charted is panel else charted  # or it would never be freed
        return self._charted[panel] or panel

    def charted(self, panel: ShardedPanel) -> ShardedPanel:
        """A kind that is fitted on the first shard is charted on that, where its refits are made."""
        book = self.charted_panels(panel)
        return book if self.kind.fits_every_shard else ShardedPanel.whole(book.load(0))

    @property
    def inputs(self) -> dict[str, bool]:
        """An external model's inputs, each with whether it is categorical."""
        texts = {*self.settings.categorical_columns, *self.config.text_columns}
        return {name: name in texts for name in self.settings.input_columns}

    def categorical(self, panel: ShardedPanel) -> dict[str, Labels]:
        """Also an input that is read as text for another purpose, as a segment is."""
        texts = (name for name, is_categorical in self.inputs.items() if is_categorical)
        return {name: panel.labels_of(name) for name in (*self.settings.categorical_columns, *texts)}

    def restart(self, reference: Reference, period: int) -> Restart:
        """An approval outlasts a new reference that only a change of the window has brought."""
        earlier = (each for each in self._references if each.approved_by and each.id < (reference.id or inf))
        firsts = [self.issuing.first_under(Reference.stored(each)) for each in earlier]
        approved = max((each for each in firsts if each is not None), default=-1)
        if reference.approved_by:
            first = self.stored.first_under(reference)
            approved = period if first is None else first
        store, names = self._context.store, {self.name, *(each.model for each in self._references)}
        return Restart(approved, recalibrated_from(store, self.config, names, period, self._context.before))

    def population_period(self, reference: Reference, *, of_inputs: bool = False) -> int:
        """With which today's obligors are compared: the end of a development sample, or the reference.

        PDs for the model's own training rows are unlike its forecasts, so the first live ones serve.
        """
        is_baseline = self.source.first_period < self.live_from and not reference.approved_by
        return min(self.live_from - of_inputs, reference.period) if is_baseline else reference.period

    def pds_compared_with(self, reference: Reference, as_of: int) -> int:
        """A recalibration moves the PDs on purpose, so later ones are compared with its first."""
        recalibrated = -1 if self.kind.fit_issues else self.restart(reference, as_of).recalibrated
        return max(self.population_period(reference), recalibrated)

    @property
    def has_changed(self) -> bool:
        """Whether it has issued forecasts under another name, window or horizons."""
        store, now = self._context.store, self.config.monitor
        rows = self.issuing.runs(0, self.source.last_period).values()
        used = {(row.model, row.version) for row in rows} | {(self.name, self._version)}
        settings = (store.get(configurations, store.get(runs, row.run).configuration) for row in rows)
        return len(used) > 1 or any(
            each.content["monitor"]["horizons"] != list(now.horizons) for each in settings
        )

    def run_that_issued(self, period: int) -> Record | None:
        run = self.stored.run(period)
        return None if run is None or self.first_delivered.is_corrected(run) else run

    def back_test_until(self, period: int) -> int:
        return back_test_until(self._context.store, self.config, self.name, period, *self._seen)

    def stored_forecast(self, run: Record) -> Shards[pd.DataFrame]:
        file, count = self.stored.forecast(run.forecast).check(), self.source.shards
        return Shards(partial(file.frame, count=count), count, self.source.workers)

    def as_issued(self, computed: Shards[pd.DataFrame]) -> Shards[pd.DataFrame]:
        """A run that is reproduced goes on with its stored PDs, whose last bits tie with earlier ones."""
        store, run = self._context.store, self._context.before
        row = run and store.last(model_runs, model_runs.c.model == self.name, model_runs.c.run == run)
        return self.stored_forecast(row).kept() if row else computed

    def forecast_of(self, panel: ShardedPanel, period: int) -> Shards[pd.DataFrame]:
        """As it was issued, or before the first run as the data hold it. Without one it has no column."""
        if run := self.run_that_issued(period):
            return self.stored_forecast(run)
        kind = self.kind
        return panel.view(
            lambda own: given.to_frame() if (given := kind.given(own, period)) else pd.DataFrame()
        )

    def pd_horizon(self, columns: Iterable[str]) -> int:
        """The forecast's horizon that is nearest to a year; 0 for a model that only ranks."""
        return nearest_horizon(self.config, self.name, pd_horizons(columns))

    def main_horizon(self, columns: Iterable[str]) -> int:
        """The horizon at which it is graded and judged."""
        return self.pd_horizon(columns) or self.config.headline_horizon


def _without_values(columns: Iterable[str], until: int, panel: Panel) -> Panel:
    blank = {name: np.where(panel.period < until, np.nan, panel.delivered[name]) for name in columns}
    return panel.with_columns(blank).indexed()


def nearest_horizon(config: Config, model: str, horizons: Iterable[int]) -> int:
    year = config.calendar.per_year if config.models[model].term_columns else config.headline_horizon
    return min(horizons, key=lambda each: abs(each - year), default=0)


def values_of(panel: Panel, column: str | None, rows: Ints) -> Floats | None:
    """For the weight and the exposure, which need not be configured."""
    return None if column is None else panel.delivered[column][rows]


def delivered(panel: Panel, column: str, rows: Ints) -> Floats:
    """An input may be in no delivery, and is then missing throughout."""
    return panel.delivered[column][rows] if column in panel.delivered else np.full(len(rows), np.nan)
