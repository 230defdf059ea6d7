"""Estimates each correction from what was known at the end of one period.

Old defaults mislead about next year's, so they are discounted: the more, the more defaults there are. PDs
that are meant to hold through the cycle are aimed at the long run instead, in which every period counts
alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np
from scipy import special

from models.causes.inputs import LOGIT
from models.causes.inquiry import BLAMED, FEWEST_DEFAULTS, Inquiry
from models.causes.regression import Regression
from models.causes.terms import SLOPE, Candidate, Term
from models.compute.arrays import Floats
from models.judging.cells import quotient
from models.judging.market import MarketCycle
from models.remedies.correction import Correction
from models.sample.cohorts import Cohorts

_HALF_LIVES = (6, 12, 24, 48, inf)  # in months
FOR_A_LEVEL, _FOR_A_SLOPE = 50, 400  # the defaults that a half-life must leave, in effect
_FAINTEST = 0.01  # a weight below this is dropped
_BY_THE_CYCLE = 2.0  # the factor by which a bank's PDs may move and still keep their error
_RIDGE = 25.0  # of a refit, on standardised inputs
_CLEAR_LEVEL, _CLEAR_SLOPE = 0.025, 0.01  # two-sided


@dataclass(frozen=True, eq=False)
class Knowledge:
    """The flows that were known in the period `as_of`, of the cohorts from `first` on.

    `obligors` are those of that day. `since` is a period of the flows in which the error is known to have
    begun. A model that `is_fitted` here learns from the same defaults.
    """

    inquiry: Inquiry
    as_of: int
    first: int
    obligors: Cohorts
    since: int = -1
    is_fitted: bool = False

    def __bool__(self) -> bool:
        return self.defaults >= FEWEST_DEFAULTS

    @cached_property
    def defaults(self) -> float:
        return self._evidence(self._known)

    def level(self) -> Correction:
        return self._levelled(())

    def slope(self) -> Correction:
        return self._fitted([SLOPE] if self._is_full else [])

    def mended(self, faulty: Sequence[Candidate], *, at_once: bool = False) -> Correction | None:
        """With those that would have been found by then, or `at_once` with all. None if there is none."""
        if not (regression := self._regression):
            return None
        tests = regression.tests(regression.fit(()), [each.terms for each in faulty])
        found = [
            each
            for each, test in zip(faulty, tests, strict=True)
            if test.degrees and (at_once or test.p_value < BLAMED * each.share)
        ]
        if not (terms := [term for each in found for term in each.terms]):
            return None
        is_tilted = self.slope_is_off(terms)
        is_local = all(each.cause == "group" for each in found) and not is_tilted
        correction = self._fitted([*[SLOPE] * is_tilted, *terms], is_local=is_local)
        if is_local and not correction.never_lowers and not self.level_is_off(correction.terms):
            return Correction(0.0, correction.terms)
        return correction

    def refit(self) -> Correction:
        terms = [term for each in self.inquiry.terms for term in each.in_a_refit]
        return self._fitted([SLOPE, *terms] if self._is_full else [], _RIDGE)

    def level_is_off(self, terms: tuple[tuple[Term, float], ...] = ()) -> bool:
        """Lately, by more than half of the tolerance; and beyond chance, lately or in all that is known."""
        recent, whole = (self._gap(terms, each) for each in (self._for_a_level, self._known))
        is_clear = any(
            gap * recent[0] > 0 and abs(gap) * np.sqrt(defaults) > -special.ndtri(_CLEAR_LEVEL / 2)
            for gap, defaults in (recent, whole)
        )
        made_up = self._made_up(terms, recent[0])
        left = abs(recent[0]) - self._credited(made_up)
        return bool(is_clear and left > self._slight and made_up < abs(recent[0]))

    def _credited(self, made_up: float) -> float:
        return max(made_up - (0 if self.is_fitted else np.log(_BY_THE_CYCLE)), 0)

    def is_worsened_by(self, step: float) -> bool:
        """Whether the level was off lately, and this step of the log PDs goes the other way."""
        return bool(self and self._gap((), self._for_a_level)[0] * np.sign(step) < -2 * self._slight)

    def _made_up(self, terms: tuple[tuple[Term, float], ...], gap: float) -> float:
        """How far the day's log PDs have moved toward the recent default rate by themselves."""
        if self.inquiry.book.policy.conservative or not self.obligors.score.any():
            return 0.0
        _, spent, linear = self._flows(terms, self._for_a_level)
        mean_pd = np.average(Correction(0, terms).applied(self.obligors), weights=self.obligors.weight)
        return float(np.sign(gap) * np.log(mean_pd / np.average(special.expit(linear), weights=spent)))

    def slope_is_off(self, beside: Sequence[Term] = ()) -> bool:
        if not (self._is_full and (regression := self._regression)):
            return False
        before = regression.fit(beside)
        if regression.tests(before, [[SLOPE]])[0].p_value >= _CLEAR_SLOPE:
            return False
        return abs(regression.ends(before, regression.fit([SLOPE, *beside]))) > self._slight

    @cached_property
    def _is_off(self) -> bool:
        return self.level_is_off()

    @property
    def _slight(self) -> float:
        return float(np.log(self.inquiry.book.policy.tolerance) / 2)

    @cached_property
    def _known(self) -> Floats:
        book = self.inquiry.book
        if not (span := book.flows.span(len(book.flows.cohorts), self.first)):
            return np.zeros(book.flows.period.shape)
        known = book.flows.period + (0 if book.sample.timed else book.sample.horizon - 1)
        return span.weights * (known <= self.as_of) * (book.flows.period >= self.since)

    @cached_property
    def _when_full(self) -> Floats:
        """See `Inquiry.full`."""
        flows = self.inquiry.book.flows
        return self._known * (flows.period >= max(self.inquiry.full, self.first + flows.layout.horizon))

    @cached_property
    def _is_full(self) -> bool:
        return self._evidence(self._when_full) >= FEWEST_DEFAULTS

    @cached_property
    def _for_a_level(self) -> Floats:
        return self._discounted(self._known, FOR_A_LEVEL)

    @cached_property
    def _regression(self) -> Regression:
        weights = self._discounted(self._when_full if self._is_full else self._known, _FOR_A_SLOPE)
        return Regression(self.inquiry.draw, weights)

    def _evidence(self, weights: Floats, factors: Floats | float = 1.0) -> float:
        """How many defaults with a full weight would tell as much."""
        book = self.inquiry.book
        defaults = weights * book.flows.observed.sum(axis=2) / book.sampling.rows_a_default
        return float((defaults * factors).sum() ** 2 / max((defaults * factors**2).sum(), 1e-100))

    def _discounted(self, weights: Floats, defaults: float) -> Floats:
        book, flows = self.inquiry.book, self.inquiry.book.flows
        if book.policy.conservative:
            sizes = flows.by_period(weights * flows.at_risk)
            return weights * flows.by_cohort(quotient(np.full(len(sizes), np.mean(sizes[sizes > 0])), sizes))
        months = (flows.period[weights > 0].max() - flows.period).clip(0) * 12 / book.sample.calendar.per_year
        for half_life in _HALF_LIVES:
            factors = 0.5 ** (months / half_life)
            if self._evidence(weights, factors) >= defaults:
                break
        return weights * factors * (factors >= _FAINTEST)

    def _fitted(self, terms: Sequence[Term], *ridge: float, is_local: bool = False) -> Correction:
        """The formula is rounded before its level is set, so that it can be used as it is printed.

        The terms are learnt within cohorts, and say nothing of what a drift of the whole book does to
        defaults. So they only share the level out among the obligors of the day, unless they are those of
        groups.
        """
        if not (terms and self._regression):
            return self.level()
        slopes = self._regression.fit(terms, *ridge).coefficients / self.inquiry.draw.scales(terms)
        rounded = (
            round(each, 3) if term == SLOPE else float(f"{each:.3g}")
            for term, each in zip(terms, slopes.tolist(), strict=True)
        )
        own, rows = tuple(each for each in zip(terms, rounded, strict=True) if each[1]), self.obligors
        if is_local or not len(rows):
            return self._levelled(own)
        level = self.level() if self.inquiry.book.policy.conservative or self._is_off else Correction()
        weight = np.asarray(rows.weighted(np.ones(len(rows))), np.float64)
        target = weight @ special.expit(rows.groups[LOGIT] + level.intercept)
        return self._solved(own, target, weight, rows.groups[LOGIT] + Correction(0, own).shift(rows))

    def _levelled(self, terms: tuple[tuple[Term, float], ...]) -> Correction:
        defaults, spent, linear = self._flows(terms, self._for_a_level)
        gap = self._gap(terms, self._for_a_level)[0]
        done = np.sign(gap) * min(self._credited(self._made_up(terms, gap)), abs(gap))
        return self._solved(terms, defaults.sum() / self._market / np.exp(done), spent, linear)

    def _solved(
        self, terms: tuple[tuple[Term, float], ...], target: float, weight: Floats, linear: Floats
    ) -> Correction:
        """With the intercept at which the weighted PDs add up to the target."""
        target = min(max(target, 1e-6), 0.99 * weight.sum())
        intercept = float(special.logit(target / weight.sum()) - np.average(linear, weights=weight))
        for _ in range(40):
            pds = special.expit(linear + intercept)
            step = np.log(target / (weight @ pds)) * (weight @ pds) / max(weight @ (pds * (1 - pds)), 1e-100)
            intercept += float(np.clip(step, -2, 2))
            if abs(step) < 1e-4:
                break
        return Correction(round(intercept, 3), terms, never_lowers=self.inquiry.book.policy.conservative)

    @cached_property
    def _market(self) -> float:
        """How far the known periods were from the long run, if that is the aim and a benchmark shows it."""
        book = self.inquiry.book
        if (
            not (book.policy.conservative and isinstance(book.market, MarketCycle))
            or self.as_of < book.sample.as_of
        ):
            return 1.0
        expected = book.flows.by_period(self._for_a_level * book.flows.expected.sum(axis=2))
        return float(expected @ book.market.factors / expected.sum())

    def _gap(self, terms: tuple[tuple[Term, float], ...], weights: Floats) -> tuple[float, float]:
        """The log of observed over expected defaults, and the number of defaults that it rests on."""
        defaults, spent, linear = self._flows(terms, weights)
        ratio = (defaults.sum() / self._market + 1e-9) / (spent @ special.expit(linear))
        return float(np.log(ratio)), self._evidence(self._known, quotient(weights, self._known))

    def _flows(self, terms: tuple[tuple[Term, float], ...], weights: Floats) -> tuple[Floats, Floats, Floats]:
        rows, (defaults, spent) = self.inquiry.draw.rows, self.inquiry.draw.outcomes(weights)
        linear, counted = rows.groups[LOGIT] + Correction(0, terms).shift(rows), spent > 0
        return defaults[counted], spent[counted], linear[counted]
