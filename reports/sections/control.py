"""The control charts, and the usual ranges."""

from typing import Literal

import numpy as np
import pandas as pd

from reports.plots import Absent, Plot, Trace
from reports.sections.view import ModelView, matching
from reports.sentences import EVENTS, METRICS, capitalised, chart_name

_HOW_TO_READ = {
    "slopes": (
        "Has the effect of a risk factor changed? Above the limit it has, and the model needs re-estimating."
    ),
    "level": (
        "Are there more or fewer {events} than the reference expects? Outside the limits, it needs "
        "recalibrating."
    ),
    "window": "How far the rolling estimates have moved from the reference, all terms together.",
    "window_terms": "The distance of the one rolling estimate that has moved furthest from the reference.",
    "max_ewma": "The larger of the moves in the mean and in the spread of the rolling estimates.",
    "innovations": (
        "Do the covariates still move as the factor model says? If not, its intervals may be wrong."
    ),
    "t2": "The unsmoothed distance of the rolling estimates from the reference.",
}


def control_charts(view: ModelView, *, alerting: bool) -> list[Plot | Absent]:
    history = view.over_time("charts")
    return [
        control_chart(view, history, row.chart, row.exit, row.forward)
        for row in view.rows("charts", alerting=alerting)
    ]


def control_chart(
    view: ModelView, history: pd.DataFrame, chart: str, exit: str, forward: int
) -> Plot | Absent:
    points = matching(history, chart=chart, exit=exit, forward=forward)
    title, reason = capitalised(chart_name(chart, exit, forward)), points["reason"].iat[-1]
    if points["statistic"].isna().all():
        return Absent(title, reason)
    note = _HOW_TO_READ[chart].format(
        events=EVENTS[exit]
    ) + f" Not evaluable in this period: {reason}." * bool(reason)
    restarts, points = _restarts(points)
    if chart == "level":
        traces = [
            Trace("guide", points["x"], np.ones(len(points))),
            *_between_limits(points, "smoothed ratio"),
        ]
        scale: Literal["log", "from_zero"] = "log" if points["upper"].median() > 4 else "from_zero"
        if points["upper"].iat[-1] > 2:
            note += " The limits are wide, as the reference's window pins the level down only loosely."
        label = "observed / expected" + " (log scale)" * (scale == "log")
        return Plot(title, traces, label, view.calendar, note=note, scale=scale, restarts=restarts)
    traces = [
        Trace("main", points["x"], points["statistic"], "statistic"),
        Trace("limit", points["x"], points["limit"], "control limit"),
        *_signals(points, "statistic"),
    ]
    steep = points["statistic"].max() > 20 * points["limit"].median() > 0
    label = "statistic (log scale)" if steep else "statistic"
    return Plot(
        title,
        traces,
        label,
        view.calendar,
        note=note,
        scale="log" if steep else "from_zero",
        restarts=restarts,
    )


def term_charts(view: ModelView) -> list[Plot]:
    history = view.over_time("term_charts").merge(
        view.over_time("models")[["as_of", "reference"]], on="as_of"
    )
    plots = []
    for (exit, forward, term), points in history.groupby(["exit", "forward", "term"], sort=False):
        restarts, points = _restarts(points)
        title = f"{term}: {EVENTS[exit]}" + f", forward start {forward}" * bool(forward)
        plots.append(
            Plot(
                title,
                _between_limits(points, "smoothed estimate"),
                "coefficient",
                view.calendar,
                restarts=restarts,
            )
        )
    return plots


def usual_ranges(view: ModelView) -> list[Plot | Absent]:
    figures: list[Plot | Absent] = []
    for metric, points in view.over_time("usual_range").groupby("metric", sort=False):
        title = capitalised(METRICS[metric][0])
        if points["lower"].isna().all():
            figures.append(Absent(f"Usual range of the {METRICS[metric][0]}", points["reason"].iat[-1]))
            continue
        is_pd = metric == "mean_pd"
        lower, upper = (points[side].clip(0 if is_pd else -1, 1) for side in ("lower", "upper"))
        traces = [
            Trace("band", points["x"], lower, "usual range", upper),
            Trace("main", points["x"], points["value"], "value"),
            *_signals(points.assign(signal=points["outside"]), "value", "outside"),
        ]
        note = (
            "The range is learnt from the reference's own window. A value outside it is amber, not a signal."
        )
        label = "annualised PD" if is_pd else "accuracy ratio"
        figures.append(
            Plot(title, traces, label, view.calendar, note=note, scale="percent" if is_pd else "linear")
        )
    return figures


def _restarts(points: pd.DataFrame) -> tuple[list[float], pd.DataFrame]:
    """Where the reference changes, and the points with a gap there so that no line joins two charts."""
    changed = points["reference"].ne(points["reference"].shift()).to_numpy()[1:]
    restarts = (points["x"].to_numpy()[1:][changed] - 0.5).tolist()
    numbers = points.select_dtypes("number").assign(signal=points["signal"].astype(float)).set_index("x")
    return restarts, numbers.reindex(sorted([*numbers.index, *restarts])).reset_index()


def _between_limits(points: pd.DataFrame, label: str) -> list[Trace]:
    return [
        Trace("main", points["x"], points["value"], label),
        Trace("limit", points["x"], points["upper"], "control limits"),
        Trace("limit", points["x"], points["lower"]),
        *_signals(points, "value"),
    ]


def _signals(points: pd.DataFrame, column: str, label: str = "signal") -> list[Trace]:
    marked = points[points["signal"] == 1]
    return [Trace("signal", marked["x"], marked[column], label)] if len(marked) else []
