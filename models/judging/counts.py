"""Expected and observed defaults of matured forecasts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.compute.arrays import Floats
from models.sample.outcomes import Estimator
from models.sample.statistic import Shard, Statistic


class Counts(NamedTuple):
    """`observed` includes the defaults of obligors without a PD. Money is for those with one.

    What is not known is NaN.
    """

    obligors: float
    scored: float
    expected: float
    observed: float
    unscored_defaults: float
    expected_exposure: float
    defaulted_exposure: float


@dataclass(frozen=True)
class ExpectedAndObserved(Statistic[Floats, Counts]):
    horizon: int
    estimator: Estimator

    def partial(self, shard: Shard) -> Floats:
        scored, defaulted = ~np.isnan(shard.pd), shard.defaulted(self.horizon)
        expected = shard.known_pds() * (shard.periods_seen(self.horizon, self.estimator) / self.horizon)
        columns = [np.ones(len(scored), bool), scored, expected, defaulted, defaulted & ~scored]
        sums = [_total(shard.weighted(each)) for each in columns]
        if shard.exposure is None:
            return np.array(sums + [np.nan if len(scored) else 0.0] * 2)
        exposure = np.fmax(shard.exposure, 0) * scored
        return np.array(sums + [_total(shard.weighted(each * exposure)) for each in (expected, defaulted)])

    def merge(self, first: Floats, second: Floats) -> Floats:
        return first + second

    def finish(self, sums: Floats) -> Counts:
        counts = Counts(*sums.tolist())
        return counts if counts.scored else counts._replace(expected=np.nan, expected_exposure=np.nan)


def _total(values: np.ndarray) -> float:
    return float(np.count_nonzero(values) if values.dtype == np.bool_ else values.sum())
