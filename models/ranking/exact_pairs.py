"""One sort of a model's scores, and the pairs that every measure and average counts on it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats, Ints
from models.ranking.pairs import count_pairs, empty_tallies
from models.sample.cohorts import Cohorts
from models.sample.outcomes import Outcomes, check_choice

Average = Literal["pooled", "weighted"]


class Arranged(NamedTuple):
    """The rows that a measure uses, by group and then by score, as the kernels of `pairs` take them."""

    starts: Ints
    obligor: Ints
    score: Floats
    survived: Ints
    defaulted: Bools


@dataclass(frozen=True, eq=False)
class Pairs:
    """A whole book's counts by group: the cohorts of `periods`, or without them all rows as one.

    `blurred` are the usable pairs that count as tied only because their scores share a bin.
    """

    periods: Ints | None
    rows: Ints
    net: Ints
    usable: Ints
    defaults: Ints
    blurred: Ints
    no_pair: str


@dataclass(frozen=True, eq=False)
class PairCounts:
    """The book's `pairs`, and by row of one shard the net and usable pairs that are `lost` with its obligor.

    The rows come by group. `order` says where each stands in the cohorts, if that depends on the score.
    """

    pairs: Pairs
    codes: Ints  # the obligors, by their number in `obligor`
    starts: Ints
    obligor: Ints
    defaulted: Bools
    lost: Ints
    order: Ints | None = None
    std_error: Floats | None = None  # by group, if the shard is the whole book


class Ranked:
    def __init__(self, cohorts: Cohorts) -> None:
        self._cohorts, self._order = cohorts, np.argsort(cohorts.score)
        self._obligor, self.codes = pd.factorize(cohorts.obligor, sort=True)  # whatever the rows' order
        self._sorted: dict[Average, tuple[Ints | None, Ints, Ints, Ints, Floats]] = {}

    def count(self, outcomes: Outcomes, average: Average) -> PairCounts:
        order, rows = self.arranged(outcomes, average)
        (net, usable, defaults), errors, lost = count_pairs(
            *rows, empty_tallies(rows.survived), len(self.codes)
        )
        periods, sizes = self._sorted[average][0], np.diff(rows.starts)
        pairs = Pairs(periods, sizes, net, usable, defaults, np.zeros_like(net), outcomes.no_pair)
        return PairCounts(pairs, self.codes, rows.starts, rows.obligor, rows.defaulted, lost, order, errors)

    def arranged(self, outcomes: Outcomes, average: Average) -> tuple[Ints, Arranged]:
        check_choice("average", average, Average)
        if average not in self._sorted:
            self._sorted[average] = self._sort(average)
        _, starts, order, obligor, score = self._sorted[average]
        if not outcomes.used.all():
            kept = np.flatnonzero(outcomes.used[order])
            starts, order, obligor, score = kept.searchsorted(starts), order[kept], obligor[kept], score[kept]
        survived = outcomes.survived[order]
        if survived.max(initial=0) > len(survived):  # the kernels' memory grows with the largest value
            survived = np.unique(survived, return_inverse=True)[1].astype(np.int32)
        return order, Arranged(starts, obligor, score, survived, outcomes.defaulted[order])

    def _sort(self, average: Average) -> tuple[Ints | None, Ints, Ints, Ints, Floats]:
        periods, order, sizes = None, self._order, np.array([len(self._order)])
        if average == "weighted":
            cohort, periods = pd.factorize(self._cohorts.period, sort=True)
            sizes = np.bincount(cohort)
            short = cohort.astype(np.min_scalar_type(len(sizes)))  # NumPy sorts these in linear time
            order = order[np.argsort(short[order], kind="stable")]
        return (
            periods,
            np.append(0, np.cumsum(sizes)),
            order,
            self._obligor[order],
            self._cohorts.score[order],
        )
