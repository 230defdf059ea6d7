"""How well the issued forecasts ranked obligors, and how many defaults they foresaw."""

from collections import Counter
from math import isnan

import numpy as np

from models.judging.verdict import ModelVerdict
from models.ranking.inference import accuracy_interval
from reports.plots import Absent, Plot, Trace, curve_plot, styled
from reports.sections.view import ModelView, in_order
from reports.tables.accuracy import CapPoint, Discrimination
from reports.templating import number


def pooled_cohorts(view: ModelView, horizon: int) -> list[str]:
    """Those of the window that are judged."""
    parse, since = view.calendar.parse, view.rows(ModelVerdict)[0].judged_from
    rows = (
        row for row in view.rows(Discrimination) if (row.measure, row.horizon) == ("accuracy_ratio", horizon)
    )
    labels = (row.cohorts for row in rows if row.cohorts not in ("pooled", "weighted"))
    return [each for each in labels if not since or parse(each) >= parse(since)]


def accuracy_figures(view: ModelView) -> list[Plot | Absent]:
    horizons = sorted({row.horizon for row in _cohorts(view)})
    return [*_cap_curves(view), *(by_cohort(view, each) for each in horizons)]


def horizon_with_cohorts(view: ModelView, judged: int) -> int:
    """The judged one, unless none of its cohorts has matured and some of a shorter one have."""
    horizons = {row.horizon for row in _cohorts(view) if not isnan(row.estimate)}
    return max((each for each in horizons if each <= judged), default=judged)


def _cohorts(view: ModelView) -> list[Discrimination]:
    return [row for row in view.rows(Discrimination) if row.cohorts not in ("pooled", "weighted")]


def by_cohort(view: ModelView, horizon: int, mark: tuple[str, float] | None = None) -> Plot | Absent:
    """`mark` is the name and the height of a line to compare with."""
    title, unit = f"Ranking over {view.calendar.span(horizon)}", view.calendar.unit
    rows = [row for row in _cohorts(view) if row.horizon == horizon]
    ratios = [row for row in rows if row.measure == "accuracy_ratio"]
    if not (known := [row for row in ratios if not isnan(row.estimate)]):
        return Absent(title, ratios[-1].reason if ratios else "no cohort has matured")
    x = [view.calendar.parse(row.cohorts) for row in ratios]
    # Within one cohort, each default is another obligor's.
    ends = [accuracy_interval(row.estimate, row.std_error, row.defaults, level=view.level) for row in ratios]
    lower, upper = zip(*ends, strict=True)
    traces = [
        Trace("band", x, lower, view.band_label, upper),
        Trace("main", x, [row.estimate for row in ratios], "accuracy ratio"),
    ]
    if horizon > 1:  # over one period the two measures are the same
        traces.append(
            Trace("second", x, [row.estimate for row in rows if row.measure == "harrell_c"], "Harrell's C")
        )
    remark = f"The ratio of {known[-1].cohorts} is {number(known[-1].estimate, '.2f')}."
    if mark:
        (name, height), year = mark, known[-view.calendar.per_year :]
        traces.append(Trace("guide", x, np.full(len(x), height), name))
        remark = (
            f"Below the {name}: {sum(row.estimate < height for row in year)} of the last {len(year)} cohorts."
        )
    reading = f"How well each {unit}'s forecasts ranked obligors, from 0 for chance to 1 for perfect."
    for reason, count in Counter(row.reason for row in ratios if row.reason).most_common():
        reading += f" Not evaluable in {count} of {len(ratios)} cohorts: {reason}."
    return Plot(
        title,
        traces,
        "accuracy",
        view.calendar,
        x_label="cohort",
        reading=reading,
        remark=remark,
        scale="from_zero",
    )


def _cap_curves(view: ModelView) -> list[Plot]:
    plots = []
    reading = (
        "The share of defaults that the riskiest obligors account for. The higher the curve, the better."
    )
    for batch in styled(in_order(view.rows(CapPoint), lambda row: row.horizon)):
        curves = []
        for style, (horizon, rows) in batch:
            x, y = [row.obligor_share for row in rows], [row.default_share for row in rows]
            curves.append(Trace(style, x, y, view.calendar.span(horizon)))
        plots.append(curve_plot("CAP curves, pooled", curves, "share of obligors, riskiest first", reading))
    return plots
