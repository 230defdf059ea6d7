"""The `slopes` chart: has the effect of a risk factor changed?

A MEWMA of each period's score (Zhang, Bui and Apley 2023), taken given the period's number of events.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import numpy as np

from charts.chart import Chart, Signal
from charts.diagnosis.shifts import (
    ALSO_MOVED,
    Z95,
    Diagnosis,
    Shift,
    annual_rates,
    change_point,
    pd_factor,
    shift_of,
    step_estimates,
    step_reach,
)
from charts.kinds import Wording
from charts.limits.dynamic import Allowance, replace_signalled
from charts.points import Point
from charts.scores.assumptions import UNSTABLE_SLOPES, BrokenLines, Periods, dispersion, fit_curves, fit_lines
from charts.scores.matrices import inverse, normal_draws, quadratic_forms
from charts.scores.period_score import (
    NotConverged,
    Score,
    matching_shift,
    slopes_score,
    stacked,
    within_estimate,
)
from charts.settings import ChartSettings
from models.compute.arrays import Bools, Floats
from models.hazard import Hazard, RiskSet
from models.protocol import NotEvaluable

_PRIOR_EVENTS = 0.1
# With a curve in a long tail, stable books cross the limit about twice as often as designed, but seldom far.
_TAIL_MARGIN = 2.0
_TAIL_CAVEAT = "the reference window shows a curved effect, and has few events in a covariate's long tail"


@dataclass(eq=False)
class SlopesChart(Chart):
    wording: ClassVar = {
        "slopes": Wording(
            "slopes chart of {events}",
            "Has the effect of a risk factor changed? Above the limit it has, and the model needs "
            "re-estimating.",
            before="within the reference's periods",
        )
    }
    damping: ClassVar[float] = 0.0  # mutes the combinations of terms with less than this share of a variance

    smoothing: float
    columns: Bools  # the obligor-level columns of the design matrix
    curves: BrokenLines
    slopes: Floats  # of those columns, and then of the curves' hinges
    covariance: Floats  # of their estimation error
    straight: Floats  # each covariate's average slope, which is its slope unless it is curved
    smoothed: Floats
    variance: Floats  # of the smoothed score, if the slopes were exact
    drift: Floats  # the smoothed score's response to an error in the slopes
    path_errors: Floats
    path_smoothed: Floats
    allowance: Allowance
    dispersion: float = 1.0
    caveat: str = ""

    @classmethod
    def start(
        cls,
        reference: Hazard,
        history: Sequence[RiskSet],
        settings: ChartSettings,
        random: np.random.Generator,
        *,
        may_bend: bool = True,
    ) -> Self:
        """Start from the slopes that the reference window supports within its periods.

        The reference's own slopes also reflect how covariates and default rates moved together over time. A
        common shock leaks into them that way, and the chart would take that for a change.
        """
        columns = reference.obligor_level
        size = int(columns.sum())
        if not size:
            raise NotEvaluable("the model has no obligor-level covariate")
        periods = [each.having(each.x[:, columns]) for each in history]
        start, caveat = reference.estimate[columns], ""
        try:
            prior = cls._prior(periods, start)
            try:
                curves, slopes, information = (fit_curves if may_bend else fit_lines)(periods, *prior)
            except NotConverged:
                curves, slopes, information = fit_lines(periods, *prior)
                caveat = "the reference window shows a curved effect, whose shape could not be estimated"
        except NotConverged:
            raise NotEvaluable(
                "the reference window's events do not determine the slopes within its periods"
            ) from None
        chart = cls.around(columns, slopes, inverse(information), settings, random, curves)
        chart.straight = (
            slopes[:size] + inverse(information[:size, :size]) @ information[:size, size:] @ slopes[size:]
        )
        chart.dispersion = dispersion([each.having(curves.expand(each.x)) for each in periods], slopes, size)
        chart.caveat = caveat
        return chart

    @classmethod
    def _prior(cls, periods: Periods, start: Floats) -> tuple[Floats, Floats | None]:
        """Where the estimate of the slopes starts, and the precision with which each is held there."""
        return start, None

    @classmethod
    def around(
        cls,
        columns: Bools,
        slopes: Floats,
        covariance: Floats,
        settings: ChartSettings,
        random: np.random.Generator,
        curves: BrokenLines | None = None,
    ) -> Self:
        size = int(columns.sum())
        return cls(
            settings.smoothing,
            columns,
            curves or BrokenLines.straight(size),
            slopes,
            covariance,
            straight=slopes[:size],
            smoothed=np.zeros(size),
            variance=np.zeros((size, size)),
            drift=np.zeros((size, len(slopes))),
            path_errors=normal_draws(covariance, settings.path_count, random),
            path_smoothed=np.zeros((settings.path_count, size)),
            allowance=Allowance(1 / settings.arl0),
        )

    def covariates(self, risk_set: RiskSet) -> Floats:
        """The columns that `slopes` multiply. The chart follows the scores of those before the hinges."""
        return self.curves.expand(risk_set.x[:, self.columns])

    def scaled(self, term: int, factor: float) -> Floats:
        """The slopes with one term's effect multiplied."""
        return self.slopes * np.where(self.curves.owners == term, factor, 1.0)

    def score(self, risk_set: RiskSet) -> Score | None:
        return slopes_score(risk_set.having(self.covariates(risk_set)), self.slopes)

    def observe(self, risk_set: RiskSet, rolling: Hazard | str, random: np.random.Generator) -> list[Point]:
        try:
            score = self.score(risk_set)
        except NotConverged as failure:
            self.skip()
            return [Point("slopes", reason=str(failure))]
        if score is None:
            self.skip()
            who = "every obligor" if risk_set.event.any() else "no obligor with all covariates"
            reason = f"{who} had the event in this period, so it says nothing about the slopes"
            return [Point("slopes", reason=reason)]
        limit = self.advance(score, score.draw_given_count(len(self.path_errors), random), random)
        statistic = float(self.statistics(self.smoothed[None])[0])
        return [Point("slopes", statistic, limit, caveat=self.caveat or self._doubt(statistic, limit))]

    def _doubt(self, statistic: float, limit: float) -> str:
        if limit < statistic <= limit * self.dispersion:
            return UNSTABLE_SLOPES
        return _TAIL_CAVEAT if limit < statistic <= limit * _TAIL_MARGIN and self.curves.long_tailed else ""

    def skip(self) -> None:
        """Let a period without information pass."""
        self._fade()
        self.allowance.skip()

    def advance(self, score: Score, draws: Floats, random: np.random.Generator) -> float:
        """Take in a period's score and one in-control draw of it for each path, and return the limit."""
        self._fade()
        size = len(self.smoothed)
        self.smoothed += self.smoothing * score.value[:size]
        self.variance += self.smoothing**2 * score.information[:size, :size]
        self.drift += self.smoothing * score.information[:size]
        self.path_smoothed += self.smoothing * (draws + self.path_errors @ score.information)[:, :size]
        in_control = self.statistics(self.path_smoothed)
        limit = self.allowance.limit(in_control)
        replace_signalled(in_control > limit, random, self.path_errors, self.path_smoothed)
        return limit

    def statistics(self, smoothed: Floats) -> Floats:
        covariance = self.variance + self.drift @ self.covariance @ self.drift.T
        return quadratic_forms(smoothed, inverse(covariance + self.damping * np.diag(np.diag(covariance))))

    def diagnose(self, signal: Signal) -> Diagnosis:
        """Find the one slope and period that explain the scores best, then refit on the periods since."""
        reference, size = signal.reference, len(self.slopes)
        recent, scores = {}, []
        for period, each in signal.recent.items():
            with suppress(NotConverged):  # the chart passed over such a period too
                scores.append(self.score(each))
                recent[period] = each
        names = np.array(reference.names)[self.columns].tolist()
        values, information = stacked(scores, size)
        sizes, errors = step_estimates(values, information, self.covariance)[..., : len(names)]
        evidence = (sizes / errors) ** 2
        first = int(evidence.max(axis=0).argmax())
        change, plausible = change_point(list(recent), evidence.max(axis=1))
        reach = step_reach(sizes, errors)
        since = [each for period, each in recent.items() if period >= change and len(each.event)]
        precision = information.sum(axis=0) / sum(each.events for each in scores if each)
        with suppress(NotConverged):
            slopes, shifts = self._refit(since, first, _PRIOR_EVENTS * precision, names)
            shifts = tuple(each.stretched(*reach[names.index(each.term)]) for each in shifts)
            if all(each.estimated for each in shifts if each.moved):
                x = since[-1].typical
                before, after = (self._matched(reference, since, each) for each in (self.slopes, slopes))
                factor = pd_factor(before, after, reference.outcomes_per_year)
                close = dict(zip(names, evidence.max(axis=0) > evidence.max() - Z95**2, strict=True))
                rivals = tuple(each.term for each in shifts if close[each.term] and not each.moved)
                rates = annual_rates(reference, x, after)
                return Diagnosis(shifts, change, plausible, *rates, factor, rivals=rivals)
        unknown = shift_of(names[first], self.straight[first], np.nan, np.nan, True)
        return Diagnosis((unknown,), change, plausible)

    def _refit(
        self, since: Sequence[RiskSet], first: int, precision: Floats, names: Sequence[str]
    ) -> tuple[Floats, tuple[Shift, ...]]:
        """Free the slope of the term `first`, and then each further one that has clearly moved."""
        periods, size, order = [each.having(self.covariates(each)) for each in since], len(names), [first]
        while True:
            free = np.isin(np.arange(len(self.slopes)), order)
            slopes, score, information = within_estimate(periods, self.slopes, free, precision)
            moves_in = partial(self._moves, order, slopes, score, information)
            moves, error = moves_in(np.eye(size, len(slopes)))
            distance = np.abs(moves) / error
            rest = [int(term) for term in np.argsort(-distance, kind="stable") if term not in order]
            if not rest or distance[rest[0]] < ALSO_MOVED:
                break
            order.append(rest[0])
        contrasts, unmoved = self._effects(information)
        moves, error = moves_in(contrasts)
        before, after = self.straight, unmoved + moves
        return slopes, tuple(
            shift_of(names[term], before[term], after[term], error[term], term in order)
            for term in order + rest
        )

    def _effects(self, information: Floats) -> tuple[Floats, Floats]:
        """How each term's reported effect follows from the slopes, and what it is if they have not moved."""
        return np.eye(len(self.smoothed), len(self.slopes)), self.straight

    def _moves(
        self, moved: list[int], slopes: Floats, score: Floats, information: Floats, contrasts: Floats
    ) -> Floats:
        """Each term's contrast's shift and its standard error, if the term is freed with those that moved."""
        found = []
        for term, contrast in enumerate(contrasts):
            free = [term, *(other for other in moved if other != term)]
            response = contrast[free] @ inverse(information[np.ix_(free, free)])
            passed_on = response @ information[free]
            variance = response @ contrast[free] + passed_on @ self.covariance @ passed_on
            move = contrast @ slopes + response @ score[free] - contrast @ self.slopes
            found.append((move, np.sqrt(variance) if variance > 0 else np.inf))
        return np.array(found).T

    def _matched(self, reference: Hazard, since: Sequence[RiskSet], slopes: Floats) -> Floats:
        """The last period's log intensities with these slopes, at the level that events have run at."""
        common = np.where(self.columns, 0.0, reference.estimate)

        def moved(x: Floats) -> Floats:
            return x @ common + self.curves.expand(x[:, self.columns]) @ slopes

        events = sum(int(each.event.sum()) for each in since)
        weights = np.concatenate([np.broadcast_to(each.weight, len(each.x)) for each in since])
        shift = matching_shift(np.concatenate([moved(each.x) for each in since]), events, weights)
        return moved(since[-1].typical) + shift

    def _fade(self) -> None:
        keep = 1 - self.smoothing
        self.smoothed *= keep
        self.path_smoothed *= keep
        self.variance *= keep**2
        self.drift *= keep
