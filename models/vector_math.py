"""Exponentials that compile to vector code inside a kernel's loop, which the C library's do not."""

from models.intensity.kernels import _exp as exp
from models.jit import kernel


@kernel
def one_minus_exp(rate: float) -> float:
    """1 - exp(-rate), without cancellation for a small rate."""
    series = rate * (1 - rate * (1 / 2 - rate * (1 / 6 - rate * (1 / 24 - rate * (1 / 120)))))
    whole = 1 - exp(-rate)
    return series if rate < 0.005 else whole
