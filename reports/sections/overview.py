"""The first screen: whether each model is fit for use, what has changed, and what to do."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from models.policy import Policy
from models.words import counted, listing
from reports.content import URGENCY, Alert, Answer, Content, Previous
from reports.plots import Plot
from reports.sections.answers import answers, picture, policy_of
from reports.sections.control import chart_key
from reports.sections.view import ModelView
from reports.sentences import PASSED, chart_name
from reports.tables.charts import ChartPoint
from reports.tables.forecasts import ModelSummary
from reports.tables.run import PortfolioPeriod

_DONE = {
    "acknowledge": "acknowledged",
    "assign": "assigned",
    "close": "closed",
    "approve": "approved",
    "accept": "accepted",
    "reject": "rejected",
    "withdraw": "withdrew",
    "recalibrate": "recorded a recalibration of",
}
_TURNS = {"reopen": "Back again", "raise": "Raised to red", "ease": "Eased to amber"}


@dataclass(frozen=True)
class Card:
    view: ModelView
    answers: Mapping[str, Answer]
    picture: Plot | None
    policy: Policy


@dataclass(frozen=True)
class Task:
    text: str
    alerts: Sequence[int]


def cards(views: Sequence[ModelView]) -> list[Card]:
    """The most urgent first."""
    ordered = sorted(views, key=lambda view: URGENCY.index(view.verdict.status))
    return [Card(view, answers(view), picture(view), policy_of(view)) for view in ordered]


def headline(content: Content) -> str:
    statuses = [verdict.status for verdict in content.verdicts.values()]
    phrases = {
        "action": ("needs action", "need action"),
        "not_evaluable": ("cannot be judged", "cannot be judged"),
        "watch": ("is to be watched", "are to be watched"),
        "holds": ("is fit for use", "are fit for use"),
    }
    found = [(statuses.count(status), *phrases[status]) for status in URGENCY if status in statuses]
    if len(found) == 1:
        count, one, many = found[0]
        return (
            f"The model {one}."
            if count == 1
            else f"{'Both' if count == 2 else f'All {count}'} models {many}."
        )
    parts = [f"{count} {one if count == 1 else many}" for count, one, many in found]
    return f"Of {len(statuses)} models, {listing(parts)}."


def open_alerts(content: Content) -> list[Alert]:
    """Red before amber, and the newest first."""
    alerts = [alert for alert in content.alert_rows if alert.state != "closed"]
    return sorted(alerts, key=lambda alert: (alert.severity == "red", alert.id), reverse=True)


def changes(content: Content, views: Sequence[ModelView]) -> list[str]:
    """Since the previous period, the weightiest first."""
    if (previous := content.previous) is None:
        return []
    found = [change for view in views for change in _verdict_changes(view, previous)]
    found += [f"{name} is no longer monitored." for name in previous.verdicts if name not in content.verdicts]
    found += _alert_changes(content, previous)
    found += [change for view in views for change in _model_changes(view, previous)]
    found += [
        f"{decision.person} {_DONE[decision.action]} {decision.subject}{decision.terms}."
        for decision in content.decision_rows
        if decision.person and decision.action in _DONE and decision.created >= previous.finished
    ]
    return found


def tasks(content: Content, model: str = "") -> list[Task]:
    """Each action once, with the alerts that call for it; the most urgent first.

    Without a model, those of the data, the service and models that are no longer monitored.
    """
    alerts = open_alerts(content)
    own = [each for each in alerts if (each.model if each.model in content.verdicts else "") == model]
    wanted = dict[str, list[int]]()
    # A verdict can call for action without an open alert, as when one was closed while its cause lasts.
    if model and (action := content.verdicts[model].action):
        wanted[action] = []
    for alert in sorted(own, key=lambda each: (each.severity != "red", _has_passed(content, each), each.id)):
        wanted.setdefault(PASSED if _has_passed(content, alert) else alert.action, []).append(alert.id)
    return [Task(*each) for each in wanted.items()]


def _has_passed(content: Content, alert: Alert) -> bool:
    """The rerun of an earlier period sees today's alerts, which may have been seen later."""
    return bool(alert.model) and not alert.is_own and content.calendar.parse(alert.last_seen) < content.period


def _verdict_changes(view: ModelView, previous: Previous) -> Iterator[str]:
    if (before := previous.verdicts.get(view.name)) is None:
        yield f"{view.name} is monitored for the first time."
    elif before.status != view.verdict.status:
        yield f"{view.name} went from \u201c{before.word}\u201d to \u201c{view.verdict.word}\u201d."


def _alert_changes(content: Content, previous: Previous) -> Iterator[str]:
    def told(alert: Alert) -> str:
        return f"alert {alert.id}{f' on {alert.model}' if alert.model else ''}: {alert.headline}."

    found = [alert for alert in content.alert_rows if not alert.is_own]
    recent = [each for each in content.decision_rows if each.created >= previous.finished]
    added = {each.alert for each in recent if each.action == "add"}
    new = [alert for alert in found if alert.opened == content.as_of]
    new += [alert for alert in content.alert_rows if alert.id in added]
    for alert in sorted(new, key=lambda alert: alert.severity != "red"):
        closed = " It is already closed." if alert.state == "closed" else ""
        yield f"New {alert.severity} {told(alert)}{closed}"
    turned = {
        each.alert: _TURNS.get(each.action) for each in content.decision_rows if each.period == content.as_of
    }
    latest = {decision.alert: decision for decision in content.decision_rows}
    for alert in found:
        # One that a person has closed may live on as a new alert, or be no longer judged.
        is_settled = alert.state == "closed" and alert.id in latest and latest[alert.id].person
        if turn := turned.get(alert.id):
            yield f"{turn}, {told(alert)}"
        elif alert.model and alert.last_seen == previous.as_of and not is_settled:
            yield f"No longer seen, {told(alert)}"


def _model_changes(view: ModelView, previous: Previous) -> Iterator[str]:
    if view.rows(ModelSummary) and (before := view.summaries.get(view.calendar.parse(previous.as_of))):
        model = view.summary
        if before.version != model.version:
            yield f"{view.name} has a changed definition, and starts anew as version {model.version}."
        elif before.reference != model.reference:
            yield f"{view.name} has a new reference, the fit as of {model.reference}."
        else:
            yield from _signal_changes(view, previous)


def _signal_changes(view: ModelView, previous: Previous) -> Iterator[str]:
    """Those that no alert has told."""
    alerts = [alert for alert in view.content.alert_rows if alert.model == view.name]
    told = {
        each.rule for each in alerts if view.content.as_of == each.opened or each.last_seen == previous.as_of
    }
    signals = view.over_time(ChartPoint, chart_key, where=lambda row: row.signal)
    for row in view.rows(ChartPoint):
        signalled = view.calendar.parse(previous.as_of) in signals.get(chart_key(row), {})
        if row.alerting and not row.reason and row.signal != signalled and row.chart not in told:
            when = "now" if row.signal else "no longer"
            yield f"{view.name}: the {chart_name(*chart_key(row))} {when} signals."


def portfolio_change(content: Content) -> str:
    last = content.rows(PortfolioPeriod)[-1]
    if content.outcome_periods:
        cohort = content.calendar.label(content.period - content.outcome_periods)
        new = counted(last.obligors, "new score")
        return f"The table has {new}, and {counted(last.defaults, 'default flag')} on all rows of {cohort}."
    return (
        f"The portfolio has {counted(last.obligors, 'obligor')}: {last.entered:,} entered, {last.defaults:,} "
        f"defaulted and {last.other_exits + last.censored:,} left otherwise."
    )
