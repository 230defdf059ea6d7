"""Backup and restore. A backup is a whole store, with its ledger in SQLite wherever it came from."""

from pathlib import Path

from monitor.errors import UsageError
from monitor.store.database import SQLITE_FILE, sqlite_url
from monitor.store.files import PARTIAL, copy_flushed, discard, move
from monitor.store.schema import metadata
from monitor.store.store import Store

_KEPT = ("deliveries", "results", "archive", "staging", "mail")


def back_up(store: Store, folder: Path) -> None:
    """The folder appears only once it is complete."""
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise UsageError(f"{folder} is not empty; name a new folder for the backup.")
    if folder.resolve().is_relative_to(store.directory.resolve()):
        raise UsageError(f"{folder} is inside the store; put the backup elsewhere.")
    partial = folder.resolve().with_name(folder.resolve().name + PARTIAL)
    discard(partial)
    try:
        with Store.writing(partial, sqlite_url(partial / SQLITE_FILE)) as backup:
            _copy(store, backup)
        move(partial, folder.resolve())
    finally:
        discard(partial)


def restore(folder: Path, store: Store) -> None:
    """If it is interrupted, it can be run again: the ledger is filled last, in one transaction."""
    if not (folder / SQLITE_FILE).is_file():
        raise UsageError(f"{folder} is not a backup: it has no {SQLITE_FILE}.")
    if any(store.last(table) for table in metadata.sorted_tables):
        raise UsageError(
            "The configured store is not empty, and a restore overwrites nothing. Set a new [store]."
        )
    with Store.reading(folder, sqlite_url(folder / SQLITE_FILE)) as backup:
        _copy(backup, store)


def _copy(source: Store, target: Store) -> None:
    for name in _KEPT:
        for path in (source.directory / name).rglob("*"):
            if path.is_file():
                copy_flushed(path, copy := target.scratch / "copy")
                move(copy, target.directory / path.relative_to(source.directory), via=target.staging)
    with target.transaction():
        for table in metadata.sorted_tables:
            for row in source.all(table):
                target.insert(table, **row._asdict())
