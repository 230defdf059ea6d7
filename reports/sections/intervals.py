"""Prediction intervals for the number of defaults, and how they have fared."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from models.outlook import CountInterval, in_full
from reports.plots import Plot, Style, Trace, curve_plot
from reports.sections.view import ModelView, in_order
from reports.tables.forecasts import IntervalScore, PowerCurve

_PORTFOLIO = "portfolio"
_PIT_BINS = 10
_RECORD = 6  # matured intervals that make a picture


@dataclass(frozen=True)
class CoverageRecord:
    """One horizon's matured intervals. `apart` is how many of them would fit side by side."""

    horizon: int
    intervals: int
    apart: int
    covered: float
    randomised: float
    above: int
    interval_score: float
    fewer_replicates: int
    own_covered: float


def count_rows(view: ModelView) -> list[CountInterval]:
    stored, horizons = view.content.now[CountInterval.table_name], _horizons(view)
    rows = CountInterval.read(in_full(CountInterval, stored[stored["model"] == view.name]))
    return [row for row in rows if row.horizon in horizons]


def fan_charts(view: ModelView) -> list[Plot]:
    span, period, year = view.calendar.span, view.content.period, view.calendar.per_year
    outlook = [row for row in view.rows(CountInterval) if row.segment == _PORTFOLIO]
    if _has_gaps(view):  # a band would have to invent the periods between the PDs' horizons
        return []
    reading = "Defaults among today's obligors should add up to a number within the band."
    plots = (
        [_fan(view, f"Outlook from {view.content.as_of}", period, outlook, [], reading)] if outlook else []
    )
    oldest, year_end = period - max(view.content.settings["monitor"]["horizons"]), period - period % year - 1
    issued = view.over_time(
        CountInterval, lambda row: row.horizon, lambda row: row.segment == _PORTFOLIO, (oldest, year_end)
    )
    this_year = "This year so far" if year > 1 else "This year"
    titles = {oldest: f"The last {span(period - oldest)}", year_end: this_year}
    for origin, title in reversed(titles.items()):
        label = view.calendar.label(origin)
        band = [path[origin] for _, path in sorted(issued.items()) if origin in path]
        seen = [row for row in view.rows(IntervalScore) if row.segment == _PORTFOLIO and row.cohort == label]
        if band and seen:
            band = [row for row in band if origin == oldest or row.horizon <= year]
            reading = f"Observed defaults should stay within the band that was issued in {label}."
            plots.append(_fan(view, title, origin, band, seen, reading))
    return plots


def record_figures(view: ModelView) -> list[Plot]:
    scores = _scores_by_horizon(view)
    return [_record(view, *each) for each in scores] + [
        _transforms(view, horizon, rows) for horizon, rows in scores[:1] if len(rows) >= 2 * _PIT_BINS
    ]


def record_at(view: ModelView, judged: int) -> Plot | None:
    """At the judged horizon, unless that has too short a record and another has a longer one."""
    ranked = sorted(
        _scores_by_horizon(view), key=lambda each: (min(len(each[1]), _RECORD), each[0] == judged, each[0])
    )
    return _record(view, *ranked[-1]) if ranked else None


def exceeded(view: ModelView) -> list[Plot]:
    """The records whose latest outcome lies far above the model's own interval."""
    return [_record(view, *each) for each in reversed(_scores_by_horizon(view)) if each[1][-1].excess]


def _record(view: ModelView, horizon: int, rows: list[IntervalScore]) -> Plot:
    """The band goes on through the intervals that have not matured."""
    x, counted = np.array([(view.calendar.parse(row.cohort), _counted(row)) for row in rows]).T
    is_open = tuple(range(x[-1] + 1, view.content.period + 1))
    issued = view.over_time(
        CountInterval, lambda row: row.horizon, lambda row: row.segment == _PORTFOLIO, is_open
    )
    band: dict[int, IntervalScore | CountInterval] = dict(zip(x.tolist(), rows, strict=True))
    band |= issued.get(horizon, {})
    lower, upper = zip(*((row.lower, row.upper) for row in band.values()), strict=True)
    traces = [
        Trace("band", list(band), lower, f"{rows[-1].level:.0%} interval", upper),
        Trace("main", x, counted, "observed"),
    ]
    if any(excess := [row.excess for row in rows]):
        traces.append(Trace("signal", x[excess], counted[excess], "far above its own interval"))
    return Plot(
        f"Defaults within {view.calendar.span(horizon)}",
        traces,
        "defaults",
        view.calendar,
        x_label="cohort",
        reading="Each prediction interval as issued, and what followed.",
        remark=f"Inside the interval: {sum(row.covered for row in rows)} of {len(rows)}.",
        scale="from_zero",
    )


