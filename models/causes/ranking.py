"""Ranks the causes of what has been found wrong with a model's PDs, and dates each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import nan
from typing import NamedTuple

import numpy as np

from models.causes.feeds import OWN, FeedFault
from models.causes.inquiry import Inquiry
from models.causes.terms import candidates_of
from models.compute.arrays import Floats
from models.judging.findings import Finding
from models.judging.level import AgainstMarket, Level
from models.outlook import PORTFOLIO
from models.results import ResultTable

_NEW = 8.0  # the deviance by which a date must fit better than an error throughout
_BORNE_OUT = 0.05
_MATURED = 0.25  # the least share of the expected defaults whose surprise speaks for the rest
MACRO_PATH = "macro path"


class Cause(ResultTable, name="causes"):
    """The [causes](causes.md) of a red or amber on the PDs, the likeliest with `rank` 1. `cause` is `input`,
    `slope`, `level`, `group`, `economy` or `data`, and `fault` says in what way. `effect` is the factor on
    the PDs that it calls for: in the book, in the group, or at the end of the input or the PDs where that is
    largest. `p_value` allows for the number of candidates. It has shown since the period `since`: the
    window's first if it may be older, and empty if its start is unclear.
    """

    rank: int
    cause: str
    subject: str
    effect: float = nan
    p_value: float = nan
    fault: str = ""
    since: str = ""
    reason: str = ""


class Start(NamedTuple):
    """An error began with the PDs of a cohort, or else with the defaults of a period."""

    period: int
    with_pds: bool


@dataclass(frozen=True)
class Diagnosis:
    """Nothing is known of the time before the period `first`. `start` is that of the first cause."""

    causes: Sequence[Cause]
    first: str
    start: Start | None


_Dated = tuple[Cause, Start | None]


def ranked_causes(inquiry: Inquiry, accusing: Sequence[Finding]) -> Diagnosis:
    """A faulty feed comes first where the errors bear it out, since it explains them. The level comes first
    only if it is the largest error, or the only finding.
    """
    book, level = inquiry.book, next((each for each in accusing if "leading" in each.facts), None)
    errors, whole = list(_of_errors(inquiry)), list(_of_level(inquiry, level))
    is_alone = all(each is level or each.facts.get("of_slopes") is False for each in accusing)
    is_largest = whole and _size(whole[0]) > max(map(_size, errors), default=0)
    causes = (
        [*whole, *errors]
        if is_alone or (level and level.colour == "red" and is_largest)
        else [*errors, *whole]
    )
    for fault in inquiry.feeds:
        own = next(
            (each for each, _ in causes if (each.cause, each.subject) == ("input", fault.column)), None
        )
        effect, p_value = (own.effect, own.p_value) if own else (nan, _since_the_fault(inquiry, fault))
        dated = Cause(0, "data", fault.column, effect, p_value, fault.fault), Start(fault.since, True)
        is_used = inquiry.uses(fault.column) or (fault.column == OWN and not is_alone)
        if own or book.policy.side(fault.moved, 1) or (is_used and (p_value < _BORNE_OUT or not is_largest)):
            causes = [dated, *(each for each in causes if each[0] is not own)]
        elif is_used or not inquiry:
            causes.append(dated)
    label = book.sample.label
    ranked = [
        replace(cause, rank=rank, since=label(start.period) if start else "")
        for rank, (cause, start) in enumerate(causes, 1)
    ]
    first = label(inquiry.window.first - (not book.sample.timed)) if inquiry else ""
    return Diagnosis(ranked, first, causes[0][1] if causes and ranked[0].cause != "economy" else None)


def _size(dated: _Dated) -> float:
    """An error at one end concerns fewer defaults than one of the level."""
    return abs(np.log(dated[0].effect + 1e-100)) / (2 if dated[0].cause in ("input", "slope") else 1)


def _of_errors(inquiry: Inquiry) -> Iterator[_Dated]:
    """A chart's date is the one that is told, and what only a chart has seen comes last."""
    signals = dict(inquiry.signalled)
    for error in inquiry.errors:
        candidate, rises = error.candidate, bool(error.coefficients[0] > 0)
        if candidate.cause == "input":
            fault = inquiry.fault_of(error)
        else:
            fault = ("steep", "flat")[rises] if candidate.cause == "slope" else ("high", "low")[rises]
        window = inquiry.regression(inquiry.window)
        start = _began(inquiry, *window.along(window.fit(error.allowed_for), error.direction))
        if signal := signals.pop(candidate.subject, None):
            start = Start(signal.since, False)
        yield Cause(0, candidate.cause, candidate.subject, error.effect, error.p_value, fault), start
    for subject, signal in signals.items():
        cause = "input" if signal.subject else "slope"
        yield Cause(0, cause, subject, signal.factor, nan, "changed"), Start(signal.since, False)


