"""Connects to SQLite or PostgreSQL, and keeps the schema current."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError

from monitor.config.service import StoreSettings
from monitor.errors import UsageError
from monitor.store.schema import HEAD, metadata

SQLITE_FILE = "pdwatch.sqlite"
IN_MEMORY = sa.URL.create("sqlite")
# The probes keep a firewall from forgetting a quiet connection, and notice one that it has cut.
_POSTGRESQL = {"connect_timeout": 30, "keepalives_idle": 60, "keepalives_interval": 10, "keepalives_count": 6}


def sqlite_url(path: Path) -> sa.URL:
    return sa.URL.create("sqlite", database=str(path))


def database_url(settings: StoreSettings, folder: Path) -> sa.URL:
    """Relative paths start from `folder`."""
    if settings.url is None:
        return sqlite_url(folder / Path(settings.directory).expanduser() / SQLITE_FILE)
    try:
        url = sa.make_url(settings.url)
    except (ArgumentError, ValueError):
        raise UsageError("[store] url cannot be read; write postgresql://user@host/database") from None
    if url.get_backend_name() == "sqlite":
        return sqlite_url(folder / Path(url.database or SQLITE_FILE).expanduser())
    password = os.environ.get(settings.password_env) or url.password
    return url.set(drivername="postgresql+psycopg", password=password)


def connect(url: sa.URL) -> sa.Engine:
    if url.get_backend_name() != "sqlite":
        try:
            return sa.create_engine(url, pool_pre_ping=True, connect_args=_POSTGRESQL)
        except ImportError:
            raise UsageError("PostgreSQL needs its driver: pip install 'pdwatch[postgresql]'") from None
    engine = sa.create_engine(
        url, poolclass=sa.NullPool if url.database else sa.StaticPool, connect_args={"timeout": 60}
    )

    # The driver sends no BEGIN before DDL, so a failed migration would not roll back.
    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.isolation_level = None
        connection.execute("PRAGMA foreign_keys = ON")
        # A commit is the removal of the journal, and only EXTRA flushes that. Mail is sent on its strength.
        connection.execute("PRAGMA synchronous = EXTRA")
        connection.execute("PRAGMA fullfsync = ON")  # macOS would stop at the drive's own cache

    @sa.event.listens_for(engine, "begin")
    def begin(connection: Any) -> None:
        connection.exec_driver_sql("BEGIN")

    return engine


@contextmanager
def transaction(source: sa.Engine | sa.Connection) -> Iterator[sa.Connection]:
    """On the given connection, or on one of the engine's."""
    with (
        source.connect() if isinstance(source, sa.Engine) else nullcontext(source) as connection,
        connection.begin(),
    ):
        yield connection


def revision(engine: sa.Engine | sa.Connection) -> str | None:
    """The schema's revision; None for an empty database. Refuses one that a later release wrote."""
    with transaction(engine) as connection:
        if not sa.inspect(connection).has_table("alembic_version"):
            return None
        found = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
    if found is not None and not (found.isdecimal() and int(found) <= int(HEAD)):
        raise UsageError(
            f"This store was written by a newer release of pdwatch (format {found}; this one reads up to "
            f"{HEAD}). Upgrade pdwatch. The store was not touched."
        )
    return found


def lacking_columns(engine: sa.Engine) -> set[sa.Column[Any]]:
    with transaction(engine) as connection:
        tables = sa.inspect(connection).get_multi_columns()
    found = {(table, each["name"]) for (_, table), columns in tables.items() for each in columns}
    wanted = (each for table in metadata.sorted_tables for each in table.c)
    return {each for each in wanted if (each.table.name, each.name) not in found}


def migrate(engine: sa.Engine | sa.Connection) -> None:
    """All steps in one transaction, so that a failure leaves the store as it was."""
    from alembic import command
    from alembic.config import Config as AlembicConfig

    settings = AlembicConfig()
    settings.set_main_option(
        "script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%")
    )
    with transaction(engine) as connection:
        settings.attributes["connection"] = connection
        command.upgrade(settings, "head")
