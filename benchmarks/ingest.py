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
from benchmarks.timing import timed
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
            raise SystemExit(f"The file was not stored whole: {receipt}")
        shutil.rmtree(config.path(config.store.directory))
    return min(theirs), min(ours)


def main():
    simulation = simulate(obligors=OBLIGORS, periods=PERIODS, default_rate=0.01, extra_covariates=4)
    panel, covariates = simulation.panel.merge(simulation.macro, how="left"), list(simulation.covariates)
    print(f"{len(panel):,} simulated rows, {len(covariates)} covariates")
    missed = []
    with tempfile.TemporaryDirectory() as folder:
        path, settings = Path(folder, "panel.csv"), Path(folder, "config.toml")
        settings.write_text(CONFIGURATION.format(covariates=covariates))
        for name, frame in (("full precision", panel), ("6 decimals", panel.round(6))):
            write_csv(frame, path)
            theirs, ours = time_both(monitor.load_config(settings), path, len(panel))
            print(
                f"{name:15} {path.stat().st_size / 1e6:4.0f} MB  pandas.read_csv {theirs:5.2f} s  "
                f"pdwatch {ours:5.2f} s  ratio {ours / theirs:.2f}",
                flush=True,
            )
            if ours > LARGEST_RATIO * theirs:
                missed.append(name)
    if missed:
        raise SystemExit(f"Missed the target of {LARGEST_RATIO} times pandas' time: {', '.join(missed)}.")


if __name__ == "__main__":
    main()
