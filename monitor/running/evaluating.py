"""Computes a period's results. The run, a rerun and `reproduce` all go through here."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from models.panel import Panel
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.intake.dataset import load_dataset
from monitor.intake.fingerprints import Fingerprints
from monitor.intake.reading.findings import listed
from monitor.results import Piece, Tables, gathered
from monitor.running.model_run import ModelResult, ModelRunner, Setting
from monitor.running.past import Reference
from monitor.running.population import data_tables
from monitor.running.restatement import chart_effects, data_effects, restated_since
from monitor.running.segments import Segments
from monitor.store.ledger import Record
from monitor.store.schema import runs
from monitor.store.store import Store
from monitor.validation.accuracy import league_pieces
from monitor.validation.case import Case


class DataMissing(UsageError):
    """A period cannot be run until another file has come."""


@dataclass(frozen=True, eq=False)
class PeriodResult:
    period: int
    data_version: int
    fingerprints: dict[str, str]
    models: dict[str, ModelResult]
    tables: Tables
    events_behind: bool


class Evaluator:
    """One configuration on one data version. With `before`, the store as the run with that id saw it."""

    def __init__(self, store: Store, config: Config, version: int | None, before: int | None = None) -> None:
        if version is None:
            raise DataMissing("There are no data yet. Load a panel with `pdwatch ingest FILE`.")
        self._store, self._config, self._version, self._before = store, config, version, before
        self.dataset = load_dataset(store, config, version)
        self._require_files()
        self.prints = Fingerprints(self.dataset)
        self.segments = Segments({column: self.dataset.labels(column) for column in config.monitor.segments})
        self._setting = Setting(store, config, self.dataset.history, self.prints, self.segments, before)
        self._runners: dict[tuple[str, int], ModelRunner] = {}

    def evaluate(
        self, period: int, references: Mapping[str, Reference], *, replayed: bool = False
    ) -> PeriodResult:
        """A period that is `replayed` gets no report, no full validation, and fewer replicates."""
        self.require_period(period)
        config, store = self._config, self._store
        pieces: list[Piece] = []
        if earlier := restated_since(self._last_run(period), self._version, self.prints):
            pieces.append(("restatements", data_effects(store, earlier, self.dataset)))
        panels: dict[int, Panel] = {}
        models = {}
        for name, reference in references.items():
            runner = self.runner(name, reference.version)
            if earlier and reference.period < period:
                points = runner.charts.replay(reference, period - 1)
                pieces.append(
                    ("restatements", chart_effects(store, config, name, reference, points, self._before))
                )
            if (since := runner.since(period)) not in panels:
                panels[since] = runner.panel(period)
            models[name] = runner.run(panels[since], reference, replayed=replayed)
            pieces += [(table, rows.assign(model=name)) for table, rows in models[name].pieces]
        panel = panels[max(panels)]
        if not replayed:
            case = Case(config, "", "incidence", panel, self.segments, period, np.nan)
            pieces += league_pieces(case, {name: result.samples for name, result in models.items()})
        pieces += data_tables(panel, config.window_at(period), config.model_columns).items()
        tables = gathered(pieces, config.calendar.label(period))
        return PeriodResult(
            period, self._version, self.prints.as_of(period), models, tables, self._events_behind(period)
        )

    def runner(self, name: str, version: int) -> ModelRunner:
        if (name, version) not in self._runners:
            self._runners[name, version] = ModelRunner(self._setting, name, version)
        return self._runners[name, version]

    def save_charts(self) -> None:
        for runner in self._runners.values():
            runner.charts.save()

    def require_period(self, period: int) -> None:
        dataset, label = self.dataset, self._config.calendar.label
        first, last = dataset.history.first_period, dataset.history.last_period
        if period > last:
            raise DataMissing(f"There are no data for {label(period)}: the panel ends in {label(last)}.")
        if period < first:
            raise UsageError(f"[monitor] start is {label(period)}, but the panel begins in {label(first)}.")
        missing = self._config.data.missing
        reach = missing.limit if missing.rule == "carry_forward" else 0
        for column in dataset.macro:
            if dataset.macro[column].reindex(range(period - reach, period + 1)).isna().all():
                raise DataMissing(
                    f"{label(period)} cannot be run: the macro covariate {column!r} has no value for it. "
                    "Load one with `pdwatch ingest --macro FILE`."
                )

    def _require_files(self) -> None:
        if self.dataset.panel is None:
            raise DataMissing("There is no panel yet. Load one with `pdwatch ingest FILE`.")
        if absent := [column for column in self._config.columns if column not in self.dataset.columns]:
            raise DataMissing(
                f"No delivery has the column {listed(absent)}, which a model needs. Check its spelling under "
                "[models], or load it with `pdwatch ingest --macro FILE`."
            )
        if self._config.data.has_events_file and self.dataset.last_event is None:
            raise DataMissing("There is no events file yet. Load one with `pdwatch ingest --events FILE`.")

    def _last_run(self, period: int) -> Record | None:
        """The run that a reader last saw: this period's last revision, or the period before."""
        seen = [] if self._before is None else [runs.c.id < self._before]
        found = (self._store.last(runs, runs.c.period == each, *seen) for each in (period, period - 1))
        return next(filter(None, found), None)

    def _events_behind(self, period: int) -> bool:
        """Whether obligors have vanished in a period that the events file has not reached."""
        dataset = self.dataset
        if dataset.last_event is None or dataset.last_event >= period:
            return False
        before = dataset.obligor[(dataset.period == period - 1) & (dataset.rows["flag"].to_numpy() == 0)]
        return not np.isin(before, dataset.obligor[dataset.period == period]).all()
