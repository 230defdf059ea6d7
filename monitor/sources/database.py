"""One transaction in a source's database, within its time limit, and with errors that show no secret."""

import os
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event, Thread
from typing import Any, Self, TypeVar

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from monitor.config.settings import Config
from monitor.config.sources import SourceSettings
from monitor.errors import Failure, UsageError
from monitor.secrets import redact, remember, remember_secrets
from monitor.store import database
from monitor.store.store import Stopped

_Result = TypeVar("_Result")
_GRACE = 5  # seconds, for a cancelled query to end
_LONGEST_CAUSE = 600


@dataclass
class Session:
    """Work that goes in batches calls `check` between them."""

    connection: sa.Connection = field(init=False)
    driver: Any = None
    given_up: Event = field(default_factory=Event)

    def check(self) -> None:
        if self.given_up.is_set():
            raise Stopped

    def cancel(self) -> None:
        """Not every driver can. The plain `cancel` of psycopg would halt all threads while it waits."""
        with suppress(Exception):
            names = (name for name in ("cancel_safe", "interrupt", "cancel") if hasattr(self.driver, name))
            getattr(self.driver, next(names))()


@dataclass(frozen=True)
class Database:
    """A relative path starts from `folder`. `time_zone` is the one in which PostgreSQL takes dates."""

    name: str
    settings: SourceSettings
    folder: Path
    time_zone: str | None = None
    stopped: Callable[[], bool] = bool

    @classmethod
    def of(cls, config: Config, name: str, stopped: Callable[[], bool] = bool) -> Self:
        if (settings := config.sources.get(name)) is None:
            known = f"has {', '.join(config.sources)}" if config.sources else "has no [sources.NAME] table"
            # An address may have been typed in place of the name, with its password.
            raise UsageError(f"There is no source {name.partition(':')[0]!r}; the configuration {known}.")
        form = config.data if settings.kind == "panel" else getattr(config.data, settings.kind)
        return cls(name, settings, config.path("."), form.time_zone, stopped)

    def transact(self, work: Callable[[Session], _Result], *, write: bool = False) -> _Result:
        """The work has a thread of its own, since no driver's time limit covers a network that falls silent.

        Raises UsageError for a statement that the database rejects, and Failure for any other of its faults.
        """
        engine, session, outcome = self._engine(write), Session(), Future[_Result]()

        def run() -> None:
            try:
                with engine.connect() as session.connection:
                    session.driver = session.connection.connection.driver_connection
                    self._begin(session.connection, write)
                    session.check()
                    result = work(session)
                    session.check()
                    if write:
                        session.connection.commit()
            except BaseException as error:
                engine.dispose()
                outcome.set_exception(error)
            else:
                engine.dispose()
                outcome.set_result(result)

        limit = self.settings.timeout_seconds
        end = time.monotonic() + limit
        Thread(target=run, daemon=True).start()
        try:
            while not wait([outcome], 0.1).done:
                if self.stopped():
                    raise Stopped
                if time.monotonic() > end:
                    raise Failure(
                        f"The source {self.name} was not done within its timeout_seconds, {limit:g}."
                    )
            return outcome.result()
        except (SQLAlchemyError, engine.dialect.loaded_dbapi.Error) as error:
            raise self._explained(getattr(error, "orig", None) or error, engine, session) from None
        finally:
            if not outcome.done():
                session.given_up.set()
                Thread(target=session.cancel, daemon=True).start()
                wait([outcome], _GRACE)

    def _engine(self, write: bool) -> sa.Engine:
        settings = self.settings
        remember_secrets(settings.url, settings.password_env)
        for secret in settings.secret_options:
            remember(secret)
        try:
            url = sa.make_url(settings.url)
            if url.get_backend_name() == "sqlite":
                path = self.folder / Path(url.database or "").expanduser()
                if not write and not path.is_file():  # SQLite would make an empty one
                    raise Failure(f"The source {self.name} cannot be reached: {path} is not a file.")
                return database.connect(database.sqlite_url(path))
            if url.username:
                url = url.set(password=os.environ.get(settings.password_env) or url.password)
            if url.drivername in ("postgres", "postgresql", "postgresql+psycopg"):
                url = url.set(drivername="postgresql+psycopg")
                return database.connect(url.update_query_dict({"client_encoding": "utf8"}))
            return sa.create_engine(url, poolclass=sa.NullPool)
        except (ImportError, sa.exc.NoSuchModuleError) as error:
            raise UsageError(
                f"[sources.{self.name}] url needs a driver that is not installed: {error}"
            ) from None
        except (ArgumentError, ValueError):
            raise UsageError(
                f"[sources.{self.name}] url cannot be read; write it like postgresql://user@host/database"
            ) from None

    def _begin(self, connection: sa.Connection, write: bool) -> None:
        """Where a database has no read-only transaction, the rollback must do."""
        dialect = connection.dialect.name
        if dialect == "postgresql":
            if not write:  # one snapshot, so that the rows are those that `ready_query` has seen
                connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
            options = {
                # This ends the query of a process that was killed. A living one cancels it earlier.
                "statement_timeout": f"{self.settings.timeout_seconds + _GRACE:.0f}s",
                "DateStyle": "ISO",
                "extra_float_digits": "3",
                "TimeZone": self.time_zone,
            }
            chosen = (sa.func.set_config(key, value, True) for key, value in options.items() if value)
            connection.execute(sa.select(*chosen))
        elif dialect == "sqlite" and not write:
            connection.exec_driver_sql("PRAGMA query_only = ON")
        elif dialect in ("mysql", "mariadb", "oracle") and not write:
            connection.exec_driver_sql("SET TRANSACTION READ ONLY")

    def _explained(self, error: BaseException, engine: sa.Engine, session: Session) -> Exception:
        cause = " ".join(redact(str(error)).split())[:_LONGEST_CAUSE]
        if session.driver is None:
            if "password" in cause.lower() and not engine.url.password:
                cause += f" ({self.settings.password_env} is not set, or the url names no user)"
            return Failure(f"The source {self.name} cannot be reached: {cause}")
        driver = engine.dialect.loaded_dbapi
        is_rejected = isinstance(error, driver.ProgrammingError | driver.DataError)
        if is_rejected or getattr(error, "sqlite_errorname", "") == "SQLITE_ERROR":
            return UsageError(f"The source {self.name} rejects the statement: {cause}")
        return Failure(f"The source {self.name} failed: {cause}")
