"""Puts the common shock into the law of a count, and into that of the loss."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models.compute.arrays import Floats
from models.intervals.counts import CountDistribution
from models.intervals.shock import DISCOUNT, Multiplier, strata

_SLICES = (np.arange(2000) + 0.5) / 2000
_LEAST_FACTOR = 1e-3


@dataclass(frozen=True, eq=False)
class OwnRisk:
    """The common risk in a model's own interval: equally likely factors on its expected count."""

    factors: Floats

    @classmethod
    def none(cls) -> "OwnRisk":
        return cls(np.ones(1))

    @classmethod
    def of(cls, law: CountDistribution, expected: float, chance: float) -> "OwnRisk":
        """The law is drawn together until it has lost the share of its variance that is due to `chance`."""
        counts = law.quantiles(_SLICES)
        if not (counts.any() and expected > 0 and chance <= 1):
            return cls.none()
        mean = counts.mean()
        return cls(np.maximum(mean + (counts - mean) * np.sqrt(1 - chance), _LEAST_FACTOR * mean) / expected)

    @property
    def spread(self) -> float:
        """The standard deviation of the factor's log."""
        return float(np.log(self.factors).std())

    def draw(self, draws: int, random: np.random.Generator) -> Floats:
        return self.factors[(strata(draws, random) * len(self.factors)).astype(int)]


def usual_variance(spreads: Sequence[float], years_ago: Sequence[float]) -> float:
    """The log variance that a model's own intervals have had, weighted as the record's evidence is."""
    return float(np.average(np.square(spreads), weights=DISCOUNT ** np.asarray(years_ago)))


def timing(horizons: Sequence[int], pds: Floats, staying: Floats) -> tuple[Floats, Floats]:
    """By horizon: the share of its defaults in each period, and the share of its PDs that will count.

    `pds` are the mean cumulative PDs at the `horizons`, between which defaults fall evenly.
    """
    periods = np.arange(horizons[-1] + 1)
    steps = np.diff(np.interp(periods, [0, *horizons], [0.0, *pds])).clip(1e-12)
    within = steps * (periods[1:] <= np.array(horizons)[:, None])
    counted = within * staying.clip(1e-12)
    return counted / counted.sum(axis=1, keepdims=True), counted.sum(axis=1) / within.sum(axis=1)


def draw_shocks(multipliers: Sequence[Multiplier], draws: int, random: np.random.Generator) -> Floats:
    """The product of independent factors, which is 1 without any."""
    return np.prod([np.ones(draws), *(each.draw(draws, random) for each in multipliers)], axis=0)
