"""Ingests the inbox's files and folders once they are complete, and moves each to done/ or refused/."""

import logging
import shutil
import signal
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import NamedTuple

from sqlalchemy.exc import DBAPIError

from monitor import clock
from monitor.alerts.log import Condition, raise_alert
from monitor.config.settings import Config
from monitor.errors import Failure, UsageError
from monitor.intake.deliveries.parts import DeliveryKind
from monitor.intake.ingesting import ingest_files
from monitor.intake.shards.extract import require_sound
from monitor.reading.formats import folder as parts
from monitor.secrets import describe
from monitor.service.attempts import attempt
from monitor.store import files
from monitor.store.ledger import current_version
from monitor.store.store import Store

FOLDERS: dict[DeliveryKind, str] = {"macro": "macro", "static": "static", "events": "events", "panel": "."}
_OWN_FOLDERS = (*FOLDERS.values(), "done", "refused")
_SHARING_VIOLATION = 32
_CLUTTER = ("thumbs.db", "desktop.ini")
log = logging.getLogger(__name__)
_KILLED = "The process was killed twice while loading it, most likely for lack of memory."


class FileState(NamedTuple):
    """A copy can preserve the time of the content, but not that of the last change."""

    size: int
    modified: float
    changed: float


_IN_MOTION = FileState(0, 0, 0)  # of a folder from which a file went while it was listed


@dataclass(frozen=True)
class InboxFile:
    path: Path
    kind: DeliveryKind
    state: FileState

    def is_unchanged(self) -> bool:
        return _state(self.path) == self.state


@dataclass(frozen=True)
class Inbox:
    ready: list[InboxFile]  # oldest first
    unfinished: list[Path]


def look_into(config: Config, stopped: Callable[[], bool] = bool) -> Inbox:
    """A file is ready when it has stood still for `settle_seconds`, and nothing has it open for writing.

    A fresh one is given that time now.
    """
    folder, settle = config.path(config.schedule.inbox), config.schedule.settle_seconds
    seen = [
        InboxFile(path, kind, state)
        for kind, name in FOLDERS.items()
        for path in _deliveries(folder / name)
        if (state := _state(path) or (_IN_MOTION if path.is_dir() else None))
    ]
    youngest = max((each.state.changed for each in seen), default=0)
    clock.wait(stopped, min(settle, youngest + settle - time.time()))
    inbox = Inbox([], [])
    for each in sorted(seen, key=lambda each: each.state.modified):
        if each.state.size and each.is_unchanged() and not stopped() and _is_complete(each.path):
            inbox.ready.append(each)
        elif each.path.exists():
            inbox.unfinished.append(each.path)
    return inbox


def _deliveries(folder: Path) -> list[Path]:
    """Unlike `glob`, `iterdir` does not pass off a folder that cannot be read as an empty one."""
    return [
        path
        for path in (sorted(folder.iterdir()) if folder.exists() else ())
        if not path.name.startswith((".", "~"))
        and path.suffix.lower() not in parts.UNFINISHED
        and path.name.lower() not in _CLUTTER
        and (path.is_file() or (path.is_dir() and path.name not in _OWN_FOLDERS and _is_table(path)))
    ]


def _is_table(folder: Path) -> bool:
    try:
        return parts.looks_like_table(folder, [path.name for path in folder.iterdir()])
    except OSError:  # such as lost+found
        return parts.looks_like_table(folder, [])


def _is_complete(path: Path) -> bool:
    if not path.is_dir():
        return not _is_open_for_writing(path)
    try:
        found = parts.files_in(path)
        data = [each for name, each in found.items() if not parts.is_clutter(name)]
        if not data or parts.sign_of_writing(found) or parts.lacks_success_mark(found):
            return False
        return all(each.stat().st_size and not _is_open_for_writing(each) for each in data)
    except FileNotFoundError:
        return False
    except PermissionError:  # It is refused, with the cause.
        return True


def _state(path: Path) -> FileState | None:
    """That of a folder changes with anything in it."""
    try:
        states = [each.stat() for each in (path, *(path.rglob("*") if path.is_dir() else ()))]
    except FileNotFoundError:
        return None
    modified, changed = max(each.st_mtime for each in states), max(each.st_ctime for each in states)
    # On Windows, st_ctime is when the file was made.
    changed = max(changed, modified) if files.WINDOWS else changed
    return FileState(sum(each.st_size for each in states), modified, changed)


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


def take_in(store: Store, config: Config, arrivals: Sequence[InboxFile]) -> bool:
    """Returns whether all were accepted. If the store is at fault, it raises, and the files wait."""
    batches = [[each for each in arrivals if each.kind == kind] for kind in FOLDERS]
    accepted = [_take(store, config, batch) for batch in batches if batch]
    return all(accepted)


def _take(store: Store, config: Config, batch: Sequence[InboxFile]) -> bool:
    with attempt(store, f"ingest {batch}") as is_deadly:
        try:
            if is_deadly:
                raise UsageError(_KILLED)
            receipts = ingest_files(store, config, [each.path for each in batch], batch[0].kind)
        except (OSError, DBAPIError, Failure):
            raise
        except Exception as error:
            fault = describe(error)
            if not isinstance(error, UsageError):
                log.exception("Loading failed unexpectedly.")
        else:
            for receipt in receipts:
                log.info("%s: %s as delivery %d.", receipt.file, receipt.state, receipt.delivery)
            for each in batch:
                _file_away(config, each, "done")
            return all(receipt.state != "held" for receipt in receipts)
        if len(batch) > 1:
            accepted = [_take(store, config, [each]) for each in batch]
            return all(accepted)
        if not is_deadly:
            require_sound(store, config, current_version(store))  # raises if the file is not to blame
        _refuse(store, config, batch[0], fault)
        return False


def _refuse(store: Store, config: Config, arrival: InboxFile, fault: str) -> None:
    name, folder = arrival.path.name, config.path(config.schedule.inbox) / "refused"
    log.error("Refused %s: %s", name, fault)
    condition = Condition(
        "refused_delivery",
        f"delivery {name} was refused",
        f"{name} could not be loaded, and is now in {folder}. {fault}",
        "Have it corrected and put it in the inbox again, then close this alert.",
        subject=f"{name} {arrival.state.changed}",
    )
    with store.transaction():
        raise_alert(store, config, condition)
    _file_away(config, arrival, "refused")


def _file_away(config: Config, arrival: InboxFile, outcome: str) -> None:
    """One that has changed meanwhile stays, and is taken again."""
    if arrival.is_unchanged():
        folder = config.path(config.schedule.inbox) / outcome
        folder.mkdir(exist_ok=True)
        shutil.move(arrival.path, _free_name(folder, arrival.path.name))


def _free_name(folder: Path, name: str) -> Path:
    paths = (folder / (f"{number}-{name}" if number > 1 else name) for number in count(1))
    return next(path for path in paths if not path.exists())
