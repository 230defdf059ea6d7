"""What a sample with weights is worth. Weights enlarge the counts, and add no evidence."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from models.compute.arrays import Bools, Floats, Ints
from models.compute.jit import kernel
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


@dataclass(frozen=True, eq=False)
class Counts:
    """The book's obligors, defaults and sum of PDs (NaN without any) in each cell of a table.

    A sample with weights also has its own `rows` and the `squares` of their weights, each for the
    non-defaulters and then the defaulters, and the book's sum of squared PDs. All add up over shards.
    """

    obligors: Floats
    defaults: Floats
    expected: Floats
    _: KW_ONLY
    rows: Floats | None = None
    squares: Floats | None = None
    squared_pds: Floats | None = None

    @classmethod
    def of(
        cls,
        cell: Ints,
        shape: tuple[int, ...],
        defaulted: Bools,
        weight: Floats | None,
        pds: Floats | None = None,
    ) -> Self:
        """`cell` is each row's place in the flattened table."""
        size = math.prod(shape)

        def summed(values: Floats | None, rows: Bools | slice = slice(None)) -> Floats:
            sums = np.bincount(cell[rows], None if values is None else values[rows], size)
            return sums.astype(np.float64).reshape(shape)

        def of_pds(power: int) -> Floats:
            if pds is None:
                return np.full(shape, np.nan)
            return summed(pds if weight is None else weight * pds**power)

        book = summed(weight), summed(weight, defaulted), of_pds(1)
        if weight is None:
            return cls(*book)
        rows, squares = (
            np.array([summed(each, ~defaulted), summed(each, defaulted)]) for each in (None, weight**2)
        )
        return cls(*book, rows=rows, squares=squares, squared_pds=of_pds(2))

    @property
    def counted(self) -> tuple[Ints, Ints]:
        """The sample's own rows, and the defaults among them."""
        rows, defaults = (
            (self.obligors, self.defaults) if self.rows is None else (self.rows.sum(axis=0), self.rows[1])
        )
        return rows.astype(np.int64), defaults.astype(np.int64)

    @cached_property
    def effect(self) -> Floats:
        """The `design_effect` of the default rates."""
        if self.squares is None:
            return np.ones(self.obligors.shape)
        return design_effect(self.obligors, self.defaults, self.squares, share(self.defaults, self.obligors))

    @property
    def effect_under_pds(self) -> Floats:
        """That of the defaults less the PDs, if these are right. A high PD adds most to its variance."""
        if self.squares is None or self.squared_pds is None:
            return self.effect
        effect = design_effect(
            self.obligors, self.defaults, self.squares, share(self.squared_pds, self.expected)
        )
        return np.where(self.expected > 0, effect, self.effect)


def design_effect(obligors: Floats, defaults: Floats, squares: Floats, rate: Floats) -> Floats:
    """By cell, the sandwich variance of a default rate over the binomial one of the whole book. The book's
    counts divided by it are those of an unweighted sample with as much evidence.

    It is (1 - rate) a + rate b, where a and b are the mean weights of the book's defaulters and of its
    others. A cell may have too few defaulters to show a, so one more is imagined. Its weight is to b as in
    all cells together, and b itself if there is no default anywhere.
    """
    of_others, of_defaults = squares
    a, b = share(of_defaults, defaults), share(of_others, (obligors - defaults) * (of_others > 0))
    both = (a > 0) & (b > 0)
    ratio = defaults[both].sum() / (defaults * share(b, a))[both].sum() if both.any() else 1.0
    b = np.where(b > 0, b, a / ratio)
    a = share(of_defaults + (ratio * b) ** 2, defaults + ratio * b)
    return np.where(obligors > 0, a + rate * (b - a), 1.0)


def pooled_effect(effect: Floats, obligors: Floats, expected: Floats | None = None) -> float:
    """The design effect of some cells together. Each counts for its `expected` defaults, or without any for
    its obligors.
    """
    variance = expected if expected is not None and expected.sum() > 0 else obligors
    return float((effect * variance).sum() / variance.sum()) if variance.any() else 1.0


@kernel
def weight_of(weight: Floats | None, row: int) -> float:
    """Without weights this compiles to the integer 1."""
    return 1 if weight is None else weight[row]


def share(part: np.ndarray, whole: np.ndarray) -> Floats:
    """0 of nothing."""
    return np.divide(part, whole, out=np.zeros(np.shape(whole)), where=whole > 0)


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
