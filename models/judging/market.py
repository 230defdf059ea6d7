"""The credit cycle that a market's default rate shows, and how much of it a book shares.

The log of the book's observed over expected defaults is a level, plus a multiple of the market's log distance
from its long-run mean, plus a cycle of the book's own, plus noise. The level is left free, so only movements
decide whether the two belong together. What is not known is averaged over: the multiple, the size of the
book's own cycle, and how much of the market's series is noise or lag.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg, special

from models.compute.arrays import Floats, Ints
from models.judging.flows import Flows, Span
from models.judging.ratio import PERSISTENCE
from models.policy import Policy
from models.sample.sample import Sample

_SENSITIVITY = 0.8, 0.5  # the mean and the spread of the multiple, before the book's own defaults are seen
# Of `cycle`. A window cannot show a slow drift from the market, so some cycle is always left.
_OWN_CYCLES = np.geomspace(0.3, 3, 11)
_SMALLEST_CYCLE = 0.1
_NOISES = (0.0, 0.1, 0.25)  # in one period, beyond that of counting
_READINGS = ((0, 0), (1, 0), (3, 0), (6, 0), (0, 6))  # in months: averaged to each side, and read ahead
_ODDS = 10  # by which the movements must speak for a link
_LONGEST_GAP = 6  # months, or one period
_FEWEST_PERIODS = 4


@dataclass(frozen=True, eq=False)
class Benchmark:
    """A market's default `rates` in ascending `periods`, in any unit. Its whole history is the long run."""

    name: str
    periods: Ints
    rates: Floats


@dataclass(frozen=True, eq=False)
class MarketCycle:
    """By period of the flows, the `factors` by which the market has moved the defaults of right PDs.

    distance: the market's log rate less its long-run mean.
    own: the covariance of the log cycle that the market does not show.
    unknown: the variance that the market's long-run mean adds.
    """

    factors: Floats
    distance: Floats
    sensitivity_variance: float
    own: Floats
    unknown: float

    def variance(self, expected: Floats) -> float:
        """Of the log cycle that is left, over periods with these expected defaults."""
        shares = expected / max(expected.sum(), 1e-100)
        doubt = self.sensitivity_variance * (shares @ self.distance) ** 2
        return float(shares @ self.own @ shares + doubt + self.unknown)


