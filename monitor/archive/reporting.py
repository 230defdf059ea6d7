"""Draws a run's report from its stored results, and archives it with its tables and manifest."""

import platform
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import cache
from importlib import metadata
from pathlib import Path

import pandas as pd

from models.results import Results
from monitor import clock
from monitor.archive.publishing import REPORT, ArchivedEntry, as_json, stage, verdicts_in
from monitor.config.settings import Config
from monitor.errors import Failure
from monitor.failures import guarded
from monitor.results import result_tables
from monitor.store.code import LIBRARIES
from monitor.store.forecasts import ForecastFile
from monitor.store.ledger import Record, deliveries_in, last_period_done, latest_runs, run_record
from monitor.store.logs import alert_table, decision_table, delivery_table
from monitor.store.results import read_results
from monitor.store.schema import chain, configurations, data_versions, model_runs, runs
from monitor.store.store import Store
from reports.content import Content, Previous
from reports.exports import to_csv
from reports.page import report_page

_PACKAGES = ("pdwatch", *LIBRARIES, "matplotlib", "sqlalchemy", "pydantic")
_BESIDE_A_SHORT_PAGE = ("verdicts", "checks", "key_figures", "reconciliation", "charts")


class _Tables(Mapping[str, pd.DataFrame]):
    """A run's results. A short page needs few of them, so each is read when it is first asked for."""

    def __init__(self, store: Store, run: Record) -> None:
        self._read = cache(lambda name: read_results(store, [run], result_tables()[name]))

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self._read(name)

    def __iter__(self) -> Iterator[str]:
        return iter(result_tables())

    def __len__(self) -> int:
        return len(result_tables())


def report_content(store: Store, config: Config, run: Record) -> Content:
    shown = [*latest_runs(store, run.period - config.report.periods + 1, run.period - 1), run]
    before = next((each for each in shown if each.period == run.period - 1), None)
    tables, label = result_tables(), config.calendar.label

    @cache
    def history(table: str, periods: tuple[int, ...] = ()) -> pd.DataFrame:
        chosen = [each for each in shown if not periods or each.period in periods]
        return read_results(store, chosen, tables[table])

    alerts = alert_table(store, config)
    is_known = pd.Series([config.period(each) <= run.period for each in alerts["opened"]], dtype=bool)
    of_service, deliveries = alerts["model"] == "", delivery_table(store, config)
    is_latest = run.period == last_period_done(store)
    # The service's alerts are today's, which a replayed or an earlier period knew nothing of.
    kept = is_known | (of_service & is_latest) if run.reported else is_known & ~of_service
    used = [each.id for each in deliveries_in(store, run.data_version)]
    return Content(
        title=config.report.title,
        calendar=config.calendar,
        period=run.period,
        revision=run.revision,
        reason=run.reason,
        finished=run.finished,
        data_version=run.data_version,
        data_summary=store.get(data_versions, run.data_version).summary,
        settings=store.get(configurations, run.configuration).content,
        previous=before
        and Previous(label(before.period), before.finished, verdicts_in(before), revision=before.revision),
        verdicts=verdicts_in(run),
        now=_Tables(store, run),
        history=history,
        alerts=alerts[kept],
        first_finished="" if is_latest else store.all(runs, runs.c.period == run.period)[0].finished,
        decisions=decision_table(store),
        deliveries=deliveries.assign(used=deliveries["id"].isin(used)),
        made_later="" if run.reported else clock.stamp(),
    )


def archive_missing_pages(store: Store, config: Config) -> None:
    """Call inside `archiving`. Earlier releases gave a replayed period no page.

    What its alerts said then is no longer known, so these pages have the findings without them.
    """
    archived = {entry.run for entry in store.all(chain)}
    for run in (each for each in store.all(runs, ~runs.c.reported) if each.id not in archived):
        with suppress(Failure):  # damaged results, which `verify` names, must not stop today's run
            content = report_content(store, config, run)
            logs = {"alerts": content.alerts[:0], "decisions": content.decisions[:0]}
            archive_report(store, config, run, replace(content, **logs, guarded=_unrecorded))


def _unrecorded(part: str) -> AbstractContextManager[object]:
    return guarded(part, Results())


def archived_file(store: Store, entry: Record, name: str) -> bytes | None:
    """None if it is no longer the one that was archived."""
    with suppress(Failure, OSError, KeyError):
        return ArchivedEntry(store, entry).read(name)
    return None


def archive_report(store: Store, config: Config, run: Record, content: Content) -> bytes:
    """Call inside `archiving`. Returns the page."""
    page = report_page(content).encode()
    tables = {name: content.now[name] for name in (content.now if run.reported else _BESIDE_A_SHORT_PAGE)}
    tables |= {"alerts": content.alerts, "decisions": content.decisions, "deliveries": content.deliveries}
    files: dict[str, bytes | Path] = {REPORT: page, "config.json": as_json(content.settings)}
    files |= {f"tables/{name}.csv": to_csv(table).encode() for name, table in tables.items()}
    issued = store.all(model_runs, model_runs.c.run == run.id) if run.reported else []
    for position, row in enumerate(issued, 1):
        files[f"forecasts/model-{position}.parquet"] = ForecastFile(store.results, row.forecast).check().path
    facts = {
        "kind": "report",
        "as_of": content.as_of,
        "revision": run.revision,
        "reason": run.reason,
        "replayed": not run.reported,
        "verdicts": run.verdicts,
        "data_version": run.data_version,
        "inputs": [
            {
                "delivery": each.id,
                "kind": each.kind,
                "name": each.name,
                "sha256": each.original,
                "rows_sha256": each.content,
            }
            for each in deliveries_in(store, run.data_version)
        ],
        "runs": {str(run.id): run_record(store, run)},
        "packages": _versions(),
        "seeds": {
            "charts": config.charts.seed,
            "models": {
                name: each.random_seed for name, each in config.models.items() if each.random_seed is not None
            },
        },
    }
    stage(store, config, f"{content.as_of}/r{run.revision}", files, facts, run=run.id)
    return page


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):  # run from a checkout
            versions[name] = metadata.version(name)
    return versions
