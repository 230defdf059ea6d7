"""False alarms, detection delays and diagnoses of the control charts, on simulated panels.

    python -m benchmarks.charts [PART ...] [--panels N] [--paths N] [--workers N]

The parts are stable, stable-window, shapes, variants, level, slope and design. A cell's panels depend only on
its portfolio, frailty and change, so parts that share a cell are run together and give the same figures
apart.

The results of `design --panels 150 --paths 1000`, with a window of 120 months. The prediction is the median
over 30 other portfolios. The command `pdwatch design` predicts for a change in month 13. A median delay is
uncertain by about a month.

    Change                  Month  Median delay  Predicted  Size in its interval  Date in its set
    Strongest slope halved  1      8 months      11         97%                   91%
                            13     11 months     13         99%                   97%
    Intensity doubled       1      4 months      4          98%                   99%
                            13     6 months      6          92%                   97%
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from zlib import crc32

import numpy as np

from benchmarks.chart_shapes import SHAPES
from benchmarks.chart_study import PORTFOLIOS, REFERENCE, WINDOW, Scenario, run_panel, simulate_panel
from charts.design import detection_delays
from charts.settings import ChartSettings
from models.intensity.model import ForwardIntensity

FRAILTY = 0.5
RIVALS = ("window", "max_ewma", "t2")
PARTS = {
    "stable": [Scenario(defaults, frailty) for defaults in PORTFOLIOS for frailty in (0.0, FRAILTY)],
    "stable-window": [
        Scenario(1, charts=("window",)),
        Scenario(4, charts=(*RIVALS, "window_terms")),
        Scenario(40, charts=("window",)),
        Scenario(4, FRAILTY, charts=(*RIVALS, "window_terms")),
    ],
    "shapes": [Scenario(shape=shape, charts=("slopes",)) for shape in SHAPES],
    "variants": [
        Scenario(1, charts=("slopes/no-carry",)),
        Scenario(4, charts=("slopes/arl0-300",)),
        Scenario(4, FRAILTY, charts=("slopes/pooled", "slopes/with-replacement", "level/fixed-shock")),
        Scenario(40, FRAILTY, charts=("slopes/pooled", "level/fixed-shock")),
    ],
    "level": [
        Scenario(change=("intercept", 2, month, 1), charts=("level",), months=month + 59) for month in (1, 13)
    ],
    "slope": [
        Scenario(
            change=("dtd", 0.5, month, ramp), charts=("slopes", "slopes/arl0-300", *RIVALS), months=month + 59
        )
        for month, ramp in ((1, 1), (13, 1), (13, 24))
    ],
    "design": [
        Scenario(change=(term, factor, month, 1), charts=(chart,), months=month + 59)
        for chart, term, factor in (("slopes", "dtd", 0.5), ("level", "intercept", 2))
        for month in (1, 13)
    ],
}
STABLE_PANELS, CHANGED_PANELS, DESIGN_PANELS = 500, 200, 30


def merged(scenarios):
    """One scenario a cell, with all the charts that any part wants there."""
    cells = {}
    for scenario in scenarios:
        cells.setdefault(replace(scenario, charts=()), []).extend(scenario.charts)
    return [replace(cell, charts=tuple(dict.fromkeys(charts))) for cell, charts in cells.items()]


def seeds(scenario, panels):
    """Each cell has its own, so that the cells are independent."""
    first = crc32(
        repr((scenario.defaults, scenario.frailty, scenario.change)).encode() + scenario.shape.encode()
    )
    return range(first, first + panels)


def signal_months(outcomes, chart):
    """Infinite where there was no signal. Panels on which the chart could not start are left out."""
    started = [each for each in outcomes if chart not in each.not_evaluable]
    return np.array([each.first_signal.get(chart, np.inf) for each in started])


def report_stable(scenario, outcomes):
    defaults = np.mean([each.defaults for each in outcomes])
    cell = scenario.shape or f"frailty {scenario.frailty}"
    print(f"{defaults:.1f} defaults a month, {cell}: signalled within {scenario.months}")
    for chart in scenario.charts:
        months = signal_months(outcomes, chart)
        doubted = sum(chart in each.caveats for each in outcomes)
        print(f"  {chart}: {np.isfinite(months).mean():.1%} of {len(months)} panels, {doubted} with a caveat")


def report_change(scenario, outcomes):
    """A delay counts the first changed month and that of the signal. Earlier false alarms are left out."""
    term, factor, month, ramp = scenario.change
    print(f"{term} times {factor} from month {month} over {ramp}")
    for chart in scenario.charts:
        months = signal_months(outcomes, chart)
        delays = months[months >= month] - month + 1
        median = np.quantile(delays, 0.5, method="inverted_cdf")
        shares = ", ".join(f"{np.mean(delays <= within):.0%} within {within}" for within in (4, 12, 24, 60))
        print(f"  {chart}: median {median:.0f} months, {shares}, of {len(delays)} panels")

    chart = scenario.charts[0]
    found = [each for each in outcomes if each.first_signal.get(chart, 0) >= month]
    explained = [each.diagnosis[chart] for each in found]
    first = np.mean([bool(each.shifts) and each.shifts[0].term == term for each in explained])
    found, explained = (
        [each for each in found if each.diagnosis[chart].shifts],
        [each for each in explained if each.shifts],
    )
    print(f"  diagnosis of {len(found)} signals: the changed term first in {first:.1%}")
    if ramp == 1:
        shifts = [next(shift for shift in each.shifts if shift.term == term) for each in explained]
        truths = [
            shift.before + np.log(factor) if term == "intercept" else each.true_coefficient
            for shift, each in zip(shifts, found, strict=True)
        ]
        covered = np.mean(
            [each.lower <= true <= each.upper for each, true in zip(shifts, truths, strict=True)]
        )
        bias = np.median([each.after - true for each, true in zip(shifts, truths, strict=True)])
        dated = np.mean([REFERENCE + month in each.plausible_periods for each in explained])
        size = np.median([len(each.plausible_periods) for each in explained])
        print(f"    the truth in its interval {covered:.1%} (median error {bias:+.3f})")
        told = np.mean([not each.lower <= each.before <= each.upper for each in shifts])
        print(f"    the old value outside its interval {told:.1%}")
        print(f"    the month in its set {dated:.1%} (median {size:.0f} months)")


def design_table(lead, paths, seed):
    simulation = simulate_panel(Scenario(months=0), seed)
    panel = simulation.history().as_of(REFERENCE)
    fit = ForwardIntensity(simulation.covariates).fit(panel, window=WINDOW, horizon=1)
    table = detection_delays(
        fit.hazard("default", 0),
        panel,
        WINDOW,
        ChartSettings(seed=seed, paths=paths),
        smoothings=[0.1],
        arl0s=[200],
        level_factors=[2],
        slope_factors=[0.5],
        terms=["dtd"],
        lead=lead,
    )
    return table.set_index(["chart", "factor"])


def report_design(lead, tables):
    print(f"Design tables of {len(tables)} portfolios with 4 defaults a month, change from month {lead + 1}")
    for chart, factor in tables[0].index:
        rows = [table.loc[chart, factor] for table in tables]
        medians = np.quantile([row.median_delay for row in rows], [0.1, 0.5, 0.9], method="inverted_cdf")
        low, median, high = (f"{each:.0f}" for each in medians)
        signalled = np.mean([row.signalled for row in rows])
        print(f"  {chart} times {factor}: median {median} ({low} to {high}), {signalled:.1%} within 60")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--panels", type=int, help="panels a cell, instead of the published numbers")
    parser.add_argument("--paths", type=int, help="in-control paths; fewer are quicker, and keep the rate")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    if unknown := [part for part in arguments.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}")
    with ProcessPoolExecutor(arguments.workers) as pool:
        for scenario in merged(each for part in arguments.parts for each in PARTS[part]):
            panels = arguments.panels or (CHANGED_PANELS if scenario.change else STABLE_PANELS)
            run = partial(run_panel, replace(scenario, paths=arguments.paths))
            outcomes = list(pool.map(run, seeds(scenario, panels), chunksize=5))
            (report_change if scenario.change else report_stable)(scenario, outcomes)
            print(end="", flush=True)
        for lead in (0, 12) if "design" in arguments.parts else ():
            tables = pool.map(
                partial(design_table, lead, arguments.paths),
                range(min(arguments.panels or DESIGN_PANELS, DESIGN_PANELS)),
            )
            report_design(lead, list(tables))


if __name__ == "__main__":
    main()
