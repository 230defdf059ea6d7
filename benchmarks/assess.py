"""`pdwatch assess` on simulated CSV files: its first run on a small one, and a million rows.

It and its peers run as whole processes, so the times include their imports.

The first run after installing took 1.6 times as long as importing pandas and `scipy.stats`.
"""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import Ratio, report, timed

ROOT = Path(__file__).resolve().parents[1]
IMPORTS = "import pandas, scipy.stats"
PEER = """
import sys, pandas
from sklearn.metrics import roc_auc_score
table = pandas.read_csv(sys.argv[1])
print(roc_auc_score(table["default_12m"], table["pd"]))
"""


def snapshots(loans=29_000, months=36):
    random = np.random.default_rng(0)
    pds = np.minimum(0.012 * np.exp(random.normal(size=loans)), 0.5)
    end = random.geometric(1 - (1 - pds) ** (1 / 12))
    month, loan = np.nonzero(np.arange(months)[:, None] < end)
    dates = pd.date_range("2020-01-31", periods=months, freq="ME").strftime("%Y-%m-%d").to_numpy()
    return pd.DataFrame(
        {
            "loan_id": np.char.add("L", loan.astype(str)),
            "snapshot_date": dates[month],
            "region": np.array(["north", "east", "south", "west", "centre"])[loan % 5],
            "ead": (1000 * random.lognormal(2, 1, loans)).round(2)[loan],
            "pd": (pds[loan] * random.lognormal(0, 0.05, len(loan))).round(6),
            "default_12m": (end[loan] - month <= 12) * 1,
        }
    ).head(1_000_000)


def seconds(command, **options):
    return timed(lambda: subprocess.run(command, check=True, capture_output=True, **options))[0]


def first_run(table):
    """In a copy of the packages as pip leaves them: with bytecode, but no compiled kernel or template."""
    with tempfile.TemporaryDirectory() as name:
        site = Path(name)
        for package in ("monitor", "reports", "charts", "models"):
            shutil.copytree(ROOT / package, site / package, ignore=shutil.ignore_patterns("__pycache__"))
        compileall.compile_dir(site, quiet=1)
        table.to_csv(site / "scores.csv", index=False)
        caches = dict.fromkeys(("NUMBA_CACHE_DIR", "MPLCONFIGDIR", "XDG_CACHE_HOME"), str(site / "cache"))
        command = [sys.executable, "-m", "monitor", "assess", "scores.csv", "--segment", "region"]
        return seconds(command, cwd=site, env=os.environ | caches)


def small_file():
    table = snapshots(loans=300)
    times = np.min([[first_run(table), seconds([sys.executable, "-c", IMPORTS])] for _ in range(3)], axis=0)
    return Ratio(f"The first `assess`, {len(table):,} rows", times[0], f"`{IMPORTS}`", times[1], at_most=3)


def ratios():
    yield small_file()
    with tempfile.TemporaryDirectory() as name:
        path = Path(name) / "scores.csv"
        snapshots().to_csv(path, index=False)
        ours = [sys.executable, "-m", "monitor", "assess", path, "--out", path.with_suffix(".html")]
        ours += ["--segment", "region", "--outcomes-until", "2023-12"]
        times = np.min(
            [[seconds(each) for each in (ours, [sys.executable, "-c", PEER, path])] for _ in range(3)], axis=0
        )
    yield Ratio("`assess`, a million rows", times[0], "`read_csv` and `roc_auc_score`", times[1], at_most=3)


if __name__ == "__main__":
    report(list(ratios()))
