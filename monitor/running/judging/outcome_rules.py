"""What follows when outcomes stop coming, or are missing: an alert, and no red that ends or begins by it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from models.compute.arrays import Ints
from models.data.exits import Exit
from models.data.panel import Panel
from models.judging.doubts import MISSING, STOPPED, silence_facts, was_red
from models.judging.findings import Finding, KeyFigure
from monitor.running.judging.evidence import LATE_DATA, Evidence

EVENTS_BEHIND = "events_behind"
_FEWEST_VANISHED = 10
_FEW_UNDATED = 0.1  # of the counted defaults
_NO_EVIDENCE = ("level_nothing", "level_stale", "groups_nothing", "ranking_nothing")


def late_data(evidence: Evidence) -> Iterator[Finding]:
    if silence := evidence.book.silence:
        days = (evidence.panel.as_of - silence.since + 1) * 365 / evidence.config.calendar.per_year
        if days > evidence.config.alerts.rules.late_data.grace_days:
            yield Finding(STOPPED, facts=silence_facts(evidence.book))


def vanished(evidence: Evidence) -> Iterator[Finding]:
    """Defaults that the level does not see: those left out for want of a date, and, where the data flag their
    other exits, perhaps the obligors that go without a flag.
    """
    as_of, first = evidence.panel.as_of, max(evidence.sample.first, evidence.sample.since)
    source = evidence.model.source
    undated = source.defaults_left_out(as_of)
    counts_as_exit = evidence.config.data.vanished == "other_exit" and not source.events_behind(as_of)
    if not (undated or counts_as_exit):
        return

    def exits(panel: Panel) -> Ints:
        kinds = panel.exit_kinds[panel.exit_periods > first]
        return np.array(
            [(panel.vanished > first).sum(), (kinds == Exit.OTHER).sum(), (kinds == Exit.DEFAULT).sum()]
        )

    gone, others, defaults = evidence.panel.sum(exits).tolist()
    if undated > _FEW_UNDATED * defaults:
        yield Finding("undated_left_out", facts={"undated": undated, "defaults": defaults})
    elif counts_as_exit and gone >= max(_FEWEST_VANISHED, defaults / 2) and others - gone >= gone / 4:
        yield Finding("vanished", facts={"gone": gone, "flagged": others - gone, "defaults": defaults})


def staleness(evidence: Evidence) -> Iterator[Finding]:
    """The charts are as blind as the other answers. No setting of an alert rule changes that."""
    period = evidence.panel.as_of
    if evidence.book.silence:
        yield Finding(STOPPED, "grey", silence_facts(evidence.book), subject=LATE_DATA)
    elif evidence.model.source.events_behind(period):
        facts = {"as_of": evidence.config.calendar.label(period)}
        yield Finding("events_behind", "amber", facts, subject=EVENTS_BEHIND)
    if evidence.forecasts_gone:
        yield Finding("forecasts_gone", "amber", {"rows": evidence.forecasts_gone}, subject="restated")


def standing_reds(evidence: Evidence, today: Sequence[Finding]) -> Iterator[Finding]:
    """The last period's, where today's answer is milder only for want of data."""
    for check in evidence.last_checks:
        own = [each for each in today if each.question == check.question]
        if (
            check.colour != "red"
            or check.question == "stability"
            or any(each.colour == "red" for each in own)
        ):
            continue
        is_unknown = any(
            each.claim in _NO_EVIDENCE or (was_red(each) and each.cause == check.cause) for each in own
        )
        if (
            is_unknown or evidence.book.silence or evidence.forecasts_gone or evidence.back_filled
        ) and not evidence.has_restarted:
            ends = check.value, check.lower, check.upper
            figure = KeyFigure(check.sample, "", *ends, first=check.first, last=check.last)
            facts = {"headline": check.headline, "action": check.action}
            yield Finding(
                "red_stands", "red", facts, check.question, check.subject, figure, cause=check.cause
            )


def allowing_for_missing(found: Sequence[Finding], answers: Sequence[Finding]) -> list[Finding]:
    """For the rules that rest on who defaulted: where that leaves the shape or the ranking open, so it does
    a change in them.
    """
    doubts = [each for each in answers if each.claim == MISSING and each.question in ("shape", "ranking")]

    def doubted(finding: Finding) -> Finding:
        if finding.claim == "signal" and finding.facts["of_slopes"]:
            return replace(finding, claim="signal_outcomes_missing", colour="amber")
        if finding.claim in ("accuracy_fall", "score_direction"):
            return replace(
                finding, claim=MISSING, colour="amber", facts={**doubts[0].facts, "found": finding}
            )
        return finding

    return list(map(doubted, found) if doubts else found)
