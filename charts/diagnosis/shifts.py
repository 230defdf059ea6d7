"""A signal's diagnosis: what moved, by how much, since when, and what it does to the portfolio's PD.

Its words are the same in reports, alerts and e-mails.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from charts.kinds import Wording
from charts.scores.matrices import TIED
from models.compute.arrays import Floats
from models.data.periods import Calendar
from models.hazard import Hazard, probability
from models.words import EVENTS, listing

Z95 = 1.959964
# Twice the fall in log-likelihood that bounds a 95% set for a change point (Siegmund 1988).
_CHANGE_POINT_BOUND = -2 * np.log(1 - np.sqrt(0.95))
_JOINT_BOUND = -2 * np.log(0.05)  # the same for date and size: chi-square with two degrees of freedom
ALSO_MOVED = 3.0  # standard errors by which a further slope must have moved to be named
# No book has the events to put a change at so many standard errors: the error has collapsed.
_MOST_ERRORS = 1e4
_SIZEABLE = (0.05, 0.95)  # the part of the book whose PDs decide how much a change matters
NO_RATES = (math.nan, math.nan)


@dataclass(frozen=True)
class Shift:
    """A coefficient before and after, with a 95% interval that allows for the reference's own error.

    `after` and the interval are NaN where there is no estimate that can be trusted.
    """

    term: str
    before: float
    after: float
    lower: float
    upper: float
    moved: bool

    @property
    def estimated(self) -> bool:
        return not math.isnan(self.after)

    def stretched(self, down: float, up: float) -> "Shift":
        """With an interval that reaches so many standard errors to each side."""
        error = (self.upper - self.lower) / (2 * Z95)
        return replace(self, lower=self.after - float(down) * error, upper=self.after + float(up) * error)


@dataclass(frozen=True)
class Diagnosis:
    """`shifts` has the likeliest cause first. The rates are the event's mean probability over a year.

    `rate` is for the whole portfolio and `riskiest_rate` for the tenth that the reference ranks riskiest;
    each is a pair: under the reference, and allowing for the change.

    `factor` is the most by which the change multiplies or divides the PDs, from the 5th to the 95th
    percentile of obligors; for a change of level, the ratio of observed to expected or its inverse.

    `outliers` names the obligors whose extreme values explain the signal away, the weightiest first. Nothing
    has then moved, so there are no shifts, rates or factor. `left_out` names such obligors where the change
    is real, but had to be measured without them.

    `rivals` are the terms that have not been found to move, but would explain the signal almost as well.
    """

    shifts: tuple[Shift, ...]
    change_period: int
    plausible_periods: tuple[int, ...]  # a 95% confidence set
    rate: tuple[float, float] = NO_RATES
    riskiest_rate: tuple[float, float] = NO_RATES
    factor: float | None = None  # at least 1; None where the change has no estimate
    outliers: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    rivals: tuple[str, ...] = ()

    @property
    def wild(self) -> tuple[str, ...]:
        """Another name for `outliers`."""
        return self.outliers


def tail_sums(values: Floats) -> Floats:
    return np.cumsum(values[::-1], axis=0)[::-1]


def step_estimates(scores: Floats, information: Floats, covariance: Floats) -> Floats:
    """By period and term: the size of a step in this term alone, and its standard error.

    The periods before the step sharpen the reference, whose error has `covariance`.
    """
    total, gathered = tail_sums(scores), tail_sums(information)
    error = covariance @ np.linalg.inv(np.eye(len(covariance)) + gathered[0] @ covariance)
    adjusted = total - gathered @ error @ total[0]
    variance = np.einsum("tii->ti", gathered - gathered @ error @ gathered)
    sizes = adjusted / np.where(variance > 0, variance, np.inf)
    return np.array([sizes, np.where(variance > 0, variance, 1e-300) ** -0.5])


def step_reach(sizes: Floats, errors: Floats) -> Floats:
    """For each term, how many standard errors its interval reaches down and up when the date is unknown.

    A chart signals when chance has added to a change, and the likeliest date is then the start of that lucky
    run. An earlier, smaller step fits almost as well. So the interval spans the joint confidence region of
    date and size.
    """
    evidence = np.nan_to_num((sizes / errors) ** 2).max(axis=1)
    best, slack = evidence.argmax(), _JOINT_BOUND - (evidence.max() - evidence)
    moves, spans = sizes[slack >= 0] - sizes[best], errors[slack >= 0] * np.sqrt(slack[slack >= 0, None])
    return np.column_stack([(spans - moves).max(axis=0), (spans + moves).max(axis=0)]) / errors[best, :, None]


def change_point(periods: list[int], deviance: Floats) -> tuple[int, tuple[int, ...]]:
    deviance = np.nan_to_num(deviance)
    plausible = deviance >= deviance.max() - _CHANGE_POINT_BOUND
    return periods[int(deviance.argmax())], tuple(np.array(periods)[plausible].tolist())


def shift_of(term: str, before: float, after: float, error: float, moved: bool) -> Shift:
    if not abs(after - before) / _MOST_ERRORS < error < math.inf:
        after = error = math.nan
    return Shift(
        term, float(before), float(after), float(after - Z95 * error), float(after + Z95 * error), moved
    )


def annual_rates(
    reference: Hazard, x: Floats, changed: Floats
) -> tuple[tuple[float, float], tuple[float, float]]:
    if not len(x):
        return NO_RATES, NO_RATES
    year = np.log(reference.outcomes_per_year)
    before, after = probability(reference.linear_predictor(x) + year), probability(changed + year)
    riskiest = before >= np.quantile(before, 0.9) * (1 - TIED)
    rate = float(before.mean()), float(after.mean())
    return rate, (float(before[riskiest].mean()), float(after[riskiest].mean()))


def pd_factor(before: Floats, after: Floats, outcomes_per_year: float) -> float | None:
    """`Diagnosis.factor`, from each obligor's log intensity per period before and after the change."""
    if not len(before):
        return None
    year = np.log(outcomes_per_year)
    moves = np.log(probability(after + year)) - np.log(probability(before + year))
    return float(np.exp(np.abs(np.quantile(moves, _SIZEABLE)).max()))


