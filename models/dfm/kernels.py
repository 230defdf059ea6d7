"""The passes of an EM step. A run is a stretch of consecutive observations of one series.

A row of `runs` holds its unit, its first period, its first cell and its length. Indices are unsigned, since
numba's check for negative ones keeps a loop from compiling to vector code.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from models.compute.arrays import Floats, Ints
from models.compute.jit import kernel

# Each unit's covariate; each covariate's reversion and pull; each unit's intercept, loadings and variance.
Terms = tuple[Ints, Floats, Floats, Floats, Floats, Floats]
_ALIASED = 1e-10


@intrinsic
def _plus(_: Any, total: Any, term: Any) -> Any:
    """An addition that may be reordered, so that a sum compiles to vector code."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments, flags=("reassoc",))

    return types.float64(types.float64, types.float64), generate


@kernel
def collapse(runs: Ints, now: Floats, lag: Floats, terms: Terms) -> tuple[Floats, Floats, float]:
    """What each period's innovations say about its factors: L'P^-1 e, L'P^-1 L, and the sum of e'P^-1 e."""
    covariate, reversion, pull, intercept, loadings, variance = terms
    size, periods = loadings.shape[1], pull.shape[1]
    evidence, precision = np.zeros((size, periods)), np.zeros((periods + 1, size, size))
    residual, squares = np.empty(periods), 0.0
    for run in range(len(runs)):
        unit, first, cell = runs[run, 0], np.uint64(runs[run, 1]), np.uint64(runs[run, 2])
        k, length = covariate[unit], np.uint64(runs[run, 3])
        slope, level, weight, total = reversion[k], intercept[unit], 1 / variance[unit], 0.0
        for j in range(length):
            value = now[cell + j] - slope * lag[cell + j] - level - pull[k, first + j]
            residual[j] = value
            total = _plus(total, value * value)
        squares += total * weight
        for a in range(size):
            scaled = loadings[unit, a] * weight
            for j in range(length):
                evidence[a, first + j] += scaled * residual[j]
            for b in range(size):
                precision[first, a, b] += scaled * loadings[unit, b]
                precision[first + length, a, b] -= scaled * loadings[unit, b]
    for t in range(1, periods):
        for a in range(size):
            for b in range(size):
                precision[t, a, b] += precision[t - 1, a, b]
    return np.ascontiguousarray(evidence.T), precision[:periods], squares


@kernel
def _invert(matrix: Floats) -> float:
    """Invert a positive definite matrix in place, and return the log of its determinant."""
    size, log_determinant = len(matrix), 0.0
    for p in range(size):
        pivot = matrix[p, p]
        log_determinant += math.log(pivot)
        matrix[p, p] = 1.0
        for b in range(size):
            matrix[p, b] /= pivot
        for a in range(size):
            if a != p:
                factor, matrix[a, p] = matrix[a, p], 0.0
                for b in range(size):
                    matrix[a, b] -= factor * matrix[p, b]
    return log_determinant


@kernel
def _multiply(left: Floats, right: Floats, product: Floats) -> None:
    for a in range(len(left)):
        for b in range(len(left)):
            total = 0.0
            for c in range(len(left)):
                total += left[a, c] * right[c, b]
            product[a, b] = total


@kernel
def smooth(evidence: Floats, precision: Floats, transition: Floats) -> tuple[Floats, Floats, Floats, float]:
    """The Kalman smoother in information form, for unit shocks and factors of zero before the first period.

    Returns the factors' means and covariances, each period's covariance with the one before, and what the
    factors add to the log-likelihood.
    """
    periods, size = evidence.shape
    mean, ahead = np.zeros((periods, size)), np.zeros((periods, size))
    covariance, lagged = np.zeros((periods, size, size)), np.zeros((periods, size, size))
    prior, prior_inverse = np.zeros((periods, size, size)), np.zeros((periods, size, size))
    work, gain, spare = np.empty((size, size)), np.empty((size, size)), np.empty((size, size))
    surprise, gained = np.empty(size), 0.0
    for t in range(periods):
        if t:
            _multiply(transition, covariance[t - 1], work)
            _multiply(work, transition.T, prior[t])
        for a in range(size):
            prior[t, a, a] += 1.0
            for b in range(size):
                ahead[t, a] += transition[a, b] * mean[t - 1, b] if t else 0.0
                prior_inverse[t, a, b] = prior[t, a, b]
        gained -= _invert(prior_inverse[t]) / 2
        for a in range(size):
            surprise[a] = evidence[t, a]
            for b in range(size):
                covariance[t, a, b] = prior_inverse[t, a, b] + precision[t, a, b]
                surprise[a] -= precision[t, a, b] * ahead[t, b]
        gained -= _invert(covariance[t]) / 2
        for a in range(size):
            step = 0.0
            for b in range(size):
                step += covariance[t, a, b] * surprise[b]
            mean[t, a] = ahead[t, a] + step
            gained += (ahead[t, a] * (evidence[t, a] + surprise[a]) + surprise[a] * step) / 2
    for t in range(periods - 2, -1, -1):
        _multiply(covariance[t], transition.T, work)
        _multiply(work, prior_inverse[t + 1], gain)
        _multiply(covariance[t + 1], gain.T, lagged[t + 1])
        for a in range(size):
            for b in range(size):
                mean[t, a] += gain[a, b] * (mean[t + 1, b] - ahead[t + 1, b])
                spare[a, b] = covariance[t + 1, a, b] - prior[t + 1, a, b]
        _multiply(gain, spare, work)
        _multiply(work, gain.T, spare)
        for a in range(size):
            for b in range(size):
                covariance[t, a, b] += spare[a, b]
    return mean, covariance, lagged, gained


