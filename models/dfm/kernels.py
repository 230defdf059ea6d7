"""The passes of an EM step. A run is a stretch of consecutive observations of one series.

A row of `runs` holds its unit, its first period, its first cell and its length. A cell has its lagged value
in `values`, and its own in the next place. Indices are unsigned, since numba's check for negative ones keeps
a loop from compiling to vector code. Runs are short, so a loop over one serves two factors at a time.
"""

import math

import numpy as np

from models.compute.arrays import Bools, Floats, Ints
from models.compute.jit import kernel, summing_kernel
from models.intensity.kernels import fill_chances

# Each unit's covariate; each covariate's reversion and pull; each unit's intercept, loadings and variance.
Terms = tuple[Ints, Floats, Floats, Floats, Floats, Floats]
# Both exits' log intensities are base[exit, period, obligor] + common[exit, period, path] and, for each w,
# slopes[exit, w] * weights[w, obligor] * drivers[w, period, path]. If shift[w], obligor i reads path i on.
LinearForm = tuple[Floats, Floats, Floats, Floats, Floats, Bools]
_ALIASED = 1e-10
_ONE = np.uint64(1)
_BLOCK = 256  # obligors or units that stay in cache


@summing_kernel
def collapse(runs: Ints, values: Floats, terms: Terms) -> tuple[Floats, Floats, float]:
    """What each period's innovations say about its factors: L'P^-1 e, L'P^-1 L, and the sum of e'P^-1 e.

    The first is by factor and period, the second by period, and each has a spare last row.
    """
    covariate, reversion, pull, intercept, loadings, variance = terms
    size, periods, squares = loadings.shape[1], pull.shape[1], 0.0
    evidence, precision = np.zeros((size + 1, periods)), np.zeros((periods + 1, size, size))
    for run in range(len(runs)):
        unit, first = np.uint64(runs[run, 0]), np.uint64(runs[run, 1])
        cell, length, k = np.uint64(runs[run, 2]), np.uint64(runs[run, 3]), np.uint64(covariate[unit])
        slope, level, weight, total = reversion[k], intercept[unit], 1 / variance[unit], 0.0
        for a in range(0, size, 2):
            one, other, total = loadings[unit, a] * weight, loadings[unit, min(a + 1, size - 1)] * weight, 0.0
            for j in range(length):
                residual = values[cell + j + _ONE] - slope * values[cell + j] - level - pull[k, first + j]
                total += residual * residual
                evidence[a, first + j] += one * residual
                evidence[a + 1, first + j] += other * residual
        squares += total * weight
        for a in range(size):
            for b in range(size):
                product = loadings[unit, a] * weight * loadings[unit, b]
                precision[first, a, b] += product
                precision[first + length, a, b] -= product
    for t in range(1, periods):
        for a in range(size):
            for b in range(size):
                precision[t, a, b] += precision[t - 1, a, b]
    return evidence, precision, squares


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


@summing_kernel
def own_products(runs: Ints, values: Floats, units: int) -> Floats:
    """The upper triangle of each unit's cross-products of its lagged value and its value."""
    products = np.zeros((2, 2, units))
    for run in range(len(runs)):
        unit, cell, length = runs[run, 0], np.uint64(runs[run, 2]), np.uint64(runs[run, 3])
        lags = mixed = nows = 0.0
        for j in range(length):
            lag, now = values[cell + j], values[cell + j + _ONE]
            lags, mixed, nows = lags + lag * lag, mixed + lag * now, nows + now * now
        products[0, 0, unit] += lags
        products[0, 1, unit] += mixed
        products[1, 1, unit] += nows
    return products


@summing_kernel
def cross_products(runs: Ints, values: Floats, shared: Floats, units: int) -> Floats:
    """By row of `shared`, each unit's sums of it times its lagged value and times its value."""
    products = np.zeros((len(shared) + 1, 2, units))
    for run in range(len(runs)):
        unit, first = np.uint64(runs[run, 0]), np.uint64(runs[run, 1])
        cell, length = np.uint64(runs[run, 2]), np.uint64(runs[run, 3])
        for a in range(0, len(shared), 2):
            b = min(a + 1, len(shared) - 1)
            lags = nows = other_lags = other_nows = 0.0
            for j in range(length):
                lag, now = values[cell + j], values[cell + j + _ONE]
                one, other = shared[a, first + j], shared[b, first + j]
                lags, nows = lags + lag * one, nows + now * one
                other_lags, other_nows = other_lags + lag * other, other_nows + now * other
            products[a, 0, unit] += lags
            products[a, 1, unit] += nows
            products[a + 1, 0, unit] += other_lags
            products[a + 1, 1, unit] += other_nows
    return products[:-1]


