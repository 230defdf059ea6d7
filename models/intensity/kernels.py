"""Passes over the design matrix that serve many complementary log-log regressions at once.

Regression `kind * horizon + forward` has that exit (0 default, 1 other) and forward start. Row i is in it
without an event while `forward < survived[kind, i]`, and is its event if `event[i]` is its number.

The passes are written as plain loops, which numba compiles several times sooner than array expressions.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from models.compute.arrays import Floats, Ints
from models.compute.jit import kernel, summing_kernel
from models.compute.vector_math import LARGEST_EXPONENT, TAYLOR, exp

# x, obligor, survived and event, and the rows' begin and end. They hold whole obligors, each in one run.
Chunk = tuple[Floats, Ints, Ints, Ints, int, int]
# The log-likelihood, minus its gradient, and the upper triangles by rows of the curvature and of the sum of
# outer products of each obligor's total score. A pass adds to them.
Sums = tuple[Floats, Floats, Floats, Floats]

GRADIENT, HESSIAN, INFORMATION = range(3)  # how far a pass goes; only the last sums up by obligor
LANES, TILE = 8, 5  # so many regressions by so many rows of a product stay in registers
_BLOCK = 128  # rows at a time, whose intensities stay in cache
_SINGLE_BLOCK = 512
_SMALL = 0.1
_MODEST = 0.25  # up to here, twelve terms give 1 - exp(-rate) to the last place
_LN2, _ROUNDER = math.log(2), 1.5 * 2.0**52 + 1023  # a sum with it ends in the exponent's bits
# expm1(x) / x up to ln(2) / 2, highest power first: Taylor's series less its Chebyshev terms from the tenth
_SERIES = (
    *(2.7626358218794283e-07, 2.763264212633353e-06, 2.4801504344303332e-05, 0.00019841190644058818),
    *(0.0013888888932491056, 0.00833333336731422, 0.041666666666573135, 0.1666666666661564),
    *(0.5000000000000006, 1.0000000000000013),
)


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
def _event_terms(predictor: float, intensity: float, depth: int) -> tuple[float, float, float]:
    """An event's log-probability, its score, and its weight in the Hessian or the information."""
    score, square = _event_score(intensity), intensity * intensity
    if intensity < _SMALL:  # a series, which holds below the range of exp too
        value = predictor - intensity / 2 + square * (1 / 24 - square * (1 / 2880 - square * (1 / 181440)))
    else:
        value = math.log(-math.expm1(-intensity))
    return value, score, score * (intensity if depth == INFORMATION else intensity + (score - 1))


@kernel
def _exponentials(source: Floats, target: Floats, spare: Floats, count: int) -> None:
    """`vector_math.exp` in two loops, each short enough for the processor to overlap its rounds."""
    for i in range(count):
        value = min(max(source[i], -LARGEST_EXPONENT), LARGEST_EXPONENT)
        rounded = np.float64(value * (1 / _LN2) + _ROUNDER)
        spare[i] = value - (rounded - _ROUNDER) * _LN2
        target[i] = np.int64(rounded.view(np.int64) << 52).view(np.float64)
    for i in range(count):
        rest, even, odd = spare[i], _SERIES[0], _SERIES[1]
        for power in range(2, len(_SERIES), 2):
            even, odd = even * (rest * rest) + _SERIES[power], odd * (rest * rest) + _SERIES[power + 1]
        target[i] *= 1 + (even * rest + odd) * rest


@kernel
def _survivor_weights(intensities: Floats, weights: Floats, count: int, depth: int) -> None:
    """In the Hessian or the information. Only the last loop has a branch, and is no vector code."""
    large = 0
    for i in range(count):
        weights[i] = intensities[i] * (_small_event_score(intensities[i]) if depth == INFORMATION else 1.0)
        large += intensities[i] >= _SMALL
    if large and depth == INFORMATION:
        for i in range(count):
            if intensities[i] >= _SMALL:
                weights[i] = intensities[i] * _event_score(intensities[i])


