"""Results in plain words, the same in reports, alerts and e-mails."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from models.periods import Calendar

if TYPE_CHECKING:
    from charts.diagnosis import Diagnosis, Shift

METRICS = {
    "mean_pd": ("mean PD under the reference", ".2%"),
    "accuracy_ratio": ("one-period accuracy ratio", ".2f"),
}
EVENTS = {"default": "defaults", "other": "other exits"}
_SUMMARIES = {"shock": "the common shock", "reversion": "the persistence", "volatility": "the volatility"}
_CHARTS = {"window_terms": "window (each term)", "max_ewma": "MaxEWMA", "t2": "Hotelling's T²"}


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def chart_name(chart: str, exit: str, forward: int) -> str:
    if chart == "innovations":
        return "innovations chart of the covariates"
    return f"{_CHARTS.get(chart, chart)} chart of {EVENTS[exit]}" + f" at forward start {forward}" * bool(
        forward
    )


def explain_signal(
    diagnosis: "Diagnosis",
    chart: str,
    exit: str,
    forward: int,
    calendar: Calendar,
    looked_back_to: int | None = None,
) -> tuple[str, str]:
    """A headline, and one sentence on what moved, since when, by how much and to what effect.

    `looked_back_to` is the first period that the diagnosis saw, if the chart is older than that.
    """
    shift, events = diagnosis.shifts[0], EVENTS[exit] + f" {calendar.span(forward + 1)} ahead" * bool(forward)
    first, last = (calendar.label(pick(diagnosis.plausible_periods)) for pick in (min, max))
    since = f"Since {calendar.label(diagnosis.change_period)}" + f" (plausibly {first} to {last})" * (
        first != last
    )
    if min(diagnosis.plausible_periods) == looked_back_to:
        since = f"Since {last} at the latest"
    rate = "PD" if exit == "default" else "exit rate"
    effect = f"the portfolio's annualised {rate} {_from_to(diagnosis.rate)}"
    if chart == "level":
        ratio, low, high = (
            math.exp(value - shift.before) for value in (shift.after, shift.lower, shift.upper)
        )
        headline = f"{'more' if ratio > 1 else 'fewer'} {events} than expected"
        size = (
            f"{events} have run at {ratio:.2f} times the number that the reference expects (95% interval "
            f"{low:.2f} to {high:.2f})"
        )
    else:
        headline = f"the effect of {shift.term} on {events} has {_movement(shift)}"
        if shift.term == "intercept":
            headline = f"the intercept for {events} has {'risen' if shift.after > shift.before else 'fallen'}"
        others = [each.term for each in diagnosis.shifts[1:] if each.moved]
        size = (
            f"{headline}, its coefficient going from {shift.before:.3g} to {shift.after:.3g} "
            f"(95% interval {shift.lower:.3g} to "
            f"{shift.upper:.3g}{f'; {listing(others)} moved too' if others else ''})"
        )
        effect += f" and that of its riskiest tenth {_from_to(diagnosis.riskiest_rate)}"
    ending = "" if math.isnan(diagnosis.rate[0]) else f", which takes {effect}"
    return headline, f"{since}, {size}{ending}."


def explain_innovations(contributions: Sequence[tuple[str, float]]) -> tuple[str, str]:
    """`contributions` are names such as "dtd: volatility" with their smoothed size, the largest first."""
    parts: list[str] = []
    for name, size in contributions[:3]:
        term, _, what = name.rpartition(": ")
        if not parts or abs(size) > 2:
            parts.append(
                f"{_SUMMARIES[what]} of {term} is {abs(size):.1f} standard deviations "
                f"{'up' if size > 0 else 'down'}"
            )
    sentence = f"The covariates no longer move as they did in the reference's window: {listing(parts)}."
    return f"the dynamics of {contributions[0][0].rpartition(': ')[0]} have changed", sentence


def _movement(shift: "Shift") -> str:
    if shift.lower > 0 > shift.before or shift.upper < 0 < shift.before:
        return "changed sign"
    return "strengthened" if (shift.after - shift.before) * shift.before > 0 else "weakened"


def _from_to(rates: tuple[float, float]) -> str:
    return f"from {rates[0]:.2%} to {rates[1]:.2%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
