"""Picks up complete files from the inbox: panels from the folder itself, others from macro/ and events/."""

import logging
import shutil
import signal
import sys
import time
from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path
from threading import Event

from monitor.alerts.log import Condition, raise_alert
from monitor.config.settings import Config
from monitor.errors import InputError, UsageError
from monitor.intake.ingesting import ingest_files
from monitor.intake.parts import DeliveryKind
from monitor.store.store import Store

log = logging.getLogger(__name__)
_FOLDERS: dict[DeliveryKind, str] = {"macro": "macro", "events": "events", "panel": "."}
_UNFINISHED = (".part", ".partial", ".filepart", ".tmp", ".temp", ".crdownload", ".uploading")
_CLUTTER = ("thumbs.db", "desktop.ini")
_LONGEST_REASON = 1500
Arrivals = Mapping[DeliveryKind, Sequence[Path]]


def complete_files(config: Config, stop: Event) -> tuple[Arrivals, list[Path]]:
    """The files that are ready, oldest first, and those that are still being written.

    A file is ready when it has stood still for `settle_seconds` and nothing on this machine has it open for
    writing. A fresh one is given that time now.
    """
    inbox, settle = config.path(config.schedule.inbox), config.schedule.settle_seconds
    seen = {
        path: (kind, _state(path)) for kind, name in _FOLDERS.items() for path in _deliveries(inbox / name)
    }
    if youngest := max((state[2] for _, state in seen.values() if state), default=0):
        stop.wait(min(settle, max(0.0, youngest + settle - time.time())))
    ready: dict[DeliveryKind, list[Path]] = {kind: [] for kind in _FOLDERS}
    unfinished = []
    for path, (kind, state) in sorted(seen.items(), key=lambda item: (item[1][1] or (0, 0))[1]):
        if (
            state
            and state[0]
            and state == _state(path)
            and not stop.is_set()
            and not _is_open_for_writing(path)
        ):
            ready[kind].append(path)
        elif path.exists():
            unfinished.append(path)
    return ready, unfinished


def take_in(store: Store, config: Config, arrivals: Arrivals) -> bool:
    """Ingest, and move each file to done/ or refused/. Returns whether all were accepted."""
    accepted = True
    for kind, paths in arrivals.items():
        # Another process may have taken some while this one waited for the store.
        if present := [path for path in paths if path.exists()]:
            accepted &= _take(store, config, present, kind)
    return accepted


def _take(store: Store, config: Config, paths: Sequence[Path], kind: DeliveryKind) -> bool:
    inbox, states = config.path(config.schedule.inbox), list(map(_state, paths))
    try:
        receipts = ingest_files(store, config, paths, kind)
    except UsageError as error:
        if len(paths) > 1:
            return all([_take(store, config, [path], kind) for path in paths])  # noqa: C419 (each must be tried)
        name = paths[0].name
        if isinstance(error, InputError) and not any(
            each.file in (name, str(paths[0])) for each in error.problems
        ):
            raise  # the fault is in the stored data or the configuration, so the file waits
        log.error("Refused %s: %s", name, error)
        condition = Condition(
            "refused_delivery",
            f"delivery {name} was refused",
            f"{name} could not be loaded, and is now in {inbox / 'refused'}. {str(error)[:_LONGEST_REASON]}",
            "Have it corrected and put it in the inbox again, then close this alert.",
            subject=f"{name} {states[0]}",
        )
        with store.transaction():
            raise_alert(store, config, condition)
        _file_away(paths[0], inbox / "refused")
        return False
    for receipt in receipts:
        log.info("%s: %s as delivery %d.", receipt.file, receipt.state, receipt.delivery)
    for path, state in zip(paths, states, strict=True):
        if _state(path) == state:  # one that has changed meanwhile is taken again
            _file_away(path, inbox / "done")
    return all(receipt.state != "held" for receipt in receipts)


def _deliveries(folder: Path) -> list[Path]:
    return [
        path
        for path in sorted(folder.glob("*"))
        if path.is_file()
        and not path.name.startswith((".", "~"))
        and path.suffix.lower() not in _UNFINISHED
        and path.name.lower() not in _CLUTTER
    ]


def _state(path: Path) -> tuple[int, float, float] | None:
    """Size, time of the content, and time of the last change; a copy can preserve only the former time."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_size, status.st_mtime, status.st_ctime


def _is_open_for_writing(path: Path) -> bool:
    """Linux grants no read lease on such a file. Where leases are not to be had, standing still must do."""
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


def _file_away(path: Path, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    names = (folder / (f"{number}-{path.name}" if number > 1 else path.name) for number in count(1))
    shutil.move(path, next(name for name in names if not name.exists()))
