"""A data version's files, from which its rows are put together one shard at a time."""

import logging
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from monitor.config.settings import Config
from monitor.errors import Problem
from monitor.intake.deliveries.batches import MOST_SHARDS, Overflow
from monitor.intake.deliveries.parts import (
    SECTIONS,
    VALUE,
    FilePart,
    TypedFile,
    covariates_of,
    in_force,
    parts_of,
    reading_of,
    require_usable,
    stored_columns,
    stored_file,
)
from monitor.intake.layouts.flags import exit_flags, hold_until_cured, unclean_rows
from monitor.intake.layouts.loans import loan_panel
from monitor.intake.layouts.macro import macro_series
from monitor.intake.layouts.merging import merge
from monitor.intake.layouts.outcomes import Maturity, outcome_flags
from monitor.intake.layouts.rows import Dataset, check_ratings, labels_in
from monitor.intake.layouts.to_panel import add_events, carry_actions_forward, join_static
from monitor.intake.totals import BookTotals, ByPeriod, Faults, Value, over_shards
from monitor.reading.problems import listed
from monitor.store.ledger import Record
from monitor.store.sharding import shard_count
from monitor.store.store import Store
from monitor.workers import Progress

log = logging.getLogger(__name__)
# A shard's stored panels by their deliveries' numbers, so that two versions that share them merge them once.
Merges = dict[tuple[int, ...], pd.DataFrame | None]
_SAMPLE = 16  # one in so many obligors shows how large a book is


@dataclass(frozen=True)
class Workspace:
    """`folder` takes files on their way into the store; it is None when they are only checked."""

    folder: Path | None = None
    overflow: Overflow | None = None
    progress: Progress | None = None


@contextmanager
def workspace_in(store: Store, progress: Progress | None = None) -> Iterator[Workspace]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(dir=store.scratch))) if store.writable else None
        yield Workspace(folder, stack.enter_context(closing(Overflow(folder))), progress)


def shards_for(most_rows: float, config: Config) -> int:
    """For a book with so many rows in its largest period."""
    return min(shard_count(most_rows, config.data.shard_size), MOST_SHARDS)


