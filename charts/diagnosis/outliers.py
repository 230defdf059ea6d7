"""Wild values: the few covariate values of a period that lie far from all the others."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from charts.scores.period_score import capped_intensity
from models.compute.arrays import Floats, Ints
from models.compute.shards import Shards
from models.data.exits import Exit
from models.data.panel import Panel, ShardedPanel
from models.data.terms import LevelTerm, Term, design_matrix
from models.hazard import Hazard

# On each side, a hundredth of a period's rows can be wild, within these counts and never above a tenth.
_FEWEST_IN_TAIL, _MOST_IN_TAIL = 10, 100
# A wild value is beyond the tail's first row by this many times the way there from a tail ten times as large,
# so that a covariate with a long tail is allowed more. For a normal one it is about 6.5 standard deviations.
_TAIL_LENGTHS = 4.0
# The window can widen a period's fences only so far, since a code such as 999 may be frequent in it.
_MOST_WIDENING = 3.0
_SPREADS_IN_RANGE = 4.65  # standard deviations from a normal law's 1% to its 99% quantile


@dataclass(frozen=True)
class WildValue:
    """One obligor's value in the row of `period`, and the range of all but the tails of that period."""

    obligor: str
    column: str
    period: int
    value: float
    lower: float
    upper: float
    pull: float  # roughly, the standard errors by which it moves the period's score


@dataclass(frozen=True)
class WildFinder:
    """Finds wild values by the covariates alone: choosing rows by their outcomes would bias what is left."""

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

    def find(self, book: Shards[Panel], periods: Iterable[int]) -> tuple[WildValue, ...]:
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
        found = book.sum(lambda panel: tuple(list(_wild_in(panel, *each)) for each in suspect))
        return tuple(value for values in found for value in values)


def weighed(values: Sequence[WildValue], hazard: Hazard, book: Shards[Panel]) -> tuple[WildValue, ...]:
    """With each pull scaled by how much the row's outcome surprises `hazard`: many a wild value is inert."""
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


def book_without(values: Sequence[WildValue], book: ShardedPanel) -> ShardedPanel:
    """The same book, if it does not reach back to any of them."""
    if within := [each for each in values if each.period >= book.since]:
        return ShardedPanel(book.view(partial(without, within)))
    return book


def without(values: Sequence[WildValue], panel: Panel) -> Panel:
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
        """None with too few values, or if nearly all are equal: a rare flag is not a wild value."""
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
        """Whether any value can be wild."""
        return term.form == "cloglog" or self.lows[0] < tails.low_fence or self.highs[0] > tails.high_fence


def _lowest(values: Floats) -> Floats:
    count = 10 * _MOST_IN_TAIL + 1
    return np.sort(np.partition(values, count - 1)[:count] if len(values) > count else values)


def _wild_in(
    panel: Panel, term: Term, usual: tuple[float, float], tails: _Tails, period: int
) -> Iterator[WildValue]:
    rows = panel.rows_in(period)
    values = term.values(panel, rows)
    lower, upper, low_fence, high_fence = tails
    centre = (lower + upper) / 2
    low_fence = np.clip(usual[0], centre - _MOST_WIDENING * (centre - low_fence), low_fence)
    high_fence = np.clip(usual[1], high_fence, centre + _MOST_WIDENING * (high_fence - centre))
    wild = (values < low_fence) | (values > high_fence)
    distance = np.abs(values - centre) * _SPREADS_IN_RANGE / (upper - lower)
    shown = (panel.delivered if term.form in ("score", "cloglog") else panel.covariates)[term.column][rows]
    if term.form == "cloglog":
        # A PD of 0 or 1 is infinitely far on this scale, and only looks near because it is clipped.
        wild |= ((shown <= 0) & (values < lower)) | ((shown >= 1) & (values > upper))
        lower, upper = (-np.expm1(-np.exp([lower, upper]))).tolist()
    for at in np.flatnonzero(wild):
        obligor = str(panel.ids[panel.obligor[rows[at]]])
        yield WildValue(obligor, term.column, period, float(shown[at]), lower, upper, float(distance[at]))


def _rows_of(values: Sequence[WildValue], panel: Panel) -> Ints:
    """Each value's row, or -1 if the panel does not have it."""
    codes = panel.ids.astype(str).get_indexer([each.obligor for each in values])
    codes = codes.astype(panel.obligor.dtype)
    rows = np.full(len(values), -1)
    firsts, ends = (np.searchsorted(panel.obligor, codes, side) for side in ("left", "right"))
    for at in np.flatnonzero(ends > firsts).tolist():
        matches = np.flatnonzero(panel.period[firsts[at] : ends[at]] == values[at].period)
        rows[at] = firsts[at] + matches[-1] if len(matches) else -1
    return rows
