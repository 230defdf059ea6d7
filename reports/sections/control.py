"""The control charts, and the usual ranges."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Literal, TypeVar

import numpy as np

from charts.kinds import wording_of
from models.words import EVENTS, capitalised
from reports.plots import Absent, Plot, Trace
from reports.sections.view import ModelView, line
from reports.sentences import METRICS, chart_name
from reports.tables.charts import ChartPoint, TermPoint, UsualValue

ChartKey = tuple[str, str, int]
_Point = TypeVar("_Point", bound=ChartPoint | TermPoint)


def chart_key(row: ChartPoint) -> ChartKey:
    return row.chart, row.exit, row.forward


def shift_headings(chart: str) -> tuple[str, ...]:
    """Charts estimate a coefficient on different periods, so each figure is named by what it is."""
    wording = wording_of(chart)
    return (
        "Term",
        f">{capitalised(wording.before)}",
        f">{capitalised(wording.after)}",
        ">95% from",
        ">95% to",
        "",
    )


def control_charts(view: ModelView, *, alerting: bool) -> list[Plot | Absent]:
    paths = view.over_time(ChartPoint, chart_key)
    return [_chart(view, paths[chart_key(row)]) for row in view.rows(ChartPoint) if row.alerting == alerting]


def control_chart(view: ModelView, key: ChartKey) -> Plot | Absent | None:
    """None if the model has no such chart in this period."""
    is_drawn = key in map(chart_key, view.rows(ChartPoint))
    return _chart(view, view.over_time(ChartPoint, chart_key)[key]) if is_drawn else None


def why_no_chart(view: ModelView) -> str:
    if view.summary.reference == view.content.as_of:
        return "the reference was fitted in this period, and the charts begin with the next"
    return "no chart is configured for this model"


def _signals(view: ModelView, path: Mapping[int, ChartPoint]) -> str:
    """What the chart has done since its last restart."""
    last = path[max(path)]
    own = {period: row for period, row in path.items() if row.reference == last.reference}
    if last.reason or last.status == "cannot tell":
        return "It cannot tell now."
    if last.signal:
        quiet = max((period for period, row in own.items() if not row.signal), default=min(own) - 1)
        return f"It has signalled since {view.calendar.label(quiet + 1)}."
    signals = [period for period, row in own.items() if row.signal]
    return f"It last signalled in {view.calendar.label(max(signals))}." if signals else "No signal."


def _chart(view: ModelView, path: Mapping[int, ChartPoint]) -> Plot | Absent:
    rows = list(path.values())
    last, title = rows[-1], capitalised(chart_name(*chart_key(rows[-1])))
    if all(np.isnan(row.statistic) for row in rows):
        return Absent(title, last.reason)
    reading = wording_of(last.chart).reading.format(events=EVENTS[last.exit])
    if last.reason:
        reading += f" Not evaluable in this period: {last.reason}."
    restarts = _restarts({period: row.reference for period, row in path.items()})
    if not all(np.isnan(row.value) for row in rows):  # a ratio between two limits
        traces = [
            Trace("guide", *_broken(path, restarts, lambda _: 1, gap=1)),
            *_between_limits(path, restarts, "smoothed ratio"),
        ]
        steep = np.nanmedian([row.upper for row in rows]) > 4
        if last.status == "cannot tell":
            reading += " Its limits are too wide to catch an error by a factor of two."
        label = f"observed / expected {EVENTS[last.exit]}" + (" (log scale)" if steep else "")
    else:
        signals = {period: row for period, row in path.items() if row.signal}
        traces = [
            Trace("main", *_broken(path, restarts, lambda row: row.statistic), "statistic"),
            Trace("limit", *_broken(path, restarts, lambda row: row.limit), "control limit"),
            *([line("signal", signals, lambda row: row.statistic, "signal")] if signals else []),
        ]
        limits = [row.limit for row in rows if not np.isnan(row.limit)] or [0]
        steep = np.nanmax([row.statistic for row in rows]) > 20 * np.median(limits) > 0
        label = "distance from the reference" + (" (log scale)" if steep else "")
    scale: Literal["log", "from_zero"] = "log" if steep else "from_zero"
    remark = _signals(view, path)
    return Plot(
        title, traces, label, view.calendar, reading=reading, remark=remark, scale=scale, restarts=restarts
    )


def term_charts(view: ModelView) -> list[Plot]:
    plots, reading = [], "Outside the limits, this term has moved further than chance explains."
    paths = view.over_time(TermPoint, lambda row: (row.exit, row.forward, row.term))
    for (exit, forward, term), path in paths.items():
        restarts = _restarts({period: view.summaries[period].reference for period in path})
        title = f"{term}: {EVENTS[exit]}" + (f", forward start {forward}" if forward else "")
        traces = _between_limits(path, restarts, "smoothed rolling estimate")
        plots.append(Plot(title, traces, "coefficient", view.calendar, reading=reading, restarts=restarts))
    return plots


def usual_ranges(view: ModelView, *, only_outside: bool = False) -> list[Plot | Absent]:
    figures: list[Plot | Absent] = []
    for metric, path in view.over_time(UsualValue, lambda row: row.metric).items():
        title = capitalised(METRICS[metric][0])
        if only_outside and not path[max(path)].outside:
            continue
        if all(np.isnan(row.lower) for row in path.values()):
            figures.append(Absent(f"Usual range of the {METRICS[metric][0]}", path[max(path)].reason))
            continue
        is_pd = metric == "mean_pd"
        lower, upper = np.clip([(row.lower, row.upper) for row in path.values()], 0 if is_pd else -1, 1).T
        traces = [
            Trace("band", list(path), lower, "usual range", upper),
            line("main", path, lambda row: row.value, "value"),
        ]
        if outside := {period: row for period, row in path.items() if row.outside}:
            traces.append(line("signal", outside, lambda row: row.value, "outside"))
        reading = (
            "The range is learnt from the reference's own window. A value outside it is worth a look, but is "
            "no signal."
        )
        label = "annualised PD" if is_pd else "accuracy ratio"
        figures.append(
            Plot(title, traces, label, view.calendar, reading=reading, scale="percent" if is_pd else "linear")
        )
    return figures


def _restarts(references: Mapping[int, str]) -> list[float]:
    return [
        period - 0.5 for before, period in pairwise(references) if references[before] != references[period]
    ]


def _broken(
    path: Mapping[int, _Point], restarts: list[float], value: Callable[[_Point], float], gap: float = np.nan
) -> tuple[list[float], list[float]]:
    """With a gap at each restart, so that no line joins two charts."""
    points = dict.fromkeys(restarts, gap) | {float(period): value(row) for period, row in path.items()}
    return sorted(points), [points[x] for x in sorted(points)]


def _between_limits(path: Mapping[int, _Point], restarts: list[float], label: str) -> list[Trace]:
    signals = {period: row for period, row in path.items() if row.signal}
    return [
        Trace("main", *_broken(path, restarts, lambda row: row.value), label),
        Trace(
            "limit", *_broken(path, restarts, lambda row: row.upper), "control limits", column="upper limit"
        ),
        Trace("limit", *_broken(path, restarts, lambda row: row.lower), column="lower limit"),
        *([line("signal", signals, lambda row: row.value, "signal")] if signals else []),
    ]
