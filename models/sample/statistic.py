"""The shape of a statistic that adds up over obligors, so that a book can be read in shards."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import reduce
from typing import ClassVar, Generic, TypeVar

from models.compute.shards import Shards, added
from models.sample.cohorts import Cohorts

Sums = TypeVar("Sums")
Result = TypeVar("Result")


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
        return self.finish(reduce(self.merge, Shards.of(shards).map(self.in_blocks)))

    def in_blocks(self, shard: Cohorts) -> Sums:
        return reduce(self.merge, map(self.partial, shard.blocks() if self.by_row else [shard]))


def summed_by_row(book: Shards[Cohorts], work: Callable[[Cohorts], Sums]) -> Sums:
    """One pass for what adds up over any split of the rows, which is quickest block by block."""
    return book.sum(lambda shard: reduce(added, map(work, shard.blocks())))
