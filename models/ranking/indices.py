"""Pooled and weighted-average indices, and what each obligor contributes (Orth 2012, section 2.4.2).

Indices on the same rows subtract, and the difference has the same standard errors as an index.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from models.compute.arrays import Floats, Ints
from models.ranking.exact_pairs import PairCounts, Pairs
from models.ranking.pairs import deletion_effects
from models.sample.outcomes import check_choice, obstacle

Weights = Literal["obligors", "defaults", "equal"]


class Spread(NamedTuple):
    """The number of some effects, their sum and that of their squares. Each has an entry for each group."""

    size: Ints
    total: Floats
    squares: Floats

    @classmethod
    def of(cls, effect: Floats, starts: Ints | None = None) -> Self:
        groups = [effect] if starts is None else np.split(effect, starts[1:-1])[: len(starts) - 1]
        sums = np.array([(len(each), each.sum(), each @ each) for each in groups]).reshape(-1, 3)
        return cls(*sums.T)

    def jackknife(self) -> Floats:
        size = np.maximum(self.size, 1)
        return np.sqrt((size - 1) / size * np.maximum(self.squares - self.total**2 / size, 0))


class EffectSums(NamedTuple):
    by_obligor: Spread
    by_cohort: Spread | None
    defaulters: int


@dataclass(frozen=True, eq=False)
class Effects:
    """How an index moves when each of one shard's `obligors` is deleted; NaN if no pair is left.

    For a weighted average, `by_row` is how each row moves its cohort's index. The cohorts begin at `starts`.
    """

    obligors: Ints
    effect: Floats
    defaulters: int
    starts: Ints | None = None
    by_row: Floats | None = None

    @classmethod
    def of(cls, counts: PairCounts, weights: Weights, *, in_order: bool = False) -> Self:
        """To be subtracted from another model's, the rows must be `in_order`."""
        pairs, obligor, count = counts.pairs, counts.obligor, len(counts.codes)
        present, estimate = np.zeros(count, bool), estimate_of(pairs, weights)
        present[obligor] = True
        obligors, defaulters = counts.codes[present], len(np.unique(obligor[counts.defaulted]))
        if not pairs.usable.any():
            return cls(obligors, np.zeros(len(obligors)), defaulters)
        if pairs.periods is None:
            last_row = np.empty(count, np.int64)
            last_row[obligor] = np.arange(len(obligor))
            net_lost, usable_lost = counts.lost[:, last_row[present]]
            return cls(
                obligors, _ratio(pairs.net - net_lost, pairs.usable - usable_lost) - estimate, defaulters
            )
        samples = (
            (pairs.rows, pairs.defaults),
            (pairs.rows - 1, pairs.defaults),
            (pairs.rows - 1, pairs.defaults - 1),
        )
        choices = np.array([cohort_weights(weights, *each, pairs.usable) for each in samples])
        totals = np.array([pairs.net, pairs.usable])
        (moved, reweighted), by_row = deletion_effects(
            counts.starts, obligor, counts.defaulted, totals, counts.lost, choices, estimate, count
        )
        if in_order and counts.order is not None:
            cohort = np.arange(len(pairs.rows)).repeat(np.diff(counts.starts))
            by_row = by_row[np.argsort(cohort * (counts.order.max() + 1) + counts.order)]
        effect = _ratio(moved, choices[0].sum() + reweighted)[present]
        return cls(obligors, effect, defaulters, counts.starts, by_row)

    def __sub__(self, other: "Effects") -> "Effects":
        by_row = None if self.by_row is None or other.by_row is None else self.by_row - other.by_row
        return replace(self, effect=self.effect - other.effect, by_row=by_row)

    def sums(self) -> EffectSums:
        by_cohort = None if self.by_row is None else Spread.of(self.by_row, self.starts)
        return EffectSums(Spread.of(self.effect), by_cohort, self.defaulters)


