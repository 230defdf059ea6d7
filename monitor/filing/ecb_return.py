"""`filing ecb`: the PD part of the ECB's validation reporting, for the year that ends in a period."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Self

import pandas as pd

from models.judging.findings import Finding
from models.results import Results
from models.sample.sample import Sample
from monitor import clock
from monitor.archive.filings import archive_filing, check_copy, later_data_note, provenance, result_files
from monitor.archive.publishing import WORKBOOK, Signature
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.filing.basis import Basis, configuration_then
from monitor.filing.customer_events import customer_events
from monitor.filing.customers import Customers, EcbCounts
from monitor.filing.ecb_tables import POOLED_YEARS, ecb_tables
from monitor.filing.general import file_name, general_information
from monitor.methods import RELEASE
from monitor.results import filed_tables
from monitor.running.loading.issued import IssuedReader
from monitor.running.loading.source import DataSource
from monitor.store.files import write_whole
from monitor.store.forecasts import ForecastFile
from monitor.store.ledger import (
    ECB,
    Record,
    config_of,
    current_version,
    filings,
    last_period_available,
    last_period_done,
)
from monitor.store.lineage import back_test_until
from monitor.store.results import stored_form
from monitor.store.schema import model_runs, runs
from monitor.store.store import Store
from monitor.validation.grades import Scale
from monitor.workers import BookWorkers
from reports.ecb import EcbReturn, ecb_workbook
from reports.wording import words_of


class NoCustomers(UsageError):
    """Nobody is left to count."""


@dataclass(frozen=True, eq=False)
class Computed:
    tables: dict[str, pd.DataFrame]
    notes: list[str]
    data_version: int
    samples: Mapping[str, Sample]  # by model
    is_back_test: bool = False  # the ratings of the start are those of a model that came later


def file_return(
    store: Store, config: Config, model: str, as_of: str | None, out: Path
) -> tuple[Path, Path, list[str]]:
    """Returns the archived workbook, its copy, and what its reader should know.

    `out` is the copy, or a folder in which the copy gets the name that the ECB asks for.
    """
    latest = (each for each in (last_period_done(store), last_period_available(store)) if each is not None)
    period = next(latest, 0) if as_of is None else config.period(as_of)
    basis, label, later = Basis.today(store), config.calendar.label, list[str]()
    if run := store.last(runs, runs.c.period == period):
        config, names, note = configuration_then(store, config, run)
        model, basis = names.get(model, model), Basis.of_run(store, run)
        later += [note] if note else []
        later += [later_data_note(label(period))] if run.data_version != current_version(store) else []
    config.require_model(model)
    config.require_code(model)
    general, remarks = general_information(store, config, model, period), []
    if out.is_dir():
        version = 1 + sum(each.model == model for each in filings(store, ECB, label(period)))
        out /= file_name(general, model, version)
        if version > 1:
            remarks = [
                f"Its name has the version {version}. Lower that if the earlier ones were not submitted."
            ]
    check_copy(store, out, ".xlsx")
    start = period - config.calendar.per_year
    try:
        computed = compute_return(store, config, model, period, basis, cached=not later)
    except NoCustomers as error:
        raise UsageError(" ".join([str(error), *later])) from None
    computed.notes.extend(later)
    facts = (config.report.title, model, config.models[model].build().description)
    workbook = ecb_workbook(
        EcbReturn(
            *facts,
            start=label(start),
            end=label(period),
            made=clock.stamp(),
            release=RELEASE,
            data_version=computed.data_version,
            notes=computed.notes,
            tables=computed.tables,
            general=replace(general, is_back_test=computed.is_back_test),
        )
    )
    details = provenance(store, computed.data_version) | basis.details | {"notes": computed.notes}
    filing = archive_filing(
        store,
        config,
        ECB,
        (model, label(period)),
        Signature(None, f"the ECB's PD return for the year after {label(start)}"),
        details,
        {WORKBOOK: workbook} | result_files(config, computed.tables),
    )
    write_whole(out, workbook)
    return store.archive / filing.entry.folder / WORKBOOK, out, [*computed.notes, *remarks]


def compute_return(
    store: Store, config: Config, model: str, end: int, basis: Basis, *, cached: bool
) -> Computed:
    year, label = config.calendar.per_year, config.calendar.label
    _check_model(config, model)
    workers = BookWorkers(store.scratch if store.writable else None)
    past = Predecessors.of(store, config, model, end, basis)
    source = DataSource(
        store, past.config, basis.data_version, cached=cached and not past.name, workers=workers
    )
    if not source.first_period + year <= end <= source.last_period:
        raise UsageError(
            f"The year that ends in {label(end)} needs the data from {label(end - year)} on, and the "
            f"store has {label(source.first_period)} to {label(source.last_period)}."
        )
    starts = [
        each
        for each in range(end - year, end - POOLED_YEARS * year - 1, -year)
        if each >= source.first_period
    ]
    kind, periods = config.models[model].build(), [*reversed(starts), end]
    issued = basis.issuing_runs(store, config, model, periods)
    issued |= {period: row for period, row in past.runs.items() if period in periods}
    if kind.fit_issues and (lacking := [label(each) for each in periods[-2:] if each not in issued]):
        raise UsageError(
            f"{model} issued no PDs in {lacking[0]}. A fitted model's return needs those of both ends of the "
            "year, from `pdwatch run`."
        )
    files = {period: ForecastFile(store.results, row.forecast).check() for period, row in issued.items()}
    book = basis.as_issued(store, config, model, source.panels(end, starts[-1]))
    reader = IssuedReader(config, model, kind, files, [year], with_development=True)
    if past.name:
        book = basis.as_issued(store, past.config, past.name, book)
        reader = replace(reader, predecessor=(config.start, past.config.models[past.name].build()))
    starts = list(takewhile(lambda each: each >= config.live_from(model) or past.covers(each), starts))
    if not starts:
        raise UsageError(
            f"There is no return as of {label(end)}: {label(end - year)} lies before the live_from of "
            f"{model}, so its values are no forecasts."
        )
    sample = reader.samples(book, periods)[year]
    events = customer_events(store, config, source.version, model, starts[-1], end)
    customers = Customers(config, model, Scale.of(config, model), sample.has_pds, sample.timed, events)
    years = list[EcbCounts]()
    for start in takewhile(lambda each: each in issued or not kind.fit_issues, starts):
        counts = book.beside(sample.issued).sum(partial(customers.count, start))
        if not counts.obligors.any():
            if not years:
                raise NoCustomers(
                    f"There is no return as of {label(end)}: {_obstacle(counts, label(start))}."
                )
            break
        years.append(counts)
    told = events.told | {key for key, count in years[0].told.items() if count}
    results = {model: Results(ecb_tables(years, customers.scale.names, config.filing_of(model), told))}
    tables = {name: stored_form(table, label(end), results) for name, table in filed_tables(ECB).items()}
    notes = []
    if customers.scale.master:
        notes.append("The grades are those of [validation] master_scale, applied to the one-year PDs.")
    versions = {row.version for period, row in issued.items() if period >= starts[0]}
    joined = back_test_until(store, config, model, end, model_runs.c.run <= basis.last_run)
    is_back_test = starts[0] < joined and not past.covers(starts[0])
    if past.covers(starts[0]):
        notes.append(
            f"The model was replaced during the year. The ratings of {label(starts[0])} are those that were "
            "issued then, so some migrations are due to the change."
        )
    elif is_back_test:
        notes.append(words_of(Finding("back_test", facts={"joined": label(joined)}), config.calendar).reason)
    elif len(versions) > 1 and kind.fit_issues:
        notes.append("The model's definition changed during the year, so some migrations are due to that.")
    if rows := basis.first_delivered(store, config, model).filled_in(starts[0], starts[0]):
        notes.append(words_of(Finding("back_filled", facts={"rows": rows}), config.calendar).reason)
    return Computed(tables, notes, source.version, {model: sample}, is_back_test)


@dataclass(frozen=True)
class Predecessors:
    """The external models that went by this one's name before it, if they graded on the same scale.

    `runs` have their forecasts. The first, if it is one of them, is also in `config` under `name`, since its
    column holds what was issued before `start`.
    """

    config: Config
    runs: Mapping[int, Record]
    name: str = ""

    @classmethod
    def of(cls, store: Store, config: Config, model: str, end: int, basis: Basis) -> Self:
        def was_replaced(row: Record) -> bool:
            then = config_of(store, store.get(runs, row.run))
            own = then.models[model]
            return (
                bool(own.given_by)
                and not config.forecasts_alike(model, then.definition(model))
                and own.grades == config.grades_of(model)
                and own.build().own_horizons(then.calendar)
                == config.models[model].build().own_horizons(then.calendar)
            )

        seen = model_runs.c.model == model, model_runs.c.run <= basis.last_run
        starts = range(end - POOLED_YEARS * config.calendar.per_year, end, config.calendar.per_year)
        rows = (
            store.all(model_runs, *seen, model_runs.c.period.in_(starts))
            if config.models[model].given_by
            else []
        )
        first = {row.period: row for row in reversed(rows)}  # a later revision may be a back-test
        found = {period: row for period, row in first.items() if was_replaced(row)}
        oldest = store.last(model_runs, *seen, model_runs.c.run == 1)
        if not (
            oldest and config.models[model].given_by and starts[0] < config.start and was_replaced(oldest)
        ):
            return cls(config, found)
        name, settings = f"{model}, at first", config_of(store, store.get(runs, 1)).models[model]
        return cls(config.model_copy(update={"models": {name: settings, **config.models}}), found, name)

    def covers(self, period: int) -> bool:
        return period in self.runs or (bool(self.name) and period < self.config.start)


def _check_model(config: Config, model: str) -> None:
    kind, calendar = config.models[model].build(), config.calendar
    if config.data.weight:
        raise UsageError(
            "The return counts customers, so it cannot be made from a sample with [data] weight."
        )
    if config.outcome_periods not in (0, calendar.per_year):
        raise UsageError(
            f"The return needs flags for a year, but these cover {config.data.outcome_window} months."
        )
    reach = range(config.fit_horizon + 1) if kind.fit_issues else kind.own_horizons(calendar)
    if not config.grades_of(model) and calendar.per_year not in reach:
        remedy = (
            f"Add {calendar.per_year} to [monitor] horizons."
            if kind.fit_issues
            else "Name its grades in rating and scale, or its PD in pd."
        )
        raise UsageError(f"The return is by grade, and {model} has neither grades nor one-year PDs. {remedy}")


def _obstacle(counts: EcbCounts, start: str) -> str:
    if counts.items["all"][0] > counts.items["outcome_unknown"][0]:
        return f"every customer of {start} lacks a grade or a one-year PD, or is excluded by a flag"
    if counts.items["outcome_unknown"][0]:
        return f"the outcomes of {start} are not known yet"
    return f"the data have no customer in {start} that has an exposure and is not in default"
