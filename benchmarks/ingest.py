"""Ingesting a clean CSV file, against `pandas.read_csv` on the same file.

Run with `python -m benchmarks.ingest`.

Our time covers all that `pdwatch ingest` does after it has started: creating the store, copying and hashing
the file, reading it, every check, and writing the delivery through to the disk. The two take turns, and each
is given its shortest time.
"""

import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

import monitor
from benchmarks.timing import Ratio, report, timed
from models.simulation import simulate

OBLIGORS, PERIODS = 4400, 250
REPEATS = 5
LARGEST_RATIO = 2
CONFIGURATION = """
[data]
obligor = "obligor"
period = "period"
event = "event"
default_values = [1]
other_exit_values = [2]
event_timing = "next_period"

[monitor]
start = "2020-01"
window = 120
horizons = [1]

[models.intensity]
kind = "forward_intensity"
covariates = {covariates}
"""


def write_csv(frame, path):
    with path.open("wb") as file:
        file.write(f"{','.join(frame)}\n".encode())
        options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
        pyarrow.csv.write_csv(pa.Table.from_pandas(frame, preserve_index=False), file, options)


def time_both(config, path, rows):
    theirs, ours = [], []
    for _ in range(REPEATS):
        theirs.append(timed(lambda: len(pd.read_csv(path)))[0])
        seconds, (receipt,) = timed(lambda: monitor.ingest(config, [path]))
        ours.append(seconds)
        if (receipt.state, receipt.rows) != ("accepted", rows):
            raise RuntimeError(f"The file was not stored whole: {receipt}")
        shutil.rmtree(config.path(config.store.directory))
    return min(theirs), min(ours)


def ratios():
    simulation = simulate(obligors=OBLIGORS, periods=PERIODS, default_rate=0.01, extra_covariates=4)
    panel, covariates = simulation.panel.merge(simulation.macro, how="left"), list(simulation.covariates)
    with tempfile.TemporaryDirectory() as folder:
        path, settings = Path(folder, "panel.csv"), Path(folder, "config.toml")
        settings.write_text(CONFIGURATION.format(covariates=covariates))
        for name, frame in (("full precision", panel), ("6 decimals", panel.round(6))):
            write_csv(frame, path)
            theirs, ours = time_both(monitor.load_config(settings), path, len(panel))
            work = f"Ingesting a CSV file of 1.1 million rows at {name}"
            yield Ratio(work, ours, "`pandas.read_csv`", theirs, at_most=LARGEST_RATIO)


if __name__ == "__main__":
    report(ratios())
