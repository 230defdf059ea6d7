"""The paths of the rolling estimates."""

from typing import Any

import numpy as np

from models.data.coding import RARE
from reports.plots import Absent, Plot, Trace
from reports.sections.view import ModelView, matching


def coefficient_paths(view: ModelView, exit: str) -> list[Plot | Absent]:
    history = matching(view.over_time("coefficients", forward=0), exit=exit)
    if history["estimate"].isna().all():
        return [Absent("Coefficients", row.message) for row in view.rows("fits", exit=exit, forward=0)]
    figures: list[Plot | Absent] = []
    risk = "default" if exit == "default" else "other exit"
    reference = view.calendar.parse(view.summary.reference)
    columns = history[["x", "estimate", "std_error"]].to_numpy(float)
    columns_of = {f"{row.column}=": row.base for row in view.rows("levels")}
    bases = {
        term: base
        for term in history["term"].unique()
        for start, base in columns_of.items()
        if term.startswith(start)
    }
    for term in history["term"].unique():
        x, estimate, std_error = columns[history["term"].to_numpy() == term].T
        title = f"{term}: effect on {risk}"
        if np.isnan(estimate).all():
            figures.append(Absent(title, view.rows("fits", exit=exit, forward=0)[0].message))
            continue
        margin = view.z * std_error
        traces = [
            Trace("band", x, estimate - margin, view.band_label, estimate + margin),
            Trace("main", x, estimate, "estimate"),
        ]
        if term == "intercept":
            units, reading = "coefficient", "The baseline: the higher, the more risk for all obligors."
        elif term in bases:
            units, reading = (
                f"coefficient, against {bases[term]}",
                "Above 0, it is riskier than the base level.",
            )
        else:
            units, reading = "coefficient, per unit of the term", "Above 0, a higher value raises the risk."
        for value in estimate[x == reference] if len(x) > 1 else ():
            traces.append(Trace("guide", x, np.full(len(x), value), "reference"))
            reading += " A band that leaves the reference hints at a change."
        figures.append(Plot(title, traces, units, view.calendar, x_label="fitted as of", reading=reading))
    return figures


def treatment(row: Any) -> str:
    """A row of the table `levels` in words."""
    if row.treatment == "own":
        return "the base level" if row.group == row.base else "has its own coefficient"
    why = {"rare": "rare", "no_default": "no default", "new": "new since the fit"}[row.treatment]
    return f"{why}: pooled as {row.column}={RARE}" if row.group == RARE else f"{why}: treated as {row.group}"
