"""Timing shared by the speed benchmarks."""

import time


def timed(work, repeats=1):
    """The shortest of `repeats` wall-clock times of `work()`, and its last result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result