@kernel
def cross_products(
    runs: Ints, now: Floats, lag: Floats, shared: Floats, summed: Floats, units: int
) -> Floats:
    """Each unit's expected cross-products of the rows of `shared`, its lagged value and its value.

    `summed[t]` holds the expected cross-products of `shared` over the periods before t. Units are the last
    axis, and only the upper triangle is filled.
    """
    size = len(shared)
    gram = np.zeros((size + 2, size + 2, units))
    for run in range(len(runs)):
        unit, first, cell = runs[run, 0], np.uint64(runs[run, 1]), np.uint64(runs[run, 2])
        length = np.uint64(runs[run, 3])
        lags = mixed = nows = 0.0
        for j in range(length):
            lags = _plus(lags, lag[cell + j] * lag[cell + j])
            mixed = _plus(mixed, lag[cell + j] * now[cell + j])
            nows = _plus(nows, now[cell + j] * now[cell + j])
        gram[size, size, unit] += lags
        gram[size, size + 1, unit] += mixed
        gram[size + 1, size + 1, unit] += nows
        for a in range(size):
            lags = nows = 0.0
            for j in range(length):
                lags = _plus(lags, lag[cell + j] * shared[a, first + j])
                nows = _plus(nows, now[cell + j] * shared[a, first + j])
            gram[a, size, unit] += lags
            gram[a, size + 1, unit] += nows
            for b in range(a, size):
                gram[a, b, unit] += summed[first + length, a, b] - summed[first, a, b]
    return gram


@kernel
def sweep(gram: Floats, pivots: int) -> None:
    """Regress the other variables on the first `pivots` for each unit, in place, from the upper triangle.

    Afterwards the first rows hold the inverse and the coefficients, and the rest the residual products.
    """
    size, _, units = gram.shape
    for a in range(size):
        for b in range(a):
            for u in range(units):
                gram[a, b, u] = gram[b, a, u]
    least, factor = np.empty((pivots, units)), np.empty(units)
    for p in range(pivots):
        for u in range(units):
            least[p, u] = _ALIASED * gram[p, p, u]
    for p in range(pivots):
        for u in range(units):
            factor[u] = 1 / gram[p, p, u] if gram[p, p, u] > least[p, u] else 0.0
            gram[p, p, u] = 1.0
        for b in range(size):
            for u in range(units):
                gram[p, b, u] *= factor[u]
        for a in range(size):
            if a != p:
                for u in range(units):
                    factor[u], gram[a, p, u] = gram[a, p, u], 0.0
                for b in range(size):
                    target, source = gram[a, b], gram[p, b]
                    for u in range(units):
                        target[u] -= factor[u] * source[u]


@kernel
def regenerate(runs: Ints, now: Floats, lag: Floats, terms: Terms, factors: Floats) -> None:
    """Turn the standard normal draws in `now` into series. Each run keeps its first lagged value."""
    covariate, reversion, pull, intercept, loadings, variance = terms
    for run in range(len(runs)):
        unit, first, cell = runs[run, 0], np.uint64(runs[run, 1]), np.uint64(runs[run, 2])
        k, length = covariate[unit], np.uint64(runs[run, 3])
        slope, level, spread = reversion[k], intercept[unit], math.sqrt(variance[unit])
        for j in range(length):
            now[cell + j] = level + pull[k, first + j] + spread * now[cell + j]
        for a in range(len(factors)):
            loading = loadings[unit, a]
            for j in range(length):
                now[cell + j] += loading * factors[a, first + j]
        value = lag[cell]
        for j in range(length):
            lag[cell + j] = value
            value = slope * value + now[cell + j]
            now[cell + j] = value


@kernel
def predictors(
    base: Floats, common: Floats, weights: Floats, drivers: Floats, slopes: Floats, shift: Ints, begin: int
) -> Floats:
    """Both exits' log intensities by obligor, period and path, for the obligors from `begin` on.

    Obligor i reads driver w from path `shift[w] * i` on, so a shift of 1 gives it shocks of its own.
    """
    count, horizon, paths = base.shape[1], common.shape[1], np.uint64(common.shape[2])
    result = np.empty((2, count, horizon, common.shape[2]))
    for i in range(count):
        for h in range(horizon):
            default, other = result[0, i, h], result[1, i, h]
            for p in range(paths):
                default[p] = base[0, i, h] + common[0, h, p]
                other[p] = base[1, i, h] + common[1, h, p]
            for w in range(len(drivers)):
                first = np.uint64(shift[w] * (begin + i))
                on_default, on_other = weights[i, w] * slopes[0, w], weights[i, w] * slopes[1, w]
                for p in range(paths):
                    default[p] += on_default * drivers[w, h, first + p]
                    other[p] += on_other * drivers[w, h, first + p]
    return result


@kernel
def accumulate(chances: Floats, pds: Floats) -> None:
    """Cumulative PDs from each period's probabilities of default and, failing that, of other exit."""
    _, count, horizon, paths = chances.shape
    alive, total = np.empty(paths), np.empty(paths)
    for i in range(count):
        for p in range(paths):
            alive[p], total[p] = 1.0, 0.0
        for h in range(horizon):
            for p in range(paths):
                total[p] += alive[p] * chances[0, i, h, p]
                alive[p] *= (1 - chances[0, i, h, p]) * (1 - chances[1, i, h, p])
                pds[i, h, p] = min(total[p], 1.0)