@intrinsic
def _multiply(_: Any, total: Any, left: Any, right: Any, shape: Any, add: Any) -> Any:
    """Sets `total` to `left @ right`, or adds that. BLAS spends half of such a product on repacking it.

    `total` and `right` are contiguous with LANES columns, and `total` has whole tiles of rows. `shape` has
    the rows and the columns of `left`, and the steps between them.
    """

    if any(each.layout != "C" or each.dtype != types.float64 for each in (total, left, right)):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        totals, lefts, rights = (
            context.make_array(kind)(context, builder, each).data
            for kind, each in zip(signature.args[:3], arguments, strict=False)
        )
        rows, columns, down, across = cgutils.unpack_tuple(builder, arguments[3])
        vector, index, flags = ir.VectorType(ir.DoubleType(), LANES), rows.type, ("contract",)
        zero, first_lane = vector(None), ir.VectorType(ir.IntType(32), LANES)(None)

        def row_of(matrix: Any, row: Any) -> Any:
            return builder.gep(builder.bitcast(matrix, vector.as_pointer()), [row])

        with cgutils.for_range_slice(builder, index(0), rows, index(TILE)) as (top, _):
            tile, last = [], builder.sub(rows, index(1))
            for row in (builder.add(top, index(each)) for each in range(TILE)):
                start = builder.select(arguments[4], builder.load(row_of(totals, row), align=8), zero)
                inside = builder.select(builder.icmp_signed("<", row, last), row, last)
                source = builder.gep(lefts, [builder.mul(inside, down)])
                tile.append((row, source, cgutils.alloca_once_value(builder, start)))
            with cgutils.for_range(builder, columns) as loop:
                lanes = builder.load(row_of(rights, loop.index), align=8)
                for _, source, held in tile:
                    factor = builder.load(builder.gep(source, [builder.mul(loop.index, across)]))
                    spread = builder.shuffle_vector(
                        builder.insert_element(zero, factor, index(0)), zero, first_lane
                    )
                    product = builder.fmul(spread, lanes, flags=flags)
                    builder.store(builder.fadd(builder.load(held), product, flags=flags), held)
            for row, _, held in tile:
                builder.store(builder.load(held), row_of(totals, row), align=8)

    return types.void(total, left, right, types.UniTuple(types.intp, 4), types.boolean), generate


@kernel
def _transpose(x: Floats, first: int, rows: int, columns: Floats) -> None:
    for j in range(x.shape[1]):
        for i in range(rows):
            columns[j, i] = x[np.uint64(first + i), j]


@kernel
def _pair_up(products: Floats, size: int, rows: int) -> None:
    """The products of each pair of columns, after those with the intercept, which are the columns."""
    pair = size
    for a in range(1, size):
        for b in range(a, size):
            for i in range(rows):
                products[pair, i] = products[a, i] * products[b, i]
            pair += 1


@kernel
def grouped_pass(
    chunk: Chunk, groups: tuple[Floats, Ints], horizon: int, depth: int, sums: Sums, skips: bool
) -> None:
    """`groups` has the coefficients and the numbers of the regressions, in the order of their forward starts.
    Like the sums, they are by group first, and last by its LANES regressions.

    It takes one obligor at a time. If it `skips`, each group leaves out the rows that it does not reach.
    """
    (x, obligor, survived, event, first, end), (value, moments, curvature, outer) = chunk, sums
    coefficients, regressions = groups
    size, kind, forward = x.shape[1], regressions // horizon, regressions % horizon
    pairs, room = size * (size + 1) // 2, (_BLOCK + TILE) * LANES
    predictor, minus_scores, weights = np.zeros(room), np.zeros(room), np.zeros(room)
    products, total = np.zeros((pairs, _BLOCK + LANES)), np.zeros(moments.shape)
    while first < end:
        rows = 1
        while rows < _BLOCK and first + rows < end and obligor[first + rows] == obligor[first]:
            rows += 1
        stop = first + rows
        if depth != GRADIENT:
            _transpose(x, first, rows, products)
            _pair_up(products, size, rows)
        for group in range(len(regressions)):
            while skips and rows and survived[0, first + rows - 1] < forward[group, 0]:
                rows -= 1
            if not rows:
                break
            _multiply(predictor, x[first], coefficients[group], (rows, size, size, 1), False)
            _exponentials(predictor, minus_scores, weights, rows * LANES)
            if depth != GRADIENT:
                _survivor_weights(minus_scores, weights, rows * LANES, depth)
            farthest = forward[group, LANES - 1]
            for row in range(first, first + rows):
                if survived[1, np.uint64(row)] > farthest:
                    continue
                for k in range(LANES):
                    at = np.uint64((row - first) * LANES + k)
                    if event[row] == regressions[group, k]:
                        own, score, weights[at] = _event_terms(predictor[at], minus_scores[at], depth)
                        value[group, 0, k] += own - score
                        minus_scores[at] = -score
                    elif forward[group, k] >= survived[kind[group, k], row]:
                        minus_scores[at] = weights[at] = 0.0
            _multiply(total[group], x[first], minus_scores, (size, rows, 1, size), True)
            if depth != GRADIENT:
                _multiply(curvature[group], products, weights, (pairs, rows, _BLOCK + LANES, 1), True)
        if stop == end or (depth == INFORMATION and obligor[stop] != obligor[first]):
            _close_obligor(total, size, moments, outer)
        first = stop


