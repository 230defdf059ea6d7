"""A file's bytes, which can be gone through any number of times without being held in memory."""

import io
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

from monitor.errors import InputError
from monitor.reading import limits
from monitor.reading.problems import Findings

# RuntimeError is zipfile's for a password, and covers its NotImplementedError for an unknown method.
ARCHIVE_ERRORS = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError)

CHUNK_BYTES = 2**22
Opener = Callable[[], AbstractContextManager[Any]]


@dataclass(frozen=True)
class Content:
    """`size` is None for content that is unpacked anew each time. It may not exceed `most` bytes."""

    open: Opener
    size: int | None
    most: int
    findings: Findings

    def start(self, length: int) -> bytes:
        with self.open() as stream:
            return stream.read(length)

    def chunks(self) -> Iterator[bytes]:
        size = 0
        with self.open() as stream:
            while chunk := stream.read(CHUNK_BYTES):
                size += len(chunk)
                if size > self.most:
                    raise too_large(self.most, self.findings)
                yield chunk

    def kept(self, most: int) -> "Content":
        """In memory, if it is no larger than this."""
        data = io.BytesIO()
        for chunk in self.chunks():
            data.write(chunk)
            if data.tell() > most:
                return self
        held = data.getvalue()
        return Content(lambda: io.BytesIO(held), len(held), self.most, self.findings)

    def whole(self) -> bytes:
        """Packed content is measured before it is kept, so that a refusal needs little memory."""
        size = self.size or 0
        for chunk in self.chunks() if self.size is None else ():
            if (size := size + len(chunk)) > limits.WHOLE_BYTES:
                break
        if size > limits.WHOLE_BYTES:
            raise too_large_to_hold(self.findings)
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
                raise self.findings.refusal(
                    f"cannot be unpacked into the temporary folder ({error.strerror}); deliver it unpacked"
                ) from None
            yield copy


def too_large(most: int, findings: Findings) -> InputError:
    return findings.refusal(
        f"unpacks to more than {most // 2**20:,} MiB, the limit for a file of its size; "
        "deliver it as plain text, or in parts"
    )


def too_large_to_hold(findings: Findings) -> InputError:
    return findings.refusal(
        f"is over the limit of {limits.WHOLE_BYTES // 2**30} GiB for a workbook, a Stata or a SAS file; "
        "deliver it as CSV or Parquet, or in parts"
    )
