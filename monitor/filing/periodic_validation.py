"""`validate`: the yearly validation of every model, on its forecasts as issued and on the same folds."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from models.backtesting.schemes import Fold, OutOfSample, Scheme, fit_fold, forecast_with, plan_folds
from models.compute.parallel import serial_blas
from models.compute.shards import Shards
from models.data.history import History
from models.data.panel import Panel, ShardedPanel
from models.judging.book import Book
from models.judging.findings import KeyFigure
from models.judging.key_figures import Reconciliation, key_figures, reconciliation
from models.protocol import Fit, Model
from models.results import Results, ResultTable, Rows
from models.sample.cohorts import Cohorts
from models.sample.counting import Standing
from models.sample.sample import Sample
from models.words import counted
from monitor import clock
from monitor.archive.filings import archive_filing, check_copy, later_data_note, provenance, result_files
from monitor.archive.publishing import REPORT, Signature
from monitor.archive.year import year_up_to
from monitor.cluster import cluster_of
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.filing.basis import Basis, configuration_then
from monitor.filing.opinions import PROPOSED, opening_tables, yearly_report
from monitor.results import filed_tables, result_tables
from monitor.running.loading.in_default import DefaultMarks
from monitor.running.loading.issued import IssuedReader, sample_of
from monitor.running.loading.model import nearest_horizon
from monitor.running.loading.source import DataMissing, DataSource
from monitor.store.files import write_whole
from monitor.store.forecasts import ForecastFile
from monitor.store.ledger import ALL_MODELS, VALIDATE, Record, last_period_available
from monitor.store.results import read_results, stored_form
from monitor.store.schema import runs
from monitor.store.store import Store
from monitor.validation.accuracy import league_tables
from monitor.validation.grades import Grading, Scale
from monitor.validation.model import ValidationInputs, validate_model
from monitor.validation.scale import scale_tables
from monitor.workers import BookWorkers, Progress
from reports.content import Content
from reports.exports import to_csv
from reports.yearly import yearly_page

log = logging.getLogger(__name__)
WORD = "report.docx"


@dataclass(frozen=True)
class Plan:
    """`first` and `as_of` are labels. By default there is a fold every year, up to the latest data. If no
    model is fitted, a fold costs nothing, and every matured cohort is one.
    """

    scheme: Scheme = "recursive"
    as_of: str | None = None
    first: str | None = None
    step: int | None = None
    bootstrap: int = 999
    model: str | None = None  # the only one


@dataclass(frozen=True, eq=False)
class Validation:
    """`how` says in words which forecasts were judged."""

    period: int
    data_version: int
    how: str
    scheme: str  # empty if no model had to be fitted
    tables: dict[str, pd.DataFrame]
    samples: Mapping[str, Sample]  # by model, as issued
    basis: Basis


def validate_models(
    store: Store, config: Config, plan: Plan, progress: Progress | None, docx: Path | None = None
) -> Path:
    """Returns the archived report. `docx` gets it as a Word document."""
    if docx:
        check_copy(store, docx, ".docx")
    period = last_period_available(store) if plan.as_of is None else config.period(plan.as_of)
    run, notes = store.last(runs, runs.c.period == period), []
    if run:
        config, names, changed = configuration_then(store, config, run)
        plan = replace(plan, model=plan.model and names.get(plan.model, plan.model))
        notes.append(changed)
    if plan.model is not None:
        config.require_model(plan.model)
    with cluster_of(config.cluster) as executor, serial_blas():
        compute = partial(compute_validation, store, config, plan, progress=progress, executor=executor)
        done, later = _as_known_then(store, config, run if plan.as_of else None, compute)
    note = " ".join(filter(None, [*notes, later]))
    if note:
        log.info(note)
    year = year_up_to(store, config, done.period, plan.model)
    content = Content(
        config.report.title,
        config.calendar,
        done.period,
        revision=1,
        reason=done.how,
        finished=clock.stamp(),
        data_version=done.data_version,
        data_summary=note,
        settings=config.public(),
        now=done.tables,
        year=year,
        scheme=done.scheme,
    )
    report = yearly_report(store, config, content, year, list(done.samples))
    page = yearly_page(report)
    files = {REPORT: page.html.encode(), **result_files(config, done.tables)}
    files |= {f"tables/{name}.csv": to_csv(table).encode() for name, table in opening_tables(report).items()}
    if docx:
        from reports.word import word_document

        files[WORD] = word_document(page, clock.now())
    details = {
        "plan": vars(plan),
        PROPOSED: {each.view.name: each.step for each in report.proposals},
        **provenance(store, done.data_version),
        "seed": config.charts.seed,
        **done.basis.details,
    }
    subject = plan.model or ALL_MODELS, content.as_of
    filing = archive_filing(store, config, VALIDATE, subject, Signature(None, done.how), details, files)
    if docx:
        write_whole(docx, files[WORD])
    return store.archive / filing.entry.folder / REPORT


def _as_known_then(
    store: Store, config: Config, run: Record | None, compute: Callable[[Basis], Validation]
) -> tuple[Validation, str]:
    """A named period that has been run keeps that run's data, as its return does. Also a note on that."""
    today = Basis.today(store)
    if run is None:
        return compute(today), ""
    then, label = Basis.of_run(store, run), config.calendar.label(run.period)
    if then.data_version == today.data_version:
        return compute(then), ""
    try:
        return compute(then), later_data_note(label)
    except DataMissing:
        note = f"A model needs data that came after the run of {label}, so all later deliveries count."
        return compute(today), note


