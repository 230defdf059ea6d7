"""The configured segments: each value of each segment column."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats, Ints
from models.compute.shards import Shards
from models.data.panel import Panel
from models.sample.cohorts import Cohorts
from models.words import listing
from monitor.errors import UsageError

MOST_VALUES = 200  # of a segment column in one period
_MOST_NAMED = 5
# Signs tell A+ from A- and <30 from >30, and a mark between digits tells 1.1 from 11.
_MARKS = re.compile(r"(?<=\d)[^\w\s](?=\d)|^-|-$|[+<>=≤≥%$€£*]|([\W_])")
TOO_MANY = (
    f"and a segment column may have at most {MOST_VALUES}; name a coarser column in [monitor] segments, or "
    "remove this one there"
)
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
            if len(distinct) > MOST_VALUES and in_one_period:
                raise UsageError(f"{column!r} has {len(distinct):,} values in one period, {TOO_MANY}.")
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


def spelling_warnings(column: str, names: Iterable[str]) -> list[str]:
    """Of names that are probably one segment. Split up, it has less evidence in each part."""
    spellings = defaultdict(list)
    for name in sorted(set(names)):
        text = "".join(unicodedata.normalize("NFKC", name).casefold().split())
        spellings[_MARKS.sub(lambda found: "" if found[1] else found[0], text) or text].append(repr(name))
    if not (alike := [listing(each, "and") for each in spellings.values() if len(each) > 1]):
        return []
    more = f"; and {len(alike) - _MOST_NAMED:,} more" if len(alike) > _MOST_NAMED else ""
    return [
        f"Warning: {column!r} has names that differ only in case, spaces or punctuation: "
        f"{'; '.join(alike[:_MOST_NAMED])}{more}. Each is judged as a segment of its own, which can hide "
        "an error. If they are the same, spell them alike."
    ]
