"""Notices work that kills the process, as a lack of memory does. No exception handler sees that."""

from collections.abc import Iterator
from contextlib import contextmanager

from monitor.store.files import discard, sha256, write_whole
from monitor.store.store import Store

_FORGIVEN = 1  # one death may be a power cut


@contextmanager
def attempt(store: Store, step: str) -> Iterator[bool]:
    """Yields whether the process has died in this step again and again. A file marks it as begun."""
    mark = store.directory / "attempts" / sha256(step.encode(errors="replace"))[:32]
    deaths = mark.stat().st_size if mark.exists() else 0
    write_whole(mark, b"." * (deaths + 1))
    try:
        yield deaths > _FORGIVEN
    finally:
        discard(mark)


def forget_attempts(store: Store) -> None:
    discard(store.directory / "attempts")
