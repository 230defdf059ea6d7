"""Fills missing covariates from the past or the same period, never from the future."""

import numpy as np
import pandas as pd

from models.arrays import Floats, Ints
from models.rules import MissingRule


def fill_missing(values: Floats, spell: Ints, period: Ints, missing: MissingRule) -> Floats:
    """Rows are sorted by spell and period. What the rule cannot fill stays NaN."""
    gap = np.isnan(values)
    if missing.rule == "leave_out" or not gap.any():
        return values
    if missing.rule == "median":
        return np.where(gap, pd.Series(values).groupby(period).transform("median").to_numpy(), values)
    source = np.maximum.accumulate(np.where(gap, 0, np.arange(len(values))))
    usable = (spell[source] == spell) & (period - period[source] <= missing.limit)
    return np.where(usable, values[source], np.nan)
