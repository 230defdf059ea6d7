"""Says when glibc gives the memory that a run has freed back to the system."""

import ctypes
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # options of `mallopt`
_REUSED, _LARGEST_REUSED = 2**26, 2**23  # bytes: in all, and of one array


def return_freed_memory() -> None:
    """For a process that will now wait."""
    if library := _glibc():
        library.malloc_trim(0)


@contextmanager
def reusing_small_arrays() -> Iterator[None]:
    """For a task of a Dask worker, which is set to get each array of over 128 KB anew from the system.

    That would take a third of its time. All is returned after the task, or a paused worker would not resume.
    """
    if library := _glibc():
        library.mallopt(_TRIM_THRESHOLD, _REUSED)
        library.mallopt(_MMAP_THRESHOLD, _LARGEST_REUSED)
    try:
        yield
    finally:
        return_freed_memory()


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if sys.platform == "linux" and platform.libc_ver()[0] == "glibc" else None
