"""A file's typed rows, of which any shard can be had: in memory, overflowed to the disk, or stored."""

import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from models.compute.arrays import Ints
from monitor.intake.totals import ByPeriod
from monitor.reading.columns.distinct import ranked_by_hashing
from monitor.store.files import sha256_of_file, sync
from monitor.store.sharding import shard_of

MOST_SHARDS = 4096
NO_DAY = np.iinfo(np.int32).min
_BYTES_IN_MEMORY = 2**28
_Slices = Callable[[slice], NDArray[Any]]
_ROWS_AT_A_TIME = 2_000_000
_SAMPLE = 20_000


class Overflow:
    """A temporary file in `folder`, or in the system's. It has no name, so a kill cannot leave it behind."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder, self._room = folder, _BYTES_IN_MEMORY
        self._file: IO[bytes] | None = None

    def close(self) -> None:
        if self._file:
            self._file.close()

    def is_needed_for(self, size: int) -> bool:
        self._room -= size
        return self._room < 0

    def put(self, values: NDArray[Any]) -> _Slices:
        self._file = file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        start, dtype = file.seek(0, 2), values.dtype
        file.write(values.data)

        def read(part: slice) -> NDArray[Any]:
            file.seek(start + int(part.start) * dtype.itemsize)
            return np.frombuffer(file.read(int(part.stop - part.start) * dtype.itemsize), dtype)

        return read


@dataclass(frozen=True, eq=False)
class Batch:
    """Some rows. A column of text holds codes: `obligor` those of `ids`, and the others those of `texts`."""

    columns: Mapping[str, NDArray[Any]]
    texts: Mapping[str, pd.CategoricalDtype]
    ids: pa.Array

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Batch":
        texts = {name: dtype for name, dtype in frame.dtypes.items() if dtype == "category"}
        columns = {
            name: (frame[name].cat.codes if name in texts else frame[name]).to_numpy() for name in frame
        }
        ids = texts.pop("obligor").categories if "obligor" in texts else pd.Index([])
        return cls(columns, texts, as_ids(ids))

    def __len__(self) -> int:
        return len(self.columns["period"])


class _ByShard:
    """A batch in the order of its ids' hashes, in which every shard is one stretch however many there are."""

    def __init__(self, batch: Batch, put: Callable[[NDArray[Any]], _Slices]) -> None:
        home = shard_of(batch.ids, MOST_SHARDS).astype(np.uint16)
        home_of_row = home[batch.columns["obligor"]]
        ids, rows = (np.argsort(each, kind="stable") for each in (home, home_of_row))
        self._id_starts, self._row_starts = (
            np.r_[0, np.bincount(each, minlength=MOST_SHARDS).cumsum()] for each in (home, home_of_row)
        )
        code = np.empty(len(ids), np.int32)
        code[ids] = np.arange(len(ids))
        columns = {**batch.columns, "obligor": code[batch.columns["obligor"]]}
        self._columns, self._texts = {name: put(each[rows]) for name, each in columns.items()}, batch.texts
        self._ends, self._letters = map(put, as_arrays(batch.ids.take(ids)))

    def shard(self, number: int, count: int) -> Batch:
        bounds = np.array([number, number + 1]) * (MOST_SHARDS // count)
        (first, last), rows = self._id_starts[bounds].tolist(), slice(*self._row_starts[bounds])
        columns = {name: read(rows) for name, read in self._columns.items()}
        columns["obligor"] = columns["obligor"] - first
        ends = self._ends(slice(first, last + 1))
        return Batch(columns, self._texts, as_texts(ends - ends[0], self._letters(slice(ends[0], ends[-1]))))


class FileRows:
    """The rows of one file. `names` are its columns, and `periods` counts its rows."""

    def __init__(self, overflow: Overflow | None = None) -> None:
        self._overflow = overflow
        self._batches: list[Batch | _ByShard] = []
        self.names: list[str] = []
        self.periods = ByPeriod.count(np.empty(0, np.int64))

    def __len__(self) -> int:
        return self.periods.size

    @property
    def span(self) -> tuple[int, int]:
        return self.periods.first, self.periods.first + len(self.periods.values) - 1

    def add(self, batch: Batch) -> None:
        self.names, self.periods = list(batch.columns), self.periods + ByPeriod.count(batch.columns["period"])
        size = batch.ids.nbytes + sum(each.nbytes for each in batch.columns.values())
        if "obligor" in batch.columns and self._overflow and self._overflow.is_needed_for(size):
            self._batches.append(_ByShard(batch, self._overflow.put))
        else:
            self._batches.append(batch)

    def shard(self, number: int, count: int) -> list[Batch]:
        """An obligor's rows are in the order of the file."""
        if count > 1:
            self._batches = [
                _ByShard(each, lambda values: values.__getitem__) if isinstance(each, Batch) else each
                for each in self._batches
            ]
        return [each if isinstance(each, Batch) else each.shard(number, count) for each in self._batches]


def as_arrays(texts: pa.Array) -> tuple[Ints, NDArray[np.uint8]]:
    """Where each text ends, after a 0, and their bytes. `texts` is no slice of another array."""
    _, offsets, letters = texts.buffers()
    ends = np.frombuffer(offsets, np.int64, len(texts) + 1) if len(texts) else np.zeros(1, np.int64)
    return ends, np.frombuffer(letters or b"", np.uint8, int(ends[-1]))


def as_texts(ends: Ints, letters: NDArray[np.uint8]) -> pa.Array:
    return pa.LargeStringArray.from_buffers(len(ends) - 1, pa.py_buffer(ends), pa.py_buffer(letters))


def sorted_ids(lists: Sequence[pa.Array]) -> tuple[pa.Array, list[Ints]]:
    """The ids of all lists in order, and for each list where its ids stand."""
    ids = pa.concat_arrays(lists)
    is_sorted = pc.all(pc.less(ids[:-1], ids[1:]), min_count=0).as_py()
    ids, ranks = (ids, np.arange(len(ids), dtype=np.int32)) if is_sorted else ranked_by_hashing(ids)
    return ids, np.split(ranks, np.cumsum([len(each) for each in lists])[:-1])


def as_ids(texts: pd.Index) -> pa.Array:
    return pa.array(texts.to_numpy(object), pa.large_string())


def as_dtype(texts: pa.Array) -> pd.CategoricalDtype:
    names = pd.Index(texts.to_numpy(zero_copy_only=False), dtype=object, copy=False)
    _ = names.is_monotonic_increasing  # then pandas knows that they are unique without hashing each
    return pd.CategoricalDtype(names)


def frames_of(files: Sequence[Sequence[Batch]]) -> list[pd.DataFrame]:
    """A frame for each file. Their `obligor` columns share the categories, so that they stack quickly."""
    if not files:
        return []
    ids, ranks = sorted_ids([batch.ids for batches in files for batch in batches])
    dtype, rank, frames = as_dtype(ids), iter(ranks), []
    for batches in files:
        if "obligor" in batches[0].columns:
            batches = [_recoded(each, next(rank), dtype) for each in batches]
        frames.append(pd.DataFrame({name: _column(batches, name) for name in batches[0].columns}, copy=False))
    return frames


def _recoded(batch: Batch, rank: Ints, dtype: pd.CategoricalDtype) -> Batch:
    columns = {**batch.columns, "obligor": rank[batch.columns["obligor"]]}
    return replace(batch, columns=columns, texts={**batch.texts, "obligor": dtype})


def _column(batches: Sequence[Batch], name: str) -> NDArray[Any] | pd.Categorical:
    pieces = [each.columns[name] for each in batches]
    if name not in batches[0].texts:
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
    return stack_texts(
        [
            pd.Categorical.from_codes(codes, dtype=each.texts[name], validate=False)
            for codes, each in zip(pieces, batches, strict=True)
        ]
    )


def stack_texts(columns: Sequence[pd.Categorical]) -> pd.Categorical:
    """With sorted categories."""
    texts = columns[0].categories
    if all(each.categories.equals(texts) for each in columns) and texts.is_monotonic_increasing:
        codes = np.concatenate([each.codes for each in columns])
        return pd.Categorical.from_codes(codes, dtype=columns[0].dtype, validate=False)
    lists = {id(each.categories): each.categories for each in columns}
    texts, ranks = sorted_ids([as_ids(each) for each in lists.values()])
    rank = dict(zip(lists, ranks, strict=True))
    codes = np.concatenate([rank[id(each.categories)][each.codes] for each in columns])
    return pd.Categorical.from_codes(codes, dtype=as_dtype(texts), validate=False)


def without_unused(column: pd.Series) -> pd.Categorical:
    codes, used = column.cat.codes.to_numpy(), np.zeros(len(column.cat.categories), bool)
    used[codes] = True
    if used.all():
        return column.array
    recoded = (used.cumsum() - 1).astype(codes.dtype)[codes]
    return pd.Categorical.from_codes(recoded, column.cat.categories[used], validate=False)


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
