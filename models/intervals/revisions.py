"""How far a model will revise its forecast while an interval is open, learnt from how far it did before.

The record at the shortest horizon shows only what the model misses with today's covariates. Over a longer
one the covariates move too, largely together, and the term structure may be wrong. Both show when a forecast
is set against the short ones that the same obligors got later, and without the noise of a count.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from models.compute.arrays import Floats
from models.intervals.shock import DISCOUNT

# Without a past, the log of the PDs is taken to be a random walk with this standard deviation over a year.
# That counts as much as one year's evidence.
_YEARLY_MOVE, _PRIOR_YEARS = 0.3, 1.0


def revision_variances(
    horizons: Sequence[int],
    expected: Mapping[int, Floats],
    later: Mapping[int, Floats],
    now: int,
    periods_per_year: int,
) -> Floats:
    """By horizon, the mean square of the log of the revision. It is 0 at the first, which is the shortest.

    By cohort, `expected` has its expected defaults at the `horizons`, and `later` those of its obligors at
    the shortest, in its own period and each one since. NaN is unknown. A cohort that is too young for a
    horizon is scaled up from a shorter one as a random walk would be, and counts for less.
    """
    shortest = horizons[0]
    lags = np.arange(0, horizons[-1], shortest)
    parts = ((np.array(horizons)[:, None] - lags) / shortest).clip(0, 1)  # of each later forecast
    to_come = parts[:, ::-1].cumsum(axis=1)[:, ::-1]
    walk = ((to_come[:, 1:] / to_come[:, :1]) ** 2).sum(axis=1) * shortest / periods_per_year
    steps = np.count_nonzero(parts, axis=1) - 1
    squares, weights = np.full((2, len(horizons)), [[_PRIOR_YEARS * _YEARLY_MOVE**2], [_PRIOR_YEARS]])
    for cohort in sorted(expected.keys() & later.keys()):
        seen = np.r_[later[cohort], np.full(horizons[-1], np.nan)][lags]
        revised = np.where(parts > 0, parts * seen, 0.0).sum(axis=1)
        known = (revised > 0) & (expected[cohort] > 0) & (steps > 0)
        longest = np.maximum.accumulate(np.where(known, np.arange(len(known)), -1))
        told, by = np.flatnonzero(longest >= 0), longest[longest >= 0]
        age = (now - cohort - lags[steps[by]]) / periods_per_year
        weight = DISCOUNT**age * steps[by] / steps[told] / periods_per_year
        squares[told] += weight * np.log(revised[by] / expected[cohort][by]) ** 2 / walk[by]
        weights[told] += weight
    return walk * squares / weights
