"""The shape of a statistic that adds up over obligors, so that a book can be read in shards."""

from abc import ABC, abstractmethod
from functools import reduce
from typing import ClassVar, Generic, TypeVar

from models.compute.shards import Shards, added
from models.sample.cohorts import Cohorts

Sums = TypeVar("Sums")
Result = TypeVar("Result")
_BLOCK = 2**17  # rows


class Statistic(ABC, Generic[Sums, Result]):
    """Any split of the obligors gives the same result, whoever reads the rows."""

    # Any split of the rows does too. They are then read in blocks, which stay in the processor's cache.
    by_row: ClassVar[bool] = False

    @abstractmethod
    def partial(self, shard: Cohorts) -> Sums:
        """The sums of some obligors."""

    def merge(self, first: Sums, second: Sums) -> Sums:
        """The sums of two sets of obligors together."""
        return added(first, second)

    @abstractmethod
    def finish(self, sums: Sums) -> Result:
        """The statistic, from the sums of all obligors."""

    def over(self, shards: list[Cohorts] | Shards[Cohorts]) -> Result:
        return self.finish(reduce(self.merge, Shards.of(shards).map(self._of_shard)))

    def _of_shard(self, shard: Cohorts) -> Sums:
        if not self.by_row or len(shard) <= _BLOCK:
            return self.partial(shard)
        blocks = (shard.take(slice(first, first + _BLOCK)) for first in range(0, len(shard), _BLOCK))
        return reduce(self.merge, map(self.partial, blocks))
