"""Tries a change of the stored deliveries, without storing anything."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from monitor.config.settings import Config
from monitor.errors import InputError
from monitor.intake.checks.changes import DataChange
from monitor.intake.checks.holds import HoldReason, change_hold_reasons, macro_hold_reasons
from monitor.intake.checks.runnable import start_warnings
from monitor.intake.deliveries.parts import TypedFile, why_unusable
from monitor.intake.layouts.book import DataVersion, Workspace
from monitor.intake.shards.appending import append
from monitor.intake.shards.extract import Derived, Extract, check_version, find_extract
from monitor.intake.totals import Faults
from monitor.store.ledger import Record
from monitor.store.store import Store

# A fault of these kinds can show outside the periods of the file that brings it.
_BEYOND_THE_FILE = ("skipped_period", "ids", "outcome_flag")


@dataclass(frozen=True)
class DryRun:
    changes: list[DataChange]
    suspicions: list[HoldReason]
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
    records = {each.id: each for each in (*before, *after)}
    # Files that were stored under other settings are put right one at a time, so they must not object.
    usable = {number for number, each in records.items() if not why_unusable(config, each)}
    is_whole = usable.issuperset(each.id for each in after)
    book = DataVersion(store, config, [each for each in after if each.id in usable], new, workspace)
    old = book.version([each for each in before if each.id in usable])
    only_adds = [each.id for each in before] == [each.id for each in after]
    result = append(book, extract) if extract and only_adds else None
    if result is None:
        derive = is_whole and workspace.folder is not None
        result = check_version(book, _if_readable(old), derive=derive, within=workspace.folder)

    spans, is_macro = [_periods_touched(each) for each in new], any(each.kind == "macro" for each in new)
    found = [
        each
        for each in (
            *result.suspicions,
            *(macro_hold_reasons(config, book.macro[0]) if is_macro or not only_adds else ()),
        )
        if each.check in _BEYOND_THE_FILE or any(first <= each.period <= last for first, last in spans)
    ]
    if new and new[0].kind == "events":  # what is wrong with the panel is not the events file's fault
        found = [each for each in found if each.check == "ids"]
    known = _suspected(old, extract) if found else set()
    found = [each for each in found if each.key not in known] + change_hold_reasons(config, result.changes)
    # A file that is sent again brings back the obligors that left. That is the lesser news.
    faults = result.faults if any(each.check == "resent" for each in found) else result.with_exits
    firsts = [each.first_period for each in after if each.kind == "panel"]
    firsts += [each.rows.span[0] for each in new if each.kind == "panel"]
    macro = book.macro[0] if is_macro else pd.DataFrame()
    faults.notes += start_warnings(config, min(firsts, default=None), macro)
    return DryRun(result.changes, found, faults, result.last_period, result.derived)


def _if_readable(book: DataVersion) -> DataVersion | None:
    """The new version may be the remedy for one that cannot be read any more."""
    with suppress(InputError):
        return book if any(book.by_kind.values()) else None
    return None


def _suspected(book: DataVersion, extract: Extract | None) -> set[tuple[str, int, str]]:
    """What was suspect in this version already."""
    if extract:
        return {
            *extract.suspected,
            *(each.key for each in macro_hold_reasons(book.config, extract.outline.macro)),
        }
    with suppress(InputError):
        found = [*check_version(book).suspicions, *macro_hold_reasons(book.config, book.macro[0])]
        return {each.key for each in found}
    return set()
