"""One data version, as runs read it: shard by shard, from files that are derived anew when they must be."""

from collections.abc import Callable
from functools import partial

import numpy as np

from models.compute.shards import Part, Shards, Workers
from models.data.history import History, Origins
from models.data.labels import NO_LABELS
from models.data.panel import Panel, ShardedPanel
from models.judging.market import Benchmark
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.intake.layouts.book import warn_of_new_codes
from monitor.intake.shards.extract import Extract, Lacking, derive_shards, find_shards
from monitor.intake.shards.files import ShardReader
from monitor.running.loading.in_default import warn_of_unknown_statuses
from monitor.segments import Segments
from monitor.store.files import Damaged
from monitor.store.ledger import deliveries_in
from monitor.store.schema import deliveries
from monitor.store.store import Store
from monitor.workers import Progress


class DataMissing(UsageError):
    """A period cannot be run until another file has come."""


def _missing(store: Store, lack: str, *, alone: bool = False) -> DataMissing:
    """What is lacking may have come, and be held. If it is `alone` in the store, that is all to say."""
    lines = [
        f"Delivery {each.id} ({each.name}) is held and does not count yet: {each.suspicions[0]}\n"
        f"Decide on it with `pdwatch deliveries accept {each.id} --by NAME --reason TEXT`, or `reject`."
        for each in store.all(deliveries, deliveries.c.state == "held")
    ]
    return DataMissing("\n".join(lines if lines and alone else [lack, *lines]))


class DataSource:
    """Unless `cached`, it is put together from the deliveries, and trusts nothing that was derived before."""

    def __init__(
        self,
        store: Store,
        config: Config,
        version: int | None,
        *,
        cached: bool,
        workers: Workers | None = None,
        progress: Progress | None = None,
    ) -> None:
        if version is None:
            raise _missing(
                store, "There are no data yet. Load a panel with `pdwatch ingest FILE`.", alone=True
            )
        self.store, self.config, self.version = store, config, version
        self.workers, self.progress, self._cached = workers, progress, cached
        self._extract, self._reader = (cached and find_shards(store, config, version)) or self._derive()
        warn_of_new_codes(config, deliveries_in(store, version))
        outline, self.fingerprints = self._extract.outline, self._extract.fingerprints
        warn_of_unknown_statuses(config, outline.labels)
        self.segments = Segments(
            {name: dict(outline.labels.get(name, NO_LABELS).texts) for name in config.monitor.segments}
        )
        self.first_period, self.last_period = outline.first_period, outline.last_period
        self.shards = len(outline.states)
        self._origins: Origins | None = None

    def panels(self, period: int, since: int) -> Shards[Panel]:
        """The book as it was known in a period, with the rows from `since` on."""
        if self.shards == 1:
            return Shards.of(self.panel(period, since))
        return self._kept(partial(_panel, period, since))

    def histories(self) -> Shards[History]:
        """Every shard has the book's first and last period."""
        if self.shards == 1:
            return Shards.of(History.of(self.origins(self.first_period)))
        return self._kept(ShardReader.history)

    def origins(self, since: int) -> Origins:
        """Of a book of one shard. They stay in memory, so that a replay reads the files once."""
        if self.shards > 1:
            raise ValueError(f"a book of {self.shards} shards is read shard by shard")
        if self._origins is None or not self._origins.covers(since):
            try:
                self._origins = self._reader.origins(0, since, self.last_period)
            except Damaged:
                self._extract, self._reader = self._derive()
                self._origins = self._reader.origins(0, since, self.last_period)
        return self._origins

    def panel(self, period: int, since: int) -> Panel:
        """Of a book of one shard."""
        return self.origins(min(since, period)).panel(period, since)

    def benchmark(self, name: str | None, panel: ShardedPanel) -> Benchmark | None:
        """From a macro file, which may reach back before the panel; or else from a column of the panel."""
        outline = self._extract.outline
        if name in outline.macro_values:
            return Benchmark(name, outline.macro_periods, outline.macro_values[name])
        if name not in panel.columns:
            return None
        series = panel.on_sample(lambda shard: shard.common_series(name))
        periods = np.arange(panel.since, panel.as_of + 1)
        return Benchmark(name, periods, np.zeros(len(periods)) if series is None else series)

    def events_behind(self, period: int) -> bool:
        """Whether obligors have vanished in a period that the events file has not reached."""
        return period in self._extract.events_behind

    def defaults_left_out(self, before: int) -> int:
        """For want of a date, among the loans that were issued before a period."""
        return int(np.count_nonzero(self._extract.defaults_left_out < before))

    def require_period(self, period: int) -> None:
        first, last, label = self.first_period, self.last_period, self.config.calendar.label
        if period > last:
            raise _missing(
                self.store, f"There are no data for {label(period)}: the panel ends in {label(last)}."
            )
        if period < first:
            raise UsageError(f"[monitor] start is {label(period)}, but the panel begins in {label(first)}.")
        missing = self.config.data.missing
        reach = missing.limit if missing.rule == "carry_forward" else 0
        periods = self._extract.outline.macro_periods
        for column, values in self._extract.outline.macro_values.items():
            is_known = ((periods >= period - reach) & (periods <= period) & ~np.isnan(values)).any()
            if not is_known and column not in self.config.input_columns:
                raise _missing(
                    self.store,
                    f"{label(period)} cannot be run: the macro covariate {column!r} has no value for it. "
                    "Load one with `pdwatch ingest --macro FILE`. For a series of longer periods, set "
                    "[data.macro] publication_lag.",
                )

    def _kept(self, read: Callable[[ShardReader, int], Part]) -> Shards[Part]:
        """Read at once, since a worker cannot derive a file anew."""
        try:
            return Shards(partial(read, self._reader), self.shards, self.workers).kept()
        except Damaged:
            self._extract, self._reader = self._derive()
            return Shards(partial(read, self._reader), self.shards, self.workers).kept()

    def _derive(self) -> tuple[Extract, ShardReader]:
        try:
            return derive_shards(
                self.store, self.config, self.version, keep=self._cached, progress=self.progress
            )
        except Lacking as error:
            raise _missing(self.store, str(error)) from None


def _panel(period: int, since: int, reader: ShardReader, number: int) -> Panel:
    """With what its passes would each make anew."""
    panel = reader.panel(period, since, number).indexed()
    _ = panel.id_hashes, panel.id_texts
    return panel
