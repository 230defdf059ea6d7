"""Pooled and weighted-average indices, and what each obligor contributes (Orth 2012, section 2.4.2).

Indices on the same rows subtract, and the difference has the same standard errors as an index.

Every accuracy ratio and every Harrell's C comes from `Measurement`, with weights or without: by exact ranks
in one shard, and by narrow bins of the score in several.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from itertools import combinations
from typing import Literal, NamedTuple, Self

import numpy as np

from models.compute.arrays import Bools, Floats, Ints
from models.compute.bins import Bins
from models.compute.jit import kernel
from models.compute.shards import Shards, added
from models.compute.tally import Tally
from models.ranking.binned_pairs import Grid, PairTable
from models.ranking.pairs import NO_PAIR_LEFT, Average, PairCounts, Pairs, Ranked, Sizes
from models.sample.cohorts import Cohorts
from models.sample.outcomes import (
    NO_PAIR,
    Measure,
    OtherExits,
    Outcomes,
    check_choice,
    defaulted_within,
    obstacle,
    outcomes_for,
)
from models.sample.weights import Defaulters, weight_of

Weights = Literal["obligors", "defaults", "equal"]
# Whether a cohort's weight counts its non-defaulters, and its defaulters.
_COUNTED = {"obligors": (1.0, 1.0), "defaults": (0.0, 1.0), "equal": (0.0, 0.0)}
_Count = Callable[[list[Cohorts]], Iterator[list[PairCounts]]]  # by index and model
_Placed = tuple[list[Cohorts], list[Ints]]  # by model; there are at most three bins for each of the KNOTS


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


@dataclass(frozen=True, eq=False)
class Effects:
    """How an index moves when each of one shard's `obligors` is deleted; NaN if no pair is left.

    For a weighted average, `by_row` is how each row moves its cohort's index. The cohorts begin at `starts`.
    """

    obligors: Ints
    effect: Floats
    starts: Ints | None = None
    by_row: Floats | None = None

    @classmethod
    def of(cls, counts: PairCounts, weights: Weights, *, in_order: bool = False) -> Self:
        """To be subtracted from another model's, the rows must be `in_order`."""
        pairs, obligor, count = counts.pairs, counts.obligor, len(counts.codes)
        present, estimate = _present(obligor, count), average_of(pairs.net, pairs.sizes, weights)
        obligors = counts.codes[present]
        if not pairs.usable.any():
            return cls(obligors, np.zeros(len(obligors)))
        if pairs.periods is None:
            last_row = np.empty(count, np.int64)
            last_row[obligor] = np.arange(len(obligor))
            net_lost, usable_lost = counts.lost[:, last_row[present]]
            return cls(obligors, _ratio(pairs.net - net_lost, pairs.usable, usable_lost) - estimate)
        weight = cohort_weights(weights, pairs.sizes)
        rows = counts.starts, obligor, counts.defaulted, counts.weight, counts.lost
        groups = pairs.net, pairs.usable, weight
        (moved, reweighted), by_row = _deletion_effects(*rows, groups, _COUNTED[weights], estimate, count)
        if in_order and counts.order is not None:
            cohort = np.arange(len(weight)).repeat(np.diff(counts.starts))
            by_row = by_row[np.argsort(cohort * (counts.order.max() + 1) + counts.order)]
        effect = _ratio(moved, weight.sum(), -reweighted)[present]
        return cls(obligors, effect, counts.starts, by_row)

    def __sub__(self, other: "Effects") -> "Effects":
        by_row = None if self.by_row is None or other.by_row is None else self.by_row - other.by_row
        return replace(self, effect=self.effect - other.effect, by_row=by_row)

    def sums(self) -> EffectSums:
        by_cohort = None if self.by_row is None else Spread.of(self.by_row, self.starts)
        return EffectSums(Spread.of(self.effect), by_cohort)


@dataclass(frozen=True, eq=False)
class Index:
    """A whole book's. With weights, `defaulters` is their effective number, while `rows` and `defaults` still
    count the sample's rows.
    """

    pairs: Pairs
    weights: Weights
    sums: EffectSums
    defaulters: int
    exact_errors: Floats | None = None

    def less(self, other: "Index", sums: EffectSums) -> "Index":
        """`sums` are those of the difference of their effects."""
        mine, theirs = self.pairs, other.pairs
        pairs = replace(mine, net=mine.net - theirs.net, blurred=mine.blurred + theirs.blurred)
        return Index(pairs, self.weights, sums, self.defaulters)

    @property
    def errors(self) -> Floats:
        """The jackknife of each group of `pairs` by itself."""
        if self.exact_errors is not None:
            return self.exact_errors
        spread = self.sums.by_cohort or self.sums.by_obligor
        return np.broadcast_to(spread.jackknife(), self.pairs.net.shape)

    @property
    def estimate(self) -> float:
        return average_of(self.pairs.net, self.pairs.sizes, self.weights)

    @property
    def bound(self) -> float:
        """The most by which exact ranks could give another estimate."""
        return average_of(self.pairs.blurred, self.pairs.sizes, self.weights)

    @property
    def rows(self) -> int:
        return int(self.pairs.counts.rows.sum())

    @property
    def defaults(self) -> int:
        return int(self.pairs.counts.defaults.sum())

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
        weight = cohort_weights(self.weights, pairs.sizes)[kept]
        value, variance = pairs.net[kept] / pairs.usable[kept], self.sums.by_cohort.jackknife()[kept] ** 2
        # A cohort with a sole defaulter borrows the others' variance per default.
        if (known := ~np.isnan(variance)).any():
            defaults = pairs.counts.defaults[kept]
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


