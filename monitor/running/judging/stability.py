"""Has anything changed since the reference? The findings of the alert rules, as answers."""

from collections.abc import Iterator, Sequence
from math import inf, nan

from models.judging.checks import Check, by_urgency, colour_without_finding, power_in_words
from models.words import capitalised
from monitor.alerts.log import Condition
from monitor.config.alerts import RULES
from monitor.running.judging.evidence import Evidence
from reports.sentences import chart_name
from reports.tables.charts import ChartPoint
from reports.tables.run import FailedPart

CHARTS_PART = "the control charts"
# A lasting shift that ends on a limit, at about 2.5 standard errors, signals half of the time. This is the
# power of that limit's factor at which it does so four times in five.
_FOUR_IN_FIVE = 4 / 3


def rule_checks(evidence: Evidence, conditions: Sequence[Condition]) -> list[Check]:
    """A row for each finding, and one for `stability` if there is none."""
    checks = [*_findings(evidence, conditions), *_unalerted(evidence, conditions)]
    if not any(check.question == "stability" for check in checks):
        checks.append(_no_finding(evidence))
    return by_urgency(checks)


def _findings(evidence: Evidence, conditions: Sequence[Condition]) -> Iterator[Check]:
    for each in conditions:
        severity = evidence.config.alerts.severity(each.rule, lesser=each.lesser)
        if severity != "off" and (question := RULES[each.rule].question):
            # An external model's fit only feeds its charts, so a fault there says nothing about its PDs.
            of_charts = each.rule == "fit_reduced" and not evidence.model.kind.fit_issues
            is_blind = (each.rule == "not_evaluable" or of_charts) and severity == "amber"
            yield Check(
                question,
                each.rule,
                colour="grey" if is_blind else severity,
                reason=each.summary,
                headline=each.headline,
                action=each.action,
            )


def _unalerted(evidence: Evidence, conditions: Sequence[Condition]) -> Iterator[Check]:
    """A signal is no green, even if its rule is off or waits for more."""
    told = {each.rule for each in conditions if evidence.config.alerts.severity(each.rule) != "off"}
    for row in evidence.results[ChartPoint]:
        if row.alerting and row.signal and row.chart not in told:
            headline = f"a chart signals: {chart_name(row.chart, row.exit, row.forward)}"
            reason = f"{capitalised(headline)}. Its rule raises no alert for that."
            yield Check(
                "stability",
                row.chart,
                colour="amber",
                reason=reason,
                headline=headline,
                action="Read its diagnosis under Control charts.",
            )


def _no_finding(evidence: Evidence) -> Check:
    label, period = evidence.config.calendar.label, evidence.reference.period
    points = [row for row in evidence.results[ChartPoint] if row.alerting]
    silent = [
        f"{capitalised(chart_name(row.chart, row.exit, row.forward))} is not evaluable now: {row.reason}."
        for row in points
        if row.reason
    ]
    if len(silent) == len(points):
        headline = "no chart can tell" if points else "no chart is set to alert"
        if any(row.part == CHARTS_PART for row in evidence.results[FailedPart]):
            headline = f"{CHARTS_PART} could not be computed"
        elif period == evidence.panel.as_of:
            headline = f"this is the reference, and the charts begin in {label(period + 1)}"
        return Check(
            "stability", "charts", reason=" ".join([f"{capitalised(headline)}.", *silent]), headline=headline
        )
    factors = [max(row.upper, 1 / row.lower if row.lower > 0 else inf) for row in points if row.upper > 0]
    detectable = min(factors, default=nan) ** _FOUR_IN_FIVE
    colour = colour_without_finding(detectable) if factors else "green"
    headline = (
        f"no chart signals a change from the reference of {label(period)}"
        + ", but their limits are wide" * (colour == "grey")
    )
    power = [power_in_words(detectable, " in the level")] if factors else []
    reason = " ".join([f"{capitalised(headline)}.", *power, *silent])
    return Check(
        "stability", "charts", colour=colour, detectable=detectable, reason=reason, headline=headline
    )