@dataclass(frozen=True, eq=False)
class Index:
    """A whole book's. `errors` has the jackknife of each group of `pairs` by itself."""

    pairs: Pairs
    weights: Weights
    sums: EffectSums
    errors: Floats

    @classmethod
    def of(cls, pairs: Pairs, weights: Weights, sums: EffectSums, errors: Floats | None = None) -> Self:
        if errors is None:
            errors = np.broadcast_to((sums.by_cohort or sums.by_obligor).jackknife(), pairs.rows.shape)
        return cls(pairs, weights, sums, errors)

    def less(self, other: "Index", sums: EffectSums) -> "Index":
        """`sums` are those of the difference of their effects."""
        mine, theirs = self.pairs, other.pairs
        pairs = replace(mine, net=mine.net - theirs.net, blurred=mine.blurred + theirs.blurred)
        return Index.of(pairs, self.weights, sums)

    @property
    def estimate(self) -> float:
        return estimate_of(self.pairs, self.weights)

    @property
    def bound(self) -> float:
        """The most by which exact ranks could give another estimate."""
        return estimate_of(replace(self.pairs, net=self.pairs.blurred), self.weights)

    @property
    def rows(self) -> int:
        return int(self.pairs.rows.sum())

    @property
    def defaults(self) -> int:
        return int(self.pairs.defaults.sum())

    @property
    def defaulters(self) -> int:
        return self.sums.defaulters

    @property
    def reason(self) -> str | None:
        return None if self.pairs.usable.any() else obstacle(self.rows, self.defaults, self.pairs.no_pair)

    @property
    def jackknife_std_error(self) -> float:
        return float(self.sums.by_obligor.jackknife()[0]) if self.reason is None else np.nan

    def overlap_std_error(self, horizon: int) -> float:
        """Eqs 2.25 and 2.26. Lags count in periods, so cohorts may be missing or a year apart."""
        pairs, kept = self.pairs, self.pairs.usable > 0
        if pairs.periods is None or self.sums.by_cohort is None:
            return np.nan
        weight = cohort_weights(self.weights, pairs.rows, pairs.defaults, pairs.usable)[kept]
        value, variance = pairs.net[kept] / pairs.usable[kept], self.sums.by_cohort.jackknife()[kept] ** 2
        # A cohort with a sole defaulter borrows the others' variance per default.
        if (known := ~np.isnan(variance)).any():
            defaults = pairs.defaults[kept]
            variance = np.where(known, variance, (variance * defaults)[known].mean() / defaults)
        position = pairs.periods[kept] - pairs.periods[kept][0]
        spread, deviation, present = np.zeros((3, position[-1] + 1))
        spread[position] = weight / weight.sum() * np.sqrt(variance)
        deviation[position], present[position] = value - value.mean(), 1.0
        total, scatter = spread @ spread, value.var()
        for lag in range(1, min(horizon, len(spread))):
            if count := present[lag:] @ present[:-lag]:
                correlation = deviation[lag:] @ deviation[:-lag] / count / scatter if scatter else 1.0
                total += 2 * np.clip(correlation, 0, 1) * (spread[lag:] @ spread[:-lag])
        return float(np.sqrt(total))


def cohort_weights(weights: Weights, rows: np.ndarray, defaults: np.ndarray, usable: Ints) -> Floats:
    """Not normalised, and zero for a cohort without a usable pair."""
    check_choice("weights", weights, Weights)
    return np.where(
        usable > 0, rows if weights == "obligors" else defaults if weights == "defaults" else 1, 0.0
    )


def estimate_of(pairs: Pairs, weights: Weights) -> float:
    """Pooled, or with several cohorts their average under `weights`."""
    weight, value = (
        cohort_weights(weights, pairs.rows, pairs.defaults, pairs.usable),
        _ratio(pairs.net, pairs.usable),
    )
    if not weight.any():
        return np.nan
    return float(value[0] if pairs.periods is None else weight @ np.nan_to_num(value) / weight.sum())


def _ratio(top: np.ndarray, bottom: np.ndarray) -> Floats:
    return np.divide(top, bottom, out=np.full(len(top), np.nan), where=bottom > 0)
