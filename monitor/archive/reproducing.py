"""`reproduce`: computes a past run again, from its own data version and configuration."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from monitor.config.settings import Config
from monitor.results import read_results
from monitor.running.evaluating import Evaluator
from monitor.running.past import references_of
from monitor.store.frames import from_parquet
from monitor.store.ledger import config_of, run_of
from monitor.store.schema import model_runs
from monitor.store.store import Store

_SMALL = 1e-3  # a difference between smaller numbers is measured against this
_PROSE = (
    "description",
    "headline",
    "sentence",
    "message",
    "reason",
    "note",
)  # a later release may reword these


@dataclass(frozen=True)
class Comparison:
    """`difference` is the largest relative one; `mismatch` says where the table does not agree."""

    table: str
    rows: int
    difference: float
    mismatch: str = ""


def reproduce_run(
    store: Store, config: Config, as_of: str | None, revision: int | None, tolerance: float
) -> list[Comparison]:
    """The fits are made again and the charts replayed from their reference. Earlier forecasts count as issued."""
    run = run_of(store, config, as_of, revision)
    evaluator = Evaluator(store, config_of(store, run), run.data_version, before=run.id)
    result = evaluator.evaluate(run.period, references_of(store, run))
    comparisons = [
        compare(table, read_results(store, [run], table), result.tables[table], tolerance)
        for table in run.results
    ]
    for row in store.all(model_runs, model_runs.c.run == run.id):
        issued = from_parquet(store.results.get(row.forecast))
        comparisons.append(
            compare(f"forecasts of {row.model}", issued, result.models[row.model].forecast, tolerance)
        )
    return comparisons


def compare(table: str, stored: pd.DataFrame, again: pd.DataFrame, tolerance: float) -> Comparison:
    if len(stored) != len(again):
        return Comparison(table, len(stored), np.nan, f"{len(again):,} rows now")
    largest, mismatch = 0.0, ""
    for column in stored.columns.difference(_PROSE, sort=False):
        old, new = stored[column].to_numpy(), again[column].to_numpy()
        differences = (old != new) * np.float64(1)
        if old.dtype.kind == "f":
            with np.errstate(invalid="ignore"):
                differences = np.nan_to_num(np.abs(new - old) / np.maximum(np.abs(old), _SMALL), nan=1.0)
            differences[(old == new) | (np.isnan(old) & np.isnan(new))] = 0.0
        if differences.max(initial=0.0) > largest:
            row, largest = int(differences.argmax()), float(differences.max())
            if largest > tolerance:
                mismatch = f"{column} in row {row + 1} was {old[row]}, and is {new[row]} now"
    return Comparison(table, len(stored), largest, mismatch)
