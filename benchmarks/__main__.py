"""Every speed ratio of the project beside its peer, as one table: `python -m benchmarks [NAME...]`.

A speed benchmark is a module whose `ratios()` yields `timing.Ratio` rows, and its name in `SPEED`.
The simulation studies take much longer, and are run one by one; docs/benchmarks.md lists them.
"""

import sys
import traceback

from benchmarks.timing import apart, ratios_of, report

SPEED = (
    "month",
    "large_book",
    "cluster",
    "assess",
    "fit",
    "concordance",
    "inference_speed",
    "ingest",
    "sources",
    "challengers",
    "dfm",
    "frailty",
)


def main(names):
    if unknown := [name for name in names if name not in SPEED]:
        raise SystemExit(f"There is no speed benchmark {unknown[0]!r}; there are {', '.join(SPEED)}.")
    ratios, failed = [], []
    for name in names:
        print(f"Timing {name}", file=sys.stderr, flush=True)
        try:
            ratios += apart(ratios_of, name)
        except Exception:
            traceback.print_exc()
            failed.append(name)
    try:
        report(ratios)
    finally:
        if failed:
            raise SystemExit(f"Failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main(sys.argv[1:] or SPEED)
