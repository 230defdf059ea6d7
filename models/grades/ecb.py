"""The formulas of the ECB's instructions for reporting validation results (February 2019, section 2.5).

All take counts by grade, safest first, and give NaN for what is not defined.
The AUC and DeLong's variance come from these counts too, so they are exact for a book of any size.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from models.compute.arrays import Floats
from models.ranking.binned_pairs import auc_of_counts, lower_less_higher

TOO_FEW = "it needs two defaulters and two non-defaulters"


def jeffreys(pd: float, obligors: float, defaults: float) -> float:
    """Small if the PD is too low (2.5.3)."""
    return float(special.betainc(defaults + 0.5, obligors - defaults + 0.5, pd)) if obligors else np.nan


def bandwidth(moves: Floats) -> float:
    """The matrix weighted bandwidth of the downgrades or the upgrades, the rest being 0 (2.5.5.1)."""
    position = np.arange(len(moves))
    longest = np.maximum(position, position[::-1]) @ moves.sum(axis=1)
    return float((np.abs(position[:, None] - position) * moves).sum() / longest) if longest else np.nan


def migration_z(matrix: Floats) -> Floats:
    """Each cell off the diagonal against its neighbour nearer to it (2.5.5.2).

    The columns after the grades are exits. They have no test, but count among a row's obligors.
    """
    z, size = np.full(matrix.shape, np.nan), matrix.sum(axis=1)
    row, column = np.nonzero(~np.eye(len(matrix), dtype=np.bool_) & (size > 0)[:, None])
    further, nearer = matrix[row, column] / size[row], matrix[row, column - np.sign(column - row)] / size[row]
    variance = (nearer * (1 - nearer) + further * (1 - further) + 2 * nearer * further) / size[row]
    z[row, column] = (nearer - further) / np.sqrt(np.where(variance > 0, variance, np.nan))
    return z


def variation(amounts: Floats) -> float:
    """The coefficient of variation of the grades' shares (2.5.5.3)."""
    return float(amounts.std() / amounts.mean()) if amounts.any() else np.nan


def herfindahl(amounts: Floats) -> float:
    """From 0 for an even spread to 1 for a single grade."""
    return herfindahl_of(variation(amounts), len(amounts))


def herfindahl_of(cv: float, grades: int) -> float:
    return float(np.clip(1 + np.log((cv**2 + 1) / grades) / np.log(grades), 0, 1))


def concentration_p_value(current: float, reference: float, grades: int) -> float:
    """Small if the coefficient of variation has risen."""
    error = current * np.sqrt((0.5 + current**2) / (grades - 1))
    return float(special.ndtr((reference - current) / error)) if error else np.nan


@dataclass(frozen=True)
class AucEstimate:
    """NaN where there are too few obligors."""

    value: float = np.nan
    variance: float = np.nan


def grade_auc(good: Floats, bad: Floats, squares: Floats | None = None) -> AucEstimate:
    """From the non-defaulters and the defaulters of each grade, safest first. Ties count half.

    If these are sums of weights, `squares` has those of the squared weights, as in `Counts`.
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