def cohort_weights(weights: Weights, sizes: Sizes) -> Floats:
    """Not normalised, and zero for a cohort without a usable pair."""
    check_choice("weights", weights, Weights)
    by_choice = {"obligors": sizes.rows, "defaults": sizes.defaults}
    return np.where(sizes.usable > 0, by_choice.get(weights, 1), 0.0)


def average_of(net: np.ndarray, sizes: Sizes, weights: Weights) -> float:
    """The groups' indices, averaged under `weights`."""
    weight, value = cohort_weights(weights, sizes), _ratio(net, sizes.usable)
    if not weight.any():
        return np.nan
    return float(value[0] if len(net) == 1 else weight @ np.nan_to_num(value) / weight.sum())


def _ratio(top: np.ndarray, whole: np.ndarray, lost: np.ndarray | int = 0) -> Floats:
    """Over what is left of the `whole`; NaN if nothing is."""
    left = whole - lost
    return np.divide(top, left, out=np.full(len(top), np.nan), where=left > NO_PAIR_LEFT * whole)


@kernel
def _present(obligor: Ints, obligors: int) -> Bools:
    present = np.zeros(obligors, np.bool_)
    for each in obligor:
        present[np.uint64(each)] = True
    return present


@kernel
def _deletion_effects(
    starts: Ints,
    obligor: Ints,
    defaulted: Bools,
    row_weight: Floats | None,
    lost: np.ndarray,
    groups: tuple[np.ndarray, np.ndarray, Floats],
    counted: tuple[float, float],
    average: float,
    obligors: int,
) -> tuple[Floats, Floats]:
    """What deleting an obligor does to a weighted `average` of the groups' indices.

    `groups` are their net pairs, usable pairs and weights. Returns by obligor the change of the weighted sum
    of deviations from the average and that of the weights' sum; and by row the change of its group's index,
    NaN if no pair is left.
    """
    changes, effect = np.zeros((2, obligors)), np.zeros(len(obligor))
    for group in range(len(starts) - 1):
        net, usable, weight = groups[0][group], groups[1][group], groups[2][group]
        index, least = net / usable, NO_PAIR_LEFT * usable
        for row in range(np.uint64(starts[group]), np.uint64(starts[group + 1] if usable else 0)):
            left, deviation, weight_left, number = np.nan, 0.0, 0.0, np.uint64(obligor[row])
            if usable - lost[1, row] > least:
                left = (net - lost[0, row]) / (usable - lost[1, row])
                own = weight_of(row_weight, row) * (counted[1] if defaulted[row] else counted[0])
                deviation, weight_left = left - average, weight - own
            changes[0, number] += weight_left * deviation - weight * (index - average)
            changes[1, number] += weight_left - weight
            effect[row] = left - index
    return changes, effect


class Measured(NamedTuple):
    """`indices` by model and `differences` for each two models, in both with an entry for each index asked
    for.

    `sample` has the first model's first effects in the first shard.
    """

    indices: list[list[Index]]
    differences: list[list[Index]]
    sample: Effects


class _Found(NamedTuple):
    totals: list[list[tuple[Pairs, Floats | None]]]  # by index and model
    sums: tuple[tuple[EffectSums, ...], ...]  # by index, and by model and then pair of models
    defaulters: Defaulters
    sample: Effects | None


