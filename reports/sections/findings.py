"""The open findings: each alert that is not closed, and each red or amber answer that has no such alert."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from charts.kinds import ALL_CHARTS
from models.judging.findings import QUESTIONS
from models.judging.verdict import Check, ModelVerdict
from models.words import capitalised
from reports.content import URGENCY, Alert, Content, Decision
from reports.plots import Plot
from reports.sections.evidence import pictures_of, subject_of
from reports.sections.view import ModelView
from reports.sentences import PASSED

_ON_THE_DATA = ("vanished", "score_direction")  # they count under a question on the PDs, but have no case


@dataclass(frozen=True)
class OpenFinding:
    """`view` is None for one on the data, the service, or a model that is no longer monitored.

    A model's `case` is told once, by the first finding on its PDs. Later ones with that remedy are `like` it.
    """

    model: str
    colour: str
    headline: str
    detail: str
    action: str
    view: ModelView | None = None
    alert: Alert | None = None
    check: Check | None = None
    anchor: str = ""
    case: ModelVerdict | None = None
    like: "OpenFinding | None" = None
    is_folded: bool = False
    past: str = ""  # why it is no longer seen, if it only waits to be closed
    closed_as: Alert | None = None  # a person has closed it, and it is still seen

    @property
    def pictures(self) -> list[Plot]:
        return pictures_of(self.view, self.check) if self.view and self.check else []

    @property
    def has_case(self) -> bool:
        return bool(self.view and self.check and has_case(self.view, self.check))


def has_case(view: ModelView, check: Check) -> bool:
    """Whether the model's causes and remedy are about it. They are sought at the horizon that is judged."""
    subject = subject_of(view, check)
    is_on_the_pds = subject in ALL_CHARTS or (check.question != "stability" and subject not in _ON_THE_DATA)
    return is_on_the_pds and check.horizon in (0, view.rows(ModelVerdict)[0].horizon)


def open_findings(content: Content, views: Sequence[ModelView]) -> list[OpenFinding]:
    """Red before amber, and within a colour the service's first. Those that are past come last."""
    alerts = [each for each in content.alert_rows if each.state != "closed"]
    found = [_of_alert(content, each) for each in alerts if each.model not in content.verdicts]
    for view in by_urgency(views):
        found += _told_once(view, _of_model(view, [each for each in alerts if each.model == view.name]))
    found.sort(key=lambda each: (bool(each.past), each.colour != "red"))
    return found


def by_urgency(views: Sequence[ModelView]) -> list[ModelView]:
    return sorted(views, key=lambda view: URGENCY.index(view.verdict.status))


def what_was_done(content: Content, alert: Alert) -> list[Decision]:
    """By a person, and what a run found about its severity. The alert itself has its owner."""
    own = (each for each in content.decision_rows if each.alert == alert.id and each.action != "assign")
    told = list[Decision]()
    for each in own:  # an amber that comes and goes by itself is no story
        if each.person or each.action not in ("close", "reopen") or (told and told[-1].action == "close"):
            told.append(each)
    return told


def _of_model(view: ModelView, alerts: list[Alert]) -> Iterator[OpenFinding]:
    """An alert and an answer are one finding if they have one headline."""
    waiting = [each for each in alerts if not _has_passed(view.content, each)]
    # A feed that has stopped is a red alert, and a grey answer.
    ruled = {(each.rule, each.headline) for each in waiting}
    checks = [
        row
        for row in view.rows(Check)
        if row.colour in ("red", "amber") or (row.subject, row.headline) in ruled
    ]
    checks.sort(key=lambda row: (not has_case(view, row), list(QUESTIONS).index(row.question), row.horizon))
    closed = {
        each.headline: each
        for each in view.content.alert_rows
        if (each.model, each.state) == (view.name, "closed")
    }
    for place, check in enumerate(checks, 1):
        detail = check.reason.removeprefix(f"{capitalised(check.headline)}.").strip()
        anchor, colour = f"finding-{view.number}-{place}", check.colour
        if alert := next((each for each in waiting if each.headline == check.headline), None):
            waiting.remove(alert)
            alerts.remove(alert)
            anchor, colour = f"alert-{alert.id}", "red" if "red" in (alert.severity, colour) else "amber"
        elif colour == "grey":
            continue
        action = check.action or (alert.action if alert else "")
        found = OpenFinding(view.name, colour, check.headline, detail, action, view, alert, check, anchor)
        yield found if alert else replace(found, closed_as=closed.get(check.headline))
    yield from (replace(_of_alert(view.content, each), view=view) for each in alerts)


def _of_alert(content: Content, alert: Alert) -> OpenFinding:
    found = OpenFinding(
        alert.model,
        alert.severity,
        alert.headline,
        alert.detail,
        alert.action,
        alert=alert,
        anchor=f"alert-{alert.id}",
    )
    if not _has_passed(content, alert):
        return found
    detail = f"This was last seen in {alert.last_seen}. {alert.detail}"
    if alert.model in content.verdicts:
        return replace(found, detail=detail, action=PASSED, past=f"last seen in {alert.last_seen}")
    action = "Nothing checks this model any more. Close the alert with the reason."
    return replace(found, detail=detail, action=action, past="no longer monitored")


def _has_passed(content: Content, alert: Alert) -> bool:
    """The rerun of an earlier period sees today's alerts, which may have been seen later."""
    return bool(alert.model) and not alert.is_own and content.calendar.parse(alert.last_seen) < content.period


def _told_once(view: ModelView, found: Iterator[OpenFinding]) -> list[OpenFinding]:
    """A signal that says what has changed comes before the fall in accuracy that follows from it."""
    ordered = sorted(
        found,
        key=lambda each: (
            bool(each.past),
            each.colour != "red",
            not each.check or each.check.subject == "accuracy_fall",
        ),
    )
    told, lead = list[OpenFinding](), None
    case = next((row for row in view.rows(ModelVerdict) if row.why), None)
    for each in ordered:
        each = replace(each, is_folded=bool(told) and each.colour != "red")
        if case and not lead and each.has_case:
            each = lead = replace(each, case=case, is_folded=False)
        elif lead and each.action == lead.action:
            each = replace(each, like=lead)
        told.append(each)
    return told
