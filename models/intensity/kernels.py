"""Passes over the design matrix that serve many complementary log-log regressions at once.

Regression k has the exit `kind[k]` (0 default, 1 other) and the forward start `forward[k]`. Row i is in it
without an event while `forward[k] < survived[kind[k], i]`, and is its event when
`slot[event[i]] == k`; `event[i]` is -1 for a row that is no regression's event.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from models.arrays import Floats, Ints
from models.jit import kernel

_BLOCK = 256  # rows at a time: a block's intensities stay in the first-level caches
_LARGEST_EXPONENT = 300.0
_LOG2_E, _LN2_HIGH, _LN2_LOW = 1.4426950408889634, 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52
_TAYLOR = tuple(1 / math.factorial(power) for power in range(12, -1, -1))


@intrinsic
def _power_of_two(_: Any, rounded: Any) -> Any:
    """2**n from the double n + _ROUNDER, whose low bits hold n."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = context.get_value_type(types.int64)
        exponent = builder.add(builder.bitcast(arguments[0], integer), integer(1023))
        return builder.bitcast(builder.shl(exponent, integer(52)), context.get_value_type(types.float64))

    return types.float64(types.float64), generate


@kernel
def _exp(value: float) -> float:
    """exp to within two units in the last place. Unlike the C library's, it compiles to vector code."""
    value = min(max(value, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
    rounded = value * _LOG2_E + _ROUNDER
    twos = rounded - _ROUNDER
    rest = value - twos * _LN2_HIGH - twos * _LN2_LOW
    total = 0.0
    for power in range(len(_TAYLOR)):
        total = total * rest + _TAYLOR[power]
    return total * _power_of_two(rounded)


@kernel
def _event_score(intensity: float) -> float:
    """The derivative of an event's log-probability by the linear predictor."""
    if intensity < 0.1:
        square = intensity * intensity
        return 1 - intensity / 2 + square * (1 / 12 - square * (1 / 720 - square / 30240))
    return intensity / math.expm1(min(intensity, 700.0)) if intensity < 700 else 0.0


@kernel
def _survivor_intensities(predictor: Floats, survived: Ints, begin: int, kind: Ints, forward: Ints) -> Floats:
    """Each row's intensity in the regressions that it survives, and 0 in the others."""
    intensities = np.empty_like(predictor)
    for k in range(len(predictor)):
        source, target, start = predictor[k], intensities[k], forward[k]
        periods = survived[kind[k], begin : begin + len(source)]
        for i in range(len(source)):
            target[i] = _exp(source[i]) * (periods[i] > start)
    return intensities


@kernel
def _weighted_squares(weights: Floats, x: Floats) -> Floats:
    """For each row of weights, the upper triangle of x' diag(weights) x, flattened by rows."""
    columns = np.ascontiguousarray(x.T)
    size = len(columns)
    products = np.empty((size * (size + 1) // 2, len(x)))
    pair = 0
    for a in range(size):
        for b in range(a, size):
            left, right, target = columns[a], columns[b], products[pair]
            for i in range(len(target)):
                target[i] = left[i] * right[i]
            pair += 1
    return np.dot(weights, products.T)


@kernel
def likelihood_pass(
    x: Floats,
    survived: Ints,
    event: Ints,
    begin: int,
    end: int,
    coefficients: Floats,
    kind: Ints,
    forward: Ints,
    slot: Ints,
    with_hessian: bool,
) -> tuple[Floats, Floats, Floats]:
    """The log-likelihood, its gradient and minus its Hessian, over the rows from `begin` to `end`."""
    count, size = coefficients.shape
    log_likelihood = np.zeros(count)
    gradient = np.zeros((count, size))
    hessian = np.zeros((count, size * (size + 1) // 2))
    for first in range(begin, end, _BLOCK):
        block = x[first : min(first + _BLOCK, end)]
        predictor = np.dot(coefficients, block.T)
        weights = _survivor_intensities(predictor, survived, first, kind, forward)
        moments = np.dot(weights, block)
        gradient -= moments
        log_likelihood -= moments[:, 0]  # the first column of x is the intercept
        for i in range(len(block)):
            k = slot[event[first + i]]
            if k >= 0:
                intensity = _exp(predictor[k, i])
                score = _event_score(intensity)
                # Below the range of _exp the log-probability still falls with the predictor, one for one.
                beyond = min(predictor[k, i] + _LARGEST_EXPONENT, 0.0)
                log_likelihood[k] += math.log(-math.expm1(-intensity)) + beyond
                for j in range(size):
                    gradient[k, j] += score * block[i, j]
                weights[k, i] = score * (intensity + (score - 1))
        if with_hessian:
            hessian += _weighted_squares(weights, block)
    return log_likelihood, gradient, hessian


@kernel
def information_pass(
    x: Floats,
    survived: Ints,
    event: Ints,
    begin: int,
    end: int,
    coefficients: Floats,
    kind: Ints,
    forward: Ints,
    slot: Ints,
    obligor: Ints,
) -> tuple[Floats, Floats]:
    """The Fisher information, and the sum of outer products of each obligor's total score.

    The rows from `begin` to `end` hold whole obligors, each in one run.
    """
    count, size = coefficients.shape
    information = np.zeros((count, size * (size + 1) // 2))
    outer = np.zeros((size * (size + 1) // 2, count))
    total = np.zeros((size, count))
    for first in range(begin, end, _BLOCK):
        block = x[first : min(first + _BLOCK, end)]
        predictor = np.dot(coefficients, block.T)
        weights = _survivor_intensities(predictor, survived, first, kind, forward)
        scores = np.empty((len(block), count))
        for k in range(count):
            for i in range(len(block)):
                scores[i, k] = -weights[k, i]
                weights[k, i] *= _event_score(weights[k, i])
        run = 0
        for i in range(len(block)):
            row = first + i
            k = slot[event[row]]
            if k >= 0:
                intensity = _exp(predictor[k, i])
                scores[i, k] = _event_score(intensity)
                weights[k, i] = intensity * scores[i, k]
            obligor_ends = row + 1 == end or obligor[row + 1] != obligor[row]
            if obligor_ends or i + 1 == len(block):
                total += np.dot(block[run : i + 1].T, scores[run : i + 1])
                run = i + 1
            if obligor_ends:
                _add_outer_products(outer, total)
                total[:] = 0.0
        information += _weighted_squares(weights, block)
    return information, np.ascontiguousarray(outer.T)


@kernel
def _add_outer_products(outer: Floats, total: Floats) -> None:
    pair = 0
    for a in range(len(total)):
        for b in range(a, len(total)):
            for k in range(total.shape[1]):
                outer[pair, k] += total[a, k] * total[b, k]
            pair += 1


@kernel
def rescale(x: Floats, centre: Floats, factor: Floats) -> Floats:
    """Centre and scale in place, and return each column's largest absolute value."""
    reach = np.zeros(len(centre))
    for i in range(len(x)):
        for j in range(len(centre)):
            x[i, j] = (x[i, j] - centre[j]) * factor[j]
            reach[j] = max(reach[j], abs(x[i, j]))
    return reach
