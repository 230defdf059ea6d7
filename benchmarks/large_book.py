"""A month of a large simulated book: `ingest` and `run` as commands, beside scikit-learn's AUC.

Run with `python -m benchmarks.large_book [KIND:LOANS[:WINDOW] ...] [--keep DIR]`, where the kind is
`external`, `stored` or `intensity`. The store starts with one file of the whole history and one run. The
month that is timed is the second after that, so that it has charts and sums to carry on.

`stored` is an external PD that runs have stored for the whole window, as after years of use. With 100,000
loans that added 5% to the month's processor time.
"""

import argparse
import json
import shutil
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import astuple
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from benchmarks.loans import WINDOW, backdate_forecasts, months, write_files
from benchmarks.month import CPU, Cost, command, link_or_copy
from benchmarks.timing import Ratio, apart, report
from monitor.store.files import sha256

BOOKS = ("external:100000:36", "external:100000:120", "external:1000000", "intensity:1000000")


def time_peer(loans):
    from sklearn.metrics import roc_auc_score

    tables = months("external", loans)
    pds = np.concatenate([next(tables)["pd"].to_numpy() for _ in range(WINDOW)])
    defaulted = np.random.default_rng(0).random(len(pds)) < pds
    began, cpu = time.perf_counter(), time.process_time()
    roc_auc_score(defaulted, pds)
    return Cost(time.perf_counter() - began, time.process_time() - cpu, 0)


def disk(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def deliver(folder, name):
    (path,) = folder.glob(f"{name}.*")
    cost = command(folder, "ingest", path)
    path.unlink()
    return cost


def prepared(parent, kind, loans, window=WINDOW):
    """A store that waits for the timed month, and the costs of the commands that made it."""
    folder = Path(parent, f"{kind}-{loans}-{window}")
    if not (record := folder / "costs.json").exists():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        apart(write_files, folder, kind, loans, window)
        costs = [deliver(folder, "history"), command(folder, "run")]
        if kind != "external":
            apart(backdate_forecasts, folder)
        costs += [deliver(folder, "second"), command(folder, "run")]
        record.write_text(json.dumps([astuple(each) for each in costs]))
    return folder, [Cost(*each) for each in json.loads(record.read_text())]


@contextmanager
def copy_of(store):
    with TemporaryDirectory(dir=store.parent) as scratch:
        yield shutil.copytree(store, Path(scratch, "copy"), copy_function=link_or_copy)


@contextmanager
def watched(folder):
    """Gives a list, which gets the size of the working files five times a second."""
    sizes, done = [0], threading.Event()

    def watch():
        while not done.wait(0.2):
            with suppress(OSError):  # a file may go while it is counted
                sizes.append(disk(folder / "var/scratch"))

    (thread := threading.Thread(target=watch)).start()
    try:
        yield sizes
    finally:
        done.set()
        thread.join()


class Month(NamedTuple):
    """`gigabytes` is the peak memory of any command, also of the first load of the history."""

    seconds: float
    cpu: float
    gigabytes: float
    working_gigabytes: float
    bytes_a_loan: float


def one_month(parent, kind, loans, window=WINDOW):
    """The quickest of three in a small book. A large one is timed once."""
    (store, earlier), months = prepared(parent, kind, loans, window), []
    for _ in range(3 if loans <= 250_000 else 1):
        with copy_of(store) as folder:
            ingest = deliver(folder, "month")
            with watched(folder) as sizes:
                run = command(folder, "run")
            kept = (folder / "var/cache" / sha256(b"sums bank")[:32]).stat().st_size
            peak = max(each.gigabytes for each in (*earlier, ingest, run))
            sums = ingest.seconds + run.seconds, ingest.cpu + run.cpu, peak, (max(sizes) + kept) / 1e9
            months.append(Month(*sums, (disk(folder / "var") - disk(store / "var")) / loans))
    month = min(months, key=lambda each: each.cpu)
    print(f"{kind}, {loans:,} loans, window {window}: {earlier}, then {ingest}, {run}: {month}", flush=True)
    return month


def ratios(books=BOOKS, keep=None):
    """A book is compared with those before it."""
    with TemporaryDirectory() as scratch:
        months = {}
        for kind, loans, window in map(book_named, books):
            month = months[kind, loans, window] = one_month(keep or scratch, kind, loans, window)
            work, limit = (
                f"A month of {loans:,} loans, {kind}, window {window}",
                partial(Ratio, peer="The limit", at_most=1),
            )
            if shorter := months.get((kind, loans, 36)) if window == 120 else None:
                yield Ratio(work, month.cpu, "A window of 36", shorter.cpu, at_most=1.4, unit=CPU)
            if kind == "intensity" and (external := months.get(("external", loans, window))):
                yield Ratio(work, month.cpu, "An external PD", external.cpu, at_most=4, unit=CPU)
            if (kind, loans, window) == ("external", 1_000_000, WINDOW):
                peer = apart(time_peer, loans).seconds
                yield Ratio(work, month.seconds, "One `roc_auc_score` of the window", peer, at_most=1.2)
                yield limit("Its working files and kept sums", month.working_gigabytes, theirs=2, unit="GB")
                yield limit("Its disk for a loan-month", month.bytes_a_loan, theirs=90, unit="bytes")
            if window == WINDOW:
                most = 4 if kind == "intensity" else 1.6
                yield limit(
                    f"Peak memory for {loans:,} loans, {kind}", month.gigabytes, theirs=most, unit="GB"
                )


def book_named(name):
    kind, loans, window, *_ = *name.split(":"), WINDOW
    return kind, int(loans), int(window)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("books", nargs="*", metavar="KIND:LOANS[:WINDOW]")
    parser.add_argument("--keep", metavar="DIR", help="keep the stores here, while the code is the same")
    options = parser.parse_args()
    report(ratios(*filter(None, [options.books]), keep=options.keep))
