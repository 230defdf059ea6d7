"""Gets a file's content out of gzip, zip or a folder, and tells its format from that content."""

import gzip
import io
import os
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, Literal

from monitor.errors import InputError
from monitor.reading import limits
from monitor.reading.formats import folder
from monitor.reading.problems import ReadingLog, listed

# RuntimeError is zipfile's for a password, and covers its NotImplementedError for an unknown method.
ARCHIVE_ERRORS = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError)

CHUNK_BYTES = 2**22
Opener = Callable[[], AbstractContextManager[Any]]
Format = Literal["text", "parquet", "xlsx", "xls", "stata", "sas7bdat", "xport", "spss"]

# Smaller content is unpacked only once.
_KEEP_BYTES = 2**28
_MOST_LAYERS = 3
_OTHER_ARCHIVE = "is packed with something other than gzip or zip; unpack it first"
_UNSUPPORTED = {
    b"%PDF-": "is a PDF document, not a table; ask for the data as CSV",
    b"\xfd7zXZ": _OTHER_ARCHIVE,
    b"7z\xbc\xaf": _OTHER_ARCHIVE,
    b"Rar!\x1a": _OTHER_ARCHIVE,
    b"\x28\xb5\x2f\xfd": _OTHER_ARCHIVE,
    b"BZh91AY": _OTHER_ARCHIVE,
    b"**COMPRESSED**": "was written by SAS's PROC CPORT, which only SAS reads; deliver the .sas7bdat file",
}
_STARTS: dict[bytes, Format] = {
    b"\xd0\xcf\x11\xe0": "xls",
    b"<stata_dta>": "stata",
    bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011"): "sas7bdat",
    b"HEADER RECORD*******LIB": "xport",
    b"$FL2@(#)": "spss",
    b"$FL3@(#)": "spss",
}


@dataclass(frozen=True)
class FileBytes:
    """`size` is None for content that is unpacked anew each time. It may not exceed `most` bytes."""

    open: Opener
    size: int | None
    most: int
    log: ReadingLog

    def start(self, length: int) -> bytes:
        with self.open() as stream:
            return stream.read(length)

    def chunks(self) -> Iterator[bytes]:
        size = 0
        with self.open() as stream:
            while chunk := stream.read(CHUNK_BYTES):
                size += len(chunk)
                if size > self.most:
                    raise too_large(self.most, self.log)
                yield chunk

    def kept(self, most: int) -> "FileBytes":
        """In memory, if it is no larger than this."""
        data = io.BytesIO()
        for chunk in self.chunks():
            data.write(chunk)
            if data.tell() > most:
                return self
        held = data.getvalue()
        return FileBytes(lambda: io.BytesIO(held), len(held), self.most, self.log)

    def whole(self) -> bytes:
        """Packed content is measured before it is kept, so that a refusal needs little memory."""
        size = self.size or 0
        for chunk in self.chunks() if self.size is None else ():
            if (size := size + len(chunk)) > limits.WHOLE_BYTES:
                break
        if size > limits.WHOLE_BYTES:
            raise self.log.refusal(
                f"is over the limit of {limits.WHOLE_BYTES // 2**30} GiB for a workbook, an SPSS, a Stata or "
                "a SAS file; deliver it as CSV or Parquet, or in parts"
            )
        return self.start(size)

    @contextmanager
    def seekable(self) -> Iterator[Any]:
        """Packed content goes to a temporary file, since it can only be read from its start."""
        if self.size is not None:
            with self.open() as stream:
                yield stream
            return
        with tempfile.TemporaryFile() as copy:
            try:
                copy.writelines(self.chunks())
                copy.seek(0)
            except OSError as error:
                raise self.log.refusal(
                    f"cannot be unpacked into the temporary folder ({error.strerror}); deliver it unpacked"
                ) from None
            yield copy


def too_large(most: int, log: ReadingLog) -> InputError:
    return log.refusal(
        f"unpacks to more than {most // 2**20:,} MiB, the limit for a file of its size; "
        "deliver it as plain text, or in parts"
    )


# The Parquet files of one table, by their names in its folder.
Parts = dict[str, FileBytes]


def unpack(path: Path, whole: bool, log: ReadingLog, stack: ExitStack) -> tuple[Format, FileBytes] | Parts:
    """`whole` says that all rows will be held in memory, for which the limits are lower."""
    most = limits.WHOLE_BYTES if whole else limits.FILE_BYTES
    with _reading(log):
        paths = folder.files_in(path) if path.is_dir() else None
    if paths is None:
        files = {"": _file(path, most, log)}
    else:
        files = {name: _file(paths[name], most, log) for name in _tables_among(paths, "folder", log)}
    most = limits.unpacked_bytes(sum(each.size or 0 for each in files.values()), whole)
    for _ in range(_MOST_LAYERS):
        (name, content), *others = files.items()
        if others or (folder.partition_of(name) and content.start(4) == b"PAR1"):
            return _parquet_parts(files, log)
        content = content if content.size is not None else content.kept(_KEEP_BYTES)
        start = content.start(4096)
        if start.startswith(b"\x1f\x8b"):
            files = {"": FileBytes(partial(_gunzipped, content), None, most, log)}
        elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            packed = stack.enter_context(content.seekable())
            with _unpacking(log):
                archive = zipfile.ZipFile(packed)
            if sum(member.file_size for member in archive.infolist()) > most:
                raise too_large(most, log)
            if "xl/workbook.xml" in (names := archive.namelist()):
                return "xlsx", content
            files = {
                name: FileBytes(partial(_unzipped, archive, name, log), None, most, log)
                for name in _tables_among(dict.fromkeys(names), "archive", log)
            }
        else:
            return _format_of(start, log), content
    raise log.refusal("is an archive within archives; unpack it first")


