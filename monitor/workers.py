"""Makes the passes over a large book, on this machine's threads or on a cluster."""

import logging
import mmap
import pickle
import shutil
import tempfile
import time
import uuid
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from models.compute.parallel import on_one_core
from models.compute.shards import Workers

Value = TypeVar("Value")
Progress = Callable[[str, int, int], None]  # what is being done, how much of it is, and of how much
_ALIGNMENT = 64
_QUIET_SECONDS = 5
_MOST_IN_A_TASK = 4  # shards. Most passes take less time for one than a cluster needs to hand it out

log = logging.getLogger(__name__)


class BookWorkers(Workers):
    """What is kept goes to files under `scratch`, which a cluster's workers must see at the same path.

    Without it, they go to the system's temporary folder. Without `progress`, a long pass is logged.
    """

    def __init__(
        self, scratch: Path | None, executor: Executor | None = None, progress: Progress | None = None
    ) -> None:
        self._scratch, self._executor, self._progress = scratch, executor, progress or self._log
        self.step, self._logged = "Reading the book", time.monotonic()

    def map(self, work: Callable[[int], Value], count: int) -> Iterator[Value]:
        task = partial(on_one_core, work) if count > 1 else work
        executor = self._executor
        results = (
            executor.map(task, range(count), chunksize=_MOST_IN_A_TASK)
            if executor
            else super().map(work, count)
        )
        for done, result in enumerate(results, 1):
            self._progress(self.step, done, count)
            yield result

    def keep(self, load: Callable[[int], Value], count: int) -> Callable[[int], Value]:
        kept = _Kept(folder := Path(tempfile.mkdtemp(prefix="pdwatch-", dir=self._scratch)).absolute())
        weakref.finalize(kept, shutil.rmtree, folder, ignore_errors=True)
        if self._executor and self._scratch:  # its workers may be other users
            shutil.copymode(folder.parent, folder)
        for _ in self.map(lambda number: _write(folder / str(number), load(number)), count):
            pass
        return kept

    def _log(self, step: str, done: int, count: int) -> None:
        if count > 1 and time.monotonic() > self._logged + _QUIET_SECONDS:
            log.info("%s: shard %d of %d", step, done, count)
            self._logged = time.monotonic()


@dataclass(frozen=True)
class _Kept:
    """The files last as long as this object does. Their arrays are mapped into memory, not copied."""

    folder: Path

    def __call__(self, number: int) -> Any:
        with (self.folder / str(number)).open("rb") as file:
            outline, places = pickle.load(file)
            start = _aligned(file.tell())
            content = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))[start:]
        return pickle.loads(outline, buffers=[content[first : first + size] for first, size in places])


def _write(path: Path, value: object) -> None:
    buffers: list[pickle.PickleBuffer] = []
    outline, places, end = pickle.dumps(value, protocol=5, buffer_callback=buffers.append), [], 0
    for buffer in buffers:
        places.append((end, buffer.raw().nbytes))
        end = _aligned(end + buffer.raw().nbytes)
    draft = path.with_name(uuid.uuid4().hex)  # a worker that was given up may still be writing
    with draft.open("wb") as file:
        pickle.dump((outline, places), file)
        for buffer in buffers:
            file.write(bytes(_aligned(file.tell()) - file.tell()))
            file.write(buffer.raw())
    draft.replace(path)


def _aligned(position: int) -> int:
    return -(-position // _ALIGNMENT) * _ALIGNMENT
