"""Gives the memory that a run has freed back to the system, which glibc would keep."""

import ctypes
import platform
import sys


def return_freed_memory() -> None:
    """For a process that will now wait."""
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
