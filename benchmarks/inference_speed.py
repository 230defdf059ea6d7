"""The processor time of each monthly measure on half a million simulated rows, beside that of one sort.

Run with `python -m benchmarks.inference_speed`.
"""

import time

import numpy as np

from benchmarks.inference_cohorts import portfolio, true_pds
from benchmarks.timing import Ratio, report
from models.backtesting.calibration import brier_score, calibration, hosmer_lemeshow
from models.backtesting.recalibration import PdPath, calibration_model
from models.grades.estimators import empirical_bayes, grade_pds
from models.grades.scale import MasterScale, grade_counts
from models.grades.supervisors import default_rate_tests
from models.ranking.bootstrap import cluster_bootstrap
from models.ranking.curves import roc_curve
from models.ranking.discrimination import harrell_c
from models.ranking.inference import accuracy_table

HORIZON, REPLICATES = 12, 999
SHOWN = ("accuracy_table", "roc_curve", "calibration", "calibration_model")


def seconds(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def ratios():
    rng = np.random.default_rng(0)
    sample = portfolio(rng, obligors=4200, cohorts=120)
    pds = true_pds(HORIZON, "incidence")[sample.state] * rng.uniform(0.9, 1.1, (len(sample.state), 1))
    cohorts, path = sample.scored(pds[:, -1].copy()), PdPath.of(pds, sample.lifetime, HORIZON)
    graded, basis = MasterScale.geometric().grade(cohorts), {"estimator": "incidence"}
    cluster_bootstrap(cohorts.select(cohorts.period == 0), HORIZON, replicates=2)  # compiles
    measures = {
        "one sort": lambda: np.argsort(cohorts.score),
        "harrell_c": lambda: harrell_c(cohorts, HORIZON),
        "accuracy_table": lambda: accuracy_table(cohorts, HORIZON),
        "roc_curve": lambda: roc_curve(cohorts, HORIZON),
        "calibration": lambda: calibration(cohorts, HORIZON, **basis),
        "hosmer_lemeshow": lambda: hosmer_lemeshow(cohorts, HORIZON, **basis),
        "brier_score": lambda: brier_score(cohorts, HORIZON, **basis),
        "calibration_model": lambda: calibration_model(cohorts, HORIZON, "weibull", path=path, **basis),
        "grade_pds": lambda: grade_pds(graded, [HORIZON]),
        "empirical_bayes": lambda: empirical_bayes(graded, cohorts.obligor % 3, [HORIZON]),
        "default_rate_tests": lambda: default_rate_tests(grade_counts(graded, HORIZON)),
    }
    times = {name: min(seconds(work) for _ in range(2)) for name, work in measures.items()}
    sort, single = times.pop("one sort"), times.pop("harrell_c")
    for name in SHOWN:
        yield Ratio(
            f"`{name}`, 504,000 rows", times.pop(name), "One sort of the scores", sort, unit="s of CPU"
        )
    work = "The slowest of `hosmer_lemeshow`, `brier_score` and the tables by grade"
    yield Ratio(work, max(times.values()), "The same", sort, unit="s of CPU")
    total = seconds(lambda: cluster_bootstrap(cohorts, HORIZON, replicates=REPLICATES))
    work = f"`cluster_bootstrap` of C, {REPLICATES} replicates"
    yield Ratio(work, total, "`harrell_c` anew for each", single * REPLICATES, unit="s of CPU")


if __name__ == "__main__":
    report(ratios())
