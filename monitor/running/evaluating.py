"""Computes a period's results. The run, a rerun and `reproduce` all go through here."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from models.panel import Panel
from models.parallel import serial_blas
from monitor.config.settings import Config
from monitor.intake.extract import note_reach
from monitor.results import Piece, Tables, gathered
from monitor.running.model_run import ModelResult, ModelRunner, Setting
from monitor.running.past import Reference
from monitor.running.population import data_tables
from monitor.running.restatement import chart_effects, data_effects, restated_since
from monitor.running.source import Source
from monitor.store.ledger import Record
from monitor.store.schema import runs
from monitor.store.store import Store
from monitor.validation.accuracy import league_pieces
from monitor.validation.case import Case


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

    def __init__(
        self,
        store: Store,
        config: Config,
        version: int | None,
        before: int | None = None,
        executor: Executor | None = None,
    ) -> None:
        self._store, self._config, self._before = store, config, before
        self.source = Source(store, config, version, cached=before is None)
        self._setting = Setting(store, config, self.source, before, executor)
        self._runners: dict[tuple[str, int], ModelRunner] = {}

    def evaluate(
        self, period: int, references: Mapping[str, Reference], *, replayed: bool = False
    ) -> PeriodResult:
        """A period that is `replayed` gets no report, no full validation, and fewer replicates."""
        self.source.require_period(period)
        with serial_blas():
            return self._evaluate(period, references, replayed)

    def work_ahead(self, periods: range, references: Mapping[str, Reference]) -> None:
        """With a cluster, start the refits of these periods on it."""
        for name, reference in references.items():
            if self._setting.executor and self._config.models[name].refit != "on_signal":
                self.runner(name, reference.version).fits.work_ahead(
                    self._setting.executor, reference, periods
                )

    def runner(self, name: str, version: int) -> ModelRunner:
        if (name, version) not in self._runners:
            self._runners[name, version] = ModelRunner(self._setting, name, version)
        return self._runners[name, version]

    def save(self, period: int) -> None:
        """Cache what the next process can carry on from, once `period` is committed as the last one."""
        for runner in self._runners.values():
            runner.save()
        note_reach(self._store, min(runner.fits.since(period) for runner in self._runners.values()))

    def _evaluate(self, period: int, references: Mapping[str, Reference], replayed: bool) -> PeriodResult:
        config, store, source = self._config, self._store, self.source
        pieces: list[Piece] = []
        if earlier := restated_since(self._last_run(period), source.version, source.prints):
            pieces.append(("restatements", data_effects(store, earlier, source.dataset)))
        panels: dict[int, Panel] = {}
        models = {}
        for name, reference in references.items():
            runner = self.runner(name, reference.version)
            if earlier and reference.period < period:
                points = runner.charts.replay(reference, period - 1)
                pieces.append(
                    ("restatements", chart_effects(store, config, name, reference, points, self._before))
                )
            if (since := runner.fits.since(period)) not in panels:
                panels[since] = runner.panel(period)
            models[name] = runner.run(panels[since], reference, replayed=replayed)
            pieces += [(table, rows.assign(model=name)) for table, rows in models[name].pieces]
        panel = panels[max(panels)]
        if not replayed:
            case = Case(config, "", "incidence", panel, source.segments, period, np.nan)
            pieces += league_pieces(case, {name: result.samples for name, result in models.items()})
        pieces += data_tables(panel, config.window_at(period), config.model_columns).items()
        tables = gathered(pieces, config.calendar.label(period))
        prints, behind = source.prints.as_of(period), source.events_behind(period)
        return PeriodResult(period, source.version, prints, models, tables, behind)

    def _last_run(self, period: int) -> Record | None:
        """The run that a reader last saw: this period's last revision, or the period before."""
        seen = [] if self._before is None else [runs.c.id < self._before]
        found = (self._store.last(runs, runs.c.period == each, *seen) for each in (period, period - 1))
        return next(filter(None, found), None)
