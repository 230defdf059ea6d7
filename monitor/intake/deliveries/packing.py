"""Writes a delivery's typed rows beside its copy, and both through to the disk, while the checks run."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from monitor.intake.deliveries.batches import Batch
from monitor.intake.deliveries.typed_files import TypedWriter
from monitor.store.files import sha256_of_file, sync


class Packer:
    def __init__(self) -> None:
        self._background = ThreadPoolExecutor(1)
        self._results: dict[Path, Future[tuple[Path, str]]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._background.shutdown()

    @contextmanager
    def packing(self, copy: Path) -> Iterator[Callable[[Batch], None]]:
        """Yields a function that takes each batch of the file."""
        writer, writing = TypedWriter(copy.with_suffix(".parquet")), list[Future[None]]()

        def write(batch: Batch) -> None:
            if writing:  # so that batches do not pile up in memory
                writing.pop().result()
            writing.append(self._background.submit(writer.write, batch))

        def finish() -> tuple[Path, str]:
            try:
                for each in writing:
                    each.result()
            finally:
                writer.close()
            sync(copy)
            sync(writer.path)
            return writer.path, sha256_of_file(writer.path)

        try:
            yield write
        finally:
            self._results[copy] = self._background.submit(finish)

    def result(self, copy: Path) -> tuple[Path, str]:
        """The typed file and its hash."""
        return self._results[copy].result()
