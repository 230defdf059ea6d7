"""Computes a period's results. The run, a rerun and `reproduce` all go through here."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import pandas as pd

from models.compute.parallel import serial_blas
from models.data.panel import ShardedPanel
from models.results import Results
from monitor.alerts.log import Condition
from monitor.config.settings import Config
from monitor.failures import WHOLE_MODEL, attempt, guarded
from monitor.methods import methods_in_use
from monitor.results import result_tables
from monitor.running.charting.state import chart_effects
from monitor.running.judging.verdicts import data_conditions, failure_conditions, judge_failed, verdict_in
from monitor.running.loading.model import MonitoredModel, RunContext
from monitor.running.loading.portfolio import missing_values, portfolio_counts
from monitor.running.loading.restatements import data_effects, restated_since
from monitor.running.loading.source import DataSource
from monitor.running.loading.stored import Reference
from monitor.running.model_run import ModelResult, ModelRunner
from monitor.store.ledger import Record
from monitor.store.results import stored_form
from monitor.store.schema import runs
from monitor.store.store import Store
from monitor.validation.accuracy import league_tables
from monitor.validation.notches import notch_tables
from monitor.workers import BookWorkers
from reports.content import Verdict
from reports.tables.run import FailedPart, Restatement


@dataclass(frozen=True, eq=False)
class PeriodResult:
    period: int
    data_version: int
    fingerprints: dict[str, str]
    models: dict[str, ModelResult]  # without those that failed as a whole
    verdicts: dict[str, Verdict]
    tables: dict[str, pd.DataFrame]  # as they are stored
    conditions: list[Condition]


class PeriodRunner:
    """One configuration on one data version. With `before`, the store as the run with that id saw it."""

    def __init__(
        self,
        store: Store,
        config: Config,
        version: int | None,
        before: int | None = None,
        executor: Executor | None = None,
    ) -> None:
        config.require_code()
        self._store, self._config, self._before = store, config, before
        self._workers = BookWorkers(store.scratch if store.writable else None, executor)
        self.source = DataSource(store, config, version, cached=before is None, workers=self._workers)
        self._context = RunContext(store, config, self.source, before, executor)
        self._runners: dict[tuple[str, int], ModelRunner] = {}

    def evaluate(
        self,
        period: int,
        references: Mapping[str, Reference],
        *,
        replayed: bool = False,
        with_remedies: bool = False,
    ) -> PeriodResult:
        """A period that is `replayed` gets a short page, no full validation, and fewer replicates. Its
        remedies are only tried for the words of a finding, unless they are asked for.
        """
        self.source.require_period(period)
        self._workers.step = "Reading the book"
        with serial_blas():
            return self._evaluate(period, references, replayed, with_remedies or not replayed)

    def work_ahead(self, periods: range, references: Mapping[str, Reference]) -> None:
        """With a cluster, start the refits of these periods on it."""
        for name, reference in references.items():
            if self._context.executor and self._config.models[name].refit != "on_signal":
                self.model_runner(name, reference.version).fits.work_ahead(
                    self._context.executor, reference, periods
                )

    def model_runner(self, name: str, version: int) -> ModelRunner:
        if (name, version) not in self._runners:
            self._runners[name, version] = ModelRunner(MonitoredModel(self._context, name, version))
        return self._runners[name, version]

    def save(self) -> None:
        """Cache what the next process can carry on from, once the last period is committed."""
        for runner in self._runners.values():
            runner.save()

    def _evaluate(
        self, period: int, references: Mapping[str, Reference], replayed: bool, in_full: bool
    ) -> PeriodResult:
        config, store, source = self._config, self._store, self.source
        shared, window, label = Results(), config.window_at(period), config.calendar.label(period)
        if earlier := restated_since(self._last_run(period), source.version, source.fingerprints):
            shared.add([data_effects(store, earlier, source)])
        panels: dict[tuple[int, str], ShardedPanel] = {}  # by their first period, and the values put back
        models, results = {}, {"": shared}
        for name, reference in references.items():
            runner = self.model_runner(name, reference.version)
            if (key := (runner.model.since(period), runner.model.first_delivered.key)) not in panels:
                panels[key] = runner.model.panels(period)
            if earlier and reference.period < period:
                with guarded(f"the restated charts of {name}", shared):
                    points = runner.charts.replay(reference, period - 1)
                    shared.add([chart_effects(runner.model, reference.period, points)])
            results[name] = Results()
            with guarded(WHOLE_MODEL, results[name]):
                models[name] = runner.run(panels[key], reference, replayed=replayed)
                results[name] = models[name].results
        raised, entrants = dict[str, list[Condition]](), dict(models)
        for name, reference in references.items():
            with guarded(WHOLE_MODEL, failure := Results()):
                if name in models:
                    runner = self.model_runner(name, reference.version)
                    raised[name] = runner.judge(models[name], entrants, in_full=in_full)
            if name not in raised:
                results[name] = failure if models.pop(name, None) else results[name]
                judge_failed(results[name], config.calendar)
        panel = panels[max(panels)]
        if not replayed:
            samples = {name: result.samples for name, result in models.items()}
            compare = partial(league_tables, config.monitor.horizons, source.segments, samples)
            shared.add(attempt("the comparison of the models", compare))
            forecasts = {name: result.evidence.forecast for name, result in models.items()}
            shared.add(attempt("the comparison in notches", partial(notch_tables, config, forecasts)))
        shared.add([portfolio_counts(panel, window), missing_values(panel, window, config.model_columns)])

        shared.add([methods_in_use()])
        tables = {name: stored_form(table, label, results) for name, table in result_tables().items()}
        conditions = list(data_conditions(label, shared[Restatement], source.events_behind(period)))
        conditions += [condition for each in raised.values() for condition in each]
        conditions += [
            each for name, own in results.items() for each in failure_conditions(name, own[FailedPart])
        ]
        verdicts = {name: verdict_in(results[name]) for name in references}
        return PeriodResult(
            period, source.version, source.fingerprints.as_of(period), models, verdicts, tables, conditions
        )

    def _last_run(self, period: int) -> Record | None:
        """The run that a reader last saw: this period's last revision, or the period before."""
        seen = [] if self._before is None else [runs.c.id < self._before]
        found = (self._store.last(runs, runs.c.period == each, *seen) for each in (period, period - 1))
        return next(filter(None, found), None)
