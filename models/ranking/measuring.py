"""Measures indices on a book: by exact ranks in one shard, and by narrow bins of the score in several.

Every accuracy ratio and every Harrell's C comes from here, with weights or without.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from models.compute.arrays import Floats, Ints
from models.compute.bins import Bins
from models.compute.shards import Shards, added
from models.compute.tally import Tally
from models.ranking.binned_pairs import Grid, PairTable
from models.ranking.indices import Effects, EffectSums, Index, Weights
from models.ranking.pairs import Average, PairCounts, Pairs, Ranked
from models.sample.cohorts import Cohorts
from models.sample.outcomes import NO_PAIR, Measure, OtherExits, Outcomes, defaulted_within, outcomes_for
from models.sample.weights import Defaulters

_Count = Callable[[list[Cohorts]], Iterator[list[PairCounts]]]  # by index and model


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

    def of(self, cohorts: Cohorts | Shards[Cohorts]) -> list[Index]:
        return self.of_models(Shards.of(cohorts).view(lambda shard: [shard.bare()])).indices[0]

    def of_models(self, book: Shards[list[Cohorts]]) -> Measured:
        """The models of a shard have the same rows."""
        if len(book) == 1:
            parts = [self._summed(book.load(0), self._exact_counts, with_sample=True)]
        else:
            if self._is_by_cohort:
                book = book.view(lambda models: [_by_period(each) for each in models])
            count = partial(self._binned_counts, *self._tables(book))
            parts = list(book.numbered().map(lambda shard: self._summed(shard[1], count, not shard[0])))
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

    def _tables(self, book: Shards[list[Cohorts]]) -> tuple[list[Bins], list[list[PairTable]]]:
        """The finest bins by model, and the tables by index and model."""

        def survey(models: list[Cohorts]) -> tuple[Ints, list[Tally]]:
            periods = models[0].periods if self._is_by_cohort else models[0].period[:0]
            return periods, [Tally.of(each.score, thinned=True) for each in models]

        seen = list(book.map(survey))
        periods = np.unique(np.concatenate([own for own, _ in seen]))
        tallies = [Tally.joined(each) for each in zip(*(own for _, own in seen), strict=True)]
        bins = [Bins.of(each) for each in tallies]
        grids = [
            [
                Grid.of(tally, finest, periods if average == "weighted" else None, lengths)
                for tally, finest in zip(tallies, bins, strict=True)
            ]
            for measure, average in self.wanted
            for lengths in [self.horizon + 1 if measure == "harrell_c" else 2]
        ]

        def histograms(models: list[Cohorts]) -> tuple[tuple[tuple[np.ndarray, Ints], ...], ...]:
            places = [finest.place(each.score) for finest, each in zip(bins, models, strict=True)]
            return tuple(
                tuple(
                    grid.histogram(models[0], place, outcomes)
                    for grid, place in zip(own, places, strict=True)
                )
                for own, outcomes in zip(grids, self._outcomes(models[0]), strict=True)
            )

        return bins, [
            [PairTable.of(*each, NO_PAIR[measure]) for each in zip(own, counts, strict=True)]
            for (measure, _), own, counts in zip(self.wanted, grids, book.sum(histograms), strict=True)
        ]

    def _binned_counts(
        self, bins: list[Bins], tables: list[list[PairTable]], models: list[Cohorts]
    ) -> Iterator[list[PairCounts]]:
        places = [finest.place(each.score) for finest, each in zip(bins, models, strict=True)]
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


def _by_period(cohorts: Cohorts) -> Cohorts:
    is_sorted = (cohorts.period[1:] >= cohorts.period[:-1]).all()
    return cohorts if is_sorted else cohorts.take(np.argsort(cohorts.period, kind="stable"))
