"""What one command needs while it works on deliveries."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from monitor.intake.deliveries.batches import Overflow
from monitor.store.store import Store
from monitor.workers import Progress


@dataclass(frozen=True)
class Workspace:
    """`folder` takes files on their way into the store; it is None when they are only checked."""

    folder: Path | None = None
    overflow: Overflow | None = None
    progress: Progress | None = None


@contextmanager
def workspace_in(store: Store, progress: Progress | None = None) -> Iterator[Workspace]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(dir=store.scratch))) if store.writable else None
        yield Workspace(folder, stack.enter_context(closing(Overflow(folder))), progress)
