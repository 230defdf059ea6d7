"""How often right and wrong PDs are red on the level, with a benchmark and without one.

    python -m benchmarks.market [--books N] [--defaults D] [--years Y] [--workers W]

A book of ten grades lives under a one-factor cycle. After five years its level is judged monthly for two, by
the function that the run calls. The benchmark's log correlates 0.9 with the factor, and has a history of so
many years. What it does not share with the factor is as persistent as that, or else is noise from month to
month. A useless benchmark is another economy's.

With `--books 80 --every 3` and 30 years of history, these shares of the books were ever red:

    The PDs                 Correlation 0.05  No benchmark  Correlation 0.15  No benchmark
    A quarter of the truth  100%              96%           95%               35%
    Three times the truth   100%              74%           84%               20%
    Half                    84%               28%           45%               6%
    Right                   4%                1%            4%                1%

A benchmark that is noisy from month to month gives 85%, 68% and 19% in the stronger cycle.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.books import CALENDAR, HORIZON, JUDGED, PERIODS, RATES, SHARES, WINDOW, Economy
from benchmarks.scorecards import economy
from models.compute.parallel import serial_blas
from models.compute.shards import Shards
from models.data.exits import Exit
from models.judging.book import Book
from models.judging.level import check_level
from models.judging.market import Benchmark
from models.sample.cohorts import Cohorts
from models.sample.sample import Sample

FACTORS = {"right": 1, "a quarter": 0.25, "three times": 3, "half": 0.5, "right, follows the cycle": 1}
BENCHMARKS = ("none", "0.9", "0.9, noisy", "useless")


class Counts:
    """Its rows stand for all loans that are alike in cohort, grade and the month of their default."""

    def __init__(self, correlation, seed, defaults=400, years=30):
        random, self.economy, months = (
            np.random.default_rng(seed),
            Economy(correlation=correlation),
            12 * years,
        )
        shocks, other = economy(random, months + HORIZON), economy(random, months)
        self.periods, common = np.arange(PERIODS - months, PERIODS), shocks[:months]
        self.markets = {
            "0.9": 0.9 * common + 0.19**0.5 * other,
            "0.9, noisy": 0.9 * common + 0.19**0.5 * random.standard_normal(months),
            "useless": other,
        }
        self.shocks, sizes = shocks[months - PERIODS :], SHARES * 12 * defaults / (SHARES @ RATES)
        counts = random.poisson(sizes * RATES * self.economy.factors(self.shocks) / 12)
        self.cohort, self.grade, self.age = np.indices((PERIODS, len(RATES), HORIZON + 1)).reshape(3, -1)
        weights = counts[np.minimum(self.cohort + self.age + 1, len(counts) - 1), self.grade].astype(float)
        weights = weights.reshape(-1, HORIZON + 1)
        weights[:, -1] = np.maximum(np.tile(sizes, PERIODS) - weights[:, :-1].sum(axis=1), 1)
        self.weight = weights.ravel()

    def book(self, as_of, model="right", benchmark="none", **policy):
        pds = RATES[self.grade] * FACTORS[model]
        if "follows" in model:  # the mean over the coming year, given today's factor
            kept = 0.95 ** np.arange(1, 13)
            nodes, chances = np.polynomial.hermite_e.hermegauss(7)
            paths = self.shocks[:PERIODS, None, None] * kept[:, None] + np.sqrt(1 - kept**2)[:, None] * nodes
            factors = self.economy.factors(paths.ravel()).reshape(*paths.shape, -1)
            pds = pds * np.average(factors, 2, chances).mean(axis=1)[self.cohort, self.grade]
        exits = np.where(self.age < HORIZON, Exit.DEFAULT, Exit.NONE)
        columns = np.arange(len(pds)), self.cohort, pds.clip(max=0.99), self.age + 1, exits
        first = max(as_of - WINDOW - HORIZON + 1, 0)
        rows = Cohorts.unchecked(*columns, weight=self.weight).between(first, as_of)
        sample = Sample(Shards.of(rows), range(first, as_of), CALENDAR, HORIZON, as_of, as_of - WINDOW)
        if benchmark == "none":
            return Book(sample, self.economy.policy.model_copy(update=policy))
        own = self.economy.policy.model_copy(update={"benchmark": "market", **policy})
        rates = 0.02 * np.exp(own.cycle * self.markets[benchmark] - own.cycle**2 / 2)
        return Book(sample, own, benchmark=Benchmark("market", self.periods, rates))


def one_book(seed, defaults=400, years=30, months=JUDGED):
    rows = []
    with serial_blas():
        for correlation in (0.05, 0.15):
            counts = Counts(correlation, [seed, int(100 * correlation)], defaults, years)
            for model in FACTORS:
                for benchmark in BENCHMARKS:
                    red = any(
                        check_level(counts.book(each, model, benchmark)).colour == "red" for each in months
                    )
                    rows.append(
                        {"correlation": correlation, "PDs": model, "benchmark": benchmark, "red": red}
                    )
    return pd.DataFrame(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--books", type=int, default=100)
    parser.add_argument("--defaults", type=int, default=400, help="a month")
    parser.add_argument("--years", type=int, default=30, help="of the benchmark's history; at least 8")
    parser.add_argument("--every", type=int, default=1, help="months between two judgements")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    given = parser.parse_args()
    work = partial(one_book, defaults=given.defaults, years=given.years, months=JUDGED[:: given.every])
    with ProcessPoolExecutor(given.workers) as pool:
        results = pd.concat(pool.map(work, range(given.books)))
    table = results.pivot_table("red", "PDs", ["correlation", "benchmark"], sort=False)
    print(f"Ever red, in % of {given.books} books\n{(100 * table).round().astype(int).to_string()}")


if __name__ == "__main__":
    main()
