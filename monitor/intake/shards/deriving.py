"""Checks a data version shard by shard and writes the shards' files on the way, unless they are there."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from models.data.spells import RowsAfterExit
from monitor.config.settings import Config
from monitor.errors import InputError, UsageError
from monitor.intake.checks.changes import DataChange, compare
from monitor.intake.checks.exits import check_exits
from monitor.intake.checks.holds import HoldReason, PeriodProfile, panel_hold_reasons
from monitor.intake.faults import Faults
from monitor.intake.layouts.book import DataVersion, Merges, shards_for
from monitor.intake.layouts.rows import Dataset
from monitor.intake.shards.extract import Derived, Extract, find_extract, shard_files
from monitor.intake.shards.reading import ShardReader
from monitor.intake.shards.writing import ShardWriter
from monitor.intake.totals import BookTotals, over_shards
from monitor.intake.workspace import workspace_in
from monitor.store.derived import DerivedFiles
from monitor.store.ledger import current_version, deliveries_in
from monitor.store.store import Store
from monitor.workers import Progress


@dataclass(frozen=True, eq=False)
class CheckedVersion:
    """`faults` come from putting the rows together, and `with_exits` has those of the spells as well."""

    faults: Faults
    with_exits: Faults
    changes: list[DataChange]
    suspicions: list[HoldReason]  # of the panel, old and new
    lacks: str = ""
    last_period: int | None = None
    shards: int = 1
    extract: Extract | None = None  # without its files
    derived: Derived | None = None


def check_shard(
    dataset: Dataset, changes: list[DataChange], faults: Faults, new: Collection[int], *, derive: bool
) -> CheckedVersion:
    """True of the book once the shard has seen all totals. `new` are the deliveries to give notes on."""
    if dataset.panel is None:
        return CheckedVersion(faults, faults, changes, [], dataset.lacks)
    profile, config = PeriodProfile(dataset, faults), dataset.config
    found = panel_hold_reasons(profile)
    with_exits = replace(faults, problems=list(faults.problems), notes=list(faults.notes))
    check_exits(dataset, with_exits, new)
    last = dataset.scored_rows.last_period if dataset.scored_rows else max(profile.periods, default=None)
    shards = shards_for(profile.size.max(initial=0), config)
    extract = Extract.of(profile, found) if derive and not dataset.lacks else None
    return CheckedVersion(
        faults, with_exits, changes, found, dataset.lacks, last, shards=shards, extract=extract
    )


def check_version(
    book: DataVersion, before: DataVersion | None = None, *, derive: bool = False, within: Path | None = None
) -> CheckedVersion:
    """With the changes since `before`. To `derive` is to write the shards to a temporary folder `within`."""
    count = book.likely_shards()
    while True:
        writer = ShardWriter(DerivedFiles.temporary(within)) if derive else None
        result = _check_in(count, book, before, writer)
        if not (writer and result.extract) or result.with_exits.problems:
            return result
        if result.shards == count:
            return replace(result, derived=Derived.of(book.config, result.extract, writer))
        count = result.shards


def _check_in(
    count: int, book: DataVersion, before: DataVersion | None, writer: ShardWriter | None
) -> CheckedVersion:
    names, new = book.names | (before.names if before else {}), [each.number for each in book.new]

    def work(number: int, totals: BookTotals) -> CheckedVersion:
        faults, merges = Faults(names, book=totals), Merges()
        dataset = book.shard(number, count, faults, merges)
        old = Dataset(book.config, None, pd.DataFrame(), None)
        with suppress(InputError):
            old = before.shard(number, count, faults.aside("before"), merges) if before else old
        changes = compare(old, dataset, faults)
        del old, merges
        result = check_shard(dataset, changes, faults, new, derive=writer is not None)
        if writer and result.extract:
            with suppress(RowsAfterExit):  # which is among the problems, so that the files will not be used
                writer.write(number, dataset)
        return result

    return over_shards(count, work, book.workspace.progress)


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
        result = check_version(DataVersion(store, config, stored, (), workspace), derive=True, within=within)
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
        check_version(
            DataVersion(store, config, deliveries_in(store, version), (), workspace)
        ).with_exits.raise_problems()
