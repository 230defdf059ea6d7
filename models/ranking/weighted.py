"""Ranking and distributions of a sample whose rows may carry weights."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.compute.arrays import Bools, Floats, Ints, chosen
from models.compute.bins import ranked
from models.compute.shards import Shards
from models.sample.weights import effective_size as effective_size
from models.sample.weights import representative as representative


@dataclass(frozen=True, eq=False)
class WeightedRanking:
    """The accuracy ratio, and the shares of defaults and of the others from the riskiest score down to each.

    `defaulters` counts obligors, or what they are worth if their weights differ.
    """

    estimate: float
    std_error: float
    defaulters: int
    default_share: Floats
    other_share: Floats
    default_rate: float
    bound: float  # the most by which exact ranks could give another estimate

    @property
    def auc(self) -> float:
        return (1 + self.estimate) / 2

    @property
    def ks(self) -> float:
        return float(np.abs(self.default_share - self.other_share).max())

    def cap(self, points: int = 101) -> tuple[Floats, Floats]:
        """At evenly spaced shares of the book, the share of the defaults."""
        book = self.default_rate * self.default_share + (1 - self.default_rate) * self.other_share
        shares = np.linspace(0, 1, points)
        return shares, np.interp(shares, book, self.default_share)


class Flagged(NamedTuple):
    """A higher score is riskier. `obligor` has codes from 0 on; without it, each row is an obligor."""

    score: Floats
    defaulted: Bools
    weight: Floats | None = None
    obligor: Ints | None = None

    def select(self, mask: Bools) -> "Flagged":
        rows = chosen(mask)
        return Flagged._make(None if each is None else each[rows] for each in self)

    def by_place(self, place: Ints, size: int) -> Floats:
        """The weights of the defaults, and those of the others."""
        return (
            np.bincount(place + size * ~self.defaulted, self.weight, 2 * size).reshape(2, size).astype(float)
        )


def weighted_ranking(
    score: Floats, defaulted: Bools, weight: Floats | None = None, obligor: Ints | None = None
) -> WeightedRanking | None:
    return ranking_over(Shards.of(Flagged(score, defaulted, weight, obligor)))


def ranking_over(book: Shards[Flagged]) -> WeightedRanking | None:
    """None unless there are both defaults and others.

    The standard error is DeLong's, with the rows of an obligor taken together. It is NaN with one defaulter.
    """
    bins, places = ranked(book.view(lambda rows: rows.score))
    size, placed = len(bins), book.beside(places)
    bad, good = placed.sum(lambda shard: shard[0].by_place(shard[1], size))[:, ::-1]
    if not (bad.sum() and good.sum()):
        return None
    caught, passed = bad.cumsum() / bad.sum(), good.cumsum() / good.sum()
    # For each score, the share of the other class that it is ranked rightly against. A tie counts half.
    of_bad, of_good = 1 - passed + good / good.sum() / 2, caught - bad / bad.sum() / 2
    auc = float(bad @ of_bad / bad.sum())
    effects = np.r_[(of_bad[::-1] - auc) / bad.sum(), (of_good[::-1] - auc) / good.sum()]

    def squares(shard: tuple[Flagged, Ints]) -> Floats:
        (_, defaulted, weight, obligor), place = shard
        weight = np.ones(len(place)) if weight is None else weight
        effect, own = weight * effects[place + size * ~defaulted], weight[defaulted]
        if obligor is not None:
            effect, rows = np.bincount(obligor, effect), np.bincount(obligor[defaulted])
            own = np.bincount(obligor[defaulted], own)[rows > 0] / rows[rows > 0]
        return np.array([effect @ effect, own.sum(), own @ own], np.float64)

    variance, total, own_squares = placed.sum(squares).tolist()
    defaulters = round(total**2 / own_squares)  # Kish's effective number
    error = 2 * np.sqrt(variance * defaulters / (defaulters - 1)) if defaulters > 1 else np.nan
    rate = float(bad.sum() / (bad.sum() + good.sum()))
    bound = float((bad * good)[~bins.pure[::-1]].sum() / bad.sum() / good.sum())
    return WeightedRanking(
        2 * auc - 1, float(error), defaulters, np.r_[0, caught], np.r_[0, passed], rate, bound
    )
