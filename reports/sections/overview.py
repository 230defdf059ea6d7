"""Page one: whether each model is fit for use, its key figures, and what has changed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import isnan, nan

from models.judging.findings import KeyFigure
from models.judging.verdict import ModelVerdict
from models.remedies.cost import Cost
from models.remedies.replay import NONE
from models.sample.sample import LATEST_COHORT
from models.words import counted, listing
from reports.content import URGENCY, Alert, Content, Decision, Previous, grouped
from reports.sections.answers import policy_of
from reports.sections.control import chart_key
from reports.sections.findings import OpenFinding, by_urgency
from reports.sections.key_figures import form
from reports.sections.remedies import chosen
from reports.sections.view import ModelView
from reports.sentences import chart_name
from reports.tables.charts import ChartPoint
from reports.tables.forecasts import ModelSummary
from reports.tables.run import PortfolioPeriod
from reports.templating import MINUS, number
from reports.wording import amount, periods_of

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
_ROUTINE = ("acknowledge", "assign")
_TURNS = {"reopen": "Back again", "raise": "Raised to red", "ease": "Eased to amber"}


@dataclass(frozen=True)
class Cell:
    """A figure of page one in words. Those that are not known are empty."""

    value: str
    before: str = ""
    limit: str = ""
    is_beyond: bool = False


@dataclass(frozen=True)
class Line:
    """`figures` are the latest cohort's mean PD, default rate and accuracy ratio, and today's PSI."""

    view: ModelView
    cohort: str
    figures: Sequence[Cell]
    at_stake: Sequence[str]
    is_outdated: bool  # the cohort's PDs are from before an approval or a recalibration

    @property
    def has_breach(self) -> bool:
        return any(each.is_beyond for each in self.figures)


def lines(views: Sequence[ModelView]) -> list[Line]:
    """The most urgent first."""
    return [_line(view) for view in by_urgency(views)]


def _line(view: ModelView) -> Line:
    rows = {row.figure: row for row in view.rows(KeyFigure) if row.sample == LATEST_COHORT}
    pd, rate, ratio, psi = (
        rows.get(name, KeyFigure(LATEST_COHORT, name, nan))
        for name in ("mean_pd", "default_rate", "accuracy_ratio", "psi")
    )
    policy = policy_of(view)
    lowest, highest = nan if policy.conservative else pd.value / policy.tolerance, pd.value * policy.tolerance
    figures = [_cell(pd), _cell(rate, lowest, highest), _cell(ratio, ratio.limit), _cell(psi, nan, psi.limit)]
    cohort, parse = "" if isnan(rate.value) else periods_of(rate), view.calendar.parse
    restarts = (row.judged_from for row in view.rows(ModelVerdict) if row.judged_from and cohort)
    is_outdated = any(parse(rate.last) < parse(each) for each in restarts)
    return Line(view, cohort, figures, _at_stake(view), is_outdated)


def _cell(row: KeyFigure, lowest: float = nan, highest: float = nan) -> Cell:
    def told(*values: float) -> str:
        return " to ".join(number(each, form(row)) for each in values if not isnan(each))

    limit = "" if isnan(row.value) else told(lowest, highest)
    return Cell(told(row.value), told(row.previous), limit, row.value < lowest or row.value > highest)


def _at_stake(view: ModelView) -> list[str]:
    """What the remedy would change, in money or else in percent."""
    if not any(row.cost for row in view.rows(ModelVerdict)) or not view.rows(Cost):
        return []
    if chosen(view).remedy == NONE:
        return ["no remedy to price"]
    row, told = view.rows(Cost)[0], []
    pairs = {
        "expected loss": (row.expected_loss, row.remedied_loss),
        "capital": (row.capital, row.remedied_capital),
    }
    for name, (now, then) in pairs.items():
        size = amount(abs(then - now)) if row.in_money else f"{abs(then / now - 1):.1%}" if now else "all"
        told.append(f"{'+' if then >= now else MINUS}{size} {name}")
    return told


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


def other_reds(content: Content, found: Sequence[OpenFinding]) -> str:
    """Those that the verdicts do not show."""
    shown = {name for name, verdict in content.verdicts.items() if verdict.status == "action"}
    count = sum(each.colour == "red" and each.model not in shown for each in found)
    return (
        f"Apart from that, {counted(count, 'red finding')} {'is' if count == 1 else 'are'} open."
        if count
        else ""
    )


def changes(content: Content, views: Sequence[ModelView]) -> list[str]:
    """Since the previous period, the weightiest first."""
    if (previous := content.previous) is None:
        return []
    found = [change for view in views for change in _verdict_changes(view, previous)]
    found += [f"{name} is no longer monitored." for name in previous.verdicts if name not in content.verdicts]
    decided = [each for each in _since(content, previous) if each.person and each.action in _DONE]
    found += _decisions(content, [each for each in decided if each.action not in _ROUTINE])
    found += _alert_changes(content, previous)
    found += [change for view in views for change in _model_changes(view, previous)]
    return [*found, *_decisions(content, [each for each in decided if each.action in _ROUTINE])]


def _since(content: Content, previous: Previous) -> list[Decision]:
    until = content.first_finished or "9"
    return [each for each in content.decision_rows if previous.finished <= each.created <= until]


def _told(alert: Alert) -> str:
    return f"alert {alert.id}{f' on {alert.model}' if alert.model else ''}: {alert.headline}."


def _decisions(content: Content, decided: Sequence[Decision]) -> Iterator[str]:
    """One person's like decisions are told together. A closed alert is in no table of page one."""
    alerts = {each.id: each for each in content.alert_rows}
    for (person, action, terms), alike in grouped(
        decided, lambda each: (each.person, each.action, each.terms)
    ).items():
        if action == "close":
            yield from (
                f"{person} closed {_told(alerts[each.alert])}" for each in alike if each.alert in alerts
            )
        elif alike[1:] and all(each.alert for each in alike):
            yield f"{person} {_DONE[action]} alerts {listing([str(each.alert) for each in alike])}{terms}."
        else:
            yield from (f"{person} {_DONE[action]} {each.subject}{terms}." for each in alike)


def _verdict_changes(view: ModelView, previous: Previous) -> Iterator[str]:
    if (before := previous.verdicts.get(view.name)) is None:
        yield f"{view.name} is monitored for the first time."
    elif before.status != view.verdict.status:
        yield f"{view.name} went from \u201c{before.word}\u201d to \u201c{view.verdict.word}\u201d."


def _alert_changes(content: Content, previous: Previous) -> Iterator[str]:
    found = [alert for alert in content.alert_rows if not alert.is_own]
    added = {each.alert for each in _since(content, previous) if each.action == "add"}
    new = [alert for alert in found if alert.opened == content.as_of]
    new += [alert for alert in content.alert_rows if alert.id in added]
    for alert in sorted(new, key=lambda alert: alert.severity != "red"):
        closed = " It is already closed." if alert.state == "closed" else ""
        yield f"New {alert.severity} {_told(alert)}{closed}"
    turned = {
        each.alert: _TURNS.get(each.action) for each in content.decision_rows if each.period == content.as_of
    }
    latest = {decision.alert: decision for decision in content.decision_rows}
    for alert in found:
        # One that a person has closed may live on as a new alert, or be no longer judged.
        is_settled = alert.state == "closed" and alert.id in latest and latest[alert.id].person
        if turn := turned.get(alert.id):
            yield f"{turn}, {_told(alert)}"
        elif alert.model and alert.last_seen == previous.as_of and not is_settled:
            yield f"No longer seen, {_told(alert)}"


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
