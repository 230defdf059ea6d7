"""Coverage of the intervals and size of the paired test, on simulated overlapping monthly cohorts.

Run with `python -m benchmarks.inference [PORTFOLIOS]`. Both models see the risk with an independent error of
the same size, so neither is better. The truth is the mean of all estimates.

The results for Harrell's C, at 12 and 36 months, in 600 portfolios of 1,000 obligors and 60 cohorts (a fifth
of them for the errors that ignore the overlap):

    index     standard error        95% intervals cover   the paired test at 5% rejects
    pooled    jackknife             95%, 96%              4.7%, 4.8%
    pooled    ignoring the overlap  48%, 36%              48%, 73%
    weighted  jackknife             95%, 96%              4.3%, 4.7%
    weighted  Orth's 2.25-2.27      91%, 86%              7.3%, 17%

Those of the accuracy ratio are within about a point. Orth's equations, which give `std_error_overlap`, need
cohorts that span many horizons, and otherwise give too small an error.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.inference_cohorts import portfolio
from models.ranking.inference import league_table

COVERAGE, SIZE = (0.92, 0.98), (0.03, 0.08)


def study(portfolios, obligors=1000, cohorts=60, horizons=(12, 36)):
    estimates, tests = [], []
    for seed in range(portfolios):
        rng = np.random.default_rng(seed)
        sample = portfolio(rng, obligors, cohorts)
        models = {"one": sample.noisy(rng), "two": sample.noisy(rng)}
        unrelated = {name: replace(each, obligor=np.arange(len(each))) for name, each in models.items()}
        for horizon in horizons:
            ours = league_table(models, horizon)
            naive = [np.nan, np.nan]
            if seed % 5 == 0:  # they miss by so much that a fifth of the portfolios shows it
                naive = [table["std_error"] for table in league_table(unrelated, horizon)]
            for found, table, error in zip((estimates, tests), ours, naive, strict=True):
                found.append(table.assign(horizon=horizon, std_error_naive=error))
    estimates, tests = pd.concat(estimates), pd.concat(tests)
    keys = ["cohorts", "measure", "horizon"]
    estimates["estimate"] -= estimates.groupby(keys)["estimate"].transform("mean")
    return 1 - _beyond(estimates, keys), _beyond(tests, keys)


def _beyond(table, keys):
    errors = {
        "jackknife": "std_error",
        "eq. 2.25": "std_error_overlap",
        "ignoring overlap": "std_error_naive",
    }
    beyond = {
        name: (table["estimate"].abs() > 1.959964 * table[column]).astype(float).where(table[column].notna())
        for name, column in errors.items()
    }
    return table.assign(**beyond).groupby(keys)[list(errors)].mean()


def main():
    portfolios = int(sys.argv[1]) if len(sys.argv) > 1 else 600
    coverage, size = study(portfolios)
    print(f"{portfolios} portfolios of 1,000 obligors and 60 monthly cohorts")
    print(f"\nCoverage of 95% intervals, in %\n{(100 * coverage).round(1)}")
    print(f"\nRejections of a true null at 5%, in %\n{(100 * size).round(1)}")
    pooled = [table.loc["pooled", "jackknife"] for table in (coverage, size)]
    if not (pooled[0].between(*COVERAGE).all() and pooled[1].between(*SIZE).all()):
        raise SystemExit("Missed the target: coverage of 92% to 98%, and a size of 3% to 8%.")


if __name__ == "__main__":
    main()
