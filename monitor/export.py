"""Every table that a user can export."""

import difflib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from uuid import uuid4

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from models.judging.verdict import ModelVerdict
from models.protocol import pd_horizons
from models.remedies.replay import Remedy
from models.results import Results
from monitor.archive.filings import filed_table
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.results import declared_tables, result_tables
from monitor.running.proposing import RunRemedies
from monitor.sources.database import Database
from monitor.sources.writing import Outgoing, write_tables
from monitor.store import schema
from monitor.store.files import PARTIAL, discard, move, sync
from monitor.store.forecasts import ForecastFile
from monitor.store.ledger import Record, last_period_done, latest_runs, run_of
from monitor.store.logs import LOGS, log_table
from monitor.store.results import read_results, stored_form
from monitor.store.store import Store
from monitor.validation.calibration import SOURCES, derived_proposals
from reports.tables.calibration import ProposedPd
from reports.tables.forecasts import IntervalScore

_PD_COLUMNS = ["as_of", "model", "obligor", "horizon", "pd", "lower", "upper"]
TABLES = (*declared_tables(), "pds", *LOGS)
_FILED = [name for name, table in declared_tables().items() if table.filed]
_FOR_DASHBOARDS = ("key_figures", "verdicts", "alerts")
# The columns of the logs and of `pds` that are no text. A table without rows does not show it.
_TYPES = {
    **dict.fromkeys(["id", "alert", "rows", "version", "revision", "data_version"], pa.int64()),
    **dict.fromkeys(["message", "attempts", "horizon"], pa.int64()),
    **dict.fromkeys(["overdue", "eased", "reported"], pa.bool_()),
    **dict.fromkeys(["pd", "lower", "upper"], pa.float64()),
}


def table_chunks(
    store: Store, config: Config, table: str, as_of: str | None = None, revision: int | None = None
) -> Iterator[pd.DataFrame]:
    """The table in chunks that fit in memory; at least one, so that the columns are known."""
    if table not in TABLES:
        nearest = difflib.get_close_matches(table, TABLES, n=1)
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"there are {', '.join(TABLES)}."
        raise UsageError(f"There is no table {table!r}; {hint}")
    if revision is not None and as_of is None:
        raise UsageError("--revision needs --as-of.")
    if table in LOGS:
        yield log_table(store, config, table, as_of)
        return
    if table in _FILED:
        if revision is not None:
            raise UsageError(
                f"The table {table} is that of the newest filing; earlier ones are in the archive."
            )
        yield filed_table(store, config, declared_tables()[table], as_of)
        return
    chosen = latest_runs(store) if as_of is None else [run_of(store, config, as_of, revision)]
    if table == "intervals":
        yield _with_observed(store, read_results(store, chosen, result_tables()[table]), chosen)
    elif table == "verdicts":
        verdicts = [_verdicts(store, config, run) for run in chosen]
        yield pd.concat([read_results(store, [], ModelVerdict), *verdicts], ignore_index=True)
    elif table in result_tables():
        yield read_results(store, chosen, result_tables()[table])
    elif table == "pds":
        chunks = (chunk for run in chosen for chunk in _pds(store, config, run))
        yield next(chunks, pd.DataFrame(columns=_PD_COLUMNS))
        yield from chunks
    else:
        chunks = (chunk for run in chosen for chunk in _proposed(store, run))
        yield next(chunks, read_results(store, [], ProposedPd))
        yield from chunks


def export_workbook(
    store: Store, config: Config, path: Path, table: str | None, as_of: str | None, revision: int | None
) -> None:
    """Without a table, all results of one period (default: the last), and the whole of each log."""
    from reports.workbook import write_workbook

    _require_free(path)
    wanted = [(table, as_of, revision)] if table else []
    if not table:
        label = config.calendar.label(run_of(store, config, as_of, revision).period)
        wanted = [
            (name, None, None) if name in LOGS else (name, label, None if name in _FILED else revision)
            for name in TABLES
        ]
    tables = [(each[0], pd.concat(table_chunks(store, config, *each), ignore_index=True)) for each in wanted]
    write_workbook(path, tables)


def export_parquet(
    store: Store, config: Config, path: Path, table: str, as_of: str | None, revision: int | None
) -> None:
    """Chunk by chunk. The file gets its name only when it is whole."""
    _require_free(path)
    schema, chunks = _typed(table, table_chunks(store, config, table, as_of, revision))
    partial = path.with_name(f".{uuid4().hex}{PARTIAL}")
    try:
        with pq.ParquetWriter(partial, schema) as writer:
            for chunk in chunks:
                writer.write_table(chunk)
        sync(partial)
        move(partial, path)
    finally:
        discard(partial)


