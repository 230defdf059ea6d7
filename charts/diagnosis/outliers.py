"""Outliers: the few covariate values that lie far from all others, and whether they explain a signal."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from charts.diagnosis.shifts import Z95, Diagnosis, Explanation
from charts.points import Point
from charts.scores.period_score import capped_intensity
from models.compute.arrays import Floats, Ints
from models.compute.shards import Shards
from models.data.exits import Exit
from models.data.panel import Panel, ShardedPanel
from models.data.periods import Calendar
from models.data.terms import LevelTerm, Term, design_matrix
from models.hazard import Hazard
from models.words import listing

# On each side, a hundredth of a period's rows can be outliers, within these counts and never above a tenth.
_FEWEST_IN_TAIL, _MOST_IN_TAIL = 10, 100
# An outlier is beyond the tail's first row by this many times the way there from a tail ten times as large,
# so that a covariate with a long tail is allowed more. For a normal one it is about 6.5 standard deviations.
_TAIL_LENGTHS = 4.0
# The window can widen a period's fences only so far, since a code such as 999 may be frequent in it.
_MOST_WIDENING = 3.0
_SPREADS_IN_RANGE = 4.65  # standard deviations from a normal law's 1% to its 99% quantile
# A real change often signals by a hair, and leaving out any rows at all may then undo it. So the statistic,
# as a share of its limit, must also fall to this part of what it was.
_MOST_LEFT = 0.8
# Two charts give more false alarms than one, so the second speaks only where the first is this much lower.
_MOST_SHOWN = 0.5
_NEGLIGIBLE_PULL = 0.25  # standard errors, of all the obligors that go unnamed together
_MOST_IN_A_SENTENCE = 5


@dataclass(frozen=True)
class Outlier:
    """One obligor's value in the row of `period`, and the range of all but the tails of that period."""

    obligor: str
    column: str
    period: int
    value: float
    lower: float
    upper: float
    pull: float  # roughly, the standard errors by which it moves the period's score


ByObligor = Sequence[Sequence[Outlier]]  # each obligor's values, the weightiest obligor first


@dataclass(frozen=True)
class OutlierFinder:
    """Finds outliers by the covariates alone: choosing rows by their outcomes would bias what is left."""

    terms: tuple[Term, ...] = ()
    fences: tuple[tuple[float, float], ...] = ()  # of each term, over the reference window

    @classmethod
    def learn(cls, terms: Sequence[Term], book: Shards[Panel], window: int) -> Self:
        """One period shows little of a long tail, so learn from the window how far each covariate goes.

        An obligor counts once, with its extremes, so that a wrong value does not become usual by staying.
        """
        amounts = (term for term in terms if not term.macro and not isinstance(term, LevelTerm))
        watched = tuple({term.column: _as_delivered(term) for term in amounts}.values())

        def extremes(panel: Panel) -> tuple[_Extremes, ...]:
            rows = panel.window_rows(window)
            firsts = np.flatnonzero(np.diff(panel.obligor[rows], prepend=-1))
            return tuple(
                _Extremes.of(np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts))
                for values in (term.values(panel, rows) for term in watched)
            )

        tails = (each.tails() for each in book.sum(extremes))
        return cls(
            watched, tuple((own.low_fence, own.high_fence) if own else (np.inf, -np.inf) for own in tails)
        )

    def find(self, book: Shards[Panel], periods: Iterable[int]) -> tuple[Outlier, ...]:
        places = [(period, at) for period in periods for at in range(len(self.terms))]

        def extremes(panel: Panel) -> tuple[_Extremes, ...]:
            values = (self.terms[at].values(panel, panel.rows_in(period)) for period, at in places)
            return tuple(_Extremes.of(each, each) for each in values)

        suspect = [
            (self.terms[at], self.fences[at], tails, period)
            for (period, at), own in zip(places, book.sum(extremes), strict=True)
            if (tails := own.tails()) and own.reaches_out(tails, self.terms[at])
        ]
        if not suspect:
            return ()
        found = book.sum(lambda panel: tuple(list(_outliers_in(panel, *each)) for each in suspect))
        return tuple(value for values in found for value in values)


