"""The distribution of one number over a book, in a size that does not grow with the rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from models.compute.arrays import Floats, Ints
from models.compute.shards import Shards

KNOTS = 4096  # a shard; a quantile's rank is then right to one part in so many
Part = TypeVar("Part")


@dataclass(frozen=True, eq=False)
class Tally:
    """Distinct `values` in ascending order, with the rows that each stands for, and those that have NaN.

    It is `exact` for one shard, and for few distinct values. Otherwise a value stands for its neighbours too.
    With weights, the `counts` are their sums.
    """

    values: Floats
    counts: np.ndarray
    missing: int = 0
    exact: bool = True

    @classmethod
    def of(cls, values: Floats, weight: Floats | None = None, *, thinned: bool = False) -> Self:
        if weight is None:
            return cls.of_ordered(np.sort(values), thinned=thinned)
        order = np.argsort(values, kind="stable")  # the weights of a tie add up alike on every processor
        return cls.of_ordered(values[order], weight[order], thinned=thinned)

    @classmethod
    def of_ordered(cls, ordered: Floats, weight: Floats | None = None, *, thinned: bool = False) -> Self:
        size = int(np.searchsorted(ordered, np.nan))
        ordered, missing = ordered[:size], len(ordered) - size
        starts = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1]][:size])
        before = np.append(starts, size)  # the rows below each distinct value, and last all
        if weight is not None:
            before = np.append(0, weight.cumsum())[before]
        counts, total = np.diff(before), before[-1]
        if not thinned or len(starts) <= KNOTS:
            return cls(ordered[starts], counts, missing)
        # Stretches of equal length, each told by its middle. A long tie stands alone, as do
        # its neighbours and both extremes.
        ties = np.flatnonzero(counts > total / KNOTS)
        alone = np.r_[0, ties - 1, ties, ties + 1, len(starts)].clip(0, len(starts) - 1)
        even = np.searchsorted(before, np.arange(KNOTS) * (total / KNOTS), side="right") - 1
        cuts = np.unique(before[np.r_[even, alone, alone + 1]])
        middles = np.searchsorted(before[:-1], (cuts[:-1] + cuts[1:]) / 2, side="right") - 1
        return cls(ordered[starts[middles]], np.diff(cuts), missing, exact=False)

    @classmethod
    def over(cls, shards: Shards[Part], values: Callable[[Part], Floats]) -> Self:
        thinned = len(shards) > 1
        return cls.joined(list(shards.map(lambda shard: Tally.of(values(shard), thinned=thinned))))

    @classmethod
    def joined(cls, parts: Sequence["Tally"]) -> Self:
        """A value may be in several of the parts, or twice in one."""
        values, counts = parts[0].values, parts[0].counts
        if len(parts) > 1 or (values[1:] <= values[:-1]).any():
            values, place = np.unique(np.concatenate([each.values for each in parts]), return_inverse=True)
            counts = np.concatenate([each.counts for each in parts])
            counts = np.bincount(place, counts).astype(counts.dtype)
        return cls(values, counts, sum(each.missing for each in parts), all(each.exact for each in parts))

    @property
    def size(self) -> int:
        """The rows that have a value, or the sum of their weights."""
        return self.counts.sum().item()

    def at(self, ranks: ArrayLike) -> Floats:
        """The values that these rows have in ascending order, counted from 0."""
        return self.values[np.searchsorted(self.counts.cumsum(), ranks, side="right")]

    def quantile(self, shares: ArrayLike) -> Floats:
        """As `numpy.quantile` interpolates. There is at least one value."""
        rank = np.asarray(shares, np.float64) * (self.size - 1)
        below, above = self.at(np.floor(rank)), self.at(np.ceil(rank))
        with np.errstate(invalid="ignore"):
            return np.where(below == above, below, below + (above - below) * (rank % 1))

    def up_to(self, bounds: ArrayLike, *, inclusive: bool = True) -> Ints:
        """How many rows have a value up to each bound."""
        place = np.searchsorted(self.values, bounds, side="right" if inclusive else "left")
        return np.r_[0, self.counts.cumsum()][place]
