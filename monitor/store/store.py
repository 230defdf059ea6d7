"""One store: its database, its files and the lock that gives one process at a time the right to write."""

import logging
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from itertools import chain
from pathlib import Path
from typing import Any, Self

import sqlalchemy as sa
from filelock import FileLock, Timeout
from sqlalchemy.exc import DBAPIError

from monitor import clock
from monitor.errors import Failure
from monitor.secrets import describe
from monitor.store import database
from monitor.store.files import PARTIAL, Blobs, Cache, discard, sha256
from monitor.store.schema import HEAD

log = logging.getLogger(__name__)
_ADVISORY_LOCK = sa.literal(int.from_bytes(b"pdwatch"), sa.BigInteger)
_PAUSE, _LONGEST_WAIT = 0.2, 24 * 3600  # seconds, for a lock. The other writer may be replaying years.
_LOST = (
    "The connection to the database was lost, and the store's lock with it, so nothing more was written. "
    "Run the command again; what was finished is kept."
)
# For this connection. It is idle while a model is fitted, and mail is sent on the strength of its commits.
# Nor may it wait for ever for a table that someone has locked.
_SESSION_SETTINGS = sa.text(
    "SELECT set_config(name, CASE name WHEN 'synchronous_commit' THEN 'on' "
    "WHEN 'lock_timeout' THEN '1h' ELSE '0' END, false) "
    "FROM pg_settings WHERE name IN ('idle_session_timeout', 'idle_in_transaction_session_timeout') "
    "OR name = 'synchronous_commit' AND setting = 'off' OR name = 'lock_timeout' AND setting = '0'"
)


class Stopped(BaseException):
    """The process was told to stop while it waited for the store. Like an interrupt, that is no failure."""


