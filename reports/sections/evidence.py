"""The picture that shows a finding."""

from collections.abc import Callable, Sequence
from math import isnan

import numpy as np

from charts.kinds import ALL_CHARTS
from models.causes.ranking import Cause
from models.judging.trends import GroupFlow, VintagePoint
from models.judging.verdict import Check, ModelVerdict
from models.judging.where import GroupRatio
from reports.content import grouped
from reports.plots import Absent, Plot, Trace
from reports.sections import accuracy, control, intervals, population, remedies
from reports.sections.answers import picture, policy_of
from reports.sections.view import ModelView, line
from reports.tables.accuracy import AccuracyFall
from reports.tables.charts import ChartPoint


def pictures_of(view: ModelView, check: Check) -> list[Plot]:
    """One at most, except that a vintage has its curve too."""
    subject = subject_of(view, check)
    found: Sequence[Plot | Absent | None]
    if subject in ALL_CHARTS:
        found = _of_signal(view, subject)
    elif subject in _OF_RULES:
        found = _OF_RULES[subject](view)[:1]
    elif check.question == "level":
        found = [picture(view, check.horizon)]
    elif check.question == "ranking":
        horizon = accuracy.horizon_with_cohorts(view, check.horizon or view.rows(ModelVerdict)[0].horizon)
        found = [accuracy.by_cohort(view, horizon, ("amber limit", policy_of(view).accuracy_ratio.amber))]
    elif check.question == "shape":
        found = by_band(view, check.horizon)
    else:
        found = _of_group(view, subject, check.horizon) or remedies.input_plots(view, only=subject)
    return [each for each in found if isinstance(each, Plot)]


def subject_of(view: ModelView, check: Check) -> str:
    """As the other tables have it, which give the horizon a column of its own."""
    return check.subject.removesuffix(f", over {view.calendar.span(check.horizon)}")


def _of_signal(view: ModelView, chart: str) -> Sequence[Plot | Absent | None]:
    """The input that the slopes blame shows the error itself, and the model's screen has their chart."""
    signal = next((row for row in view.rows(ChartPoint) if row.chart == chart and row.signal), None)
    if signal is None:
        return []
    causes = view.rows(Cause) if (chart, signal.exit) == ("slopes", "default") else []
    blamed = remedies.input_plots(view, only=causes[0].subject) if causes else []
    return blamed or [control.control_chart(view, control.chart_key(signal))]


def _of_group(view: ModelView, subject: str, horizon: int) -> list[Plot]:
    flows = [row for row in view.rows(GroupFlow) if (row.subject, row.horizon) == (subject, horizon)]
    points = [row for row in view.rows(VintagePoint) if (row.subject, row.horizon) == (subject, horizon)]
    plots = [_trend(view, flows)] if flows[1:] else _beside_the_others(view, subject, horizon)
    return plots + ([_vintage_curve(view, points)] if points else [])