def weighed(values: Sequence[Outlier], hazard: Hazard, book: Shards[Panel]) -> tuple[Outlier, ...]:
    """With each pull scaled by how much the row's outcome surprises `hazard`: many an outlier is inert."""
    if not values:
        return ()
    kind, periods = Exit.DEFAULT if hazard.exit == "default" else Exit.OTHER, {each.period for each in values}

    def of_shard(panel: Panel) -> tuple[Floats, dict[int, int]]:
        rows = _rows_of(values, panel)
        found, own = np.zeros(len(values)), rows[rows >= 0]
        event = (panel.lifetime[own] == hazard.forward + 1) & (panel.exit[own] == kind)
        intensity = capped_intensity(hazard.linear_predictor(design_matrix(hazard.terms, panel, own)))
        surprise = np.nan_to_num(np.where(event, intensity / np.expm1(intensity), intensity))
        found[rows >= 0] = surprise * (panel.lifetime[own] > hazard.forward)
        return found, {period: panel.exits_in(period + hazard.forward + 1, kind) for period in periods}

    surprise, events = book.sum(of_shard)
    # A value also enters the trailing means of later rows, whose outcomes are not known yet.
    lasting = {term.column for term in hazard.terms if term.form in ("level", "trend")}
    surprise = np.maximum(surprise, [each.column in lasting for each in values])
    return tuple(
        replace(each, pull=each.pull * size / max(events[each.period], 1) ** 0.5)
        for each, size in zip(values, surprise.tolist(), strict=True)
    )


def book_without(values: Sequence[Outlier], book: ShardedPanel) -> ShardedPanel:
    """The same book, if it does not reach back to any of them."""
    if within := [each for each in values if each.period >= book.since]:
        return ShardedPanel(book.view(partial(without, within)))
    return book


def without(values: Sequence[Outlier], panel: Panel) -> Panel:
    """The panel with these values missing, so that their obligors' events still count for the level."""
    rows = _rows_of(values, panel)
    columns = np.array([each.column for each in values])[rows >= 0]
    if not len(columns):
        return panel

    def blanked(data: Mapping[str, Floats]) -> dict[str, Floats]:
        copies = {name: data[name].copy() for name in set(columns.tolist()) if name in data}
        for name, copy in copies.items():
            copy[rows[rows >= 0][columns == name]] = np.nan
        return {**data, **copies}

    return replace(panel, delivered=blanked(panel.delivered), covariates=blanked(panel.covariates))


def _as_delivered(term: Term) -> Term:
    """A level or a trend spreads one wrong value over many rows, so its covariate is what to look at."""
    return Term(term.column, term.column) if term.form in ("level", "trend") else term


class _Tails(NamedTuple):
    """Where each tail begins, and the fences beyond which a value is not part of it."""

    lower: float
    upper: float
    low_fence: float
    high_fence: float


