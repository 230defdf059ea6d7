"""The `level` chart: are there more or fewer events than the model expects?"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self, TypeVar

import numpy as np
from scipy import special

from charts.chart import Chart, Signal
from charts.diagnosis.shifts import (
    Z95,
    Diagnosis,
    Explanation,
    Shift,
    annual_rates,
    change_point,
    explain_level,
    tail_sums,
)
from charts.kinds import Wording
from charts.limits.dynamic import Allowance, replace_signalled
from charts.limits.shock import Count, ShockPaths, draw_shock_paths
from charts.points import Band, Point
from charts.scores.period_score import capped_intensity, total_within_score
from charts.settings import ChartSettings
from models.compute.arrays import Floats
from models.hazard import Hazard, RiskSet, probability
from models.protocol import NotEvaluable

_FEWEST_SPARE_PERIODS = 3
Smoothed = TypeVar("Smoothed", float, Floats)


@dataclass(frozen=True, eq=False)
class Expectation:
    """The reference's expected number of events, for all obligors: none leaves the count for lack of data.

    Those with a missing covariate or row are expected to have events as they did in the reference window.
    """

    reference: Hazard
    incomplete_rate: float  # events per obligor with a missing covariate
    absent_share: float  # events of obligors without a row, per event of the others

    @classmethod
    def learn(cls, reference: Hazard, history: Sequence[RiskSet]) -> Self:
        events = sum(int(each.event.sum()) for each in history)
        rate = events / sum(each.obligors for each in history)
        # One event's worth of the overall rate stands in where the window had no incomplete row.
        incomplete_rate = (sum(each.incomplete_events for each in history) + 1) / (
            sum(each.incomplete for each in history) + 1 / rate
        )
        return cls(reference, incomplete_rate, sum(each.absent_events for each in history) / events)

    def count(self, risk_set: RiskSet) -> Count | None:
        if not len(risk_set.event):
            return None
        predictor = self.reference.linear_predictor(risk_set.x)
        chance, intensity = probability(predictor), capped_intensity(predictor)
        expected = (
            risk_set.total(chance) * (1 + self.absent_share) + risk_set.incomplete * self.incomplete_rate
        )
        squares = risk_set.total(chance**2) + risk_set.incomplete * self.incomplete_rate**2
        trials = max(round(expected**2 / squares), int(expected) + 1)
        response = risk_set.weight * intensity * np.exp(-intensity)
        return Count(risk_set.all_events, float(expected), trials, response @ risk_set.x / response.sum())

    def shock_paths(self, history: Sequence[RiskSet], paths: int, random: np.random.Generator) -> ShockPaths:
        """What the reference window says about a common shock. Raises NotEvaluable."""
        reference, own = self.reference, self.reference.obligor_level
        needed = int((~own).sum()) + _FEWEST_SPARE_PERIODS
        periods = sum(len(each.event) > 0 for each in history)
        if periods < needed:
            raise NotEvaluable(
                f"the reference window has {periods} periods, "
                f"and {needed} are needed to learn how events cluster"
            )
        score, information = np.zeros(len(own)), np.zeros((len(own), len(own)))
        score[own], information[np.ix_(own, own)] = total_within_score(
            (each.having(each.x[:, own]) for each in history), reference.estimate[own]
        )
        counts = [self.count(each) for each in history]
        try:
            return draw_shock_paths(
                counts, score, information, 12 / reference.periods_per_year, paths, random
            )
        except np.linalg.LinAlgError:
            raise NotEvaluable(
                "the reference window's counts cannot tell its terms from a common shock"
            ) from None


@dataclass(eq=False)
class LevelChart(Chart):
    """A two-sided EWMA of observed over expected events."""

    wording: ClassVar = {
        "level": Wording(
            "level chart of {events}",
            "Are there more or fewer {events} than the reference expects? Outside the limits, it needs "
            "recalibrating.",
            "Recalibrate the model",
            "review calibration",
        )
    }

    smoothing: float
    expectation: Expectation
    paths: ShockPaths
    path_observed: Floats
    upper: Allowance
    lower: Allowance
    observed: float = 0.0
    expected: float = 0.0

    @classmethod
    def start(
        cls,
        reference: Hazard,
        history: Sequence[RiskSet],
        settings: ChartSettings,
        random: np.random.Generator,
    ) -> Self:
        expectation = Expectation.learn(reference, history)
        paths = expectation.shock_paths(history, settings.path_count, random)
        upper, lower = Allowance(0.5 / settings.arl0), Allowance(0.5 / settings.arl0)
        return cls(settings.smoothing, expectation, paths, np.zeros(settings.path_count), upper, lower)

    def observe(self, risk_set: RiskSet, rolling: Hazard | str, random: np.random.Generator) -> list[Point]:
        return [self.point(risk_set, random)]

    def point(self, risk_set: RiskSet, random: np.random.Generator) -> Point:
        count = self.expectation.count(risk_set)
        if count is None:
            return Point("level", reason="no obligor with all covariates was at risk in this period")
        self.observed = self.smooth(self.observed, count.observed)
        self.expected = self.smooth(self.expected, count.expected)
        self.path_observed = self.smooth(self.path_observed, self.paths.next_counts(count, random))
        upper, lower = self.upper.limit(self.path_observed), -self.lower.limit(-self.path_observed)
        signalled = (self.path_observed > upper) | (self.path_observed < lower)
        replace_signalled(signalled, random, self.path_observed, *vars(self.paths).values())

        band = Band(
            "observed / expected", self.observed / self.expected, lower / self.expected, upper / self.expected
        )
        centre = min(max(1.0, band.lower), band.upper)
        limit = band.upper if band.value >= centre else band.lower
        return Point("level", abs(band.value - centre), abs(limit - centre), band=band)

    def smooth(self, smoothed: Smoothed, new: Smoothed) -> Smoothed:
        """One formula for the data and the paths, so that equal counts tie exactly."""
        return (1 - self.smoothing) * smoothed + self.smoothing * new

    def explain(self, signal: Signal, diagnosis: Diagnosis | None) -> Explanation:
        return explain_level(diagnosis, *signal.setting) if diagnosis else super().explain(signal, None)

    def diagnose(self, signal: Signal) -> Diagnosis:
        """Date a step in the ratio of observed to expected events. It shows as a shift of the intercept."""
        band, recent = signal.point.band, signal.recent
        if band is None:
            raise ValueError("the level chart has no statistic in this period to explain")
        counts = {period: count for period, each in recent.items() if (count := self.expectation.count(each))}
        observed = np.array([count.observed for count in counts.values()], dtype=np.float64)
        expected = np.array([count.expected for count in counts.values()])
        seen, due = tail_sums(observed), tail_sums(expected)
        deviance = 2 * (special.xlogy(seen, seen / due) - seen + due)
        deviance *= np.where((seen > due) == (band.value > band.upper), 1, -1)
        best = int(deviance.argmax())
        fitted = expected * np.where(np.arange(len(seen)) >= best, max(seen[best], 0.5) / due[best], 1.0)
        dispersion = max(1.0, ((observed - fitted) ** 2 / fitted).sum() / max(len(seen) - 2, 1))
        change, plausible = change_point(list(counts), deviance / dispersion)

        # Jeffreys' interval for a Poisson mean: it exists also when nothing was observed.
        quantiles = special.gammaincinv(seen[best] / dispersion + 0.5, [0.025, 0.975]) * dispersion
        after, lower, upper = np.log(np.array([seen[best] or 0.5, *quantiles]) / due[best]).tolist()
        reference, x = self.expectation.reference, recent[max(counts)].typical
        gradient = (
            expected[best:] @ np.array([count.gradient for count in counts.values()])[best:] / due[best]
        )
        own_error = Z95 * math.sqrt(gradient @ reference.covariance @ gradient)
        lower = after - math.hypot(after - lower, own_error)
        upper = after + math.hypot(upper - after, own_error)
        before = float(reference.estimate[0])
        shift = Shift("intercept", before, before + after, before + lower, before + upper, True)
        rates = annual_rates(reference, x, reference.linear_predictor(x) + after)
        return Diagnosis((shift,), change, plausible, *rates, math.exp(abs(after)))
