"""`validate`: every model is refitted and judged out of sample on the same folds, and the report is
archived.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from models.backtesting.schemes import Fold, OutOfSample, Scheme, fit_fold, forecast_with, plan_folds
from models.compute.arrays import Floats
from models.compute.parallel import serial_blas
from models.compute.shards import Shards
from models.data.history import History
from models.data.panel import Panel
from models.protocol import Fit, Model
from models.results import Results
from models.sample.cohorts import periods_of
from models.words import counted
from monitor import clock
from monitor.archive.decisions import Signature
from monitor.archive.filings import archive_filing, later_data_note, provenance, result_files
from monitor.archive.publishing import REPORT
from monitor.archive.reporting import previous_validation
from monitor.archive.year import year_tables, year_up_to
from monitor.cluster import cluster_of
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.results import filed_tables, result_tables
from monitor.running.loading.source import DataMissing, DataSource
from monitor.store.filings import ALL_MODELS, VALIDATE
from monitor.store.ledger import current_version
from monitor.store.results import stored_form
from monitor.store.schema import runs
from monitor.store.store import Store
from monitor.validation.accuracy import league_tables
from monitor.validation.given import Given, given_rows, matured_periods
from monitor.validation.inputs import Grading, Latest, Sample, SampleRows, ValidationInputs
from monitor.validation.model import validate_model
from monitor.validation.scale import external_sample, fitted_sample, scale_tables
from monitor.workers import BookWorkers, Progress
from reports.content import Content
from reports.exports import to_csv
from reports.page import validation_page

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """`first` and `as_of` are labels. By default there is a fold every year, up to the latest data."""

    scheme: Scheme = "recursive"
    as_of: str | None = None
    first: str | None = None
    step: int | None = None
    bootstrap: int = 999


@dataclass(frozen=True, eq=False)
class Validation:
    """`how` says in words which forecasts were judged."""

    period: int
    data_version: int
    how: str
    tables: dict[str, pd.DataFrame]


def validate_models(store: Store, config: Config, plan: Plan, progress: Progress | None) -> Path:
    with cluster_of(config.cluster) as executor, serial_blas():
        compute = partial(compute_validation, store, config, plan, progress=progress, executor=executor)
        done, note = _as_known_then(store, config, plan.as_of, compute)
    if note:
        log.info(note)
    year = year_up_to(store, config, done.period)
    content = Content(
        config.report.title,
        config.calendar,
        done.period,
        1,
        done.how,
        clock.stamp(),
        done.data_version,
        note,
        config.public(),
        now=done.tables,
        previous=previous_validation(store, config, done.period),
        year=year,
    )
    files = {REPORT: validation_page(content).encode(), **result_files(config, done.tables)}
    files |= {f"tables/{name}.csv": to_csv(table).encode() for name, table in year_tables(year).items()}
    details = {"plan": vars(plan), **provenance(store, done.data_version), "seed": config.charts.seed}
    subject = ALL_MODELS, content.as_of
    filing = archive_filing(store, config, VALIDATE, subject, Signature(None, done.how), details, files)
    return store.archive / filing.entry.folder / REPORT


def _as_known_then(
    store: Store, config: Config, as_of: str | None, compute: Callable[[int | None], Validation]
) -> tuple[Validation, str]:
    """A named period that has been run keeps that run's data, as its return does. Also a note on that."""
    today = current_version(store)
    run = None if as_of is None else store.last(runs, runs.c.period == config.period(as_of))
    if run is None or run.data_version == today:
        return compute(today), ""
    label = config.calendar.label(run.period)
    try:
        return compute(run.data_version), later_data_note(label)
    except DataMissing:
        note = f"A model needs data that came after the run of {label}, so all later deliveries count."
        return compute(today), note


