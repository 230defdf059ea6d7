"""How far a model's PDs will be revised while an interval is open, learnt from how they moved before.

The record at the shortest horizon shows only what the model misses with today's covariates. Over a longer
one the covariates move too, and largely together. That shows in the portfolio's mean PD, and without the
noise of a count.
"""

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from models.intervals.shock import DISCOUNT

# Before it has a past, the log of the mean PD is taken to be a random walk with this standard deviation over
# a year. That counts as much as one year's evidence.
_YEARLY_MOVE, _PRIOR_YEARS = 0.3, 1.0


def revision_variance(mean_pds: Mapping[int, float], later: int, now: int, periods_per_year: int) -> float:
    """Of the mean log PD over this period and so many `later` ones, around this period's.

    `mean_pds` are the portfolio's, by period. A start that has fewer periods after it is scaled up as a
    random walk would be, and counts for less.
    """
    if not later:
        return 0.0
    known = {period: pd for period, pd in mean_pds.items() if pd > 0}
    first = min(known, default=now)
    logs = np.log([known.get(period, np.nan) for period in range(first, now + 1)])
    # By start and lag. Lag k's news is in every later move, so a random walk's variance is a sum of squares.
    ahead = sliding_window_view(np.r_[logs, np.full(later, np.nan)], later + 1)
    moves = ahead[:, 1:] - ahead[:, :1]
    reached = (~np.isnan(moves))[:, ::-1].cumsum(axis=1)
    starts = np.flatnonzero(reached[:, -1])
    moves, reached = moves[starts], reached[starts]
    yearly = np.nansum(moves, axis=1) ** 2 / (reached**2).sum(axis=1) * periods_per_year
    age = (len(logs) - 1 - starts - np.count_nonzero(reached, axis=1)) / periods_per_year
    weights = DISCOUNT**age * reached[:, -1] / later / periods_per_year
    variance = np.average(np.r_[_YEARLY_MOVE**2, yearly], weights=np.r_[_PRIOR_YEARS, weights])
    return float(variance / periods_per_year * later * (2 * later + 1) / (6 * (later + 1)))
