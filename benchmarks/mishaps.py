"""Whether a mishap, or a pair of them, lets wrong PDs hold or accuses right ones.

    python -m benchmarks.mishaps [--workers W]

The mishaps are those of tests/monitor/mishaps.py. Each case has a simulated book of its own, which is
ingested and run for two quarters, as an event panel or as a scored table.
"""

import argparse
import logging
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations, product
from pathlib import Path

import pandas as pd

from tests.monitor.mishaps import LAYOUTS, MISHAPS, PDS, after


def one_case(seed, case):
    mishaps, layout, pds = case
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        verdicts, reds = after(Path(folder), mishaps, pds, layout, seed)
    return {
        "mishaps": ", ".join(each.__name__ for each in mishaps),
        "layout": layout,
        "pds": pds,
        "verdict": verdicts[-1],
        "failed": not reds.empty if pds == "right" else "holds" in verdicts,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    cases = list(product([*combinations(MISHAPS, 1), *combinations(MISHAPS, 2)], LAYOUTS, PDS))
    with ProcessPoolExecutor(parser.parse_args().workers) as pool:
        found = pd.DataFrame(pool.map(one_case, range(len(cases)), cases))
    print(pd.crosstab(found["pds"], found["verdict"]).to_string())
    print(f"Wrong PDs held, or right ones were red, in {found['failed'].sum()} of {len(found)} cases.")
    if found["failed"].any():
        print(found[found["failed"]].to_string())


if __name__ == "__main__":
    main()
