"""Asks the five questions, raises their alerts, and says whether the model holds."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name

from charts.kinds import ALL_CHARTS
from models.causes.inquiry import Signal
from models.data.periods import Calendar
from models.judging.findings import Finding
from models.judging.verdict import Check, ModelVerdict, status_of, urgency
from models.remedies.case import Case, accuses
from models.remedies.mending import Mending
from models.results import Results, ResultTable, Rows
from monitor.alerts.log import Condition
from monitor.config.alerts import RULES
from monitor.failures import guarded
from monitor.running.judging.cases import Investigation, mendings_told
from monitor.running.judging.chart_rules import quiet_charts, signals, signals_without_alert
from monitor.running.judging.evidence import LATE_DATA, Evidence
from monitor.running.judging.outcome_rules import (
    EVENTS_BEHIND,
    allowing_for_missing,
    staleness,
    standing_reds,
)
from monitor.running.judging.provenance import provenance
from monitor.running.judging.questions import trends_of
from reports.content import Verdict
from reports.tables.run import FailedPart, Restatement
from reports.wording import causes_in_words, checks_of, conclude, with_case, words_of

# Each check as a "module:function" of this folder, with the question that is grey if it fails. It is given
# the `Evidence`, and yields findings and the rows of any table. A new check is one more line.
CHECKS = {
    "questions:level": "level",
    "questions:groups": "shape",
    "questions:ranking": "ranking",
}
_RULE_OF = {"level": "pd_level", "shape": "pd_shape", "segment": "pd_segment", "ranking": "ranking"}


def judge(evidence: Evidence, *, in_full: bool = True) -> list[Condition]:
    """Adds the checks, the case and the verdict to the results, and returns what calls for an alert."""
    calendar, results, mendings, case = evidence.config.calendar, evidence.results, list[Mending](), Case()
    answers = [each for name, question in CHECKS.items() for each in _ask(evidence, name, question)]
    found = {rule: allowing_for_missing(_apply(evidence, rule), answers) for rule in (*ALL_CHARTS, *RULES)}
    ruled = [
        each for rule, own in found.items() if evidence.config.alerts.severity(rule) != "off" for each in own
    ]
    signalled = (each.facts.get("signal") for each in ruled if accuses(each))
    investigation = Investigation(evidence, [each for each in signalled if isinstance(each, Signal)])
    with guarded("the test of the inputs", results):
        answers = investigation.with_inputs(answers)
    with guarded("the comparison of the new PDs with the old", results):
        answers, mendings = investigation.despite_restart(answers)
    with guarded("the causes and the remedy", results):
        case = investigation.case([*answers, *ruled], in_full=in_full)
    with guarded("the trends of the groups", results):
        results.add(trends_of(evidence, answers, in_full=in_full))
    answers, found = case.advised(answers), {rule: case.advised(own) for rule, own in found.items()}
    results.add([Mending.of(mendings), causes_in_words(case, calendar), *case.tables])
    others = _as_answers(evidence, found)
    with guarded("the check for missing outcomes", evidence.results):
        others = [*staleness(evidence), *others]
        reds = list(standing_reds(evidence, [*answers, *others]))
        told = {(each.question, each.cause) for each in reds}
        answers = [*reds, *(each for each in answers if (each.question, each.cause) not in told)]
    # The same defaults stay in the last year's figures for a year.
    raised = found | {
        rule: [
            replace(each, lasts=calendar.per_year)
            for each in answers
            if each.question == question and each.colour in ("red", "amber") and each.subject not in RULES
        ]
        for question, rule in _RULE_OF.items()
    }
    note = " ".join(
        words_of(each, calendar).reason for each in (*mendings_told(mendings), *provenance(evidence))
    )
    _conclude(results, [*answers, *others], calendar, evidence.horizon, evidence.judged_from, note, case)
    return [
        _condition(rule, each, calendar, evidence.model.name)
        for rule, found in raised.items()
        for each in found
    ]


def judge_failed(results: Results, calendar: Calendar) -> None:
    """For a model that has nothing but its failure."""
    findings = [_unanswered(each, row) for row in results[FailedPart] for each in ("ranking", "stability")]
    _conclude(results, findings, calendar, 0, "")


def verdict_in(results: Results) -> Verdict:
    (row,) = results[ModelVerdict]
    is_stale = any(each.subject in (LATE_DATA, EVENTS_BEHIND) for each in results[Check])
    return Verdict(status_of(results[Check]), row.reason, row.action, row.note, is_stale)


def failure_conditions(model: str, failed: Iterable[FailedPart]) -> Iterator[Condition]:
    for row in failed:
        yield _condition("part_failed", replace(_failure(row), cause=row.part), Calendar(), model)


def data_conditions(as_of: str, restated: Rows[Restatement], events_behind: bool) -> Iterator[Condition]:
    """Those on the data that all models share."""
    if len(restated):
        facts = {
            "changes": [row.note for row in restated if row.subject == "data"],
            "flipped": sum(row.subject == "charts" and row.note != "" for row in restated),
        }
        yield _condition("restated", Finding("restated", facts=facts, cause=as_of), Calendar())
    if events_behind:
        yield _condition("events_behind", Finding("events_behind", facts={"as_of": as_of}), Calendar())


def _ask(evidence: Evidence, check: str, question: str) -> list[Finding]:
    """All that the check gives, or only its failure."""
    failed = Results()
    with guarded(f"the check of {question}", failed):
        found: list[Finding | Rows[ResultTable]] = list(resolve_name(f"{__package__}.{check}")(evidence))
        evidence.results.add(each for each in found if isinstance(each, Rows))
        return [each for each in found if isinstance(each, Finding)]
    evidence.results.add([failed[FailedPart]])
    return [_unanswered(question, row) for row in failed[FailedPart]]


def _apply(evidence: Evidence, rule: str) -> list[Finding]:
    find: Callable[[Evidence], Iterable[Finding]] = partial(signals, rule)
    if rule not in ALL_CHARTS:
        if not RULES[rule].finder:
            return []
        find = resolve_name(f"{__package__}.{RULES[rule].finder}")
    with guarded(f"the rule {rule}", evidence.results):
        return list(find(evidence))
    return []


def _as_answers(evidence: Evidence, raised: Mapping[str, Sequence[Finding]]) -> list[Finding]:
    """What the rules have found counts toward the verdict. If that is nothing, the charts answer."""
    answers, alerts = [], evidence.config.alerts
    for rule, finding in ((rule, each) for rule, found in raised.items() for each in found):
        severity = alerts.severity(rule, lesser=finding.colour != "red")
        if severity != "off" and (question := RULES[rule].question):
            # An external model's fit only feeds its charts, so a fault there says nothing about its PDs.
            of_charts = rule == "not_evaluable" or (
                rule == "fit_reduced" and not evidence.model.kind.fit_issues
            )
            answer = replace(finding, question=question, subject=rule, colour=severity, cause="")
            answers.append(replace(answer, colour="grey") if of_charts and severity == "amber" else answer)
    answers += signals_without_alert(evidence, {each.subject for each in answers})
    if not any(each.question == "stability" for each in answers):
        answers.append(quiet_charts(evidence))
    return sorted(answers, key=urgency)


def _condition(rule: str, finding: Finding, calendar: Calendar, model: str = "") -> Condition:
    words = words_of(finding, calendar)
    return Condition(
        rule,
        words.headline,
        words.summary,
        words.action,
        model=model,
        subject=finding.cause,
        lasts=finding.lasts,
        lesser=finding.colour != "red",
        reopens=bool(finding.remark and finding.remark.facts["is_new"]),
    )


def _failure(row: FailedPart) -> Finding:
    return Finding("part_failed", facts={"part": row.part, "message": row.message})


def _unanswered(question: str, row: FailedPart) -> Finding:
    return replace(_failure(row), colour="grey", question=question, subject="failure")


def _conclude(
    results: Results,
    findings: Sequence[Finding],
    calendar: Calendar,
    horizon: int,
    since: str,
    note: str = "",
    case: Case | None = None,
) -> None:
    checks = checks_of(findings, calendar)
    verdict = with_case(conclude(checks, horizon, since), case or Case(), calendar)
    verdict = replace(verdict, reason=f"{verdict.reason} {note}".strip(), note=note)
    results.add([Check.of(checks), ModelVerdict.of([verdict])])
