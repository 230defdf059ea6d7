"""A month of a large simulated book: `ingest` and `run` as commands, beside scikit-learn's AUC.

Run with `python -m benchmarks.large_book [KIND:LOANS ...] [--keep DIR]`, where the kind is `external` or
`intensity`. The store starts with one file of the whole history and one run. The month that is timed is the
second after that, so that it has charts to carry on.

The peak memory of any command, with the first load of the history, was 1.6 GB for `external` with 250,000 or
a million loans. For `intensity` it was 2.5 GB with 100,000 loans and 3.1 GB with a million, whose month took
8.3 times the processor time.
"""

import argparse
import json
import shutil
import time
from contextlib import contextmanager
from dataclasses import astuple
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.loans import WINDOW, backdate_forecasts, months, write_files
from benchmarks.month import Cost, command, link_or_copy
from benchmarks.timing import Ratio, apart, report

BOOKS = ("external:250000", "external:1000000", "intensity:100000", "intensity:1000000")


def time_peer(loans):
    from sklearn.metrics import roc_auc_score

    tables = months("external", loans)
    pds = np.concatenate([next(tables)["pd"].to_numpy() for _ in range(WINDOW)])
    defaulted = np.random.default_rng(0).random(len(pds)) < pds
    began, cpu = time.perf_counter(), time.process_time()
    roc_auc_score(defaulted, pds)
    return Cost(time.perf_counter() - began, time.process_time() - cpu, 0)


def disk(folder):
    return sum(path.stat().st_size for path in (folder / "var").rglob("*") if path.is_file())


def deliver(folder, name):
    (path,) = folder.glob(f"{name}.*")
    cost = command(folder, "ingest", path)
    path.unlink()
    return cost


def prepared(parent, kind, loans):
    """A store that waits for the timed month, and the costs of the commands that made it."""
    folder = Path(parent, f"{kind}-{loans}")
    if not (record := folder / "costs.json").exists():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        apart(write_files, folder, kind, loans)
        costs = [deliver(folder, "history"), command(folder, "run")]
        if kind == "intensity":
            apart(backdate_forecasts, folder)
        costs += [deliver(folder, "second"), command(folder, "run")]
        record.write_text(json.dumps([astuple(each) for each in costs]))
    return folder, [Cost(*each) for each in json.loads(record.read_text())]


@contextmanager
def copy_of(store):
    with TemporaryDirectory(dir=store.parent) as scratch:
        yield shutil.copytree(store, Path(scratch, "copy"), copy_function=link_or_copy)


def ratios(books=BOOKS, keep=None):
    with TemporaryDirectory() as scratch:
        smaller = None
        for kind, loans in ((each.split(":")[0], int(each.split(":")[1])) for each in books):
            store, earlier = prepared(keep or scratch, kind, loans)
            with copy_of(store) as folder:
                month = deliver(folder, "month"), command(folder, "run")
                added = (disk(folder) - disk(store)) / loans
            print(f"{kind}, {loans:,} loans: {earlier}, then {month}, {added:.0f} bytes a loan", flush=True)
            seconds, peak = (
                sum(each.seconds for each in month),
                max(each.gigabytes for each in (*earlier, *month)),
            )
            work, large = f"A month of {loans:,} loans, {kind}", loans >= 1_000_000
            if kind == "external":
                peer = apart(time_peer, loans).seconds
                yield Ratio(
                    work, seconds, "One `roc_auc_score` of the window", peer, at_most=3 if large else 4
                )
                yield Ratio("Its disk for a loan-month", added, "The limit", 90, at_most=1, unit="bytes")
            elif smaller:
                yield Ratio(
                    work, seconds, f"{smaller[0]:,} loans", smaller[1], at_most=1.1 * loans / smaller[0]
                )
            else:
                smaller = loans, seconds
            limit = 4 if kind == "intensity" else 3 if large else 2.5
            yield Ratio(
                f"Peak memory for {loans:,} loans, {kind}", peak, "The limit", limit, at_most=1, unit="GB"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("books", nargs="*", metavar="KIND:LOANS")
    parser.add_argument("--keep", metavar="DIR", help="keep the stores here, while the code is the same")
    options = parser.parse_args()
    report(ratios(*filter(None, [options.books]), keep=options.keep))
