"""Maximum likelihood for the covariate model by EM (Yuan's dissertation, appendix 2.A).

Each step also fits a mean and a shock covariance for the factors and folds them back into the loadings. This
parameter expansion keeps the likelihood rising, and spares plain EM's crawl along the factors' scale.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from models.compute.arrays import Floats
from models.dfm.dynamics import Dynamics, Factors, smooth_factors
from models.dfm.kernels import cross_products, sweep
from models.dfm.series import Series

Ending = Literal["converged", "iteration_limit", "likelihood_fell"]
_MOST_PERSISTENT = 0.999
_VARIANCE_FLOOR = 1e-3  # of the covariate's typical variance; a stale series would have an infinite weight
_ROUNDING = 1e-9  # a fall of the log-likelihood per observation that rounding can explain
_PRIOR_OBSERVATIONS = 4
_NO_NOISE = 1e-200


@dataclass(frozen=True, eq=False)
class Sampling:
    """How the intercepts and loadings can err, by term and unit."""

    variance: Floats  # for noise of variance 1
    on_reversion: Floats  # their fall for each unit by which the reversion rises


@dataclass(frozen=True, eq=False)
class Estimate:
    dynamics: Dynamics
    factors: Factors
    sampling: Sampling
    trace: Floats  # the log-likelihood after each step
    ending: Ending


def variance_floor(series: Series) -> Floats:
    """By unit: a share of the median, over its covariate's runs, of the mean squared change."""
    floor = np.full(len(series.macro), _NO_NOISE)
    if len(series.runs):
        change = np.add.reduceat((series.now - series.lag) ** 2, series.runs[:, 2]) / series.runs[:, 3]
        covariate = series.covariate[series.runs[:, 0]]
        for k in np.unique(covariate):
            moved = change[(covariate == k) & (change > 0)]
            floor[k] = _VARIANCE_FLOOR * np.median(moved) if len(moved) else 1e-12
    return floor[series.covariate]


def estimate(
    series: Series, start: Dynamics, factors: Factors, floor: Floats, iterations: int, tolerance: float
) -> Estimate:
    """Iterate from a guess of the factors until a step gains less than `tolerance` per observation."""
    dynamics, trace = start, []
    ending: Ending = "iteration_limit"
    for _ in range(iterations):
        dynamics, sampling = maximise(series, dynamics, factors, floor)
        factors = smooth_factors(dynamics, series)
        trace.append(factors.log_likelihood)
        gain = (trace[-1] - trace[-2]) / max(len(series.now), 1) if len(trace) > 1 else np.inf
        if not gain >= tolerance:
            ending = "converged" if gain >= -_ROUNDING else "likelihood_fell"
            break
    return Estimate(dynamics, factors, sampling, np.array(trace), ending)


def maximise(series: Series, last: Dynamics, factors: Factors, floor: Floats) -> tuple[Dynamics, Sampling]:
    """The M-step."""
    centre, transition, root = _factor_law(factors, last.transition)
    inverse = np.linalg.inv(root)
    own, sources = len(centre) + 1, np.flatnonzero(series.feeds.any(axis=0))
    shared = np.vstack(
        [np.ones(series.periods), inverse @ (factors.mean - centre).T, series.macro_lags[sources]]
    )
    summed = np.zeros((series.periods + 1, len(shared), len(shared)))
    summed[1:] = shared.T[:, :, None] * shared.T[:, None, :]
    summed[1:, 1:own, 1:own] += inverse @ factors.covariance @ inverse.T
    gram = cross_products(
        series.runs, series.now, series.lag, np.ascontiguousarray(shared), summed.cumsum(axis=0), len(floor)
    )
    weights = (series.covariate == np.arange(len(series.macro))[:, None]) / np.maximum(last.variance, floor)
    raw = np.einsum("aau->au", gram[own:, own:]) @ weights.T
    sweep(gram, own)
    slopes = _shared_slopes(gram[own:, own:] @ weights.T, raw, series.feeds[:, sources])
    contrast = np.vstack([-slopes.T, np.ones(len(slopes))]).take(series.covariate, axis=1)
    applied = np.einsum("abu,bu->au", gram[:, own:], contrast)
    variance = np.einsum("au,au->u", applied[own:], contrast) / np.maximum(series.counts, 1)
    feedback = np.zeros(series.feeds.shape)
    feedback[:, sources] = slopes[:, :-1]
    dynamics = Dynamics(
        slopes[:, -1].copy(),
        feedback,
        inverse @ transition @ root,
        applied[0].copy(),
        applied[1:own].T.copy(),
        np.maximum(variance, floor),
    )
    return dynamics, Sampling(np.einsum("aau->au", gram[:own, :own]), gram[:own, -2])


