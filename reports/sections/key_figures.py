"""A model's key figures and their reconciliation, as every page and mail gives them."""

from math import isnan

from models.judging.findings import KeyFigure
from models.sample.sample import LATEST_COHORT
from models.words import counted
from reports.sections.view import ModelView
from reports.wording import periods_of

_FIGURES = {
    "obligors": ("Obligors", ",.0f"),
    "defaults": ("Defaults", ",.0f"),
    "defaulters": ("Defaulters, each once", ",.0f"),
    "mean_pd": ("Mean PD", ".2%"),
    "default_rate": ("Default rate", ".2%"),
    "accuracy_ratio": ("Accuracy ratio", ".2f"),
    "harrell_c": ("Harrell's C", ".2f"),
    "psi": ("PSI", ".2f"),
    "running_defaults": ("Defaults, open cohorts included", ",.0f"),
    "running_mean_pd": ("Mean PD, open cohorts included", ".2%"),
    "running_default_rate": ("Default rate, open cohorts included", ".2%"),
    "ratio": ("Observed / expected", ".2f"),
}
ITEMS = {
    "delivered": "Rows delivered",
    "development": "less those of the development sample",
    "stray_date": "less those whose date lies far from all others",
    "open": "less those whose horizon has not passed",
    "not_issued": "less those of periods in which the model issued nothing",
    "before_restart": "less those from before an approval or a recalibration",
    "not_at_risk": "less those that report an exit or follow one",
    "already_in_default": "less those already in default",
    "no_outcome": "less those without an outcome",
    "no_forecast": "less those without a PD or score",
    "judged": "Rows judged",
    "lost_from_view": "less those lost from view before the horizon",
    "other_exit": "less those that left otherwise",
    "ranked": "Rows in the accuracy ratio and the tests of grades",
}


def title(row: KeyFigure) -> str:
    return _FIGURES[row.figure][0]


def form(row: KeyFigure) -> str:
    return _FIGURES[row.figure][1]


def known(view: ModelView) -> list[KeyFigure]:
    return [row for row in view.rows(KeyFigure) if row.value == row.value]


def key_line(view: ModelView) -> str:
    """The latest cohort in one sentence. Empty if there is none."""
    rows = {
        row.figure: row
        for row in view.rows(KeyFigure)
        if row.sample == LATEST_COHORT and not isnan(row.value)
    }
    if "default_rate" not in rows:
        return ""
    shown = {name: format(row.value, f"z{form(row)}") for name, row in rows.items()}
    obligors, defaults = (counted(round(rows[f"{each}s"].value), each) for each in ("obligor", "default"))
    cohort = periods_of(rows["obligors"])
    line = f"Latest cohort ({cohort})" if cohort else "Latest cohort"
    line += f": {obligors} with {defaults}, a default rate of {shown['default_rate']}"
    if "mean_pd" in rows:
        line += f" against a mean PD of {shown['mean_pd']}"
    if "accuracy_ratio" in rows:
        line += f", and an accuracy ratio of {shown['accuracy_ratio']}"
    return f"{line}. Today's PSI against the reference is {shown['psi']}." if "psi" in rows else f"{line}."