def compute_validation(
    store: Store,
    config: Config,
    plan: Plan,
    version: int | None,
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> Validation:
    """It writes nothing, so `reproduce` uses it too."""
    workers = BookWorkers(store.scratch if store.writable else None, executor)
    source = DataSource(store, config, version, cached=False, workers=workers)
    histories, label = source.histories().kept(), config.calendar.label
    as_of = source.last_period if plan.as_of is None else config.period(plan.as_of)
    source.require_period(as_of)
    panels = histories.view(lambda history: history.as_of(as_of))
    if config.outcome_periods:
        panels = panels.kept()
    folds, how = (
        _cohorts(config, panels, plan, as_of)
        if config.outcome_periods
        else _folds(config, source, plan, as_of)
    )
    inputs = ValidationInputs(
        config, "", "incidence", as_of, source.segments, folds[0].origin, np.nan, executor
    )

    found, samples, records = {}, {}, []
    for position, (name, settings) in enumerate(config.models.items()):
        model = settings.build()
        # An external PD is judged at its own horizon too, as in the monthly run.
        horizons = sorted({*config.monitor.horizons, *model.own_horizons(config.calendar)})
        if config.outcome_periods:
            forecasts = _scored(config, name, panels, [fold.origin for fold in folds])
        else:
            fitted, fits = _fits(histories, model, horizons, folds, executor), {}
            for done, fold in enumerate(folds, position * len(folds)):
                if progress:
                    progress(f"{name} as of {label(fold.origin)}", done, len(config.models) * len(folds))
                fits[fold] = next(fitted)
            rating = settings.columns[0] if config.grades_of(name) else None
            work = partial(_forecasts, model, horizons, fits, config.monitor.segments, rating)
            forecasts = histories.view(work).kept()
        counts = _fold_counts(list(forecasts.map(lambda shard: shard.folds)))
        records.append(counts.assign(model=name, period=counts["period"].map(label)))
        if config.data.weight:  # the tests take every row for one obligor
            continue
        samples[name] = {horizon: _sample(forecasts, horizon, config) for horizon in horizons}
        own = replace(inputs, model=name, estimator=model.pd_estimator)
        grading = _grading(own, model, samples[name], forecasts)
        found[name] = Results(validate_model(own, samples[name], grading, None, plan.bootstrap))
        rated = (
            grading and fitted_sample(own, grading)
            if model.fit_issues
            else external_sample(own, model, panels)
        )
        found[name].add(scale_tables(own, rated) if rated else ())
    found[""] = Results(league_tables(inputs, samples))
    wanted = {name: table for name, table in result_tables().items() if table.validation} | filed_tables(
        VALIDATE
    )
    tables = {name: stored_form(table, label(as_of), found) for name, table in wanted.items()}
    return Validation(as_of, source.version, how, tables | {"folds": pd.concat(records, ignore_index=True)})


def _fits(
    histories: Shards[History],
    model: Model,
    horizons: list[int],
    folds: list[Fold],
    executor: Executor | None,
) -> Iterator[Fit | None]:
    if executor and len(histories) == 1 and not model.sequential:
        return executor.map(partial(fit_fold, histories.load(0), model, horizons), folds)
    return map(
        partial(fit_fold, histories, model, horizons), folds
    )  # a large book's shards are spread instead


def _cohorts(config: Config, panels: Shards[Panel], plan: Plan, as_of: int) -> tuple[list[Fold], str]:
    """A scored table has nothing to refit, so every matured cohort can be a fold."""
    label, matured = config.calendar.label, matured_periods(panels, config.outcome_periods)
    first = min(matured, default=0) if plan.first is None else config.period(plan.first)
    if not (
        periods := [each for each in matured if each >= first and (each - first) % (plan.step or 1) == 0]
    ):
        raise UsageError(
            f"No cohort that could be judged has its flags by {label(as_of)}; see [data] outcomes_until."
        )
    how = f"{counted(len(periods), 'cohort')} from {label(periods[0])} to {label(periods[-1])}"
    return [Fold(each, as_of, 1) for each in periods], how


def _folds(config: Config, source: DataSource, plan: Plan, as_of: int) -> tuple[list[Fold], str]:
    step = plan.step or config.calendar.per_year
    first = None if plan.first is None else config.period(plan.first)
    if first is None and plan.scheme != "circular":
        first = max(config.start, source.first_period + 1)
        first = first if first + min(config.monitor.horizons) <= as_of else None
    try:
        window = config.monitor.window if plan.scheme == "rolling" else None
        folds = plan_folds(
            source, plan.scheme, config.monitor.horizons, first=first, as_of=as_of, window=window, step=step
        )
    except ValueError as error:
        raise UsageError(f"The validation cannot be laid out: {error}") from None
    if not folds:
        raise UsageError("No forecast would mature by then; choose an earlier --first.")
    label = config.calendar.label
    return folds, (
        f"{plan.scheme} scheme, {len(folds)} folds from {label(folds[0].origin)} to "
        f"{label(folds[-1].origin)}, one every {config.calendar.span(step).removeprefix('1 ')}"
    )


class _Forecasts(NamedTuple):
    """One shard's, by horizon. `grades` are a rating's places on its scale."""

    rows: dict[int, SampleRows]
    are_pds: dict[int, bool]
    grades: dict[int, Floats]
    folds: pd.DataFrame


def _forecasts(
    model: Model,
    horizons: list[int],
    fits: dict[Fold, Fit | None],
    segments: Sequence[str],
    rating: str | None,
    history: History,
) -> _Forecasts:
    result = OutOfSample.joined([forecast_with(history, model, horizons, *each) for each in fits.items()])
    panel, found = history.as_of(next(iter(fits)).as_of), _Forecasts({}, {}, {}, result.folds)
    keys = (panel.obligor.astype(np.int64) << 16) + panel.period
    for horizon in horizons:
        cohorts = result.cohorts(horizon)
        rows = np.searchsorted(keys, (cohorts.obligor << 16) + cohorts.period)
        groups = {column: panel.delivered[column][rows] for column in segments}
        found.rows[horizon] = SampleRows(cohorts, groups, result.path(horizon))
        found.are_pds[horizon] = (
            result.forecasts.loc[result.forecasts["horizon"] == horizon, "pd"].notna().all()
        )
        if rating:
            found.grades[horizon] = panel.delivered[rating][rows]
    return found


def _scored(config: Config, name: str, panels: Shards[Panel], periods: list[int]) -> Shards[_Forecasts]:
    model, horizon = config.models[name].build(), config.outcome_periods
    has_pds = horizon in model.own_horizons(config.calendar)

    def forecasts(shard: tuple[Panel, Given]) -> _Forecasts:
        panel, given = shard
        cohorts = given.cohorts(panel, given.pds if has_pds else given.score)
        groups = {column: panel.delivered[column][given.rows] for column in config.monitor.segments}
        folds = {
            "period": periods,
            "horizon": horizon,
            "obligors": [len(panel.rows_in(each)) for each in periods],
            "scored": np.bincount(np.searchsorted(periods, cohorts.period), minlength=len(periods)),
            "reason": "no obligor had a forecast",
        }
        rows = SampleRows(cohorts, groups)
        return _Forecasts({horizon: rows}, {horizon: has_pds}, {horizon: given.score}, pd.DataFrame(folds))

    return panels.beside(given_rows(panels, model, periods, horizon)).view(forecasts).kept()


def _fold_counts(shards: list[pd.DataFrame]) -> pd.DataFrame:
    counts = {name: sum(each[name] for each in shards) for name in ("obligors", "scored")}
    return shards[0].assign(**counts, reason=shards[0]["reason"].mask(counts["scored"] > 0, ""))


def _sample(forecasts: Shards[_Forecasts], horizon: int, config: Config) -> Sample:
    rows = forecasts.view(lambda shard: shard.rows[horizon])
    is_pd = rows.sum(lambda own: len(own.cohorts)) > 0 and all(
        forecasts.map(lambda shard: shard.are_pds[horizon])
    )
    return Sample(
        horizon, rows, config.monitor.other_exits, is_pd, all(rows.map(lambda own: own.path is not None))
    )


def _grading(
    inputs: ValidationInputs, model: Model, samples: dict[int, Sample], forecasts: Shards[_Forecasts]
) -> Grading | None:
    """At the horizon nearest a year. The last fold stands for today.

    A rating that has PDs is scored by them, and graded by its place on the scale.
    """
    rated, calendar = bool(inputs.config.grades_of(inputs.model)), inputs.config.calendar
    usable = [each for each in samples.values() if each.size and (each.is_pd or rated)]
    if not usable:
        return None
    horizon = min((each.horizon for each in usable), key=lambda each: abs(each - calendar.per_year))
    last = int(periods_of(samples[horizon].cohorts).max())

    def graded(shard: _Forecasts) -> SampleRows:
        rows = shard.rows[horizon]
        return rows._replace(cohorts=replace(rows.cohorts, score=shard.grades[horizon])) if rated else rows

    def latest(rows: SampleRows) -> Latest:
        own = rows.cohorts.period == last
        return Latest(
            rows.cohorts.obligor[own],
            rows.cohorts.score[own],
            {name: each[own] for name, each in rows.groups.items()},
        )

    book = forecasts.view(graded)
    return Grading(
        next(iter(model.own_horizons(calendar) if rated else ()), horizon), book, last, book.view(latest)
    )
