"""Passes over the design matrix that serve many complementary log-log regressions at once.

Regression k has the exit `kind[k]` (0 default, 1 other) and the forward start `forward[k]`. Row i is in it
without an event while `forward[k] < survived[kind[k], i]`, and is its event when
`slot[event[i]] == k`; `event[i]` is -1 for a row that is no regression's event.
"""

import math

import numpy as np

from models.compute.arrays import Floats, Ints
from models.compute.jit import kernel, summing_kernel
from models.compute.vector_math import LARGEST_EXPONENT, TAYLOR, exp

Chunk = tuple[Floats, Ints, Ints, int, int]  # x, survived and event, and the rows' begin and end
Regressions = tuple[Floats, Ints, Ints, Ints]  # coefficients, kind, forward and slot

_BLOCK = 128  # rows at a time: a block's intensities stay in cache, and BLAS need not repack them
_SINGLE_BLOCK = 512  # for one regression, whose products are too thin for BLAS
_SMALL = 0.1
_MODEST = 0.25  # up to here, twelve terms give 1 - exp(-rate) to the last place


@kernel
def _small_event_score(intensity: float) -> float:
    """The series of `_event_score`, for an intensity below _SMALL."""
    square = intensity * intensity
    return 1 - intensity / 2 + square * (1 / 12 - square * (1 / 720 - square * (1 / 30240)))


@kernel
def _event_score(intensity: float) -> float:
    """The derivative of an event's log-probability by the linear predictor."""
    if intensity < _SMALL:
        return _small_event_score(intensity)
    return intensity / math.expm1(intensity) if intensity < 700 else 0.0


@kernel
def _survivor_intensities(predictor: Floats, survived: Ints, begin: int, kind: Ints, forward: Ints) -> Floats:
    """Each row's intensity in the regressions that it survives, and 0 in the others."""
    source = predictor.ravel()
    target = np.empty_like(source)
    for i in range(len(source)):
        target[i] = exp(source[i])
    if len(kind) == 1:  # the loop below would be slow for rows of one entry
        lasted, start = survived[kind[0], begin:], forward[0]
        for i in range(len(target)):
            target[i] *= start < lasted[i]
        return target.reshape(predictor.shape)
    intensities, farthest = target.reshape(predictor.shape), forward.max()
    for i in range(len(intensities)):
        default, other = survived[0, begin + i], survived[1, begin + i]
        if min(default, other) <= farthest:
            row = intensities[i]
            for k in range(len(row)):
                row[k] *= forward[k] < (other if kind[k] else default)
    return intensities


@kernel
def _fisher_weights(intensities: Floats) -> Floats:
    """The variance of each score. The first loop has no branch, so that it compiles to vector code."""
    source = intensities.ravel()
    target = np.empty_like(source)
    large = 0
    for i in range(len(source)):
        target[i] = source[i] * _small_event_score(source[i])
        large += source[i] >= _SMALL
    if large:
        for i in range(len(source)):
            if source[i] >= _SMALL:
                target[i] = source[i] * _event_score(source[i])
    return target.reshape(intensities.shape)


