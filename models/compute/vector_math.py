"""exp and log that compile to vector code inside a kernel's loop, which the C library's do not."""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from models.compute.jit import kernel

LARGEST_EXPONENT = 300.0
_LOG2_E, _LN2_HIGH, _LN2_LOW = 1.4426950408889634, 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52
TAYLOR = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_ODD_RECIPROCALS = tuple(1 / number for number in range(31, 0, -2))


@intrinsic
def _power_of_two(_: Any, rounded: Any) -> Any:
    """2**n from the double n + _ROUNDER, whose low bits hold n."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = context.get_value_type(types.int64)
        exponent = builder.add(builder.bitcast(arguments[0], integer), integer(1023))
        return builder.bitcast(builder.shl(exponent, integer(52)), context.get_value_type(types.float64))

    return types.float64(types.float64), generate


@kernel
def exp(value: float) -> float:
    """exp to within two units in the last place."""
    value = min(max(value, -LARGEST_EXPONENT), LARGEST_EXPONENT)
    rounded = value * _LOG2_E + _ROUNDER
    twos = rounded - _ROUNDER
    rest = value - twos * _LN2_HIGH - twos * _LN2_LOW
    square, even, odd = rest * rest, TAYLOR[0], TAYLOR[1]
    for power in range(2, len(TAYLOR) - 1, 2):  # two chains, so that neither waits for its own last step
        even, odd = even * square + TAYLOR[power], odd * square + TAYLOR[power + 1]
    return (1 + (even * rest + odd) * rest) * _power_of_two(rounded)


@kernel
def log1p(value: float) -> float:
    """log(1 + value) for a value from 0 to 1, by the series of the inverse hyperbolic tangent."""
    ratio = value / (2 + value)
    square = ratio * ratio
    fourth, even, odd = square * square, 0.0, 0.0
    for term in range(0, len(_ODD_RECIPROCALS), 2):
        even, odd = even * fourth + _ODD_RECIPROCALS[term + 1], odd * fourth + _ODD_RECIPROCALS[term]
    return 2 * ratio * (even + odd * square)


@kernel
def one_minus_exp(rate: float) -> float:
    """1 - exp(-rate), without cancellation for a small rate."""
    series = rate * (1 - rate * (1 / 2 - rate * (1 / 6 - rate * (1 / 24 - rate * (1 / 120)))))
    whole = 1 - exp(-rate)
    return series if rate < 0.005 else whole
