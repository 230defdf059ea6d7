"""Gets a file's content out of gzip or zip, and tells its format from that content."""

import gzip
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Literal

from monitor.errors import InputError
from monitor.reading import limits
from monitor.reading.formats.content import ARCHIVE_ERRORS, Content, Opener, too_large
from monitor.reading.problems import Findings, listed

Format = Literal["text", "parquet", "xlsx", "stata", "sas7bdat", "xport"]

# Smaller content is unpacked only once.
_KEEP_BYTES = 2**28
_MOST_LAYERS = 3
_SAS_MAGIC = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_OTHER_ARCHIVE = "is packed with something other than gzip or zip; unpack it first"
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "is an old .xls workbook or has a password; save it as .xlsx without one, or as CSV",
    b"%PDF-": "is a PDF document, not a table; ask for the data as CSV",
    b"\xfd7zXZ": _OTHER_ARCHIVE,
    b"7z\xbc\xaf": _OTHER_ARCHIVE,
    b"Rar!\x1a": _OTHER_ARCHIVE,
    b"\x28\xb5\x2f\xfd": _OTHER_ARCHIVE,
    b"BZh91AY": _OTHER_ARCHIVE,
    b"**COMPRESSED**": "was written by SAS's PROC CPORT, which only SAS reads; deliver the .sas7bdat file",
    b"HEADER RECORD*******LIBV8": "is a version 8 SAS transport file; deliver version 5 or .sas7bdat",
}


def unpack(path: Path, whole: bool, findings: Findings) -> tuple[Format, Content]:
    """`whole` says that all rows will be held in memory, for which the limits are lower."""
    content = _file(path, limits.WHOLE_BYTES if whole else limits.FILE_BYTES, findings)
    most = limits.unpacked_bytes(content.size or 0, whole)
    for _ in range(_MOST_LAYERS):
        start = content.start(4096)
        if start.startswith(b"\x1f\x8b"):
            opener: Opener = partial(_gunzipped, content)
        elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            with _archive(content) as archive:
                if sum(member.file_size for member in archive.infolist()) > most:
                    raise too_large(most, findings)
                if "xl/workbook.xml" in archive.namelist():
                    return "xlsx", content
                opener = partial(_unzipped, content, _table_in(archive, findings))
        else:
            return _format_of(start, findings), content
        content = Content(opener, None, most, findings).kept(_KEEP_BYTES)
    raise findings.refusal("is an archive within archives; unpack it first")


def _file(path: Path, most: int, findings: Findings) -> Content:
    with _reading(findings):
        if path.is_dir():
            raise findings.refusal("is a folder; name the files in it")
        before = path.stat()
        if not path.is_file():
            raise findings.refusal("is not a regular file; save the data to a file first")
    if before.st_size > most:
        raise findings.refusal(f"is over the limit of {most // 2**30:,} GiB; split it by period")

    def check_unchanged(stream: IO[bytes]) -> None:
        """What was decided in one pass must hold for the next."""
        now = os.fstat(stream.fileno())
        if (now.st_size, now.st_mtime_ns) != (before.st_size, before.st_mtime_ns):
            raise findings.refusal("changed while it was read; try again once it is complete")

    @contextmanager
    def opened() -> Iterator[IO[bytes]]:
        with _reading(findings), path.open("rb") as stream:
            check_unchanged(stream)
            yield stream
            check_unchanged(stream)

    return Content(opened, before.st_size, most, findings)


@contextmanager
def _reading(findings: Findings) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise findings.refusal("does not exist") from None
    except OSError as error:
        raise findings.refusal(f"cannot be read: {error.strerror}") from None


@contextmanager
def _unpacking(findings: Findings) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except ARCHIVE_ERRORS as error:
        raise findings.refusal(
            f"cannot be unpacked: it is cut off, damaged or has a password ({error}); get a new copy"
        ) from None


@contextmanager
def _gunzipped(content: Content) -> Iterator[gzip.GzipFile]:
    with content.open() as packed, _unpacking(content.findings), gzip.GzipFile(fileobj=packed) as stream:
        yield stream


@contextmanager
def _archive(content: Content) -> Iterator[zipfile.ZipFile]:
    with content.seekable() as packed, _unpacking(content.findings), zipfile.ZipFile(packed) as archive:
        yield archive


@contextmanager
def _unzipped(content: Content, name: str) -> Iterator[IO[bytes]]:
    with _archive(content) as archive, archive.open(name) as stream:
        yield stream


def _table_in(archive: zipfile.ZipFile, findings: Findings) -> str:
    if {"xl/workbook.bin", "mimetype", "[Content_Types].xml"} & set(archive.namelist()):
        raise findings.refusal("is an office document other than .xlsx; save it as .xlsx or CSV")
    files = [name for name in archive.namelist() if not name.endswith("/") and not _is_clutter(name)]
    tables = [name for name in files if not _is_documentation(name)] or files
    if not tables:
        raise findings.refusal("is a zip archive with no file in it")
    if len(tables) > 1:
        raise findings.refusal(
            f"holds several files ({listed(tables)}); unpack it and deliver each by itself"
        )
    if len(files) > 1:
        others = [name for name in files if name not in tables]
        findings.note(f"Read {tables[0]!r} from the archive, and not {listed(others)}.")
    return tables[0]


def _is_clutter(name: str) -> bool:
    base = PurePosixPath(name).name.lower()
    return name.startswith("__MACOSX/") or base.startswith(".") or base in ("thumbs.db", "desktop.ini")


def _is_documentation(name: str) -> bool:
    base = PurePosixPath(name).name.lower()
    return base.startswith(("readme", "license")) or base.endswith(
        (".md", ".pdf", ".docx", ".md5", ".sha256")
    )


def _format_of(data: bytes, findings: Findings) -> Format:
    """By the content's first bytes."""
    for magic, complaint in _UNSUPPORTED.items():
        if data.startswith(magic):
            raise findings.refusal(complaint)
    if data[257:263] in (b"ustar\0", b"ustar "):
        raise findings.refusal(_OTHER_ARCHIVE)
    # 0x15 starts the header of a page.
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data or data[4:5] == b"\x15"):
        return "parquet"
    if data.startswith(_SAS_MAGIC):
        return "sas7bdat"
    if data.startswith(b"HEADER RECORD*******LIBRARY"):
        return "xport"
    # Before Stata 13, a file starts with its version, its byte order and a 1.
    old_stata = len(data) > 3 and 102 <= data[0] <= 115 and data[1] in (1, 2) and data[2] == 1
    return "stata" if old_stata or data.startswith(b"<stata_dta>") else "text"
