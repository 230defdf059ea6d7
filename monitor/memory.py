"""Has glibc reuse the memory of large arrays. On a large book, fetching it anew takes a sixth of a run."""

import ctypes
import platform
import sys
from functools import cache

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -2, -3, -8


def keep_freed_memory() -> None:
    """For the whole process, so the library never asks for it."""
    if glibc := _glibc():
        glibc.mallopt(_ARENA_MAX, 1)  # the arena of a thread gives back every heap that falls empty
        glibc.mallopt(_MMAP_THRESHOLD, 2**27)
        glibc.mallopt(_TRIM_THRESHOLD, 2**30)


@cache
def keep_freed_memory_of_threads() -> None:
    """For a Dask worker, whose threads have their arenas already. Dask has it give back every array."""
    keep_freed_memory()
    if glibc := _glibc():
        glibc.mallopt(_TOP_PAD, 2**26)  # a thread's heap is this large, and is then kept when it falls empty


def return_freed_memory() -> None:
    """For a process that will now wait."""
    if glibc := _glibc():
        glibc.malloc_trim(0)


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if sys.platform == "linux" and platform.libc_ver()[0] == "glibc" else None
