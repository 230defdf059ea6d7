"""Decides whether wild values explain a signal, which obligors to name, and says so in words."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from charts.diagnosis.outliers import WildValue
from charts.diagnosis.shifts import NO_RATES, Z95, Diagnosis
from charts.diagnosis.wording import Explanation
from charts.points import Point
from models.data.periods import Calendar
from models.words import listing

# A real change often signals by a hair, and leaving out any rows at all may then undo it. So the statistic,
# as a share of its limit, must also fall to this part of what it was.
_MOST_LEFT = 0.8
# Two charts give more false alarms than one, so the second speaks only where the first is this much lower.
_MOST_SHOWN = 0.5
_NEGLIGIBLE_PULL = 0.25  # standard errors, of all the obligors that go unnamed together
_MOST_IN_A_SENTENCE = 5

Culprits = Sequence[Sequence[WildValue]]  # each obligor's values, the weightiest obligor first


def is_explained_away(point: Point, clean: Point | None) -> bool:
    """`clean` is the same chart's point without the wild values; None if no evidence is left at all."""
    if not point.signal or clean is None:
        return point.signal
    return _is_below(clean, point, _MOST_LEFT)


def is_hidden(point: Point, clean: Point) -> bool:
    """Whether wild values blind the chart to a change, or cancel it."""
    return clean.signal and (bool(point.reason) or _is_below(point, clean, _MOST_SHOWN))


def _is_below(quiet: Point, loud: Point, share: float) -> bool:
    return not quiet.signal and quiet.statistic * loud.limit <= share * loud.statistic * quiet.limit


def tell_the_same(diagnosis: Diagnosis, clean: Diagnosis) -> bool:
    """Whether both find the same terms moved at the same time, by the same amounts to a standard error."""
    moved, truly = ([each for each in found.shifts if each.moved] for found in (diagnosis, clean))
    return (
        [each.term for each in moved] == [each.term for each in truly]
        and diagnosis.change_period in clean.plausible_periods
        and all(
            abs((a.after - a.before) - (b.after - b.before)) < (b.upper - b.lower) / (2 * Z95)
            for a, b in zip(moved, truly, strict=True)
        )
    )


def culprits(
    values: Sequence[WildValue], reference_until: int, fresh_from: int, smoothing: float
) -> Culprits:
    """The obligors whose values still weigh on a chart.

    Rows up to `reference_until` are in the reference for good. Other rows before `fresh_from` fade as the
    chart forgets them.
    """
    own: dict[str, list[WildValue]] = defaultdict(list)
    for each in values:
        age = 0 if each.period <= reference_until else max(fresh_from - each.period, 0)
        own[each.obligor].append(replace(each, pull=each.pull * (1 - smoothing) ** age))
    ranked = sorted(own.values(), key=lambda listed: -sum(each.pull for each in listed))
    unnamed = 0.0
    while len(ranked) > 1 and (unnamed := unnamed + sum(each.pull for each in ranked[-1])) < _NEGLIGIBLE_PULL:
        ranked.pop()
    return ranked


def obligors_of(named: Culprits) -> tuple[str, ...]:
    return tuple(values[0].obligor for values in named)


def blame(
    named: Culprits, calendar: Calendar, reference_until: int, lag: int
) -> tuple[Explanation, Diagnosis]:
    """A signal that these values explain away. A row reaches the chart `lag` periods after its own."""
    first = min(each.period for values in named for each in values)
    columns = listing(list(dict.fromkeys(_worst(values).column for values in named)))
    several = len(named) > 1
    headline = (
        f"{len(named):,} obligors have extreme values of {columns}"
        if several
        else f"obligor {named[0][0].obligor} has an extreme value of {columns}"
    )
    them = "them" if several else "it"
    sentence = (
        f"{'Extreme values explain' if several else 'An extreme value explains'} this signal: "
        f"{_described(named, calendar)}. Without {them} the chart does not signal."
    )
    if first <= reference_until:
        sentence += (
            " The reference was fitted on such values: correct or winsorize them, and approve a refit."
        )
    since = max(first, reference_until + 1) + lag
    diagnosis = Diagnosis((), since, (since,), NO_RATES, NO_RATES, wild=obligors_of(named))
    return Explanation(headline, sentence), diagnosis


def left_out_note(named: Culprits, calendar: Calendar, reference_until: int) -> str:
    """Follows the sentence of a real change that was measured without these values."""
    in_reference = any(each.period <= reference_until for values in named for each in values)
    where = ", also from the reference" * in_reference
    return f"This leaves out extreme values{where}: {_described(named, calendar)}."


def _worst(values: Sequence[WildValue]) -> WildValue:
    return max(values, key=lambda each: each.pull)


def _described(named: Culprits, calendar: Calendar) -> str:
    parts = []
    ranges: dict[str, str] = {}
    for values in named[:_MOST_IN_A_SENTENCE]:
        worst = _worst(values)
        periods = [each.period for each in values if each.column == worst.column]
        first, last = calendar.label(min(periods)), calendar.label(max(periods))
        when = calendar.label(worst.period)
        if first != last and all(each.value == worst.value for each in values):
            when = f"{len(periods)} {calendar.unit}s from {first} to {last}"
        elif first != last:
            when += f" (extreme in {len(periods)} {calendar.unit}s from {first} to {last})"
        parts.append(f"obligor {worst.obligor} has {worst.column} = {worst.value:.7g} in {when}")
        ranges.setdefault(
            worst.column, f"{worst.column} from {_rounded(worst.lower)} to {_rounded(worst.upper)}"
        )
    if more := len(named) - len(parts):
        parts.append(f"{more:,} more {'has' if more == 1 else 'have'} such values")
    return f"{listing(parts)}, while nearly all others have {listing(list(ranges.values()))}"


def _rounded(value: float) -> str:
    return f"{value:.3g}" if abs(value) < 100 else f"{value:.0f}"
