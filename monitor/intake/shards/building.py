"""Checks a data version shard by shard, and writes the shards' files on the way."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from models.data.spells import RowsAfterExit
from monitor.errors import InputError
from monitor.intake.checks.changes import Change, compare
from monitor.intake.checks.exits import check_exits
from monitor.intake.checks.holds import Suspicion
from monitor.intake.checks.plausibility import panel_suspicions
from monitor.intake.checks.profile import Profile
from monitor.intake.faults import Faults
from monitor.intake.layouts.book import Book, Merges, shards_for
from monitor.intake.layouts.rows import Dataset
from monitor.intake.passes import Exchange, over_shards
from monitor.intake.shards.extract import Derived, Extract
from monitor.intake.shards.writing import ShardWriter
from monitor.store.derived import DerivedFiles


@dataclass(frozen=True, eq=False)
class Examination:
    """`faults` come from putting the rows together, and `with_exits` has those of the spells as well."""

    faults: Faults
    with_exits: Faults
    changes: list[Change]
    suspicions: list[Suspicion]  # of the panel, old and new
    lacks: str = ""
    last_period: int | None = None
    shards: int = 1
    extract: Extract | None = None  # without its files
    derived: Derived | None = None


def examine_shard(
    dataset: Dataset, changes: list[Change], faults: Faults, new: Collection[int], *, derive: bool
) -> Examination:
    """True of the book once the shard has seen all totals. `new` are the deliveries to give notes on."""
    if dataset.panel is None:
        return Examination(faults, faults, changes, [], dataset.lacks)
    profile, config = Profile(dataset, faults), dataset.config
    found = panel_suspicions(profile)
    with_exits = replace(faults, problems=list(faults.problems), notes=list(faults.notes))
    check_exits(dataset, with_exits, new)
    last = dataset.scored_rows.last_period if dataset.scored_rows else max(profile.periods, default=None)
    shards = shards_for(profile.size.max(initial=0), config)
    extract = Extract.of(profile, found) if derive and not dataset.lacks else None
    return Examination(faults, with_exits, changes, found, dataset.lacks, last, shards, extract)


def examine(
    book: Book, before: Book | None = None, *, derive: bool = False, within: Path | None = None
) -> Examination:
    """With the changes since `before`. To `derive` is to write the shards to a temporary folder `within`."""
    count = book.likely_shards()
    while True:
        writer = ShardWriter(DerivedFiles.temporary(within)) if derive else None
        result = _examine_in(count, book, before, writer)
        if not (writer and result.extract) or result.with_exits.problems:
            return result
        if result.shards == count:
            return replace(result, derived=Derived.of(book.config, result.extract, writer))
        count = result.shards


def _examine_in(count: int, book: Book, before: Book | None, writer: ShardWriter | None) -> Examination:
    names, new = book.names | (before.names if before else {}), [each.number for each in book.new]

    def work(number: int, exchange: Exchange) -> Examination:
        faults, merges = Faults(names, book=exchange), Merges()
        dataset, old = (
            book.shard(number, count, faults, merges),
            Dataset(book.config, None, pd.DataFrame(), None),
        )
        with suppress(InputError):
            old = before.shard(number, count, faults.aside("before"), merges) if before else old
        changes = compare(old, dataset, faults)
        del old, merges
        result = examine_shard(dataset, changes, faults, new, derive=writer is not None)
        if writer and result.extract:
            with suppress(RowsAfterExit):  # which is among the problems, so that the files will not be used
                writer.write(number, dataset)
        return result

    return over_shards(count, work, book.workspace.progress)
