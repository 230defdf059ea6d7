"""The scores of defaulters and of the others, from which the CAP and ROC curves follow."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from models.compute.arrays import Bools, Floats
from models.compute.shards import Shards
from models.compute.tally import Tally
from models.ranking.binned_pairs import auc_of_counts
from models.sample.cohorts import Cohorts
from models.sample.outcomes import OtherExits, binary_outcomes


@dataclass(frozen=True, eq=False)
class ScoreCounts:
    """The shares and the figures need `has_both`."""

    bad: Tally
    good: Tally

    @classmethod
    def of(
        cls, cohorts: "Cohorts | Shards[Cohorts] | Self", horizon: int, other_exits: OtherExits
    ) -> "ScoreCounts":
        """On the rows that the accuracy ratio uses."""
        if isinstance(cohorts, ScoreCounts):
            return cohorts

        def known(shard: Cohorts) -> tuple[Floats, Bools, Bools, Floats | None]:
            outcomes = binary_outcomes(shard, horizon, other_exits)
            return shard.score, outcomes.defaulted, outcomes.used & ~outcomes.defaulted, shard.weight

        return cls.over(Shards.of(cohorts).view(known))

    @classmethod
    def over(
        cls, book: Shards[tuple[Floats, Bools, Bools] | tuple[Floats, Bools, Bools, Floats | None]]
    ) -> Self:
        """From scores, which of them are defaulters' and which the others', and perhaps their weights."""
        thinned = len(book) > 1

        def tally(score: Floats, side: Bools, weight: Floats | None = None) -> Tally:
            return Tally.of(score[side], None if weight is None else weight[side], thinned=thinned)

        parts = book.map(lambda rows: [tally(rows[0], side, *rows[3:]) for side in rows[1:3]])
        return cls(*map(Tally.joined, zip(*parts, strict=True)))

    @property
    def has_both(self) -> bool:
        return bool(self.bad.size and self.good.size)

    @cached_property
    def scores(self) -> Floats:
        """In ascending order."""
        return np.union1d(self.bad.values, self.good.values)

    @cached_property
    def by_score(self) -> tuple[Floats, Floats]:
        """The others and the defaulters at each of the `scores`."""
        good, bad = (
            np.bincount(self.scores.searchsorted(each.values), each.counts, len(self.scores)).astype(float)
            for each in (self.good, self.bad)
        )
        return good, bad

    @cached_property
    def default_share(self) -> Floats:
        """After a 0, the share of the defaulters from the riskiest score down to each."""
        return _from_riskiest(self.by_score[1])

    @cached_property
    def other_share(self) -> Floats:
        return _from_riskiest(self.by_score[0])

    @property
    def default_rate(self) -> float:
        return self.bad.size / (self.bad.size + self.good.size)

    @property
    def auc(self) -> float:
        return auc_of_counts(*self.by_score)

    @property
    def ks(self) -> float:
        return float(np.abs(self.default_share - self.other_share).max())

    def cap(self, points: int | None = None) -> tuple[Floats, Floats]:
        """Shares of all rows, and of the defaults in them: at the corners, or at evenly spaced `points`."""
        corners = _from_riskiest(np.add(*self.by_score)), self.default_share
        if points is None:
            return corners
        shares = np.linspace(0.0, 1.0, points, dtype=np.float64)
        return shares, np.interp(shares, *corners)


def _from_riskiest(counts: Floats) -> Floats:
    running = np.append(0, counts[::-1].cumsum())
    return running / running[-1]
