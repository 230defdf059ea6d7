"""Opens the configured store to read or to write."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from sqlalchemy import URL

from monitor.archive.publishing import publish
from monitor.config.settings import Config
from monitor.store.database import database_url
from monitor.store.store import Store


def reading(config: Config) -> AbstractContextManager[Store]:
    return Store.reading(*_place(config))


@contextmanager
def writing(config: Config, stopped: Callable[[], bool] = bool) -> Iterator[Store]:
    """Takes the lock, and first finishes what an interrupted writer left."""
    scratch = config.path(config.store.scratch) if config.store.scratch else None
    with Store.writing(*_place(config), stopped, scratch) as store:
        publish(store)
        yield store


def _place(config: Config) -> tuple[Path, URL]:
    return config.path(config.store.directory), database_url(config.store, config.path("."))
