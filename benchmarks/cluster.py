"""The `run` of a large simulated book on real Dask processes, all on loopback.

Run with `python -m benchmarks.cluster [month] [replay] [--loans N] [--keep DIR]`, on Linux. The month is that
of `large_book`, and is run on this machine's threads, on one single-threaded worker, on two, and on two of
which one is killed halfway. The replay is a first run of 13 months, on one worker and on two. All must store
the same results.
"""

import argparse
import subprocess
import sys
import threading
from contextlib import contextmanager
from os import getpid
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from distributed import Client

import monitor
from benchmarks.large_book import copy_of, deliver, prepared
from benchmarks.loans import write_files
from benchmarks.month import command
from benchmarks.timing import Ratio, apart, report
from monitor.access import reading
from monitor.store.schema import model_runs, runs

PARTS = ("month", "replay")
MEMORY_LIMIT = 1.5  # GB, for each worker
_PRIVATE = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@contextmanager
def dask_cluster(folder, workers):
    """A client, once all processes are up. A nanny replaces a worker that dies or exceeds its limit."""
    dask, file = [sys.executable, "-m", "dask"], ["--scheduler-file", folder / "scheduler.json"]
    limits = ["--nthreads", "1", "--memory-limit", f"{MEMORY_LIMIT}GB", "--local-directory", folder / "dask"]
    calls = [["scheduler", "--port", "0"], *[["worker", *limits]] * workers]
    with (folder / "dask.log").open("w") as log:
        processes = [subprocess.Popen([*dask, *call, *file, *_PRIVATE], stderr=log) for call in calls]
    try:
        with Client(scheduler_file=str(file[1]), set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
            yield client
    finally:
        for process in reversed(processes):
            process.terminate()
            process.wait()


def peak_gigabytes(pid):
    status = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) * 1024 / 1e9


def loopback_megabytes():
    return psutil.net_io_counters(pernic=True)["lo"].bytes_sent / 1e6


def stored(folder):
    """The digests of the last run's tables, fit and forecast."""
    with reading(monitor.load_config(folder / "config.toml")) as store:
        model = store.last(model_runs)
        return {**store.last(runs).results, "fit": model.fit, "forecast": model.forecast}


def on_workers(store, count, expected, kill_after=None):
    """The run's cost, the peaks of the scheduler and of the largest worker, and the traffic.

    If nothing is `expected` yet, this run's results are.
    """
    with copy_of(store) as folder, dask_cluster(folder, count) as client:
        settings = (path := folder / "config.toml").read_text()
        path.unlink()  # it is a link to the store's
        path.write_text(f'{settings}\n[cluster]\nscheduler = "{client.scheduler.address}"\n')
        before, sent = set(client.run(getpid).values()), loopback_megabytes()
        if kill_after:
            threading.Timer(kill_after, psutil.Process(min(before)).kill).start()
        cost = command(folder, "run")
        traffic, after = loopback_megabytes() - sent, set(client.run(getpid).values())
        if (lost := len(before - after)) != bool(kill_after):
            raise RuntimeError(f"{lost} workers were lost:\n{(folder / 'dask.log').read_text()}")
        expected.update({} if expected else stored(folder))
        if differing := [name for name, digest in stored(folder).items() if digest != expected.get(name)]:
            raise ArithmeticError(f"These differ from the first results: {', '.join(differing)}.")
        peaks = peak_gigabytes(client.run_on_scheduler(getpid)), max(map(peak_gigabytes, after))
        print(f"{count} workers, {lost} killed: {cost}, peaks {peaks}, {traffic:.0f} MB sent", flush=True)
        return cost, *peaks, traffic


def ratios(parts=PARTS, loans=1_000_000, keep=None):
    with TemporaryDirectory() as scratch:
        for part in parts:
            yield from {"month": month, "replay": replay}[part](keep or scratch, loans)


def replay(parent, loans):
    if not (store := Path(parent, f"replay-{loans}")).exists():
        store.mkdir(parents=True)
        apart(write_files, store, "external", loans, replayed=12)
        deliver(store, "history")
    expected = {}
    two, one = (on_workers(store, count, expected)[0] for count in (2, 1))
    work = f"A first run of {loans:,} loans that replays a year, on two Dask workers"
    yield Ratio(work, two.seconds, "One worker", one.seconds, faster=1.6)


def month(parent, loans):
    with copy_of(prepared(parent, "external", loans)[0]) as store:
        deliver(store, "month")
        with copy_of(store) as folder:
            local, expected = command(folder, "run"), stored(folder)
        one = on_workers(store, 1, expected)[0]
        two, scheduler, worker, _ = on_workers(store, 2, expected)
        work = f"A month's `run` of {loans:,} loans on two Dask workers"
        yield Ratio(work, two.seconds, "One worker", one.seconds)
        yield Ratio("The same", two.seconds, "This machine's threads", local.seconds)
        peaks = {"a worker": worker, "the scheduler": scheduler, "the monitor": two.gigabytes}
        for name, peak in peaks.items():
            yield Ratio(f"Peak memory of {name}", peak, "The limit", MEMORY_LIMIT, at_most=1, unit="GB")
        killed = on_workers(store, 2, expected, kill_after=two.seconds / 2)[0]
        yield Ratio("The run with a worker killed halfway", killed.seconds, "Undisturbed", two.seconds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(PARTS))
    parser.add_argument("--loans", type=int, default=1_000_000)
    parser.add_argument("--keep", metavar="DIR", help="keep the store here, while the code is the same")
    options = parser.parse_args()
    report(ratios(options.parts or PARTS, options.loans, options.keep))
