"""No colour may rest on what the data leave open.

A question is asked again with each reading that they allow: with the other default rate, and with few and
with many defaults among the missing outcomes. A green or a red that does not hold in all of them is amber.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from models.judging.book import Book, Comparison
from models.judging.findings import Colour, Finding

Ask = Callable[[Book], list[Finding]]
MISSING, STOPPED = "outcomes_missing", "outcomes_stopped"
_ACCUSING = ("red", "amber")


def with_doubts(book: Book, ask: Ask, *, of_ranking: bool = False) -> list[Finding]:
    """If the outcomes have stopped, what was wrong until then is still wrong, and nothing is green."""
    heard = book.heard
    findings = _despite_missing(heard, ask, of_ranking)
    if not of_ranking and any(_subjects(each) for each in findings) and heard.by_other_rate:
        other = _despite_missing(heard.by_other_rate, ask, of_ranking)
        findings = [
            _doubt(each, "rate_unstated", "amber") if _is_cleared(each, other) else each for each in findings
        ]
    if not book.silence:
        return findings
    return [
        each if each.colour in _ACCUSING else _doubt(each, STOPPED, "grey", **silence_facts(book))
        for each in findings
    ]


def silence_facts(book: Book) -> dict[str, object]:
    assert book.silence
    sample, since = book.sample, book.silence.since
    return {
        "since": sample.label(since),
        "cohort": "" if sample.timed else sample.label(since - sample.horizon),
        "blank": not book.silence.defaults,
    }


def as_found(finding: Finding) -> Finding:
    """Before any doubt took the place of its claim and its facts."""
    found = finding.facts.get("found")
    return as_found(found) if isinstance(found, Finding) else finding


def was_red(finding: Finding) -> bool:
    """Whether only the missing outcomes keep it from being red."""
    found = finding.facts.get("found")
    return finding.claim == MISSING and isinstance(found, Finding) and found.colour == "red"


def _despite_missing(book: Book, ask: Ask, of_ranking: bool) -> list[Finding]:
    findings = ask(book)
    if not book.missing or all(each.colour == "grey" for each in findings):
        return findings
    ends = [ask(each) for each in book.filled(by_pd=not of_ranking)]

    def would_change(finding: Finding) -> bool:
        if finding.colour == "green":
            own = (each for end in ends for each in end if each.question == finding.question)
            return any(each.colour in _ACCUSING for each in own)
        return finding.colour != "grey" and not all(_recurs(finding, end, _direction) for end in ends)

    facts = {"missing": book.missing, "timed": book.sample.timed}
    return [_doubt(each, MISSING, "amber", **facts) if would_change(each) else each for each in findings]


def _is_cleared(finding: Finding, other: Sequence[Finding]) -> bool:
    """PDs that are too low by one rate and too high by the other are wrong by both."""
    return bool(_subjects(finding)) and not _recurs(finding, [*filter(_subjects, other)], _subjects)


def _recurs(finding: Finding, others: Sequence[Finding], key: Callable[[Finding], object]) -> bool:
    colours = ("red",) if finding.colour == "red" else _ACCUSING
    return any(each.colour in colours and key(each) == key(finding) for each in others)


def _subjects(finding: Finding) -> tuple[str, ...]:
    """What it accuses. Empty if it says nothing against the PDs."""
    if finding.colour not in _ACCUSING or finding.claim == MISSING:
        return ()
    return (finding.question,) if finding.question == "level" else (finding.question, finding.cause)


def _direction(finding: Finding) -> object:
    """Between an error to one side and one to the other lies none."""
    side, own, rest = (finding.facts.get(name) for name in ("side", "own", "rest"))
    if finding.question == "shape" and isinstance(own, Comparison) and isinstance(rest, Comparison):
        side = (side == 1) == (own.mean_pd > rest.mean_pd)  # one tilt can be told of either end
    return finding.question, finding.cause, side


def _doubt(finding: Finding, claim: str, colour: Colour, **facts: object) -> Finding:
    return replace(finding, claim=claim, colour=colour, facts={"found": finding, **facts})
