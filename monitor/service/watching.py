"""Tells the inbox's complete files from those that are still being written."""

import signal
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from monitor import clock
from monitor.config.settings import Config
from monitor.intake.deliveries.parts import DeliveryKind
from monitor.store import files

FOLDERS: dict[DeliveryKind, str] = {"macro": "macro", "static": "static", "events": "events", "panel": "."}
_UNFINISHED = (".part", ".partial", ".filepart", ".tmp", ".temp", ".crdownload", ".uploading")
_SHARING_VIOLATION = 32
_CLUTTER = ("thumbs.db", "desktop.ini")


class State(NamedTuple):
    """A copy can preserve the time of the content, but not that of the last change."""

    size: int
    modified: float
    changed: float


@dataclass(frozen=True)
class Arrival:
    path: Path
    kind: DeliveryKind
    state: State

    def is_unchanged(self) -> bool:
        return _state(self.path) == self.state


@dataclass(frozen=True)
class Inbox:
    ready: list[Arrival]  # oldest first
    unfinished: list[Path]


def look_into(config: Config, stopped: Callable[[], bool] = bool) -> Inbox:
    """A file is ready when it has stood still for `settle_seconds`, and nothing has it open for writing.

    A fresh one is given that time now.
    """
    folder, settle = config.path(config.schedule.inbox), config.schedule.settle_seconds
    seen = [
        Arrival(path, kind, state)
        for kind, name in FOLDERS.items()
        for path in _deliveries(folder / name)
        if (state := _state(path))
    ]
    youngest = max((each.state.changed for each in seen), default=0)
    clock.wait(stopped, min(settle, youngest + settle - time.time()))
    inbox = Inbox([], [])
    for each in sorted(seen, key=lambda each: each.state.modified):
        if each.state.size and each.is_unchanged() and not stopped() and not _is_open_for_writing(each.path):
            inbox.ready.append(each)
        elif each.path.exists():
            inbox.unfinished.append(each.path)
    return inbox


def _deliveries(folder: Path) -> list[Path]:
    """Unlike `glob`, `iterdir` does not pass off a folder that cannot be read as an empty one."""
    return [
        path
        for path in (sorted(folder.iterdir()) if folder.exists() else ())
        if path.is_file()
        and not path.name.startswith((".", "~"))
        and path.suffix.lower() not in _UNFINISHED
        and path.name.lower() not in _CLUTTER
    ]


def _state(path: Path) -> State | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    # On Windows, st_ctime is when the file was made.
    changed = max(status.st_ctime, status.st_mtime) if files.WINDOWS else status.st_ctime
    return State(status.st_size, status.st_mtime, changed)


def _is_open_for_writing(path: Path) -> bool:
    """Linux grants no read lease on such a file. Where leases are not to be had, standing still must do."""
    if files.WINDOWS:
        return _is_in_use(path)
    if sys.platform != "linux":
        return False
    import fcntl

    try:
        with path.open("rb") as file:
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # a broken lease must not end this process
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        return True
    except OSError:
        pass
    return False


def _is_in_use(path: Path) -> bool:
    """Windows renames no file that a program has open, so it could not be filed away either.

    Its size proves nothing there, since a copy starts by giving the file its full length.
    """
    try:
        path.rename(path)
    except OSError as error:
        return getattr(error, "winerror", None) == _SHARING_VIOLATION
    return False
