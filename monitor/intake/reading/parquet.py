"""Parquet files."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from monitor.errors import InputError
from monitor.intake.reading import limits
from monitor.intake.reading.cells import Cells, Kind, check_shape
from monitor.intake.reading.codes import trim
from monitor.intake.reading.findings import Findings
from monitor.intake.reading.unpacking import too_large


class ParquetFile:
    usual_decimal: str | None = None

    def __init__(self, data: bytes, findings: Findings) -> None:
        self._data, self._findings = data, findings
        try:
            file = pq.ParquetFile(pa.BufferReader(data))
            self._names, self._metadata = file.schema_arrow.names, file.metadata
        except (pa.ArrowException, OSError, ValueError) as error:
            raise self._damaged(error) from None
        self.header = tuple(map(trim, self._names))

    def read(self, kinds: Mapping[int, Kind], most_rows: int | None = None) -> dict[int, Cells]:
        groups = [self._metadata.row_group(at) for at in range(self._metadata.num_row_groups)]
        check_shape(sum(group.num_rows for group in groups), len(self.header), len(kinds), self._findings)
        if sum(group.total_byte_size for group in groups) > (most := limits.unpacked_bytes(len(self._data))):
            raise too_large(most, self._findings)
        try:
            columns = {at: self._column(self._names[at], most_rows) for at in kinds}
        except (pa.ArrowException, OSError, ValueError, KeyError) as error:
            raise self._damaged(error) from None
        rows = np.arange(1, max(map(len, columns.values())) + 1, dtype=np.int64)
        return {at: Cells(self.header[at], values, rows) for at, values in columns.items()}

    def _column(self, name: str, most_rows: int | None) -> pa.ChunkedArray:
        # Text stays a dictionary: one long value in a million rows is small only while it is packed.
        flat = name in self._metadata.schema.names
        file = pq.ParquetFile(
            pa.BufferReader(self._data), metadata=self._metadata, read_dictionary=[name] if flat else None
        )
        values = file.read([name]).column(0)[:most_rows]
        if isinstance(values.type, pa.BaseExtensionType):
            return pa.chunked_array([chunk.storage for chunk in values.chunks], values.type.storage_type)
        return values

    def _damaged(self, error: Exception) -> InputError:
        return self._findings.refusal(
            f"is a Parquet file that is cut off or damaged ({error}); get a new copy"
        )
