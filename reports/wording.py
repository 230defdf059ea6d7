"""Puts findings into the words of `findings.toml`, and adds them up to a verdict."""

import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from math import exp, isfinite, nan
from pathlib import Path
from typing import Literal

from jinja2 import DictLoader, Environment, StrictUndefined

from models.causes.checks import RECENT
from models.causes.ranking import Cause
from models.data.periods import Calendar
from models.judging.book import Comparison
from models.judging.findings import LARGEST_MISSED, QUESTIONS, Finding, KeyFigure
from models.judging.key_figures import Reconciliation
from models.judging.verdict import ESSENTIAL, Check, ModelVerdict, deciding, status_of, told_in_full, urgency
from models.remedies.case import Case
from models.remedies.correction import RemedyTerm
from models.results import Rows
from models.sample.sample import LAST_YEAR, LATEST_COHORT, WINDOW
from models.words import capitalised, counted, first_few, listing

Reader = Literal["monitor", "command", "library"]  # the last two are those of `assess`
_MEASURES = {
    "accuracy_ratio": "the accuracy ratio",
    "harrell_c": "Harrell's C",
    "ks": "the Kolmogorov-Smirnov statistic",
}


@dataclass(frozen=True)
class Words:
    """`summary` goes under the headline, and `reason` stands without it."""

    headline: str
    summary: str
    reason: str
    action: str


def words_of(finding: Finding, calendar: Calendar, reader: Reader = "monitor") -> Words:
    texts, environment = _catalogue()[finding.claim], _environment()
    values = vars(finding) | {"monitored": reader == "monitor", **finding.facts}
    if isinstance(found := finding.facts.get("found"), Finding):  # the one on which this casts doubt
        values |= {"found": words_of(found, calendar, reader), "found_colour": found.colour}
    values |= {"where": partial(where, reader=reader), "option": partial(_option, reader)}
    headline, detail, summary, action = (
        environment.get_template(f"{finding.claim}.{part}").render(values).strip() if part in texts else ""
        for part in ("headline", "detail", "summary", "action")
    )
    if finding.remark:
        detail = f"{words_of(finding.remark, calendar, reader).summary} {detail}"
    if finding.advice:
        action = words_of(finding.advice, calendar, reader).summary
    if finding.horizon:
        over = f"over {calendar.span(finding.horizon)}"
        headline, summary = f"{over}, {headline}", summary and f"{capitalised(over)}: {summary}"
    reason = summary or f"{capitalised(headline)}. {detail}".strip()
    return Words(headline, summary or detail or reason, reason, action)


def checks_of(findings: Sequence[Finding], calendar: Calendar, reader: Reader = "monitor") -> list[Check]:
    """Of a question's most urgent findings, the first leads."""
    leading = {each.question: each for each in sorted(findings, key=urgency)[::-1]}
    checks = []
    for finding in findings:
        words, figure = words_of(finding, calendar, reader), finding.figure or KeyFigure("", "", nan)
        over = f", over {calendar.span(finding.horizon)}" if finding.horizon else ""
        check = Check(
            finding.question,
            finding.subject + over,
            figure.value,
            figure.lower,
            figure.upper,
            colour=finding.colour,
            detectable=finding.detectable,
            reason=words.reason,
            headline=words.headline,
            action=words.action,
            cause=finding.cause,
            horizon=finding.horizon,
            leads=finding is leading[finding.question],
            sample=figure.sample,
            first=figure.first,
            last=figure.last,
        )
        checks.append(check)
    return checks


def conclude(checks: Iterable[Check], horizon: int, judged_from: str = "") -> ModelVerdict:
    ordered = sorted(checks, key=lambda check: list(QUESTIONS).index(check.question))
    decisive = deciding(ordered)
    told = told_in_full(decisive)
    reason = " ".join(dict.fromkeys(check.reason for check in told))
    if more := [check.headline for check in decisive if check not in told and check.colour != "green"]:
        reason += f" Also: {'; '.join(more)}."
    blind = [each.headline for each in ordered if each.colour == "grey" and each.question in ESSENTIAL]
    if blind and decisive[0].colour == "amber":  # it must not read as if the rest were known to be right
        reason += f" Also, {'; '.join(dict.fromkeys(blind))}."
    action = next((check.action for check in decisive if check.action), "")
    return ModelVerdict(status_of(ordered), horizon, judged_from, reason, action)


def causes_in_words(case: Case, calendar: Calendar, reader: Reader = "monitor") -> Rows[Cause]:
    findings = (Finding("cause", facts={"row": each, "first": case.first}) for each in case.causes)
    reasons = (words_of(each, calendar, reader).summary for each in findings)
    return Cause.of(replace(each, reason=reason) for each, reason in zip(case.causes, reasons, strict=True))


