"""The common shock: the factor by which a model's defaults stray from its PDs, learnt from its record.

The log of the factor is a stationary AR(1) process, and in the long run the factor averages 1. Its size and
persistence are unknown, so each pair on a grid has a filter of its own, and a weight that follows how well it
has foreseen the record.

A model also revises its forecast while an interval is open, and how far is learnt from how far it did before.
The record at the shortest horizon shows only what the model misses with today's covariates. Over a longer
one the covariates move too, largely together, and the term structure may be wrong. Both show when a forecast
is set against the short ones that the same obligors got later, and without the noise of a count.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from models.compute.arrays import Floats
from models.intervals.counts import CountDistribution

# The prior's median size. What a segment adds to the portfolio's shock is taken to be half as large.
COMMON_SIZE, SEGMENT_SIZE = 0.4, 0.2
_SPREAD = 0.7  # of the log of the size
_STEPS = np.arange(-4.0, 1.6, 0.5)  # the sizes, in spreads from the median
# The prior chance of next to no shock, which the smallest size stands for. The log-normal prior alone all but
# rules that out, so a right model's intervals would stay too wide however long its record.
_NO_SHOCK = 0.25
_PRIOR = (1 - _NO_SHOCK) * special.softmax(-(_STEPS**2) / 2) + _NO_SHOCK * (np.arange(len(_STEPS)) == 0)
_PERSISTENCE = np.array([0.1, 0.3, 0.5, 0.7, 0.85])  # over a year
DISCOUNT = 0.8  # the share of its weight that evidence keeps over a year
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_SLICES = (np.arange(2000) + 0.5) / 2000
_LEAST_FACTOR = 1e-3
# Without a past, the log of the PDs is taken to be a random walk with this standard deviation over a year.
# That counts as much as one year's evidence.
_YEARLY_MOVE, _PRIOR_YEARS = 0.3, 1.0


@dataclass(frozen=True, eq=False)
class Multiplier:
    """The law of a factor on a count. Its log is a mixture of normal laws, one for each point of the grid.

    `long_run` is the variance that each would have without a record.
    """

    weight: Floats
    mean: Floats
    variance: Floats
    long_run: Floats

    @property
    def expectation(self) -> float:
        return float(self.weight @ np.exp(self.mean + self.variance / 2))

    def widened(self, variance: float) -> "Multiplier":
        """With a further independent factor that has this log variance, and averages 1."""
        return Multiplier(
            self.weight, self.mean - variance / 2, self.variance + variance, self.long_run + variance
        )

    def beyond(self, own: float) -> "Multiplier":
        """The part of it that is left when a model's interval already has the log variance `own`.

        The record shows the model's own common risk and the rest together, and each has its share of it.
        """
        share = np.maximum(1 - own / self.long_run, 0.0)
        return Multiplier(self.weight, share * self.mean, share * self.variance, self.long_run)

    def draw(self, draws: int, random: np.random.Generator) -> Floats:
        """Stratified, so that few draws give steady bounds."""
        chosen = np.searchsorted(self.weight.cumsum()[:-1], strata(draws, random))
        normals = special.ndtri(strata(draws, random))
        return np.exp(self.mean[chosen] + np.sqrt(self.variance)[chosen] * normals)


def strata(draws: int, random: np.random.Generator) -> Floats:
    """The middles of equal parts of the unit interval, in random order."""
    return (random.permutation(draws) + 0.5) / draws


@dataclass(frozen=True, eq=False)
class Shock:
    """What is known of the log factor at time 0, by point of the grid."""

    size: Floats
    persistence: Floats
    weight: Floats
    mean: Floats
    variance: Floats

    def ahead(self, years: Floats, shares: Floats) -> list[Multiplier]:
        """The factor on several counts, each of which has a row of `shares` that fall due at the `years`.

        A mean of factors is taken as log-normal, with its exact mean and the variance of the mean log.
        """
        stationary, decay = self.size[:, None] ** 2, self.persistence[:, None] ** years
        correlation = self.persistence[:, None, None] ** np.abs(years[:, None] - years)
        known = stationary - self.variance[:, None]
        factors = np.exp(decay * (self.mean[:, None] + stationary / 2) - known * decay**2 / 2)
        expectation = factors @ shares.T
        due = shares * factors[:, None, :] / expectation[:, :, None]  # by point, count and period
        long_run = stationary * ((due @ correlation) * due).sum(axis=2)
        variance = np.maximum(long_run - known * (due * decay[:, None, :]).sum(axis=2) ** 2, 0.0)
        mean = np.log(expectation) - variance / 2
        return [Multiplier(self.weight, *each) for each in zip(mean.T, variance.T, long_run.T, strict=True)]


def learn_shock(years: Floats, expected: Floats, observed: Floats, size: float = COMMON_SIZE) -> Shock:
    """From Poisson counts at the `years`, which rise and are at most 0. Without any it is the prior.

    Divide counts with another variance by its ratio to their mean first. A count that had nothing expected
    says nothing about a factor, and is passed over.
    """
    if (np.diff(years, append=0.0) < 0).any():
        raise ValueError("the record must be in order of time, and cannot reach beyond time 0")
    if not (np.isfinite(expected + observed) & (expected >= 0) & (observed >= 0)).all():
        raise ValueError("expected and observed defaults must be finite and not negative")
    steps, persistence = (each.ravel() for each in np.meshgrid(_STEPS, _PERSISTENCE))
    sizes = size * np.exp(_SPREAD * steps)
    centre = -(sizes**2) / 2
    mean, variance, evidence, last = centre, sizes**2, np.zeros(len(sizes)), -np.inf
    for year, due, seen in zip([*years, 0.0], [*expected, 0.0], [*observed, 0.0], strict=True):
        decay, last = persistence ** (year - last), year
        mean, variance = centre + decay * (mean - centre), sizes**2 + decay**2 * (variance - sizes**2)
        if due > 0:
            mean, variance, likelihood = _update(mean, variance, due, seen)
            evidence += DISCOUNT**-year * likelihood
    weight = special.softmax(evidence + np.tile(np.log(_PRIOR), len(_PERSISTENCE)))
    return Shock(sizes, persistence, weight, mean, variance)


def _update(
    mean: Floats, variance: Floats, expected: float, observed: float
) -> tuple[Floats, Floats, Floats]:
    """The posterior's mean and variance, and the count's log likelihood, by quadrature around the mode.

    With many defaults this is log(observed / expected) seen with variance 1 / observed. It also holds for
    few, and for none.
    """
    omega = special.wrightomega(np.log(variance * expected) + mean + variance * observed)
    mode, scale = mean + variance * observed - omega, np.sqrt(variance / (1 + omega))
    points = mode + scale * _NODES[:, None]
    logs = observed * points - expected * np.exp(points) - (points - mean) ** 2 / (2 * variance)
    peak = logs.max(axis=0)
    masses = _WEIGHTS[:, None] * np.exp(logs - peak + _NODES[:, None] ** 2 / 2)
    total = masses.sum(axis=0)
    after = (masses * points).sum(axis=0) / total
    spread = (masses * (points - after) ** 2).sum(axis=0) / total
    return after, spread, peak + np.log(total) - np.log1p(omega) / 2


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


def revision_variances(
    horizons: Sequence[int],
    expected: Mapping[int, Floats],
    later: Mapping[int, Floats],
    now: int,
    periods_per_year: int,
) -> Floats:
    """By horizon, the mean square of the log of the revision. It is 0 at the first, which is the shortest.

    By cohort, `expected` has its expected defaults at the `horizons`, and `later` those of its obligors at
    the shortest, in its own period and each one since. NaN is unknown. A cohort that is too young for a
    horizon is scaled up from a shorter one as a random walk would be, and counts for less.
    """
    shortest = horizons[0]
    lags = np.arange(0, horizons[-1], shortest)
    parts = ((np.array(horizons)[:, None] - lags) / shortest).clip(0, 1)  # of each later forecast
    to_come = parts[:, ::-1].cumsum(axis=1)[:, ::-1]
    walk = ((to_come[:, 1:] / to_come[:, :1]) ** 2).sum(axis=1) * shortest / periods_per_year
    steps = np.count_nonzero(parts, axis=1) - 1
    squares, weights = np.full((2, len(horizons)), [[_PRIOR_YEARS * _YEARLY_MOVE**2], [_PRIOR_YEARS]])
    for cohort in sorted(expected.keys() & later.keys()):
        seen = np.r_[later[cohort], np.full(horizons[-1], np.nan)][lags]
        revised = np.where(parts > 0, parts * seen, 0.0).sum(axis=1)
        known = (revised > 0) & (expected[cohort] > 0) & (steps > 0)
        longest = np.maximum.accumulate(np.where(known, np.arange(len(known)), -1))
        told, by = np.flatnonzero(longest >= 0), longest[longest >= 0]
        age = (now - cohort - lags[steps[by]]) / periods_per_year
        weight = DISCOUNT**age * steps[by] / steps[told] / periods_per_year
        squares[told] += weight * np.log(revised[by] / expected[cohort][by]) ** 2 / walk[by]
        weights[told] += weight
    return walk * squares / weights
