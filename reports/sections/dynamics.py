"""A model's covariate dynamics: its factors, its parameters over time, and how well it fits."""

from itertools import cycle

from reports.plots import SERIES, Plot, Trace
from reports.sections.view import ModelView, matching
from reports.sentences import EVENTS

_PARAMETERS = {
    "reversion": "Mean reversion",
    "feedback": "Feedback",
    "factor_persistence": "Factor persistence",
    "factor_var": "Factor dynamics",
}


def factor_paths(view: ModelView) -> list[Plot]:
    note = (
        "Smoothed over the window, and rotated to match the previous fit's. Its sign and scale mean nothing."
    )
    return [
        Plot(
            f"Factor {factor}",
            [Trace("main", view.periods(rows["period"]), rows["value"])],
            "value",
            view.calendar,
            note=note * (factor == 1),
        )
        for factor, rows in view.now("factors").groupby("factor")
    ]


def parameter_paths(view: ModelView) -> list[Plot]:
    """Of the factors' own dynamics, only each factor's effect on itself."""
    history, plots = view.over_time("dynamics"), []
    for parameter, title in _PARAMETERS.items():
        paths = list(matching(history, parameter=parameter).groupby("term", sort=False))
        if parameter == "factor_var":
            paths = [(term, rows) for term, rows in paths if len(set(term.split(" on "))) == 1]
        for first in range(0, len(paths), len(SERIES)):
            shown = paths[first : first + len(SERIES)]
            traces = [
                Trace(style, rows["x"], rows["estimate"], term)
                for style, (term, rows) in zip(cycle(SERIES), shown)
            ]
            plots.append(Plot(title, traces, "coefficient", view.calendar, x_label="fitted as of"))
    return plots


def covariate_checks(view: ModelView) -> list[Plot]:
    plots, fits = [], view.now("covariate_fit")
    for term, rows in view.now("covariate_paths").groupby("term", sort=False):
        x = view.periods(rows["period"])
        traces = [
            Trace("main", x, rows["observed"], "observed"),
            Trace("second", x, rows["fitted"], "fitted"),
        ]
        means = matching(fits, term=term)["mean_correlation"].head(1)
        note = "".join(
            f"Within a series, fitted and observed values correlate {mean:.2f} on average." for mean in means
        )
        plots.append(Plot(term, traces, "mean of the modelled series", view.calendar, note=note))
    return plots


def intensity_checks(view: ModelView) -> list[Plot]:
    plots = []
    for exit, rows in view.now("intensity_form").groupby("exit"):
        x = range(len(rows))
        traces = [
            Trace("main", x, rows["observed"].where(rows["events"] > 0), "observed"),
            Trace("second", x, rows["fitted"], "fitted"),
        ]
        note = "If the intensity has the right form, the lines agree. A range without events has no point."
        names = [f"{value:.1f}" for value in rows["log_intensity"]]
        label = f"share in a {view.calendar.unit} (log scale)"
        plots.append(
            Plot(
                f"Form of the intensity: {EVENTS[exit]}",
                traces,
                label,
                x_label="log intensity a year",
                note=note,
                scale="log",
                categories=names,
            )
        )
    return plots
