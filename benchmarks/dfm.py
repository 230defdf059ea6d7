"""The speed of the factor model's EM step and of its bootstrap, against statsmodels.

Run with `python -m benchmarks.dfm [step] [scaling] [bootstrap]`, with no limit set on BLAS threads.
"""

import sys
import time
import timeit
import tracemalloc

import numpy as np
import pandas as pd
import statsmodels.api as sm

from benchmarks.dfm_panels import COVARIATES, paper_history
from benchmarks.timing import timed
from models.dfm import components
from models.dfm.dynamics import smooth_factors
from models.dfm.em import estimate, maximise, variance_floor
from models.dfm.series import build_series
from models.intervals.outlook import OutlookRequest
from models.kinds import SpotDfmSettings

MONTHS = 228


def factor_data(count):
    """Series with two factors, by series and month, and 5% of the values missing."""
    random = np.random.default_rng(0)
    values = random.standard_normal((count, 2)) @ random.standard_normal((2, MONTHS))
    values += random.standard_normal(values.shape)
    return np.where(random.random(values.shape) < 0.05, np.nan, values)


def our_step(values):
    series = build_series([values], np.zeros(1, bool), np.zeros((1, 1), bool), 0, 24)
    floor = variance_floor(series)
    fitted = estimate(series, *components.cold_start(series, components.innovations(series), 2), floor, 3, 0)
    return lambda: smooth_factors(maximise(series, fitted.dynamics, fitted.factors, floor)[0], series)


def step():
    values = factor_data(400)
    ours, _ = timed(our_step(values), 200)
    months = pd.period_range("1990-01", periods=MONTHS, freq="M")
    peer = sm.tsa.DynamicFactorMQ(
        pd.DataFrame(values.T, index=months), factors=1, factor_multiplicities=2, idiosyncratic_ar1=False
    )
    start = peer.start_params
    theirs, _ = timed(lambda: peer._em_iteration(start), 2)
    print(
        f"EM step, 400 series: {ours * 1e3:.2f} ms; DynamicFactorMQ {theirs:.2f} s; {theirs / ours:.0f} times"
    )
    return theirs >= 500 * ours


def scaling():
    costs = []
    for count in (400, 1600, 6400, 25_000):
        values = factor_data(count)
        tracemalloc.start()
        work = our_step(values)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        seconds = min(timeit.repeat(work, timer=time.process_time, repeat=10, number=1))
        costs.append((seconds / count, peak / count))
        print(f"{count:6,} series: {seconds * 1e3:6.2f} ms of CPU a step, {peak / 1e6:6.1f} MB at the peak")
    return bool((np.array(costs[-1]) <= 2 * np.array(costs[1])).all())


def bootstrap():
    history = paper_history(1147, MONTHS, 0)
    model, panel = SpotDfmSettings(covariates=COVARIATES).build(), history.as_of(history.last_period)
    fit = model.fit(panel, window=MONTHS - 4, horizon=12)
    model.outlook(fit, panel, OutlookRequest((12,), MONTHS - 4, replicates=2))  # compiles the kernels
    began = time.process_time()
    ours, _ = timed(lambda: model.outlook(fit, panel, OutlookRequest(tuple(range(1, 13)), MONTHS - 4)))
    our_cpu = time.process_time() - began
    random = np.random.default_rng(0)
    x = np.column_stack([np.ones(1_100_000), random.standard_normal((1_100_000, 12))])
    event = random.random(len(x)) < -np.expm1(-np.exp(x @ np.r_[-7.5, np.linspace(-0.6, 0.3, 12)]))
    family = sm.families.Binomial(sm.families.links.CLogLog())
    began = time.process_time()
    theirs, _ = timed(lambda: sm.GLM(event.astype(float), x, family=family).fit())
    print(
        f"1,000 replicates: {ours:.1f} s ({our_cpu:.1f} s of CPU); one cloglog fit {theirs:.1f} s "
        f"({time.process_time() - began:.1f} s of CPU); {ours / theirs:.1f} times as long"
    )
    return ours <= 10 * theirs


if __name__ == "__main__":
    parts = {"step": step, "scaling": scaling, "bootstrap": bootstrap}
    if missed := [name for name in sys.argv[1:] or parts if not parts[name]()]:
        raise SystemExit(f"Missed the target: {', '.join(missed)}.")
