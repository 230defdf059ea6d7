"""Tables as Parquet bytes."""

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq


def to_parquet(frame: pd.DataFrame) -> memoryview:
    """Measured numbers hardly repeat or compress, so only the other columns are packed."""
    # Not `Table.from_pandas`, whose description of the frame costs more than writing a small one.
    table = pa.table({name: pa.array(column.values, from_pandas=True) for name, column in frame.items()})
    packed = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    sink = pa.BufferOutputStream()
    pq.write_table(
        table,
        sink,
        use_dictionary=packed,
        compression={name: "snappy" if name in packed else "none" for name in frame},
        write_statistics=False,
    )
    return memoryview(sink.getvalue())


def to_arrow(content: bytes) -> pa.Table:
    return pq.ParquetFile(pa.BufferReader(content)).read(use_threads=len(content) > 2**20)


def from_parquet(content: bytes) -> pd.DataFrame:
    return to_arrow(content).to_pandas(split_blocks=True)
