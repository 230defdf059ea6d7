"""Measures indices on a book: by exact ranks in one shard, and by narrow bins of the score in several."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from models.compute.arrays import Floats
from models.compute.bins import Bins
from models.compute.shards import Shards, added
from models.compute.tally import Tally
from models.ranking.binned_pairs import Grid, PairTable
from models.ranking.exact_pairs import Average, PairCounts, Pairs, Ranked
from models.ranking.indices import Effects, EffectSums, Index, Weights
from models.sample.cohorts import Cohorts
from models.sample.outcomes import NO_PAIR, Measure, OtherExits, Outcomes, outcomes_for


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
    sample: Effects | None


@dataclass(frozen=True)
class Measurement:
    """Each of `wanted` is an index. In a book of several shards, an obligor has one row in a cohort."""

    horizon: int
    wanted: Sequence[tuple[Measure, Average]]
    weights: Weights = "obligors"
    other_exits: OtherExits = "non_default"

    def of(self, cohorts: Cohorts | Shards[Cohorts]) -> list[Index]:
        return self.of_models(Shards.of(cohorts).view(lambda shard: [shard])).indices[0]

    def of_models(self, book: Shards[list[Cohorts]]) -> Measured:
        """The models of a shard have the same rows."""
        if len(book) == 1:
            parts = [self._summed(self._exact_counts(book.load(0)), with_sample=True)]
        else:
            book = book.view(lambda models: [_by_period(each) for each in models])
            bins, tables = self._tables(book)
            parts = list(
                book.numbered().map(
                    lambda shard: self._summed(self._binned_counts(shard[1], bins, tables), not shard[0])
                )
            )
        own, differences = [], []
        for totals, sums in zip(parts[0].totals, reduce(added, (each.sums for each in parts)), strict=True):
            indices = [
                Index.of(pairs, self.weights, sums[at], errors) for at, (pairs, errors) in enumerate(totals)
            ]
            pairs_of_models = zip(combinations(indices, 2), sums[len(indices) :], strict=True)
            own.append(indices)
            differences.append([one.less(other, each) for (one, other), each in pairs_of_models])
        assert parts[0].sample
        by_model = ([list(each) for each in zip(*table, strict=True)] for table in (own, differences))
        return Measured(next(by_model), next(by_model), parts[0].sample)

    def _outcomes(self, cohorts: Cohorts) -> Iterator[Outcomes]:
        once = cache(lambda measure: outcomes_for(measure, cohorts, self.horizon, self.other_exits))
        return (once(measure) for measure, _ in self.wanted)

    def _exact_counts(self, models: list[Cohorts]) -> Iterator[list[PairCounts]]:
        ranked = [Ranked(each) for each in models]
        for (_, average), outcomes in zip(self.wanted, self._outcomes(models[0]), strict=True):
            yield [each.count(outcomes, average) for each in ranked]

    def _tables(self, book: Shards[list[Cohorts]]) -> tuple[list[Bins], list[list[PairTable]]]:
        """The finest bins by model, and the tables by index and model."""
        seen = list(
            book.map(
                lambda models: (models[0].periods, [Tally.of(each.score, thinned=True) for each in models])
            )
        )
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

        def histograms(models: list[Cohorts]) -> tuple[tuple[np.ndarray, ...], ...]:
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
        self, models: list[Cohorts], bins: list[Bins], tables: list[list[PairTable]]
    ) -> Iterator[list[PairCounts]]:
        places = [finest.place(each.score) for finest, each in zip(bins, models, strict=True)]
        for own, outcomes in zip(tables, self._outcomes(models[0]), strict=True):
            yield [table.count(models[0], place, outcomes) for table, place in zip(own, places, strict=True)]

    def _summed(self, counted: Iterator[list[PairCounts]], with_sample: bool) -> _Found:
        totals, sums, sample = [], [], None
        for counts in counted:
            effects = [Effects.of(each, self.weights, in_order=len(counts) > 1) for each in counts]
            differences = (one - other for one, other in combinations(effects, 2))
            totals.append([(each.pairs, each.std_error) for each in counts])
            sums.append(tuple(each.sums() for each in (*effects, *differences)))
            if with_sample and not sample:
                sample = Effects(effects[0].obligors, effects[0].effect, effects[0].defaulters)
        return _Found(totals, tuple(sums), sample)


def _by_period(cohorts: Cohorts) -> Cohorts:
    is_sorted = (cohorts.period[1:] >= cohorts.period[:-1]).all()
    return cohorts if is_sorted else cohorts.take(np.argsort(cohorts.period, kind="stable"))