def _shared_slopes(products: Floats, raw: Floats, feeds: np.ndarray) -> Floats:
    """By covariate, its feedback and then its reversion, with each unit's own terms partialled out."""
    size = len(products) - 1
    free = np.column_stack([feeds, np.ones(len(feeds), dtype=bool)])
    free &= np.einsum("aak->ka", products)[:, :size] > 1e-10 * raw[:size].T
    products = products * np.vstack([free.T, np.ones(len(free))])
    products *= np.vstack([free.T, np.ones(len(free))])[:, None]
    sweep(products, size - 1)
    spread = products[-2, -2]
    reversion = np.where(spread > 0, products[-2, -1] / np.where(spread > 0, spread, 1.0), 0.0)
    reversion = np.clip(reversion, -_MOST_PERSISTENT, _MOST_PERSISTENT)
    return np.vstack([products[:-2, -1] - reversion * products[:-2, -2], reversion]).T


def _factor_law(factors: Factors, transition: Floats) -> tuple[Floats, Floats, Floats]:
    """The factors' mean, then their VAR matrix and the Cholesky root of their shocks' covariance."""
    mean, periods = factors.mean, len(factors.mean)
    rest = np.eye(len(transition)) - transition
    shocks = (mean[1:] - mean[:-1] @ transition.T).sum(axis=0)
    centre = np.linalg.solve(np.eye(len(rest)) + (periods - 1) * rest.T @ rest, mean[0] + rest.T @ shocks)
    mean = mean - centre
    every = mean.T @ mean + factors.covariance.sum(axis=0)
    before = every - np.outer(mean[-1], mean[-1]) - factors.covariance[-1]
    across = mean[1:].T @ mean[:-1] + factors.lagged.sum(axis=0)
    step = np.linalg.solve(before, across.T).T - transition
    for _ in range(30):  # part of a step still raises the likelihood, and keeps the VAR stable
        if np.abs(np.linalg.eigvals(transition + step)).max() <= _MOST_PERSISTENT:
            transition = transition + step
            break
        step /= 2
    noise = every - transition @ across.T - across @ transition.T + transition @ before @ transition.T
    return centre, transition, np.linalg.cholesky(noise / periods)


def shrink(series: Series, fitted: Estimate) -> Dynamics:
    """Pull each unit towards its covariate's average, by as much as sampling error explains the spread.

    Unshrunk, the noise in an obligor's own drift would be extrapolated over the whole horizon. First
    the reversion is freed of its bias of -(1 + reversion) / periods, which an intercept for each series
    causes and more obligors do not lessen.
    """
    dynamics = fitted.dynamics
    share = np.bincount(series.covariate, series.obligor >= 0) / np.maximum(
        np.bincount(series.covariate, series.counts), 1
    )
    reversion = np.minimum(dynamics.reversion + (1 + dynamics.reversion) * share, _MOST_PERSISTENT)
    terms = np.vstack([dynamics.intercept, dynamics.loadings.T])
    terms -= (reversion - dynamics.reversion)[series.covariate] * fitted.sampling.on_reversion
    variance = dynamics.variance.copy()
    for k in np.flatnonzero(~series.macro):
        units = np.flatnonzero((series.covariate == k) & (series.counts > len(terms) + 1))
        if not len(units):
            continue
        counts = series.counts[units]
        typical, average = np.median(variance[units]), np.average(variance[units], weights=counts)
        variance[units] = (counts * variance[units] + _PRIOR_OBSERVATIONS * typical) / (
            counts - len(terms) + _PRIOR_OBSERVATIONS
        )
        error = np.maximum(fitted.sampling.variance[:, units], 1e-12) * variance[units]
        values = terms[:, units]
        between = _variance_between(values, 1 / error) if len(units) > 1 else 0.0
        weight = 1 / (error + between)
        centre = (weight * values).sum(axis=1, keepdims=True) / weight.sum(axis=1, keepdims=True)
        terms[:, units] = centre + between * weight * (values - centre)
        terms[:, k] = centre[:, 0]
        variance[k] = variance[k] if units[0] == k else average
    return replace(
        dynamics,
        reversion=reversion,
        intercept=terms[0].copy(),
        loadings=terms[1:].T.copy(),
        variance=variance,
    )


def _variance_between(values: Floats, weight: Floats) -> Floats:
    """For each row, the moment estimate of the true values' variance, given each value's precision."""
    total = weight.sum(axis=1, keepdims=True)
    share = weight / total
    centre = (share * values).sum(axis=1, keepdims=True)
    excess = (weight * (values - centre) ** 2).sum(axis=1, keepdims=True) - (values.shape[1] - 1)
    return np.maximum(excess, 0.0) / (total * np.maximum(1 - (share**2).sum(axis=1, keepdims=True), 1e-12))