def _transforms(view: ModelView, horizon: int, rows: list[IntervalScore]) -> Plot:
    x, shares = range(_PIT_BINS), np.histogram([row.pit for row in rows], _PIT_BINS, (0, 1))[0] / len(rows)
    return Plot(
        f"Where outcomes fell, over {view.calendar.span(horizon)}",
        [Trace("bars", x, shares, "observed"), Trace("outline", x, [1 / _PIT_BINS] * _PIT_BINS, "if right")],
        "share of intervals",
        x_label="percentile of the forecast",
        reading="The probability integral transform. A U shape means too narrow intervals, and a slope a "
        "bias.",
        scale="percent",
        categories=[f"{10 * each} to {10 * each + 10}%" for each in x],
    )


def records(view: ModelView) -> list[CoverageRecord]:
    full = view.content.settings["intervals"]["replicates"]
    return [
        CoverageRecord(
            horizon=horizon,
            intervals=len(rows),
            apart=-(-len(rows) // horizon),
            covered=fmean(row.covered for row in rows),
            randomised=float(np.nanmean([row.coverage for row in rows])),
            above=sum(row.above for row in rows),
            interval_score=float(np.nanmean([row.interval_score for row in rows])),
            fewer_replicates=sum(0 < row.replicates < full for row in rows),
            own_covered=fmean(map(_is_own_covered, rows)),
        )
        for horizon, rows in _scores_by_horizon(view)
    ]


def _counted(row: IntervalScore) -> int:
    return row.observed - row.unscored_defaults


def _is_own_covered(row: IntervalScore) -> bool:
    """The first release had no shock, and so only the model's own interval."""
    return row.covered if np.isnan(row.own_lower) else row.own_lower <= _counted(row) <= row.own_upper


def power_figures(view: ModelView) -> list[Plot]:
    if not (curves := view.rows(PowerCurve)):
        return []

    def curve(style: Style, ranking: str, label: str) -> Trace:
        rows = [row for row in curves if row.ranking == ranking]
        return Trace(
            style, [row.share for row in rows], [row.caught for row in rows], label.format(rows[0].area)
        )

    traces = [curve("main", "pd", "by PD (area {:.3f})"), curve("second", "width", "by width ({:.3f})")]
    title = f"Power curves over {view.calendar.span(curves[0].horizon)}"
    reading = (
        "Obligors ranked by their PD, and by the width of its interval. The higher curve is the better "
        "warning."
    )
    return [curve_plot(title, traces, "share of obligors, highest first", reading)]


def _scores_by_horizon(view: ModelView) -> list[tuple[int, list[IntervalScore]]]:
    horizons = _horizons(view)
    scores = (
        row for row in view.rows(IntervalScore) if row.segment == _PORTFOLIO and row.horizon in horizons
    )
    return in_order(scores, lambda row: row.horizon)


def _horizons(view: ModelView) -> list[int]:
    """PDs that come with the data have horizons of their own."""
    if view.summary.issuing_fit:
        return view.content.settings["monitor"]["horizons"]
    issued = {row.horizon for row in view.rows(CountInterval)}
    return sorted(issued | {row.horizon for row in view.rows(IntervalScore)})


def _has_gaps(view: ModelView) -> bool:
    return not view.summary.issuing_fit and _horizons(view) != list(range(1, len(_horizons(view)) + 1))


def _fan(
    view: ModelView,
    title: str,
    origin: int,
    band: list[CountInterval],
    seen: list[IntervalScore],
    reading: str,
) -> Plot:
    def from_zero(value: Callable[[CountInterval], float]) -> list[float]:
        return [0, *map(value, band)]

    x = [origin, *(origin + row.horizon for row in band)]
    lower, upper = from_zero(lambda row: row.lower), from_zero(lambda row: row.upper)
    traces = [
        Trace("band", x, lower, f"{band[0].level:.0%} interval", upper),
        Trace("second", x, from_zero(lambda row: row.expected), "expected"),
    ]
    if seen:
        x = [origin, *(origin + row.horizon for row in seen)]
        traces.append(Trace("main", x, [0, *map(_counted, seen)], "observed"))
    else:
        lower, upper = from_zero(lambda row: row.plug_in_lower), from_zero(lambda row: row.plug_in_upper)
        traces.append(Trace("guide", x, lower, "plug-in interval", column="plug-in, lower"))
        traces.append(Trace("guide", x, upper, column="plug-in, upper"))
    return Plot(
        title, traces, "number of defaults, cumulative", view.calendar, reading=reading, scale="from_zero"
    )
