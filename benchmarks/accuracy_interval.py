"""Coverage of the interval for the accuracy ratio and Harrell's C when defaults are few.

Run with `python -m benchmarks.accuracy_interval [SAMPLES]`. Each sample is one cohort of 200 survivors and a
fixed number of defaulters, so the true values are known exactly.

The lowest and highest coverage of 95% intervals, for true accuracy ratios from 0 to 0.95, in 4,000 samples
each:

    The defaulters' scores are                         3 defaults   5            10           50
    Normal, like the survivors'                        99% to 100%  99% to 100%  98% to 100%  96% to 100%
    Twice as spread out                                96% to 100%  96% to 99%   96% to 99%   95% to 99%
    Either far above the survivors' or just like them  94% to 100%  95% to 99%   96% to 99%   95% to 99%
    Any of these, with the normal interval instead     15% to 85%   22% to 90%   37% to 94%   80% to 97%
"""

import sys
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

from models.ranking.discrimination import ALL_INDICES, concordance_table
from models.ranking.indices import Measurement
from models.ranking.inference import accuracy_interval
from models.sample.cohorts import Cohorts

SURVIVORS, HORIZON, TARGET = 200, 4, 0.92
TRUE_VALUES, DEFAULTS = (0.0, 0.3, 0.6, 0.8, 0.95), (3, 5, 10, 50)
# The defaulters' scores for a true accuracy ratio, against survivors whose scores are standard normal.
LAWS = {
    "normal": lambda noise, ratio, rng: noise + np.sqrt(2) * special.ndtri((1 + ratio) / 2),
    "twice as spread": lambda noise, ratio, rng: 2 * noise + np.sqrt(5) * special.ndtri((1 + ratio) / 2),
    "obvious or unforeseen": lambda noise, ratio, rng: noise + 20 * (rng.random(noise.shape) < ratio),
}


def coverage(law, ratio, defaults, samples, rng, level=0.95):
    """By measure, the shares of samples whose interval, and whose normal interval, hold the true value."""
    shape = (samples, defaults + SURVIVORS)
    score, lifetime, exit = rng.standard_normal(shape), np.full(shape, HORIZON), np.zeros(shape, int)
    score[:, :defaults], exit[:, :defaults] = LAWS[law](score[:, :defaults], ratio, rng), 1
    lifetime[:, :defaults] = 1 + np.arange(defaults) % HORIZON
    # The score says nothing about which of two defaulters goes first, so those pairs only dilute C.
    among = (lifetime[0, :defaults, None] < lifetime[0, :defaults]).sum()
    truths = {"accuracy_ratio": ratio, "harrell_c": ratio / (1 + among / (defaults * SURVIVORS))}
    sample, obligor = np.indices(shape)
    cohorts = Cohorts(*(each.ravel() for each in (obligor, sample, score, lifetime, exit)))
    table = concordance_table(Measurement(HORIZON, ALL_INDICES).of(cohorts)).dropna(subset="period")
    truth = table["measure"].map(truths)
    lower, upper = np.transpose(
        [accuracy_interval(row.estimate, row.std_error, defaults, level) for row in table.itertuples()]
    )
    normal = (table["estimate"] - truth).abs() <= special.ndtri((1 + level) / 2) * table["std_error"]
    covered = pd.DataFrame({"ours": (lower <= truth) & (truth <= upper), "normal": normal})
    return covered.groupby(table["measure"]).mean()


def main():
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 4000
    rng, cases = np.random.default_rng(0), list(product(LAWS, TRUE_VALUES, DEFAULTS))
    lowest = {}
    for level in (0.95, 0.998):
        found = pd.concat(
            {case: coverage(*case, samples, rng, level) for case in cases}, names=["law", "ratio", "defaults"]
        )
        ranges = 100 * found.groupby(["law", "defaults"], sort=False).agg(["min", "max"])
        print(
            f"\nCoverage of {level:.1%} intervals over both measures and all true values\n{ranges.round(1)}"
        )
        lowest[level] = found["ours"].min()
    if lowest[0.95] < TARGET:
        raise SystemExit(f"Missed the target: coverage of at least {TARGET:.0%}.")


if __name__ == "__main__":
    main()
