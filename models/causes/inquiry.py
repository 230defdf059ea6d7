"""Finds what the errors of the PDs lie along: an input, the slope or a group.

The candidate that explains most is taken, if it is significant for the number of candidates and material. It
is then allowed for, and the others are asked again, so that correlated inputs are not all blamed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np
from scipy import special

from models.causes.bins import InputRatio, input_ratios
from models.causes.draw import Draw
from models.causes.feeds import OWN, FeedFault, feed_faults
from models.causes.inputs import Inputs
from models.causes.regression import Regression, ScoreTest
from models.causes.terms import SLOPE, THE_SLOPE, Candidate, InputTerms, Term, candidates_of, terms_of
from models.compute.arrays import Floats
from models.judging.book import Book
from models.judging.cells import quotient
from models.judging.doubts import as_found
from models.judging.findings import Finding
from models.judging.flows import EDGES, Span
from models.results import ResultTable
from models.sample.sample import LAST_YEAR

BLAMED = 0.02  # the chance that any input is blamed in one period, if the PDs are right; or that the slope is
SUSPECTED = 0.05  # for one candidate, to which another test has pointed
FEWEST_DEFAULTS = 20
_MOST_ERRORS = 3
_YEARS = (3, 2, 1)  # before the end, from which the tests are repeated, since an error may be new
_TIE = 6.0  # of deviance, within which two explanations fit alike
_SLIGHT = 0.25  # the part of its effect that the PDs may have of an input that they leave out
_USED = 0.05  # the weight, for a standard deviation, from which an input counts as one of the model's
_Z = 1.959964
_Trials = dict[Span, dict[Candidate, float]]  # the p-value below which each candidate is significant


class InputWeight(ResultTable, name="input_weights", validation=True):
    """By how much the log odds of default rise with each input, the other inputs being equal: in the PDs
    (`in_pds`), and in the defaults from `first` to `last` (`in_defaults`, with its 95% interval). An amount's
    weight is for one standard deviation, which is its `unit`. A level's is against the largest level.
    """

    input: str
    term: str
    unit: float
    in_pds: float
    in_defaults: float
    lower: float
    upper: float
    first: str
    last: str


@dataclass(frozen=True)
class Signal:
    """What a control chart blames: an input, or with an empty `subject` the PDs as a whole. The outcomes of
    the period `since` were the first to show it.
    """

    subject: str
    since: int
    factor: float
    of_level: bool = False


@dataclass(frozen=True, eq=False)
class Error:
    """`effect` is the factor on the PDs that it calls for, in a group or at the end where that is largest.

    direction: what it adds to the log odds of each row of the draw.
    is_firm: a twentieth of the expected defaults is clearly outside the tolerance.
    """

    candidate: Candidate
    span: Span
    p_value: float
    effect: float
    is_firm: bool
    allowed_for: tuple[Term, ...]
    coefficients: Floats
    direction: Floats


@dataclass(frozen=True, eq=False)
class Inquiry:
    """Into the PDs of one book. `groups` are its findings on the shape and the segments."""

    book: Book
    inputs: Inputs
    groups: Sequence[Finding] = ()
    signals: Sequence[Signal] = ()
    # By cohort, the factor by which the macro path that came would have moved a factor model's PDs.
    surprises: Mapping[int, float] = field(default_factory=dict)
    _regressions: dict[Span, Regression] = field(default_factory=dict, init=False)

    def __bool__(self) -> bool:
        """Whether there are PDs and defaults to ask."""
        book = self.book
        return bool(book.sample.has_pds and book.spans and all(book.flows.totals(book.spans.window)))

    @cached_property
    def draw(self) -> Draw:
        return Draw.of(self.book, self.inputs, self.groups)

    @cached_property
    def terms(self) -> list[InputTerms]:
        if not (self and self.inputs.names):
            return []
        return list(terms_of(self.inputs, self.draw.rows, self.book.sample.calendar.per_year))

    @cached_property
    def full(self) -> int:
        """The first period in which all cohorts are open. Before it, only the PDs' first periods have been
        seen, in which every input separates better than over the horizon.
        """
        flows = self.book.flows
        issued = flows.rows.any(axis=1) & (flows.cohorts >= self.book.sample.since)
        return int(flows.cohorts[issued][0]) + flows.layout.horizon

    @cached_property
    def spans(self) -> list[Span]:
        """In which inputs and the slope are tested, the longest first."""
        spans = map(self.span_from, self._firsts)
        return [each for each in spans if self.regression(each).defaults.sum() >= FEWEST_DEFAULTS]

    @cached_property
    def signalled(self) -> dict[str, Signal]:
        return {each.subject or OWN: each for each in self.signals if not each.of_level}

    @property
    def _firsts(self) -> list[int]:
        as_of, per_year = self.book.layout.as_of, self.book.sample.calendar.per_year
        earliest = max(self.full, self.window.first)
        return sorted({earliest, *(max(earliest, as_of + 1 - each * per_year) for each in _YEARS)})

    @property
    def window(self) -> Span:
        assert self.book.spans
        return self.book.spans.window

    def span_from(self, first: int) -> Span:
        window = self.window
        if first <= window.first:
            return window
        return Span(window.weights * (self.book.flows.period >= first), first, window.last, first < self.full)

    def regression(self, span: Span) -> Regression:
        if span not in self._regressions:
            self._regressions[span] = Regression(self.draw, span.weights)
        return self._regressions[span]

    @cached_property
    def errors(self) -> list[Error]:
        """The one that explains most comes first."""
        found: list[Error] = []
        trials = self._trials() if self else {}
        while len(found) < _MOST_ERRORS and (error := self._next_error(trials, found)):
            found.append(error)
        return found

    @cached_property
    def weights(self) -> list[InputWeight]:
        """In the span of the first error along an input."""
        pairs = [(each.name, term) for each in self.terms for term in each.in_a_refit]
        if not pairs or not (regression := self.regression(span := self._span_of(None))):
            return []
        terms = [term for _, term in pairs]
        fitted, scales = regression.fit(terms), self.draw.scales(terms)
        model, margin = regression.weights_in_the_pds(terms), _Z * regression.std_errors(fitted)
        observed, units = model + fitted.coefficients, np.where([each.is_amount for each in terms], scales, 1)
        table = np.array([model, observed, observed - margin, observed + margin]) * units / scales
        figure = self.book.figure("", "", span, [0])
        return [
            InputWeight(name, term.name, unit, own, seen, lower, upper, figure.first, figure.last)
            for (name, term), (unit, own, seen, lower, upper) in zip(
                pairs, np.c_[units, table.T].tolist(), strict=True
            )
        ]

    @cached_property
    def feeds(self) -> list[FeedFault]:
        return list(feed_faults(self.book.sample, self.inputs))

    def uses(self, name: str) -> bool:
        """Whether the PDs rest on an input. One that is the same for all by now must be taken to."""
        own = [abs(row.in_pds) for row in self.weights if row.input == name]
        return max(own, default=1.0 if name in self.inputs.names else 0.0) > _USED

    def ratios(self, names: Sequence[str]) -> list[InputRatio]:
        """An input's span is that of its error, and otherwise the window."""
        spans = {name: self._span_of(name) for name in names}
        return [
            row
            for span in dict.fromkeys(spans.values())
            for row in input_ratios(
                self.book, self.inputs, [each for each in self.terms if spans.get(each.name) is span], span
            )
        ]

    def fault_of(self, error: Error) -> str:
        """How an input's effect differs from the one in the PDs."""
        own = [row for row in self.weights if row.input == error.candidate.subject]
        model, observed = np.array([(row.in_pds, row.in_defaults) for row in own]).reshape(-1, 2).T
        if np.linalg.norm(model) <= _SLIGHT * max(np.linalg.norm(observed), abs(np.log(error.effect)) / 2):
            return "omitted"
        if not error.candidate.is_straight:
            return "uneven"
        if error.coefficients[0] * model[0] > 0:
            return "stronger"
        return "reversed" if max(own[0].lower * model[0], own[0].upper * model[0]) < 0 else "weaker"

    def lasts(self, error: Error) -> bool:
        """Not if the last year's PDs are within the tolerance along it, and clearly less far off."""
        assert self.book.spans
        if not (latest := self.regression(self.book.spans.latest)):
            return True
        score, information = (
            each.sum() for each in latest.along(latest.fit(error.allowed_for), error.direction)
        )
        left = score / max(information, 1e-100)
        is_within = left * abs(np.log(error.effect)) <= np.log(self.book.policy.tolerance)
        return not (is_within and (1 - left) * np.sqrt(information) > _Z)

    def _span_of(self, name: str | None) -> Span:
        own = (each for each in self.errors if each.candidate.cause == "input")
        return next((each.span for each in own if name in (None, each.candidate.subject)), self.window)

    def _trials(self) -> _Trials:
        searched, trials = [THE_SLOPE, *candidates_of(self.terms)], _Trials()
        accused, spans = [as_found(each) for each in self.groups if each.ranges], self.book.spans
        if self.terms or self.signals or accused or self._looks_tilted():
            for span in self.spans:
                trials[span] = {each: BLAMED * each.share / _looks(self.spans) for each in searched}
        for finding in accused:
            share = finding.facts["share"]
            own = Candidate(
                "group", finding.subject, (Term(finding.subject, finding.ranges),), cast(float, share)
            )
            is_recent = finding.figure and finding.figure.sample == LAST_YEAR
            for span in (spans.year if spans and is_recent else self.window, *self.spans):
                trials.setdefault(span, {})[THE_SLOPE if finding.facts["tilt"] else own] = SUSPECTED
        lag = 0 if self.book.sample.timed else self.book.sample.horizon - 1
        for subject, signal in self.signalled.items():
            named = {each: SUSPECTED for each in searched if each.subject == subject}
            trials.setdefault(self.span_from(signal.since - lag), {}).update(named)
        return {span: own for span, own in trials.items() if own and self.regression(span)}

    def _looks_tilted(self) -> bool:
        """By the flows alone, which spares most books without inputs their draw."""
        flows = self.book.flows
        for span in (self.span_from(first) for first in self._firsts):
            observed, expected = (
                flows.by_period(span.weights[..., None] * each) for each in (flows.observed, flows.expected)
            )
            shares = quotient(expected, expected.sum(axis=1, keepdims=True))
            centred = np.log(EDGES) - shares @ np.log(EDGES)[:, None]
            variance = (
                observed.sum(axis=1) @ (shares * centred**2).sum(axis=1) * self.book.sampling.rows_a_default
            )
            if (observed * centred).sum() ** 2 > 4 * variance:
                return True
        return False

    def _next_error(self, trials: _Trials, found: Sequence[Error]) -> Error | None:
        known = tuple(term for each in found for term in each.candidate.terms)
        taken, significant = {each.candidate.subject for each in found}, []
        for span, levels in trials.items():
            regression, left = self.regression(span), [each for each in levels if each.subject not in taken]
            tests = regression.tests(regression.fit(known), [each.terms for each in left]) if left else []
            for candidate, test in zip(left, tests, strict=True):
                if test.p_value < levels[candidate]:
                    # The chart knows the date, so what it names wins a tie. So does the longest span.
                    favour = _TIE * (candidate.subject in self.signalled) + 2 * (span is self.window)
                    merit = test.evidence + np.log(candidate.share) + favour
                    significant.append((merit, span, candidate, test, levels[candidate] == SUSPECTED))
        errors = (self._error(known, *each[1:]) for each in sorted(significant, key=lambda each: -each[0]))
        return next(filter(None, errors), None)

    def _error(
        self, known: tuple[Term, ...], span: Span, candidate: Candidate, test: ScoreTest, is_suspected: bool
    ) -> Error | None:
        """None if it is within the tolerance, or if it is an input that only stands in for the slope."""
        regression, terms = self.regression(span), candidate.terms
        if candidate.cause == "input" and SLOPE not in known and not is_suspected:
            (beside,) = regression.tests(regression.fit((*known, SLOPE)), [terms])
            if beside.p_value >= 2 * SUSPECTED:
                return None
        before, after = regression.fit(known), regression.fit((*known, *terms))
        coefficients, tolerance = after.coefficients[len(known) :], np.log(self.book.policy.tolerance)
        slope = float(coefficients[0] / self.draw.scales(terms)[0])
        real = np.sqrt(max(1 - (test.degrees - 1) / test.statistic, 0))  # the rest of many terms is noise
        effect = slope if candidate.cause == "group" else real * regression.ends(before, after)
        if candidate is THE_SLOPE and not is_suspected:
            real = 1 - self._tilt_of_the_cycle(span) / abs(slope)
            if real * np.sqrt(test.statistic) < -special.ndtri(BLAMED / 2):
                return None
        if (
            candidate.cause != "group"
            and min(abs(effect), real * abs(regression.ends(before, after))) <= tolerance
        ):
            return None
        p_value = min(test.p_value / candidate.share * _looks(self.spans), 1.0)
        sure = 1 + special.ndtri(BLAMED * candidate.share) / np.sqrt(test.statistic)
        is_firm = bool(real * sure * abs(regression.ends(before, after, by_defaults=True)) > tolerance)
        direction = coefficients @ self.draw.matrix(terms, slice(None))
        return Error(candidate, span, p_value, float(np.exp(effect)), is_firm, known, coefficients, direction)

    def _tilt_of_the_cycle(self, span: Span) -> float:
        """A one-factor cycle moves safe PDs by a larger factor than risky ones, and so changes the slope of
        right PDs by up to this.
        """
        observed, expected = self.book.flows.totals(span)
        return 0.2 * abs(np.log((observed + 0.5) / (expected + 0.5))) + 0.1 * self.book.policy.cycle**2


def _looks(spans: Sequence[Span]) -> float:
    """Spans that end together share most of their defaults, and count for less than one test each."""
    return max(len(spans), 1) ** 0.7
