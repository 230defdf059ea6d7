"""Replays each correction through the past, and proposes one.

A correction is a forecast, and is judged as one: estimated from what was known when a cohort began, and
scored on that cohort. A record is short and noisy, so the diagnosis names the remedy, and the record can only
overrule it: for a simpler one that did clearly better, or for a refit or a challenger that did.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import nan

import numpy as np

from models.causes.inquiry import Inquiry
from models.causes.ranking import Start
from models.causes.terms import Candidate
from models.compute.arrays import Bools, Floats
from models.remedies.correction import Correction
from models.remedies.estimation import FOR_A_LEVEL, Knowledge
from models.results import ResultTable
from models.sample.cohorts import Cohorts

NONE, CHALLENGER = "none", "challenger:"
_BY_DIAGNOSIS = (NONE, "level", "slope", "group", "inputs")  # the simplest first
_MOST_ESTIMATES = 10  # in one replay, and at most one a quarter
_CLEARLY = 2.5  # standard errors
_WORTH_A_CHANGE = 0.01  # of the log loss
_JUMP, _UNUSUAL = 1.5, 5  # a factor on the mean PD in one period, and the multiple of its usual step


class Remedy(ResultTable, name="remedies", validation=True):
    """Each [remedy](remedies.md) that was tried, of which one is `chosen`. Its record is on so many matured
    `cohorts`, from `first` to `last`: `level_error` is the typical factor by which a cohort's number of
    defaults was off, and `log_loss` is for one obligor. The `mean_pd`, `expected_loss` and `capital` are
    those of today's obligors.
    """

    remedy: str
    chosen: bool
    cohorts: int
    level_error: float
    log_loss: float
    expected_loss: float = nan
    capital: float = nan
    mean_pd: float = nan
    first: str = ""
    last: str = ""


class RemedyYear(ResultTable, name="remedy_years", validation=True):
    """What each remedy would have issued to the cohorts from `first` to `last`, and what followed."""

    remedy: str
    first: str
    last: str
    mean_pd: float
    default_rate: float
    log_loss: float


@dataclass(frozen=True, eq=False)
class Replay:
    """`obligors` are some of today's. `start` is that of the chief error."""

    inquiry: Inquiry
    obligors: Cohorts
    start: Start | None = None
    is_fitted: bool = False

    @cached_property
    def today(self) -> Knowledge:
        """Of an error that has a start or an end, only what came since, if that is enough."""
        book = self.inquiry.book
        whole = self._knowledge(book.sample.as_of)
        if book.policy.conservative:
            return whole
        if self._has_passed and book.spans:
            later = replace(whole, first=max(whole.first, book.spans.latest.first))
        elif not self.start:
            return whole
        elif self.start.with_pds:
            later = replace(whole, first=max(whole.first, self.start.period))
        else:  # a chart dates a flag by the end of its window
            later = replace(
                whole, since=self.start.period - (0 if book.sample.timed else book.sample.horizon - 1)
            )
        return later if later.defaults >= FOR_A_LEVEL else whole

    @cached_property
    def corrections(self) -> dict[str, Correction]:
        """Today's, by name."""
        found = {name: make(self.today) if self.today else None for name, make in self._methods(True).items()}
        return {
            NONE: Correction(),
            **{name: each for name, each in found.items() if each},
            **self._challengers,
        }

    @property
    def has_changed(self) -> bool:
        """Whether the PDs jumped, so that earlier ones say nothing of today's."""
        return max(self._jumps, default=-1) > self.inquiry.book.sample.since

    def choice(self, *, ranking_has_gone: bool) -> str:
        """No formula of the PD alone brings a ranking back."""
        chosen = NONE if ranking_has_gone and "inputs" not in self.corrections else self._by_diagnosis()
        if self.inquiry.book.policy.conservative:  # whose aim is not next year's defaults
            return chosen
        simpler = [each for each in _BY_DIAGNOSIS[: _BY_DIAGNOSIS.index(chosen)] if each in self.corrections]
        chosen = next((each for each in simpler if self._beats(each, chosen, years=2)), chosen)
        others = [
            each
            for each in self.corrections
            if each not in _BY_DIAGNOSIS
            and self._beats(each, chosen)
            and (each != "refit" or self._beats(each, "slope"))
        ]
        return min(others, key=lambda each: self._losses[each].sum(), default=chosen)

    def records(self, chosen: str) -> Iterator[Remedy]:
        rows, label = self._rows, self.inquiry.book.sample.label
        for name in self.corrections:
            if not len(rows):
                yield Remedy(name, name == chosen, 0, nan, nan)
                continue
            observed, expected = (
                np.bincount(rows.period - rows.period[0], each)[np.unique(rows.period) - rows.period[0]]
                for each in (self._defaults, self._seen * self._pds[name])
            )
            error = np.exp(np.abs(np.log(np.maximum(observed, 0.5) / np.maximum(expected, 0.5))).mean())
            loss, span = (
                self._losses[name].sum() / self._seen.sum(),
                map(label, rows.period[[0, -1]].tolist()),
            )
            yield Remedy(name, name == chosen, len(observed), error, loss, nan, nan, nan, *span)

    def years(self) -> Iterator[RemedyYear]:
        label = self.inquiry.book.sample.label
        for name in self.corrections:
            for own in self._years:
                sums = (
                    each[own].sum()
                    for each in (self._seen * self._pds[name], self._defaults, self._losses[name])
                )
                ends = map(label, self._rows.period[own][[0, -1]].tolist())
                yield RemedyYear(
                    name, next(ends), next(ends), *(each / self._seen[own].sum() for each in sums)
                )

    def _by_diagnosis(self) -> str:
        if not self.today:
            return NONE
        if mending := [each for each in ("inputs", "group") if each in self.corrections]:
            return mending[0]
        name = "slope" if self.today.slope_is_off() else "level" if self.today.level_is_off() else NONE
        return name if name in self.corrections else NONE

    def _methods(self, at_once: bool) -> dict[str, Callable[[Knowledge], Correction | None]]:
        methods: dict[str, Callable[[Knowledge], Correction | None]] = {
            "level": Knowledge.level,
            "slope": Knowledge.slope,
        }
        if groups := [each for each in self._faulty if each.cause == "group"]:
            methods["group"] = lambda known: known.mended(groups, at_once=at_once)
        if len(groups) < len(self._faulty):
            methods["inputs"] = lambda known: known.mended(self._faulty, at_once=at_once)
        return methods | ({"refit": Knowledge.refit} if self.inquiry.terms else {})

    @cached_property
    def _faulty(self) -> list[Candidate]:
        """An error that chance could explain, or that has passed, needs no remedy."""
        inquiry = self.inquiry
        doubtful = {each.subject for each in inquiry.groups if each.claim in ("group_possible", "group_past")}
        return [
            each.candidate
            for each in inquiry.errors
            if each.candidate.cause != "slope"
            and (each.candidate.subject not in doubtful or each.p_value < 0.01)
            and inquiry.lasts(each)
            and (each.is_firm or not self._has_passed)
        ]

    @cached_property
    def _has_passed(self) -> bool:
        """Of the chief error. The slight ones beside it may then be its traces."""
        return not all(map(self.inquiry.lasts, self.inquiry.errors[:1]))

    @cached_property
    def _challengers(self) -> dict[str, Correction]:
        rows, floor = self.inquiry.draw.rows, self.inquiry.book.policy.conservative
        return {
            CHALLENGER + name: Correction(challenger=column, never_lowers=floor)
            for name, column in self.inquiry.inputs.challengers.items()
            if np.isfinite(rows.groups[column]).any()
        }

    def _knowledge(self, period: int, jumps: Sequence[int] | None = None) -> Knowledge:
        earlier = (each for each in (self._jumps if jumps is None else jumps) if each <= period)
        first = max([self.inquiry.book.sample.since, *earlier])
        is_today = period == self.inquiry.book.sample.as_of
        rows = self.obligors if is_today else self.inquiry.draw.rows.between(period, period + 1)
        return Knowledge(self.inquiry, period, first, rows, is_fitted=self.is_fitted)

    @cached_property
    def _jumps(self) -> list[int]:
        """The cohorts in which the PDs were changed without a record. A year's step is no sign of that, nor
        is one that adds to their error.
        """
        sample = self.inquiry.book.sample
        sums = {
            period: each for period, each in sample.sums.items() if each.pds > 0 and period < sample.as_of
        }
        means = {period: each.pds / each.obligors[0] for period, each in sums.items()}
        if self.obligors.score.any():
            means[sample.as_of] = float(np.average(self.obligors.score, weights=self.obligors.weight))
        steps, jumps = np.diff(np.log(list(means.values()))), list[int]()
        for at, period in enumerate(list(means)[1:] if sample.calendar.per_year >= 4 else ()):
            is_large = at > 3 and abs(steps[at]) > max(np.log(_JUMP), _UNUSUAL * np.median(abs(steps[:at])))
            if is_large and not self._knowledge(period, jumps).is_worsened_by(steps[at]):
                jumps.append(period)
        return jumps

    @cached_property
    def _origins(self) -> list[Knowledge]:
        """When the corrections are estimated. Each serves until the next."""
        sample = self.inquiry.book.sample
        matured = [
            each for each in self.inquiry.book.periods if each in sample.matured and each >= sample.since
        ]
        first = next((each for each in matured if self._knowledge(each)), None)
        if first is None:
            return []
        step = max(sample.calendar.per_year // 4, -(-(matured[-1] + 1 - first) // _MOST_ESTIMATES))
        return [self._knowledge(each) for each in range(first, matured[-1] + 1, step)]

    @cached_property
    def _rows(self) -> Cohorts:
        sample, rows = self.inquiry.book.sample, self.inquiry.draw.rows
        stop = sample.as_of - sample.horizon + 1
        return rows.between(self._origins[0].as_of if self._origins else stop, stop)

    @cached_property
    def _defaults(self) -> Floats:
        return np.asarray(self._rows.weighted(self._rows.defaulted(self.inquiry.book.layout.horizon)))

    @cached_property
    def _seen(self) -> Floats:
        layout = self.inquiry.book.layout
        return np.asarray(
            self._rows.weighted(self._rows.periods_seen(layout.horizon, layout.estimator) / layout.horizon)
        )

    @cached_property
    def _years(self) -> list[Bools]:
        years = self._rows.period // self.inquiry.book.sample.calendar.per_year
        return [years == each for each in np.unique(years)]

    @cached_property
    def _replayed(self) -> Mapping[str, tuple[Floats, Bools]]:
        """Each remedy's PDs, and the rows for which it had been found. Until then it changes nothing."""
        rows, methods = self._rows, self._methods(False)
        stops = [*(each.as_of for each in self._origins[1:]), self.inquiry.book.sample.as_of]
        parts = [rows.between(known.as_of, stop) for known, stop in zip(self._origins, stops, strict=False)]

        def replayed(corrections: Sequence[Correction | None]) -> tuple[Floats, Bools]:
            pds = [
                own.score if each is None else each.applied(own)
                for each, own in zip(corrections, parts, strict=True)
            ]
            found = np.repeat([each is not None for each in corrections], list(map(len, parts)))
            return np.concatenate([np.empty(0), *pds]), found.astype(bool)

        return {
            name: replayed(
                [
                    (methods[name](known) if known else None) if name in methods else today
                    for known in self._origins
                ]
            )
            for name, today in self.corrections.items()
        }

    @cached_property
    def _pds(self) -> dict[str, Floats]:
        return {name: pds for name, (pds, _) in self._replayed.items()}

    @cached_property
    def _losses(self) -> dict[str, Floats]:
        clipped = {name: pds.clip(1e-6, 1 - 1e-6) for name, pds in self._pds.items()}
        survivors = np.maximum(self._seen - self._defaults, 0)
        return {
            name: -self._defaults * np.log(pds) - survivors * np.log1p(-pds) for name, pds in clipped.items()
        }

    def _beats(self, one: str, other: str, years: int = 1) -> bool:
        """Clearly, by enough to be worth a change, and in most years, of which there are at least so many."""
        counted = self._replayed[one][1] & self._replayed[other][1]
        if one.startswith(CHALLENGER) and not counted.any():  # the error is newer than the record
            counted = self._replayed[one][1]
        gains = (self._losses[other] - self._losses[one]) * counted
        by_obligor = np.bincount(self._rows.obligor, gains)
        won = [gains[each].sum() > 0 for each in self._years if (each & counted).any()]
        return bool(
            len(won) >= years
            and np.mean(won) > 0.6
            and gains.sum() > _CLEARLY * np.sqrt(by_obligor @ by_obligor)
            and gains.sum() > _WORTH_A_CHANGE * self._losses[other][counted].sum()
        )
