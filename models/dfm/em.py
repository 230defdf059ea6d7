"""Maximum likelihood for the covariate model by EM (Yuan's dissertation, appendix 2.A).

Each step also fits a mean and a shock covariance for the factors and folds them back into the loadings. This
parameter expansion keeps the likelihood rising, and spares plain EM's crawl along the factors' scale.
The principal components of the innovations give the number of factors, and the cold start.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from models.compute.arrays import Floats
from models.dfm.dynamics import Dynamics, Factors, Series, smooth_factors
from models.dfm.kernels import cross_products, sum_spans, sweep

Ending = Literal["converged", "iteration_limit", "likelihood_fell"]
_MOST_PERSISTENT = 0.999
_VARIANCE_FLOOR = 1e-3  # of the covariate's typical variance; a stale series would have an infinite weight
_ROUNDING = 1e-9  # a fall of the log-likelihood per observation that rounding can explain
_PRIOR_OBSERVATIONS = 4
_NO_NOISE = 1e-200
_MOST_FACTORS, _PERIODS_PER_FACTOR = 8, 6
_MOST_SERIES = 1_500  # the longest ones, shared evenly among the covariates
_ALTERNATIONS = 4


@dataclass(frozen=True, eq=False)
class UnitErrors:
    """How the intercepts and loadings can err, by term and unit."""

    variance: Floats  # for noise of variance 1
    on_reversion: Floats  # their fall for each unit by which the reversion rises


@dataclass(frozen=True, eq=False)
class EmEstimate:
    dynamics: Dynamics
    factors: Factors
    sampling: UnitErrors
    trace: Floats  # the log-likelihood after each step
    ending: Ending


def variance_floor(series: Series) -> Floats:
    """By unit: a share of the median, over its covariate's runs, of the mean squared change."""
    floor = np.full(len(series.macro), _NO_NOISE)
    if len(series.runs):
        squares = (series.now - series.lag) ** 2
        squares[series.runs[1:, 2] - 1] = 0.0  # from one run to the next
        change = np.add.reduceat(squares, series.runs[:, 2]) / series.runs[:, 3]
        covariate = series.covariate[series.runs[:, 0]]
        for k in np.unique(covariate):
            moved = change[(covariate == k) & (change > 0)]
            floor[k] = _VARIANCE_FLOOR * np.median(moved) if len(moved) else 1e-12
    return floor[series.covariate]


def estimate(
    series: Series, start: Dynamics, factors: Factors, floor: Floats, iterations: int, tolerance: float
) -> EmEstimate:
    """Iterate from a guess of the factors until a step gains less than `tolerance` per observation."""
    dynamics, trace = start, []
    ending: Ending = "iteration_limit"
    for _ in range(iterations):
        dynamics, sampling = maximise(series, dynamics, factors, floor)
        factors = smooth_factors(dynamics, series)
        trace.append(factors.log_likelihood)
        gain = (trace[-1] - trace[-2]) / max(series.observations, 1) if len(trace) > 1 else np.inf
        if not gain >= tolerance:
            ending = "converged" if gain >= -_ROUNDING else "likelihood_fell"
            break
    return EmEstimate(dynamics, factors, sampling, np.array(trace), ending)


def maximise(series: Series, last: Dynamics, factors: Factors, floor: Floats) -> tuple[Dynamics, UnitErrors]:
    """The M-step."""
    centre, transition, root = _factor_law(factors, last.transition)
    inverse = np.linalg.inv(root)
    own, sources = len(centre) + 1, series.sources
    shared = np.vstack(
        [np.ones(series.periods), inverse @ (factors.mean - centre).T, series.macro_lags[sources]]
    )
    summed = np.zeros((len(shared), len(shared), series.periods + 1))
    summed[:, :, 1:] = shared[:, None] * shared
    summed[1:own, 1:own, 1:] += inverse @ (inverse @ factors.covariance.T).swapaxes(0, 1)
    gram = np.empty((len(shared) + 2, len(shared) + 2, len(floor)))  # the shared rows, the lag and the value
    sum_spans(series.runs, summed.cumsum(axis=2), gram)
    gram[0, -2:], gram[own:, -2:] = series.fixed_products[0], series.fixed_products[1:]
    gram[1:own, -2:] = cross_products(series.runs, series.values, shared[1:own].copy(), len(floor))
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
    return dynamics, UnitErrors(-np.einsum("aau->au", gram[:own, :own]), gram[:own, -2])


def _shared_slopes(products: Floats, raw: Floats, feeds: np.ndarray) -> Floats:
    """By covariate, its feedback and then its reversion, with each unit's own terms partialled out."""
    size = len(products) - 1
    free = np.einsum("aak->ak", products) > 1e-10 * raw
    free[:-2] &= feeds.T
    free[-1] = True
    products = products * (free & free[:, None])
    sweep(products, size - 1)
    spread = products[-2, -2]
    reversion = np.where(spread > 0, products[-2, -1] / np.where(spread > 0, spread, 1.0), 0.0)
    reversion = np.clip(reversion, -_MOST_PERSISTENT, _MOST_PERSISTENT)
    slopes = products[:-1, -1] - reversion * products[:-1, -2]
    slopes[-1] = reversion
    return slopes.T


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
        moved = transition + step  # whose norm bounds its roots, and is found much sooner
        if (
            np.vdot(moved, moved) <= _MOST_PERSISTENT**2
            or np.abs(np.linalg.eigvals(moved)).max() <= _MOST_PERSISTENT
        ):
            transition = moved
            break
        step /= 2
    noise = every - transition @ across.T - across @ transition.T + transition @ before @ transition.T
    return centre, transition, np.linalg.cholesky(noise / periods)


