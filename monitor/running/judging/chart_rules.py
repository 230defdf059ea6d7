"""What the charts say: that they signal, that they are quiet, or that they cannot see.

A signal is red only if it says that the PDs in use are materially wrong. A chart compares today with its
reference, which is not what issues the PDs once a model has been refitted or recalibrated. And on a large
book it signals at changes that are too small to matter. A chart that cannot hold its rate of false alarms
says so in a caveat.
"""

from collections.abc import Collection, Iterable, Iterator
from math import nan

import numpy as np
import pandas as pd

from charts.inputs import ChartedInput
from charts.kinds import INNOVATIONS, wording_of
from charts.points import detectable_factor
from models.causes.inquiry import Signal
from models.data.terms import INTERCEPT
from models.judging.book import Book, Comparison
from models.judging.findings import Finding, colour_without_finding
from models.protocol import hazard_of
from models.words import EVENTS
from monitor.running.judging.evidence import Evidence
from reports.sentences import METRICS, chart_name
from reports.tables.charts import ChartPoint, SignalDiagnosis, TermShift, UsualValue
from reports.tables.run import FailedPart

# By then the checks of the forecasts have had a year of matured cohorts to judge what a change does.
_YEARS_UNTIL_OLD = 2
CHARTS_PART = "the control charts"
_LONGEST_SILENCE = 12  # periods in which a chart may have nothing to say before that is itself worth saying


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
            "of_slopes": row.exit == "default" and not _side(points[chart_key(row)]),
            "signal": _blame(evidence, row, _side(points[chart_key(row)])),
        }
        cause = f"{row.exit} {row.forward} {evidence.reference.id}"
        yield Finding(claim, "red" if claim == "signal" else "amber", facts, cause=cause)


def _blame(evidence: Evidence, row: SignalDiagnosis, side: int) -> Signal | None:
    """None unless the signal is about defaults, and names a coefficient."""
    shift = next((each for each in evidence.results[TermShift] if chart_key(each) == chart_key(row)), None)
    if row.exit != "default" or not (shift and row.change_period):
        return None
    since, settings = evidence.config.period(row.change_period), evidence.model.settings
    if side or shift.term == INTERCEPT:
        return Signal("", since, row.factor ** (1 if shift.after > shift.before else -1), of_level=True)
    hazard = hazard_of(evidence.issuer, "default", row.forward, "")
    columns = {} if isinstance(hazard, str) else {term.name: term.column for term in hazard.terms}
    levels = (
        name for name in (*settings.columns, *settings.input_columns) if shift.term.startswith(f"{name}=")
    )
    column = columns.get(shift.term) or next(levels, shift.term)
    return Signal("" if settings.given_by and column in settings.columns else column, since, row.factor)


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
    side, book, year = _side(point), evidence.book, config.calendar.per_year
    if book.silence and not (side > 0 and row.exit == "default"):
        return "signal_outcomes_missing", None
    if row.change_period:
        changed, long_ago = config.period(row.change_period), as_of - _YEARS_UNTIL_OLD * year
        if side and row.exit == "default" and evidence.sample.has_pds:
            recent = book.recent(since := max(changed - 1, as_of - year))
            if recent and not _bears_out(evidence, recent, side, row.factor):
                return "signal_not_borne_out", recent
            readings: list[tuple[str, Book | None]] = [("signal_rate_unstated", book.by_other_rate)]
            for claim, reading in readings + [("signal_outcomes_missing", each) for each in book.filled()]:
                other = reading and reading.recent(since)
                if other and not _bears_out(evidence, other, side, row.factor):
                    return claim, None
        elif not side and _is_absorbed(evidence, row):
            return "signal_absorbed", None
        elif changed <= long_ago or _has_signalled_since(evidence, row, long_ago):
            return "signal_old", None
    if row.caveat:
        return "signal_doubtful", None
    is_margin = policy.conservative and side < 0 and row.exit == "default"
    return "signal_conservative" if is_margin else "signal", None


def _side(point: ChartPoint) -> int:
    """0 for a chart that is not about the level."""
    return int(point.value > 1) - int(point.value < 1)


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
    issuing |= {each.term: each.in_pds for each in evidence.results[ChartedInput] if each.term}
    moved = [each for each in evidence.results[TermShift] if chart_key(each) == chart_key(row) and each.moved]

    def is_near(shift: TermShift) -> bool:
        if (slope := issuing.get(shift.term)) is None or shift.after == shift.before:
            return False
        left = abs((shift.after - slope) / (shift.after - shift.before))
        return left < 0.5 and (
            shift.lower <= slope <= shift.upper or row.factor**left <= evidence.model.policy.tolerance
        )

    return bool(moved) and all(map(is_near, moved))


