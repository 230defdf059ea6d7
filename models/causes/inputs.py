"""The columns by which a model's errors are explained, and how a sample's rows get them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from models.compute.arrays import Floats
from models.compute.shards import Shards
from models.judging.flows import band_of
from models.judging.groupings import BAND, MISSING, Grouping
from models.sample.cohorts import Cohorts
from models.sample.counting import Standing, standing_of

LOGIT = "(logit)"  # the column of the PD's log odds
SMALLEST_PD = 1e-5  # a PD of 0 or 1 has no log odds


class Columns:
    """Those of one shard. These are in the rows' own `groups`."""

    def places(self, rows: Cohorts) -> Floats:
        """For each row, a number from 0 to 1 that is as good as random, and belongs to its obligor."""
        return uniform(pd.util.hash_array(np.asarray(rows.obligor, np.int64), categorize=False))

    def reader(self, rows: Cohorts) -> Callable[[str], Floats]:
        """What gives any column in these rows."""
        return rows.groups.__getitem__

    def beside(self, rows: Cohorts, amounts: Floats) -> tuple[Callable[[str], Floats], Floats]:
        """For sums over most rows: the inputs and the rows' `amounts`, in the order that is read soonest."""
        return self.reader(rows), amounts


@dataclass(frozen=True, eq=False)
class Inputs:
    """`names` are tested. `levels` has, for those that are categorical, the text of each number.

    `challengers` has the column with each other model's PD. `columns` lie beside the sample's shards.
    """

    names: Sequence[str] = ()
    levels: Mapping[str, Mapping[float, str]] = field(default_factory=dict)
    challengers: Mapping[str, str] = field(default_factory=dict)
    columns: Shards[Columns] | None = None

    def beside(self, shards: Shards[Cohorts]) -> Shards[tuple[Cohorts, Columns]]:
        return shards.beside(self.columns) if self.columns else shards.view(lambda rows: (rows, Columns()))

    @property
    def read(self) -> list[str]:
        return [*self.names, *self.challengers.values()]


def challenger_column(name: str) -> str:
    return f"(PD of {name})"


def uniform(hashes: np.ndarray) -> Floats:
    return (hashes >> np.uint64(11)) / 2.0**53


def logit_of(pds: Floats) -> Floats:
    return special.logit(np.clip(pds, SMALLEST_PD, 1 - SMALLEST_PD))


def described(rows: Cohorts, groupings: Sequence[Grouping], columns: Mapping[str, Floats]) -> Cohorts:
    """With all that a `Term` can read in its `groups`."""
    found = {name: np.where(np.isfinite(each), each, MISSING) for name, each in columns.items()}
    found |= {each.column: each.values(rows) for each in groupings}
    return rows.but(groups=found | {LOGIT: logit_of(rows.score), BAND: band_of(rows.score).astype(float)})


def some_rows(
    share: float, groupings: Sequence[Grouping], names: Sequence[str] | None, shard: tuple[Cohorts, Columns]
) -> list[Cohorts]:
    """The forecasts of a share of the obligors, each named by its place. They get the columns `names`, and
    without any are `described` already.
    """
    rows, columns = shard
    places = columns.places(rows)
    kept = (places < share) & ~np.isnan(rows.score) & (standing_of(rows) != Standing.ALREADY_IN_DEFAULT)
    rows = rows.select(kept)
    if names is not None:
        read = columns.reader(rows)
        rows = described(rows, groupings, {name: read(name) for name in names})
    return [rows.bare().but(obligor=places[kept], groups=rows.groups)]


def joined(parts: Sequence[Cohorts]) -> Cohorts:
    names = [name for name, each in vars(parts[0]).items() if isinstance(each, np.ndarray)]
    return parts[0].but(
        **{name: np.concatenate([getattr(each, name) for each in parts]) for name in names},
        groups={name: np.concatenate([each.groups[name] for each in parts]) for name in parts[0].groups},
    )
