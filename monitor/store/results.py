"""Result tables in the form in which runs store them, and as Parquet bytes."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from models.results import DECLARED, Results, ResultTable
from monitor.store.ledger import Record
from monitor.store.store import Store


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


def stored_form(table: type[ResultTable], as_of: str, results: Mapping[str, Results]) -> pd.DataFrame:
    """One table from the results of each model, among which those of the run as a whole have the name ""."""
    parts = {model: own[table] for model, own in results.items() if table in own}
    if not parts:
        return _empty(table.table_name).copy(deep=False)
    sizes = [len(rows) for rows in parts.values()]
    columns = {"as_of": np.full(sum(sizes), as_of, dtype=object)}
    if table.per_model:
        columns["model"] = np.array(list(parts), dtype=object).repeat(sizes)
    for name in table.dtypes:
        columns[name] = np.concatenate([rows.columns[name] for rows in parts.values()])
    return pd.DataFrame(columns, copy=False)


def read_results(
    store: Store, runs: Sequence[Record], table: type[ResultTable], **equal: object
) -> pd.DataFrame:
    """One table over several runs, cut down to the rows with the `equal` values. No empty table is stored."""
    name = table.table_name
    stored = [to_arrow(store.results.get(run.results[name])) for run in runs if name in run.results]
    if not stored:
        return _empty(table.table_name).copy(deep=False)
    rows = pa.concat_tables(stored, promote_options="permissive")
    for column, value in equal.items():
        rows = rows.filter(pc.equal(rows[column], value))
    return rows.to_pandas()


@cache
def _empty(table: str) -> pd.DataFrame:
    return pd.DataFrame({name: np.empty(0, dtype) for name, dtype in DECLARED[table].stored_dtypes().items()})
