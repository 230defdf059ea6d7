"""Compiles the numerical kernels."""

import inspect
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, update_wrapper
from hashlib import sha256
from importlib.util import resolve_name
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
_MAKING = threading.RLock()
_OUR_IMPORTS = re.compile(r"(?m)^(?:from|import) ((?:models\b|charts\b|\.)[\w.]*)(?: import (\([^)]*|.*))?")


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL, so that a thread pool can run it on every core."""
    return cast(Function, _Kernel(function, {"contract"}))


def summing_kernel(function: Function) -> Function:
    """A `kernel` whose additions may be reordered, so that its sums compile to vector code.

    What it calls keeps its own order, on which `vector_math` relies.
    """
    return cast(Function, _Kernel(function, {"contract", "reassoc"}))


class _Kernel:
    """Stands for numba's compiled function, which it makes at first use: `ingest` need not load numba.

    numba's cache misses changes in other files, so the name of the cached code stands for them.
    """

    def __init__(self, function: Callable[..., Any], liberties: set[str]) -> None:
        self._function, self._name, self._liberties = function, function.__qualname__, liberties
        self._digest = ""
        self._dispatcher: Any = None
        update_wrapper(self, function)
        with suppress(OSError):  # there is no source to read
            self._digest = _source_digest(function.__module__)  # now, while the files are those imported

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._compiled(*arguments, **options)

    def __getattr__(self, name: str) -> Any:
        """Among them the type by which one kernel calls another."""
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self._compiled, name)

    def __reduce__(self) -> str:
        """By its name. numba would send its code, which each Dask worker would then compile anew."""
        return self._name

    @property
    def _compiled(self) -> Any:
        if self._dispatcher is None:
            with _MAKING:
                self._dispatcher = self._dispatcher or self._made()
        return self._dispatcher

    def _made(self) -> Any:
        import numba

        from models.compute.jit_cache import CheckedCache

        function, name = self._function, self._name
        compiled: Any = numba.njit(nogil=True, error_model="numpy", fastmath=self._liberties)(function)
        # No cache folder is writable, there is no source to read, or a later numba keeps its cache otherwise.
        with suppress(RuntimeError, OSError, AttributeError):
            if self._digest:
                function.__qualname__ = f"{name}.{self._digest[:12]}"
                compiled._cache = CheckedCache(function)  # as `enable_caching` does
        function.__qualname__ = name
        return compiled


@cache
def _source_digest(module: str) -> str:
    """Of a module, and of all our modules that it imports at its top, directly or not."""
    source = inspect.getsource(sys.modules[module])
    return sha256("".join([source, *map(_source_digest, _imported(module, source))]).encode()).hexdigest()


def _imported(module: str, source: str) -> Iterator[str]:
    for origin, names in _OUR_IMPORTS.findall(source):
        found = sys.modules[resolve_name(origin, sys.modules[module].__package__)]
        yield found.__name__
        if hasattr(found, "__path__"):  # what a package hands out is a module, or comes from one
            homes = (inspect.getmodule(getattr(found, name, None)) for name in re.findall(r"\w+", names))
            yield from (home.__name__ for home in homes if home)
