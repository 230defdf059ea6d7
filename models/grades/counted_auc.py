"""The AUC of grades, with DeLong's variance, from counts alone. So it is exact for a book of any size."""

from dataclasses import dataclass

import numpy as np

from models.compute.arrays import Floats
from models.ranking.binned_pairs import auc_of_counts, lower_less_higher

TOO_FEW = "it needs two defaulters and two non-defaulters"


@dataclass(frozen=True)
class AucEstimate:
    """NaN where there are too few obligors."""

    value: float = np.nan
    variance: float = np.nan


def grade_auc(good: Floats, bad: Floats, squares: Floats | None = None) -> AucEstimate:
    """From the non-defaulters and the defaulters of each grade, safest first. Ties count half.

    If these are sums of weights, `squares` has those of the squared weights, as in `Cells`.
    """
    if not (good.any() and bad.any()):
        return AucEstimate()
    return _delong(auc_of_counts(good, bad), (good, bad), (1 - _below(bad), _below(good)), squares)


def auc_difference(good: Floats, bad: Floats, squares: Floats | None = None) -> AucEstimate:
    """The AUC of the columns' grades less that of the rows', for obligors that are counted by both."""
    if not (good.any() and bad.any()):
        return AucEstimate()

    def gain(counts: Floats) -> Floats:
        return _below(counts.sum(axis=0)) - _below(counts.sum(axis=1))[:, None]

    after, before = (auc_of_counts(good.sum(axis=axis), bad.sum(axis=axis)) for axis in (0, 1))
    return _delong(after - before, (good, bad), (-gain(bad), gain(good)), squares)


def _below(counts: Floats) -> Floats:
    """The share of these obligors in a safer grade than each, with half of those in it."""
    return (1 + lower_less_higher(counts) / counts.sum()) / 2


def _delong(
    value: float, counts: tuple[Floats, Floats], placements: tuple[Floats, Floats], squares: Floats | None
) -> AucEstimate:
    """Each obligor's placement among those with the other outcome has the `value` as its mean."""
    variance = 0.0
    for own, placement, squared in zip(
        counts, placements, counts if squares is None else squares, strict=True
    ):
        pairs = own.sum() ** 2 - squared.sum()  # of two different obligors
        if pairs <= 1e-12 * squared.sum():
            return AucEstimate(value)
        variance += (squared * (placement - value) ** 2).sum() / pairs
    return AucEstimate(value, float(variance) if variance > 1e-28 else 0.0)  # less is rounding