def compute_validation(
    store: Store,
    config: Config,
    plan: Plan,
    basis: Basis,
    *,
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> Validation:
    """It writes nothing, so `reproduce` uses it too."""
    workers = BookWorkers(store.scratch if store.writable else None, executor)
    source = DataSource(store, config, basis.data_version, cached=False, workers=workers)
    histories, label = source.histories(), config.calendar.label
    as_of = source.last_period if plan.as_of is None else config.period(plan.as_of)
    source.require_period(as_of)
    book = ShardedPanel(histories.view(lambda history: history.as_of(as_of).indexed()).kept())
    names = [plan.model] if plan.model else list(config.models)
    config.require_code(*names)
    kinds = {name: config.models[name].build() for name in names}
    issued = {name: _issued(store, config, name, book, basis) for name in kinds}
    judged = {name: _judged(config, name, own) for name, own in issued.items()}
    scheme = plan.scheme if any(each.fit_issues for each in kinds.values()) else ""
    folds, how = _folds(config, source, plan, as_of) if scheme else _cohorts(config, plan, issued)
    origins, found, tested, records = [fold.origin for fold in folds], {}, {}, []
    for position, (name, model) in enumerate(kinds.items()):
        # An external PD is judged at its own horizon too, as in the monthly run.
        horizons = sorted({*config.monitor.horizons, *model.own_horizons(config.calendar)})
        if model.fit_issues:
            fitted, fits = _fits(histories, model, horizons, folds, executor), {}
            for done, fold in enumerate(folds, position * len(folds)):
                if progress:
                    progress(f"{name} as of {label(fold.origin)}", done, len(kinds) * len(folds))
                fits[fold] = next(fitted)
            samples, counts = _refitted(config, model, histories, book, fits)
        else:
            live = [each for each in origins if each >= config.live_from(name)]
            samples = {each: replace(issued[name][each], periods=live) for each in horizons}
            counts = _fold_counts(list(samples.values()))
        tested[name] = {horizon: replace(each, first=origins[0]) for horizon, each in samples.items()}
        records.append(counts.assign(model=name, period=counts["period"].map(label)))
        inputs = ValidationInputs(config, name, source.segments, plan.bootstrap, executor)
        found[name] = Results(_model_tables(inputs, list(tested[name].values()), issued[name]))
        found[name].add(_key_tables(store, config, name, judged[name], basis))
    found[""] = Results(league_tables(config.monitor.horizons, source.segments, tested))
    wanted: list[type[ResultTable]] = [
        *(each for each in result_tables().values() if each.validation),
        KeyFigure,
        Reconciliation,
    ]
    tables = {
        each.table_name: stored_form(each, label(as_of), found)
        for each in (*wanted, *filed_tables(VALIDATE).values())
    }
    tables["folds"] = pd.concat(records, ignore_index=True)
    return Validation(as_of, source.version, how, scheme, tables, judged, basis)


def _issued(store: Store, config: Config, name: str, book: ShardedPanel, basis: Basis) -> dict[int, Sample]:
    """A fitted model's forecasts of the window, and all that an external one has ever made."""
    kind, as_of, calendar = config.models[name].build(), book.as_of, config.calendar
    first = as_of - config.window_at(as_of) - config.headline_horizon if kind.fit_issues else book.since
    periods = range(max(first, book.since), as_of + 1)
    found = basis.issuing_runs(store, config, name, periods)
    files = {period: ForecastFile(store.results, row.forecast).check() for period, row in found.items()}
    year = [] if book.outcome_window else [calendar.per_year]
    horizons = sorted(
        {*config.monitor.horizons, *kind.own_horizons(calendar), config.headline_horizon, *year}
    )
    columns = list(filter(None, [config.filing_of(name).model_grade]))
    reader = IssuedReader(config, name, kind, files, horizons, columns=columns)
    return reader.samples(basis.as_issued(store, config, name, book), periods)


def _judged(config: Config, name: str, samples: Mapping[int, Sample]) -> Sample:
    """At the horizon of the monthly verdict."""
    with_pds = [horizon for horizon, each in samples.items() if each.has_pds]
    return samples[nearest_horizon(config, name, with_pds) or config.headline_horizon]


def _key_tables(
    store: Store, config: Config, name: str, sample: Sample, basis: Basis
) -> list[Rows[ResultTable]]:
    """Those that the monitor gave for this period, if it has judged the model."""
    tables: tuple[type[ResultTable], ...] = KeyFigure, Reconciliation
    own = [
        store.get(runs, each.run) for each in basis.issuing_runs(store, config, name, [sample.as_of]).values()
    ]
    stored = [each.of(read_results(store, own, each, model=name)[list(each.dtypes)]) for each in tables]
    if len(stored[0]):
        return stored
    return [key_figures(Book(sample, config.policy_of(name))), reconciliation(sample)]


def _model_tables(
    inputs: ValidationInputs, tested: Sequence[Sample], issued: Mapping[int, Sample]
) -> Iterator[Rows[ResultTable]]:
    """The supervisors' tests are those of the monthly report and the ECB's return: on the forecasts as
    issued. Only if none of these has matured, they are on the folds.
    """
    config, name = inputs.config, inputs.model
    scale, year = Scale.of(config, name), config.calendar.per_year
    usable = [each for each in tested if each.window.size and (each.has_pds or not scale.master)]
    nearest = min(usable, key=lambda each: (not each.has_pds, abs(each.horizon - year)), default=None)
    grading = _grading(nearest, scale, nearest.matured) if nearest else None
    supervised, judged = grading, _judged(config, name, issued)
    if judged.latest_cohort.periods and (judged.has_pds or not scale.master):
        periods = [each for each in judged.followed if each >= min(judged.start, tested[0].first)]
        supervised = _grading(judged, scale, periods)
    yield from validate_model(inputs, tested, grading, supervised)
    if not config.models[name].build().fit_issues:
        nearest = judged if judged.has_pds else issued.get(year, judged)
    yield from scale_tables(config, name, inputs.segments, nearest) if nearest else ()


def _grading(sample: Sample, scale: Scale, periods: Sequence[int]) -> Grading:
    """Today's obligors are those of the last period that has any. Among folds, the last stands for it."""
    today, last = sample.as_of, periods[-1]
    if last + 1 == today and sample.issued.sum(lambda rows: len(rows.between(today, today + 1))):
        last = today
    return Grading(
        sample, scale, periods, last, sample.issued.view(lambda rows: rows.between(last, last + 1))
    )


def _fits(
    histories: Shards[History],
    model: Model,
    horizons: list[int],
    folds: list[Fold],
    executor: Executor | None,
) -> Iterator[Fit | None]:
    if executor and len(histories) == 1 and not model.sequential:
        return executor.map(partial(fit_fold, histories.load(0), model, horizons), folds)
    # A large book's shards are spread instead.
    return map(partial(fit_fold, histories, model, horizons), folds)


def _cohorts(
    config: Config, plan: Plan, issued: Mapping[str, Mapping[int, Sample]]
) -> tuple[list[Fold], str]:
    samples = [next(iter(own.values())) for own in issued.values()]
    matured, as_of = sorted({each for own in samples for each in own.matured}), samples[0].as_of
    first, label = (
        min(matured, default=0) if plan.first is None else config.period(plan.first),
        config.calendar.label,
    )
    if not (
        periods := [each for each in matured if each >= first and (each - first) % (plan.step or 1) == 0]
    ):
        remedy = "choose an earlier --first" if samples[0].timed else "see [data] outcomes_until"
        if (live := min(each.live_from for each in samples)) >= 0:
            remedy = f"live_from leaves out those before {label(live)}"
        raise UsageError(f"No cohort that could be judged has its outcomes by {label(as_of)}; {remedy}.")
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


def _refitted(
    config: Config,
    model: Model,
    histories: Shards[History],
    book: ShardedPanel,
    fits: Mapping[Fold, Fit | None],
) -> tuple[dict[int, Sample], pd.DataFrame]:
    """The forecasts of the folds' fits by horizon, and how many each fold has."""
    horizons, origins = sorted(config.monitor.horizons), [fold.origin for fold in fits]

    def forecasts(shard: tuple[History, Panel]) -> tuple[dict[int, Cohorts], pd.DataFrame]:
        history, panel = shard
        result = OutOfSample.joined([forecast_with(history, model, horizons, *each) for each in fits.items()])
        keys, found = (panel.obligor.astype(np.int64) << 16) + panel.period, {}
        for horizon in horizons:
            cohorts, path = result.cohorts(horizon), result.path(horizon)
            rows = np.searchsorted(keys, (cohorts.obligor << 16) + cohorts.period)
            groups = {column: panel.delivered[column][rows] for column in config.monitor.segments}
            cohorts = cohorts.but(in_default=DefaultMarks.of(config).on(panel, rows))
            found[horizon] = cohorts.but(groups=groups, path=path and np.column_stack([path.start, path.end]))
        return found, result.folds

    made, samples = histories.beside(book).view(forecasts).kept(), {}
    for horizon in horizons:
        rows = made.view(partial(lambda horizon, shard: shard[0][horizon], horizon))
        samples[horizon] = replace(
            sample_of(rows, origins, book, config, horizon), estimator=model.pd_estimator
        )
    shards = list(made.map(lambda shard: shard[1]))
    counts = {name: sum(each[name] for each in shards) for name in ("obligors", "scored")}
    return samples, shards[0].assign(**counts, reason=shards[0]["reason"].mask(counts["scored"] > 0, ""))


def _fold_counts(samples: Sequence[Sample]) -> pd.DataFrame:
    rows = []
    for period, sample in product(samples[0].periods, samples):
        counts, is_matured = sample.sums[period].rows, period + sample.horizon <= sample.as_of
        scored = round(counts[Standing.JUDGED]) if is_matured else 0
        reason = "no obligor had a forecast" if is_matured else "the cohort has not matured"
        rows.append((period, sample.horizon, round(counts.sum()), scored, "" if scored else reason))
    return pd.DataFrame(rows, columns=["period", "horizon", "obligors", "scored", "reason"])
