"""Coefficients against the forward start, and what a frailty model says about correlated defaults."""

import numpy as np

from reports.plots import Plot, Trace
from reports.sections.view import ModelView, matching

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


def term_structures(view: ModelView, exit: str) -> list[Plot]:
    plots, events = [], "default" if exit == "default" else "other exit"
    for term, rows in matching(view.now("term_structures"), exit=exit).groupby("term", sort=False):
        if rows["estimate"].isna().all():
            continue
        x, beyond = rows["forward"], rows["extrapolated"]
        reading = _READINGS.get(term, _TERM_READING)
        traces = [Trace("band", x, rows["lower"], "90% band", rows["upper"])] * bool(
            rows["lower"].notna().any()
        )
        traces.append(Trace("main", x[~beyond], rows["estimate"][~beyond], "curve"))
        if beyond.any():
            onward = beyond.shift(-1, fill_value=True)
            traces.append(Trace("third", x[onward], rows["estimate"][onward], "extrapolated"))
        if rows["separate"].notna().any():
            traces.append(Trace("second", x[~beyond], rows["separate"][~beyond], "fitted separately"))
        label = f"forward start, in {view.calendar.unit}s"
        plots.append(
            Plot(
                f"{term}: term structure for {events}", traces, "coefficient", x_label=label, reading=reading
            )
        )
    return plots


def frailty_plots(view: ModelView) -> list[Plot]:
    path, gains = view.now("frailty_path"), view.now("likelihood_gains")
    if not len(path):
        return []
    x, cohorts = view.periods(path["period"]), view.periods(gains["cohort"])
    frailty = [
        Trace("band", x, np.exp(path["lower"]), "90% band", np.exp(path["upper"])),
        Trace("main", x, np.exp(path["median"]), "median"),
        Trace("guide", x, np.ones(len(x))),
    ]
    return [
        Plot(
            "Filtered frailty",
            frailty,
            "multiple of the default intensity",
            view.calendar,
            scale="log",
            reading="What multiplied every obligor's intensity beyond its covariates, judged from the "
            "defaults up "
            "to then. At 2, defaults ran at twice the usual rate.",
        ),
        Plot(
            "Gain over the model without frailty",
            [
                Trace("main", cohorts, gains["gain"], column="gain"),
                Trace("guide", cohorts, np.zeros(len(cohorts))),
            ],
            "log-pseudo-likelihood",
            view.calendar,
            x_label="cohort",
            reading="Above 0, the frailty explains that cohort's defaults better. The sum is "
            f"{gains['gain'].sum():,.1f}; "
            "it is in sample and cohorts overlap, so it is no test.",
        ),
    ]


def distributions(view: ModelView) -> list[Plot]:
    return [
        Plot(
            f"Defaults within {view.calendar.span(horizon)}",
            [
                Trace("main", rows["count"], rows["correlated"], _WITH),
                Trace("second", rows["count"], rows["independent"], _WITHOUT),
            ],
            "probability of the count",
            x_label="defaults",
            scale="percent",
            reading="Both rest on the same PDs. The longer right tail is what correlation adds.",
        )
        for horizon, rows in view.now("default_distribution").groupby("horizon")
    ]


def tails(view: ModelView) -> list[Plot]:
    return [
        Plot(
            f"99th percentile of defaults within {view.calendar.span(horizon)}",
            [
                Trace("main", rows["x"], rows["correlated"], _WITH),
                Trace("second", rows["x"], rows["independent"], _WITHOUT),
                Trace("third", rows["x"], rows["expected"], "expected"),
            ],
            "defaults",
            view.calendar,
            x_label="as of",
            scale="from_zero",
            reading="The count that is exceeded once in a hundred times. Ignoring correlation understates "
            "it by "
            "the gap between the first two lines.",
        )
        for horizon, rows in view.over_time("default_tails").groupby("horizon")
    ]
