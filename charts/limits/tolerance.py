"""Two-sided tolerance intervals: the range that holds a stated share of a population, with stated confidence.

The method is that of Yuan, "Corporate Default Predictions and Methods for Uncertainty Quantifications"
(dissertation), chapter 3. It is exact up to simulation error for complete and Type II censored samples, and
approximate under Type I censoring.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from charts.limits.location_scale import (
    LARGEST_EXTREME_VALUE,
    LOGISTIC,
    NORMAL,
    SMALLEST_EXTREME_VALUE,
    Law,
    Samples,
    fit,
)
from models.compute.arrays import Floats
from models.display import Axes, Shown, draw_intervals
from models.sample.outcomes import check_choice, check_share

Control = Literal["centre", "tails"]

LAWS = {
    "normal": NORMAL,
    "logistic": LOGISTIC,
    "smallest_extreme_value": SMALLEST_EXTREME_VALUE,
    "largest_extreme_value": LARGEST_EXTREME_VALUE,
}
LOG_LAWS = {
    "lognormal": NORMAL,
    "loglogistic": LOGISTIC,
    "weibull": SMALLEST_EXTREME_VALUE,
    "frechet": LARGEST_EXTREME_VALUE,
}
LARGEST_AUTOCORRELATION = 0.99
_BLOCK = 2**16  # simulated values fitted at a time, so that the work stays in the processor's cache


@dataclass(frozen=True, repr=False)
class ToleranceInterval(Shown):
    """Each end is `location + factor * scale`, with the maximum-likelihood location and scale.

    For a log law, location and scale are those of the logarithms and the ends are exponentiated.
    """

    lower: float
    upper: float
    location: float
    scale: float
    lower_factor: float
    upper_factor: float

    def _draw(self, ax: Axes) -> None:
        draw_intervals(ax, ["tolerance interval"], [np.nan], [self.lower], [self.upper], "value")


def tolerance_interval(
    values: ArrayLike,
    *,
    law: str = "normal",
    content: float = 0.9,
    confidence: float = 0.9,
    control: Control = "centre",
    censored: int = 0,
    censored_at: float | None = None,
    autocorrelation: float = 0.0,
    replicates: int = 20_000,
    seed: int = 0,
) -> ToleranceInterval:
    """The interval that holds at least `content` of the population with probability `confidence`.

    Both ends are equally likely to leave more than (1 - content) / 2 outside (Yuan, eq. 3.16).

    Parameters
    ----------
    values : array-like
        The uncensored observations.
    law : str, default "normal"
        A key of `LAWS`, or of `LOG_LAWS` for positive values whose logarithms follow such a law.
    content : float, default 0.9
        The share of the population to hold.
    confidence : float, default 0.9
        The probability of holding it.
    control : {"centre", "tails"}, default "centre"
        "centre" bounds what lies outside in all; "tails" bounds each tail by half of that.
    censored : int, default 0
        How many more observations are right-censored.
    censored_at : float, optional
        Where they are censored, if that was fixed in advance (Type I). Without it, at the largest value (Type
        II).
    autocorrelation : float, default 0.0
        For a complete time series, the lag-one coefficient of a Gaussian AR(1) process whose quantiles the
        values follow; see `lag_one_autocorrelation`. It is taken as known, and the population is the series'
        long-run distribution.
    replicates : int, default 20000
        Simulated samples. The confidence is met to about sqrt(confidence (1 - confidence) / replicates),
        which is 0.002 by default.
    seed : int, default 0
        The same seed gives the same interval.

    Returns
    -------
    ToleranceInterval
        With the ends `lower` and `upper`.

    Examples
    --------
    >>> import charts
    >>> usual = charts.tolerance_interval([1.8, 2.4, 2.1, 1.6, 2.9, 2.2, 2.0, 2.5])
    >>> round(usual.lower, 1), round(usual.upper, 1)
    (1.1, 3.3)
    """
    if law not in LAWS | LOG_LAWS:
        raise ValueError(f"law must be one of {', '.join(LAWS | LOG_LAWS)}, not {law!r}.")
    _check_request(content, confidence, control, replicates)
    data = _series(values, least=2)
    _check_sampling(data, censored, censored_at, autocorrelation)
    bound = data.max() if censored_at is None else censored_at
    if law in LOG_LAWS:
        if data.min() <= 0:
            raise ValueError(f"The {law} law needs positive values, but the smallest is {data.min():g}.")
        data, bound = np.log(data), math.log(bound)
    standard = (LAWS | LOG_LAWS)[law]

    sample = Samples(data[None], np.ones((1, len(data))), np.array([float(censored)]), np.array([bound]))
    location, scale = (float(estimate[0]) for estimate in fit(standard, sample))
    size = len(data) + censored
    draws = _draws(standard, size, autocorrelation, replicates, np.random.default_rng(seed))
    if censored_at is None:
        simulated = (_censored_by_count(block, censored) for block in draws)
    else:
        simulated = (_censored_by_bound(block, (bound - location) / scale) for block in draws)
    locations, scales = np.hstack([fit(standard, block) for block in simulated if len(block.values)])
    factors = _balanced_factors(standard, locations, scales, content, confidence, control)

    ends = location + scale * np.array(factors)
    with np.errstate(over="ignore"):  # a tiny sample may leave the upper end unbounded
        lower, upper = np.exp(ends) if law in LOG_LAWS else ends
    return ToleranceInterval(float(lower), float(upper), location, scale, *factors)


def lag_one_autocorrelation(values: ArrayLike) -> float:
    """The AR(1) coefficient of a series of consecutive periods, kept within -0.99 and 0.99.

    The sample autocorrelation of n values falls short of the coefficient r by about (1 + 4 r) / n, which
    is added back. For a log law, pass the logarithms.

    Parameters
    ----------
    values : array-like
        At least five numbers, in the order of their periods.

    Returns
    -------
    float
        The coefficient.

    Examples
    --------
    >>> import charts
    >>> round(charts.lag_one_autocorrelation([2, 3, 5, 4, 4, 2, 1, 3, 2, 4, 5, 3]), 2)
    0.5
    """
    series = _series(values, least=5)
    series = series - series.mean()
    plain = series[1:] @ series[:-1] / (series @ series)
    corrected = (len(series) * plain + 1) / (len(series) - 4)
    return float(np.clip(corrected, -LARGEST_AUTOCORRELATION, LARGEST_AUTOCORRELATION))


def _series(values: ArrayLike, least: int) -> Floats:
    series = np.asarray(values, dtype=np.float64)
    if series.ndim != 1 or len(series) < least:
        raise ValueError(f"values must be a list of at least {least} numbers, but has shape {series.shape}.")
    if not np.isfinite(series).all():
        position = np.isfinite(series).argmin()
        raise ValueError(f"values[{position}] is {series[position]}. Leave out missing and infinite values.")
    if series.min() == series.max():
        raise ValueError(f"All values are {series[0]:g}, so their spread cannot be estimated.")
    return series


def _check_request(content: float, confidence: float, control: Control, replicates: int) -> None:
    check_share("content", content)
    check_share("confidence", confidence)
    check_choice("control", control, Control)
    needed = round(10 / min(confidence, 1 - confidence))
    if not isinstance(replicates, Integral) or replicates < needed:
        raise ValueError(
            f"replicates must be a whole number of at least {needed} for confidence {confidence:g}, "
            f"not {replicates!r}."
        )


def _check_sampling(data: Floats, censored: int, censored_at: float | None, autocorrelation: float) -> None:
    if not isinstance(censored, Integral) or censored < 0:
        raise ValueError(f"censored is a count and must be a whole number of at least 0, not {censored!r}.")
    if censored_at is not None and not data.max() <= censored_at < math.inf:
        raise ValueError(
            f"censored_at must be finite and at least the largest value, {data.max():g}, not {censored_at!r}."
        )
    if not -1 < autocorrelation < 1:
        raise ValueError(f"autocorrelation must lie strictly between -1 and 1, not {autocorrelation!r}.")
    if autocorrelation and (censored or censored_at is not None):
        raise ValueError("autocorrelation can be allowed for only in a sample without censoring.")


def _draws(
    law: Law, size: int, autocorrelation: float, replicates: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """Samples from the standard law, one a row, in blocks."""
    rows = max(1, _BLOCK // size)
    for first in range(0, replicates, rows):
        normal = rng.standard_normal((size, min(rows, replicates - first)))
        if autocorrelation:
            normal[1:] *= math.sqrt(1 - autocorrelation**2)
            for period in range(1, size):
                normal[period] += autocorrelation * normal[period - 1]
        yield np.ascontiguousarray((normal if law is NORMAL else law.quantile(special.ndtr(normal))).T)


def _censored_by_count(draws: Floats, censored: int) -> Samples:
    values = np.sort(draws)[:, :-censored] if censored else draws
    return Samples(values, np.ones_like(values), np.full(len(values), float(censored)), values.max(axis=1))


def _censored_by_bound(draws: Floats, bound: float) -> Samples:
    """A sample that is censored entirely has no estimate and is discarded, as in Yuan's Algorithm 1."""
    counts = (draws < bound).sum(axis=1)
    values = np.sort(draws)[:, : counts.max()]
    censored = (draws.shape[1] - counts).astype(np.float64)
    samples = Samples(values, (values < bound).astype(np.float64), censored, np.full(len(values), bound))
    return samples.take(counts > 0)


def _balanced_factors(
    law: Law, locations: Floats, scales: Floats, content: float, confidence: float, control: Control
) -> tuple[float, float]:
    """The narrowest factors with equal error probabilities that reach the confidence (Yuan, eqs 3.17-3.18).

    Each replicate needs a certain factor for its lower end to clear the lower tail, and another for the
    upper. Needs of equal rank have equal error probabilities, so bisecting the rank replaces Yuan's grid.
    """
    low, high = law.quantile(np.array([1 - content, 1 + content]) / 2)
    lower_needs, upper_needs = (low - locations) / scales, (high - locations) / scales
    factors = np.column_stack([np.sort(lower_needs)[::-1], np.sort(upper_needs)])

    def coverage(rank: int) -> float:
        lower, upper = factors[rank]
        if control == "centre":
            held = law.cdf(locations + upper * scales) - law.cdf(locations + lower * scales)
            return float(np.mean(held >= content))
        # Not by the ends: those of the replicates that set the factors would clear or miss by rounding.
        return float(np.mean((lower <= lower_needs) & (upper >= upper_needs)))

    lower, upper = factors[bisect_left(range(len(scales) - 1), confidence, key=coverage)]
    return float(lower), float(upper)
