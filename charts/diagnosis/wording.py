"""A signal in plain words, the same in reports, alerts and e-mails."""

import math
from typing import NamedTuple

from charts.diagnosis.shifts import Diagnosis, Shift
from models.data.periods import Calendar
from models.words import EVENTS, listing


class Explanation(NamedTuple):
    headline: str  # short enough for a subject line
    sentence: str


def explain_shift(
    diagnosis: Diagnosis, exit: str, forward: int, calendar: Calendar, looked_back_to: int | None = None
) -> Explanation:
    """Which coefficient moved, since when, by how much and to what effect.

    `looked_back_to` is the first period that the diagnosis saw, if the chart is older than that.
    """
    shift, events = diagnosis.shifts[0], _events(exit, forward, calendar)
    if not shift.estimated:
        subject = "the intercept for" if shift.term == "intercept" else f"the effect of {shift.term} on"
        headline = f"{subject} {events} has changed"
        return Explanation(
            headline,
            f"{_since(diagnosis, calendar, looked_back_to)}, {headline}, by an amount that cannot be "
            "estimated. Look for wrong or extreme values in the data.",
        )
    headline = f"the effect of {shift.term} on {events} has {_movement(shift)}"
    if shift.term == "intercept":
        headline = f"the intercept for {events} has {'risen' if shift.after > shift.before else 'fallen'}"
    others = [each.term for each in diagnosis.shifts[1:] if each.moved]
    form = _telling_form(shift.lower, shift.upper, 3, "g")
    size = (
        f"{headline}, its coefficient going from {shift.before:{form}} to {shift.after:{form}} "
        f"(95% interval {shift.lower:{form}} to "
        f"{shift.upper:{form}}{f'; {listing(others)} moved too' if others else ''})"
    )
    effect = _effect(diagnosis, exit, f" and that of its riskiest tenth {_from_to(diagnosis.riskiest_rate)}")
    return Explanation(headline, f"{_since(diagnosis, calendar, looked_back_to)}, {size}{effect}.")


def explain_level(
    diagnosis: Diagnosis, exit: str, forward: int, calendar: Calendar, looked_back_to: int | None = None
) -> Explanation:
    """As `explain_shift`, for a change in the number of events."""
    shift, events = diagnosis.shifts[0], _events(exit, forward, calendar)
    ratio, low, high = (math.exp(value - shift.before) for value in (shift.after, shift.lower, shift.upper))
    form = _telling_form(low, high, 2, "f")
    return Explanation(
        f"{'more' if ratio > 1 else 'fewer'} {events} than expected",
        f"{_since(diagnosis, calendar, looked_back_to)}, {events} have run at {ratio:{form}} times the "
        f"number that the reference expects (95% interval {low:{form}} to {high:{form}})"
        f"{_effect(diagnosis, exit)}.",
    )


def _telling_form(lower: float, upper: float, digits: int, kind: str) -> str:
    """A number format with as many more digits as it takes for an interval's ends to differ."""
    forms = [f".{each}{kind}" for each in range(digits, digits + 7)]
    return next((form for form in forms if format(lower, form) != format(upper, form)), forms[-1])


def _events(exit: str, forward: int, calendar: Calendar) -> str:
    return EVENTS[exit] + f" {calendar.span(forward + 1)} ahead" * bool(forward)


def _since(diagnosis: Diagnosis, calendar: Calendar, looked_back_to: int | None) -> str:
    first, last = (calendar.label(pick(diagnosis.plausible_periods)) for pick in (min, max))
    if min(diagnosis.plausible_periods) == looked_back_to:
        return f"Since {last} at the latest"
    return f"Since {calendar.label(diagnosis.change_period)}" + f" (plausibly {first} to {last})" * (
        first != last
    )


def _effect(diagnosis: Diagnosis, exit: str, more: str = "") -> str:
    if math.isnan(diagnosis.rate[0]):
        return ""
    rate = "PD" if exit == "default" else "exit rate"
    return f", which takes the portfolio's annualised {rate} {_from_to(diagnosis.rate)}{more}"


def _movement(shift: Shift) -> str:
    if shift.lower > 0 > shift.before or shift.upper < 0 < shift.before:
        return "changed sign"
    return "strengthened" if (shift.after - shift.before) * shift.before > 0 else "weakened"


def _from_to(rates: tuple[float, float]) -> str:
    return f"from {rates[0]:.2%} to {rates[1]:.2%}"
