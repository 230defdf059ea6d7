"""The alert rules on charts that cannot see, and on the usual ranges."""

from collections.abc import Iterator

from charts.kinds import INNOVATIONS
from models.words import EVENTS, capitalised
from monitor.running.judging.evidence import Evidence, Finding
from monitor.running.judging.signals import chart_key, earlier_points
from reports.sentences import METRICS, chart_name
from reports.tables.charts import ChartPoint, UsualValue

_LONGEST_SILENCE = 12  # periods in which a chart may have nothing to say before that is itself worth saying


def not_evaluable(evidence: Evidence) -> Iterator[Finding]:
    """The alerting charts that say nothing now, and have said nothing for a year or since their start."""
    blind = [row for row in evidence.results[ChartPoint] if row.alerting and row.reason]
    if blind:
        span = min(evidence.config.calendar.per_year, _LONGEST_SILENCE) - 1
        spoke = {chart_key(row) for row in earlier_points(evidence, span).itertuples() if not row.reason}
        blind = [row for row in blind if chart_key(row) not in spoke]
    if blind:
        reasons = "; ".join(f"{chart_name(*chart_key(row))}: {row.reason}" for row in blind)
        minor = all(row.chart == INNOVATIONS for row in blind)  # the charts of the PDs themselves still run
        yield Finding(
            f"{'the innovations' if minor else 'a'} chart is not evaluable",
            f"Not evaluable, so a change would go unnoticed. {capitalised(reasons)}.",
            "Approve a later fit once its window is rich enough, or simplify the model.",
            INNOVATIONS * minor,
        )


def wide_limits(evidence: Evidence) -> Iterator[Finding]:
    """A level that is far off, but inside limits that are wider still, must not pass for health."""
    factor = evidence.config.alerts.rules.wide_limits.factor
    settled = (evidence.panel.as_of - evidence.reference.period) * evidence.config.charts.smoothing >= 1
    for row in evidence.results[ChartPoint]:
        is_far = row.value > factor or row.value < 1 / factor
        is_judged = evidence.has_pds and row.exit == "default"  # by the level of the PDs themselves
        if settled and row.alerting and not row.signal and row.upper > 2 and is_far and not is_judged:
            events = EVENTS[row.exit]
            yield Finding(
                f"{events} run at {row.value:.1f} times what the reference expects, within wide limits",
                f"{capitalised(events)} run at {row.value:.2f} times what the reference expects. That is no "
                f"signal, but the limits are wide ({row.lower:.2f} to {row.upper:.2f}), because the "
                "reference's window was short, thin or turbulent.",
                "Judge the level yourself, or approve a later fit with a more telling window.",
                f"{row.exit} {row.forward}",
            )


def usual_range(evidence: Evidence) -> Iterator[Finding]:
    for row in (row for row in evidence.results[UsualValue] if row.outside and _matters(evidence, row)):
        name, form = METRICS[row.metric]
        yield Finding(
            f"the {name} is unusual",
            f"The {name} is {row.value:{form}}, outside its usual range of {row.lower:{form}} to "
            f"{row.upper:{form}}.",
            "See whether the population or the economy has moved; one period alone proves little.",
            row.metric,
        )


def _matters(evidence: Evidence, row: UsualValue) -> bool:
    """On a large book the usual range is narrow, and a value can leave it by a trifle."""
    if row.metric == "mean_pd":
        return bool(evidence.model.policy.side(row.value, (row.lower * row.upper) ** 0.5))
    return row.value < (row.lower + row.upper) / 2 - evidence.config.alerts.rules.accuracy_fall.material
