"""NumPy's standard normal draws from the same stream, without its indirect calls and its branch on the sign.

A replicate needs one for each observation. The method is the ziggurat of Marsaglia and Tsang.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from models.compute.arrays import Floats, Ints
from models.compute.jit import kernel

_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645  # of PCG64
_TAIL, _LAYERS = 3.654152885361009, 256


def _ziggurat() -> tuple[Floats, Floats, Floats]:
    """By layer of equal area: its width, the part that lies wholly under the density, and its lower edge."""
    area = _TAIL * math.exp(-(_TAIL**2) / 2) + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    widths = [_TAIL]
    while len(widths) < _LAYERS - 1:
        widths.insert(0, math.sqrt(-2 * math.log(area / widths[0] + math.exp(-(widths[0] ** 2) / 2))))
    inner = np.array([0.0, *widths])
    width = np.r_[area * math.exp(_TAIL**2 / 2), widths]
    return np.r_[width, -width] / 2**52, np.roll(inner, 1) / width * 2**52, np.exp(-(inner**2) / 2)


_SIGNED_WIDTH, _INSIDE, _HEIGHT = _ziggurat()


def fill_normal(random: np.random.Generator, target: Floats, spans: Ints) -> None:
    """As `random.standard_normal` would fill each span of `target`, given by its start and its length."""
    state: Any = random.bit_generator.state
    if state["bit_generator"] != "PCG64":
        for first, length in spans.tolist():
            random.standard_normal(out=target[first : first + length])
        return
    words = np.array([divmod(state["state"][name], 2**64) for name in ("state", "inc")], np.uint64)
    _fill(words, target, np.ascontiguousarray(spans))
    state["state"]["state"] = int(words[0, 0]) << 64 | int(words[0, 1])
    random.bit_generator.state = state


@intrinsic
def _next(_: Any, state: Any, increment: Any) -> Any:
    """PCG64's next state and its 64 random bits. A number of 128 bits is its high and its low word."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide, word = ir.IntType(128), ir.IntType(64)

        def joined(pair: Any) -> Any:
            high, low = (builder.zext(builder.extract_value(pair, at), wide) for at in range(2))
            return builder.or_(builder.shl(high, wide(64)), low)

        moved = builder.add(builder.mul(joined(arguments[0]), wide(_MULTIPLIER)), joined(arguments[1]))
        high, low = builder.trunc(builder.lshr(moved, wide(64)), word), builder.trunc(moved, word)
        mixed, turn = builder.xor(high, low), builder.lshr(high, word(58))
        bits = builder.or_(
            builder.lshr(mixed, turn), builder.shl(mixed, builder.and_(builder.neg(turn), word(63)))
        )
        pair = context.make_tuple(builder, state, [high, low])
        return context.make_tuple(builder, signature.return_type, [pair, bits])

    return types.Tuple([state, types.uint64])(state, increment), generate


@kernel
def _uniform(bits: np.uint64) -> float:
    return np.int64(bits >> np.uint64(11)) / 2.0**53


@kernel
def _fill(words: np.ndarray, target: Floats, spans: Ints) -> None:
    state, increment = (words[0, 0], words[0, 1]), (words[1, 0], words[1, 1])
    for span in range(len(spans)):
        cell, end = spans[span, 0], spans[span, 0] + spans[span, 1]
        while cell < end:
            state, bits = _next(state, increment)
            layer, size = bits & np.uint64(255), np.int64(bits >> np.uint64(9)) & (2**52 - 1)
            value = size * _SIGNED_WIDTH[bits & np.uint64(511)]
            if size >= _INSIDE[layer]:
                state, bits = _next(state, increment)
                if layer:
                    low = _HEIGHT[layer]
                    if low + (_HEIGHT[np.int64(layer) - 1] - low) * _uniform(bits) >= math.exp(
                        -value * value / 2
                    ):
                        continue
                while not layer:
                    beyond = -math.log1p(-_uniform(bits)) / _TAIL
                    state, bits = _next(state, increment)
                    if -2 * math.log1p(-_uniform(bits)) > beyond * beyond:
                        value = -(_TAIL + beyond) if size & 256 else _TAIL + beyond
                        break
                    state, bits = _next(state, increment)
            target[np.uint64(cell)] = value
            cell += 1
    words[0, 0], words[0, 1] = state
