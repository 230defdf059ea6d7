"""Opens a file in the format that its content shows. A format's libraries are loaded only when needed."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from monitor.config.file_format import FileFormat
from monitor.reading import limits
from monitor.reading.cells import OpenedFile
from monitor.reading.formats.delimited import DelimitedText
from monitor.reading.formats.unpacking import unpack
from monitor.reading.problems import ReadingLog


@contextmanager
def open_source(
    path: Path, names: Mapping[str, bool], form: FileFormat, whole: bool, log: ReadingLog
) -> Iterator[OpenedFile]:
    """`names` says of each column whether it is required, and `whole` that all rows will be held at once."""
    kind, content = unpack(path, whole, log)
    if kind == "text":
        yield DelimitedText(content, names, form, whole, log)
    elif kind == "parquet":
        from monitor.reading.formats.parquet import ParquetFile

        with content.seekable() as stream:
            yield ParquetFile(stream, limits.unpacked_bytes(stream.seek(0, 2), whole), whole, log)
    elif kind == "xlsx":
        from monitor.reading.formats.workbook import Workbook

        yield Workbook(content.whole(), names, form, log)
    else:
        from monitor.reading.formats.statistical import SasFile, StataFile

        data = content.whole()
        yield StataFile(data, log) if kind == "stata" else SasFile(data, kind == "xport", form, log)
