"""Archives a document with its tables, and reads them back against their hashes."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from models.results import ResultTable
from monitor.archive.publishing import ArchivedEntry, Signature, archiving, as_json, record_decision
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.methods import RELEASE, methods_in_use
from monitor.store.ledger import SCENARIO, Filing, deliveries_in, filing_subject, filings
from monitor.store.results import from_parquet, read_results, to_parquet
from monitor.store.store import Store
from reports.exports import to_csv

CONFIG = "config.json"


def archive_filing(
    store: Store,
    config: Config,
    action: str,
    subject: tuple[str, str],
    signature: Signature,
    details: Mapping[str, Any],
    files: Mapping[str, bytes | Path],
) -> Filing:
    """`subject` is the model and the period's label."""
    with archiving(store):
        record_decision(store, config, action, filing_subject(*subject), signature, details, files=files)
    return filings(store, action)[-1]


def check_copy(store: Store, out: Path, suffix: str = "") -> None:
    """Before the work, that the user's copy of a document can be written."""
    if suffix and out.suffix.lower() != suffix:
        raise UsageError(f"The name of {out} must end in {suffix}.")
    if out.exists() or not out.parent.is_dir():
        raise UsageError(f"{out} {'exists, and is not overwritten' if out.exists() else 'is in no folder'}.")
    if out.resolve().is_relative_to(store.archive.resolve()):
        raise UsageError(f"{out} would be an added file in the archive; write it elsewhere.")


def provenance(store: Store, version: int) -> dict[str, Any]:
    """What `reproduce` needs to know of a document that is computed from the data."""
    return {
        "data_version": version,
        "inputs": [{"delivery": each.id, "sha256": each.original} for each in deliveries_in(store, version)],
        "release": RELEASE,
        "methods": {each.method: each.version for each in methods_in_use()},
    }


def later_data_note(as_of: str) -> str:
    """For a document that leaves out what was delivered after its period's run."""
    return (
        f"The data are those that the run of {as_of} had. To use later deliveries, first make a new "
        f"revision with `pdwatch run --rerun --as-of {as_of} --reason TEXT`."
    )


def result_files(config: Config, tables: Mapping[str, pd.DataFrame]) -> dict[str, bytes]:
    """CSV is for people, and guards its text against spreadsheets. Parquet has the tables exactly."""
    files = {CONFIG: as_json(config.public())}
    files |= {f"tables/{name}.csv": to_csv(table).encode() for name, table in tables.items()}
    return files | {_exact(name): bytes(to_parquet(table)) for name, table in tables.items() if len(table)}


class Archived(ArchivedEntry):
    def __init__(self, store: Store, filing: Filing) -> None:
        super().__init__(store, filing.entry)

    @property
    def settings(self) -> dict[str, Any]:
        return dict(json.loads(self.read(CONFIG)))

    def table(self, name: str) -> pd.DataFrame | None:
        """None if it had no rows."""
        return from_parquet(self.read(_exact(name))) if _exact(name) in self.hashes else None


def filed_table(store: Store, config: Config, table: type[ResultTable], as_of: str | None) -> pd.DataFrame:
    """From the newest document of each model and period, and of each scenario's name."""
    label = None if as_of is None else config.calendar.label(config.period(as_of))
    made = filings(store, table.filed, label)
    if table.filed != SCENARIO:
        made = list({each.decision.subject: each for each in made}.values())
    ordered = sorted(made, key=lambda each: (config.period(each.as_of), each.entry.id))
    parts = [rows for each in ordered if (rows := Archived(store, each).table(table.table_name)) is not None]
    if not parts:
        return read_results(store, [], table)
    rows = pd.concat(parts, keys=range(len(parts)))
    document = pd.Series(rows.index.get_level_values(0), rows.index)
    keys = [rows[key] for key in ("as_of", "model", "scenario") if key in rows]
    return rows[document == document.groupby(keys).transform("max")].reset_index(drop=True)


def _exact(name: str) -> str:
    return f"results/{name}.parquet"