def export_to(
    store: Store, config: Config, source: str, table: str | None, as_of: str | None, revision: int | None
) -> dict[str, int]:
    """Replaces the rows of one period, or all, and those of a log always. Returns each table's new rows."""
    target = Database.of(config, source)
    with store.at_rest():  # so that the tables agree, and two exports take turns
        if last_period_done(store) is None:
            raise UsageError("No period has been run yet, so the source's tables are left as they are.")
        label = as_of and config.calendar.label(config.period(as_of))
        tables = []
        for name in [table] if table else _FOR_DASHBOARDS:
            period = None if name in LOGS else label
            chunks = table_chunks(store, config, name, period, None if name in LOGS else revision)
            tables.append(Outgoing(target.settings.table_prefix + name, period, *_typed(name, chunks)))
        return write_tables(target, tables)


def _require_free(path: Path) -> None:
    if path.exists() or not path.parent.is_dir():
        raise UsageError(
            f"{path} {'exists, and is not overwritten' if path.exists() else 'is in no folder'}."
        )


def _typed(table: str, chunks: Iterator[pd.DataFrame]) -> tuple[pa.Schema, Iterator[pa.Table]]:
    """The types are the same whatever the rows, and NaN becomes null."""
    first, declared = next(chunks), declared_tables().get(table)
    types = {name: np.dtype(each) for name, each in declared.stored_dtypes().items()} if declared else {}
    known = {
        name: pa.string() if each.kind == "O" else pa.from_numpy_dtype(each) for name, each in types.items()
    }
    known = (
        known | {"observed": pa.int64(), "unscored_defaults": pa.int64()} if table == "intervals" else known
    )
    schema = pa.schema((name, (known or _TYPES).get(name, pa.string())) for name in first)

    def converted(frame: pd.DataFrame) -> pa.Table:
        return pa.table([pa.array(frame[name], from_pandas=True) for name in first], schema.names).cast(
            schema
        )

    return schema, map(converted, filter(len, chain([first], chunks)))


def _with_observed(store: Store, intervals: pd.DataFrame, issuing: list[Record]) -> pd.DataFrame:
    """The count as the latest run that scored it saw it; empty until the interval matures."""
    later = (
        latest_runs(store, issuing[0].period + 1, issuing[-1].period + int(intervals["horizon"].max()))
        if len(intervals)
        else []
    )
    keys, counts = ["as_of", "model", "segment", "horizon"], ["observed", "unscored_defaults"]
    scores = read_results(store, later, IntervalScore)
    scores = scores.assign(as_of=scores["cohort"]).drop_duplicates(keys, keep="last")
    joined = intervals.merge(
        scores[keys + counts].astype(dict.fromkeys(counts, "Int64")), how="left", on=keys
    )
    joined.insert(joined.columns.get_loc("upper") + 1, "observed", joined.pop("observed"))
    return joined


def _verdicts(store: Store, config: Config, run: Record) -> pd.DataFrame:
    """A run of the first release has them in the ledger alone."""
    if ModelVerdict.table_name in run.results:
        return read_results(store, [run], ModelVerdict)
    results = {
        model: Results([ModelVerdict.of([ModelVerdict(each["status"], 0, "", each["text"], each["action"])])])
        for model, each in run.verdicts.items()
    }
    return stored_form(ModelVerdict, config.calendar.label(run.period), results)


def _forecasts(store: Store, run: Record) -> dict[str, ForecastFile]:
    rows = store.all(schema.model_runs, schema.model_runs.c.run == run.id)
    return {row.model: ForecastFile(store.results, row.forecast).check() for row in rows}


def _proposed(store: Store, run: Record) -> Iterator[pd.DataFrame]:
    if ProposedPd.table_name in run.results:  # the first release stored them
        return iter([read_results(store, [run], ProposedPd)])
    tables = {name: read_results(store, [run], result_tables()[name]) for name in SOURCES}
    files, remedies = _forecasts(store, run) if len(tables["proposals"]) else {}, RunRemedies(store, run)

    def forecasts(model: str) -> Iterator[pd.DataFrame]:
        if not (remedies.are_stored and remedies.rows(Remedy, model)):
            return files[model].frames()
        name = f"proposed_{remedies.rows(ModelVerdict, model)[0].horizon}"
        return (
            each.rename(columns={"proposed_pd": name})
            for each in remedies.forecasts(model, remedies.remedy(model))
        )

    return derived_proposals(tables, forecasts)


def _pds(store: Store, config: Config, run: Record) -> Iterator[pd.DataFrame]:
    """An obligor without a forecast has its rows, with an empty PD."""
    for model, file in _forecasts(store, run).items():
        for forecast in file.frames():
            if horizons := pd_horizons(forecast):
                values = {
                    "as_of": config.calendar.label(run.period),
                    "model": model,
                    "obligor": forecast["obligor"].to_numpy().repeat(len(horizons)),
                    "horizon": np.tile(horizons, len(forecast)),
                }
                for name in ("pd", "lower", "upper"):
                    columns = [f"{name}_{horizon}" for horizon in horizons]
                    values[name] = forecast.reindex(columns=columns).to_numpy().ravel()
                yield pd.DataFrame(values)
