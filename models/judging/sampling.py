"""How much more the counts of flags vary than counts of independent defaults do."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from models.compute.arrays import Floats, Ints
from models.compute.shards import Shards
from models.data.exits import Exit
from models.sample.cohorts import Cohorts
from models.sample.sample import Sample


@dataclass(frozen=True)
class Sampling:
    """overlap: in how many rows one default is flagged.
    default_weight: the typical weight of a default, if the weights are those of a sample; otherwise 0.
    """

    overlap: float = 1.0
    default_weight: float = 0.0

    def noise(self, shard: Cohorts) -> Cohorts:
        """Its expected defaults are the variance that sampling the survivors adds to the expected number."""
        assert shard.weight is not None
        thinned = np.maximum(shard.weight - self.default_weight, 0) * (shard.exit != Exit.DEFAULT)
        return shard.reweighted(thinned * np.nan_to_num(shard.score))

    def dispersion(self, defaults: Floats | float, expected: Floats | float, noise: Floats | float) -> Floats:
        """The factor by which counts must be divided to vary as Poisson's do."""
        added = np.asarray(defaults * noise / np.maximum(expected, 1e-100) ** 2)
        return self.overlap * ((self.default_weight or 1) + added)


def sampling_of(sample: Sample, shards: Shards[Cohorts]) -> Sampling:
    sums = shards.sum(partial(_sums, 12 // sample.calendar.per_year, sample.outcome_months))
    overlap = sums.risky_overlap / sums.risk if sums.risk else sums.overlap / sums.rows if sums.rows else 1.0
    return Sampling(overlap, sums.squares / sums.weight if sums.weight else min(sums.least, default=0.0))


class _Sums(NamedTuple):
    """Of the rows a default, by row and by risk; of the defaults' weights; and each shard's least weight."""

    rows: int
    overlap: float
    risk: float
    risky_overlap: float
    weight: float
    squares: float
    least: list[float]


def _sums(months_a_period: int, months: int, rows: Cohorts) -> _Sums:
    rows = rows.bare().select(~np.isnan(rows.score))
    risk = rows.weighted(rows.score)
    overlap = rows_a_default(rows.obligor, rows.period * months_a_period, months) if len(rows) else risk
    weight = np.zeros(len(rows)) if rows.weight is None else rows.weight
    own, least = weight[rows.exit == Exit.DEFAULT], [float(weight[weight > 0].min())] if weight.any() else []
    sums = (overlap.sum(), risk.sum(), (overlap * risk).sum(), own.sum(), own @ own)
    return _Sums._make((len(rows), *map(float, sums), least))


def rows_a_default(obligor: Ints, month: Ints, window: int) -> Floats:
    """For each row, the rows of its obligor, each by the share of the row's window that it has in common.

    That is 12 for monthly snapshots with a window of a year, and 1 for an application.
    """
    key = obligor.astype(np.int64) * (np.ptp(month) + 2 * window) + month - month.min()
    order = np.argsort(key, kind="stable")
    key, shares = key[order], np.empty(len(key))
    position, totals = np.arange(len(key)), np.r_[0, key.cumsum()]
    first, stop = np.searchsorted(key, key - window), np.searchsorted(key, key + window)
    before = key * (position - first) - (totals[:-1] - totals[first])
    after = totals[stop] - totals[:-1] - key * (stop - position)
    shares[order] = stop - first - (before + after) / window
    return shares
