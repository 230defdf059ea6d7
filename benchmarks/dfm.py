"""The speed of the factor model's EM step, of its bootstrap and of its whole month, against statsmodels.

Run with `python -m benchmarks.dfm [step] [scaling] [bootstrap] [month]`, with no limit set on BLAS threads.

The month is measured as in `benchmarks.month`, and against the same fit. Its monitor has run for a year.
Three quarters of its processor time go into the replicates, each of which draws half a million observations
and takes about five EM steps on them. The rest is mostly loading modules and drawing the report.
"""

import shutil
import sys
import time
import timeit
import tracemalloc
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import statsmodels.api as sm

import monitor
from benchmarks import month_store
from benchmarks.dfm_panels import COVARIATES, paper_frames, paper_history
from benchmarks.month import CPU, Month, command, least, quickest, time_peer
from benchmarks.timing import Ratio, apart, report, timed
from models.compute.parallel import serial_blas
from models.dfm.dynamics import build_series, smooth_factors
from models.dfm.em import cold_start, estimate, innovations, maximise, variance_floor
from models.dfm.settings import SpotDfmSettings
from models.outlook import OutlookRequest

OBLIGORS, MONTHS = 1147, 228
MONITORED, REPEATS = 13, 2
CONFIGURATION = """
{data}
[monitor]
start = "{start}"
window = {window}
horizons = [1, 12]

[models.factors]
kind = "spot_dfm"
covariates = {covariates}
"""


def factor_data(count):
    """Series with two factors, by series and month, and 5% of the values missing."""
    random = np.random.default_rng(0)
    values = random.standard_normal((count, 2)) @ random.standard_normal((2, MONTHS))
    values += random.standard_normal(values.shape)
    return np.where(random.random(values.shape) < 0.05, np.nan, values)


def our_step(values):
    series = build_series([values], np.zeros(1, bool), np.zeros((1, 1), bool), 0, 24)
    floor = variance_floor(series)
    fitted = estimate(series, *cold_start(series, innovations(series), 2), floor, 3, 0)
    return lambda: smooth_factors(maximise(series, fitted.dynamics, fitted.factors, floor)[0], series)


def step():
    values = factor_data(400)
    ours, _ = timed(our_step(values), 200)
    months = pd.period_range("1990-01", periods=MONTHS, freq="M")
    peer = sm.tsa.DynamicFactorMQ(
        pd.DataFrame(values.T, index=months), factors=1, factor_multiplicities=2, idiosyncratic_ar1=False
    )
    start = peer.start_params
    with serial_blas():  # its small matrices are several times slower on more threads
        theirs, _ = timed(lambda: peer._em_iteration(start), 2)
    work = "An EM step of the factor model, 400 series by 228 months with 5% gaps"
    yield Ratio(work, ours * 1e3, "statsmodels' `DynamicFactorMQ`", theirs * 1e3, faster=500, unit="ms")


def scaling():
    costs = []
    for count in (1600, 25_000):
        values = factor_data(count)
        tracemalloc.start()
        work = our_step(values)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        seconds = min(timeit.repeat(work, timer=time.process_time, repeat=10, number=1))
        costs.append((seconds / count * 1e6, peak / count / 1e3))
    (time_few, peak_few), (time_many, peak_many) = costs
    work, peer = "An EM step at 25,000 series, for each series", "At 1,600 series"
    yield Ratio(work, time_many, peer, time_few, at_most=2, unit="µs of CPU")
    yield Ratio("The fit's peak memory, for each series", peak_many, peer, peak_few, at_most=2, unit="kB")


def bootstrap():
    history = paper_history(OBLIGORS, MONTHS, 0)
    model, panel = SpotDfmSettings(covariates=COVARIATES).build(), history.as_of(history.last_period)
    fit = model.fit(panel, window=MONTHS - 4, horizon=12)
    model.outlook(fit, panel, OutlookRequest((12,), MONTHS - 4, replicates=2))  # compiles the kernels
    ours, _ = timed(lambda: model.outlook(fit, panel, OutlookRequest(tuple(range(1, 13)), MONTHS - 4)))
    random = np.random.default_rng(0)
    x = np.column_stack([np.ones(1_100_000), random.standard_normal((1_100_000, 12))])
    event = random.random(len(x)) < -np.expm1(-np.exp(x @ np.r_[-7.5, np.linspace(-0.6, 0.3, 12)]))
    family = sm.families.Binomial(sm.families.links.CLogLog())
    theirs, _ = timed(lambda: sm.GLM(event.astype(float), x, family=family).fit())
    work = "1,000 replicates of the factor model with refits, 1,147 live obligors, 12 months ahead"
    yield Ratio(work, ours, "One cloglog fit of 1.1 million rows by statsmodels", theirs, at_most=10)


def build_store(folder):
    """Leaves config.toml, the store, and the last month's delivery as month.csv."""
    panel, macro = paper_frames(OBLIGORS, MONTHS + MONITORED, 0)
    start = macro["period"].iloc[MONTHS - 1]
    data = month_store.CONFIGURATION.partition("[monitor]")[0]
    folder.mkdir()
    (folder / "config.toml").write_text(
        CONFIGURATION.format(data=data, start=start, window=MONTHS - 4, covariates=list(COVARIATES))
    )
    config = monitor.load_config(folder / "config.toml")
    macro.to_csv(folder / "macro.csv", index=False)
    panel[:-OBLIGORS].to_parquet(folder / "history.parquet", index=False)
    panel[-OBLIGORS:].to_csv(folder / "month.csv", index=False)
    monitor.ingest(config, [folder / "macro.csv"], kind="macro")
    monitor.ingest(config, [folder / "history.parquet"])
    monitor.run(config)


def one_month(store):
    with TemporaryDirectory() as scratch:
        folder = shutil.copytree(store, Path(scratch, "copy"))
        costs = Month(command(folder, "ingest", folder / "month.csv"), command(folder, "run"))
        if len(list(folder.glob("var/archive/*/r1/report.html"))) != MONITORED + 1:
            raise RuntimeError(f"The month was not archived:\n{(folder / 'log').read_text()}")
    return costs


def month():
    with TemporaryDirectory() as scratch:
        apart(build_store, store := Path(scratch, "store"))
        months, peers = zip(*((one_month(store), apart(time_peer)) for _ in range(REPEATS)), strict=True)
    ours, peer = quickest(months), least(peers)
    work = "A month's `ingest` and `run` of the factor model: 1,147 live obligors, 1,000 replicates"
    rival = "One cold cloglog fit of 1.1 million rows by statsmodels"
    yield Ratio(work, ours.ingest.seconds + ours.run.seconds, rival, peer.seconds)
    yield Ratio("The same in processor time", ours.ingest.cpu + ours.run.cpu, "The same", peer.cpu, unit=CPU)


PARTS = {"step": step, "scaling": scaling, "bootstrap": bootstrap, "month": month}


def ratios(parts=PARTS):
    for name in parts:
        yield from PARTS[name]()


if __name__ == "__main__":
    report(ratios(sys.argv[1:] or PARTS))
