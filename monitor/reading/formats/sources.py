"""Opens a file in the format that its content shows. A format's libraries are loaded only when needed."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from monitor.config.file_format import FileFormat
from monitor.reading import limits
from monitor.reading.cells import Batch, Kind, OpenedFile
from monitor.reading.formats.delimited import DelimitedText
from monitor.reading.formats.unpacking import unpack
from monitor.reading.problems import ReadingLog

if TYPE_CHECKING:
    from monitor.reading.formats.statistical import SasFile, StataFile
    from monitor.reading.formats.workbook import Workbook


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

        yield _ReadWhole(Workbook(content.whole(), names, form, log))
    else:
        from monitor.reading.formats.statistical import SasFile, StataFile

        if kind == "stata":
            yield _ReadWhole(StataFile(content.whole(), log))
        else:
            yield _ReadWhole(SasFile(content.whole(), kind == "xport", form, log))


class _ReadWhole:
    """A format whose library reads all rows at once, and only once."""

    def __init__(self, file: "Workbook | StataFile | SasFile") -> None:
        self.header, self.usual_decimal = file.header, file.usual_decimal
        self._file = file
        self._cells: Batch | None = None

    def read(self, kinds: Mapping[int, Kind], most_rows: int | None = None) -> Iterator[Batch]:
        self._cells = self._cells or self._file.read(kinds, most_rows)
        yield self._cells
