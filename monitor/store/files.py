"""Files that are either whole or absent, also after a crash or on a full disk."""

import errno
import hashlib
import logging
import os
import shutil
import tempfile
import time
import uuid
import weakref
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from monitor.errors import Failure
from monitor.store.code import code_digest

log = logging.getLogger(__name__)
WINDOWS = os.name == "nt"
READ_ONLY, _WRITABLE = 0o444, 0o644
PARTIAL = ".partial"
_PAUSES = (0, 0.05, 0.15, 0.3, 0.5, 1, 3)  # seconds, for a virus scanner or a reader to let go of a file
_NAME_LENGTH = 32


def sha256(content: bytes | memoryview) -> str:
    return hashlib.sha256(content).hexdigest()


def sha256_of_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sync(path: Path) -> None:
    """Flush a file or a folder's entries to the disk.

    Windows cannot open a folder, and flushes only a file that it may write to.
    """
    if WINDOWS and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if WINDOWS else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if not (error.errno == errno.EINVAL and path.is_dir()):  # some network drives flush no folder
            raise
    finally:
        os.close(descriptor)


def move(source: Path, target: Path, *, via: Path | None = None) -> None:
    """Replaces a file or an empty folder. `via` is a folder on the target's file system, for a copy."""
    made = [folder for folder in target.parents if not folder.exists()]
    target.parent.mkdir(parents=True, exist_ok=True)
    for pause in _PAUSES if WINDOWS else ():
        try:
            _rename(source, target, via)
            break
        except PermissionError:  # one of the two is open, or the target is read-only or a folder
            with suppress(OSError):
                target.rmdir() if target.is_dir() else target.chmod(_WRITABLE)
            time.sleep(pause)
    else:
        _rename(source, target, via)
    for path in (target, *made):
        sync(path.parent)


def _rename(source: Path, target: Path, via: Path | None = None) -> None:
    """From another file system, a copy takes the target's name, once it is whole and on the disk."""
    try:
        source.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        with _partial(via or target.parent) as partial:
            copy_flushed(source, partial)
            partial.replace(target)
        discard(source)


def copy_flushed(source: Path, copy: Path) -> None:
    if source.is_dir():
        copy.mkdir()
        for each in source.iterdir():
            copy_flushed(each, copy / each.name)
        sync(copy)
    else:
        shutil.copyfile(source, copy)
        sync(copy)  # while it is writable, as Windows demands
        shutil.copymode(source, copy)


@contextmanager
def _partial(folder: Path) -> Iterator[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    partial = folder / f".{uuid.uuid4().hex}{PARTIAL}"
    try:
        yield partial
    finally:
        discard(partial)


def discard(path: Path) -> None:
    """Remove a file or a folder as far as possible. Windows keeps a file that is read-only or open."""
    is_folder = path.is_dir()
    for each in (path.rglob("*") if is_folder else [path]) if WINDOWS else ():
        with suppress(OSError):
            each.chmod(0o755)
    if is_folder:
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


def write_whole(
    path: Path, content: bytes | memoryview, *, read_only: bool = False, via: Path | None = None
) -> None:
    """Write beside the target, or in the folder `via`, and rename."""
    with _partial(via or path.parent) as partial:
        partial.write_bytes(content)
        sync(partial)
        if read_only:
            partial.chmod(READ_ONLY)
        move(partial, path)


class Blobs:
    """Immutable files, each named by its SHA-256. One that the ledger does not name is harmless."""

    def __init__(self, folder: Path, staging: Path) -> None:
        self.folder, self._staging = folder, staging

    def path(self, digest: str) -> Path:
        return self.folder / digest[:2] / digest

    def put(self, content: bytes | memoryview) -> str:
        digest = sha256(content)
        if not self.is_intact(digest):
            write_whole(self.path(digest), content, read_only=True, via=self._staging)
        return digest

    def adopt(self, file: Path, digest: str) -> None:
        """Move in a file from the store's scratch folder."""
        if not self.is_intact(digest):
            sync(file)
            file.chmod(READ_ONLY)
            move(file, self.path(digest), via=self._staging)

    def is_intact(self, digest: str) -> bool:
        return self.path(digest).is_file() and sha256_of_file(self.path(digest)) == digest

    def check(self, digest: str) -> None:
        if not self.is_intact(digest):
            self.get(digest)  # which says what is wrong

    def get(self, digest: str) -> bytes:
        path = self.path(digest)
        if path.is_file() and sha256(content := path.read_bytes()) == digest:
            return content
        fault = "has been changed" if path.is_file() else "is missing"
        raise Failure(
            f"The stored file {path} {fault}. Restore it from a backup; `pdwatch verify` lists all."
        )


class Cache:
    """One value a slot, valid for one key and for the code that stored it.

    Whatever is here can be computed again, so it may be deleted, and no fault of its files is an error.
    """

    def __init__(self, folder: Path, staging: Path) -> None:
        self._folder, self._staging = folder, staging

    def get(self, slot: str, key: str) -> bytes | None:
        try:
            with self._path(slot).open("rb", buffering=0) as file:
                if file.read(64) != self._stamp(key).encode():
                    return None
                digest, content = file.read(64), file.read()
        except OSError:
            return None
        return content if sha256(content).encode() == digest else None

    def put(self, slot: str, key: str, content: bytes | memoryview) -> None:
        header = (self._stamp(key) + sha256(content)).encode()
        try:
            write_whole(self._path(slot), header + content, via=self._staging)
        except OSError as error:
            log.warning("The cache could not be written, which only makes the next run slower: %s", error)

    def _stamp(self, key: str) -> str:
        return sha256((code_digest() + key).encode())

    def _path(self, slot: str) -> Path:
        return self._folder / sha256(slot.encode())[:32]


class Damaged(Failure):
    """A derived file is missing or changed."""


@dataclass(frozen=True)
class DerivedFiles:
    """A folder of files that can be made again, each named by a hash of its content.

    They are not flushed to the disk: one that a crash has cut short fails its hash like any other damage.
    """

    folder: Path

    @classmethod
    def temporary(cls, within: Path | None) -> "DerivedFiles":
        """They last as long as the object does. Without `within`, in the system's temporary folder."""
        files = cls(Path(tempfile.mkdtemp(prefix="pdwatch-", dir=within)).absolute())
        weakref.finalize(files, shutil.rmtree, files.folder, ignore_errors=True)
        if within:  # a cluster's workers may be other users
            shutil.copymode(within, files.folder)
        return files

    def put(self, content: bytes) -> str:
        name = sha256(content)[:_NAME_LENGTH]
        (self.folder / name).write_bytes(content)
        return name

    def get(self, name: str) -> bytes:
        with suppress(OSError):
            if sha256(content := (self.folder / name).read_bytes()).startswith(name):
                return content
        raise Damaged(
            f"The derived file {self.folder / name} is missing or was changed while it was in use. Give the "
            "command again, which makes it anew."
        )

    def become(self, names: Collection[str], source: "DerivedFiles") -> None:
        """Hold these files and no others. Those that `source` has are moved in."""
        self.folder.mkdir(parents=True, exist_ok=True)
        for path in source.folder.iterdir():
            if path.name in names:
                _rename(path, self.folder / path.name)
        for path in self.folder.iterdir():
            if path.name not in names:
                with suppress(OSError):
                    path.unlink()
