"""How well one input of a model separates defaults by itself: its information value and its Gini."""

from dataclasses import dataclass

import numpy as np

from models.compute.arrays import Floats, Ints
from models.compute.bins import ranked
from models.compute.shards import Shards
from models.data.coding import RARE
from models.data.labels import Labels
from models.ranking.weighted import Flagged, WeightedRanking, ranking_over
from models.stability import PSEUDO_COUNT

MISSING = "(missing)"
_BINS = 10
_RARE_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class InputPower:
    """`defaults` and `others` are the bins' weighted counts. A positive weight of `evidence` is safe.

    `ranking` takes a higher number as riskier, and orders levels by their default rates. It leaves out
    missing values, and is None unless the other rows have both outcomes.
    """

    bins: list[str]
    defaults: Floats
    others: Floats
    evidence: Floats
    information_value: float
    ranking: WeightedRanking | None


def input_power(rows: Flagged | Shards[Flagged], labels: Labels | None = None) -> InputPower:
    """The score is the input, which with `labels` is categorical. The rows have both outcomes, and weights
    above zero.

    The information value is `sum (g - b) ln(g / b)` over the bins' shares g of the non-defaults and b of the
    defaults. A bin without one of the two counts half an average row of it, as in the stability index.
    """
    book = Shards.of(rows)
    known = book.view(lambda shard: shard.select(~np.isnan(shard.score)))
    if labels:
        values = np.unique(np.concatenate(list(known.map(lambda shard: np.unique(shard.score)))))
        places = known.view(lambda shard: values.searchsorted(shard.score))
    else:
        narrow, places = ranked(known.view(lambda shard: shard.score))
        values = narrow.edges
    by_value = known.beside(places).sum(lambda shard: shard[0].by_place(shard[1], len(values)))
    missing, sizes = book.sum(
        lambda shard: (
            shard.by_place(np.isnan(shard.score), 2)[:, 1:],
            np.c_[[shard.defaulted.sum(), (~shard.defaulted).sum()]],
        )
    )
    held = by_value.any(axis=0)  # a bin of a large book may be empty
    weight = by_value.sum(axis=0)[held]
    own, names = _levels(values[held], weight, labels) if labels else _deciles(values[held], weight)
    counts = np.array([np.bincount(own, each[held]) for each in by_value], np.float64)
    counts = np.hstack([counts, missing]) if missing.any() else counts
    shares = counts / counts.sum(axis=1, keepdims=True)
    bad, good = np.where(counts > 0, shares, np.minimum(PSEUDO_COUNT / sizes, shares[::-1]))
    if labels:
        rates = (counts[0] / counts.sum(axis=0))[own]
        known = known.beside(places).view(lambda shard: shard[0]._replace(score=rates[shard[1]]))
    ranking = ranking_over(known)
    evidence, bins = np.log(good / bad), [*names, MISSING][: counts.shape[1]]
    return InputPower(bins, counts[0], counts[1], evidence, float((good - bad) @ evidence), ranking)


def _deciles(values: Floats, weight: Floats) -> tuple[Ints, list[str]]:
    """Equal values stay together, in the tenth that holds their middle. Up to ten values have a bin each."""
    distinct, place = np.unique(values, return_inverse=True)
    bins = np.arange(len(distinct))
    if len(distinct) > _BINS:
        sizes = np.bincount(place, weight)
        tenths = (_BINS * (sizes.cumsum() - sizes / 2) / sizes.sum()).astype(int)
        bins = np.unique(tenths, return_inverse=True)[1]
    lows, highs = (distinct[np.diff(edges) != 0] for edges in (np.r_[-1, bins], np.r_[bins, -1]))
    names = [
        _written(low) + f" to {_written(high)}" * bool(high > low)
        for low, high in zip(lows, highs, strict=True)
    ]
    return bins[place], names


def _written(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"


def _levels(values: Floats, weight: Floats, labels: Labels) -> tuple[Ints, list[str]]:
    """Small levels share a bin, since each would otherwise seem to predict its own few outcomes."""
    levels = labels.levels(values)
    rare = np.bincount(levels.codes, weight) < _RARE_SHARE * weight.sum()
    if rare.sum() < 2:
        return levels.codes, list(levels.names)
    bins = np.where(rare, (~rare).sum(), (~rare).cumsum() - 1)
    return bins[levels.codes], [*(levels.names[at] for at in np.flatnonzero(~rare)), RARE]
