"""Pooled and weighted-average indices, with what each obligor contributes (Orth 2012, section 2.4.2).

Indices on the same rows subtract, and the difference has the same standard errors as an index.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from models.arrays import Floats, Ints
from models.validation.cohorts import Cohorts
from models.validation.outcomes import Outcomes, check_choice, rank
from models.validation.pairs import pairs_lost_by_group

Average = Literal["pooled", "weighted"]
Weights = Literal["obligors", "defaults", "equal"]


@dataclass(frozen=True, eq=False)
class CohortSeries:
    """The evaluable cohorts' indices, and each row's effect on its cohort's index when it is deleted."""

    period: Ints
    value: Floats
    weight: Floats
    defaults: Floats
    cohort: Ints
    effect: Floats

    def overlap_std_error(self, horizon: int) -> float:
        """Eqs 2.25 and 2.26. Lags count in periods, so cohorts may be missing or a year apart."""
        variance = self._variances()
        position = self.period - self.period[0]
        spread, deviation, present = np.zeros((3, position[-1] + 1))
        spread[position] = self.weight * np.sqrt(variance)
        deviation[position], present[position] = self.value - self.value.mean(), 1.0
        total, scatter = spread @ spread, self.value.var()
        for lag in range(1, min(horizon, len(spread))):
            if pairs := present[lag:] @ present[:-lag]:
                correlation = deviation[lag:] @ deviation[:-lag] / pairs / scatter if scatter else 1.0
                total += 2 * np.clip(correlation, 0, 1) * (spread[lag:] @ spread[:-lag])
        return float(np.sqrt(total))

    def _variances(self) -> Floats:
        """Each cohort's jackknife. One with a sole defaulter borrows the others' variance per default."""
        size = np.bincount(self.cohort)
        mean = np.bincount(self.cohort, self.effect) / size
        variance = (size - 1) / size * np.bincount(self.cohort, (self.effect - mean[self.cohort]) ** 2)
        known = ~np.isnan(variance)
        if not known.any():
            return variance
        return np.where(known, variance, (variance * self.defaults)[known].mean() / self.defaults)


@dataclass(frozen=True, eq=False)
class Index:
    """`effect` is how the estimate moves when each of `obligors` is deleted; NaN if no pair is left."""

    estimate: float
    obligors: Ints
    effect: Floats
    rows: int
    defaults: int
    defaulters: int
    series: CohortSeries | None = None
    reason: str | None = None

    @property
    def jackknife_std_error(self) -> float:
        return jackknife(self.effect) if self.reason is None else np.nan

    def __sub__(self, other: "Index") -> "Index":
        series = self.series
        if series and other.series:
            value, effect = series.value - other.series.value, series.effect - other.series.effect
            series = replace(series, value=value, effect=effect)
        estimate, effect = self.estimate - other.estimate, self.effect - other.effect
        return replace(self, estimate=estimate, effect=effect, series=series)


def jackknife(effect: np.ndarray) -> float:
    return float(np.sqrt((len(effect) - 1) * effect.var()))


def cohort_weights(weights: Weights, rows: np.ndarray, defaults: np.ndarray, usable: Ints) -> Floats:
    """Not normalised, and zero for a cohort without a usable pair."""
    check_choice("weights", weights, Weights)
    return np.where(
        usable > 0, rows if weights == "obligors" else defaults if weights == "defaults" else 1, 0.0
    )


class Ranked:
    """One model's cohorts, sorted once for every measure and average."""

    def __init__(self, cohorts: Cohorts) -> None:
        self._cohorts, self._ranking = cohorts, rank(cohorts)
        self.codes = np.zeros(self._ranking.obligor.max(initial=-1) + 1, np.int64)
        self.codes[self._ranking.obligor] = cohorts.obligor

    @cached_property
    def _by_cohort(self) -> tuple[Ints, Ints, Ints]:
        return self._ranking.within(self._cohorts.period)

    def arranged(self, outcomes: Outcomes, average: Average) -> tuple[Ints, tuple[np.ndarray, ...]]:
        """The used rows by group and score, and the arguments that the kernels of `pairs` take for them."""
        check_choice("average", average, Average)
        if average == "pooled":
            order, sizes = self._ranking.order, np.array([outcomes.used.sum()])
        else:
            cohort, periods, order = self._by_cohort
            sizes = np.bincount(cohort[outcomes.used], minlength=len(periods))
        order = order[outcomes.used[order]]
        columns = (self._ranking.obligor, self._ranking.score, outcomes.survived, outcomes.defaulted)
        return order, (np.append(0, np.cumsum(sizes)), *(column[order] for column in columns))

    def index(self, outcomes: Outcomes, average: Average, weights: Weights) -> Index:
        order, arguments = self.arranged(outcomes, average)
        starts, obligor, _, _, defaulted = arguments
        net, usable, net_lost, usable_lost = pairs_lost_by_group(*arguments)
        size, rows, defaults = len(self.codes), len(order), int(defaulted.sum())
        present = np.bincount(obligor, minlength=size) > 0
        counts = (rows, defaults, len(np.unique(obligor[defaulted])))
        effect = np.zeros(size)
        if not usable.any():
            reason = outcomes.obstacle(rows, defaults)
            return Index(np.nan, self.codes[present], effect[present], *counts, reason=reason)

        sizes = np.diff(starts)
        group = np.repeat(np.arange(len(sizes)), sizes)
        value, usable_left = _ratio(net, usable), usable[group] - usable_lost
        value_left = _ratio(net[group] - net_lost, usable_left)
        if average == "pooled":
            effect[obligor] = value_left - value[0]
            return Index(float(value[0]), self.codes[present], effect[present], *counts)

        events = np.bincount(group[defaulted], minlength=len(sizes))
        weight = cohort_weights(weights, sizes, events, usable)
        weight_left = cohort_weights(weights, sizes[group] - 1, events[group] - defaulted, usable_left)
        estimate = float(weight @ np.nan_to_num(value) / weight.sum())
        excess = weight * np.nan_to_num(value - estimate)
        moved = np.bincount(obligor, weight_left * np.nan_to_num(value_left - estimate) - excess[group], size)
        effect = _ratio(moved, weight.sum() + np.bincount(obligor, weight_left - weight[group], size))

        kept = usable > 0
        cohort, row_effect = np.full(len(outcomes.used), -1), np.zeros(len(outcomes.used))
        cohort[order] = np.where(kept, np.cumsum(kept) - 1, -1)[group]
        row_effect[order] = value_left - value[group]
        series = CohortSeries(
            self._by_cohort[1][kept],
            value[kept],
            weight[kept] / weight.sum(),
            events[kept].astype(np.float64),
            cohort[cohort >= 0],
            row_effect[cohort >= 0],
        )
        return Index(estimate, self.codes[present], effect[present], *counts, series)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> Floats:
    return np.divide(top, bottom, out=np.full(len(top), np.nan), where=bottom > 0)
