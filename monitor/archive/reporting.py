"""Draws a run's report from its stored results, and archives it with its tables and manifest."""

import io
import json
import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from monitor.archive.index import verdicts_in
from monitor.archive.publishing import MANIFEST, REPORT, as_json, folder_of, stage
from monitor.config.settings import Config
from monitor.export import alert_table, decision_table, delivery_table
from monitor.results import RESULT_TABLES, conform, read_results
from monitor.store.files import sha256
from monitor.store.frames import to_arrow
from monitor.store.ledger import Record, deliveries_in, latest_runs, run_record
from monitor.store.schema import chain, configurations, data_versions, decisions, model_runs, runs
from monitor.store.store import Store
from reports.content import Content, Previous
from reports.exports import to_csv
from reports.page import report_page
from reports.sections.intervals import fan_origins

_PACKAGES = (
    "pdwatch",
    "numpy",
    "scipy",
    "pandas",
    "numba",
    "pyarrow",
    "matplotlib",
    "sqlalchemy",
    "pydantic",
)
_ACCURACY = "tables/accuracy.csv"


@dataclass(frozen=True)
class _Part:
    """What the report needs of a table's history: by default all, else the rows with these values."""

    columns: Sequence[str] | None = None
    equal: Mapping[str, object] = field(default_factory=dict)


_OVER_TIME = {
    "models": _Part(("as_of", "model", "version", "reference", "pd_horizon", "mean_pd")),
    "charts": _Part(),
    "term_charts": _Part(),
    "coefficients": _Part(equal={"forward": 0}),
    "usual_range": _Part(),
    "discrimination": _Part(
        ("as_of", "model", "measure", "horizon", "cohorts", "estimate"), {"cohorts": "pooled"}
    ),
    "drift": _Part(("as_of", "model", "role", "psi", "limit")),
    "intervals": _Part(equal={"segment": "portfolio"}),
    "dynamics": _Part(),
    "default_tails": _Part(),
}


def report_content(store: Store, config: Config, run: Record) -> Content:
    shown = latest_runs(store, run.period - config.report.periods + 1, run.period)
    fans = fan_origins(config.calendar, run.period, config.monitor.horizons)
    origins = [each for each in shown if each.period in fans]
    alerts = alert_table(store, config)
    deliveries = delivery_table(store, config)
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
        previous=next(
            (
                Previous(config.calendar.label(each.period), each.finished, verdicts_in(each))
                for each in shown
                if each.period == run.period - 1
            ),
            None,
        ),
        verdicts=verdicts_in(run),
        now={table: read_results(store, [run], table) for table in RESULT_TABLES},
        over_time={
            table: _history(store, origins if table == "intervals" else shown, table) for table in _OVER_TIME
        },
        alerts=alerts[
            pd.Series([config.period(each) <= run.period for each in alerts["opened"]], dtype=bool)
            | (alerts["model"] == "")
        ],
        decisions=decision_table(store),
        deliveries=deliveries.assign(used=deliveries["id"].isin(used)),
    )


def _history(store: Store, shown: Sequence[Record], table: str) -> pd.DataFrame:
    """Cut down before it becomes a DataFrame, since most of a long history is never drawn."""
    part = _OVER_TIME[table]
    stored = [store.results.get(run.results[table]) for run in shown if table in run.results]
    if not stored:
        return conform(table, "", [])
    rows = pa.concat_tables([to_arrow(each, part.columns) for each in stored], promote_options="permissive")
    for column, value in part.equal.items():
        rows = rows.filter(pc.equal(rows[column], value))
    return rows.to_pandas()


def previous_validation(store: Store) -> Previous | None:
    """The last periodic validation, unless its table is no longer the one that was archived."""
    decision = store.last(decisions, decisions.c.action == "validate")
    if not (entry := decision and store.last(chain, chain.c.decision == decision.id)):
        return None
    folder = folder_of(store, entry)
    try:
        manifest, table = ((folder / name).read_bytes() for name in (MANIFEST, _ACCURACY))
    except OSError:
        return None
    if sha256(manifest) != entry.manifest or sha256(table) != json.loads(manifest)["files"][_ACCURACY]:
        return None
    texts = dict.fromkeys(("as_of", "model", "segment"), str)
    accuracy = pd.read_csv(io.BytesIO(table), dtype=texts, keep_default_na=False, na_values={"estimate": ""})
    if not len(accuracy):
        return None
    return Previous(accuracy["as_of"].iat[0], entry.created, tables={"accuracy": accuracy})


def archive_report(store: Store, config: Config, run: Record, content: Content) -> bytes:
    """Call inside `archiving`. Returns the page."""
    page = report_page(content).encode()
    tables = {
        **content.now,
        "alerts": content.alerts,
        "decisions": content.decisions,
        "deliveries": content.deliveries,
    }
    files = {REPORT: page, "config.json": as_json(content.settings)}
    files |= {f"tables/{name}.csv": to_csv(table).encode() for name, table in tables.items()}
    for position, row in enumerate(store.all(model_runs, model_runs.c.run == run.id), 1):
        files[f"forecasts/model-{position}.parquet"] = store.results.get(row.forecast)
    # Replayed periods have no entry of their own, so this one vouches for their results too.
    last_reported = store.last(runs, runs.c.reported, runs.c.id < run.id)
    covered = store.all(runs, runs.c.id > (last_reported.id if last_reported else 0))
    facts = {
        "kind": "report",
        "as_of": content.as_of,
        "revision": run.revision,
        "reason": run.reason,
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
        "runs": {str(each.id): run_record(store, each) for each in covered},
        "packages": _versions(),
        "seeds": {
            "charts": config.charts.seed,
            "models": {name: each.seed for name, each in config.models.items() if hasattr(each, "seed")},
        },
    }
    stage(store, config, f"{content.as_of}/r{run.revision}", files, facts, run=run.id)
    return page


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):  # run from a checkout
            versions[name] = metadata.version(name)
    return versions
