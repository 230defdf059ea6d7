"""A chart's signal as an alert. It is red only if it says that the PDs in use are materially wrong.

A chart compares today with its reference, which is not what issues the PDs once a model has been refitted or
recalibrated. And on a large book it signals at changes that are too small to matter. A chart that cannot
hold its rate of false alarms says so in a caveat.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from charts.kinds import wording_of
from models.judging.checks import counts_in_words, factor_in_words
from models.words import capitalised
from monitor.running.judging.evidence import Evidence, Finding
from reports.tables.charts import ChartPoint, SignalDiagnosis, TermShift

# By then the checks of the forecasts have had a year of matured cohorts to judge what a change does.
_YEARS_UNTIL_OLD = 2
_APPROVE = "If the model in use is sound, make its latest fit the reference with `pdwatch approve`."


def signals(chart: str, evidence: Evidence) -> Iterator[Finding]:
    points = {
        chart_key(row): row for row in evidence.results[ChartPoint] if row.alerting and row.chart == chart
    }
    for row in (row for row in evidence.results[SignalDiagnosis] if chart_key(row) in points):
        if span := getattr(evidence.config.alerts.rules, chart).periods - 1:
            earlier = earlier_points(evidence, span).itertuples()
            if sum(each.signal for each in earlier if chart_key(each) == chart_key(row)) < span:
                continue
        subject = f"{row.exit} {row.forward} {evidence.reference.id}"
        if lesser := _lesser(evidence, row, points[chart_key(row)]):
            yield Finding(*lesser, subject, lesser=True)
            continue
        action = (
            f"{wording_of(chart).remedy} if the data are sound: review the latest fit, then adopt it with "
            "`pdwatch approve`, or close this alert with the reason."
        )
        yield Finding(row.headline, row.sentence, action, subject)


def chart_key(row: ChartPoint | SignalDiagnosis | TermShift) -> tuple[str, str, int]:
    return row.chart, row.exit, row.forward


def earlier_points(evidence: Evidence, span: int) -> pd.DataFrame:
    """The charts' points under this reference in so many periods before today's."""
    period, label = evidence.panel.as_of, evidence.config.calendar.label
    points = evidence.model.stored.read(ChartPoint, period - span, period - 1)
    return points[points["reference"] == label(evidence.reference.period)]


def _lesser(evidence: Evidence, row: SignalDiagnosis, point: ChartPoint) -> tuple[str, str, str] | None:
    """The headline, summary and action of a signal that is at most amber."""
    policy = evidence.model.policy
    if row.obligors:
        return row.headline, row.sentence, "Have those values checked and corrected, or winsorize the column."
    reference = evidence.config.calendar.label(evidence.reference.period)
    outdated = f"the reference of {reference} is out of date"
    if evidence.restart.recalibrated > evidence.reference.period:  # its figures are those of the old PDs
        return (
            outdated,
            f"{capitalised(outdated)}: the PDs have been recalibrated since, and a chart signals that.",
            _APPROVE,
        )
    if row.factor <= policy.tolerance:
        small = (
            f"That moves the PDs by a factor of up to {factor_in_words(row.factor)}, which is within the "
            f"tolerance of {policy.tolerance:g}."
        )
        return "a change within the tolerance", f"{row.sentence} {small}", "See whether it grows."
    side = int(point.value > 1) - int(point.value < 1)  # 0 for a chart that is not about the level
    if why := _why_stale(evidence, row, side):
        return outdated, f"{capitalised(outdated)}; {why}. {row.sentence}", _APPROVE
    if row.caveat:
        return (
            row.headline,
            row.sentence,
            "See whether the other answers bear it out, and review the model's form.",
        )
    if policy.conservative and side < 0 and row.exit == "default":
        return row.headline, f"{row.sentence} The PDs are meant to be conservative.", _APPROVE
    return None


def _why_stale(evidence: Evidence, row: SignalDiagnosis, side: int) -> str:
    as_of, config = evidence.panel.as_of, evidence.config
    if not row.change_period:
        return ""
    changed, year = config.period(row.change_period), config.calendar.per_year
    if side and row.exit == "default" and evidence.has_pds:
        totals = evidence.book.totals_since(max(changed - 1, as_of - year) - evidence.panel.outcome_window)
        if totals and not _bears_out(evidence, totals, side, row.factor):
            return f"the latest PDs themselves had {counts_in_words(*totals)}"
        return ""
    if not side and _is_absorbed(evidence, row):
        return "the PDs in use already allow for this change"
    long_ago = as_of - _YEARS_UNTIL_OLD * year
    if changed <= long_ago or _has_signalled_since(evidence, row, long_ago):
        return "the other answers judge the forecasts in use"
    return ""


def _bears_out(evidence: Evidence, totals: tuple[float, float], side: int, factor: float) -> bool:
    """Whether the latest PDs are off as the chart says: by about as much, or beyond all doubt."""
    observed, expected = totals
    as_much = not side * np.log((observed + 0.5) / (expected + 0.5)) < np.log(factor) / 2
    beyond_doubt = 2 * side * (np.sqrt(observed) - np.sqrt(expected)) > 3.1 * np.sqrt(
        evidence.book.sampling.overlap
    )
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