class DataVersion:
    """The stored deliveries and the new ones, in the order of their batches. A file is read when needed."""

    def __init__(
        self,
        store: Store,
        config: Config,
        stored: Sequence[Record],
        new: Sequence[TypedFile],
        workspace: Workspace,
    ) -> None:
        self.store, self.config, self.stored, self.new, self.workspace = store, config, stored, new, workspace
        self.names = {each.id: each.name for each in stored} | {each.number: each.name for each in new}
        self._read: dict[int, TypedFile] = {}

    def version(self, stored: Sequence[Record]) -> "DataVersion":
        """Another one under the same settings. Files that both have are read once."""
        other = DataVersion(self.store, self.config, stored, (), self.workspace)
        other._read = self._read
        return other

    def files(self, kind: str) -> list[TypedFile]:
        stored = [each for each in self.stored if each.kind == kind]
        new = [each for each in self.new if each.kind == kind]
        for each in stored:
            if each.id not in self._read:
                require_usable(self.config, each)
        needed = [each for each in stored if not self._is_replaced(each)]
        unread = [each for each in needed if each.id not in self._read]
        is_long = sum(each.row_count for each in unread) > 100 * self.config.data.shard_size
        for done, each in enumerate(unread):
            if self.workspace.progress and is_long:
                self.workspace.progress("the stored files", done, len(unread))
            self._read[each.id] = stored_file(self.store, self.config, each, self.workspace.overflow)
        return sorted([*(self._read[each.id] for each in needed), *new], key=lambda each: each.batch)

    @cached_property
    def by_kind(self) -> dict[str, list[TypedFile]]:
        """Raises `InputError` for a stored file that cannot be read under the present settings."""
        kinds, has_events = ("macro", "panel", "events", "static"), self.config.data.has_events_file
        return {kind: self.files(kind) for kind in kinds if kind != "events" or has_events}

    @cached_property
    def macro(self) -> tuple[pd.DataFrame, Faults]:
        """With what is to be said of it. It belongs to no obligor, so it is the same in every shard."""
        faults = Faults(self.names)
        series = macro_series(parts_of(self.files("macro"), 0, 1), self.config, faults)
        return series, faults if any(each.kind == "macro" for each in self.new) else replace(faults, notes=[])

    def likely_shards(self) -> int:
        """Only the rows that are put together show the true count, since a file may restate others."""
        files, data = self.by_kind["panel"], self.config.data
        is_spread = data.layout in ("loans", "actions")  # each row stands for many periods
        periods = sum((each.rows.periods for each in files), ByPeriod.count(np.empty(0, np.int64)))
        most = periods.size if is_spread else periods.values.max(initial=0)
        if not files or shards_for(most, self.config) == 1 or (len(files) == 1 and data.layout != "actions"):
            return shards_for(most, self.config)
        parts = parts_of(files, 0, _SAMPLE, shared=True)
        rows = pd.concat([each.frame[["obligor", "period"]] for each in parts])
        distinct = rows.groupby(rows["period"].to_numpy() * (not is_spread))["obligor"].nunique()
        estimate = distinct.to_numpy().max(initial=0) * _SAMPLE
        return shards_for(most if most < 1.25 * estimate else estimate, self.config)

    def summed(self, work: Callable[[Dataset, Faults], Value], count: int | None = None) -> Value:
        """What `work` makes of a shard that has seen the totals of all."""

        def on_shard(number: int, totals: BookTotals) -> Value:
            faults = Faults(self.names, book=totals)
            return work(self.shard(number, totals.shards, faults), faults)

        return over_shards(count or self.likely_shards(), on_shard, self.workspace.progress)

    def shard(self, number: int, count: int, faults: Faults, merges: Merges | None = None) -> Dataset:
        """Problems go to `faults`."""
        config, files, (macro, said) = self.config, self.by_kind, self.macro
        macro = macro.set_axis(macro.index.to_numpy())  # a pandas index is not safe to share between threads
        faults.problems += said.problems
        faults.notes += said.notes
        news = len(faults.notes)
        if config.data.loans and files["panel"]:  # every delivery tells a part of each loan's history
            panel = loan_panel(parts_of(files["panel"], number, count), config, faults)
        else:
            panel = self._merged(number, count, faults, {} if merges is None else merges)
            news = len(faults.notes)
        events = _merge_events(
            parts_of(files.get("events", ()), number, count), config, faults.about("events")
        )
        last_event = (
            None if events is None else max(faults.latest("last event", events["period"].to_numpy()), 0)
        )
        if panel is None:
            return Dataset(config, None, macro, events, last_event)
        panel = panel.copy(deep=False)
        if config.outcome_periods:
            panel["flag"] = outcome_flags(panel, config, self._reach(), faults)
        elif "flag" not in panel:
            panel["flag"] = exit_flags(panel, config.data, faults)
        panel = join_static(panel, parts_of(files["static"], number, count), config, faults)
        _refuse_two_sources(panel, macro.columns, faults)
        check_ratings(panel, config, faults)
        if events is not None and "flag" in events:
            panel = add_events(panel, events, faults)
        if config.data.layout == "actions":
            without_cures = [each.id for each in self.stored if not each.reading.get("cures")]
            panel = carry_actions_forward(panel, config.data, without_cures, faults)
        panel, scored = hold_until_cured(panel, unclean_rows(panel, config.data), config.data), None
        if config.outcome_periods:
            scored = Maturity.of(
                config, panel["period"].to_numpy(), panel["flag"].to_numpy(), faults.about("final")
            ).rows
        labels, notes = labels_in(panel, config, faults), tuple(faults.notes[news:])
        return Dataset(
            config, panel, macro, events, last_event, scored_rows=scored, labels=labels, notes=notes
        )

    def _merged(self, number: int, count: int, faults: Faults, merges: Merges) -> pd.DataFrame | None:
        def laid_over(
            earlier: pd.DataFrame | None, files: list[TypedFile], faults: Faults
        ) -> pd.DataFrame | None:
            parts = parts_of(files, number, count, shared=True)
            return merge(earlier, parts, self.config, faults) if parts else earlier

        cut = min((each.batch for each in self.new if each.kind == "panel"), default=sys.maxsize)
        settled = [each for each in self.by_kind["panel"] if each.batch < cut]
        if (key := tuple(each.number for each in settled)) not in merges:
            quiet = replace(faults.about("settled"), notes=[])  # their notes were given at their ingest
            merges[key] = laid_over(None, settled, quiet)
        return laid_over(merges[key], self.by_kind["panel"][len(settled) :], faults)

    def _is_replaced(self, delivery: Record) -> bool:
        """Whether a later panel file has taken the place of all its rows and columns."""
        if delivery.kind != "panel" or self.config.outcome_periods:
            return False
        return any(
            batch > delivery.batch
            and (self.config.data.loans or (first <= delivery.first_period and delivery.last_period <= last))
            and (self.config.data.loans or columns >= set(stored_columns(self.config, delivery)))
            for batch, first, last, columns in self._replacing
        )

    @cached_property
    def _replacing(self) -> list[tuple[int, int, int, set[str]]]:
        """The batch, periods and columns of each panel file that replaces, the latest first."""
        stored = [
            (each.batch, each.first_period, each.last_period, set(stored_columns(self.config, each)))
            for each in self.stored
            if each.replaces and each.kind == "panel"
        ]
        new = [each for each in self.new if each.replaces and each.kind == "panel"]
        return [*((each.batch, *each.rows.span, set(each.columns)) for each in new), *stored[::-1]]

    def _reach(self) -> dict[int, int]:
        """For each panel delivery, the last period of the data when it came.

        One that only has earlier periods brings their outcomes, and may come just before the new scores.
        """
        files = [(each.number, each.batch, each.rows.span[1]) for each in self.by_kind["panel"]]
        reach = {
            number: max(last for _, other, last in files if other <= batch) for number, batch, _ in files
        }
        return {number: reach[number] + (last < reach[number]) for number, _, last in files}


def warn_of_new_codes(config: Config, stored: Sequence[Record]) -> None:
    codes = {kind: reading_of(config, kind)["format"].get("missing_values") for kind in SECTIONS}
    if names := [
        each.name
        for each in stored
        if codes[each.kind] not in (None, each.reading["format"].get("missing_values"))
    ]:
        log.warning("missing_values has changed since %s came; to apply it, ingest again.", listed(names, 3))


def _merge_events(parts: Sequence[FilePart], config: Config, faults: Faults) -> pd.DataFrame | None:
    """A corrected exit may have any date, so a file that replaces does so for all periods."""
    if not parts:
        return None
    if not (filled := [part for part in in_force(parts) if len(part.rows)]):
        return parts[-1].frame
    events = merge(None, filled, config, faults)
    events["flag"] = exit_flags(events, config.data, faults)
    return events


def _refuse_two_sources(panel: pd.DataFrame, macro_columns: Collection[str], faults: Faults) -> None:
    for column in covariates_of(panel):
        if column in macro_columns:
            given = panel[VALUE + column].notna().to_numpy()
            with_value = faults.about(column).find("rows with two sources", panel, given)
            any_row = faults.about(column).find("rows with one source", panel, ~given)
            if found := with_value or any_row:
                message = "is both in this panel and in a macro file; deliver it in one of them"
                faults.problems.append(Problem(found.first.file, message, column=column))
