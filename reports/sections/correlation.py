"""What the frailty model and the factor model say about correlated defaults, and the term structures."""

from math import nan

import numpy as np

from models.dfm.tables import CovariateFit, CovariatePath, DynamicsParameter, Factor, IntensityForm
from models.frailty.tables import DefaultDistribution, DefaultTail, FrailtyPath, LikelihoodGain
from models.intensity.fit import CurvePoint
from models.scenario import EconomySurprise
from models.words import EVENTS
from reports.content import grouped
from reports.plots import Plot, Trace, styled
from reports.sections.view import ModelView, in_order, line

PARAMETERS = {
    "persistence": "Persistence of the frailty from one period to the next",
    "innovation": "Standard deviation of one period's shock to the log intensity",
    "spread": "Long-run standard deviation of the log intensity",
    "macro_mean": "Macro covariate: mean",
    "macro_persistence": "Macro covariate: persistence",
    "macro_innovation": "Macro covariate: standard deviation of one period's shock",
}
_READINGS = {
    "intercept": "The baseline for each future period.",
    "frailty": "How much today's frailty, in units of one period's shock, raises the risk in each future "
    "period.",
    "future_change": "How much the conditioning variable's change up to each future period raises the risk "
    "then.",
}
_TERM_READING = "How much a higher value today raises the risk in each future period; below 0 it lowers it."
_WITH, _WITHOUT = "with correlation", "without"
_DYNAMICS = {
    "reversion": ("Mean reversion", "How much of a covariate's deviation carries over to the next period."),
    "feedback": ("Feedback", "How far a macro covariate's last value moves another covariate."),
    "factor_persistence": ("Factor persistence", "The nearer to 1, the longer a common shock lasts."),
    "factor_var": ("Factor dynamics", "How much of a factor carries over to the next period."),
}


def term_structures(view: ModelView, exit: str) -> list[Plot]:
    plots, events = [], "default" if exit == "default" else "other exit"
    label = f"forward start, in {view.calendar.unit}s"
    for term, rows in grouped(
        (row for row in view.rows(CurvePoint) if row.exit == exit), lambda row: row.term
    ).items():
        if all(np.isnan(row.estimate) for row in rows):
            continue
        fitted = {row.forward: row for row in rows if not row.extrapolated}
        traces = [line("main", fitted, lambda row: row.estimate, "curve")]
        x, lower, upper = np.array([(row.forward, row.lower, row.upper) for row in rows]).T
        if not np.isnan(lower).all():
            traces.insert(0, Trace("band", x, lower, "90% band", upper))
        if len(fitted) < len(rows):
            onward = {row.forward: row for row in rows[max(len(fitted) - 1, 0) :]}
            traces.append(line("third", onward, lambda row: row.estimate, "extrapolated"))
        if not all(np.isnan(row.separate) for row in rows):
            traces.append(line("second", fitted, lambda row: row.separate, "fitted separately"))
        title, reading = f"{term}: term structure for {events}", _READINGS.get(term, _TERM_READING)
        plots.append(Plot(title, traces, "coefficient", x_label=label, reading=reading))
    return plots


def frailty_plots(view: ModelView) -> list[Plot]:
    if not (path := view.rows(FrailtyPath)):
        return []
    x = [view.calendar.parse(row.period) for row in path]
    lower, median, upper = np.exp([(row.lower, row.median, row.upper) for row in path]).T
    frailty = [
        Trace("band", x, lower, "90% band", upper),
        Trace("main", x, median, "median"),
        Trace("guide", x, np.ones(len(x))),
    ]
    cohorts = [view.calendar.parse(row.cohort) for row in view.rows(LikelihoodGain)]
    gains = [row.gain for row in view.rows(LikelihoodGain)]
    return [
        Plot(
            "Filtered frailty",
            frailty,
            "multiple of the default intensity",
            view.calendar,
            scale="log",
            reading="What multiplied every obligor's intensity beyond its covariates, judged from the "
            "defaults up to then. At 2, defaults ran at twice the usual rate.",
        ),
        Plot(
            "Gain over the model without frailty",
            [Trace("main", cohorts, gains, column="gain"), Trace("guide", cohorts, np.zeros(len(cohorts)))],
            "log-pseudo-likelihood",
            view.calendar,
            x_label="cohort",
            reading="Above 0, the frailty explains that cohort's defaults better. The sum is "
            f"{np.nansum(gains):,.1f}; it is in sample and cohorts overlap, so it is no test.",
        ),
    ]


def distributions(view: ModelView) -> list[Plot]:
    return [
        Plot(
            f"Defaults within {view.calendar.span(horizon)}",
            [
                Trace("main", [row.count for row in rows], [row.correlated for row in rows], _WITH),
                Trace("second", [row.count for row in rows], [row.independent for row in rows], _WITHOUT),
            ],
            "probability of the count",
            x_label="defaults",
            scale="percent",
            reading="Both rest on the same PDs. The longer right tail is what correlation adds.",
        )
        for horizon, rows in in_order(view.rows(DefaultDistribution), lambda row: row.horizon)
    ]


