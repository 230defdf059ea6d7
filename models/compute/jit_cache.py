"""Keeps the compiled kernels in files that are checked before they are run."""

import pickle
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


class CheckedCache(FunctionCache):
    """numba runs whatever its files hold, and fails if it cannot write them."""

    def __init__(self, function: Any) -> None:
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
