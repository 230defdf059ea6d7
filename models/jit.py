"""Compiles the numerical kernels."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL, so that a thread pool can run it on every core.

    numba's cache misses changes to callees in other files, so a kernel only calls kernels of its own file and
    those of `vector_math`.
    """
    return _compiled(function, {"contract"})


def summing_kernel(function: Function) -> Function:
    """A `kernel` whose additions may be reordered, so that its sums compile to vector code."""
    return _compiled(function, {"contract", "reassoc"})


def _compiled(function: Function, liberties: set[str]) -> Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": liberties}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no cache folder is writable
        return numba.njit(**options)(function)
