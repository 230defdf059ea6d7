"""Observed over expected defaults, beside what chance and the credit cycle can do to it."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from models.compute.arrays import Floats
from models.judging.findings import POWER_Z

PERSISTENCE = 0.95  # of the credit cycle, from one month to the next
BEYOND_THE_CYCLE = 0.001  # one-sided
_SHOCKS = np.linspace(-8, 8, 3201)


@dataclass(frozen=True)
class Ratio:
    """Observed over expected defaults in one span. `variance` is that of the cycle's mean over the span.

    The counts have been divided by what makes them vary more than Poisson counts do.
    """

    observed: float
    expected: float
    variance: float

    @property
    def counts(self) -> tuple[float, float, float]:
        """The observed count, and Garwood's 95% interval for its mean."""
        lower = special.gammaincinv(self.observed, 0.025) if self.observed else 0.0
        return self.observed, lower, special.gammaincinv(self.observed + 1, 0.975)

    @property
    def estimates(self) -> tuple[float, float, float]:
        with np.errstate(all="ignore"):
            value, lower, upper = np.divide(self.counts, self.expected).tolist()
        return value, lower, upper

    def side(self, tolerance: float) -> int:
        """1 if the whole interval lies above the tolerance, -1 if below, and otherwise 0."""
        _, lower, upper = self.counts
        return int(lower > self.expected * tolerance) - int(upper * tolerance < self.expected)

    def chance(self, side: int) -> float:
        """Of a count this far out on that side, if the PDs are right on average over the cycle."""
        means = self.expected * np.exp(np.sqrt(self.variance) * _SHOCKS - self.variance / 2)
        tails = (
            special.gammainc(self.observed, means)
            if side > 0
            else special.gammaincc(self.observed + 1, means)
        )
        return float(np.average(tails, weights=np.exp(-(_SHOCKS**2) / 2)))

    def detectable(self, tolerance: float) -> float:
        """The larger of the factors up and down. The cycle can hide an error as well as feign one."""
        above = (np.sqrt(self.expected * tolerance) + 0.98) ** 2  # the counts at which it turns amber
        below = max(np.sqrt(self.expected / tolerance) - 0.98, 0) ** 2 - 0.5
        if below <= 0:
            return np.inf
        margins = POWER_Z * np.sqrt(self.variance + 1 / np.array([above, below]))
        margins += np.array([1, -1]) * self.variance / 2
        return float((np.array([above / self.expected, self.expected / below]) * np.exp(margins)).max())


def cycle_variance(expected: Floats, per_year: int, cycle: float, outcome_months: int = 0) -> float:
    """Of the log of a cycle's mean over consecutive periods, each weighted by its expected defaults.

    With `outcome_months`, each is a cohort whose defaults are spread over so many months.
    """
    if not expected.any():
        return cycle**2
    weights = np.repeat(expected / expected.sum(), 12 // per_year) * (per_year / 12)
    if outcome_months:
        starts = weights * 12 / per_year * (np.arange(len(weights)) % (12 // per_year) == 0)
        weights = np.convolve(starts, np.full(outcome_months, 1 / outcome_months))
    lagged = np.correlate(weights, weights, "full")
    lags = np.abs(np.arange(len(lagged)) - len(weights) + 1)
    return float(cycle**2 * lagged @ PERSISTENCE**lags)