@kernel
def _close_obligor(total: Floats, size: int, moments: Floats, outer: Floats) -> None:
    for group in range(len(total)):
        pair = 0
        for a in range(size):
            for b in range(a, size):
                for k in range(LANES):
                    outer[group, pair, k] += total[group, a, k] * total[group, b, k]
                pair += 1
            for k in range(LANES):
                moments[group, a, k] += total[group, a, k]
                total[group, a, k] = 0.0


@kernel
def single_pass(
    chunk: Chunk, coefficients: Floats, regression: int, horizon: int, depth: int, sums: Sums
) -> None:
    """For one regression, which would leave most lanes empty. Its vectors run along the rows."""
    (x, obligor, survived, event, begin, end), (value, moments, curvature, outer) = chunk, sums
    size, lasted, forward = x.shape[1], survived[regression // horizon], regression % horizon
    predictor, minus_scores = np.zeros(_SINGLE_BLOCK), np.zeros(_SINGLE_BLOCK)
    weights, scaled, total = np.zeros(_SINGLE_BLOCK), np.zeros(_SINGLE_BLOCK), np.zeros(size)
    columns = np.zeros((size, _SINGLE_BLOCK + LANES))
    for first in range(begin, end, _SINGLE_BLOCK):
        rows = min(_SINGLE_BLOCK, end - first)
        _transpose(x, first, rows, columns)
        for i in range(rows):
            predictor[i] = coefficients[0]
        for j in range(1, size):
            coefficient = coefficients[j]
            for i in range(rows):
                predictor[i] += coefficient * columns[j, i]
        _exponentials(predictor, minus_scores, weights, rows)
        for i in range(rows):
            minus_scores[i] *= forward < lasted[np.uint64(first + i)]
        if depth != GRADIENT:
            _survivor_weights(minus_scores, weights, rows, depth)
        for i in range(rows):
            if event[np.uint64(first + i)] == regression:
                own, score, weights[i] = _event_terms(predictor[i], exp(predictor[i]), depth)
                value[0] += own - score
                minus_scores[i] = -score
        pair = 0
        for a in range(size):
            moments[a] += _dot(columns, a, minus_scores, rows)
            if depth != GRADIENT:
                for i in range(rows):
                    scaled[i] = weights[i] * columns[a, i]
                for b in range(a, size):
                    curvature[pair] += _dot(columns, b, scaled, rows)
                    pair += 1
        for i in range(rows if depth == INFORMATION else 0):
            for j in range(size):
                total[j] += columns[j, i] * minus_scores[i]
            if first + i + 1 == end or obligor[first + i + 1] != obligor[first + i]:
                pair = 0
                for a in range(size):
                    for b in range(a, size):
                        outer[pair] += total[a] * total[b]
                        pair += 1
                    total[a] = 0.0


@summing_kernel
def _dot(columns: Floats, j: int, weights: Floats, rows: int) -> float:
    total = 0.0
    for i in range(rows):
        total += columns[j, i] * weights[i]
    return total


@kernel
def fill_chances(predictor: Floats, chances: Floats, spare: Floats, count: int) -> None:
    """1 - exp(-exp(predictor)), in loops without a branch."""
    _exponentials(predictor, spare, chances, count)
    large = 0
    for i in range(count):
        rate, even, odd = spare[i], TAYLOR[0], TAYLOR[1]
        for power in range(2, len(TAYLOR) - 1, 2):
            even, odd = even * (rate * rate) + TAYLOR[power], odd * (rate * rate) + TAYLOR[power + 1]
        chances[i] = (odd - even * rate) * rate
        large += rate > _MODEST
    for i in range(count if large else 0):
        if spare[i] > _MODEST:
            chances[i] = -math.expm1(-spare[i])


@kernel
def cumulative_pds(x: Floats, coefficients: Floats) -> Floats:
    """By horizon and row of `x` (Duan and Fulop 2013, eq. 14).

    `coefficients` are per period, with a row for each forward start of default and then of other exit.
    """
    horizon, size = len(coefficients) // 2, x.shape[1]
    pds, room = np.zeros((horizon, len(x))), (2 * horizon + TILE) * LANES
    predictor, chances, spare = np.zeros(room), np.zeros(room), np.zeros(room)
    columns = np.zeros((size, LANES))
    for first in range(0, len(x), LANES):
        rows = min(LANES, len(x) - first)
        _transpose(x, first, rows, columns)
        _multiply(predictor, coefficients, columns, (2 * horizon, size, size, 1), False)
        fill_chances(predictor, chances, spare, 2 * horizon * LANES)
        for i in range(rows):
            alive, total = 1.0, 0.0
            for forward in range(horizon):
                default = chances[np.uint64(forward * LANES + i)]
                total += alive * default
                alive *= (1 - default) * (1 - chances[np.uint64((horizon + forward) * LANES + i)])
                pds[forward, np.uint64(first + i)] = min(total, 1.0)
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
