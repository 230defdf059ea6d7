"""How much more the counts of a scored table vary than counts of independent defaults do."""

from dataclasses import dataclass

import numpy as np

from models.compute.arrays import Floats, Ints
from models.data.exits import Exit
from models.sample.statistic import Shard


@dataclass(frozen=True)
class Sampling:
    """overlap: in how many rows one default is flagged.
    default_weight: the typical weight of a default, if the weights are those of a sample; otherwise 0.
    """

    overlap: float = 1.0
    default_weight: float = 0.0

    def noise(self, shard: Shard) -> Shard:
        """Its expected defaults are the variance that sampling the survivors adds to the expected number."""
        assert shard.weight is not None
        thinned = np.maximum(shard.weight - self.default_weight, 0) * (shard.exit != Exit.DEFAULT)
        return shard.reweighted(thinned * np.nan_to_num(shard.pd))

    def dispersion(self, defaults: Floats | float, expected: Floats | float, noise: Floats | float) -> Floats:
        """The factor by which counts must be divided to vary as Poisson's do."""
        added = np.asarray(defaults * noise / np.maximum(expected, 1e-100) ** 2)
        return self.overlap * ((self.default_weight or 1) + added)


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
