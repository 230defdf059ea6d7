"""Location-scale laws, and their maximum-likelihood fit to many right-censored samples at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from models.compute.arrays import Bools, Floats, Ints

# A function's value and its first and second derivatives.
Derivatives = tuple[Floats, Floats, Floats]

_LARGEST_EXPONENT = 300.0


@dataclass(frozen=True)
class Law:
    """A law with location 0 and scale 1. `log_density` may omit a constant."""

    cdf: Callable[[Floats], Floats]
    quantile: Callable[[Floats], Floats]
    log_density: Callable[[Floats], Derivatives]
    log_survival: Callable[[Floats], Derivatives]


def _normal_density(z: Floats) -> Derivatives:
    return -z * z / 2, -z, np.full_like(z, -1.0)


def _normal_survival(z: Floats) -> Derivatives:
    hazard = np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))
    return special.log_ndtr(-z), -hazard, hazard * (z - hazard)


def _logistic_density(z: Floats) -> Derivatives:
    half = np.tanh(z / 2)
    return 2 * np.log(1 + np.abs(half)) - np.abs(z), -half, (half * half - 1) / 2


def _logistic_survival(z: Floats) -> Derivatives:
    below = special.expit(z)
    return special.log_expit(-z), -below, below * (below - 1)


def _smallest_density(z: Floats) -> Derivatives:
    hazard = _exp(z)
    return z - hazard, 1 - hazard, -hazard


def _smallest_survival(z: Floats) -> Derivatives:
    hazard = _exp(z)
    return -hazard, -hazard, -hazard


def _largest_density(z: Floats) -> Derivatives:
    rate = _exp(-z)
    return -z - rate, rate - 1, -rate


def _largest_survival(z: Floats) -> Derivatives:
    rate = _exp(-z)
    hazard = 1 / special.exprel(rate)
    value = np.log(special.exprel(-rate)) - np.maximum(z, -_LARGEST_EXPONENT)
    return value, -hazard, hazard * (1 - rate - hazard)


def _exp(z: Floats) -> Floats:
    """Capped, so that a trial step far into a thin tail is merely very unlikely and does not overflow."""
    return np.exp(np.minimum(z, _LARGEST_EXPONENT))


NORMAL = Law(special.ndtr, special.ndtri, _normal_density, _normal_survival)
LOGISTIC = Law(special.expit, special.logit, _logistic_density, _logistic_survival)
SMALLEST_EXTREME_VALUE = Law(
    lambda z: -np.expm1(-_exp(z)), lambda p: np.log(-np.log1p(-p)), _smallest_density, _smallest_survival
)
LARGEST_EXTREME_VALUE = Law(
    lambda z: np.exp(-_exp(-z)), lambda p: -np.log(-np.log(p)), _largest_density, _largest_survival
)


@dataclass(frozen=True, eq=False)
class Samples:
    """One sample a row, each with `censored` further observations known only to exceed its `bound`.

    `observed` is 1 where `values` holds an observation and 0 where it holds padding.
    """

    values: Floats
    observed: Floats
    censored: Floats
    bound: Floats

    def take(self, rows: Bools) -> "Samples":
        return Samples(self.values[rows], self.observed[rows], self.censored[rows], self.bound[rows])


def fit(law: Law, samples: Samples) -> tuple[Floats, Floats]:
    """Each sample's maximum-likelihood location and scale.

    A sample needs one observation and some spread, counting its censored observations at the bound.
    """
    size = samples.observed.sum(axis=1) + samples.censored
    centre = (np.vecdot(samples.values, samples.observed) + samples.censored * samples.bound) / size
    values = (samples.values - centre[:, None]) * samples.observed
    bound = np.where(samples.censored > 0, samples.bound - centre, 0.0)
    spread = np.sqrt((np.vecdot(values, values) + samples.censored * bound**2) / size)
    if law is NORMAL and not samples.censored.any():
        return centre, spread
    # Starting with every value within a few scales of the centre keeps outliers out of the thin tails.
    spread = np.maximum(spread, np.abs(values).max(axis=1) / 5)
    standardised = Samples(values / spread[:, None], samples.observed, samples.censored, bound / spread)
    intercept, slope = _maximise(law, standardised).T
    return centre - spread * intercept / slope, spread / slope


def _maximise(law: Law, samples: Samples) -> Floats:
    """Intercept and slope of `z = intercept + slope * value`, by Newton's method with step halving.

    All four densities are log-concave, so the log-likelihood is concave in these two and has one maximum.
    """
    count = len(samples.values)
    result = np.empty((count, 2))
    rows: Ints = np.arange(count)
    point = np.tile([0.0, 1.0], (count, 1))
    height, step, promise = _newton(law, samples, point)
    for _ in range(200):
        done = promise < 1e-9  # the last step, taken unchecked, about squares the remaining error
        if done.any():
            result[rows[done]] = point[done] + step[done]
            if done.all():
                return result
            samples = samples.take(~done)
            rows = rows[~done]
            point, height, step, promise = (part[~done] for part in (point, height, step, promise))
        trial_height, trial_step, trial_promise = _newton(law, samples, point + step)
        better = trial_height >= height - 1e-13 * np.abs(height)
        point[better] += step[better]
        height[better], promise[better] = trial_height[better], trial_promise[better]
        step = np.where(better[:, None], trial_step, step / 2)
    raise ValueError("The maximum-likelihood fit did not converge. Look for outliers, or try another law.")


def _newton(law: Law, samples: Samples, point: Floats) -> tuple[Floats, Floats, Floats]:
    """The log-likelihood, Newton's step, and twice the gain that the step promises."""
    intercept, slope = point.T
    x, bound, count = samples.values, samples.bound, samples.observed.sum(axis=1)
    value, first, second = law.log_density(intercept[:, None] + slope[:, None] * x)
    tail, tail_first, tail_second = (
        samples.censored * part for part in law.log_survival(intercept + slope * bound)
    )
    # Padding has x = 0, so the sums weighted by x need no mask.
    g0 = np.vecdot(first, samples.observed) + tail_first
    g1 = np.vecdot(first, x) + tail_first * bound + count / slope
    h00 = np.vecdot(second, samples.observed) + tail_second
    h01 = np.vecdot(second, x) + tail_second * bound
    h11 = np.vecdot(second * x, x) + tail_second * bound**2 - count / slope**2
    with np.errstate(all="ignore"):  # a trial point far in a tail may be singular; it is then rejected
        step = np.column_stack([h01 * g1 - h11 * g0, h01 * g0 - h00 * g1]) / (h00 * h11 - h01**2)[:, None]
        promise = np.abs(g0 * step[:, 0] + g1 * step[:, 1])
        step /= np.maximum(1, -2 * step[:, 1] / slope)[:, None]  # at most halve the slope: it stays positive
    height = np.vecdot(value, samples.observed) + tail + count * np.log(slope)
    usable = np.isfinite(promise)
    return np.where(usable, height, -np.inf), step, np.where(usable, promise, np.inf)
