"""How well one input of a model separates defaults by itself: its information value and its Gini."""

from dataclasses import dataclass

import numpy as np

from models.compute.arrays import Floats, Ints
from models.compute.bins import ranked
from models.compute.shards import Shards
from models.data.coding import RARE
from models.data.labels import Labels
from models.display import written
from models.ranking.indices import Index, Measurement
from models.sample.cohorts import Cohorts
from models.sample.outcomes import OtherExits, binary_outcomes, defaulted_within
from models.stability import without_zeros

MISSING = "(missing)"
_BINS = 10
_RARE_SHARE = 0.01
_ON_THE_EDGE = 1e-11  # a middle that lies between two tenths has the upper, however its weights were rounded


@dataclass(frozen=True, eq=False)
class InputPower:
    """`defaults` and `others` are the bins' weighted counts. A positive weight of `evidence` is safe.

    `ranking` is the accuracy ratio, with a higher number as riskier and levels in the order of their default
    rates. It leaves out missing values, and is None unless the other rows have both outcomes.
    """

    bins: list[str]
    defaults: Floats
    others: Floats
    evidence: Floats
    information_value: float
    ranking: Index | None


def input_power(
    cohorts: Cohorts | Shards[Cohorts],
    horizon: int,
    other_exits: OtherExits = "non_default",
    labels: Labels | None = None,
) -> InputPower:
    """The score is the input: NaN if missing, and with `labels` categorical. The rows that the accuracy ratio
    would use must have both outcomes.

    The information value is `sum (g - b) ln(g / b)` over the bins' shares g of the non-defaults and b of the
    defaults. A bin without one of the two counts half an average row of it, as in the stability index.
    """

    def by_place(rows: Cohorts, place: np.ndarray | int, size: int, weight: Floats | None) -> Floats:
        """The defaults, and the others."""
        cell = place + size * ~defaulted_within(rows, horizon)
        return np.bincount(cell, weight, 2 * size).reshape(2, size).astype(float)

    book = Shards.of(cohorts).view(
        lambda rows: rows.bare().select(binary_outcomes(rows, horizon, other_exits).used)
    )
    known = book.view(lambda shard: shard.select(~np.isnan(shard.score))).kept()
    if labels:
        values = np.unique(np.concatenate(list(known.map(lambda shard: np.unique(shard.score)))))
        places = known.view(lambda shard: values.searchsorted(shard.score))
    else:
        narrow, places = ranked(known.view(lambda shard: shard.score))
        values = narrow.edges
    by_value = known.beside(places).sum(lambda shard: by_place(*shard, len(values), shard[0].weight))
    missing, sizes = book.sum(
        lambda rows: (by_place(rows, np.isnan(rows.score), 2, rows.weight)[:, 1:], by_place(rows, 0, 1, None))
    )
    held = by_value.any(axis=0)  # a bin of a large book may be empty
    weight = by_value.sum(axis=0)[held]
    own, names = _levels(values[held], weight, labels) if labels else _deciles(values[held], weight)
    counts = np.array([np.bincount(own, each[held]) for each in by_value], np.float64)
    counts = np.hstack([counts, missing]) if missing.any() else counts
    shares = counts / counts.sum(axis=1, keepdims=True)
    bad, good = without_zeros(shares, sizes)
    if labels:
        rates = (counts[0] / counts.sum(axis=0))[own]
        known = known.beside(places).view(lambda shard: shard[0].but(score=rates[shard[1]]))
    (index,) = Measurement(horizon, [("accuracy_ratio", "pooled")], other_exits=other_exits).of(known)
    ranking = None if index.reason else index
    evidence, bins = np.log(good / bad), [*names, MISSING][: counts.shape[1]]
    return InputPower(bins, counts[0], counts[1], evidence, float((good - bad) @ evidence), ranking)


def _deciles(distinct: Floats, sizes: Floats) -> tuple[Ints, list[str]]:
    """The values ascend. Each goes to the tenth that holds its middle, but up to ten have a bin each."""
    bins = np.arange(len(distinct))
    if len(distinct) > _BINS:
        tenths = (_BINS * (sizes.cumsum() - sizes / 2) / sizes.sum() + _ON_THE_EDGE).astype(int)
        bins = (np.diff(tenths, prepend=tenths[0]) > 0).cumsum()
    lows, highs = (distinct[np.diff(edges) != 0] for edges in (np.r_[-1, bins], np.r_[bins, -1]))
    names = [
        f"{written(low)} to {written(high)}" if high > low else written(low)
        for low, high in zip(lows, highs, strict=True)
    ]
    return bins, names


def _levels(values: Floats, weight: Floats, labels: Labels) -> tuple[Ints, list[str]]:
    """Small levels share a bin, since each would otherwise seem to predict its own few outcomes."""
    levels = labels.levels(values)
    rare = np.bincount(levels.codes, weight) < _RARE_SHARE * weight.sum()
    if rare.sum() < 2:
        return levels.codes, list(levels.names)
    bins = np.where(rare, (~rare).sum(), (~rare).cumsum() - 1)
    return bins[levels.codes], [*(levels.names[at] for at in np.flatnonzero(~rare)), RARE]
