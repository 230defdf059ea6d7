"""Each model's screen: its defaults against the intervals, its MEWMA chart, and its ranking over time."""

from dataclasses import replace

from models.judging.verdict import Check, ModelVerdict, deciding
from reports.plots import Absent, Plot
from reports.sections import accuracy, control, intervals
from reports.sections.answers import answers, picture, policy_of
from reports.sections.findings import by_urgency
from reports.sections.view import ModelView
from reports.tables.charts import ChartPoint

__all__ = ["answers", "by_urgency", "policy_of"]  # for the template, which knows this module


def figures_of(view: ModelView) -> list[Plot | Absent]:
    (verdict,) = view.rows(ModelVerdict)
    defaults = intervals.record_at(view, verdict.horizon) or picture(view)
    ranking = accuracy.by_cohort(view, accuracy.horizon_with_cohorts(view, verdict.horizon))
    repeats = isinstance(defaults, Plot) and not view.summary.pd_horizon  # a score's picture is its ranking
    return [*([] if repeats or not defaults else [defaults]), _chart(view), ranking]


def undecided(view: ModelView) -> list[str]:
    """Why a model cannot be judged."""
    checks = deciding(view.rows(Check)) if view.verdict.status == "not_evaluable" else []
    return list(dict.fromkeys(row.reason if row.subject == "failure" else row.headline for row in checks))


def _chart(view: ModelView) -> Plot | Absent:
    """Of the slopes, unless only other charts are configured."""
    rows = sorted(
        view.rows(ChartPoint),
        key=lambda row: (row.chart != "slopes", row.exit != "default", not row.alerting),
    )
    if rows and (plot := control.control_chart(view, control.chart_key(rows[0]))):
        return replace(plot, title=f"{plot.title} (MEWMA)") if rows[0].chart == "slopes" else plot
    return Absent("Control chart", control.why_no_chart(view))