@kernel
def _weighted_squares(columns: Floats, weights: Floats) -> Floats:
    """For each column of weights, a column with the upper triangle of x' diag(weights) x, by rows."""
    size = len(columns)
    products = np.empty((size * (size + 1) // 2, len(weights)))
    pair = 0
    for a in range(size):
        for b in range(a, size):
            for i in range(len(weights)):
                products[pair, i] = columns[a, i] * columns[b, i]
            pair += 1
    return np.dot(products, weights)


@kernel
def _columns(block: Floats) -> Floats:
    columns = np.empty((block.shape[1], len(block)))
    for j in range(len(columns)):
        for i in range(len(block)):
            columns[j, i] = block[i, j]
    return columns


@kernel
def _predictors(block: Floats, columns: Floats, transposed: Floats) -> Floats:
    if transposed.shape[1] > 1:
        return np.dot(block, transposed)
    predictor = np.zeros(len(block))
    for j in range(len(columns)):
        coefficient = transposed[j, 0]
        for i in range(len(predictor)):
            predictor[i] += coefficient * columns[j, i]
    return predictor.reshape(-1, 1)


@summing_kernel
def _add_sums(total: Floats, columns: Floats, weights: Floats, first: int) -> None:
    """For one regression: the weighted sums of the columns, added from the row `first` of `total` on."""
    for j in range(len(columns)):
        column, part = columns[j], 0.0
        for i in range(len(weights)):
            part += column[i] * weights[i]
        total[first + j, 0] += part


@kernel
def _add_squares(total: Floats, columns: Floats, weights: Floats) -> None:
    if weights.shape[1] > 1:
        _add(total, _weighted_squares(columns, weights))
        return
    own, scaled, pair = weights.ravel(), np.empty(len(weights)), 0
    for a in range(len(columns)):
        for i in range(len(own)):
            scaled[i] = own[i] * columns[a, i]
        _add_sums(total, columns[a:], scaled, pair)
        pair += len(columns) - a


@kernel
def _add(total: Floats, part: Floats) -> None:
    """`total += part`, which numba compiles to slower code."""
    target, source = total.ravel(), part.ravel()
    for i in range(len(target)):
        target[i] += source[i]


@kernel
def likelihood_pass(
    chunk: Chunk, regressions: Regressions, with_hessian: bool
) -> tuple[Floats, Floats, Floats]:
    """The log-likelihood, its gradient and minus its Hessian, over the rows from `begin` to `end`."""
    (x, survived, event, begin, end), (coefficients, kind, forward, slot) = chunk, regressions
    count, size = coefficients.shape
    transposed = np.ascontiguousarray(coefficients.T)
    event_value, event_gradient = np.zeros(count), np.zeros((count, size))
    moments = np.zeros((size, count))
    hessian = np.zeros((size * (size + 1) // 2, count))
    step = _BLOCK if count > 1 else _SINGLE_BLOCK
    for first in range(begin, end, step):
        block = x[first : min(first + step, end)]
        columns = _columns(block if with_hessian or count == 1 else block[:0])
        predictor = _predictors(block, columns, transposed)
        weights = _survivor_intensities(predictor, survived, first, kind, forward)
        if count > 1:
            _add(moments, np.dot(block.T, weights))
        else:
            _add_sums(moments, columns, weights.ravel(), 0)
        for i in range(len(block)):
            k = slot[event[first + i]]
            if k >= 0:
                intensity = exp(predictor[i, k])
                score = _event_score(intensity)
                # Below the range of exp the log-probability still falls with the predictor, one for one.
                beyond = min(predictor[i, k] + LARGEST_EXPONENT, 0.0)
                event_value[k] += math.log(-math.expm1(-intensity)) + beyond
                for j in range(size):
                    event_gradient[k, j] += score * block[i, j]
                weights[i, k] = score * (intensity + (score - 1))
        if with_hessian:
            _add_squares(hessian, columns, weights)
    # The first column of x is the intercept, so the first moment is the sum of the survivors' intensities.
    return event_value - moments[0], event_gradient - moments.T, hessian.T


@kernel
def information_pass(chunk: Chunk, regressions: Regressions, obligor: Ints) -> tuple[Floats, Floats, Floats]:
    """The Fisher information, the sum of outer products of each obligor's total score, and the gradient.

    The rows from `begin` to `end` hold whole obligors, each in one run.
    """
    (x, survived, event, begin, end), (coefficients, kind, forward, slot) = chunk, regressions
    count, size = coefficients.shape
    transposed = np.ascontiguousarray(coefficients.T)
    information = np.zeros((size * (size + 1) // 2, count))
    outer = np.zeros_like(information)
    total, overall = np.zeros((size, count)), np.zeros((size, count))
    step = _BLOCK if count > 1 else _SINGLE_BLOCK
    for first in range(begin, end, step):
        block = x[first : min(first + step, end)]
        columns = _columns(block)
        predictor = _predictors(block, columns, transposed)
        minus_scores = _survivor_intensities(predictor, survived, first, kind, forward)
        weights = _fisher_weights(minus_scores)
        run = 0
        for i in range(len(block)):
            row = first + i
            k = slot[event[row]]
            if k >= 0:
                intensity = exp(predictor[i, k])
                score = _event_score(intensity)
                minus_scores[i, k], weights[i, k] = -score, intensity * score
            obligor_ends = row + 1 == end or obligor[row + 1] != obligor[row]
            if count == 1:
                for j in range(size):
                    total[j, 0] += block[i, j] * minus_scores[i, 0]
            elif obligor_ends or i + 1 == len(block):
                _add(total, np.dot(block[run : i + 1].T, minus_scores[run : i + 1]))
                run = i + 1
            if obligor_ends:
                _add_outer_products(outer, total)
                _add(overall, total)
                total[:] = 0.0
        _add_squares(information, columns, weights)
    return information.T, outer.T, -overall.T


@kernel
def _add_outer_products(outer: Floats, total: Floats) -> None:
    pair = 0
    for a in range(len(total)):
        for b in range(a, len(total)):
            for k in range(total.shape[1]):
                outer[pair, k] += total[a, k] * total[b, k]
            pair += 1


@kernel
def event_chances(predictor: Floats) -> Floats:
    """1 - exp(-exp(predictor)), in loops without a branch."""
    source = predictor.ravel()
    target, large = np.empty_like(source), 0
    for i in range(len(source)):
        target[i] = exp(source[i])
    for i in range(len(source)):
        rate, even, odd = target[i], TAYLOR[0], TAYLOR[1]
        for power in range(2, len(TAYLOR) - 1, 2):
            even, odd = even * (rate * rate) + TAYLOR[power], odd * (rate * rate) + TAYLOR[power + 1]
        target[i] = (odd - even * rate) * rate
        large += rate > _MODEST
    if large:
        for i in range(len(source)):
            if source[i] > math.log(_MODEST):
                target[i] = -math.expm1(-exp(source[i]))
    return target.reshape(predictor.shape)


@kernel
def cumulative_pds(x: Floats, coefficients: Floats) -> Floats:
    """By horizon and row of `x` (Duan and Fulop 2013, eq. 14).

    `coefficients` are per period, with a row for each forward start of default and then of other exit.
    """
    horizon = len(coefficients) // 2
    pds = np.empty((horizon, len(x)))
    for first in range(0, len(x), _BLOCK):
        chances = event_chances(np.dot(coefficients, _columns(x[first : first + _BLOCK])))
        size = chances.shape[1]
        alive, total = np.ones(size), np.zeros(size)
        for forward in range(horizon):
            default, other, row = chances[forward], chances[horizon + forward], pds[forward, first:]
            for i in range(size):
                total[i] += alive[i] * default[i]
                alive[i] *= (1 - default[i]) * (1 - other[i])
            for i in range(size):
                row[i] = min(total[i], 1.0)
    return pds


@kernel
def rescale(x: Floats, centre: Floats, factor: Floats) -> Floats:
    """Centre and scale in place, and return each column's largest absolute value."""
    reach = np.zeros(len(centre))
    for i in range(len(x)):
        for j in range(len(centre)):
            x[i, j] = (x[i, j] - centre[j]) * factor[j]
            reach[j] = max(reach[j], abs(x[i, j]))
    return reach
