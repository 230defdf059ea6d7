"""Harrell's C with its jackknife standard error, against lifelines' C without one.

Run with `python -m benchmarks.concordance`.
"""

import numpy as np
from lifelines.utils import concordance_index

from benchmarks.timing import Ratio, report, require_agreement, timed
from models.data.exits import Exit
from models.ranking.discrimination import harrell_c
from models.sample.cohorts import Cohorts

OBLIGORS, MONTHS, HORIZON = 4400, 250, 36
REQUIRED_SPEED_UP = 10


def simulate(seed=0):
    """Monthly cohorts with a persistent risk score, in which each leaver is replaced by a new obligor."""
    rng = np.random.default_rng(seed)
    shape = (MONTHS + HORIZON, OBLIGORS)
    score, obligor, exit = np.empty(shape), np.empty(shape, int), np.empty(shape, int)
    risk, names = rng.normal(size=OBLIGORS), np.arange(OBLIGORS)
    for month in range(len(score)):
        score[month], obligor[month] = risk, names
        defaults = rng.random(OBLIGORS) < np.exp(-7.5 + 1.3 * risk)
        exit[month] = np.select([defaults, rng.random(OBLIGORS) < 0.006], [Exit.DEFAULT, Exit.OTHER])
        left = exit[month] != Exit.NONE
        shock = rng.normal(size=OBLIGORS)
        risk = np.where(left, shock, 0.98 * risk + np.sqrt(1 - 0.98**2) * shock)
        names = names + OBLIGORS * left

    lifetime = np.ones(shape, int)
    for month in reversed(range(len(score) - 1)):
        stays = exit[month] == Exit.NONE
        lifetime[month, stays] += lifetime[month + 1, stays]
        exit[month, stays] = exit[month + 1, stays]
    period = np.indices(shape)[0]
    return Cohorts(*(column[:MONTHS].ravel() for column in (obligor, period, score, lifetime, exit)))


def ratios():
    cohorts = simulate()
    harrell_c(cohorts.select(cohorts.period == 0), HORIZON)  # compiles, or loads the cache
    ours, result = timed(lambda: harrell_c(cohorts, HORIZON), repeats=3)

    lifetime = np.minimum(cohorts.lifetime, HORIZON)
    defaulted = (cohorts.exit == Exit.DEFAULT) & (cohorts.lifetime <= HORIZON)
    theirs, index = timed(lambda: concordance_index(lifetime, -cohorts.score, defaulted))
    require_agreement("lifelines", abs(2 * index - 1 - result.estimate), 1e-12)
    work = "Harrell's C with its standard error, 1.1 million rows"
    yield Ratio(work, ours, "lifelines' C without one", theirs, faster=REQUIRED_SPEED_UP)


if __name__ == "__main__":
    report(ratios())
