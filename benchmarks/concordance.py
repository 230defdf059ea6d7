"""Harrell's C with its jackknife standard error, against lifelines' C without one.

Run with `python -m benchmarks.concordance`.
"""

import numpy as np
from lifelines.utils import concordance_index

from benchmarks.timing import timed
from models.exits import Exit
from models.validation.cohorts import Cohorts
from models.validation.discrimination import discrimination, harrell_c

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


def main():
    cohorts = simulate()
    harrell_c(cohorts.select(cohorts.period == 0), HORIZON)  # compiles, or loads the cache
    ours, result = timed(lambda: harrell_c(cohorts, HORIZON), repeats=3)

    lifetime = np.minimum(cohorts.lifetime, HORIZON)
    defaulted = (cohorts.exit == Exit.DEFAULT) & (cohorts.lifetime <= HORIZON)
    theirs, index = timed(lambda: concordance_index(lifetime, -cohorts.score, defaulted))
    difference = abs(2 * index - 1 - result.estimate)

    window = cohorts.select(cohorts.period < 120)
    table_time, _ = timed(lambda: discrimination(window, HORIZON), repeats=3)

    print(f"{result.rows:,} rows, {result.defaults:,} defaulting, {result.usable_pairs:,} usable pairs")
    print(f"pdwatch    {ours:6.2f} s  C = {result.estimate:.12f}, standard error {result.std_error:.5f}")
    print(f"lifelines  {theirs:6.2f} s  C = {2 * index - 1:.12f}")
    print(f"{theirs / ours:.0f} times faster; the values differ by {difference:.1e}")
    print(f"Both measures, for 120 cohorts and pooled ({len(window):,} rows): {table_time:.2f} s")
    if difference > 1e-12 or theirs < REQUIRED_SPEED_UP * ours:
        raise SystemExit(f"Missed the target: the same value, at least {REQUIRED_SPEED_UP} times faster.")


if __name__ == "__main__":
    main()
