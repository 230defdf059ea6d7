"""False alarms and detection delays of the control charts, on simulated panels.

    python -m benchmarks.charts [PART ...] [--panels N]

The parts are stable, stable-window, pooled, level and slope. All of them take about an hour on two cores.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from zlib import crc32

import numpy as np

from benchmarks.chart_study import PORTFOLIOS, REFERENCE, Scenario, run_panel

FRAILTY = 0.5
RIVALS = ("window", "max_ewma", "t2")


def study(pool, scenario, panels):
    """Each scenario has its own seeds, so that the cells are independent."""
    first = crc32(repr((scenario.defaults, scenario.frailty, scenario.change)).encode())
    return list(pool.map(partial(run_panel, scenario), range(first, first + panels), chunksize=5))


def signalled(outcomes, chart):
    return np.mean([chart in outcome.first_signal for outcome in outcomes])


def delays(outcomes, chart, month):
    """Months from the first changed month to the signal, both counted; earlier false alarms are left out."""
    signals = np.array([outcome.first_signal.get(chart, np.inf) for outcome in outcomes])
    return signals[signals >= month] - month + 1


def report_stable(pool, scenarios, panels):
    for scenario in scenarios:
        outcomes = study(pool, scenario, panels)
        shares = ", ".join(f"{chart} {signalled(outcomes, chart):.1%}" for chart in scenario.charts)
        defaults = np.mean([outcome.defaults for outcome in outcomes])
        print(f"{defaults:.1f} defaults a month, frailty {scenario.frailty}, {panels} panels: {shares}", flush=True)


def report_changes(pool, charts, changes, panels):
    for change in changes:
        term, factor, month, ramp = change
        outcomes = study(pool, Scenario(charts=charts, months=month + 59, change=change), panels)
        print(f"{term} times {factor} from month {month} over {ramp}, {panels} panels")
        for chart in charts:
            found = delays(outcomes, chart, month)
            print(f"  {chart}: median {np.median(found):.0f} months, {np.mean(found <= 24):.0%} within 24")
        explained = [each.diagnosis[charts[0]] for each in outcomes if each.first_signal.get(charts[0], 0) >= month]
        first = np.mean([each.shifts[0].term == term for each in explained])
        dated = np.mean([REFERENCE + month in each.plausible_periods for each in explained])
        print(f"  diagnosis of {len(explained)} signals: right term first {first:.0%}, month in its set {dated:.0%}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["stable", "stable-window", "pooled", "level", "slope"])
    parser.add_argument("--panels", type=int, help="panels a cell, instead of the published numbers")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.workers) as pool:
        for part in arguments.parts:
            print(f"== {part}", flush=True)
            if part == "stable":
                cells = [Scenario(defaults, frailty) for defaults in PORTFOLIOS for frailty in (0.0, FRAILTY)]
                report_stable(pool, cells, arguments.panels or 500)
            elif part == "stable-window":
                shown = {1: ("window",), 4: (*RIVALS, "window_terms"), 40: ("window",)}
                report_stable(pool, [Scenario(d, charts=shown[d]) for d in PORTFOLIOS], arguments.panels or 500)
            elif part == "pooled":
                cell = Scenario(40, FRAILTY, charts=("slopes",), pooled_slopes=True)
                report_stable(pool, [cell], arguments.panels or 500)
            elif part == "level":
                changes = [("intercept", 2, 1, 1), ("intercept", 2, 13, 1)]
                report_changes(pool, ("level",), changes, arguments.panels or 500)
            elif part == "slope":
                changes = [("dtd", 0.5, 1, 1), ("dtd", 0.5, 13, 1), ("dtd", 0.5, 13, 24)]
                report_changes(pool, ("slopes", *RIVALS), changes, arguments.panels or 200)
            else:
                parser.error(f"there is no part {part!r}")


if __name__ == "__main__":
    main()