@dataclass(frozen=True, eq=False)
class _Extremes:
    """Of `size` values, all that their tails depend on: the lowest and the highest, the outermost first."""

    size: int
    lows: Floats
    highs: Floats

    @classmethod
    def of(cls, lows: Floats, highs: Floats) -> Self:
        lows, highs = lows[~np.isnan(lows)], highs[~np.isnan(highs)]
        return cls(len(lows), _lowest(lows), -_lowest(-highs))

    def __add__(self, other: Self) -> "_Extremes":
        lows, highs = np.r_[self.lows, other.lows], np.r_[self.highs, other.highs]
        return _Extremes(self.size + other.size, _lowest(lows), -_lowest(-highs))

    def tails(self) -> _Tails | None:
        """None with too few values, or if nearly all are equal: a rare flag is not an outlier."""
        tail = min(max(self.size // 100, _FEWEST_IN_TAIL), _MOST_IN_TAIL, self.size // 10)
        if not tail:
            return None
        ranks = [tail, min(10 * tail, (self.size - 1) // 2)]
        (lower, inner_lower), (upper, inner_upper) = self.lows[ranks].tolist(), self.highs[ranks].tolist()
        if lower == upper:
            return None
        half = (upper - lower) / 2
        below, above = (max(half, _TAIL_LENGTHS * gap) for gap in (inner_lower - lower, upper - inner_upper))
        return _Tails(lower, upper, lower - below, upper + above)

    def reaches_out(self, tails: _Tails, term: Term) -> bool:
        """Whether any value can be an outlier."""
        return term.form == "cloglog" or self.lows[0] < tails.low_fence or self.highs[0] > tails.high_fence


def _lowest(values: Floats) -> Floats:
    count = 10 * _MOST_IN_TAIL + 1
    return np.sort(np.partition(values, count - 1)[:count] if len(values) > count else values)


def _outliers_in(
    panel: Panel, term: Term, usual: tuple[float, float], tails: _Tails, period: int
) -> Iterator[Outlier]:
    rows = panel.rows_in(period)
    values = term.values(panel, rows)
    lower, upper, low_fence, high_fence = tails
    centre = (lower + upper) / 2
    low_fence = np.clip(usual[0], centre - _MOST_WIDENING * (centre - low_fence), low_fence)
    high_fence = np.clip(usual[1], high_fence, centre + _MOST_WIDENING * (high_fence - centre))
    beyond = (values < low_fence) | (values > high_fence)
    distance = np.abs(values - centre) * _SPREADS_IN_RANGE / (upper - lower)
    shown = (panel.delivered if term.form in ("score", "cloglog") else panel.covariates)[term.column][rows]
    if term.form == "cloglog":
        # A PD of 0 or 1 is infinitely far on this scale, and only looks near because it is clipped.
        beyond |= ((shown <= 0) & (values < lower)) | ((shown >= 1) & (values > upper))
        lower, upper = (-np.expm1(-np.exp([lower, upper]))).tolist()
    for at in np.flatnonzero(beyond):
        obligor = str(panel.ids[panel.obligor[rows[at]]])
        yield Outlier(obligor, term.column, period, float(shown[at]), lower, upper, float(distance[at]))


def _rows_of(values: Sequence[Outlier], panel: Panel) -> Ints:
    """Each value's row, or -1 if the panel does not have it."""
    codes = panel.ids.astype(str).get_indexer([each.obligor for each in values])
    codes = codes.astype(panel.obligor.dtype)
    rows = np.full(len(values), -1)
    firsts, ends = (np.searchsorted(panel.obligor, codes, side) for side in ("left", "right"))
    for at in np.flatnonzero(ends > firsts).tolist():
        matches = np.flatnonzero(panel.period[firsts[at] : ends[at]] == values[at].period)
        rows[at] = firsts[at] + matches[-1] if len(matches) else -1
    return rows


def is_explained_away(point: Point, clean: Point | None) -> bool:
    """`clean` is the same chart's point without the outliers; None if no evidence is left at all."""
    if not point.signal or clean is None:
        return point.signal
    return _is_below(clean, point, _MOST_LEFT)


def is_hidden(point: Point, clean: Point) -> bool:
    """Whether outliers blind the chart to a change, or cancel it."""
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


def weighty_obligors(
    values: Sequence[Outlier], reference_until: int, fresh_from: int, smoothing: float
) -> ByObligor:
    """The obligors whose values still weigh on a chart.

    Rows up to `reference_until` are in the reference for good. Other rows before `fresh_from` fade as the
    chart forgets them.
    """
    own: dict[str, list[Outlier]] = defaultdict(list)
    for each in values:
        age = 0 if each.period <= reference_until else max(fresh_from - each.period, 0)
        own[each.obligor].append(replace(each, pull=each.pull * (1 - smoothing) ** age))
    ranked = sorted(own.values(), key=lambda listed: -sum(each.pull for each in listed))
    unnamed = 0.0
    while len(ranked) > 1 and (unnamed := unnamed + sum(each.pull for each in ranked[-1])) < _NEGLIGIBLE_PULL:
        ranked.pop()
    return ranked


def _obligors_of(named: ByObligor) -> tuple[str, ...]:
    return tuple(values[0].obligor for values in named)


def explain_by_outliers(
    named: ByObligor, calendar: Calendar, reference_until: int, lag: int
) -> tuple[Explanation, Diagnosis]:
    """A signal that these values explain away. A row reaches the chart `lag` periods after its own."""
    first = min(each.period for values in named for each in values)
    columns = listing(list(dict.fromkeys(_worst(values).column for values in named)))
    described = _described(named, calendar)
    if len(named) > 1:
        headline = f"{len(named):,} obligors have extreme values of {columns}"
        sentence = f"Extreme values explain this signal: {described}. Without them the chart does not signal."
    else:
        headline = f"obligor {named[0][0].obligor} has an extreme value of {columns}"
        sentence = (
            f"An extreme value explains this signal: {described}. Without it the chart does not signal."
        )
    if first <= reference_until:
        sentence += (
            " The reference was fitted on such values: correct or winsorize them, and approve a refit."
        )
    since = max(first, reference_until + 1) + lag
    diagnosis = Diagnosis((), since, (since,), outliers=_obligors_of(named))
    return Explanation(headline, sentence), diagnosis


def noting_left_out(
    words: Explanation, diagnosis: Diagnosis, named: ByObligor, calendar: Calendar, reference_until: int
) -> tuple[Explanation, Diagnosis]:
    """A real change that was measured without these values."""
    in_reference = any(each.period <= reference_until for values in named for each in values)
    where = ", also from the reference" if in_reference else ""
    sentence = f"{words.sentence} This leaves out extreme values{where}: {_described(named, calendar)}."
    return Explanation(words.headline, sentence), replace(diagnosis, left_out=_obligors_of(named))


def _worst(values: Sequence[Outlier]) -> Outlier:
    return max(values, key=lambda each: each.pull)


def _described(named: ByObligor, calendar: Calendar) -> str:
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
