"""Keeps one model's charts up to date, from memory, the cache or a replay, and says what a replay changed."""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from charts.control import charted_inputs
from charts.inputs import ChartedInput, InputsChart
from models.compute.arrays import Floats
from models.data.panel import Panel, ShardedPanel
from models.protocol import Fit
from models.results import Results, Rows
from monitor.intake.shards.fingerprints import ROWS
from monitor.running.charting.model_charts import ModelCharts, Observation, chart_tables, diagnosis_tables
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.stored import DatedFit, Reference
from monitor.store.codec import decode, encode
from reports.sentences import chart_name
from reports.tables.charts import ChartPoint
from reports.tables.run import Restatement

_NOTES = {(False, True): "now signals", (True, False): "no longer signals"}  # by the signal then and now


class ChartState:
    def __init__(self, model: MonitoredModel) -> None:
        self._model, self._slot = model, f"charts {model.name}"
        self._current: tuple[Reference, ModelCharts] | None = None
        self.named_outliers = False  # whether any diagnosis so far rested on outliers

    def observe(
        self, panel: ShardedPanel, reference: Reference, refit: DatedFit | None, results: Results
    ) -> bool:
        """Add the period's points to `results`, and say whether an alerting chart signals a real change."""
        period, cache, whole, panel = panel.as_of - 1, self._model.cache, panel, self._model.charted(panel)
        if reference.period == panel.as_of:  # the charts begin with the next period
            return False
        if self._current is None or (self._current[0], self._current[1].as_of) != (reference, period):
            if cached := cache and cache.get(self._slot, self._key(reference, period)):
                self._current = reference, decode(cached, ModelCharts)
            else:
                self.replay(reference, period)
        assert self._current is not None
        charts, self._current = self._current[1], None  # charts that fail halfway must not be kept
        observations = charts.observe(
            self._model.kind, self._fit(reference), panel, refit.fit if refit else None
        )
        self._current = reference, charts
        results.add(chart_tables(charts, observations, panel, reference.period))
        results.add(self._input_tables(charts, whole))
        changed = False
        for signal in (each for each in observations if each.point.signal):
            words, diagnosis = charts.explain(signal, panel)
            results.add(diagnosis_tables(signal, words, diagnosis, panel.calendar))
            changed |= signal.alerting and not (diagnosis and diagnosis.outliers)
            self.named_outliers |= bool(diagnosis and (diagnosis.outliers or diagnosis.left_out))
        return changed

    def replay(self, reference: Reference, until: int) -> dict[int, list[Observation]]:
        """Run the charts again from their reference, on today's data."""
        model, fit, config = self._model, self._fit(reference), self._model.config
        # Refits on another window than the reference's cannot be held against it.
        window = reference.window or config.window_at(reference.period)
        is_rolling = not model.kind.sequential and window == config.window_at(reference.period)
        charts = ModelCharts.start(
            model.kind,
            fit,
            model.charted(model.panels(reference.period, window)),
            window,
            config.charts_of(model.name, sequential=not is_rolling),
            config.alerts.rules.innovations.years,
            model.inputs,
        )
        runs, observations = model.stored.runs(reference.period + 1, until), {}
        for period in range(reference.period + 1, until + 1):
            run = runs.get(period)
            refit = model.stored.fit(run.fit, period).fit if run and run.fitted == period else None
            observations[period] = charts.observe(model.kind, fit, model.charted(model.panels(period)), refit)
        self._current = reference, charts
        return observations

    def save(self) -> None:
        """Call once the last period that was observed is committed."""
        if self._model.cache and self._current:
            reference, charts = self._current
            self._model.cache.put(self._slot, self._key(reference, charts.as_of), encode(charts))

    def _input_tables(self, charts: ModelCharts, book: ShardedPanel) -> Iterator[Rows[ChartedInput]]:
        """With the weights of today's PDs, which the charts of a scored table only see a window later."""
        marks = self._model.marks

        def moments(chart: InputsChart, panel: Panel) -> Floats:
            rows, in_default = panel.rows_in(panel.as_of), marks.today(panel)
            return chart.moments(panel, rows if in_default is None else rows[~in_default])

        for own in (each.charts for each in charts.regressions if not isinstance(each.charts, str)):
            has_weights = isinstance(own.slopes, InputsChart) and self._model.settings.pd_columns
            today = own.slopes.weights(book.sum(partial(moments, own.slopes))) if has_weights else None
            yield ChartedInput.of(charted_inputs(own, today))

    def _fit(self, reference: Reference) -> Fit:
        return self._model.stored.fit(reference.fit, reference.period).fit

    def _key(self, reference: Reference, period: int) -> str:
        model, config = self._model, self._model.config
        fingerprints = model.source.fingerprints.as_of(period)
        data = [fingerprints[column] for column in (ROWS, *model.settings.columns)]
        data += [f"{name} {is_text} {fingerprints.get(name)}" for name, is_text in model.inputs.items()]
        data += model.marks.key(fingerprints)
        refits = [run.fit for _, run in sorted(model.stored.runs(reference.period + 1, period).items())]
        settings = [
            config.charts_of(model.name).model_dump(mode="json"),
            config.definition(model.name),
            config.alerts.rules.innovations.years,
            model.source.shards,
            model.first_delivered.key,
        ]
        return json.dumps([reference.fit, reference.period, period, data, refits, settings])


def chart_effects(
    model: MonitoredModel, reference: int, replayed: Mapping[int, Sequence[Observation]]
) -> Rows[Restatement]:
    """Each point that has moved, as its statistic over its limit: above 1 is a signal."""
    label = model.config.calendar.label
    stored = model.stored.read(ChartPoint, reference + 1, max(replayed, default=reference))
    stored = stored[stored["reference"] == label(reference)]
    points = {(row.as_of, row.chart, row.exit, row.forward): row for row in stored.itertuples()}
    rows = []
    for period, observations in replayed.items():
        for each in observations:
            point, old = each.point, points.get((label(period), *each.key))
            if old is None:
                continue
            with np.errstate(all="ignore"):
                was, now = np.divide([old.statistic, point.statistic], [old.limit, point.limit])
            if old.signal != point.signal or not np.isclose(was, now, rtol=1e-6, equal_nan=True):
                item, note = chart_name(*each.key), _NOTES.get((old.signal, point.signal), "")
                rows.append(Restatement("charts", model.name, label(period), item, was, now, note))
    return Restatement.of(rows)
