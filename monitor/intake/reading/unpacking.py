"""Gets a file's content out of gzip or zip, and tells its format from that content."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Literal

from monitor.errors import InputError
from monitor.intake.reading import limits
from monitor.intake.reading.findings import Findings, listed

Format = Literal["text", "parquet", "xlsx", "stata", "sas7bdat", "xport"]

# RuntimeError is zipfile's for a password, and covers its NotImplementedError for an unknown method.
ARCHIVE_ERRORS = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError)

_CHUNK_BYTES = 2**22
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


def unpack(path: Path, findings: Findings) -> tuple[Format, bytes]:
    data = _load(path, findings)
    most = limits.unpacked_bytes(len(data))
    for _ in range(_MOST_LAYERS):
        try:
            if data.startswith(b"\x1f\x8b"):
                data = _gunzip(data, most, findings)
            elif data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                with zipfile.ZipFile(io.BytesIO(data)) as archive:
                    if sum(member.file_size for member in archive.infolist()) > most:
                        raise too_large(most, findings)
                    if "xl/workbook.xml" in archive.namelist():
                        return "xlsx", data
                    data = _unzip(archive, most, findings)
            else:
                return _format_of(data, findings), data
        except ARCHIVE_ERRORS as error:
            raise findings.refusal(
                f"cannot be unpacked: it is cut off, damaged or has a password ({error}); get a new copy"
            ) from None
    raise findings.refusal("is an archive within archives; unpack it first")


def too_large(most: int, findings: Findings) -> InputError:
    return findings.refusal(
        f"unpacks to more than {most // 2**20:,} MiB, the limit for a file of its size; "
        "deliver it as plain text, or in parts"
    )


def _load(path: Path, findings: Findings) -> bytes:
    try:
        if path.is_dir():
            raise findings.refusal("is a folder; name the files in it")
        size = path.stat().st_size
        if not path.is_file():
            raise findings.refusal("is not a regular file; save the data to a file first")
        if size > limits.FILE_BYTES:
            raise findings.refusal(
                f"is over the limit of {limits.FILE_BYTES // 2**30} GiB; split it by period"
            )
        return path.read_bytes()
    except FileNotFoundError:
        raise findings.refusal("does not exist") from None
    except OSError as error:
        raise findings.refusal(f"cannot be read: {error.strerror}") from None


def _gunzip(data: bytes, most: int, findings: Findings) -> bytes:
    return _inflate(lambda: gzip.GzipFile(fileobj=io.BytesIO(data)), most, findings)


def _unzip(archive: zipfile.ZipFile, most: int, findings: Findings) -> bytes:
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
    return _inflate(lambda: archive.open(tables[0]), most, findings)


def _is_clutter(name: str) -> bool:
    base = PurePosixPath(name).name.lower()
    return name.startswith("__MACOSX/") or base.startswith(".") or base in ("thumbs.db", "desktop.ini")


def _is_documentation(name: str) -> bool:
    base = PurePosixPath(name).name.lower()
    return base.startswith(("readme", "license")) or base.endswith(
        (".md", ".pdf", ".docx", ".md5", ".sha256")
    )


def _inflate(open_stream: Callable[[], IO[bytes] | gzip.GzipFile], most: int, findings: Findings) -> bytes:
    """Large content is measured before it is kept, so that a refusal needs little memory."""
    chunks: list[bytes] = []
    size = 0
    with open_stream() as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            size += len(chunk)
            if size > most:
                raise too_large(most, findings)
            if size <= _KEEP_BYTES:
                chunks.append(chunk)
    if size <= _KEEP_BYTES:
        return b"".join(chunks)
    chunks.clear()
    with open_stream() as stream:
        return stream.read(size)


def _format_of(data: bytes, findings: Findings) -> Format:
    for magic, complaint in _UNSUPPORTED.items():
        if data.startswith(magic):
            raise findings.refusal(complaint)
    if data[257:263] in (b"ustar\0", b"ustar "):
        raise findings.refusal(_OTHER_ARCHIVE)
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:4096]):
        return "parquet"
    if data.startswith(_SAS_MAGIC):
        return "sas7bdat"
    if data.startswith(b"HEADER RECORD*******LIBRARY"):
        return "xport"
    # Before Stata 13, a file starts with its version, its byte order and a 1.
    old_stata = len(data) > 3 and 102 <= data[0] <= 115 and data[1] in (1, 2) and data[2] == 1
    return "stata" if old_stata or data.startswith(b"<stata_dta>") else "text"
