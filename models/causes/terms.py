"""What an error may lie along: the PD itself, an input, the bins or levels of an input, or a group."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf, nan
from typing import Literal

import numpy as np

from models.causes.inputs import LOGIT, Inputs
from models.compute.arrays import Bools, Floats
from models.compute.tally import Tally
from models.judging.groupings import MISSING, Range, Segment
from models.sample.cohorts import Cohorts

_TAILS = (0.01, 0.99)  # beyond which an input is clipped, so that no wild value decides anything
_BINS = 5
_MOST_LEVELS = 12
_SMALLEST_SHARE = 0.01  # of a level with a term of its own
_LARGEST = float(np.finfo(float).max)


@dataclass(frozen=True)
class Term:
    """1 for the rows in all of its `ranges`, and otherwise 0.

    An amount is the value of its one range's column instead: clipped to that, and `if_missing` without one.
    """

    name: str
    ranges: tuple[Range, ...]
    if_missing: float = nan

    @property
    def is_amount(self) -> bool:
        return not np.isnan(self.if_missing)

    def values(self, rows: Cohorts) -> Floats:
        if not self.is_amount:
            return within(self.ranges, rows).astype(float)
        ((column, lower, upper),) = self.ranges
        return np.where(
            rows.groups[column] == MISSING, self.if_missing, rows.groups[column].clip(lower, upper)
        )


SLOPE = Term("logit(PD)", (Range(LOGIT, -inf, inf),), 0.0)


@dataclass(frozen=True)
class Candidate:
    """Terms that are tested together. `share` is its part of the chance of a false finding of its `cause`."""

    cause: Literal["slope", "input", "group"]
    subject: str
    terms: tuple[Term, ...]
    share: float = 1.0

    @property
    def is_straight(self) -> bool:
        return self.terms[0].is_amount


THE_SLOPE = Candidate("slope", "PD", (SLOPE,))


@dataclass(frozen=True)
class InputTerms:
    """`bins` cover the input, apart from its rarest levels. A categorical one has no `amount`."""

    name: str
    amount: Term | None
    bins: tuple[Term, ...]

    @property
    def in_a_refit(self) -> tuple[Term, ...]:
        """The largest level is the base."""
        if not self.amount:
            return self.bins[1:]
        return self.amount, *(each for each in self.bins if each.ranges[0].lower == MISSING)


def within(ranges: Sequence[Range], rows: Cohorts) -> Bools:
    inside = np.ones(len(rows), bool)
    for column, lower, upper in ranges:
        inside &= (rows.groups[column] >= lower) & (rows.groups[column] <= upper)
    return inside


def terms_of(inputs: Inputs, rows: Cohorts, per_year: int) -> Iterator[InputTerms]:
    """Bins are cut so that none has few obligors and few expected defaults. The last year sets them, so that
    they suit today's values. An input that is the same for all obligors of a period explains no error.
    """
    weight: Floats = np.asarray(
        rows.weighted(rows.score + np.average(rows.score, weights=rows.weight) + 1e-9)
    )
    recent, same_cohort = rows.period > rows.period[-1] - per_year, np.diff(rows.period) == 0
    for name in inputs.names:
        values = rows.groups[name]
        if not (same_cohort & (values[1:] != values[:-1])).any():
            continue
        if name in inputs.levels:
            tally, describe = Tally.of(values, weight), Segment(name, inputs.levels[name]).describe
            largest = np.argsort(-tally.counts, kind="stable")[:_MOST_LEVELS]
            levels = tally.values[largest[tally.counts[largest] >= _SMALLEST_SHARE * tally.size]].tolist()
            bins = tuple(Term(describe(each, each), (Range(name, each, each),)) for each in levels)
            yield from [InputTerms(name, None, bins)] if bins else ()
            continue
        known = values != MISSING
        tallies = (Tally.of(values[each], weight[each]) for each in (known & recent, known) if each.any())
        if tally_ := next((each for each in tallies if len(each.values) > 1), None):
            yield _of_amount(name, tally_, weight[~known].sum() >= _SMALLEST_SHARE * weight.sum())


def _of_amount(name: str, tally: Tally, is_often_missing: bool) -> InputTerms:
    def at(shares: Sequence[float] | Floats) -> Floats:
        return tally.values[np.searchsorted(tally.counts.cumsum(), np.multiply(shares, tally.size))]

    lower, upper = at(_TAILS) if np.ptp(at(_TAILS)) else tally.values[[0, -1]]
    cuts = at(np.arange(1, _BINS) / _BINS)
    gap = min((each for each in np.diff(np.r_[lower, cuts, upper]) if each > 0), default=1.0)
    digits = 1 - int(np.floor(np.log10(gap)))
    lower, upper, middle, *cuts_ = (
        round(float(each), digits) + 0.0 for each in (lower, upper, *at([0.5]), *cuts)
    )
    edges = sorted({each for each in cuts_ if each < upper} or {lower})
    names = [f"up to {edges[0]:,.12g}", *(f"{low:,.12g} to {high:,.12g}" for low, high in pairwise(edges))]
    names.append(f"above {edges[-1]:,.12g}")
    ends = zip([-inf, *np.nextafter(edges, inf).tolist()], [*edges, _LARGEST], strict=True)
    bins = [Term(f"{name} {words}", (Range(name, *each),)) for words, each in zip(names, ends, strict=True)]
    bins += [Term(f"{name} missing", (Range(name, MISSING, MISSING),))] * bool(is_often_missing)
    return InputTerms(name, Term(name, (Range(name, lower, upper),), middle), tuple(bins))


def candidates_of(inputs: Sequence[InputTerms]) -> Iterator[Candidate]:
    """A straight effect is the likelier, and gets most of an input's share."""
    for each in inputs:
        if each.amount:
            yield Candidate("input", each.name, (each.amount,), 0.75 / len(inputs))
        if len(each.bins) > 2 or not each.amount:
            yield Candidate("input", each.name, each.bins, (0.25 if each.amount else 1) / len(inputs))
