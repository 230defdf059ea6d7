"""The optional flags of the ECB's return."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.compute.arrays import Floats, Ints
from models.data.labels import NO_LABELS, Labels
from models.data.panel import Panel
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.intake.layouts.book import DataVersion, workspace_in
from monitor.intake.layouts.rows import Dataset
from monitor.intake.totals import Faults
from monitor.reading.codes import event_code
from monitor.store.ledger import deliveries_in
from monitor.store.store import Store

_MEANINGS = dict.fromkeys(("1", "yes", "y", "t"), 1.0) | dict.fromkeys(("0", "no", "n", "f"), 0.0)
DURING_THE_YEAR = ("technical_default", "other_model")


def flag_in(panel: Panel, column: str | None, rows: Ints) -> Floats:
    """1, 0, or NaN for an empty cell. A column that is not named or not delivered is empty."""
    if column is None or column not in panel.delivered:
        return np.full(len(rows), np.nan)
    return _read(panel.delivered[column][rows], panel.labels_of(column), column)


@dataclass(frozen=True, eq=False)
class FlaggedRows:
    """`rows` are those on which a flag is set: obligor, period, and the period of the obligor's `next` row.

    `periods` are those in which the column has any value.
    """

    rows: pd.DataFrame
    periods: frozenset[int]


def flagged_rows(
    store: Store, config: Config, version: int, model: str, first: int, last: int
) -> Mapping[str, FlaggedRows]:
    """The flags that are set `DURING_THE_YEAR`, by key.

    They are read from the deliveries, since they often stand on the row of an exit, which no panel has.
    """
    columns = {key: name for key, name in config.filing_of(model).flags.items() if key in DURING_THE_YEAR}
    found: dict[str, dict[str, FlaggedRows]] = {key: {} for key in columns}

    def collect(dataset: Dataset, _: Faults) -> None:
        """A shard may be put together more than once, so its first id stands for it."""
        rows = np.flatnonzero((dataset.period >= first) & (dataset.period <= last))
        if not len(rows):
            return
        period, obligor, ids = dataset.period[rows], dataset.obligor[rows], dataset.rows["obligor"]
        following = np.where(np.diff(obligor, append=-1) == 0, np.roll(period, -1), last + 1)
        for key, column in columns.items():
            if column in dataset.columns:
                flag = _read(dataset.values(column)[rows], dataset.labels.get(column, NO_LABELS), column)
                on = flag == 1
                names = ids.iloc[rows[on]].to_numpy(object)
                frame = pd.DataFrame({"obligor": names, "period": period[on], "next": following[on]})
                found[key][ids.iat[0]] = FlaggedRows(
                    frame, frozenset(np.unique(period[~np.isnan(flag)]).tolist())
                )

    if columns:
        with workspace_in(store) as workspace:
            DataVersion(store, config, deliveries_in(store, version), (), workspace).summed(collect)
    return {
        key: FlaggedRows(
            pd.concat([each.rows for each in shards.values()], ignore_index=True),
            frozenset().union(*(each.periods for each in shards.values())),
        )
        for key, shards in found.items()
        if shards
    }


def _read(values: Floats, labels: Labels, column: str) -> Floats:
    levels = labels.levels(values)
    if strange := [name for name in levels.names if event_code(name) not in _MEANINGS]:
        raise UsageError(
            f"[filing] takes the column {column!r} for a flag, but it holds {strange[0]!r}. "
            "A flag is 1 or 0, yes or no, or true or false."
        )
    return np.array([*(_MEANINGS[event_code(name)] for name in levels.names), np.nan])[levels.codes]