@dataclass(frozen=True)
class Measurement:
    """Each of `wanted` is an index. In a book of several shards, an obligor has one row in a cohort."""

    horizon: int
    wanted: Sequence[tuple[Measure, Average]]
    weights: Weights = "obligors"
    other_exits: OtherExits = "non_default"
    tally: Tally | None = None  # of a single model's scores, if that has been made already

    def of(self, cohorts: Cohorts | Shards[Cohorts]) -> list[Index]:
        return self.of_models(Shards.of(cohorts).view(lambda shard: [shard.bare()])).indices[0]

    def of_models(self, book: Shards[list[Cohorts]]) -> Measured:
        """The models of a shard have the same rows."""
        if len(book) == 1:
            parts = [self._summed(book.load(0), self._exact_counts, with_sample=True)]
        else:
            if self._is_by_cohort:
                book = book.view(lambda models: [each.by_period() for each in models])
            placed, tables = self._tables(book)

            def summed(shard: tuple[int, _Placed]) -> _Found:
                number, (models, places) = shard
                return self._summed(models, partial(self._binned_counts, tables, places), not number)

            parts = list(placed.numbered().map(summed))
        defaulters = reduce(added, (each.defaulters for each in parts)).effective
        own, differences = [], []
        for totals, sums in zip(parts[0].totals, reduce(added, (each.sums for each in parts)), strict=True):
            indices = [
                Index(pairs, self.weights, sums[at], defaulters, errors)
                for at, (pairs, errors) in enumerate(totals)
            ]
            pairs_of_models = zip(combinations(indices, 2), sums[len(indices) :], strict=True)
            own.append(indices)
            differences.append([one.less(other, each) for (one, other), each in pairs_of_models])
        assert parts[0].sample
        by_model = ([list(each) for each in zip(*table, strict=True)] for table in (own, differences))
        return Measured(next(by_model), next(by_model), parts[0].sample)

    @property
    def _is_by_cohort(self) -> bool:
        return any(average == "weighted" for _, average in self.wanted)

    def _outcomes(self, cohorts: Cohorts) -> Iterator[Outcomes]:
        once = cache(lambda measure: outcomes_for(measure, cohorts, self.horizon, self.other_exits))
        return (once(measure) for measure, _ in self.wanted)

    def _exact_counts(self, models: list[Cohorts]) -> Iterator[list[PairCounts]]:
        ranked = [Ranked(each) for each in models]
        for (_, average), outcomes in zip(self.wanted, self._outcomes(models[0]), strict=True):
            yield [each.count(outcomes, average) for each in ranked]

    def _tables(self, book: Shards[list[Cohorts]]) -> tuple[Shards[_Placed], list[list[PairTable]]]:
        """The book with each model's finest bins, and the tables by index and model."""

        def survey(models: list[Cohorts]) -> tuple[Ints, list[Tally]]:
            periods = models[0].periods if self._is_by_cohort else np.empty(0, np.int64)
            return periods, [] if self.tally else [Tally.of(each.score, thinned=True) for each in models]

        seen = list(book.map(survey))
        periods = np.unique(np.concatenate([own for own, _ in seen]))
        tallies = [Tally.joined(each) for each in zip(*(own for _, own in seen), strict=True)]
        tallies = [self.tally] if self.tally else tallies
        bins = [Bins.of(each) for each in tallies]
        grids = [
            [
                Grid.of(tally, finest, periods if average == "weighted" else None, lengths)
                for tally, finest in zip(tallies, bins, strict=True)
            ]
            for measure, average in self.wanted
            for lengths in [self.horizon + 1 if measure == "harrell_c" else 2]
        ]

        def places_of(models: list[Cohorts]) -> list[Ints]:
            return [
                finest.place(each.score).astype(np.int16) for finest, each in zip(bins, models, strict=True)
            ]

        def histograms(shard: _Placed) -> tuple[tuple[tuple[np.ndarray, Ints], ...], ...]:
            models, places = shard
            return tuple(
                tuple(
                    grid.histogram(models[0], place, outcomes)
                    for grid, place in zip(own, places, strict=True)
                )
                for own, outcomes in zip(grids, self._outcomes(models[0]), strict=True)
            )

        placed = book.beside(book.view(places_of).kept())
        return placed, [
            [PairTable.of(*each, NO_PAIR[measure]) for each in zip(own, counts, strict=True)]
            for (measure, _), own, counts in zip(self.wanted, grids, placed.sum(histograms), strict=True)
        ]

    def _binned_counts(
        self, tables: list[list[PairTable]], places: list[Ints], models: list[Cohorts]
    ) -> Iterator[list[PairCounts]]:
        for own, outcomes in zip(tables, self._outcomes(models[0]), strict=True):
            yield [table.count(models[0], place, outcomes) for table, place in zip(own, places, strict=True)]

    def _summed(self, models: list[Cohorts], count: _Count, with_sample: bool) -> _Found:
        totals, sums, sample = [], [], None
        for counts in count(models):
            effects = [Effects.of(each, self.weights, in_order=len(counts) > 1) for each in counts]
            differences = (one - other for one, other in combinations(effects, 2))
            totals.append([(each.pairs, each.std_error) for each in counts])
            sums.append(tuple(each.sums() for each in (*effects, *differences)))
            if with_sample and not sample:
                sample = Effects(effects[0].obligors, effects[0].effect)
        defaulters = Defaulters.of(models[0], defaulted_within(models[0], self.horizon))
        return _Found(totals, tuple(sums), defaulters, sample)
