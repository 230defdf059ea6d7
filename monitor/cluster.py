"""A Dask cluster behind `concurrent.futures.Executor`."""

import pickle
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from importlib import import_module
from itertools import cycle, islice, starmap
from operator import length_hint
from typing import Any

from models.compute.parallel import serial_blas
from monitor.config.service import ClusterSettings
from monitor.errors import Failure, UsageError
from monitor.memory import reusing_small_arrays
from monitor.store.code import source_digest

_TASKS_AHEAD = 4  # for each thread of the workers
_SMALL = 2**18  # bytes
_REMEDY = "or remove [cluster] scheduler to work on this machine alone"
_SAME_VERSION = "Install the same versions of Python and pdwatch on every worker"
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


@contextmanager
def cluster_of(settings: ClusterSettings) -> Iterator[Executor | None]:
    """None unless a scheduler is configured. Unfinished tasks are cancelled on the way out."""
    if settings.scheduler is None:
        yield None
        return
    with Cluster(settings.scheduler, settings.timeout_seconds, settings.task_timeout_seconds) as cluster:
        yield cluster


class Cluster(Executor):
    """The scheduler keeps every task's input, so it can give a lost worker's tasks to another."""

    def __init__(
        self, address: str, patience: float, task_limit: float = ClusterSettings().task_timeout_seconds
    ) -> None:
        try:
            import distributed
        except ImportError:
            raise UsageError(
                f"[cluster] scheduler needs Dask: run `pip install 'pdwatch[cluster]'`, {_REMEDY}."
            ) from None
        self._address, self._patience, self._lost = address, patience, distributed.KilledWorker
        self._task_limit, self._code = task_limit, f"{_PYTHON} {source_digest()}"
        try:
            self._client = distributed.Client(address, timeout=patience, set_as_default=False)
        except (OSError, TypeError, RuntimeError) as error:  # the last two from incomplete TLS settings
            raise Failure(
                f"The Dask scheduler at {address} cannot be reached: {error}. Start it, {_REMEDY}."
            ) from None
        with self._explained():  # new workers load the code side by side, and not each at its first task
            self._loading = {name: self._send(_load_code, place=name) for name in self._threads()}

    def submit(self, work: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        return self._client.get_executor(pure=False).submit(work, *arguments, **options)

    def map(
        self, fn: Callable[..., Any], *tasks: Iterable[Any], chunksize: int = 1, **_: Any
    ) -> Iterator[Any]:
        """The results come in order. Up to `chunksize` calls are one task, unless that leaves a thread idle.

        Enough tasks start at once to keep the workers busy. The others wait, so that results do not pile up.
        """
        import cloudpickle  # unlike pickle, it can send a function that is defined inside another

        with self._explained():
            work, threads = cloudpickle.dumps(fn), self._threads()
            # Dask queues all tasks at the worker that holds their input. So a small function goes with each
            # task. A large one is sent once, and its tasks are dealt out.
            shared = self._send(bytes, work) if len(work) > _SMALL else work
            places = [name for name, count in threads.items() for _ in range(count) if shared is not work]
            calls = zip(*tasks, strict=False)
            size = min(chunksize, length_hint(tasks[0]) // max(sum(threads.values()), 1))
            chunks = iter(lambda: list(islice(calls, max(size, 1))), [])
            futures = (
                self._send(_perform, self._code, shared, pickle.dumps(each), place=place)
                for each, place in zip(chunks, cycle(places or [None]), strict=False)
            )
            begun = deque(islice(futures, _TASKS_AHEAD * (1 + sum(threads.values()))))
        return self._results(begun, futures)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with suppress(TimeoutError):  # from a scheduler that hangs, which has been reported
            self._client.close()

    def _threads(self) -> dict[str, int]:
        return self._client.nthreads(callback_timeout=self._patience)

    def _send(self, work: Callable[..., Any], *arguments: Any, place: str | None = None) -> Any:
        """Another worker may take the task from its `place`."""
        with warnings.catch_warnings():
            # Dask advises scattering large inputs, but what is scattered is lost with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(
                work, *arguments, pure=False, workers=place, allow_other_workers=bool(place)
            )

    def _results(self, begun: deque[Any], waiting: Iterator[Any]) -> Iterator[Any]:
        while begun:
            with self._explained():
                self._await(begun[0])
                result = begun.popleft().result(timeout=self._task_limit)
                begun.extend(islice(waiting, 1))
            yield from pickle.loads(result)

    def _await(self, future: Any) -> None:
        """Dask itself would wait for ever. An obstacle counts when it has been seen twice running."""
        end, before = time.monotonic() + self._task_limit, ""
        while not future.done():
            try:
                future.exception(timeout=self._patience / 2)
            except TimeoutError:
                if (obstacle := self._obstacle()) and obstacle == before:
                    raise self._failure(obstacle) from None
                if time.monotonic() > end:
                    raise self._failure(
                        f"has not finished a task within {self._task_limit:g} seconds. Look for a worker "
                        "that hangs, raise [cluster] task_timeout_seconds"
                    ) from None
                before = obstacle

    def _obstacle(self) -> str:
        """A worker that pauses finishes the task in hand, but keeps the next ones from the others."""
        client = self._client
        workers = client.sync(client.scheduler.identity, callback_timeout=self._patience)["workers"]
        paused = [name for name, each in workers.items() if each["status"] == "paused"]
        if paused and not any(each["metrics"]["task_counts"].get("executing") for each in workers.values()):
            return (
                f"has a worker, {paused[0]}, that has paused for lack of memory and does not resume. "
                "Restart it with more memory, lower [data] shard_size"
            )
        return "" if workers else "has no worker. Start one"

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except ImportError as error:
            raise self._failure(f"has a worker that cannot run pdwatch ({error}). {_SAME_VERSION}") from None
        except self._lost:
            raise self._failure(
                "lost every worker that tried one task. Their logs say why; if they ran out of memory, give "
                "them more"
            ) from None
        except Exception as error:
            if isinstance(error, CancelledError | OSError) or self._client.status != "running":
                raise self._failure("was lost during the run, or does not answer. Start it again") from error
            raise

    def _failure(self, fault: str) -> Failure:
        return Failure(f"The Dask scheduler at {self._address} {fault}, {_REMEDY}.")


def _load_code() -> None:
    import_module("monitor.running.period_run")


def _perform(code: str, work: bytes, calls: bytes) -> bytes:
    """Inputs and results travel as bytes, so that Dask does not search them for tasks."""
    python, _, source = code.rpartition(" ")
    if python and python != _PYTHON:  # `work` holds byte code, which could crash this process
        raise ImportError(f"it runs Python {_PYTHON}, and this machine Python {python}")
    if source != source_digest():
        raise ImportError("it has another version")
    try:
        with serial_blas(), reusing_small_arrays():
            return pickle.dumps(list(starmap(pickle.loads(work), pickle.loads(calls))))
    except OSError as error:
        raise Failure(
            f"A Dask worker could not use the store's folder: {error}. Every worker must see it at the same "
            "path as this machine does, and its scratch folder too, and be allowed to write to that."
        ) from None
