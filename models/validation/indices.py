"""Pooled and weighted-average indices, with what each obligor contributes (Orth 2012, section 2.4.2).

Indices on the same rows subtract, and the difference has the same standard errors as an index.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from models.arrays import Floats, Ints
from models.validation.outcomes import check_choice
from models.validation.pairs import deletion_effects
from models.validation.ranking import PairCounts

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


def index_of(counts: PairCounts, weights: Weights) -> Index:
    """Pooled, or with several cohorts their average under `weights`."""
    rows, (net, usable, defaults) = counts.rows, counts.totals
    last_row = np.full(len(counts.codes), -1)
    last_row[rows.obligor] = np.arange(len(rows.obligor))
    present = last_row >= 0
    obligors = counts.codes[present]
    sizes = (len(rows.obligor), int(defaults.sum()), len(np.unique(rows.obligor[rows.defaulted])))
    if not usable.any():
        reason = counts.outcomes.obstacle(*sizes[:2])
        return Index(np.nan, obligors, np.zeros(len(obligors)), *sizes, reason=reason)
    value = _ratio(net, usable)
    if counts.periods is None:
        net_lost, usable_lost = counts.lost[:, last_row[present]]
        return Index(
            float(value[0]), obligors, _ratio(net - net_lost, usable - usable_lost) - value[0], *sizes
        )

    size = np.diff(rows.starts)
    samples = ((size, defaults), (size - 1, defaults), (size - 1, defaults - 1))
    choices = np.array([cohort_weights(weights, *each, usable) for each in samples])
    weight, kept = choices[0], usable > 0
    estimate = float(weight @ np.nan_to_num(value) / weight.sum())
    (moved, reweighted), by_row = deletion_effects(
        rows.starts, rows.obligor, rows.defaulted, counts.totals, counts.lost, choices, estimate, len(present)
    )
    cohort, effect = np.full(len(counts.outcomes.used), -1), np.zeros(len(counts.outcomes.used))
    cohort[counts.order], effect[counts.order] = np.where(kept, np.cumsum(kept) - 1, -1).repeat(size), by_row
    counted = cohort >= 0
    series = CohortSeries(
        counts.periods[kept],
        value[kept],
        weight[kept] / weight.sum(),
        defaults[kept].astype(np.float64),
        cohort[counted],
        effect[counted],
    )
    return Index(estimate, obligors, _ratio(moved, weight.sum() + reweighted)[present], *sizes, series)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> Floats:
    return np.divide(top, bottom, out=np.full(len(top), np.nan), where=bottom > 0)
