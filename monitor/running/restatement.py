"""What a restatement changed: in the data, in earlier outcomes and on the charts."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from monitor.config.settings import Config
from monitor.intake.changes import compare
from monitor.intake.dataset import Dataset, load_dataset
from monitor.intake.fingerprints import Fingerprints
from monitor.results import read_results
from monitor.running.past import Reference
from monitor.running.population import data_tables
from monitor.running.watch import Observation
from monitor.store.ledger import Record, config_of
from monitor.store.schema import runs
from monitor.store.store import Store
from reports.sentences import chart_name

_COLUMNS = ["subject", "model", "period", "item", "before", "after", "note"]
_COUNTS = {"defaults": "defaults", "other_exits": "other exits", "obligors": "obligors"}


def restated_since(run: Record | None, version: int, prints: Fingerprints) -> Record | None:
    """The run, if what it knew is no longer what the data say."""
    if run is None or run.data_version == version:
        return None
    now = prints.as_of(run.period)
    return run if any(now.get(column, then) != then for column, then in run.fingerprints.items()) else None


def data_effects(store: Store, run: Record, new: Dataset) -> pd.DataFrame:
    old = load_dataset(store, config_of(store, run), run.data_version)
    calendar = new.config.calendar
    rows: list[tuple[object, ...]] = [
        (
            "data",
            "",
            calendar.label(change.first),
            change.column or change.what,
            np.nan,
            change.count,
            change.describe(calendar),
        )
        for change in compare(old, new, run.period)
    ]
    span = run.period - min(old.history.first_period, new.history.first_period)
    before, after = (
        data_tables(each.history.as_of(run.period), span, ())["data"].set_index("period")
        for each in (old, new)
    )
    before, after = before.align(after, fill_value=0)
    for column, item in _COUNTS.items():
        for period in before.index[before[column] != after[column]]:
            rows.append(
                ("outcomes", "", period, item, before.at[period, column], after.at[period, column], "")
            )
    return pd.DataFrame(rows, columns=_COLUMNS)


def chart_effects(
    store: Store,
    config: Config,
    model: str,
    reference: Reference,
    replayed: Mapping[int, Sequence[Observation]],
    before: int | None,
) -> pd.DataFrame:
    """Each point that has moved, as its statistic over its limit: above 1 is a signal."""
    label = config.calendar.label
    seen = [] if before is None else [runs.c.id < before]
    earlier = {run.period: run for run in store.all(runs, runs.c.period > reference.period, *seen)}
    stored = read_results(store, [run for period, run in earlier.items() if period in replayed], "charts")
    stored = stored[(stored["model"] == model) & (stored["reference"] == label(reference.period))]
    points = {(row.as_of, row.chart, row.exit, row.forward): row for row in stored.itertuples()}
    rows = []
    for period, observations in replayed.items():
        for each in observations:
            point, watched = each.point, each.watched
            old = points.get((label(period), point.chart, watched.exit, watched.forward))
            if old is None:
                continue
            with np.errstate(all="ignore"):
                was, now = np.divide([old.statistic, point.statistic], [old.limit, point.limit])
            if old.signal != point.signal or not np.isclose(was, now, rtol=1e-6, equal_nan=True):
                note = (
                    ""
                    if old.signal == point.signal
                    else "now signals"
                    if point.signal
                    else "no longer signals"
                )
                item = chart_name(point.chart, watched.exit, watched.forward)
                rows.append(("charts", model, label(period), item, was, now, note))
    return pd.DataFrame(rows, columns=_COLUMNS)
