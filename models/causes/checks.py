"""The findings that an inquiry makes: on the inputs and their feeds, and on a slope that no band shows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import nan

import numpy as np
from scipy import special

from models.causes.inquiry import BLAMED, Error, Inquiry
from models.judging.book import Book, Comparison
from models.judging.doubts import with_doubts
from models.judging.findings import POWER_Z, Colour, Finding, KeyFigure, colour_without_finding
from models.judging.flows import EDGES
from models.outlook import PORTFOLIO
from models.sample.sample import WINDOW

RECENT = "recent"  # the sample of a finding that rests on the window's later periods
_SIZEABLE = 0.02  # the share of the expected defaults from which a bin is quoted


def check_inputs(
    inquiry: Inquiry,
    book: Book,
    answers: Sequence[Finding],
    placed: Callable[[list[Finding]], list[Finding]] = list,
) -> list[Finding]:
    """The `answers` with the new ones, which are `placed` first. `inquiry` is into the `book` as far as its
    outcomes were heard. That no input is at fault needs no answer of its own if the segments have one.
    """

    def ask(reading: Book) -> list[Finding]:
        return list(_findings(inquiry if reading is inquiry.book else replace(inquiry, book=reading)))

    found = with_doubts(book, ask) if inquiry else []
    found += [each for each in _of_feeds(inquiry) if all(each.subject != other.subject for other in found)]
    if inquiry.terms and all(each.question != "segment" for each in found):
        if any(each.question == "segment" for each in answers):
            tested = _no_finding(inquiry).colour == "green"
            answers = [replace(each, facts={**each.facts, "tested": tested}) for each in answers]
        else:
            found += with_doubts(book, lambda _: [_no_finding(inquiry)])
    found = placed(found)
    shaped = {each.horizon for each in found if each.question == "shape"}
    kept = [each for each in answers if each.question != "shape" or each.horizon not in shaped]
    last = max((at + 1 for at, each in enumerate(kept) if each.question != "ranking"), default=0)
    return [*kept[:last], *found, *kept[last:]]


def _findings(inquiry: Inquiry) -> Iterator[Finding]:
    is_quiet = all(each.colour in ("green", "grey") for each in inquiry.groups if each.question == "shape")
    for error in inquiry.errors:
        if error.candidate.cause == "input":
            yield _of_input(inquiry, error)
        elif (
            error.candidate.cause == "slope" and is_quiet and error.p_value < BLAMED and inquiry.lasts(error)
        ):
            yield _of_slope(inquiry, error)


def _of_input(inquiry: Inquiry, error: Error) -> Finding:
    book, name = inquiry.book, error.candidate.subject
    terms = {term.name: term for each in inquiry.terms if each.name == name for term in each.bins}
    rows = inquiry.ratios([name])
    bins = [
        (terms[row.bin], Comparison(row.observed, row.expected, row.at_risk, book.has_counts))
        for row in rows
        if row.bin in terms and row.expected > 0
    ]
    least = _SIZEABLE * sum(row.expected for row in rows)
    if len(sizeable := [each for each in bins if max(each[1].observed, each[1].expected) >= least]) > 1:
        bins = sizeable
    low, high = (pick(bins, key=lambda each: each[1].ratio) for pick in (min, max))
    colour: Colour = "amber"
    if not inquiry.lasts(error):
        claim = "input_past"
    elif book.policy.conservative and book.policy.side(high[1].observed, high[1].expected) <= 0:
        claim = "input_conservative"
    elif not error.is_firm:
        claim = "input_possible"
    elif error.span.provisional:
        claim = "input_provisional"
    else:
        claim, colour = "input_wrong", "red"
    facts = {"fault": inquiry.fault_of(error), "low": low, "high": high}
    return Finding(claim, colour, facts, "segment", name, _figure(inquiry, error), cause=name)


def _of_slope(inquiry: Inquiry, error: Error) -> Finding:
    """It is told by the two halves of the expected defaults."""
    flows = inquiry.book.flows
    observed, expected = (
        np.einsum("ca,cab->b", error.span.weights, each).cumsum() for each in (flows.observed, flows.expected)
    )
    cut = int(np.abs(expected / expected[-1] - 0.5).argmin())
    with np.errstate(all="ignore"):
        ratios = (
            observed[cut] / expected[cut],
            (observed[-1] - observed[cut]) / (expected[-1] - expected[cut]),
        )
    facts = {
        "tilt": np.sign(error.coefficients[0]),
        "edge": EDGES[cut],
        "ratios": ratios,
        "counts": inquiry.book.has_counts,
    }
    return Finding("group_slope", "amber", facts, "shape", error.candidate.subject, _figure(inquiry, error))


def _figure(inquiry: Inquiry, error: Error) -> KeyFigure:
    sample = WINDOW if error.span is inquiry.window else RECENT
    return inquiry.book.figure(sample, "effect", error.span, [error.effect])


def _of_feeds(inquiry: Inquiry) -> Iterator[Finding]:
    """These need no default. Missing values have a rule of their own."""
    for each in inquiry.feeds if inquiry.terms else ():
        if each.lasts and each.fault != "missing" and inquiry.uses(each.column):
            facts = {"fault": each.fault, "since": inquiry.book.sample.label(each.since)}
            yield Finding("input_feed", "amber", facts, "segment", each.column, cause=each.column)


def _no_finding(inquiry: Inquiry) -> Finding:
    """A normal input that the PDs leave out has its ends 1.645 standard deviations from the mean."""
    defaults = inquiry.regression(inquiry.spans[0]).defaults.sum() if inquiry.spans else 0.0
    needed, detectable = POWER_Z - special.ndtri(BLAMED / 7 / len(inquiry.terms)), nan
    if defaults:
        detectable = max(float(np.exp(1.645 * needed / np.sqrt(defaults))), inquiry.book.policy.tolerance)
    colour = colour_without_finding(detectable)
    claim = "inputs_right" if colour == "green" else "inputs_few_defaults"
    return Finding(claim, colour, question="segment", subject=PORTFOLIO, detectable=detectable)
