"""How often right and wrong PDs are red, beside the Jeffreys and Hosmer-Lemeshow tests.

    python -m benchmarks.verdicts [--books N] [--workers W] [--save FILE.csv]

The books are those of books.py. The answers come from the functions that the monthly run calls, every month
for two years; the ranking, which moves slowly, is judged in the first and the last of them. The two textbook
tests are run each month on the cohort that has just matured, and are red at a p-value of 0.01.

With `--books 41`, one of the first four answers was ever red in these percentages of the books. The brackets
give the same for the two textbook tests.

    PDs                                   No cycle        Cycle of 0.3    Correlation 0.05  Correlation 0.15
    Right                                 0 (9, 15)       0 (50, 77)      0 (45, 91)        1 (66, 100)
    10% too low, large book               0 (100, 100)    0 (83, 100)     0 (66, 100)       2 (73, 100)
    Slope 3% off, large book              0 (5, 37)       0 (59, 100)     0 (54, 100)       2 (68, 100)
    A quarter of the truth                100 (100, 100)  100 (100, 100)  90 (100, 100)     45 (98, 99)
    Three times the truth                 100 (0, 100)    100 (0, 100)    84 (0, 100)       22 (11, 100)
    Half the truth                        99 (100, 100)   73 (99, 99)     23 (96, 93)       6 (88, 98)
    Random                                100 (0, 100)    100 (40, 100)   100 (38, 100)     100 (60, 100)
    Flat                                  100 (32, 100)   100 (46, 100)   100 (41, 100)     100 (65, 100)
    The truth's square root, rescaled     100 (19, 100)   100 (40, 100)   100 (35, 100)     99 (60, 100)
    One region of five at 0.3 times       100 (87, 77)    100 (73, 80)    100 (62, 85)      100 (72, 99)
    One region at 3 times                 100 (0, 99)     100 (12, 96)    100 (17, 94)      100 (45, 99)
    A quarter, then mended: a year later  0 (1, 3)        4 (33, 56)      1 (30, 61)        5 (35, 84)

Each cell pools 41 books with 12 defaults a month and 41 large books with 400. The column without a cycle
pools steady books, books that grow by 30% a year, and books whose new loans default early. In the same run:

- The wrong region, and no other group, was named in at least 99% of the books.
- Halved PDs held in the last month in at most 2% of the books. After a recorded mending, 1 book of 492 was
  red.
- At 1 default a month, right PDs were red in 1% of the books, and were never said to hold. With wrong PDs,
  the question that should see the error was green in 1 case of 1,968.

With an asset correlation of 0.15, a right model's five-year ratio has a standard deviation of 0.6 in logs,
and a quarter of the truth is only 1.4 away. No test can then be red nearly always for wrong PDs and seldom
for right ones.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.books import HORIZON, JUDGED, RATES, SHARES, Economy, Issued, Loans
from models.compute.parallel import serial_blas
from models.judging.level import check_level
from models.judging.verdict import status_of

ECONOMIES = {
    "no cycle": Economy(),
    "cycle 0.3": Economy(cycle=0.3),
    "growing": Economy(growth=0.3),
    "early": Economy(early=True, growth=0.15),
    "one-factor 0.05": Economy(correlation=0.05),
    "one-factor 0.15": Economy(correlation=0.15),
}
SIZES = (1, 12, 400)
MENDED = JUDGED[-1] - 12  # the first cohort with right PDs
_MEAN = SHARES @ RATES


def _tilted(power):
    """The mean PD stays about what it was."""
    return lambda pds, region, cohort: pds**power * _MEAN / (SHARES @ RATES**power)


MODELS = {
    "right": lambda pds, region, cohort: pds,
    "10% off": lambda pds, region, cohort: pds / 1.1,
    "slope 3% off": _tilted(0.97),
    "a quarter": lambda pds, region, cohort: pds / 4,
    "three times": lambda pds, region, cohort: pds * 3,
    "half": lambda pds, region, cohort: pds / 2,
    "random": lambda pds, region, cohort: pds,
    "flat": lambda pds, region, cohort: np.full(len(pds), 0.85 * _MEAN),
    "square root": _tilted(0.5),
    "one region 0.3": lambda pds, region, cohort: pds * np.where(region == 4, 0.3, 1),
    "one region 3": lambda pds, region, cohort: pds * np.where(region == 4, 3, 1),
    "mended": lambda pds, region, cohort: pds / np.where(cohort < MENDED, 4, 1),
}
_NEARLY_RIGHT, _WRONG_IN_LEVEL = ("10% off", "slope 3% off"), ("a quarter", "three times", "half")


def is_red(checks):
    return any(check.colour == "red" for check in checks)


def textbook_reds(issued, months):
    """Whether the Jeffreys test of the portfolio, and Hosmer-Lemeshow's by grade, are ever red."""
    shard, jeffreys, hosmer = issued.shard, False, False
    for as_of in months:
        rows = slice(*np.searchsorted(shard.period, [as_of - HORIZON, as_of - HORIZON + 1]))
        columns = (1, shard.score[rows], shard.lifetime[rows] <= HORIZON)
        loans, expected, defaults = (
            np.bincount(issued.grade[rows], shard.weight[rows] * each) for each in columns
        )
        total, count = loans.sum(), defaults.sum()
        jeffreys |= special.betainc(count + 0.5, total - count + 0.5, expected.sum() / total) <= 0.01
        loans, expected, defaults = (each[loans > 0] for each in (loans, expected, defaults))
        statistic = ((defaults - expected) ** 2 / np.maximum(expected * (1 - expected / loans), 1e-9)).sum()
        hosmer |= special.chdtrc(len(loans), statistic) <= 0.01
    return {"jeffreys": bool(jeffreys), "hosmer_lemeshow": bool(hosmer)}