def quiet_charts(evidence: Evidence) -> Finding:
    label, period = evidence.config.calendar.label, evidence.reference.period
    points = [row for row in evidence.results[ChartPoint] if row.alerting]
    facts = {"silent": _silent(points), "reference": label(period), "following": label(period + 1)}
    if all(row.reason for row in points):
        claim = "charts_at_reference" if period == evidence.panel.as_of else "charts_blind"
        if any(row.part == CHARTS_PART for row in evidence.results[FailedPart]):
            claim = "charts_failed"
        return Finding(claim, "grey", facts, subject="charts")
    factors = [detectable_factor(row.lower, row.upper) for row in points if row.upper > 0]
    detectable, unsure = min(factors, default=nan), [row for row in points if row.status == "cannot tell"]
    facts["unsure"] = [chart_name(*chart_key(row)) for row in unsure]
    colour = colour_without_finding(detectable) if factors else "green"
    return Finding("charts_quiet", colour, facts, subject="charts", detectable=detectable)


def signals_without_alert(evidence: Evidence, told: Collection[str]) -> Iterator[Finding]:
    """A signal is no green, even if its rule is off or waits for more."""
    for row in evidence.results[ChartPoint]:
        if row.alerting and row.signal and row.chart not in told:
            facts = {"chart": chart_name(*chart_key(row))}
            yield Finding("signal_without_alert", "amber", facts, subject=row.chart)


def not_evaluable(evidence: Evidence) -> Iterator[Finding]:
    """The alerting charts that say nothing now, and have said nothing for a year or since their start."""
    blind = [row for row in evidence.results[ChartPoint] if row.alerting and row.reason]
    if blind:
        span = min(evidence.config.calendar.per_year, _LONGEST_SILENCE) - 1
        spoke = {chart_key(row) for row in earlier_points(evidence, span).itertuples() if not row.reason}
        blind = [row for row in blind if chart_key(row) not in spoke]
    if blind:
        minor = all(row.chart == INNOVATIONS for row in blind)  # the charts of the PDs themselves still run
        facts = {"silent": _silent(blind), "minor": minor}
        yield Finding("not_evaluable", facts=facts, cause=INNOVATIONS if minor else "")


def wide_limits(evidence: Evidence) -> Iterator[Finding]:
    """A level that is far off, but inside limits that are wider still, must not pass for health."""
    factor = evidence.config.alerts.rules.wide_limits.factor
    settled = (evidence.panel.as_of - evidence.reference.period) * evidence.config.charts.smoothing >= 1
    for row in evidence.results[ChartPoint]:
        is_far = row.value > factor or row.value < 1 / factor
        is_judged = evidence.sample.has_pds and row.exit == "default"  # by the level of the PDs themselves
        if settled and row.alerting and not row.signal and row.upper > 2 and is_far and not is_judged:
            facts = {"events": EVENTS[row.exit], "value": row.value, "lower": row.lower, "upper": row.upper}
            yield Finding("wide_limits", facts=facts, cause=f"{row.exit} {row.forward}")


def usual_range(evidence: Evidence) -> Iterator[Finding]:
    for row in (row for row in evidence.results[UsualValue] if row.outside and _matters(evidence, row)):
        name, form = METRICS[row.metric]
        facts = {"name": name, "form": form, "value": row.value, "lower": row.lower, "upper": row.upper}
        yield Finding("usual_range", facts=facts, cause=row.metric)


def _silent(points: Iterable[ChartPoint]) -> list[tuple[str, str]]:
    return [(chart_name(*chart_key(row)), row.reason) for row in points if row.reason]


def _matters(evidence: Evidence, row: UsualValue) -> bool:
    """On a large book the usual range is narrow, and a value can leave it by a trifle."""
    if row.metric == "mean_pd":
        return bool(evidence.model.policy.side(row.value, (row.lower * row.upper) ** 0.5))
    return row.value < (row.lower + row.upper) / 2 - evidence.config.alerts.rules.accuracy_fall.material
