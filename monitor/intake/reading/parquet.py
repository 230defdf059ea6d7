"""Parquet files."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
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
            self._period_units = _pandas_period_units(file.schema_arrow)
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
            values = pa.chunked_array([chunk.storage for chunk in values.chunks], values.type.storage_type)
        if unit := self._period_units.get(name):
            counts = pc.dictionary_encode(values).combine_chunks()
            labels = pd.PeriodIndex.from_ordinals(counts.dictionary.to_numpy(), freq=unit).astype(str)
            return pa.chunked_array([pa.array(labels, pa.string()).take(counts.indices)])
        return values

    def _damaged(self, error: Exception) -> InputError:
        return self._findings.refusal(
            f"is a Parquet file that is cut off or damaged ({error}); get a new copy"
        )


def _pandas_period_units(schema: pa.Schema) -> dict[str, str]:
    """pandas stores a period as a count from 1970, and its unit in the file's metadata."""
    return {
        column["field_name"]: unit[1]
        for column in (schema.pandas_metadata or {}).get("columns", ())
        if (unit := re.fullmatch(r"period\[(.+)\]", str(column.get("numpy_type"))))
    }
