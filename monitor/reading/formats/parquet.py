"""Parquet files, and tables that come in several of them."""

import base64
import re
import uuid
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from models.words import counted
from monitor.reading import limits
from monitor.reading.cells import Batch, Kind, RawCells, check_shape, rows_in, used_only
from monitor.reading.codes import trim
from monitor.reading.formats.folder import partition_of
from monitor.reading.formats.unpacking import Parts, too_large
from monitor.reading.problems import ReadingLog, refusing

_DAMAGED = "is a Parquet file that is cut off or damaged ({}); get a new copy"
# The metadata of a text column that a source has filled with the digits of decimal numbers.
DECIMALS = {b"pdwatch": b"decimals"}
_UTC = ("UTC", "Etc/UTC", "GMT", "Z", "+00:00")
_PIECE_ROWS, _PIECE_CELLS, _FEWEST_ROWS = 2**20, 2**22, 2**13


class ParquetFile:
    usual_decimal: str | None = None

    def __init__(self, stream: IO[bytes], whole: bool, log: ReadingLog) -> None:
        self._stream, self._whole, self._log = stream, whole, log
        self._most_bytes = limits.unpacked_bytes(stream.seek(0, 2), whole)
        with refusing(_DAMAGED, log):
            file = pq.ParquetFile(stream)
            self._names, self._metadata = file.schema_arrow.names, file.metadata
            self._decimals = {each.name for each in file.schema_arrow if each.metadata == DECIMALS}
            self._period_units = _pandas_period_units(file.schema_arrow)
            self._int96_zones = _int96_zones(file.metadata)
        self.header = tuple(map(trim, self._names))
        self._groups = [self._metadata.row_group(at) for at in range(self._metadata.num_row_groups)]
        self.length = sum(group.num_rows for group in self._groups)
        self._holds_uuids: dict[str, bool] = {}

    def read(self, kinds: Mapping[int, Kind], most_rows: int | None = None) -> Iterator[Batch]:
        groups, length, most = self._groups, self.length, self._most_bytes
        check_shape(length, len(self.header), len(kinds), self._log, self._whole)
        # A run of equal values takes no room in the file's own count, so cells count as 8 bytes as well.
        cells = length * len(kinds)
        if sum(group.total_byte_size for group in groups) > most or cells > max(most // 8, limits.CELLS):
            raise too_large(most, self._log)
        done = 0
        with refusing(_DAMAGED, self._log):
            for piece in self._pieces([self._names[at] for at in kinds], most_rows):
                piece = piece[: most_rows - done] if most_rows else piece
                rows = np.arange(done + 1, done + len(piece) + 1, dtype=np.int64)
                yield {
                    at: RawCells(self.header[at], self._column(piece, self._names[at], kind), rows)
                    for at, kind in kinds.items()
                }
                if (done := done + len(piece)) == most_rows:
                    return
            if done != length:
                raise EOFError("rows are missing")

    def _pieces(self, names: Collection[str], rows: int | None = None) -> Iterator[pa.RecordBatch]:
        # Text stays a dictionary: one long value in a million rows is small only while it is packed.
        # Arrow cannot read delta-encoded text that way.
        places = {each.path: at for at, each in enumerate(self._metadata.schema) if each.path in names}
        as_dictionary = [
            name
            for name, at in places.items()
            if name not in self._decimals
            and not any("DELTA" in each for group in self._groups for each in group.column(at).encodings)
        ]
        file = pq.ParquetFile(
            self._stream,
            metadata=self._metadata,
            read_dictionary=as_dictionary,
            buffer_size=2**20,  # or else a whole row group is read, however large
            pre_buffer=False,
            coerce_int96_timestamp_unit="us",  # nanoseconds wrap around after the year 2262
            page_checksum_verification=True,
        )
        group = max([_FEWEST_ROWS, *(each.num_rows for each in self._groups)])
        size = min(_PIECE_ROWS, _PIECE_CELLS // len(names), group)
        size = rows or 1 << (size.bit_length() - 1)  # Arrow rounds a piece's memory up to a power of two
        return file.iter_batches(size, columns=list(names), use_threads=False)

    def _column(self, piece: pa.RecordBatch, name: str, kind: Kind) -> pa.ChunkedArray:
        values = _values(piece, name)
        if kind == "number" and name in self._decimals:
            values = values.cast(pa.float64())
        if kind == "number" and values.type == pa.float64():  # Arrow's own pool holds half as much again
            return pa.chunked_array([pa.concat_arrays(values.chunks, pa.system_memory_pool())])
        if unit := self._period_units.get(name):
            counts = pc.dictionary_encode(values).combine_chunks()
            labels = pd.PeriodIndex.from_ordinals(counts.dictionary.to_numpy(), freq=unit).astype(str)
            return pa.chunked_array([pa.array(labels, pa.string()).take(counts.indices)])
        if name in self._int96_zones:
            values = values.cast(pa.timestamp("us", self._int96_zones[name]))
        if kind == "period" and pa.types.is_timestamp(values.type) and values.type.tz in _UTC:
            return _instants_as_text(values)
        if values.type == pa.binary(16):
            if name not in self._holds_uuids:
                self._holds_uuids[name] = self._is_uuid(name)
            if self._holds_uuids[name]:
                return _uuids_as_text(values)
        return _compact(values.chunk(0)) if pa.types.is_dictionary(values.type) else values

    def _is_uuid(self, name: str) -> bool:
        """Some writers do not mark their UUIDs, but sixteen random bytes are hardly ever text."""
        if any(each.path == name and each.logical_type.type == "UUID" for each in self._metadata.schema):
            return True
        for piece in self._pieces([name]):
            try:
                _values(piece, name).cast(pa.string())
            except pa.ArrowInvalid:
                return True
        return False


class ParquetParts:
    """The parts follow one another. Columns go by their names, and those of the partitions come last."""

    usual_decimal: str | None = None

    def __init__(self, parts: Parts, whole: bool, log: ReadingLog) -> None:
        self._parts, self._whole, self._log = parts, whole, log
        self._length, columns = 0, list[str]()
        for name in parts:
            with self._opened(name) as file:
                self._length += file.length
                columns += [each for each in file.header if each not in columns]
        self.header = (
            *columns,
            *{key: None for name in parts for key in partition_of(name) if key not in columns},
        )
        log.note(f"Read {counted(len(parts), 'part')} as one table, in the order of their names.")

    def read(self, kinds: Mapping[int, Kind], most_rows: int | None = None) -> Iterator[Batch]:
        check_shape(self._length, len(self.header), 0 if most_rows else len(kinds), self._log, self._whole)
        # A sample of the first part alone would show one period only.
        each, done = most_rows and -(-most_rows // len(self._parts)), 0
        for name in self._parts:
            for batch in self._read_part(name, kinds, each):
                rows = np.arange(done + 1, (done := done + len(rows_in(batch))) + 1, dtype=np.int64)
                yield {at: replace(cells, rows=rows) for at, cells in batch.items()}

    def _read_part(self, name: str, kinds: Mapping[int, Kind], most_rows: int | None) -> Iterator[Batch]:
        partition = partition_of(name)
        with self._opened(name) as file:
            own = {at: file.header.index(self.header[at]) for at in kinds if self.header[at] in file.header}
            for piece in file.read({own[at]: kinds[at] for at in own} or {0: "code"}, most_rows):
                batch, rows = {at: piece[place] for at, place in own.items()}, rows_in(piece)
                for at in (at for at in kinds if at not in own):
                    if (column := self.header[at]) not in partition:
                        self._log.note_on(column, "some parts lack it, so it is missing in their rows")
                    value = pa.array([partition.get(column) or ""])
                    values = pa.DictionaryArray.from_arrays(np.zeros(len(rows), np.int32), value)
                    batch[at] = RawCells(column, pa.chunked_array([values]), rows)
                yield batch

    @contextmanager
    def _opened(self, name: str) -> Iterator[ParquetFile]:
        log = ReadingLog(f"{self._log.file}/{name}", self._log.section)
        with self._parts[name].seekable() as stream:
            yield ParquetFile(stream, self._whole, log)


def _values(piece: pa.RecordBatch, name: str) -> pa.ChunkedArray:
    values = piece.column(piece.schema.names.index(name))
    return pa.chunked_array([values.storage if isinstance(values.type, pa.BaseExtensionType) else values])


def _compact(values: pa.DictionaryArray) -> pa.ChunkedArray:
    """Each piece comes with a copy of its row group's dictionary, which may be far longer than the piece."""
    return pa.chunked_array([used_only(values) if len(values.dictionary) > len(values) else values])


def _uuids_as_text(values: pa.ChunkedArray) -> pa.ChunkedArray:
    encoded = pc.dictionary_encode(values).combine_chunks()
    text = pa.array([str(uuid.UUID(bytes=each)) for each in encoded.dictionary.to_pylist()], pa.string())
    return pa.chunked_array([pa.DictionaryArray.from_arrays(encoded.indices, text)])


def _instants_as_text(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """With its time of day, since an instant's date depends on the time zone."""
    encoded = pc.dictionary_encode(values.cast(pa.timestamp(values.type.unit))).combine_chunks()
    seconds = pc.floor_temporal(encoded.dictionary, unit="second").cast(pa.timestamp("s"))
    text = pc.binary_join_element_wise(seconds.cast(pa.string()), "Z", "")
    return pa.chunked_array([text.take(encoded.indices)])


def _int96_zones(metadata: pq.FileMetaData) -> dict[str, str | None]:
    """Spark and Hive mean UTC by an INT96. Arrow notes the column's own zone, or that it has none."""
    names = [each.path for each in metadata.schema if each.physical_type == "INT96"]
    if not names or not (stored := (metadata.metadata or {}).get(b"ARROW:schema")):
        return dict.fromkeys(names, "UTC")
    schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored)))
    return {field.name: getattr(field.type, "tz", None) for field in schema if field.name in names}


def _pandas_period_units(schema: pa.Schema) -> dict[str, str]:
    """pandas stores a period as a count from 1970, and its unit in the file's metadata."""
    return {
        column["field_name"]: unit[1]
        for column in (schema.pandas_metadata or {}).get("columns", ())
        if (unit := re.fullmatch(r"period\[(.+)\]", str(column.get("numpy_type"))))
    }
