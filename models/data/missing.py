"""Fills missing covariates from the past or the same period, never from the future."""

import numpy as np
import pandas as pd

from models.compute.arrays import Floats, Ints
from models.data.labels import NO_LABELS, Labels
from models.data.rules import MissingRule


def fill_missing(
    values: Floats, spell: Ints, period: Ints, missing: MissingRule, labels: Labels = NO_LABELS
) -> Floats:
    """Rows are sorted by spell and period. What the rule cannot fill stays NaN."""
    gap = np.isnan(values)
    if missing.rule == "leave_out" or not gap.any():
        return values
    if missing.rule == "median" and labels.is_text:
        return np.where(gap, _commonest(values, period, labels), values)
    if missing.rule == "median":
        return np.where(gap, pd.Series(values).groupby(period).transform("median").to_numpy(), values)
    source = np.maximum.accumulate(np.where(gap, 0, np.arange(len(values))))
    usable = (spell[source] == spell) & (period - period[source] <= missing.limit)
    return np.where(usable, values[source], np.nan)


def _commonest(values: Floats, period: Ints, labels: Labels) -> Floats:
    """Text has no median, so take each period's commonest level. Of equals, the one whose row comes first."""
    rows = pd.DataFrame({"period": period, "level": labels.levels(values).codes, "value": values}).dropna()
    sizes = rows.groupby(["period", "level"])["value"].transform("size")
    chosen = rows.loc[sizes.groupby(rows["period"]).idxmax()]
    return chosen.set_index("period")["value"].reindex(period).to_numpy()
