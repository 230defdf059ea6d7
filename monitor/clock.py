"""The time, in UTC, and the form in which the store keeps it."""

import math
import time
from collections.abc import Callable
from datetime import UTC, datetime


def now() -> datetime:
    return datetime.now(UTC)


def stamp(moment: datetime | None = None) -> str:
    """Text that sorts as the times do."""
    return (moment or now()).astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def wait(until: Callable[[], bool], seconds: float = math.inf) -> None:
    """Sleep until the condition holds, or for that long."""
    end = time.monotonic() + seconds
    while not until() and (left := end - time.monotonic()) > 0:
        time.sleep(min(left, 0.2))
