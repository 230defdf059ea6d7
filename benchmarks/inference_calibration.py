"""How often the calibration tests reject at 5%, on simulated overlapping monthly cohorts.

Run with `python -m benchmarks.inference_calibration [PORTFOLIOS [OBLIGORS]]`.

The results for 200 portfolios of 1,000 obligors with exactly right PDs. A figure near 5% has a standard error
of 1.5 points.

    Test                            12 months, incidence  36 months, life_table
    published_q                     23.1%                 10.5%
    q                               3.5%                  5.0%
    overall                         3.5%                  3.5%
    Hosmer-Lemeshow                 5.5%                  3.0%
    The three calibration models    3.5% to 4.0%          3.0% to 4.0%
    q when the PDs are 30% too low  89%                   94%
"""

import sys

import numpy as np
import pandas as pd

from benchmarks.inference_cohorts import portfolio, true_pds
from models.backtesting.calibration import calibration, hosmer_lemeshow
from models.backtesting.recalibration import PdPath, calibration_model

CASES = [(12, "incidence"), (36, "life_table")]


def p_values(sample, horizon, estimator):
    pds = true_pds(horizon, estimator)[sample.state]
    cohorts, path = sample.scored(pds[:, -1]), PdPath.of(pds, sample.lifetime, horizon)
    buckets = calibration(cohorts, horizon, estimator=estimator)
    tests = {"published Q": buckets.published_q, "Q": buckets.q, "overall": buckets.overall}
    tests["Hosmer-Lemeshow"] = hosmer_lemeshow(cohorts, horizon, estimator=estimator)
    for form in ("logit", "log_logistic", "weibull"):
        tests[form] = calibration_model(cohorts, horizon, form, estimator=estimator, path=path).test
    tests["Q, PDs 30% too low"] = calibration(sample.scored(0.7 * pds[:, -1]), horizon, estimator=estimator).q
    return {name: test.p_value for name, test in tests.items()}


def main():
    portfolios = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    obligors = int(sys.argv[2]) if len(sys.argv) > 2 else 1000
    found = {case: [] for case in CASES}
    for seed in range(portfolios):
        sample = portfolio(np.random.default_rng(seed), obligors, cohorts=60)
        for case in CASES:
            found[case].append(p_values(sample, *case))
    print(f"{portfolios} portfolios of {obligors:,} obligors and 60 monthly cohorts")
    for (horizon, estimator), rows in found.items():
        table = pd.DataFrame(rows)
        rejected = (100 * (table < 0.05).sum() / table.count()).round(1)
        print(f"\n{horizon} months, {estimator}")
        print(pd.DataFrame({"evaluable": table.count(), "rejected, %": rejected}))


if __name__ == "__main__":
    main()