def cycle_shown(
    benchmark: Benchmark, sample: Sample, flows: Flows, span: Span, policy: Policy, overlap: float
) -> MarketCycle | str:
    """Or the key of the reason why the benchmark cannot be used. `overlap` is as in `Sampling`."""
    months, first, size = 12 // sample.calendar.per_year, flows.layout.first, len(flows.cohorts)
    covers = 1 if sample.timed else sample.horizon
    known = (benchmark.periods <= sample.as_of) & np.isfinite(benchmark.rates)
    periods, rates = benchmark.periods[known], benchmark.rates[known]
    if not len(rates) or rates.min() < 0 or not np.ptp(rates):
        return "unfit" if len(rates) else "absent"
    observed, expected = (
        flows.by_period(span.weights * each.sum(axis=2)) for each in (flows.observed, flows.expected)
    )
    used, grid = np.flatnonzero(expected > 0), np.arange(first, first + size + covers)
    needed = grid[used[0] + 1 : used[-1] + 1 + covers]
    if np.abs(needed[:, None] - periods).min(axis=1).max() > max(_LONGEST_GAP // months, 1):
        return "gaps"
    if len(used) < _FEWEST_PERIODS:
        return "unrelated"
    history = np.arange(min(periods[0], first), max(periods[-1], grid[-1]) + 1)
    logs = np.interp(history, periods, np.log(np.maximum(rates, rates.mean() / 20)))
    is_seen = (history >= periods[0]) & (history <= periods[-1])
    # By period of the flows: the share of each period of the grid in its defaults.
    within = np.array([np.roll(np.arange(len(grid)) < covers, each + 1) for each in range(size)]) / covers
    cycle = within @ PERSISTENCE ** (months * np.abs(grid[:, None] - grid)) @ within.T
    nearby = np.convolve(observed, [1 / 3] * 3)[1:-1][used] + 0.5
    shared = (within @ within.T * covers)[np.ix_(used, used)] if overlap >= 1.5 else np.eye(len(used))
    counting = shared / np.sqrt(np.outer(nearby, nearby)) + 1e-4 * np.eye(len(used))

    series = np.array([_read(logs, side // months, ahead // months) for side, ahead in _READINGS])
    series -= series[:, is_seen].mean(axis=1, keepdims=True)
    now = series[:, grid - history[0]] @ within.T
    at_issue = _at_issue(series[2, flows.cohorts - history[0]], flows, span)
    followed = _followed(at_issue[used], expected[used] / flows.by_period(span.weights * flows.at_risk)[used])
    errors = np.log((observed[used] + 0.5) / expected[used]) + followed * at_issue[used]

    sizes = max(policy.cycle, _SMALLEST_CYCLE) * _OWN_CYCLES
    covariances = [
        own**2 * cycle[np.ix_(used, used)] + counting + noise**2 * np.eye(len(used))
        for own, noise in product(sizes, _NOISES)
    ]
    without, linked, slopes, variances = np.stack(
        [_regression(errors, now[:, used], each) for each in covariances], axis=1
    )
    chances = special.softmax(linked)
    sensitivity = float((chances * slopes).sum())
    if special.logsumexp(linked) - special.logsumexp(without) < np.log(_ODDS) or sensitivity <= 0:
        return "unrelated"
    reading = int(chances.sum(axis=0).argmax())
    own = float(chances.sum(axis=1) @ sizes.repeat(len(_NOISES)) ** 2)
    followed, past = min(followed, sensitivity), series[reading, is_seen]
    left = sensitivity - followed
    swing = max((left * past.std()) ** 2, (left / sensitivity) ** 2 * (policy.cycle**2 - own))
    usual, unknown = np.log(np.exp(left * past).mean()), swing * _variance_of_mean(len(past), months)
    if policy.benchmark_mean:
        usual, unknown = left * (np.log(policy.benchmark_mean) - logs[is_seen].mean()), 0.0
        usual += (left - 1) * left * past.var() / 2
    return MarketCycle(
        np.exp(sensitivity * now[reading] - followed * at_issue - usual),
        now[reading],
        float((chances * (variances + (slopes - sensitivity) ** 2)).sum() + (0.3 * followed) ** 2),
        own * cycle,
        float(unknown),
    )


def _read(logs: Floats, side: int, ahead: int) -> Floats:
    """A rate over the trailing year describes the time half a year before its date."""
    padded = np.pad(logs, (side, side + ahead), "edge")
    return np.convolve(padded, np.full(2 * side + 1, 1 / (2 * side + 1)), "valid")[ahead:]


def _at_issue(by_cohort: Floats, flows: Flows, span: Span) -> Floats:
    """By period, the mean over its open cohorts."""
    weights = flows.by_period(span.weights)
    return flows.by_period(span.weights * by_cohort[:, None]) / np.where(weights > 0, weights, 1)


def _followed(market: Floats, mean_pd: Floats) -> float:
    """How far the PDs themselves move with the market. That part of the cycle must not be applied twice."""
    centred = market - market.mean()
    return max(float(centred @ np.log(mean_pd) / max(centred @ centred, 1e-9)), 0.0)


def _regression(errors: Floats, markets: Floats, covariance: Floats) -> Floats:
    """For each reading of the market: the log likelihood without it and with it, and the multiple's mean and
    variance. The level has a flat prior.
    """
    root = linalg.cholesky(covariance, lower=True)
    one, *others = linalg.solve_triangular(root, np.c_[np.ones(len(errors)), errors, markets.T], lower=True).T
    y, *rest = (each - one * (one @ each) / (one @ one) for each in others)
    x, (mean, spread) = np.array(rest), _SENSITIVITY
    without = -np.log(root.diagonal()).sum() - (np.log(one @ one) + y @ y) / 2
    variance = 1 / ((x**2).sum(axis=1) + spread**-2)
    slope = variance * (x @ y + mean / spread**2)
    gain = (slope**2 / variance - (mean / spread) ** 2 + np.log(variance / spread**2)) / 2
    return np.array([np.full(len(x), without), without + gain, slope, variance])


def _variance_of_mean(periods: int, months: int) -> float:
    lags = np.arange(1, periods)
    return float((1 + 2 * (1 - lags / periods) @ PERSISTENCE ** (months * lags)) / periods)