@kernel
def sum_spans(runs: Ints, summed: Floats, gram: Floats) -> None:
    """Set each unit's upper triangle to the sums over its periods. `summed[a, b, t]` has those before t."""
    for a in range(len(summed)):
        for b in range(a, len(summed)):
            source, target = summed[a, b], gram[a, b]
            for unit in range(len(target)):
                target[unit] = 0.0
            for run in range(len(runs)):
                first, end = np.uint64(runs[run, 1]), np.uint64(runs[run, 1] + runs[run, 3])
                target[np.uint64(runs[run, 0])] += source[end] - source[first]


@kernel
def sweep(gram: Floats, pivots: int) -> None:
    """Regress the other variables on the first `pivots` for each unit, in place, from the upper triangle.

    Afterwards that triangle's first rows hold minus the inverse, and the coefficients. The square after
    them holds the residual products.
    """
    size, _, units = gram.shape
    least, column, factor = np.zeros((size, _BLOCK)), np.zeros((size, _BLOCK)), np.zeros(_BLOCK)
    for begin in range(0, units, _BLOCK):
        first, count = np.uint64(begin), np.uint64(min(_BLOCK, units - begin))
        for p in range(pivots):
            for u in range(count):
                least[p, u] = _ALIASED * gram[p, p, first + u]
        for p in range(pivots):
            for u in range(count):
                factor[u] = 1 / gram[p, p, first + u] if gram[p, p, first + u] > least[p, u] else 0.0
                gram[p, p, first + u] = -1.0
            for a in range(size):
                row, place = min(a, p), max(a, p)
                for u in range(count):
                    column[a, u] = gram[row, place, first + u]
                    gram[row, place, first + u] = column[a, u] * factor[u]
            for a in range(size):
                for b in range(a, size):
                    if p not in (a, b):
                        for u in range(count):
                            gram[a, b, first + u] -= column[a, u] * (column[b, u] * factor[u])
    for a in range(pivots, size):
        for b in range(pivots, a):
            for u in range(units):
                gram[a, b, u] = gram[b, a, u]


@kernel
def regenerate(runs: Ints, values: Floats, terms: Terms, factors: Floats) -> None:
    """Turn the standard normal draws that follow each run's first lagged value into its series."""
    covariate, reversion, pull, intercept, loadings, variance = terms
    for run in range(len(runs)):
        unit, first, cell = runs[run, 0], np.uint64(runs[run, 1]), np.uint64(runs[run, 2] + 1)
        k, length = covariate[unit], np.uint64(runs[run, 3])
        slope, level, spread = reversion[k], intercept[unit], math.sqrt(variance[unit])
        value = values[cell - _ONE]
        for j in range(length):  # this waits for its last value, and the rest is done meanwhile
            push = level + pull[k, first + j] + spread * values[cell + j]
            for a in range(len(factors)):
                push += loadings[unit, a] * factors[a, first + j]
            value = slope * value + push
            values[cell + j] = value


@kernel
def add_path_pds(form: LinearForm, pds: Floats) -> None:
    """Add each path's cumulative PDs to `pds`, by obligor, period and path, or all to its only path."""
    base, common, weights, drivers, slopes, shift = form
    _, horizon, paths = common.shape
    predictor, chances, spare = np.zeros(2 * _BLOCK), np.zeros(2 * _BLOCK), np.zeros(2 * _BLOCK)
    alive, total = np.zeros(_BLOCK), np.zeros(_BLOCK)
    for begin in range(0, len(pds), _BLOCK):
        first, count = np.uint64(begin), np.uint64(min(_BLOCK, len(pds) - begin))
        for p in range(paths):
            for i in range(count):
                alive[i], total[i] = 1.0, 0.0
            for h in range(horizon):
                default, other = common[0, h, p], common[1, h, p]
                for i in range(count):
                    predictor[i] = base[0, h, first + i] + default
                    predictor[count + i] = base[1, h, first + i] + other
                for w in range(len(drivers)):
                    default, other, own = slopes[0, w], slopes[1, w], np.uint64(p + begin)
                    shared, shifted = drivers[w, h, p], shift[w]
                    for i in range(count):
                        move = weights[w, first + i] * (drivers[w, h, own + i] if shifted else shared)
                        predictor[i] += default * move
                        predictor[count + i] += other * move
                fill_chances(predictor, chances, spare, 2 * min(_BLOCK, len(pds) - begin))
                for i in range(count):
                    total[i] += alive[i] * chances[i]
                    alive[i] *= (1 - chances[i]) * (1 - chances[count + i])
                path = np.uint64(p % pds.shape[2])
                for i in range(count):
                    pds[first + i, h, path] += min(total[i], 1.0)
