"""Tries a change of the stored deliveries, without storing anything."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from monitor.config.settings import Config
from monitor.errors import InputError
from monitor.intake.checks.changes import Change
from monitor.intake.checks.holds import Suspicion
from monitor.intake.checks.plausibility import macro_suspicions, suspect_changes
from monitor.intake.deliveries.parts import TypedFile, is_usable
from monitor.intake.faults import Faults
from monitor.intake.layouts.book import Book
from monitor.intake.shards.appending import append
from monitor.intake.shards.building import examine
from monitor.intake.shards.extract import Derived, Extract, find_extract
from monitor.intake.workspace import Workspace
from monitor.store.ledger import Record
from monitor.store.store import Store

# A fault of these kinds can show outside the periods of the file that brings it.
_BEYOND_THE_FILE = ("skipped_period", "ids", "outcome_flag")


@dataclass(frozen=True)
class DryRun:
    changes: list[Change]
    suspicions: list[Suspicion]
    faults: Faults
    last_period: int | None
    derived: Derived | None  # the new version's shards, if it can be run and the workspace has a folder


def _periods_touched(file: TypedFile) -> tuple[float, float]:
    if file.kind == "static" or file.reading.get("months"):  # its rows reach beyond their own dates
        return -np.inf, np.inf
    first, last = file.rows.span
    return first, last + 1


def dry_run(
    store: Store,
    config: Config,
    before: Sequence[Record],
    after: Sequence[Record],
    new: Sequence[TypedFile],
    workspace: Workspace | None = None,
) -> DryRun:
    """What it would mean to go from the deliveries `before` to those `after` and the new ones."""
    extract, workspace = find_extract(store, config, before), workspace or Workspace()
    # Files that were stored under other settings are put right one at a time, so they must not object.
    usable = {
        each.id for each in {each.id: each for each in (*before, *after)}.values() if is_usable(config, each)
    }
    is_whole = usable.issuperset(each.id for each in after)
    book = Book(store, config, [each for each in after if each.id in usable], new, workspace)
    old = book.version([each for each in before if each.id in usable])
    only_adds = [each.id for each in before] == [each.id for each in after]
    result = append(book, extract) if extract and only_adds else None
    if result is None:
        derive = is_whole and workspace.folder is not None
        result = examine(book, _if_readable(old), derive=derive, within=workspace.folder)

    spans, is_macro = [_periods_touched(each) for each in new], any(each.kind == "macro" for each in new)
    found = [
        each
        for each in (
            *result.suspicions,
            *(macro_suspicions(config, book.macro[0]) if is_macro or not only_adds else ()),
        )
        if each.check in _BEYOND_THE_FILE or any(first <= each.period <= last for first, last in spans)
    ]
    if new and new[0].kind == "events":  # what is wrong with the panel is not the events file's fault
        found = [each for each in found if each.check == "ids"]
    known = _suspected(old, extract) if found else set()
    found = [each for each in found if each.key not in known] + suspect_changes(config, result.changes)
    # A file that is sent again brings back the obligors that left. That is the lesser news.
    faults = result.faults if any(each.check == "resent" for each in found) else result.with_exits
    return DryRun(result.changes, found, faults, result.last_period, result.derived)


def _if_readable(book: Book) -> Book | None:
    """The new version may be the remedy for one that cannot be read any more."""
    with suppress(InputError):
        return book if any(book.by_kind.values()) else None
    return None


def _suspected(book: Book, extract: Extract | None) -> set[tuple[str, int, str]]:
    """What was suspect in this version already."""
    if extract:
        return {
            *extract.suspected,
            *(each.key for each in macro_suspicions(book.config, extract.outline.macro)),
        }
    with suppress(InputError):
        found = [*examine(book).suspicions, *macro_suspicions(book.config, book.macro[0])]
        return {each.key for each in found}
    return set()
