"""Whether the slopes held still within the reference window, as the charts' limits assume."""

import numpy as np
from scipy import special

from charts.scores.curves import Periods
from charts.scores.matrices import inverse
from charts.scores.period_score import within_score
from models.compute.arrays import Floats

UNSTEADY = "the slopes already moved by more than chance within the reference window"
_SMOOTHING, _SIGNIFICANCE = 0.1, 0.001


def dispersion(periods: Periods, coefficients: Floats, size: int) -> float:
    """How many times its usual height the `slopes` chart of the first `size` columns ran in these periods.

    It is 1 unless that is clearly more. A median decides, so that a few odd events do not.
    """
    scores = [
        score
        for each in periods
        if (score := within_score(each.x, each.x @ coefficients, each.event, each.weight))
    ]
    if not scores:
        return 1.0
    error = inverse(np.sum([each.information for each in scores], axis=0))
    error = error @ np.sum([each.value for each in scores], axis=0)  # a lasting offset is no movement
    keep, smoothed, variance, heights = 1 - _SMOOTHING, np.zeros(size), np.zeros((size, size)), []
    for each in scores:
        smoothed = keep * smoothed + (each.value - each.information @ error)[:size]
        variance = keep**2 * variance + each.information[:size, :size]
        heights.append(smoothed @ inverse(variance) @ smoothed)
    ratio = float(np.median(heights) / special.chdtri(size, 0.5))
    freedom = size * max(1.0, len(scores) * (1 - keep**2) / (1 + keep**2))
    return ratio if ratio * freedom > special.chdtri(freedom, _SIGNIFICANCE) else 1.0
