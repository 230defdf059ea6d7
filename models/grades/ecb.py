"""The formulas of the ECB's instructions for reporting validation results (February 2019, section 2.5).

All take counts by grade, safest first, and give NaN for what is not defined.
"""

import numpy as np
from scipy import special

from models.compute.arrays import Floats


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
    grades = len(amounts)
    return float(np.clip(1 + np.log((variation(amounts) ** 2 + 1) / grades) / np.log(grades), 0, 1))


def concentration_p_value(current: float, reference: float, grades: int) -> float:
    """Small if the coefficient of variation has risen."""
    error = current * np.sqrt((0.5 + current**2) / (grades - 1))
    return float(special.ndtr((reference - current) / error)) if error else np.nan
