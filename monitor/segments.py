"""The configured segments: each value of each segment column."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats, Ints
from models.compute.shards import Shards
from models.data.panel import Panel
from models.sample.cohorts import Cohorts
from monitor.errors import UsageError

_MOST_VALUES = 50
Groups = Mapping[str, Floats]  # some rows' values, by segment column


@dataclass(frozen=True)
class SegmentValue:
    column: str
    value: float  # NaN for the rows without one

    def mask(self, groups: Groups) -> Bools:
        return np.isnan(groups[self.column]) if np.isnan(self.value) else groups[self.column] == self.value

    def holds(self, rows: Cohorts) -> Bools:
        return self.mask(rows.groups)


@dataclass(frozen=True)
class Segments:
    """`labels` has, by column, the text for which each of its numbers stands."""

    labels: Mapping[str, Mapping[float, str]]

    def found(self, book: Shards[Groups], *, in_one_period: bool = False) -> dict[str, SegmentValue]:
        """Named like "industry=Retail", for the values that these rows have."""
        if not self.labels:
            return {}
        columns, found = list(self.labels), dict[str, SegmentValue]()
        seen = book.sum(lambda groups: {column: [pd.unique(groups[column])] for column in columns})
        for column, labels in self.labels.items():
            values = np.unique(np.concatenate(seen[column]))
            distinct = values[~np.isnan(values)].tolist()
            if len(distinct) > _MOST_VALUES and in_one_period:
                raise UsageError(
                    f"[monitor] segments names {column!r}, which has {len(distinct):,} values; "
                    f"a segment column may have at most {_MOST_VALUES} in a period."
                )
            named = sorted((labels.get(value, f"{value:.15g}"), value) for value in distinct)
            named += [("(missing)", np.nan)] * (len(distinct) < len(values))
            found |= {f"{column}={label}": SegmentValue(column, value) for label, value in named}
        return found

    def of(self, rows: Shards[Cohorts]) -> dict[str, SegmentValue]:
        return self.found(rows.view(lambda own: own.groups))

    def groups(self, panel: Panel, rows: Ints) -> Groups:
        return {column: panel.delivered[column][rows] for column in self.labels}

    def masks(self, groups: Groups) -> dict[str, Bools]:
        """For the values that the rows of one shard have."""
        return {name: each.mask(groups) for name, each in self.found(Shards.of(groups)).items()}