def _of_level(inquiry: Inquiry, finding: Finding | None) -> Iterator[_Dated]:
    """Only a benchmark or a factor model's surprise tells the economy from the book's own level."""
    book, signal = inquiry.book, next((each for each in inquiry.signals if each.of_level), None)
    start = Start(signal.since, False) if signal else None
    if not finding or not isinstance(level := finding.facts["leading"], Level):
        is_local = any(each.candidate.cause == "group" for each in inquiry.errors)
        if signal and not is_local:
            yield (
                Cause(0, "level", PORTFOLIO, signal.factor, nan, "low" if signal.factor > 1 else "high"),
                start,
            )
        return
    if finding.claim == "level_in_group":
        return
    if inquiry and not signal:
        flows, span = book.flows, inquiry.window
        observed, expected = (
            span.weights * each.sum(axis=2) / book.dispersion(span)
            for each in (flows.observed, flows.expected)
        )
        start = _began(inquiry, observed - expected, expected)
    side, market = 1 if finding.facts["side"] == 1 else -1, finding.facts["market"]
    ratio, causes = market.ratio if isinstance(market, AgainstMarket) else level.ratio, list[_Dated]()
    if finding.claim != "level_economy":
        fault = "low" if side > 0 else "high"
        causes.append((Cause(0, "level", PORTFOLIO, ratio.estimates[0], ratio.chance(side), fault), start))
    if isinstance(market, AgainstMarket) and market.factor ** (2 * side) > book.policy.tolerance:
        fault = "bad" if side > 0 else "good"
        causes.append((Cause(0, "economy", book.policy.benchmark or "", market.factor, nan, fault), start))
    elif (factor := _surprise(inquiry, level.span.first)) ** (2 * side) > book.policy.tolerance:
        economy = Cause(0, "economy", MACRO_PATH, factor, nan, "worse" if side > 0 else "better"), start
        if causes and _size(economy) < _size(causes[0]) / 2:  # the rest is the model's own error
            yield from (*causes, economy)
        else:
            yield from (economy, *causes)
        return
    yield from sorted(causes, key=lambda each: 0 if finding.colour == "red" else -_size(each))


def _surprise(inquiry: Inquiry, first: int) -> float:
    """The factor on the defaults expected from the period `first` on, by the cohorts that have matured."""
    if not (inquiry and inquiry.surprises):
        return 1.0
    flows = inquiry.book.flows
    weights = (inquiry.span_from(first).weights * flows.expected.sum(axis=2)).sum(axis=1)
    factors = np.array([inquiry.surprises.get(each, nan) for each in flows.cohorts.tolist()])
    known = ~np.isnan(factors)
    if not weights[known].sum() > _MATURED * weights.sum():
        return 1.0
    return float(np.average(factors[known], weights=weights[known]))


def _began(inquiry: Inquiry, scores: Floats, information: Floats) -> Start | None:
    """From the score along an error, by cohort and period since issue: when it was clearly and far smaller
    before, or else the window's first period if its first year shows it.
    """
    book, found = inquiry.book, []
    for with_pds, add in ((True, partial(np.sum, axis=1)), (False, book.flows.by_period)):
        late, rest = (add(each)[::-1].cumsum()[::-1] for each in (scores, information))
        early, before = late[0] - late, rest[0] - rest
        after, until = late / np.maximum(rest, 1e-9), early / np.maximum(before, 1e-9)
        gains = (late * after + early * until - late[0] * after[0]) * (np.abs(after) > np.abs(until))
        best = int(gains.argmax())
        was_there = until[best] * after[best] > 0 and until[best] * early[best] >= _NEW
        if gains[best] >= _NEW and until[best] / after[best] <= (0.1 if was_there else 0.5):
            of_cohort = with_pds or not book.sample.timed
            found.append((gains[best], Start(book.layout.first + best + (not of_cohort), of_cohort)))
    if found:
        return max(found)[1]
    year = min(inquiry.window.first - book.layout.first - 1 + book.sample.calendar.per_year, len(early) - 1)
    is_old = until[year] * after[0] >= 0.5 * after[0] ** 2 and until[year] * early[year] >= 4
    return Start(inquiry.window.first - (not book.sample.timed), False) if is_old else None


def _since_the_fault(inquiry: Inquiry, fault: FeedFault) -> float:
    """The p-value of an error along the input, in the PDs that were made from the faulty values."""
    own = [
        each.terms for each in candidates_of([each for each in inquiry.terms if each.name == fault.column])
    ]
    if not own:
        return nan
    span = inquiry.window
    later = replace(span, weights=span.weights * (inquiry.book.flows.cohorts >= fault.since)[:, None])
    if not (regression := inquiry.regression(later)):
        return nan
    return min(min(each.p_value for each in regression.tests(regression.fit(()), own)) * len(own), 1.0)
