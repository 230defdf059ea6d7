"""Compiles the numerical kernels."""

import inspect
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

Function = TypeVar("Function", bound=Callable[..., Any])
_OUR_IMPORTS = re.compile(r"(?m)^(?:from|import) ((?:models\b|charts\b|\.)[\w.]*)(?: import (\([^)]*|.*))?")


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL, so that a thread pool can run it on every core."""
    return _compiled(function, {"contract"})


def summing_kernel(function: Function) -> Function:
    """A `kernel` whose additions may be reordered, so that its sums compile to vector code.

    What it calls keeps its own order, on which `vector_math` relies.
    """
    return _compiled(function, {"contract", "reassoc"})


def _compiled(function: Function, liberties: set[str]) -> Function:
    """numba's cache misses changes in other files, so the name of the cached code stands for them."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy", fastmath=liberties)(function)
    name = function.__qualname__
    # No cache folder is writable, there is no source to read, or a later numba keeps its cache otherwise.
    with suppress(RuntimeError, OSError, AttributeError):
        function.__qualname__ = f"{name}.{_source_digest(function.__module__)[:12]}"
        compiled._cache = _CheckedCache(function)  # as `enable_caching` does
    function.__qualname__ = name
    # It is pickled by its name. numba would send its code, which each Dask worker would then compile anew.
    compiled.__reduce_ex__ = lambda _: name
    return compiled


class _CheckedCache(FunctionCache):
    """numba runs whatever its files hold, and fails if it cannot write them."""

    def __init__(self, function: Function) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


class _CheckedFiles:
    """One file for each signature, with a checksum.

    There is no index, in which damage or a second process could pair a signature with another's code.
    """

    def __init__(self, files: Any) -> None:
        self._base, self._open_for_write = Path(files._index_path), files._open_for_write
        self._stamp = repr((numba.__version__, files._source_stamp)).encode()

    def load(self, key: Any) -> Any:
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        if stored[:32] != self._checksum(stored[32:]):
            return None
        stored_key, compiled = pickle.loads(stored[32:])
        return compiled if stored_key == key else None

    def save(self, key: Any, compiled: Any) -> None:
        content = dumps((key, compiled))
        with self._open_for_write(str(self._path(key))) as file:
            file.write(self._checksum(content) + content)

    def flush(self) -> None:
        for path in self._base.parent.glob(f"{self._base.stem}.*.nbc"):
            path.unlink(missing_ok=True)

    def _checksum(self, content: bytes) -> bytes:
        return sha256(self._stamp + content).digest()

    def _path(self, key: Any) -> Path:
        return self._base.with_suffix(f".{sha256(repr(key).encode()).hexdigest()[:8]}.nbc")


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
