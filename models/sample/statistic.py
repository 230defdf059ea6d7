"""The shape of a statistic that adds up over obligors, so that a book can be read in shards."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from models.compute.arrays import Bools, Floats, Ints
from models.compute.shards import Shards
from models.data.exits import Exit
from models.sample.outcomes import Estimator

Sums = TypeVar("Sums")
Result = TypeVar("Result")
_BLOCK = 2**17  # rows


@dataclass(frozen=True, eq=False)
class Shard:
    """Some obligors' forecasts beside what happened to them: a row for each obligor and cohort.

    period: the cohort, at whose end the PD was issued.
    pd: NaN for a row without one.
    lifetime, exit: as in `Cohorts`.
    weight: how many obligors a row stands for. None is 1 for all.
    exposure: the money at risk, if it is known.
    entered: the period of the obligor's first row, if it is known.
    groups: by name, a number for each row's value of a segment column; NaN for none.
    lead: periods by which `period` has been moved back from the date of the row.
    """

    period: Ints
    pd: Floats
    lifetime: Ints
    exit: Ints
    weight: Floats | None = None
    exposure: Floats | None = None
    entered: Ints | None = None
    groups: Mapping[str, Floats] = field(default_factory=dict)
    lead: int = 0

    def select(self, rows: Bools | Ints | slice) -> "Shard":
        columns: dict[str, Any] = {
            name: each[rows] for name, each in vars(self).items() if isinstance(each, np.ndarray)
        }
        return replace(self, **columns, groups={name: values[rows] for name, values in self.groups.items()})

    def weighted(self, values: Floats | Bools) -> Floats | Bools:
        return values if self.weight is None else values * self.weight

    def reweighted(self, factor: Floats) -> "Shard":
        return replace(self, weight=np.asarray(self.weighted(factor)))

    def in_money(self) -> "Shard":
        """Each row counts for its exposure, and for nothing if that is missing or negative."""
        return self.reweighted(np.zeros(len(self.pd)) if self.exposure is None else np.fmax(self.exposure, 0))

    def known_pds(self) -> Floats:
        """0 for a row without one."""
        missing = np.isnan(self.pd)
        return np.where(missing, 0.0, self.pd) if missing.any() else self.pd

    def defaulted(self, horizon: int) -> Bools:
        return (self.exit == Exit.DEFAULT) & (self.lifetime <= horizon)

    def periods_seen(self, horizon: int, estimator: Estimator) -> Ints:
        """For how much of the horizon a row's PD counts. One that leaves is seen for a part only, unless its
        PD allows for that.
        """
        lost = self.exit == Exit.CENSORED
        if estimator == "life_table":
            lost |= self.exit == Exit.OTHER
        seen, rows = np.full(len(lost), horizon), np.flatnonzero(lost)
        seen[rows] = np.minimum(self.lifetime[rows], horizon)
        return seen


class Statistic(ABC, Generic[Sums, Result]):
    """Any split of the obligors gives the same result, whoever reads the rows."""

    # Any split of the rows does too. They are then read in blocks, which stay in the processor's cache.
    by_row: ClassVar[bool] = False

    @abstractmethod
    def partial(self, shard: Shard) -> Sums:
        """The sums of some obligors."""

    @abstractmethod
    def merge(self, first: Sums, second: Sums) -> Sums:
        """The sums of two sets of obligors together."""

    @abstractmethod
    def finish(self, sums: Sums) -> Result:
        """The statistic, from the sums of all obligors."""

    def over(self, shards: list[Shard] | Shards[Shard]) -> Result:
        return self.finish(reduce(self.merge, Shards.of(shards).map(self._of_shard)))

    def _of_shard(self, shard: Shard) -> Sums:
        if not self.by_row or len(shard.pd) <= _BLOCK:
            return self.partial(shard)
        blocks = (shard.select(slice(first, first + _BLOCK)) for first in range(0, len(shard.pd), _BLOCK))
        return reduce(self.merge, map(self.partial, blocks))
