"""A chart's signal as an alert. It is red only if it says that the PDs in use are materially wrong.

A chart compares today with its reference, which is not what issues the PDs once a model has been refitted or
recalibrated. And on a large book it signals at changes that are too small to matter. A chart that cannot
hold its rate of false alarms says so in a caveat.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from charts.kinds import wording_of
from models.judging.book import Comparison
from models.judging.findings import Finding
from monitor.running.judging.evidence import Evidence
from reports.tables.charts import ChartPoint, SignalDiagnosis, TermShift

# By then the checks of the forecasts have had a year of matured cohorts to judge what a change does.
_YEARS_UNTIL_OLD = 2


def signals(chart: str, evidence: Evidence) -> Iterator[Finding]:
    points = {
        chart_key(row): row for row in evidence.results[ChartPoint] if row.alerting and row.chart == chart
    }
    for row in (row for row in evidence.results[SignalDiagnosis] if chart_key(row) in points):
        if span := getattr(evidence.config.alerts.rules, chart).periods - 1:
            earlier = earlier_points(evidence, span).itertuples()
            if sum(each.signal for each in earlier if chart_key(each) == chart_key(row)) < span:
                continue
        claim, recent = _claim(evidence, row, points[chart_key(row)])
        facts = {
            "title": row.headline,
            "diagnosis": row.sentence,
            "remedy": wording_of(chart).remedy,
            "effect": row.factor,
            "tolerance": evidence.model.policy.tolerance,
            "reference": evidence.config.calendar.label(evidence.reference.period),
            "recent": recent,
        }
        cause = f"{row.exit} {row.forward} {evidence.reference.id}"
        yield Finding(claim, "red" if claim == "signal" else "amber", facts, cause=cause)


def chart_key(row: ChartPoint | SignalDiagnosis | TermShift) -> tuple[str, str, int]:
    return row.chart, row.exit, row.forward


def earlier_points(evidence: Evidence, span: int) -> pd.DataFrame:
    """The charts' points under this reference in so many periods before today's."""
    period, label = evidence.panel.as_of, evidence.config.calendar.label
    points = evidence.model.stored.read(ChartPoint, period - span, period - 1)
    return points[points["reference"] == label(evidence.reference.period)]


def _claim(evidence: Evidence, row: SignalDiagnosis, point: ChartPoint) -> tuple[str, Comparison | None]:
    """With how the latest PDs have fared, if that speaks against the signal."""
    policy, as_of, config = evidence.model.policy, evidence.panel.as_of, evidence.config
    if row.obligors:
        return "signal_outliers", None
    if evidence.restart.recalibrated > evidence.reference.period:  # its figures are those of the old PDs
        return "signal_recalibrated", None
    if row.factor <= policy.tolerance:
        return "signal_small", None
    side = int(point.value > 1) - int(point.value < 1)  # 0 for a chart that is not about the level
    if row.change_period:
        changed, year = config.period(row.change_period), config.calendar.per_year
        long_ago = as_of - _YEARS_UNTIL_OLD * year
        if side and row.exit == "default" and evidence.sample.has_pds:
            recent = evidence.book.recent(max(changed - 1, as_of - year))
            if recent and not _bears_out(evidence, recent, side, row.factor):
                return "signal_not_borne_out", recent
        elif not side and _is_absorbed(evidence, row):
            return "signal_absorbed", None
        elif changed <= long_ago or _has_signalled_since(evidence, row, long_ago):
            return "signal_old", None
    if row.caveat:
        return "signal_doubtful", None
    is_margin = policy.conservative and side < 0 and row.exit == "default"
    return "signal_conservative" if is_margin else "signal", None


def _bears_out(evidence: Evidence, recent: Comparison, side: int, factor: float) -> bool:
    """Whether the latest PDs are off as the chart says: by about as much, or beyond all doubt."""
    observed, expected, overlap = recent.observed, recent.expected, evidence.book.sampling.overlap
    as_much = not side * np.log((observed + 0.5) / (expected + 0.5)) < np.log(factor) / 2
    beyond_doubt = 2 * side * (np.sqrt(observed) - np.sqrt(expected)) > 3.1 * np.sqrt(overlap)
    return evidence.model.policy.side(observed, expected) == side and bool(as_much or beyond_doubt)


def _has_signalled_since(evidence: Evidence, row: SignalDiagnosis, period: int) -> bool:
    if period <= evidence.reference.period:
        return False
    points = earlier_points(evidence, evidence.panel.as_of - period).itertuples()
    spoken = [each.signal for each in points if chart_key(each) == chart_key(row) and not each.reason]
    return bool(spoken) and all(spoken)


def _is_absorbed(evidence: Evidence, row: SignalDiagnosis) -> bool:
    """Whether each slope that has moved is now nearer, and near enough, to that of the PDs in use."""
    issuing = evidence.model.kind.issuing_slopes(
        evidence.issuer, "other" if row.exit == "other" else "default", row.forward
    )
    moved = [each for each in evidence.results[TermShift] if chart_key(each) == chart_key(row) and each.moved]

    def is_near(shift: TermShift) -> bool:
        if (slope := issuing.get(shift.term)) is None or shift.after == shift.before:
            return False
        left = abs((shift.after - slope) / (shift.after - shift.before))
        return left < 0.5 and (
            shift.lower <= slope <= shift.upper or row.factor**left <= evidence.model.policy.tolerance
        )

    return bool(moved) and all(map(is_near, moved))
