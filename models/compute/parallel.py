"""Runs kernels on every core."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")
_MOST_AT_ONCE = 8  # shards, each of which takes its memory
_thread = threading.local()


def map_on_cores(work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """`work` on each task, with the results in task order so that sums do not depend on the core count."""
    if min(cores := _cores(), len(tasks)) <= 1:
        return [work(task) for task in tasks]
    with ThreadPoolExecutor(cores) as pool:
        return list(pool.map(work, tasks))


def stream_on_cores(work: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
    """The same for tasks that need much memory, of which only a few are begun before their turn."""
    threads, begun = min(_cores(), _MOST_AT_ONCE), deque[Future[Result]]()
    pool = ThreadPoolExecutor(threads)
    try:
        for task in tasks:
            begun.append(pool.submit(on_one_core, work, task))
            if len(begun) > threads:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def on_one_core(work: Callable[..., Result], *arguments: Any) -> Result:
    """For work that runs beside enough other work to fill the cores."""
    before, _thread.alone = getattr(_thread, "alone", False), True
    try:
        return work(*arguments)
    finally:
        _thread.alone = before


def _cores() -> int:
    if getattr(_thread, "alone", False):
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def serial_blas() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread: its own threads only compete with ours on matrices this small."""
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads the BLAS that numba calls, so that the controller finds it)

    return ThreadpoolController()
