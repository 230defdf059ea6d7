"""Streams a query's rows into a Parquet file.

Whole numbers, floats and truth values keep their types. Anything else is text in its standard form, so a
decimal keeps every digit and an instant its offset. The file marks the text columns that hold decimals.
"""

import io
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import sqlalchemy as sa
from pyarrow import csv

from monitor.errors import UsageError
from monitor.reading.formats.parquet import DECIMALS
from monitor.sources.database import Session

_Tables = Generator[pa.Table, None, None]  # of one schema, and the first without rows
_COPY_BYTES = 2**19  # the server can go on writing while so much is parsed
_BATCH_CELLS, _GROUP_CELLS = 50_000, 2**20
_POSTGRESQL_TYPES = {16: pa.bool_()} | dict.fromkeys((20, 21, 23), pa.int64())
_POSTGRESQL_TYPES |= dict.fromkeys((700, 701), pa.float64())
_POSTGRESQL_NUMERIC = 1700


def write_rows(session: Session, query: sa.TextClause, path: Path, about: Mapping[str, str]) -> int:
    """Returns their number. `about` goes into the file's metadata."""
    is_psycopg = session.connection.dialect.driver == "psycopg"
    tables = _copied(session, query) if is_psycopg else _fetched(session, query, path.parent)
    empty = next(tables)
    # Measured numbers hardly repeat or compress.
    packed = [each.name for each in empty.schema if each.type != pa.float64() and each.metadata != DECIMALS]
    packing = {each.name: "none" if each.type == pa.float64() else "snappy" for each in empty.schema}
    schema = empty.schema.with_metadata(about)
    with (
        closing(tables),
        pq.ParquetWriter(
            path, schema, use_dictionary=packed, compression=packing, write_statistics=False
        ) as writer,
    ):
        waiting, size = (
            empty,
            _GROUP_CELLS >> len(schema).bit_length(),
        )  # a power of two is read with least waste
        for table in tables:
            waiting = pa.concat_tables([waiting, table])
            while len(waiting) > size:
                writer.write_table(waiting[:size])
                waiting = waiting[size:]
        writer.write_table(waiting)
    del waiting
    pa.default_memory_pool().release_unused()  # or this thread's share would never be used again
    return int(pq.read_metadata(path).num_rows)


def are_same_rows(one: Path, other: Path) -> bool:
    """In whatever order, since a query need not keep one."""
    with pq.ParquetFile(one) as first, pq.ParquetFile(other) as second:
        if first.metadata.num_rows != second.metadata.num_rows:
            return False
        return first.schema_arrow.names == second.schema_arrow.names and _sum(first) == _sum(second)


def _sum(file: pq.ParquetFile) -> int:
    """Of the rows' hashes."""
    frames = (each.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get) for each in file.iter_batches())
    return sum(int(pd.util.hash_pandas_object(each, index=False).to_numpy().sum()) for each in frames) % 2**64


def _checked(names: Sequence[str]) -> Sequence[str]:
    if twice := [name for name in names if names.count(name) > 1]:
        raise UsageError(f"The query gives two columns the name {twice[0]!r}; rename one with AS.")
    return names


def _copied(session: Session, query: sa.TextClause) -> _Tables:
    """PostgreSQL's COPY, which makes no Python object of a cell. The driver binds the parameters."""
    compiled = query.compile(session.connection)
    inner, values, cursor = f"(\n{compiled}\n)", compiled.params, session.driver.cursor()
    columns = cursor.execute(f"SELECT * FROM {inner} AS query LIMIT 0", values).description
    schema = pa.schema(
        pa.field(
            name,
            _POSTGRESQL_TYPES.get(each.type_code, pa.string()),
            metadata=DECIMALS if each.type_code == _POSTGRESQL_NUMERIC else None,
        )
        for name, each in zip(_checked([each.name for each in columns]), columns, strict=True)
    )
    parsing = csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False)
    typing = csv.ConvertOptions(
        column_types=schema,
        null_values=[""],
        strings_can_be_null=True,
        quoted_strings_can_be_null=False,
        true_values=["t"],
        false_values=["f"],
    )

    def parsed(text: bytearray) -> pa.Table:
        session.check()
        reading = csv.ReadOptions(
            use_threads=False, block_size=len(text) + 1, skip_rows=1, column_names=schema.names
        )
        return pa.table(csv.read_csv(pa.py_buffer(text), reading, parsing, typing).columns, schema)

    yield schema.empty_table()
    # Each piece starts with a line to skip, since Arrow would drop a cell's U+FEFF as a byte-order mark.
    text = bytearray(b"\n")
    with cursor.copy(f"COPY {inner} TO STDOUT (FORMAT csv)", values) as copy:
        while row := copy.read():
            text += row
            if len(text) > _COPY_BYTES:
                yield parsed(text)
                text = bytearray(b"\n")
    if len(text) > 1:
        yield parsed(text)


def _fetched(session: Session, query: sa.TextClause, scratch: Path) -> _Tables:
    """Any other driver. A column's type shows only in its values, so the batches wait on the disk."""
    result = session.connection.execute(query, execution_options={"stream_results": True})
    if not result.returns_rows:
        raise UsageError("The query is no SELECT statement.")
    names = _checked(list(result.keys()))
    seen: list[set[tuple[pa.DataType, bool]]] = [set() for _ in names]
    with TemporaryFile(dir=scratch) as spool:
        sizes = []
        for rows in result.partitions(_BATCH_CELLS // len(names) + 1):
            session.check()
            columns = [
                _column(values, kinds) for values, kinds in zip(zip(*rows, strict=True), seen, strict=True)
            ]
            batch, packed = pa.record_batch(columns, names), io.BytesIO()
            with pa.ipc.new_stream(packed, batch.schema) as stream:
                stream.write_batch(batch)
            sizes.append(spool.write(packed.getbuffer()))
        schema = pa.schema(map(_common_field, names, seen))
        yield schema.empty_table()
        spool.seek(0)
        for size in sizes:
            session.check()
            yield pa.ipc.open_stream(spool.read(size)).read_all().cast(schema)


def _column(values: Sequence[Any], seen: set[tuple[pa.DataType, bool]]) -> pa.Array:
    """Adds to `seen` its type, and whether it holds numbers."""
    types = set(map(type, values)) - {type(None)}
    try:
        is_plain = types <= {int, float} or types in ({str}, {bool})
        column = pa.array(values if is_plain else list(map(_text, values)))
    except (OverflowError, pa.ArrowInvalid):  # whole numbers that neither 64 bits nor a float can hold
        column = pa.array(list(map(_text, values)))
    if types:
        seen.add((column.type, types <= {int, float, Decimal}))
        if column.type == pa.int64() and max(map(abs, pc.min_max(column).as_py().values())) > 2**53:
            seen.add((pa.string(), True))
    return column


def _text(value: object) -> str | None:
    if isinstance(value, bytes | bytearray | memoryview):
        return value.hex()
    if isinstance(value, Decimal):
        return f"{value:f}"
    return None if value is None else str(value)


def _common_field(name: str, seen: set[tuple[pa.DataType, bool]]) -> pa.Field:
    types = {kind for kind, _ in seen}
    if types == {pa.int64(), pa.float64()}:
        return pa.field(name, pa.float64())
    if len(types) == 1 and types != {pa.string()}:
        return pa.field(name, types.pop())
    return pa.field(name, pa.string(), metadata=DECIMALS if seen and all(each for _, each in seen) else None)
