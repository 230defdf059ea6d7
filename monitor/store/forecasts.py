"""A stored forecast: one Parquet file with a row for each obligor, and a row group for each shard."""

import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from models.compute.names import TEXT, as_text
from monitor.store.files import Blobs, sha256_of_file
from monitor.store.sharding import shard_of
from monitor.store.store import Store

_BY_SHARD = b"row_groups_are_shards"
_WORTH_PACKING = 10_000  # rows
_Choice = Callable[[str], bool]  # whether a column must be read


@dataclass(frozen=True)
class ForecastFile:
    """It can be sent to a worker. Call `check` before it is read."""

    blobs: Blobs
    digest: str

    @property
    def path(self) -> Path:
        return self.blobs.path(self.digest)

    @property
    def columns(self) -> list[str]:
        return list(pq.read_schema(self.path).names)

    def check(self) -> "ForecastFile":
        self.blobs.check(self.digest)
        return self

    def shard(self, number: int, count: int, wanted: _Choice = bool) -> tuple[pa.Table, bool]:
        return read_shard(self.path, number, count, wanted)

    def frame(self, number: int, count: int) -> pd.DataFrame:
        return self.shard(number, count)[0].to_pandas(types_mapper={pa.string(): TEXT}.get, use_threads=False)

    def frames(self) -> Iterator[pd.DataFrame]:
        with pq.ParquetFile(self.path) as file:
            yield from (file.read_row_group(group).to_pandas() for group in range(file.num_row_groups))


def read_shard(path: Path, number: int, count: int, wanted: _Choice = bool) -> tuple[pa.Table, bool]:
    """The rows of one shard, however many the book had then, and whether any shard has a row."""
    with pq.ParquetFile(path) as file:
        schema = file.schema_arrow
        groups = file.num_row_groups if _BY_SHARD in (schema.metadata or {}) else 1
        first = number * groups // count
        columns = [name for name in schema.names if groups < count or wanted(name)]
        own = range(first, max((number + 1) * groups // count, first + 1))
        read = file.read if groups == 1 else partial(file.read_row_groups, own)
        rows = read(columns=columns, use_threads=False)
        if groups < count:
            ids = rows["obligor"].cast(pa.string()).combine_chunks()
            rows = rows.filter(shard_of(ids, count) == number)
        return rows, file.metadata.num_rows > 0


def write_shards(path: Path, shards: Iterable[pd.DataFrame]) -> None:
    """Takes one shard at a time. All columns but `obligor` are numbers."""
    writer = None
    with ExitStack() as writing:
        for frame in shards:
            types = {name: pa.string() if name == "obligor" else pa.float64() for name in frame}
            columns = [
                as_text(each).cast(kind)
                if name == "obligor"
                else pa.array(each.values, kind, from_pandas=True)
                for (name, each), kind in zip(frame.items(), types.values(), strict=True)
            ]
            rows = pa.table(columns, schema=pa.schema(types, {_BY_SHARD: b""}))
            writer = writer or writing.enter_context(_writer(path, rows))
            writer.write_table(rows, row_group_size=max(len(rows), 1))


def keep_forecast(store: Store, shards: Iterable[pd.DataFrame]) -> str:
    """Returns the file's digest."""
    path = store.scratch / uuid.uuid4().hex
    try:
        write_shards(path, shards)
        store.results.adopt(path, digest := sha256_of_file(path))
    finally:
        path.unlink(missing_ok=True)
    return digest


def _writer(path: Path, rows: pa.Table) -> pq.ParquetWriter:
    """Computed PDs hardly compress, unlike those that came in a file with a few digits."""
    packed = rows.column_names if "score" in rows.column_names and len(rows) > _WORTH_PACKING else ["obligor"]
    return pq.ParquetWriter(
        path,
        rows.schema,
        use_dictionary=False,
        column_encoding={"obligor": "DELTA_BYTE_ARRAY"},
        compression={name: "zstd" if name in packed else "none" for name in rows.column_names},
        write_statistics=False,
    )