def _trend(view: ModelView, flows: Sequence[GroupFlow]) -> Plot:
    """A period has too few defaults in one group, so a point adds up a year, or less in a short history."""
    year, tolerance, name = view.calendar.per_year, policy_of(view).tolerance, flows[0].subject
    x = np.array([view.calendar.parse(row.period) for row in flows])
    length = year if np.ptp(x) + 1 >= 2 * year else max(year // 4, 1) if np.ptp(x) >= year // 2 else 1
    ends = x[x >= x[0] + length - 1]
    within = (x <= ends[:, None]) & (x > ends[:, None] - length)
    sums = within @ [(row.observed, row.expected, row.rest_observed, row.rest_expected) for row in flows]
    own, rest = (sums[:, at] / np.where(sums[:, at + 1] > 0, sums[:, at + 1], np.nan) for at in (0, 2))
    traces = [
        Trace("main", ends, own, name),
        Trace("second", ends, rest, "the rest"),
        Trace("guide", ends, np.full(len(ends), tolerance), "tolerance", column="upper tolerance"),
        Trace("guide", ends, np.full(len(ends), 1 / tolerance), column="lower tolerance"),
    ]
    told = _sides(int((own > tolerance).sum()), int((own < 1 / tolerance).sum()))
    return Plot(
        f"Trend of {name}",
        traces,
        "defaults / expected",
        view.calendar,
        x_label="date of the PD" if view.content.outcome_periods else "",
        remark=f"Each point covers {view.calendar.span(length)}. The group lies {told} "
        f"of {np.isfinite(own).sum()}.",
        scale="from_zero",
    )


def _sides(above: int, below: int) -> str:
    if above and below:
        return f"above the tolerance at {above} and below it at {below}"
    if above or below:
        return f"{'above' if above else 'below'} the tolerance at {above or below}"
    return "outside the tolerance at none"


def vintage_curves(view: ModelView) -> list[Plot]:
    rows = (row for row in view.rows(VintagePoint) if not row.subject)
    return [
        _vintage_curve(view, each) for each in grouped(rows, lambda row: (row.vintage, row.horizon)).values()
    ]


def _vintage_curve(view: ModelView, points: Sequence[VintagePoint]) -> Plot:
    x, last = [0, *(row.age for row in points)], points[-1]
    return Plot(
        f"Cumulative defaults of {last.vintage}",
        [
            Trace("main", x, [0, *(row.observed for row in points)], "defaulted"),
            Trace("second", x, [0, *(row.expected for row in points)], "expected from the PDs"),
        ],
        "share of loans",
        x_label=f"{view.calendar.unit}s on the book",
        reading="Only loans that entered within the window count.",
        remark=f"After {view.calendar.span(last.age)}, {last.observed:.1%} had defaulted, against "
        f"{last.expected:.1%} expected.",
        scale="percent",
    )


def by_band(view: ModelView, horizon: int = 0) -> list[Plot]:
    bands = [row for row in view.rows(GroupRatio) if (row.grouping, row.horizon) == ("PD", horizon)]
    return _ratios(view, bands, "band of PD", "PD up to", [*(_last_word(row) for row in bands[:-1]), "more"])


def _beside_the_others(view: ModelView, subject: str, horizon: int) -> list[Plot]:
    """For a table of one date, which has no trend."""
    rows = [row for row in view.rows(GroupRatio) if row.horizon == horizon]
    grouping = next((row.grouping for row in rows if row.group == subject), "")
    rows = [row for row in rows if row.grouping == grouping]
    names = [row.group.removeprefix(grouping).lstrip("= ") for row in rows]
    return _ratios(view, rows, grouping, grouping, names)


def _ratios(view: ModelView, rows: list[GroupRatio], by: str, x_label: str, names: list[str]) -> list[Plot]:
    """As ratios, since the safe end's rates would not show beside the risky end's."""
    ratios = np.array([row.observed / row.expected if row.expected else np.nan for row in rows])
    if np.isnan(ratios).all():
        return []
    x, (low, high) = np.arange(len(rows)), (pick(ratios) for pick in (np.nanargmin, np.nanargmax))
    traces = [Trace("bars", x, ratios, "defaults / expected"), Trace("main", x, np.ones(len(x)), "right PDs")]
    remark = "The ratio runs from {} to {}.".format(
        *(f"{ratios[at]:.2f} ({rows[at].group})" for at in (low, high))
    )
    plot = Plot(
        f"Defaults against the PDs, by {by}",
        traces,
        "defaults / expected",
        x_label=x_label,
        remark=remark,
        scale="from_zero",
        categories=names,
    )
    return [plot]


def _last_word(band: GroupRatio) -> str:
    return band.group.rpartition(" ")[2]


def _fall(view: ModelView) -> list[Plot | Absent]:
    falls = sorted((row for row in view.rows(AccuracyFall) if row.signal), key=lambda row: row.p_value)
    return [accuracy.by_cohort(view, row.horizon, ("reference", row.reference)) for row in falls]


def _mean_pds(view: ModelView) -> list[Plot]:
    path = {period: row for period, row in view.summaries.items() if not isnan(row.mean_pd)}
    if len(path) < 2:
        return []
    before, now = list(path.values())[-2:]
    plot = Plot(
        f"Mean PD as issued, over {view.calendar.span(now.pd_horizon)}",
        [line("main", path, lambda row: row.mean_pd, "mean PD")],
        "PD",
        view.calendar,
        remark=f"It went from {before.mean_pd:.2%} to {now.mean_pd:.2%}.",
        scale="percent",
    )
    return [plot]


def _exits(view: ModelView) -> list[Plot]:
    return population.portfolio_figures(view.content)[1:]


_OF_RULES: dict[str, Callable[[ModelView], Sequence[Plot | Absent]]] = {
    "accuracy_fall": _fall,
    "above_band": intervals.exceeded,
    "excess_defaults": intervals.exceeded,
    "usual_range": lambda view: control.usual_ranges(view, only_outside=True),
    "population_drift": population.drift_over_time,
    **dict.fromkeys(("pd_jump", "extrapolation", "falling_pds"), _mean_pds),
    **dict.fromkeys(("vanished", "late_data", "events_behind"), _exits),
}