def with_case(
    verdict: ModelVerdict, case: Case, calendar: Calendar, reader: Reader = "monitor"
) -> ModelVerdict:
    if not case.is_open:
        return verdict
    facts = {"case": case, "causes": list(causes_in_words(case, calendar, reader))}
    why, cost = (words_of(Finding(each, facts=facts), calendar, reader).summary for each in ("why", "cost"))
    return replace(verdict, why=why, cost=cost if case.costs and case.costs[0].obligors else "")


def formula(terms: Iterable[RemedyTerm]) -> str:
    """Of the rows of one remedy, without their bounds."""
    parts = []
    for each in (each for each in terms if each.form in ("constant", "amount", "indicator")):
        number, name = (
            f"{each.coefficient:+.12g}",
            f"[{each.term}]" if each.form == "indicator" else each.term,
        )
        factor = "" if number[1:] == "1" else f"{number[1:]} \u00d7 "
        parts.append(
            f"{number[0]} {number[1:] if each.form == 'constant' else factor + name}" * bool(each.coefficient)
        )
    return "logit(new PD) = " + " ".join(filter(None, parts)).removeprefix("+ ").replace(
        "- ", "-", parts[0][:1] == "-"
    )


def sample_name(sample: str, reader: Reader = "monitor") -> str:
    """To `assess`, a window is the time for which a flag stands."""
    names = {LATEST_COHORT: "latest cohort", LAST_YEAR: "last year", RECENT: "recent periods"}
    return (names | {WINDOW: "window" if reader == "monitor" else "whole table"})[sample]


def periods_of(figure: KeyFigure | Reconciliation) -> str:
    return figure.last if figure.first == figure.last else f"{figure.first} to {figure.last}"


def where(figure: KeyFigure, by_cohort: bool = True, *, reader: Reader = "monitor") -> str:
    name = f"in the {sample_name(figure.sample, reader)}"
    if not figure.first:
        return name
    if not by_cohort:
        return f"{name} ({periods_of(figure)}, open cohorts included)"
    return f"{name} ({'cohort' if figure.first == figure.last else 'cohorts'} {periods_of(figure)})"


def _against(both: Comparison) -> str:
    if not both.counts:
        return f"the default rate was {both.default_rate:.2%} against a mean PD of {both.mean_pd:.2%}"
    count = f"{both.observed:,.0f}" if both.observed >= 1 or not both.observed else f"{both.observed:.1g}"
    expected = format(
        both.expected, ",.0f" if both.expected >= 100 else ".1f" if both.expected >= 1 else ".2g"
    )
    defaults = "was 1 default" if count == "1" else f"were {count} defaults"
    return f"there {defaults} against {expected} expected"


def _in_money(both: Comparison) -> str:
    ratio = f"a ratio of {both.ratio:,.2f}" if both.expected else ""
    amounts = f"{both.observed:,.0f} defaulted against {both.expected:,.0f} expected" if both.counts else ""
    return f"In money: {', '.join(filter(None, [amounts, ratio])) or 'nothing was expected'}."


def _factor(factor: float) -> str:
    return format(factor, ".2f" if factor < 2 else ".1f" if factor < 100 else ",.0f")


def amount(money: float) -> str:
    """Three digits are all that an estimate has."""
    for size, name in ((1e9, " billion"), (1e6, " million"), (1, "")):
        if abs(money) >= size or size == 1:
            return f"{float(f'{money / size:.3g}'):,.12g}{name}"
    return ""


def _power(detectable: float, place: str = "") -> str:
    if detectable <= LARGEST_MISSED:
        return f"An error by a factor of {detectable:.1f}{place} would have been found."
    if isfinite(detectable):
        return f"Errors below a factor of {_factor(detectable)}{place} could have been missed."
    return f"Even a large error{place} could have been missed."


def _option(reader: Reader, name: str) -> str:
    return {"monitor": f"`{name}`", "command": f"--{name.replace('_', '-')}", "library": f"`{name}=`"}[reader]


@cache
def _catalogue() -> dict[str, dict[str, str]]:
    return tomllib.loads(Path(__file__).with_name("findings.toml").read_text("utf-8"))


@cache
def _environment() -> Environment:
    """It makes plain text, which a page escapes."""
    texts = {
        f"{claim}.{part}": text.replace("\n", " ")
        for claim, own in _catalogue().items()
        for part, text in own.items()
    }
    environment = Environment(loader=DictLoader(texts), undefined=StrictUndefined, auto_reload=False)
    environment.filters |= {
        "number": format,
        "factor": _factor,
        "ratio": "{:,.2f}".format,
        "estimate": lambda each: f"{each.value:.2f} (95% interval {each.lower:.2f} to {each.upper:.2f})",
        "periods": periods_of,
        "measure": _MEASURES.__getitem__,
        "counted": lambda count, noun: counted(round(count), noun),
        "capitalised": capitalised,
        "listing": listing,
        "first_few": first_few,
        "amount": amount,
        "odds": lambda shift: f"{exp(shift):.3g}",
        "formula": formula,
    }
    environment.globals |= {"against": _against, "in_money": _in_money, "power": _power}
    return environment
