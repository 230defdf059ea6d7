"""A delivery's typed rows as a Parquet file, written and read a batch at a time."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from monitor.intake.deliveries.batches import Batch, as_ids
from monitor.store.files import sha256_of_file, sync

_ROWS_AT_A_TIME = 2_000_000
_SAMPLE = 20_000


class TypedWriter:
    """The first batch decides how each column is packed. Every way keeps the values exact."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._writer: pq.ParquetWriter | None = None
        self._ids_repeat = False

    def write(self, batch: Batch) -> None:
        if not self._writer:
            self._ids_repeat = 4 * len(batch.ids) <= len(batch)
        table = pa.table({name: self._column(batch, name) for name in batch.columns})
        self._writer = self._writer or self._open(table)
        self._writer.write_table(table, row_group_size=max(len(batch), 1))

    def close(self) -> None:
        if writer := self._writer:
            self._writer = None
            writer.close()

    def _column(self, batch: Batch, name: str) -> pa.Array:
        values = batch.columns[name]
        if name == "obligor" and not self._ids_repeat:
            return batch.ids.take(values)
        if name != "obligor" and name not in batch.texts:
            return pa.array(values)
        texts = batch.ids if name == "obligor" else as_ids(batch.texts[name].categories)
        return pa.DictionaryArray.from_arrays(values.astype(np.int32), texts.cast(pa.string()), safe=False)

    def _open(self, table: pa.Table) -> pq.ParquetWriter:
        encodings = {name: found for name in table.column_names if (found := _encoding(table[name]))}
        return pq.ParquetWriter(
            self.path,
            table.schema,
            use_dictionary=[name for name in table.column_names if name not in encodings],
            column_encoding=encodings,
            compression="zstd",
            dictionary_pagesize_limit=2**24,
            write_statistics=False,
        )


def _encoding(column: pa.ChunkedArray) -> str | None:
    """None for a column whose values repeat."""
    if pa.types.is_dictionary(column.type):
        return None
    if pa.types.is_floating(column.type):
        sample = column.to_numpy()[:: len(column) // _SAMPLE + 1]
        return "BYTE_STREAM_SPLIT" if len(pd.unique(sample)) > 0.8 * len(sample) else None
    return "DELTA_BINARY_PACKED" if pa.types.is_integer(column.type) else "DELTA_BYTE_ARRAY"


class TypedReader:
    def __init__(self, path: Path) -> None:
        self._file = pq.ParquetFile(path, pre_buffer=False)
        self._schema = self._file.schema_arrow

    def is_text(self, name: str) -> bool:
        return pa.types.is_dictionary(self._schema.field(name).type)

    def close(self) -> None:
        self._file.close()

    def batches(self, names: Mapping[str, str]) -> Iterator[Batch]:
        """`names` has, for each wanted column, its name in the file. Those that it lacks are left out."""
        names = {name: stored for name, stored in names.items() if stored in self._schema.names}
        wanted = list(dict.fromkeys(names.values()))
        if self._file.metadata.num_rows <= _ROWS_AT_A_TIME:
            yield _as_batch(self._file.read(wanted, use_threads=False), names)
            return
        for group in range(self._file.num_row_groups):
            yield _as_batch(self._file.read_row_group(group, wanted, use_threads=False), names)


def _as_batch(table: pa.Table, names: Mapping[str, str]) -> Batch:
    columns, texts, ids = {}, {}, pa.array([], pa.large_string())
    for name, stored in names.items():
        column = table[stored]
        if name not in ("obligor", "event") and not pa.types.is_dictionary(column.type):
            columns[name] = column.to_numpy()
        else:
            # An events file without rows may have been stored without types.
            whole = (
                column.combine_chunks() if len(column) else pa.array([], pa.string())
            ).dictionary_encode()
            columns[name], words = whole.indices.to_numpy(), whole.dictionary.cast(pa.large_string())
            if name == "obligor":
                ids = words
            else:
                texts[name] = pd.CategoricalDtype(pd.Index(words.to_pylist(), dtype=object))
    return Batch(columns, texts, ids)


class Packer:
    def __init__(self) -> None:
        self._background = ThreadPoolExecutor(1)
        self._results: dict[Path, Future[tuple[Path, str]]] = {}

    def close(self) -> None:
        self._background.shutdown()

    @contextmanager
    def packing(self, copy: Path) -> Iterator[Callable[[Batch], None]]:
        """Yields a function that takes each batch of the file."""
        writer, writing = TypedWriter(copy.with_suffix(".parquet")), list[Future[None]]()

        def write(batch: Batch) -> None:
            if writing:  # so that batches do not pile up in memory
                writing.pop().result()
            writing.append(self._background.submit(writer.write, batch))

        def finish() -> tuple[Path, str]:
            try:
                for each in writing:
                    each.result()
            finally:
                writer.close()
            sync(copy)
            sync(writer.path)
            return writer.path, sha256_of_file(writer.path)

        try:
            yield write
        finally:
            self._results[copy] = self._background.submit(finish)

    def result(self, copy: Path) -> tuple[Path, str]:
        """The typed file and its hash."""
        return self._results[copy].result()