def outcome(loans, model, size):
    """What became of one model on one book."""
    issued = Issued(loans, MODELS[model], shuffled=model == "random")
    last = issued.checks(JUDGED[-1])
    found = {"verdict": status_of(last), "red": is_red(last), "red_at_end": is_red(last)}
    if model == "mended":  # recorded at once, and judged until all cohorts since then are open
        recorded = [issued.checks(as_of, MENDED) for as_of in (MENDED + 1, MENDED + 6, JUDGED[-1])]
        return found | {"red_if_recorded": any(map(is_red, recorded)), **textbook_reds(issued, JUDGED[-1:])}
    checks = last
    for as_of in JUDGED[:-1] if size > 1 or model == "right" else ():
        if is_red(checks):
            break
        if model in _WRONG_IN_LEVEL:
            checks = [check_level(issued.book(as_of))]
        else:
            checks = issued.checks(as_of, ranking=as_of == JUDGED[0])
    questions = {check.question for check in checks if check.colour == "red"}
    if model.startswith("one region"):
        named = [
            each.subject for each in checks if each.question in ("shape", "segment") and each.colour == "red"
        ]
        found["named"] = named == ["region=E"]
    # The question that should have seen the error.
    asked = (
        "level"
        if model in _WRONG_IN_LEVEL
        else "segment"
        if "region" in model
        else "shape"
        if "root" in model
        else "ranking"
    )
    green = all(check.colour == "green" for check in last if check.question == asked)
    return found | {
        "red": bool(questions),
        "by": " ".join(sorted(questions)),
        "green": green,
        **textbook_reds(issued, JUDGED),
    }


def one_book(seed, economies=ECONOMIES, sizes=SIZES, models=MODELS):
    rows = []
    with serial_blas():
        for (number, economy), size in product(enumerate(economies), sizes):
            loans = Loans(ECONOMIES[economy], size, [seed, number, size])
            for model in (each for each in models if each not in _NEARLY_RIGHT or size == SIZES[-1]):
                rows.append({"economy": economy, "size": size, "model": model, **outcome(loans, model, size)})
    return pd.DataFrame(rows).assign(seed=seed)


def show(results):
    results = results.assign(holds=results["verdict"] == "holds", watch=results["verdict"] == "watch")
    titles = {
        "red": "Ever red (at 1 default a month, wrong PDs only in the last month)",
        "holds": "Holds in the last month",
        "watch": "Amber in the last month",
        "green": "The question that should see the error is green in the last month",
        "named": "Red for the right region, and for no other group",
        "red_if_recorded": "Red after the mending was recorded",
        "jeffreys": "Ever red by the Jeffreys test",
        "hosmer_lemeshow": "Ever red by the Hosmer-Lemeshow test",
    }
    for column, title in titles.items():
        if column in results:
            rows = results.dropna(subset=column).astype({column: float})
            table = rows.pivot_table(column, ["model", "size"], "economy", sort=False)
            print(f"\n{title}, in % of {results['seed'].nunique()} books")
            print((100 * table).round().astype(int).to_string())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--books", type=int, default=100)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--save", help="a CSV file with every outcome, written as the study goes")
    arguments, done = parser.parse_args(), []
    with ProcessPoolExecutor(arguments.workers) as pool:
        for rows in pool.map(one_book, range(1000, 1000 + arguments.books)):
            done.append(rows)
            if arguments.save:
                pd.concat(done).to_csv(arguments.save, index=False)
    show(pd.concat(done, ignore_index=True))


if __name__ == "__main__":
    main()