class Store:
    """`scratch` is for bulky working files, and may be on another file system. `staging` never is."""

    def __init__(self, directory: Path, url: sa.URL) -> None:
        self.directory = directory
        self.scratch, self.staging = directory / "scratch", directory / "staging"
        self.archive = directory / "archive"
        self.deliveries = Blobs(directory / "deliveries", self.staging)
        self.results = Blobs(directory / "results", self.staging)
        self.cache = Cache(directory / "cache", self.staging)
        self._engine = database.connect(url)
        self._connection: sa.Connection | None = None
        self._holder: sa.Connection | None = None  # the PostgreSQL session that has the lock
        self._lacking: set[sa.Column[Any]] = set()  # in a store that an earlier release wrote
        self.writable = False

    @classmethod
    @contextmanager
    def reading(cls, directory: Path, url: sa.URL) -> Iterator[Self]:
        """Changes nothing. Where there is no store yet, an empty one in memory stands in.

        An earlier release's store is not migrated, and the columns that it lacks read as NULL.
        """
        with ExitStack() as stack:
            store = stack.enter_context(cls(directory, url)._opened())
            found = None if _is_absent(url) else database.revision(store._engine)
            if found is None:
                store = stack.enter_context(cls(directory, database.IN_MEMORY)._opened())
                database.migrate(store._engine)
            elif found != HEAD:
                store._lacking = database.lacking_columns(store._engine)
            yield store

    @classmethod
    @contextmanager
    def writing(
        cls, directory: Path, url: sa.URL, stopped: Callable[[], bool] = bool, scratch: Path | None = None
    ) -> Iterator[Self]:
        """Waits for any other writer, until `stopped`. The working files get a folder inside `scratch`."""
        if _is_absent(url):
            Path(url.database or "").parent.mkdir(parents=True, exist_ok=True)
        with cls(directory, url)._opened() as store, store._locked(stopped):
            found = database.revision(store._source())
            if found is None and any(store.archive.glob("*")):
                raise Failure(
                    f"{directory} has an archive, but its database is empty or missing. "
                    "Restore it, or check [store] url."
                )
            if found != HEAD:
                database.migrate(store._source())
            store._clear_working_files(scratch)
            store.writable = True
            yield store

    @contextmanager
    def at_rest(self) -> Iterator[None]:
        """Keep writers out while a reader needs files and ledger to agree. A read-only store has none."""
        with self._locked() if not self.writable and _can_write(self.directory / "lock") else nullcontext():
            yield
            self.confirm_lock()

    def confirm_lock(self) -> None:
        """Call before a step that no rollback undoes. Raises Failure if the lock has been lost."""
        if self._holder is not None:
            self.rows(sa.select(1))

    @property
    def in_transaction(self) -> bool:
        return self._connection is not None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Everything inside is committed together. An inner transaction joins the outer one."""
        if self._connection is not None:
            yield
            return
        try:
            with database.transaction(self._source()) as self._connection:
                yield
        except DBAPIError as error:
            if self._holder is not None and error.connection_invalidated:
                raise Failure(f"{_LOST} The database said: {describe(error)}") from error
            raise
        finally:
            self._connection = None

    def rows(self, query: sa.Executable) -> list[sa.Row[Any]]:
        with self.transaction():
            assert self._connection is not None
            return list(self._connection.execute(query))

    def all(self, table: sa.Table, *conditions: Any) -> list[sa.Row[Any]]:
        return self.rows(self._select(table).where(*conditions).order_by(table.c.id))

    def last(self, table: sa.Table, *conditions: Any) -> sa.Row[Any] | None:
        found = self.rows(self._select(table).where(*conditions).order_by(table.c.id.desc()).limit(1))
        return found[0] if found else None

    def find(self, table: sa.Table, number: int | None) -> sa.Row[Any] | None:
        """The number may be a user's, and too large for the database."""
        return self.last(table, table.c.id == number) if number and 0 < number < 2**31 else None

    def get(self, table: sa.Table, number: int) -> sa.Row[Any]:
        return self.all(table, table.c.id == number)[0]

    def next_id(self, table: sa.Table) -> int:
        return (self.rows(sa.select(sa.func.max(table.c.id)))[0][0] or 0) + 1

    def insert(self, table: sa.Table, **values: Any) -> sa.Row[Any]:
        with self.transaction():
            values = {"id": self.next_id(table), **values}
            self._change(table.insert().values(values))
            return self.get(table, values["id"])

    def update(self, table: sa.Table, number: int, **values: Any) -> None:
        self._change(table.update().where(table.c.id == number).values(values))

    def _clear_working_files(self, shared: Path | None) -> None:
        """A folder that the user has named or linked may hold other files, and other stores' too."""
        if shared is None and self.scratch.is_symlink():
            shared = self.scratch
        try:
            if shared:  # stores in two containers can have the same path
                name = sha256(bytes(self.directory.resolve()) + b"%d" % self.directory.stat().st_ino)
                self.scratch = shared / f"pdwatch-{name[:16]}"
                if self.scratch.is_symlink():
                    self.scratch.unlink()
            self.scratch.mkdir(exist_ok=True)
            if shared:  # a cluster's workers may be other users
                shutil.copymode(shared, self.scratch)
        except OSError as error:
            raise Failure(
                f"The folder for working files, {shared or self.scratch}, cannot be used: {error.strerror}. "
                "Make it a writable folder, or name another in [store] scratch."
            ) from None
        partials = [self.directory.glob(f"{folder}/.*{PARTIAL}") for folder in ("staging", "mail")]
        for path in list(chain(self.scratch.iterdir(), *partials)):
            discard(path)

    def _select(self, table: sa.Table) -> sa.Select[Any]:
        return sa.select(*(sa.null().label(each.name) if each in self._lacking else each for each in table.c))

    def _change(self, statement: sa.Executable) -> None:
        assert self.writable, "the store was opened for reading"
        with self.transaction():
            assert self._connection is not None
            self._connection.execute(statement)

    def _source(self) -> sa.Engine | sa.Connection:
        """All work under PostgreSQL's lock is done in the session that has it, so the two end together."""
        if self._holder is None:
            return self._engine
        if self._holder.invalidated:  # SQLAlchemy would connect again, without the lock
            raise Failure(_LOST)
        return self._holder

    @contextmanager
    def _opened(self) -> Iterator[Self]:
        try:
            yield self
        finally:
            self._engine.dispose()

    @contextmanager
    def _locked(self, stopped: Callable[[], bool] = bool) -> Iterator[None]:
        """The system frees both locks when a process dies. PostgreSQL's also holds across machines."""
        self.directory.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.directory / "lock")
        with ExitStack() as stack:
            _wait_for(lambda: _try_lock(lock), stopped)
            stack.callback(lock.release)
            if self._engine.dialect.name == "postgresql":
                holder = stack.enter_context(self._engine.connect())
                stack.callback(holder.invalidate)  # closing the session frees the lock
                _wait_for(lambda: _try_advisory_lock(holder), stopped)
                self._holder = holder
                stack.callback(setattr, self, "_holder", None)
            yield


def _try_advisory_lock(session: sa.Connection) -> bool | None:
    with session.begin():
        session.execute(_SESSION_SETTINGS)
        return session.scalar(sa.select(sa.func.pg_try_advisory_lock(_ADVISORY_LOCK)))


def _can_write(file: Path) -> bool:
    """By trying: on Windows the lock's file goes with the lock, and `os.access` knows no access lists."""
    with suppress(OSError), file.open("ab"):
        return True
    return False


def _try_lock(lock: FileLock) -> bool:
    try:
        lock.acquire(blocking=False)
    except Timeout:
        return False
    return True


def _wait_for(acquire: Callable[[], bool | None], stopped: Callable[[], bool]) -> None:
    for tries in range(round(_LONGEST_WAIT / _PAUSE)):
        if acquire():
            return
        if stopped():
            raise Stopped
        if tries == 5:
            log.info("Waiting for another pdwatch process to finish with this store.")
        clock.wait(stopped, _PAUSE)
    raise Failure(
        f"Another pdwatch process has held the store's lock for {_LONGEST_WAIT / 3600:g} hours. "
        "If it is stuck, end it, and run the command again."
    )


def _is_absent(url: sa.URL) -> bool:
    return url.get_backend_name() == "sqlite" and not Path(url.database or "").exists()
