"""The paths of the rolling estimates."""

import numpy as np

from models.data.coding import RARE
from reports.plots import Absent, Plot, Trace
from reports.sections.view import ModelView
from reports.tables.fits import Coefficient, FitStatus, LevelUse


def coefficient_paths(view: ModelView, exit: str) -> list[Plot | Absent]:
    paths = view.over_time(
        Coefficient, lambda row: row.term, lambda row: (row.forward == 0) & (row.exit == exit)
    )
    fits = [row for row in view.rows(FitStatus) if row.exit == exit and row.forward == 0]
    if all(np.isnan(row.estimate) for path in paths.values() for row in path.values()):
        return [Absent("Coefficients", row.message or "this kind of model has none") for row in fits]
    figures: list[Plot | Absent] = []
    risk = "default" if exit == "default" else "other exit"
    reference = view.calendar.parse(view.summary.reference)
    columns = {f"{row.column}=": row.base for row in view.rows(LevelUse)}
    bases = {term: base for term in paths for start, base in columns.items() if term.startswith(start)}
    for term, path in paths.items():
        x, estimate, *errors = np.array(
            [(at, row.estimate, row.std_error, row.period_std_error) for at, row in path.items()]
        ).T
        title = f"{term}: effect on {risk}"
        if np.isnan(estimate).all():
            figures.append(Absent(title, fits[0].message))
            continue
        margin = view.z * np.fmax(*errors)
        traces = [
            Trace("band", x, estimate - margin, view.band_label, estimate + margin),
            Trace("main", x, estimate, "rolling estimate"),
        ]
        if term == "intercept":
            units, reading = "coefficient", "The baseline: the higher, the more risk for all obligors."
        elif term in bases:
            units = f"coefficient, against {bases[term]}"
            reading = "Above 0, it is riskier than the base level."
        else:
            units, reading = "coefficient, per unit of the term", "Above 0, a higher value raises the risk."
        for value in estimate[x == reference] if len(x) > 1 else ():
            traces.append(Trace("guide", x, np.full(len(x), value), "reference fit"))
            reading += " A band that leaves the reference hints at a change."
        figures.append(Plot(title, traces, units, view.calendar, x_label="fitted as of", reading=reading))
    return figures


def treatment(row: LevelUse) -> str:
    if row.treatment == "own":
        return "the base level" if row.group == row.base else "has its own coefficient"
    why = {"rare": "rare", "no_default": "no default", "new": "new since the fit"}[row.treatment]
    return f"{why}: pooled as {row.column}={RARE}" if row.group == RARE else f"{why}: treated as {row.group}"
