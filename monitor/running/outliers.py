"""Finds terms whose coefficient rests on a few extreme values. Such a fit converges, and says little."""

import numpy as np
import pandas as pd

from models.panel import Panel
from models.protocol import Fit
from monitor.running.watch import hazard_of

_EXTREME = 0.01
_FEWEST_OBLIGORS = 200


def outlier_table(fit: Fit, panel: Panel) -> pd.DataFrame:
    """For each term, the share of its squared spread that the most extreme 1% of obligors hold."""
    hazard = hazard_of(fit, "default", 0, "the fit")
    if isinstance(hazard, str) or len(x := hazard.risk_set(panel, panel.as_of).x) < _FEWEST_OBLIGORS:
        return pd.DataFrame()
    low, middle, high = np.quantile(x, [0.25, 0.5, 0.75], axis=0)
    continuous = high > low  # a rare dummy is all extremes, and rightly so
    squares = np.sort((x - middle)[:, continuous] ** 2, axis=0)
    share = squares[-int(_EXTREME * len(x)) :].sum(axis=0) / squares.sum(axis=0)
    return pd.DataFrame({"term": np.array(hazard.names)[continuous], "share": share})
