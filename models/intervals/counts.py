"""Distributions of a number of defaults, and of the exposure that defaults.

They come from each obligor's PD, or from sums over obligors at a cost that is the same for any book.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from models.compute.arrays import Bools, Floats, Ints
from models.compute.jit import kernel
from models.sample.cohorts import Cohorts
from models.sample.statistic import Statistic

# Every 2% in the middle and closer in the tails, where the bounds and the alert rule read.
_TAIL = np.r_[0.0, np.geomspace(1e-4, 0.02, 16), 0.025, 0.03, 0.05, np.arange(0.04, 0.51, 0.02)]
_KNOTS = np.unique(np.r_[_TAIL, 1 - _TAIL])
_NEGLIGIBLE = 1e-18
_OCTAVES = np.arange(-10, 54)  # an exposure's band is its power of two


@dataclass(frozen=True, eq=False)
class CountDistribution:
    """P(N <= count) at up to about 90 counts, and linear between them."""

    counts: Ints
    cumulative: Floats

    @classmethod
    def from_masses(cls, masses: Floats, level: float) -> Self:
        """From the weights of 0, 1, 2, ... defaults. The bounds at `level` are kept exactly."""
        cumulative = np.cumsum(masses)
        cumulative = cumulative / cumulative[-1]
        bounds = np.searchsorted(cumulative, np.array([(1 - level) / 2, (1 + level) / 2]) - 1e-12)
        knots = np.searchsorted(cumulative, np.clip(_KNOTS, 1e-12, 1 - 1e-12))
        counts = np.unique(np.r_[knots, bounds, np.maximum(bounds - 1, knots[0])])
        if knots[-1] - knots[0] < len(_KNOTS):
            counts = np.arange(knots[0], knots[-1] + 1)
        return cls(counts, np.r_[cumulative[counts[:-1]], 1.0])

    @classmethod
    def from_draws(cls, draws: Floats, level: float) -> Self:
        """As `from_masses` on their histogram, at a cost that does not grow with the counts."""
        ordered = np.sort(np.rint(draws).astype(np.int64))
        shares = np.r_[(1 - level) / 2, (1 + level) / 2, _KNOTS]
        found = ordered[np.ceil(shares * len(ordered) - 1e-9).astype(int).clip(1) - 1]
        counts = np.unique(np.r_[found, np.maximum(found[:2] - 1, ordered[0])])
        if ordered[-1] - ordered[0] < len(_KNOTS):
            counts = np.arange(ordered[0], ordered[-1] + 1)
        return cls(counts, np.searchsorted(ordered, counts, side="right") / len(ordered))

    @classmethod
    def from_frame(cls, rows: pd.DataFrame) -> Self:
        """From the rows of `Outlook.distribution` for one segment and horizon."""
        rows = rows.sort_values("count")
        if rows.empty or not rows["count"].is_unique:
            raise ValueError("give the rows of exactly one segment and horizon")
        return cls(rows["count"].to_numpy(np.int64), rows["cumulative"].to_numpy(np.float64))

    def at_most(self, count: int) -> float:
        return float(np.interp(count, self.counts, self.cumulative, left=0.0))

    def quantiles(self, probabilities: Floats) -> Ints:
        """The smallest count whose cumulative probability reaches each of them."""
        wanted = probabilities - 1e-12
        above = np.searchsorted(self.cumulative, wanted)
        below = np.maximum(above - 1, 0)
        rise = np.maximum(self.cumulative[above] - self.cumulative[below], 1e-300)
        steps = (wanted - self.cumulative[below]) * (self.counts[above] - self.counts[below]) / rise
        return self.counts[below] + np.ceil(steps).astype(np.int64)

    def interval(self, level: float) -> tuple[int, int]:
        lower, upper = self.quantiles(np.array([1 - level, 1 + level]) / 2).tolist()
        return lower, upper


@kernel
def poisson_binomial(pds: Floats) -> Floats:
    """The probabilities of 0, 1, 2, ... defaults among independent obligors (eq. 3.3), by convolution."""
    masses, spare = np.zeros(len(pds) + 2), np.zeros(len(pds) + 2)
    masses[0], low, high = 1.0, 0, 0
    for p in pds:
        masses[high + 1] = 0.0
        spare[low] = masses[low] * (1 - p)
        same, fewer, target = masses[low + 1 : high + 2], masses[low : high + 1], spare[low + 1 : high + 2]
        for j in range(len(target)):
            target[j] = same[j] * (1 - p) + fewer[j] * p
        masses, spare = spare, masses
        high += masses[high + 1] > _NEGLIGIBLE
        low += masses[low] < _NEGLIGIBLE
    masses[:low] = 0.0
    return masses[: high + 1]


@kernel
def draw_counts(pds: Floats, member: Bools, draws: int, random: np.random.Generator) -> Ints:
    """Defaults by draw, segment and period, `draws` times for each path of cumulative PDs.

    `pds` is by obligor, horizon and path, and `member` by obligor and segment. It skips from one default to
    the next, so a draw costs as much as its defaults.
    """
    obligors, horizon, paths = pds.shape
    counts = np.zeros((paths * draws, member.shape[1], horizon), dtype=np.int32)
    wait = random.standard_exponential()
    for i in range(obligors):
        for path in range(paths):
            last = pds[i, horizon - 1, path]
            rate, draw = -math.log1p(-min(last, 1 - 1e-15)), 0
            while wait < rate * (draws - draw):
                draw = min(draw + int(wait / rate), draws - 1)
                when, period = random.random() * last, 0
                while period < horizon - 1 and pds[i, period, path] <= when:
                    period += 1
                for segment in range(member.shape[1]):
                    counts[path * draws + draw, segment, period] += member[i, segment]
                draw += 1
                wait = random.standard_exponential()
            wait -= rate * (draws - draw)
    return counts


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
