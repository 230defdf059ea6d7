"""Defaults and defaulted exposure drawn from sums over obligors, at a cost that is the same for any book."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from models.compute.arrays import Floats, Ints
from models.intervals.counts import CountDistribution
from models.sample.cohorts import Cohorts
from models.sample.statistic import Statistic

_OCTAVES = np.arange(-10, 54)  # an exposure's band is its power of two


@dataclass(frozen=True)
class PdTotals:
    """The obligors that have a PD, the sum of their PDs and that of the squares."""

    obligors: float
    expected: float
    squares: float

    def draw(self, factors: Floats, random: np.random.Generator, unit: float = 1.0) -> Floats:
        """A count for each factor on the expected number. Defaults come in lots of `unit`."""
        trials, chance = self._binomial(factors, unit)
        return np.multiply(unit, random.binomial(trials, chance), dtype=float)

    def independent(self, level: float, factor: float = 1.0, unit: float = 1.0) -> CountDistribution:
        """The law of `draw` for one factor."""
        trials, chance = (each.item() for each in self._binomial(np.array([factor]), unit))
        mean = trials * chance
        reach = 8 * np.sqrt(mean) + 12
        counts = np.arange(int(max(mean - reach, 0)), int(min(mean + reach, trials)) + 1)
        cumulative = special.bdtr(counts, trials, chance)
        masses = np.bincount(np.rint(unit * counts).astype(int), np.diff(cumulative, prepend=0.0).clip(0))
        return CountDistribution.from_masses(masses.astype(float), level)

    def _binomial(self, factors: Floats, unit: float) -> tuple[Ints, Floats]:
        """The binomial law with the mean and the variance of independent defaults."""
        if not self.expected > 0:
            return np.zeros(len(factors), np.int64), np.zeros(len(factors))
        mean = np.minimum(self.expected * factors, self.obligors) / unit
        typical = -np.expm1(factors * np.log1p(-min(self.squares / self.expected, 1 - 1e-12)))
        trials = np.minimum(mean / np.maximum(typical, 1e-300), self.obligors / unit)
        trials = np.ceil(trials - 1e-6).clip(1)
        return trials.astype(np.int64), np.minimum(mean / trials, 1.0)


class PdSums(Statistic[Floats, PdTotals]):
    def partial(self, shard: Cohorts) -> Floats:
        pds = np.nan_to_num(shard.score)
        return np.array([shard.weighted(each).sum() for each in (~np.isnan(shard.score), pds, pds**2)], float)

    def finish(self, sums: Floats) -> PdTotals:
        return PdTotals(*sums.tolist())


@dataclass(frozen=True, eq=False)
class ExposureTotals:
    """By band of exposure, for the obligors that have a PD and an exposure above 0."""

    obligors: Floats
    pds: Floats
    squares: Floats
    exposure: Floats
    expected: Floats  # the sum of exposure times PD
    second: Floats  # the sum of squared exposure times PD

    def draw(self, factors: Floats, random: np.random.Generator, unit: float = 1.0) -> Floats:
        """The defaulted exposure for each factor on the PDs.

        Each band's defaults are drawn by themselves, so a few large loans keep their lumps. Their size and
        number are those that give the band its mean and its variance.
        """
        total = np.zeros(len(factors))
        for band in np.flatnonzero(self.expected > 0):
            size = self.second[band] / self.expected[band]
            number = self.expected[band] / size
            totals = PdTotals(self.obligors[band], number, number * self.squares[band] / self.pds[band])
            total += np.minimum(size * totals.draw(factors, random, unit), self.exposure[band])
        return total


class ExposureSums(Statistic[Floats, ExposureTotals]):
    def partial(self, shard: Cohorts) -> Floats:
        assert shard.exposure is not None
        shard = shard.select(~np.isnan(shard.score) & (shard.exposure > 0))
        pds, size = shard.score, np.asarray(shard.exposure)
        band = np.clip(np.frexp(size)[1], _OCTAVES[0], _OCTAVES[-1]) - _OCTAVES[0]
        columns = (np.ones(len(pds)), pds, pds**2, size, size * pds, size**2 * pds)
        return np.array([np.bincount(band, shard.weighted(each), len(_OCTAVES)) for each in columns], float)

    def finish(self, sums: Floats) -> ExposureTotals:
        return ExposureTotals(*sums)
