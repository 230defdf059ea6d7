"""What a sample with weights is worth. Weights enlarge the counts, and add no evidence."""

from typing import NamedTuple, Self

import numpy as np

from models.compute.arrays import Bools, Floats
from models.sample.cohorts import Cohorts


class Defaulters(NamedTuple):
    """The sums of the defaulters' weights and of their squares, which add up over shards."""

    total: float
    squares: float

    @classmethod
    def of(cls, cohorts: Cohorts, defaulted: Bools) -> Self:
        """An obligor has the mean weight of its rows that are `defaulted`."""
        if cohorts.weight is None:
            count = len(np.unique(cohorts.obligor[defaulted]))
            return cls(count, count)
        _, code, rows = np.unique(cohorts.obligor[defaulted], return_inverse=True, return_counts=True)
        own = np.bincount(code, cohorts.weight[defaulted]) / rows
        return cls(float(own.sum()), float(own @ own))

    @property
    def effective(self) -> int:
        """Kish's effective number, which without weights is the number of obligors."""
        return _whole(self.total**2 / self.squares) if self.squares else 0


def effective_size(weight: Floats) -> float:
    """How many equally weighted rows are as informative (Kish)."""
    return float(weight.sum() ** 2 / (weight @ weight)) if weight.any() else 0.0


def representative(values: Floats, weight: Floats | None) -> Floats:
    """Unweighted values that are distributed as the weighted ones, and as many as these are worth."""
    if weight is None or not weight.any():
        return values
    order, size = np.argsort(values, kind="stable"), _whole(effective_size(weight))
    return values[order][
        np.searchsorted(weight[order].cumsum(), (np.arange(size) + 0.5) / size * weight.sum())
    ]


def _whole(number: float) -> int:
    """Rounded twice, so that the last bit does not decide which way a half goes."""
    return round(round(number, 6))
