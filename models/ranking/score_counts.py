"""The scores of defaulters and of the others, from which the CAP and ROC curves follow."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from models.compute.arrays import Bools, Floats, Ints
from models.compute.shards import Shards
from models.compute.tally import Tally
from models.sample.cohorts import Cohorts
from models.sample.outcomes import OtherExits, binary_outcomes


@dataclass(frozen=True, eq=False)
class ScoreCounts:
    bad: Tally
    good: Tally

    @classmethod
    def of(
        cls, cohorts: "Cohorts | Shards[Cohorts] | Self", horizon: int, other_exits: OtherExits
    ) -> "ScoreCounts":
        """On the rows that the accuracy ratio uses."""
        if isinstance(cohorts, ScoreCounts):
            return cohorts

        def known(shard: Cohorts) -> tuple[Floats, Bools, Bools]:
            outcomes = binary_outcomes(shard, horizon, other_exits)
            return shard.score, outcomes.defaulted, outcomes.used & ~outcomes.defaulted

        return cls.over(Shards.of(cohorts).view(known))

    @classmethod
    def over(cls, book: Shards[tuple[Floats, Bools, Bools]]) -> Self:
        """From scores, and which of them are defaulters' and which the others'."""
        thinned = len(book) > 1
        parts = book.map(lambda rows: [Tally.of(rows[0][side], thinned=thinned) for side in rows[1:]])
        return cls(*map(Tally.joined, zip(*parts, strict=True)))

    @property
    def has_both(self) -> bool:
        return bool(self.bad.size and self.good.size)

    def from_riskiest(self) -> tuple[Floats, Ints, Ints]:
        """The scores in descending order. After a 0, the defaulters and the others down to each."""
        scores = np.union1d(self.bad.values, self.good.values)
        bad, good = (
            np.r_[0, each.size - each.up_to(scores, inclusive=False)[::-1]] for each in (self.bad, self.good)
        )
        return scores[::-1], bad, good

    def cap(self) -> tuple[Floats, Floats]:
        """The corners: a share of all rows, and the share of the defaults in it."""
        _, bad, good = self.from_riskiest()
        return (bad + good) / (bad[-1] + good[-1]), bad / bad[-1]
