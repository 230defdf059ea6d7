"""What the cumulative PDs of several horizons must have in common."""

from collections.abc import Sequence

import numpy as np

from models.compute.arrays import Bools, Floats

_ROUNDING = 1e-6  # relative; columns may be stored in different precisions


def falling(pds: Sequence[Floats]) -> Bools:
    """By horizon from the shortest, and by row: whether the PD is below one for a shorter horizon."""
    values = np.array(pds)
    highest = np.fmax.accumulate(values, axis=0)
    return values < highest - _ROUNDING * np.abs(highest)
