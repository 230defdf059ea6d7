"""Scores intervals that have matured, and says when defaults are too far above them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, owens_t

from models.intervals.counts import CountDistribution

YEARS_TO_FALSE_ALERT = 4 / 0.15


@dataclass(frozen=True)
class ScoredInterval:
    """`coverage` is the chance that the randomised PIT lies in the central `level` of the unit interval.

    Its mean is the level for a right forecast, whereas whole counts make `covered` true more often.
    """

    covered: bool
    above: bool
    coverage: float
    pit: float
    interval_score: float  # the width, plus 2 / (1 - level) for each default outside; lower is better
    tail: float  # the forecast probability of at least the observed count


def score_interval(
    distribution: CountDistribution, observed: int, level: float, key: Sequence[int]
) -> ScoredInterval:
    """`key` seeds the PIT's randomisation: give each interval its own, such as (origin, horizon)."""
    if observed < 0 or not 0 < level < 1:
        raise ValueError("the observed count cannot be negative, and the level lies between 0 and 1")
    lower, upper = distribution.interval(level)
    below, through = distribution.at_most(observed - 1), distribution.at_most(observed)
    low, high = (1 - level) / 2, (1 + level) / 2
    inside = max(min(through, high) - max(below, low), 0.0)
    miss = max(lower - observed, observed - upper, 0)
    return ScoredInterval(
        covered=miss == 0,
        above=bool(observed > upper),
        coverage=inside / (through - below) if through > below else float(low <= through <= high),
        pit=float(np.random.default_rng(list(key)).uniform(below, through)),
        interval_score=upper - lower + miss / low,
        tail=1 - below,
    )


@dataclass(frozen=True)
class ExcessRule:
    """Says when a matured count lies far above its band. A run of overlapping excesses is one alert.

    A right model raises at most about one false alert in `years` over all of the `tests`, the number of
    combinations of horizon and segment that the rule is applied to.
    """

    periods_per_year: int
    tests: int = 1
    years: float = YEARS_TO_FALSE_ALERT

    def __post_init__(self) -> None:
        if min(self.periods_per_year, self.tests) < 1 or not self.years > 0:
            raise ValueError("periods_per_year, tests and years must be positive")

    def threshold(self, horizon: int) -> float:
        """The tail probability at or below which a count is in excess."""
        return _threshold(1 / (self.years * self.periods_per_year * self.tests), horizon)

    def in_excess(self, score: ScoredInterval, horizon: int) -> bool:
        return score.above and score.tail <= self.threshold(horizon)


@cache
def _threshold(rate: float, horizon: int) -> float:
    """The tail probability that a normal series crosses upwards at `rate` a period.

    Neighbouring counts share all but one period, a correlation of 1 - 1 / horizon. Shocks to the covariates
    weigh more the earlier they come, which lowers it to about the value used here.
    """
    if horizon <= 2:
        return min(rate, 0.5)
    correlation = 1 - 2 / horizon
    slope = math.sqrt((1 - correlation) / (1 + correlation))
    if 2 * owens_t(0.0, slope) <= rate:
        return 0.5
    return float(ndtr(-brentq(lambda z: 2 * owens_t(z, slope) - rate, 0.0, 40.0)))
