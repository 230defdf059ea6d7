"""Finds the shards of a data version, or derives them from its deliveries."""

from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.intake.layouts.book import Book
from monitor.intake.passes import Progress
from monitor.intake.shards.building import examine
from monitor.intake.shards.extract import Extract, find_extract, shard_files
from monitor.intake.shards.reading import ShardReader
from monitor.intake.workspace import workspace_in
from monitor.store.ledger import current_version, deliveries_in
from monitor.store.store import Store


class Lacking(UsageError):
    """Another file must come before any period can be run."""


def find_shards(store: Store, config: Config, version: int) -> tuple[Extract, ShardReader] | None:
    extract = find_extract(store, config, deliveries_in(store, version))
    return (extract, ShardReader(shard_files(store), config.calendar, extract.outline)) if extract else None


def derive_shards(
    store: Store, config: Config, version: int, *, keep: bool, progress: Progress | None = None
) -> tuple[Extract, ShardReader]:
    """Unless they are to be kept and can be, the files are temporary and last as long as the reader."""
    stored = deliveries_in(store, version)
    with workspace_in(store, progress) as workspace:
        within = store.scratch if store.writable else None
        result = examine(Book(store, config, stored, (), workspace), derive=True, within=within)
    result.with_exits.raise_problems()
    if not (derived := result.derived) or not derived.writer:
        raise Lacking(result.lacks)
    files = derived.writer.files
    if keep and store.writable and version == current_version(store):
        derived.keep(store, config, stored)
        files = shard_files(store)
    return derived.extract, ShardReader(files, config.calendar, derived.extract.outline)


def require_sound(store: Store, config: Config, version: int | None) -> None:
    """Raises `InputError` if the stored deliveries have problems under the present settings."""
    with workspace_in(store) as workspace:
        examine(Book(store, config, deliveries_in(store, version), (), workspace)).with_exits.raise_problems()
