"""Scores one model's earlier forecasts, and validates them in full for a period that gets a report."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from models.compute.shards import Shards, side_by_side
from models.data.panel import ShardedPanel
from models.ranking.curves import cap_curve
from models.ranking.deterioration import fall_between
from models.ranking.discrimination import accuracy_of, concordance_table
from models.ranking.inference import index_table
from models.results import Results, ResultTable, Rows
from models.sample.counting import Standing
from models.sample.sample import WINDOW, Sample
from models.scenario import EconomySurprise
from monitor.failures import attempt, guarded
from monitor.running.loading.cohorts import cohort_today
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.stored import Reference
from monitor.running.loading.window import Issued
from monitor.running.scoring.baseline import Baseline, BaselineCache, index_by_id
from monitor.running.scoring.drift import drift_tables, input_tables, population_of
from monitor.running.scoring.economy import economy_surprises
from monitor.running.scoring.intervals import score_intervals, width_tables
from monitor.validation.grades import Grading, Scale
from monitor.validation.model import ValidationInputs, validate_model
from reports.tables.accuracy import AccuracyFall, CapPoint, Discrimination
from reports.tables.calibration import Outcome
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
        forecast: Shards[pd.DataFrame],
        horizon: int,
        results: Results,
        *,
        replayed: bool,
    ) -> None:
        """Adds its tables to `results`."""
        model, config, samples, baseline = self._model, self._model.config, issued.samples, None
        results.add(attempt("the accuracy measures", lambda: accuracy_tables(model, samples)))
        with guarded("the scores of the intervals", results):
            results.add(score_intervals(model, issued))
            results.add(width_tables(samples[config.headline_horizon]))
        with guarded("the economy's surprise", results):
            results.add([EconomySurprise.of(economy_surprises(model, panel, issued))])
        if model.population_period(reference) != panel.as_of:
            with guarded("the comparison with the reference", results):
                baseline = self.baselines.get(reference, horizon, panel.as_of)
                if reference.period != panel.as_of:
                    results.add([AccuracyFall.of(self._falls(panel, reference, baseline, samples))])
                now = population_of(model, panel, forecast)
                results.add(drift_tables(model, panel, dict(baseline.population), now))
        if replayed:
            return
        with guarded("the measures of the inputs", results):
            results.add(input_tables(model, panel, samples[horizon], results[Drift]))
        with guarded("the full validation", results):
            accuracy = baseline.accuracy(horizon).estimate if baseline else np.nan
            inputs = ValidationInputs(config, model.name, model.source.segments, config.validation.bootstrap)
            scored = [samples[each] for each in model.scored_horizons]
            grading = self._grading(panel, samples[horizon], forecast)
            grading = grading and replace(grading, reference=reference.period, reference_accuracy=accuracy)
            inputs = replace(inputs, executor=model.executor, attempt=attempt)
            results.add(validate_model(inputs, scored, grading, grading, forecast))

    def _falls(
        self, panel: ShardedPanel, reference: Reference, baseline: Baseline, samples: Mapping[int, Sample]
    ) -> Iterator[AccuracyFall]:
        config = self._model.config
        rule = config.alerts.rules.accuracy_fall
        for sample in (samples[horizon] for horizon in config.monitor.horizons):
            judged = [each for each in sample.window.periods if each >= reference.period]
            recent = [each for each in judged if each > judged[-1] - _RECENT_YEARS * config.calendar.per_year]
            now = index_by_id(panel, sample.subsample(WINDOW, recent))
            fall = fall_between(
                baseline.accuracy(sample.horizon), now, material=rule.material, alpha=rule.alpha
            )
            row = AccuracyFall(sample.horizon, **vars(replace(fall, reason=fall.reason or "")))
            yield (
                replace(row, first=sample.label(recent[0]), last=sample.label(recent[-1])) if recent else row
            )

    def _grading(self, panel: ShardedPanel, sample: Sample, forecast: Shards[pd.DataFrame]) -> Grading | None:
        config, scale = self._model.config, Scale.of(self._model.config, self._model.name)
        if (column := f"pd_{sample.horizon}" if scale.master else "score") not in forecast.on_sample(list):
            return None

        today = panel.beside(forecast).view(lambda shard: cohort_today(*shard, column, config))
        periods = [each for each in sample.followed if each >= sample.start]
        return Grading(sample, scale, periods, panel.as_of, today.kept())


def accuracy_tables(model: MonitoredModel, samples: Mapping[int, Sample]) -> Iterator[Rows[ResultTable]]:
    yield Outcome.of(each for horizon in model.scored_horizons for each in _outcomes(samples[horizon]))
    measured = [samples[horizon] for horizon in model.measured_horizons]
    for tables in side_by_side(_accuracy, measured, len(measured[0].issued)):
        yield from tables


def _accuracy(sample: Sample) -> list[Rows[ResultTable]]:
    """Each cohort of the window has its rows. The averages are of those that are judged."""
    window, horizon = sample.window, sample.horizon
    each = concordance_table(accuracy_of(sample.whole_window).indices)
    own = concordance_table(accuracy_of(window).indices)
    table = pd.concat([each.dropna(subset="period"), own[own["period"].isna()]]).sort_values(
        "measure", kind="stable"
    )
    labels = ["pooled" if period is pd.NA else sample.label(period) for period in table["period"]]
    weighted = index_table(accuracy_of(window).indices, horizon).query("cohorts == 'weighted'")
    within = own.dropna(subset="period").groupby("measure")["usable_pairs"].sum()
    weighted = weighted.assign(usable_pairs=[within.get(measure, 0) for measure in weighted["measure"]])
    table = pd.concat([table.assign(cohorts=labels), weighted], join="inner")
    if not window.size:
        table.loc[table["cohorts"].isin(["pooled", "weighted"]), "reason"] = _obstacle(sample)
    curve = cap_curve(accuracy_of(window).scores, horizon)
    points = pd.DataFrame({"horizon": horizon, **vars(curve)}) if curve else []
    return [Discrimination.of(table.assign(horizon=horizon)), CapPoint.of(points)]


def _obstacle(sample: Sample) -> str:
    span = sample.calendar.span(sample.horizon)
    if sample.window.periods:
        return "no obligor had a forecast"
    if sample.whole_window.periods:
        return f"no forecast since the restart is {span} old yet"
    oldest = sample.issued.sum(lambda rows: rows.periods[:1].tolist())
    if max(min(oldest, default=sample.as_of), sample.start) + sample.horizon <= sample.as_of and sample.timed:
        return f"the forecasts that are old enough do not reach {span}"
    return f"no forecast is {span} old yet"


def _outcomes(sample: Sample) -> Iterator[Outcome]:
    forecast = slice(Standing.ALREADY_IN_DEFAULT)
    unscored = slice(Standing.NO_FORECAST, Standing.ALREADY_IN_DEFAULT)
    for period in sample.whole_window.periods:
        totals = sample.sums[period]
        has_pds = sample.has_pds and totals.rows[Standing.JUDGED]  # a score expects nothing
        yield Outcome(
            horizon=sample.horizon,
            cohort=sample.label(period),
            obligors=round(totals.obligors[forecast].sum()),
            expected=totals.expected if has_pds else np.nan,
            observed=round(totals.defaults[forecast].sum()),
            unscored=round(totals.obligors[unscored].sum()),
            unscored_defaults=round(totals.defaults[unscored].sum()),
            expected_exposure=totals.expected_exposure if has_pds else np.nan,
            defaulted_exposure=totals.defaulted_exposure,
        )