def tails(view: ModelView) -> list[Plot]:
    return [
        Plot(
            f"99th percentile of defaults within {view.calendar.span(horizon)}",
            [
                line("main", path, lambda row: row.correlated, _WITH),
                line("second", path, lambda row: row.independent, _WITHOUT),
                line("third", path, lambda row: row.expected, "expected"),
            ],
            "defaults",
            view.calendar,
            x_label="as of",
            scale="from_zero",
            reading="The count that is exceeded once in a hundred times. Ignoring correlation understates "
            "it by the gap between the first two lines.",
        )
        for horizon, path in sorted(view.over_time(DefaultTail, lambda row: row.horizon).items())
    ]


def factor_paths(view: ModelView) -> list[Plot]:
    reading = (
        "A movement that the covariates share, smoothed over the window. Read when it swings: its sign and "
        "scale mean nothing."
    )
    return [
        Plot(
            f"Factor {factor}",
            [Trace("main", [view.calendar.parse(row.period) for row in rows], [row.value for row in rows])],
            "factor (no unit)",
            view.calendar,
            reading=reading,
        )
        for factor, rows in in_order(view.rows(Factor), lambda row: row.factor)
    ]


def parameter_paths(view: ModelView) -> list[Plot]:
    """Of the factors' own dynamics, only each factor's effect on itself."""
    history, plots = view.over_time(DynamicsParameter, lambda row: (row.parameter, row.term)), []
    for parameter, (title, meaning) in _DYNAMICS.items():
        paths = [(term, path) for (name, term), path in history.items() if name == parameter]
        if parameter == "factor_var":
            paths = [(term, path) for term, path in paths if len(set(term.split(" on "))) == 1]
        reading = f"{meaning} A flat line means a stable estimate."
        for batch in styled(paths):
            traces = [line(style, path, lambda row: row.estimate, term) for style, (term, path) in batch]
            plots.append(
                Plot(title, traces, "coefficient", view.calendar, x_label="fitted as of", reading=reading)
            )
    return plots


def choices(view: ModelView) -> list[str]:
    """What the settings that are "auto" came to in this fit."""
    chosen = {
        row.term: int(row.estimate) for row in view.rows(DynamicsParameter) if row.parameter == "chosen"
    }
    said = []
    if (step := chosen.get("difference")) is not None:
        what = (
            f"changes over {view.calendar.span(step)}, since they drift"
            if step
            else "levels, since they do not drift"
        )
        said.append(f"It models the covariates' {what} (`difference = {step}`).")
    if least := chosen.get("min_history"):
        said.append(
            f"Series of under {view.calendar.span(least)} share their parameters (`min_history = {least}`)."
        )
    return said


def surprises(view: ModelView) -> list[Plot]:
    plots = []
    for horizon, matured in sorted(view.over_time(EconomySurprise, lambda row: row.horizon).items()):
        path = {period - horizon: row for period, row in matured.items()}
        traces = [
            line("main", path, lambda row: row.observed, "observed"),
            line("second", path, lambda row: row.expected, "expected as issued"),
            line(
                "third",
                path,
                lambda row: nan if row.extrapolated else row.given_economy,
                "given the macro path that came",
            ),
        ]
        title = f"The economy's surprise: defaults within {view.calendar.span(horizon)}"
        reading = (
            "The gap between the two forecasts is the economy's surprise. What is left up to the observed "
            "defaults is chance and the model's own error. A path far outside the fit's range has no point."
        )
        plots.append(
            Plot(
                title, traces, "defaults", view.calendar, x_label="cohort", scale="from_zero", reading=reading
            )
        )
    return plots


def covariate_checks(view: ModelView) -> list[Plot]:
    plots, label = [], "mean of the modelled series"
    for term, rows in grouped(view.rows(CovariatePath), lambda row: row.term).items():
        path = {view.calendar.parse(row.period): row for row in rows}
        traces = [
            line("main", path, lambda row: row.observed, "observed"),
            line("second", path, lambda row: row.fitted, "fitted"),
        ]
        reading = "The closer the lines, the better the factor model describes this covariate."
        for mean in [row.mean_correlation for row in view.rows(CovariateFit) if row.term == term][:1]:
            reading += f" Within a series, fitted and observed values correlate {mean:.2f} on average."
        plots.append(Plot(f"{term}: fitted and observed", traces, label, view.calendar, reading=reading))
    return plots


def intensity_checks(view: ModelView) -> list[Plot]:
    return [
        Plot(
            f"Form of the intensity: {EVENTS[exit]}",
            [
                Trace(
                    "main",
                    range(len(rows)),
                    [row.observed if row.events else nan for row in rows],
                    "observed",
                ),
                Trace("second", range(len(rows)), [row.fitted for row in rows], "fitted"),
            ],
            f"share in a {view.calendar.unit} (log scale)",
            x_label="fitted log intensity a year",
            reading="If the intensity has the right form, the lines agree. A range without events has no "
            "point.",
            scale="log",
            categories=[f"{row.log_intensity:.1f}" for row in rows],
        )
        for exit, rows in in_order(view.rows(IntensityForm), lambda row: row.exit)
    ]
