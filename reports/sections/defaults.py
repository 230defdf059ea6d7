"""The defaults that followed, against those that the PDs expected."""

import numpy as np

from models.judging.book import PeriodFlow
from models.judging.verdict import COLOURS, Check
from reports.plots import Plot
from reports.sections.answers import picture
from reports.sections.evidence import by_band, vintage_curves
from reports.sections.view import ModelView
from reports.tables.calibration import Outcome

__all__ = ["vintage_curves"]  # for the template, which knows this module


def overall(view: ModelView) -> list[Plot]:
    return [*filter(None, [picture(view)]), *by_band(view)] if view.rows(PeriodFlow) else []


def latest_cohorts(view: ModelView) -> list[Outcome]:
    """One for each horizon that has PDs."""
    return list({row.horizon: row for row in view.rows(Outcome) if not np.isnan(row.expected)}.values())


def worst(view: ModelView, question: str, horizon: int) -> str:
    """The colour of a term structure's answer; empty if there is none."""
    colours = (row.colour for row in view.rows(Check) if (row.question, row.horizon) == (question, horizon))
    return min(colours, key=COLOURS.index, default="")
