"""One more month of the forward-intensity model, from the start of the process to the archived report.

Run with `python -m benchmarks.month [peer] [age] [size] [--keep DIR] [--replay]`, with no limit set on BLAS
threads. `month_store` says what the stores hold. Each measurement takes a copy of one, ingests the month's
file and runs, both as commands. An untimed month first leaves numba's kernels in its cache.
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.timing import Ratio, apart, report, timed

PARTS = ("peer", "age", "size")
REPEATS = 2
OBLIGORS, PERIODS = 4400, 250
OLD_PERIODS = PERIODS + 240  # whole years more, so that the month has the same place in the year
GIGABYTES, LARGE_GIGABYTES, LARGE_MULTIPLE = 1.5, 8, 12
AGE_ALLOWANCE = 1.1  # for the noise between two timings


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float


@dataclass(frozen=True)
class Month:
    ingest: Cost
    run: Cost


def command(folder, *arguments):
    began, call = time.perf_counter(), [sys.executable, "-m", "monitor", "--config", folder / "config.toml"]
    with (folder / "log").open("w") as log:
        process = subprocess.Popen([*call, *arguments], stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"pdwatch {arguments[0]} failed:\n{(folder / 'log').read_text()}")
    return Cost(
        time.perf_counter() - began, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )


def link_or_copy(source, target):
    """Only the ledger and the lock are ever changed in place."""
    (shutil.copy if Path(source).parent.name == "var" else os.link)(source, target)


def one_month(store):
    with TemporaryDirectory(dir=store.parent) as scratch:
        folder = shutil.copytree(store, Path(scratch, "copy"), copy_function=link_or_copy)
        month = Month(command(folder, "ingest", folder / "month.csv"), command(folder, "run"))
        if len(list(folder.glob("var/archive/*/r1/report.html"))) != 2:
            raise RuntimeError(f"The month was not archived:\n{(folder / 'log').read_text()}")
    return month


def quickest(months):
    commands = zip(*((month.ingest, month.run) for month in months), strict=True)
    return Month(*(min(costs, key=lambda cost: cost.seconds) for costs in commands))


def build_store(folder, obligors, periods, replay):
    from benchmarks.month_store import build

    unfinished = folder.with_name("unfinished")
    shutil.rmtree(unfinished, ignore_errors=True)
    build(unfinished, obligors, periods, replay=replay)
    unfinished.rename(folder)


def time_peer():
    """One cold fit of next month's default on the whole panel, from a ready matrix."""
    import statsmodels.api as sm

    from benchmarks.month_store import portfolio

    simulation = portfolio(OBLIGORS, PERIODS)
    panel = simulation.panel.merge(simulation.macro)
    x, defaulted = (
        sm.add_constant(panel[simulation.covariates].to_numpy()),
        (panel["event"] == 1).to_numpy(float),
    )
    family = sm.families.Binomial(sm.families.links.CLogLog())
    return timed(lambda: sm.GLM(defaulted, x, family=family).fit())[0]


def ratios(parts=PARTS, keep=None, replay=False):
    """A child's peak memory counts its parent's, so all heavy work is done apart."""
    with TemporaryDirectory() as scratch:

        def store(obligors, periods):
            folder = Path(keep or scratch, f"{obligors}x{periods}{'-replayed' * replay}")
            if not folder.exists():
                apart(build_store, folder, obligors, periods, replay)
            return folder

        usual = store(OBLIGORS, PERIODS)
        one_month(usual)
        if "peer" in parts:
            yield from against_the_peer(usual)
        if "age" in parts:
            yield from with_age(usual, store(OBLIGORS, OLD_PERIODS))
        if "size" in parts:
            yield from with_size(usual, store(10 * OBLIGORS, PERIODS))


def against_the_peer(usual):
    months, peers = zip(*((one_month(usual), apart(time_peer)) for _ in range(REPEATS)), strict=True)
    month, peer = quickest(months), "One cold cloglog fit of the panel by statsmodels"
    work = "A month's `run`: 1.1 million rows, 12 covariates, window 120, horizons to 36"
    yield Ratio(work, month.run.seconds, peer, min(peers), at_most=1)
    yield Ratio(
        "The same with its `ingest`", month.ingest.seconds + month.run.seconds, "The same", min(peers)
    )
    yield memory(months, GIGABYTES)


def with_age(usual, old):
    young, aged = map(
        quickest, zip(*((one_month(usual), one_month(old)) for _ in range(REPEATS)), strict=True)
    )
    work, peer = "A month's `run` in a store that is 20 years older", "The younger store"
    yield Ratio(work, aged.run.seconds, peer, young.run.seconds, at_most=AGE_ALLOWANCE)
    yield Ratio(
        "Its peak memory", aged.run.gigabytes, peer, young.run.gigabytes, at_most=AGE_ALLOWANCE, unit="GB"
    )
    yield Ratio("Its `ingest`", aged.ingest.seconds, peer, young.ingest.seconds, at_most=AGE_ALLOWANCE)


def with_size(usual, large):
    month, small = one_month(large), one_month(usual)
    work, peer = "A month's `run` with ten times the obligors", "4,400 obligors"
    yield Ratio(work, month.run.seconds, peer, small.run.seconds, at_most=LARGE_MULTIPLE)
    yield Ratio("Its `ingest`", month.ingest.seconds, peer, small.ingest.seconds, at_most=LARGE_MULTIPLE)
    yield memory([month], LARGE_GIGABYTES)


def memory(months, limit):
    for name in ("run", "ingest"):
        peak = max(getattr(month, name).gigabytes for month in months)
        yield Ratio(f"Peak memory of that `{name}`", peak, "The limit", limit, at_most=1, unit="GB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(PARTS))
    parser.add_argument(
        "--keep", metavar="DIR", help="keep the stores here, for as long as the code is the same"
    )
    parser.add_argument("--replay", action="store_true", help="build the stores by running every period")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}")
    report(ratios(options.parts or PARTS, options.keep, options.replay))