class Explanation(NamedTuple):
    headline: str  # short enough for a subject line
    sentence: str


def explain_shift(
    diagnosis: Diagnosis,
    exit: str,
    forward: int,
    calendar: Calendar,
    looked_back_to: int | None = None,
    *,
    before: str = Wording.before,
    after: str = Wording.after,
) -> Explanation:
    """Which coefficient moved, since when, by how much and to what effect.

    `looked_back_to` is the first period that the diagnosis saw, if the chart is older than that.
    """
    shift, events = diagnosis.shifts[0], _events(exit, forward, calendar)
    subject = "the intercept for" if shift.term == "intercept" else f"the effect of {shift.term} on"
    headline = f"{subject} {events} has {_movement(shift)}"
    since = _since(diagnosis, calendar, looked_back_to)
    if not shift.estimated:
        advice = "Look for wrong or extreme values in the data."
        return Explanation(headline, f"{since}, {headline}, by an amount that cannot be estimated. {advice}")
    others = [each.term for each in diagnosis.shifts[1:] if each.moved]
    form = _telling_form(shift.lower, shift.upper, 3, "g")
    size = (
        f"{headline}, its coefficient going from {shift.before:{form}} {before} "
        f"to {shift.after:{form}} {after} (95% interval {shift.lower:{form}} to "
        f"{shift.upper:{form}}{f'; {listing(others)} moved too' if others else ''})"
    )
    effect = _effect(diagnosis, exit, f" and that of its riskiest tenth {_from_to(diagnosis.riskiest_rate)}")
    return Explanation(headline, f"{since}, {size}{effect}.")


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


def explain_weight(
    diagnosis: Diagnosis, implied: float, calendar: Calendar, looked_back_to: int | None = None
) -> Explanation:
    """As `explain_shift`, where an external model has come to imply another effect for an input."""
    shift = diagnosis.shifts[0]
    headline = f"the model gives {shift.term} another weight than at the reference"
    form = _telling_form(shift.lower, shift.upper, 3, "g")
    return Explanation(
        headline,
        f"{_since(diagnosis, calendar, looked_back_to)}, {headline}. The coefficient that it implies has "
        f"gone from {shift.before:{form}} to {implied:{form}}, while the defaults show {shift.after:{form}} "
        f"(95% interval {shift.lower:{form}} to {shift.upper:{form}}).",
    )


def _telling_form(lower: float, upper: float, digits: int, kind: str) -> str:
    """A number format with as many more digits as it takes for an interval's ends to differ."""
    forms = [f".{each}{kind}" for each in range(digits, digits + 7)]
    return next((form for form in forms if format(lower, form) != format(upper, form)), forms[-1])


def _events(exit: str, forward: int, calendar: Calendar) -> str:
    return f"{EVENTS[exit]} {calendar.span(forward + 1)} ahead" if forward else EVENTS[exit]


def _since(diagnosis: Diagnosis, calendar: Calendar, looked_back_to: int | None) -> str:
    first, last = (calendar.label(pick(diagnosis.plausible_periods)) for pick in (min, max))
    if min(diagnosis.plausible_periods) == looked_back_to:
        return f"Since {last} at the latest"
    since = f"Since {calendar.label(diagnosis.change_period)}"
    return since if first == last else f"{since} (plausibly {first} to {last})"


def _effect(diagnosis: Diagnosis, exit: str, more: str = "") -> str:
    if math.isnan(diagnosis.rate[0]):
        return ""
    rate = "PD" if exit == "default" else "exit rate"
    return f", which takes the portfolio's annualised {rate} {_from_to(diagnosis.rate)}{more}"


def _movement(shift: Shift) -> str:
    if not shift.estimated:
        return "changed"
    if shift.term == "intercept":
        return "risen" if shift.after > shift.before else "fallen"
    if shift.lower > 0 > shift.before or shift.upper < 0 < shift.before:
        return "changed sign"
    return "strengthened" if (shift.after - shift.before) * shift.before > 0 else "weakened"


def _from_to(rates: tuple[float, float]) -> str:
    return f"from {rates[0]:.2%} to {rates[1]:.2%}"
