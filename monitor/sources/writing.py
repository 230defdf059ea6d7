"""Writes result tables to a source's database. All change in one transaction, so a reader never sees half."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import sqlalchemy as sa

from monitor.errors import UsageError
from monitor.sources.database import Database, Session
from monitor.store.schema import Prose

_TYPES: dict[pa.DataType, Any] = {pa.int64(): sa.BigInteger, pa.float64(): sa.Double, pa.bool_(): sa.Boolean}
_BATCH_ROWS = 10_000


@dataclass(frozen=True)
class Outgoing:
    """Its rows replace those of the period `as_of`, or without one all. A dot in `name` follows a schema."""

    name: str
    as_of: str | None
    schema: pa.Schema
    chunks: Iterable[pa.Table]


def write_tables(target: Database, tables: Sequence[Outgoing]) -> dict[str, int]:
    """No table is dropped, so that the views and grants on it stay."""
    return target.transact(lambda session: {each.name: _write(session, each) for each in tables}, write=True)


def _write(session: Session, outgoing: Outgoing) -> int:
    space, _, name = outgoing.name.rpartition(".")
    columns = (sa.Column(each.name, _TYPES.get(each.type, Prose)) for each in outgoing.schema)
    table, connection = sa.Table(name, sa.MetaData(), *columns, schema=space or None), session.connection
    _prepare(connection, table)
    connection.execute(table.delete().where(table.c.as_of == outgoing.as_of if outgoing.as_of else sa.true()))
    count = 0
    for chunk in outgoing.chunks:
        for batch in chunk.to_batches(_BATCH_ROWS):
            session.check()
            connection.execute(table.insert(), batch.to_pylist())
            count += len(batch)
    return count


def _prepare(connection: sa.Connection, table: sa.Table) -> None:
    """Makes the table, or adds the columns that have come since an earlier release made it."""
    inspector = sa.inspect(connection)
    if not inspector.has_table(table.name, table.schema):
        table.create(connection)
        return
    found = [each["name"] for each in inspector.get_columns(table.name, table.schema)]
    if foreign := [name for name in found if name not in table.c]:
        raise UsageError(
            f"The table {table.fullname} has the column {foreign[0]!r}, so it is not pdwatch's, and nothing "
            "was written. Set another table_prefix for this source."
        )
    for column in (each for each in table.c if each.name not in found):
        definition = sa.schema.CreateColumn(column).compile(connection)
        name = connection.dialect.identifier_preparer.format_table(table)
        connection.exec_driver_sql(f"ALTER TABLE {name} ADD {definition}")
