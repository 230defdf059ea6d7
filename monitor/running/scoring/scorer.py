"""Scores one model's earlier forecasts, and validates them in full for a period that gets a report."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from models.compute.shards import Shards
from models.data.panel import Panel, ShardedPanel
from models.ranking.deterioration import fall_between
from models.results import Results
from models.sample.cohorts import periods_of
from models.sample.selection import between
from monitor.failures import attempt, guarded
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.restarts import Restart
from monitor.running.loading.stored import Reference
from monitor.running.loading.window import Issued
from monitor.running.scoring.accuracy import accuracy_tables
from monitor.running.scoring.baseline import Baseline, BaselineCache, index_by_id
from monitor.running.scoring.drift import drift_tables, population_of
from monitor.running.scoring.inputs import input_tables
from monitor.running.scoring.intervals import score_intervals, width_tables
from monitor.running.scoring.samples import matured_samples, sample_rows
from monitor.validation.inputs import Grading, Latest, Sample, ValidationInputs
from monitor.validation.model import validate_model
from reports.tables.accuracy import AccuracyFall
from reports.tables.population import Drift

_RECENT_YEARS = 2


class Scorer:
    def __init__(self, model: MonitoredModel) -> None:
        self._model, self.baselines = model, BaselineCache(model)

    def score(
        self,
        panel: ShardedPanel,
        issued: Issued,
        reference: Reference,
        restart: Restart,
        forecast: Shards[pd.DataFrame],
        horizon: int,
        results: Results,
        *,
        replayed: bool,
    ) -> dict[int, Sample]:
        """Adds its tables to `results`, and returns the matured forecasts by horizon."""
        model, config, baseline = self._model, self._model.config, None
        samples = matured_samples(issued, config, with_paths=not replayed)
        results.add(attempt("the accuracy measures", lambda: accuracy_tables(model, issued, samples)))
        with guarded("the scores of the intervals", results):
            results.add(score_intervals(model, issued))
            results.add(width_tables(issued, config.headline_horizon))
        if reference.period != panel.as_of:
            with guarded("the comparison with the reference", results):
                baseline = self.baselines.get(reference, horizon)
                first = max(reference.period, restart.recalibrated)
                results.add([AccuracyFall.of(self._falls(panel, first, baseline, samples))])
                now = population_of(model, panel, forecast)
                results.add(drift_tables(dict(baseline.population), now, model.categorical(panel)))
        if not replayed:
            with guarded("the measures of the inputs", results):
                results.add(input_tables(model, panel, horizon, results[Drift]))
        if not replayed and not config.data.weight:  # its tests take every row for one obligor
            with guarded("the full validation", results):
                accuracy = baseline.accuracy(horizon).estimate if baseline else np.nan
                about = (config, model.name, model.kind.pd_estimator, panel.as_of, model.source.segments)
                inputs = ValidationInputs(*about, reference.period, accuracy, model.executor)
                grading = self._grading(panel, issued, forecast, horizon)
                results.add(
                    validate_model(inputs, samples, grading, forecast, config.validation.bootstrap, attempt)
                )
        return samples

    def _falls(
        self, panel: ShardedPanel, first: int, baseline: Baseline, samples: Mapping[int, Sample]
    ) -> Iterator[AccuracyFall]:
        config = self._model.config
        rule = config.alerts.rules.accuracy_fall
        for horizon in config.monitor.horizons:
            cohorts = samples[horizon].cohorts
            latest = int(periods_of(cohorts).max(initial=0)) - _RECENT_YEARS * config.calendar.per_year
            recent = between(cohorts, max(first, latest + 1), panel.as_of)
            now = index_by_id(panel, recent, horizon, config.monitor.other_exits)
            fall = fall_between(baseline.accuracy(horizon), now, material=rule.material, alpha=rule.alpha)
            yield AccuracyFall(horizon, **vars(replace(fall, reason=fall.reason or "")))

    def _grading(
        self, panel: ShardedPanel, issued: Issued, forecast: Shards[pd.DataFrame], horizon: int
    ) -> Grading | None:
        rated, segments = bool(self._model.settings.grades), self._model.source.segments
        if (column := "score" if rated else f"pd_{horizon}") not in forecast.on_sample(list):
            return None

        def latest(shard: tuple[Panel, pd.DataFrame]) -> Latest:
            rows, frame = shard[0].rows_in(shard[0].as_of), shard[1].set_index("obligor")
            obligors = shard[0].obligor[rows]
            return Latest(
                obligors,
                frame[column].reindex(shard[0].ids[obligors]).to_numpy(float),
                segments.groups(shard[0], rows),
            )

        rows = sample_rows(issued.between(issued.first, panel.as_of), horizon, by_score=rated)
        return Grading(horizon, rows, panel.as_of, panel.beside(forecast).view(latest).kept())