def shrink(series: Series, fitted: EmEstimate) -> Dynamics:
    """Pull each unit towards its covariate's average, by as much as sampling error explains the spread.

    Unshrunk, the noise in an obligor's own drift would be extrapolated over the whole horizon. First
    the reversion is freed of its bias of -(1 + reversion) / periods, which an intercept for each series
    causes and more obligors do not lessen.
    """
    dynamics = fitted.dynamics
    observations = np.maximum(np.bincount(series.covariate, series.counts), 1)
    share = np.bincount(series.covariate, series.obligor >= 0) / observations
    reversion = np.minimum(dynamics.reversion + (1 + dynamics.reversion) * share, _MOST_PERSISTENT)
    terms = np.array([dynamics.intercept, *dynamics.loadings.T])  # by rows, along which all sums run
    terms -= (reversion - dynamics.reversion)[series.covariate] * fitted.sampling.on_reversion
    variance = dynamics.variance.copy()
    for k in np.flatnonzero(~series.macro):
        units = np.flatnonzero((series.covariate == k) & (series.counts > len(terms) + 1))
        if not len(units):
            continue
        counts = series.counts[units]
        typical, average = np.median(variance[units]), variance[units] @ counts / counts.sum()
        variance[units] = (counts * variance[units] + _PRIOR_OBSERVATIONS * typical) / (
            counts - len(terms) + _PRIOR_OBSERVATIONS
        )
        error = np.maximum(fitted.sampling.variance.take(units, axis=1), 1e-12) * variance[units]
        values = terms.take(units, axis=1)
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


def most_factors(periods: int) -> int:
    return max(1, min(_MOST_FACTORS, periods // _PERIODS_PER_FACTOR))


def innovations(series: Series) -> Floats:
    """Standardised residuals of each covariate's autoregression, by series and period, with NaN in gaps."""
    blocks = [np.empty((0, series.periods))]
    covariate = series.covariate[series.runs[:, 0]]
    for k in np.unique(covariate):
        runs, owner = series.runs[covariate == k], series.run_obligor[covariate == k]
        _, row = np.unique(owner, return_inverse=True)
        longest = np.argsort(-np.bincount(row, runs[:, 3]), kind="stable")
        longest = np.sort(longest[: _MOST_SERIES // max(1, int((~series.macro).sum()))])
        kept = np.isin(row, longest)
        now, lag = np.full((2, len(longest), series.periods), np.nan)
        for place, (_, first, cell, length) in zip(
            np.searchsorted(longest, row[kept]).tolist(), runs[kept].tolist(), strict=True
        ):
            now[place, first : first + length] = series.now[cell : cell + length]
            lag[place, first : first + length] = series.lag[cell : cell + length]
        now, lag = (each - np.nanmean(each, axis=1, keepdims=True) for each in (now, lag))
        residual = now - lag * np.nansum(now * lag) / (np.nansum(lag**2) or 1.0)
        spread = np.sqrt(np.nanmean(residual**2, axis=1, keepdims=True))
        moves = spread[:, 0] > 1e-8 * spread.max()
        blocks.append(residual[moves] / spread[moves])
    return np.concatenate(blocks)


def components(values: Floats, count: int) -> tuple[Floats, float]:
    """The leading factors by least squares on the observed cells, and the mean squared residual."""
    seen, filled = (~np.isnan(values)).astype(float), np.nan_to_num(values)
    factors = np.linalg.eigh(filled.T @ filled)[1][:, : -count - 1 : -1]
    if len(values) <= count:
        return factors, 0.0
    for _ in range(_ALTERNATIONS):
        loadings = _regress(filled, seen, factors)
        factors = _regress(filled.T, seen.T, loadings)
    return factors, float((seen * (filled - loadings @ factors.T) ** 2).sum() / seen.sum())


def _regress(filled: Floats, seen: Floats, on: Floats) -> Floats:
    size = on.shape[1]
    gram = (seen @ (on[:, :, None] * on[:, None, :]).reshape(len(on), -1)).reshape(-1, size, size)
    ridge = 1e-6 * (on**2).mean() * np.eye(size)
    return np.linalg.solve(gram + ridge, (filled @ on)[:, :, None])[:, :, 0]


def choose_factors(values: Floats) -> int:
    """The first minimum of Bai and Ng's criterion IC2, from one factor up.

    With gaps, its N and T are the mean numbers of observations in a period and in a series.
    """
    seen = ~np.isnan(values)
    if not seen.any():
        return 1
    across, along = seen.sum() / seen.any(axis=0).sum(), seen.sum() / len(values)
    penalty = (across + along) / (across * along) * np.log(min(across, along))
    best, most = np.inf, most_factors(int(min(across, along)))
    for count in range(1, most + 1):
        criterion = np.log(max(components(values, count)[1], 1e-12)) + count * penalty
        if criterion >= best:
            return count - 1
        best = criterion
    return most


def cold_start(series: Series, values: Floats, count: int) -> tuple[Dynamics, Factors]:
    """Equal weights for a covariate's series, and the principal components as nearly known factors."""
    units, covariates = len(series.covariate), len(series.macro)
    dynamics = Dynamics(
        np.zeros(covariates),
        np.zeros((covariates, covariates)),
        np.zeros((count, count)),
        np.zeros(units),
        np.zeros((units, count)),
        np.zeros(units),
    )
    mean = np.linalg.qr(components(values, count)[0])[0] * np.sqrt(series.periods)
    covariance = np.tile(0.01 * np.eye(count), (series.periods, 1, 1))
    return dynamics, Factors(mean, covariance, np.zeros_like(covariance), -np.inf)
