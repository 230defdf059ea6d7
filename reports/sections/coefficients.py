"""The paths of the rolling estimates."""

from reports.plots import Absent, Plot, Trace
from reports.sections.view import ModelView, matching


def coefficient_paths(view: ModelView, exit: str) -> list[Plot | Absent]:
    history = matching(view.over_time("coefficients"), exit=exit, forward=0)
    if history["estimate"].isna().all():
        return [Absent("Coefficients", row.message) for row in view.rows("fits", exit=exit, forward=0)]
    figures: list[Plot | Absent] = []
    for term, path in history.groupby("term", sort=False):
        if path["estimate"].isna().all():
            figures.append(Absent(term, view.rows("fits", exit=exit, forward=0)[0].message))
            continue
        margin = view.z * path["std_error"]
        traces = [
            Trace("band", path["x"], path["estimate"] - margin, view.band_label, path["estimate"] + margin),
            Trace("main", path["x"], path["estimate"], "estimate"),
        ]
        for value in path.loc[path["as_of"] == view.summary.reference, "estimate"] if len(path) > 1 else ():
            traces.append(Trace("guide", path["x"], [value] * len(path), f"as of {view.summary.reference}"))
        figures.append(Plot(term, traces, "coefficient", view.calendar))
    return figures
