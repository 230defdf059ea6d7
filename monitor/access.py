"""Opens the configured store to read or to write."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from monitor.archive.publishing import publish
from monitor.config.settings import Config
from monitor.store.database import database_url
from monitor.store.store import Store


def reading(config: Config) -> AbstractContextManager[Store]:
    return Store.reading(config.path(config.store.directory), database_url(config))


@contextmanager
def writing(config: Config) -> Iterator[Store]:
    """Takes the lock, and first finishes what an interrupted writer left."""
    with Store.writing(config.path(config.store.directory), database_url(config)) as store:
        publish(store)
        yield store
