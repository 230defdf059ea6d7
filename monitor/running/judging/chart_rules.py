"""What the charts say when they raise no signal's alert: that they are quiet, or that they cannot see."""

from collections.abc import Collection, Iterable, Iterator
from math import inf, nan

from charts.kinds import INNOVATIONS
from models.judging.findings import Finding, colour_without_finding
from models.words import EVENTS
from monitor.running.judging.evidence import Evidence
from monitor.running.judging.signals import chart_key, earlier_points
from reports.sentences import METRICS, chart_name
from reports.tables.charts import ChartPoint, UsualValue
from reports.tables.run import FailedPart

CHARTS_PART = "the control charts"
_LONGEST_SILENCE = 12  # periods in which a chart may have nothing to say before that is itself worth saying
# A lasting shift that ends on a limit, at about 2.5 standard errors, signals half of the time. This is the
# power of that limit's factor at which it does so four times in five.
_FOUR_IN_FIVE = 4 / 3


def quiet_charts(evidence: Evidence) -> Finding:
    label, period = evidence.config.calendar.label, evidence.reference.period
    points = [row for row in evidence.results[ChartPoint] if row.alerting]
    facts = {"silent": _silent(points), "reference": label(period), "following": label(period + 1)}
    if all(row.reason for row in points):
        claim = "charts_at_reference" if period == evidence.panel.as_of else "charts_blind"
        if any(row.part == CHARTS_PART for row in evidence.results[FailedPart]):
            claim = "charts_failed"
        return Finding(claim, "grey", facts, subject="charts")
    factors = [max(row.upper, 1 / row.lower if row.lower > 0 else inf) for row in points if row.upper > 0]
    detectable = min(factors, default=nan) ** _FOUR_IN_FIVE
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
