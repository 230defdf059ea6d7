"""The AUC of grades, with DeLong's variance, from counts alone. So it is exact for a book of any size."""

from dataclasses import dataclass

import numpy as np

from models.compute.arrays import Floats

TOO_FEW = "it needs two defaulters and two non-defaulters"


@dataclass(frozen=True)
class Estimate:
    """NaN where there are too few obligors."""

    value: float = np.nan
    variance: float = np.nan


def grade_auc(good: Floats, bad: Floats) -> Estimate:
    """From the non-defaulters and the defaulters of each grade, safest first. Ties count half."""
    if not (good.any() and bad.any()):
        return Estimate()
    return _delong(good, bad, 1 - _below(bad), _below(good))


def auc_difference(good: Floats, bad: Floats) -> Estimate:
    """The AUC of the columns' grades less that of the rows', for obligors that are counted by both."""
    if not (good.any() and bad.any()):
        return Estimate()

    def gain(counts: Floats) -> Floats:
        return _below(counts.sum(axis=0)) - _below(counts.sum(axis=1))[:, None]

    return _delong(good, bad, -gain(bad), gain(good))


def _below(counts: Floats) -> Floats:
    """The share of these obligors in a safer grade than each, with half of those in it."""
    return (counts.cumsum() - counts / 2) / counts.sum()


def _delong(good: Floats, bad: Floats, of_good: Floats, of_bad: Floats) -> Estimate:
    """Each obligor's placement among those with the other outcome has the estimate as its mean."""
    value = float((bad * of_bad).sum() / bad.sum())
    if min(good.sum(), bad.sum()) < 2:
        return Estimate(value)
    variance = sum(
        (counts * (placements - value) ** 2).sum() / (counts.sum() - 1) / counts.sum()
        for counts, placements in ((good, of_good), (bad, of_bad))
    )
    return Estimate(value, float(variance) if variance > 1e-30 else 0.0)  # less is rounding
