"""What a restatement changed in the data and in earlier outcomes."""

from functools import partial

import numpy as np
import pandas as pd

from models.results import Rows
from monitor.intake.checks.changes import DataChange, compare, counts_by_period
from monitor.intake.layouts.book import DataVersion, workspace_in
from monitor.intake.shards.fingerprints import Fingerprints
from monitor.intake.totals import BookTotals, Faults, over_shards
from monitor.running.loading.source import DataSource
from monitor.store.ledger import Record, config_of, deliveries_in
from monitor.store.store import Store
from reports.tables.run import Restatement

_COUNTS = {"defaults": "defaults", "other_exits": "other exits", "obligors": "obligors"}


def restated_since(run: Record | None, version: int, fingerprints: Fingerprints) -> Record | None:
    """The run, if what it knew is no longer what the data say."""
    if run is None or run.data_version == version:
        return None
    now = fingerprints.as_of(run.period)
    return run if any(now.get(column, then) != then for column, then in run.fingerprints.items()) else None


def data_effects(store: Store, run: Record, source: DataSource) -> Rows[Restatement]:
    """Both versions are put together from their deliveries, the run's under the settings that it had."""
    with workspace_in(store, source.progress) as workspace:
        old = DataVersion(store, config_of(store, run), deliveries_in(store, run.data_version), (), workspace)
        new = DataVersion(store, source.config, deliveries_in(store, source.version), (), workspace)
        work = partial(_compare, old, new, run.period)
        changes, before, after = over_shards(source.shards, work, source.progress)
    calendar = source.config.calendar
    rows = [
        Restatement(
            "data",
            "",
            calendar.label(change.first),
            change.column or change.what,
            np.nan,
            change.count,
            change.describe(calendar),
        )
        for change in changes
    ]
    before, after = (each.rename(index=calendar.label) for each in before.align(after, fill_value=0))
    for column, item in _COUNTS.items():
        for period in before.index[before[column] != after[column]]:
            rows.append(
                Restatement(
                    "outcomes", "", period, item, before.at[period, column], after.at[period, column], ""
                )
            )
    return Restatement.of(rows)


def _compare(
    old: DataVersion, new: DataVersion, period: int, number: int, totals: BookTotals
) -> tuple[list[DataChange], pd.DataFrame, pd.DataFrame]:
    faults = Faults(old.names | new.names, book=totals)
    then, now = faults.aside("before"), faults.aside("after")
    before, after = old.shard(number, totals.shards, then), new.shard(number, totals.shards, now)
    changes = compare(before, after, faults, period)
    return changes, counts_by_period(before, then, period), counts_by_period(after, now, period)