def _file(path: Path, most: int, log: ReadingLog) -> FileBytes:
    with _reading(log):
        before = path.stat()
        if not path.is_file():
            raise log.refusal("is not a regular file; save the data to a file first")
    if before.st_size > most:
        raise log.refusal(f"is over the limit of {most // 2**30:,} GiB; split it by period")

    def check_unchanged(stream: IO[bytes]) -> None:
        """What was decided in one pass must hold for the next."""
        now = os.fstat(stream.fileno())
        if (now.st_size, now.st_mtime_ns) != (before.st_size, before.st_mtime_ns):
            raise log.refusal("changed while it was read; try again once it is complete")

    @contextmanager
    def opened() -> Iterator[IO[bytes]]:
        with _reading(log), path.open("rb") as stream:
            check_unchanged(stream)
            yield stream
            check_unchanged(stream)

    return FileBytes(opened, before.st_size, most, log)


@contextmanager
def _reading(log: ReadingLog) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise log.refusal("does not exist") from None
    except OSError as error:
        raise log.refusal(f"cannot be read: {error.strerror}") from None


@contextmanager
def _unpacking(log: ReadingLog) -> Iterator[None]:
    try:
        yield
    except ARCHIVE_ERRORS as error:
        raise log.refusal(
            f"cannot be unpacked: it is cut off, damaged or has a password ({error}); get a new copy"
        ) from None


@contextmanager
def _gunzipped(content: FileBytes) -> Iterator[gzip.GzipFile]:
    with content.open() as packed, _unpacking(content.log), gzip.GzipFile(fileobj=packed) as stream:
        yield stream


@contextmanager
def _unzipped(archive: zipfile.ZipFile, name: str, log: ReadingLog) -> Iterator[IO[bytes]]:
    with _unpacking(log), archive.open(name) as stream:
        yield stream


def _tables_among(names: Collection[str], place: str, log: ReadingLog) -> list[str]:
    if any(name in names for name in ("xl/workbook.bin", "mimetype", "[Content_Types].xml")):
        raise log.refusal("is an office document other than .xlsx or .xls; save it as .xlsx or CSV")
    files = sorted(name for name in names if not name.endswith("/") and not folder.is_clutter(name))
    tables = [name for name in files if not _is_documentation(name)] or files
    if len(names) > 1 and (fault := folder.fault_of(names)):
        raise log.refusal(fault)
    if not tables:
        raise log.refusal(f"is {'a folder' if place == 'folder' else 'a zip archive'} with no file in it")
    if others := sorted(set(files) - set(tables)):
        log.note(f"Read {listed(tables, 3)} from the {place}, and not {listed(others)}.")
    if folder.lacks_success_mark(names):
        log.note(
            "It has no file _SUCCESS, with which Spark marks its output as complete. Parts may be missing."
        )
    return tables


def _parquet_parts(files: Parts, log: ReadingLog) -> Parts:
    if others := [name for name, content in files.items() if content.start(4) != b"PAR1"]:
        raise log.refusal(
            f"holds several files ({listed(list(files), 5)}), and {others[0]!r} is not Parquet. Only "
            "Parquet parts are read as one table; deliver other files each by itself"
        )
    return files


def _is_documentation(name: str) -> bool:
    base = PurePosixPath(name).name.lower()
    return base.startswith(("readme", "license")) or base.endswith(
        (".md", ".pdf", ".docx", ".md5", ".sha256")
    )


def _format_of(data: bytes, log: ReadingLog) -> Format:
    """By the content's first bytes."""
    for magic, complaint in _UNSUPPORTED.items():
        if data.startswith(magic):
            raise log.refusal(complaint)
    if data[257:263] in (b"ustar\0", b"ustar "):
        raise log.refusal(_OTHER_ARCHIVE)
    # 0x15 starts the header of a page.
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data or data[4:5] == b"\x15"):
        return "parquet"
    # Before Stata 13, a file starts with its version, its byte order and a 1.
    old_stata = len(data) > 3 and 102 <= data[0] <= 115 and data[1] in (1, 2) and data[2] == 1
    return next(
        (kind for magic, kind in _STARTS.items() if data.startswith(magic)), "stata" if old_stata else "text"
    )
