"""One more month of the forward-intensity model, from the start of the process to the archived report.

Run with `python -m benchmarks.month [peer] [age] [--keep DIR] [--replay]`, with no limit set on BLAS
threads. `month_store` says what the stores hold. Each measurement takes a copy of one, ingests the month's
file and runs, both as commands. An untimed month first leaves numba's kernels in its cache.

Of the month's time, loading Python's modules takes a quarter, the 1,000 replicates an eighth, and the report
and the scoring a tenth each. In a store that is 20 years older, `ingest` took 4.5 s of processor time,
against 4.8 s.
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
from dataclasses import astuple, dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.timing import Ratio, apart, report, timed

PARTS = ("peer", "age")
REPEATS = 5
OBLIGORS, PERIODS = 4400, 250
OLD_PERIODS = PERIODS + 240  # whole years more, so that the month has the same place in the year
GIGABYTES = 1.5
PEER_MULTIPLE, AGE_ALLOWANCE = 0.8, 1.15
CPU = "s of CPU"
AS_INSTALLED = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # an installation has its byte code


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu: float
    gigabytes: float


@dataclass(frozen=True)
class Month:
    ingest: Cost
    run: Cost


def command(folder, *arguments):
    began, call = time.perf_counter(), [sys.executable, "-m", "monitor", "--config", folder / "config.toml"]
    with (folder / "log").open("w") as log:
        process = subprocess.Popen([*call, *arguments], stdout=log, stderr=log, env=AS_INSTALLED)
        _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"pdwatch {arguments[0]} failed:\n{(folder / 'log').read_text()}")
    gigabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return Cost(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, gigabytes)


def link_or_copy(source, target):
    """Only the ledger and the lock are ever changed in place."""
    (shutil.copy if Path(source).parent.name == "var" else os.link)(source, target)


def one_month(store):
    with TemporaryDirectory(dir=store.parent) as scratch:
        folder = shutil.copytree(store, Path(scratch, "copy"), copy_function=link_or_copy)
        month = Month(command(folder, "ingest", folder / "month.csv"), command(folder, "run"))
        if len(list(folder.glob("var/archive/*/r1/forecasts"))) != 2:
            raise RuntimeError(f"The month was not archived:\n{(folder / 'log').read_text()}")
    return month


def least(costs):
    return Cost(*map(min, zip(*map(astuple, costs), strict=True)))


def quickest(months):
    return Month(least(month.ingest for month in months), least(month.run for month in months))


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
    began = time.process_time()
    seconds, _ = timed(lambda: sm.GLM(defaulted, x, family=family).fit())
    return Cost(seconds, time.process_time() - began, 0)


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


def against_the_peer(usual):
    months, peers = zip(*((one_month(usual), apart(time_peer)) for _ in range(REPEATS)), strict=True)
    month, peer = quickest(months), least(peers)
    work = "A month's `ingest` and `run`: 1.1 million rows, 12 covariates, window 120, horizons to 36"
    rival = "One cold cloglog fit of the panel by statsmodels"
    yield Ratio(work, month.ingest.seconds + month.run.seconds, rival, peer.seconds, at_most=PEER_MULTIPLE)
    yield Ratio(
        "The same in processor time", month.ingest.cpu + month.run.cpu, "The same", peer.cpu, unit=CPU
    )
    yield Ratio("Its `run` alone", month.run.seconds, "The same", peer.seconds)
    yield from memory(months, GIGABYTES)


def with_age(usual, old):
    """In processor time, since other work on the machine moves the clock by more than the allowance."""
    young, aged = map(
        quickest, zip(*((one_month(usual), one_month(old)) for _ in range(REPEATS)), strict=True)
    )
    row = partial(Ratio, peer="The younger store", at_most=AGE_ALLOWANCE, unit=CPU)
    yield row("A month's `run` in a store that is 20 years older", aged.run.cpu, theirs=young.run.cpu)
    yield row("Its peak memory", aged.run.gigabytes, theirs=young.run.gigabytes, unit="GB")
    yield row("Its `ingest`", aged.ingest.cpu, theirs=young.ingest.cpu)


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
