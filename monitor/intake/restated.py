"""Keeps an external model's PDs as they were first delivered, whatever is delivered later.

The data are always the latest. When a new data version changes such a value, the earlier one goes into the
archive, and the model is judged on that. Only a person's decision says that the later file is the true one.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa

from models.compute.arrays import Bools, Floats, Ints
from models.compute.names import positions
from models.compute.shards import Shards
from models.data.panel import Panel, ShardedPanel
from models.words import listing
from monitor.archive.publishing import ArchivedEntry, Signature, archiving, record_decision
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.intake.checks.changes import DataChange, same_rows
from monitor.intake.checks.holds import FEWEST, HoldReason
from monitor.intake.deliveries.parts import stored_columns
from monitor.intake.layouts.book import DataVersion
from monitor.intake.layouts.rows import Dataset
from monitor.intake.totals import BookTotals, Faults, over_shards
from monitor.store.forecasts import read_shard, write_shards
from monitor.store.ledger import Record, deliveries_in, filings, last_period_done
from monitor.store.schema import data_versions, deliveries, runs
from monitor.store.store import Store

RESTATE, CORRECT = "restate", "correct"
_FILE = "superseded.parquet"
_MATERIAL = 0.002  # of the rows of the periods concerned, which is about the share that defaults in a month
_FILLED = 0.05  # of the rows: fewer values that come late are stragglers


def last_fixed(store: Store, before: Sequence[Record], new: Sequence[str]) -> int:
    """The last period whose PDs count as issued when files come with the digests `new`, or none is new
    because one is withdrawn.

    The newest period can be corrected until it is run. A file that is withdrawn before any run has judged it
    was never there, and one that is only read under other settings restates nothing.
    """
    if new and {each.original for each in before}.issuperset(new):
        return -1
    newest = max((each.last_period for each in before if each.kind == "panel"), default=0)
    done = last_period_done(store)
    return max(-1 if done is None else done, newest - 1 if new else -1)


def restated_hold_reasons(
    store: Store, config: Config, changes: Iterable[DataChange], fixed: int
) -> Iterator[HoldReason]:
    judged = _last_judged(store, fixed)
    for change in (each for each in changes if each.column in config.given_columns and each.first <= fixed):
        if change.moved >= max(FEWEST, _MATERIAL * change.count / change.share):
            why = (
                "these forecasts have been issued; has the history been scored again? Even if the file is "
                "accepted, the earlier values are judged, unless `pdwatch deliveries correct` records that "
                "they were not those in use"
            )
        elif change.filled >= FEWEST and change.share_until(judged) * change.filled >= _FILLED * change.count:
            why = (
                "those periods have been judged without them; has the history been scored afterwards? If the "
                "file is accepted, they are a back-test, unless `pdwatch deliveries correct` records that "
                "they were in use"
            )
        else:
            continue
        if "restated_pds" not in config.data.checks.skip:
            message = f"{change.describe(config.calendar)}, but {why}"
            yield HoldReason("restated_pds", change.first, change.column, message)


def keep_superseded(
    old: DataVersion, after: Sequence[Record], version: int, changes: Iterable[DataChange], fixed: int
) -> None:
    """Call inside `archiving`, for the data `version` that has the deliveries `after`."""
    store, config, folder, new = old.store, old.config, old.workspace.folder, old.version(after)
    columns = config.given_columns
    judged = _last_judged(store, fixed)
    own = [
        each
        for each in changes
        if each.column in columns
        or each.what == "removed"
        or (each.what == "added" and each.share_until(judged) >= _FILLED)
    ]
    if not any(each.kind == "panel" for each in old.stored):
        return
    if not (columns and folder and (own := [each for each in own if each.first <= fixed])):
        return
    found: dict[int, int] = {}
    sizes: dict[int, Ints] = {}  # by shard: the values before and after, by column and judged period

    def work(number: int, totals: BookTotals) -> None:
        faults = Faults(old.names | new.names, book=totals)
        before = old.shard(number, totals.shards, faults.aside("before"))
        now = new.shard(number, totals.shards, faults.aside("after"))
        (rows := _superseded(before, now, fixed)).to_parquet(folder / f"superseded-{number}")
        found[number] = len(rows)
        sizes[number] = np.array([[_sizes(each, name, judged) for name in columns] for each in (before, now)])

    over_shards(count := old.likely_shards(), work, old.workspace.progress)
    had, has = np.sum(list(sizes.values()), axis=0)
    gained = {
        name: {str(period): int(more[period]) for period in np.flatnonzero(more)}
        for name, more, earlier in zip(columns, has - had, had, strict=True)
        if earlier.any() and np.abs(more).sum() >= max(FEWEST, _FILLED * earlier.sum())
    }
    if any(found.values()) or gained:
        write_shards(
            folder / _FILE, (pd.read_parquet(folder / f"superseded-{each}") for each in range(count))
        )
        first, last = min(each.first for each in own), min(max(each.last for each in own), fixed)
        details = _details(store, version, columns, first, last) | {"scales": config.scales, "gained": gained}
        subject = f"{listing(columns)} of {config.calendar.stretch(first, last)}"
        reason = f"data version {version} changes {sum(found.values()):,} rows; their earlier values are kept"
        if not any(found.values()):
            reason = f"data version {version} adds values for periods that had been judged"
        signature = Signature(None, reason)
        record_decision(store, config, RESTATE, subject, signature, details, files={_FILE: folder / _FILE})


def _last_judged(store: Store, fixed: int) -> int:
    """The scores of the last period that was run may still follow its flags."""
    return min(fixed, (last_period_done(store) or 0) - 1)


def _sizes(dataset: Dataset, column: str, last: int) -> Ints:
    """The values that it has, by period up to that one."""
    if column not in dataset.own_columns:
        return np.zeros(last + 1, np.int64)
    period = dataset.period[~np.isnan(dataset.values(column))]
    return np.bincount(period[period <= last], minlength=last + 1)


def _superseded(old: Dataset, new: Dataset, fixed: int) -> pd.DataFrame:
    """The old values that have changed or gone, and NaN for the others."""
    kept, position = np.zeros(len(old.period), bool), np.empty(0, np.int64)
    if new.panel is not None:
        kept, position = same_rows(old, new)
    values = {}
    for name in (name for name in old.config.given_columns if name in old.own_columns):
        values[name] = np.where(old.period <= fixed, old.values(name), np.nan)
        if new.panel is not None and name in new.own_columns:
            values[name][np.flatnonzero(kept)[old.values(name)[kept] == new.values(name)[position]]] = np.nan
    rows = pd.DataFrame({"obligor": old.rows["obligor"].array, "period": old.period})
    rows = rows.assign(**{f"value:{name}": each for name, each in values.items()})
    return rows.dropna(how="all", subset=rows.columns[2:]).astype({"obligor": str})


def record_correction(store: Store, config: Config, number: int, signature: Signature) -> str:
    """That an accepted delivery holds the forecasts that were in use. Returns what happened, in words."""
    if (delivery := store.find(deliveries, number)) is None:
        raise UsageError(f"There is no delivery {number}; see `pdwatch deliveries list`.")
    if delivery.state != "accepted":
        raise UsageError(f"Delivery {number} is {delivery.state}. Only an accepted one can correct others.")
    if not (columns := [name for name in config.given_columns if name in stored_columns(config, delivery)]):
        raise UsageError(f"Delivery {number} has no PD, score or rating of an external model.")
    version = next(each.id for each in store.all(data_versions) if number in each.deliveries)
    first, last = delivery.first_period, delivery.last_period
    if delivery.kind == "static" or config.data.layout == "actions":  # its values reach beyond its own dates
        first, last = 0 if delivery.kind == "static" else first, store.get(data_versions, version).last_period
    details = _details(store, version, columns, first, last) | {"sha256": delivery.original}
    with archiving(store):
        record_decision(store, config, CORRECT, f"delivery {number} ({delivery.name})", signature, details)
    return (
        f"From the next run or rerun on, {listing(columns)} of delivery {number} counts as issued, and the "
        "report gives the result on the earlier values beside it. The charts' reference stays until you "
        "replace it with `pdwatch approve`."
    )


def corrections_before(store: Store, run: int | None) -> int:
    """How many the run with that id saw; or how many there are."""
    made = filings(store, CORRECT)
    return sum(run is None or ArchivedEntry(store, each.entry).details["run"] < run for each in made)


def _details(store: Store, version: int, columns: Sequence[str], first: int, last: int) -> dict[str, object]:
    last_run = store.next_id(runs) - 1
    return {"data_version": version, "columns": list(columns), "first": first, "last": last, "run": last_run}


@dataclass(frozen=True)
class Amendment:
    """A restatement or a correction of some columns. It came with a data `version`, and after that `run`."""

    version: int
    run: int
    periods: range
    columns: Mapping[str, str]  # by today's name, the one that it had
    path: Path | None = None  # of a restatement's superseded values
    scales: Mapping[str, Sequence[str]] | None = None
    gained: Mapping[str, Mapping[str, int]] | None = None  # by column and period, less the values that went


@dataclass(frozen=True)
class FirstDelivered:
    """What stands between one data version and the forecasts as they were issued."""

    restatements: Sequence[Amendment] = ()
    corrections: Sequence[Amendment] = ()

    @classmethod
    def read(cls, store: Store, config: Config, version: int, corrections: int) -> Self:
        """With only so many of the corrections."""
        former, found = config.data.former_names, {RESTATE: list[Amendment](), CORRECT: list[Amendment]()}
        for filing in (*filings(store, RESTATE), *filings(store, CORRECT)[:corrections]):
            action, details = filing.decision.action, (entry := ArchivedEntry(store, filing.entry)).details
            names = ((name, each) for name in config.given_columns for each in (former.get(name, name), name))
            columns = {name: then for name, then in names if then in details["columns"]}
            periods = range(details["first"], details["last"] + 1)
            change = Amendment(details["data_version"], details["run"], periods, columns)
            if change.version > version or not columns:
                continue
            if action == RESTATE:
                kept = {key: details[key] for key in ("scales", "gained")}
                found[action].append(replace(change, path=entry.path(_FILE), **kept))
            elif any(each.original == details["sha256"] for each in deliveries_in(store, version)):
                found[action].append(change)
        return cls(found[RESTATE], found[CORRECT])

    def of(self, config: Config, model: str) -> Self:
        """A model that is fitted here reads today's data, also in a column that is another's PD."""
        settings = config.models[model]
        columns = set(settings.columns if settings.given_by else ())

        def own(changes: Sequence[Amendment]) -> list[Amendment]:
            names = (
                {name: then for name, then in each.columns.items() if name in columns} for each in changes
            )
            return [replace(each, columns=kept) for each, kept in zip(changes, names, strict=True) if kept]

        return type(self)(own(self.restatements), own(self.corrections))

    @property
    def key(self) -> str:
        """Empty if the data are as they were issued."""
        own = [[(each.version, each.run, *each.columns) for each in kind] for kind in vars(self).values()]
        return str(own) if self.restatements else ""

    def is_corrected(self, row: Record) -> bool:
        """Whether the forecast that a run stored is not the one that was in use."""
        return any(row.run <= each.run and row.period in each.periods for each in self.corrections)

    def restored(self, book: Shards[Panel], config: Config) -> ShardedPanel:
        if self.restatements:
            book = book.numbered().view(partial(self._restore, config.scales, len(book))).kept()
        return ShardedPanel.whole(book)

    def _restore(self, scales: Mapping[str, Sequence[str]], count: int, shard: tuple[int, Panel]) -> Panel:
        panel = shard[1]
        keys, changed = (panel.obligor.astype(np.int64) << 16) + panel.period, dict[str, Floats]()
        for each, rows, codes in self._superseded_in(count, shard):
            period = rows["period"].to_numpy().astype(np.int64)
            wanted = (codes << 16) + period
            position = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
            for name, then in each.columns.items():
                if name not in panel.delivered or f"value:{then}" not in rows.column_names:
                    continue
                values = _on_scale(
                    rows[f"value:{then}"].to_numpy(), (each.scales or {}).get(then), scales.get(name)
                )
                counts = (keys[position] == wanted) & ~np.isnan(values) & self._stand(each, name, period)
                if name not in changed:
                    changed[name] = panel.delivered[name].copy()
                changed[name][position[counts]] = values[counts]
        return panel.with_columns(changed).indexed()

    def rows_gone(self, book: Shards[Panel], first: int) -> int:
        """The issued rows from that period on whose obligors the data no longer have, as after new ids."""

        def count(shards: int, shard: tuple[int, Panel]) -> int:
            most = 0
            for each, rows, codes in self._superseded_in(shards, shard):
                period = rows["period"].to_numpy()
                stand = self._stand(each, next(iter(each.columns)), period)
                most = max(most, int(((codes < 0) & (period >= first) & stand).sum()))
            return most

        return book.numbered().sum(partial(count, len(book))) if self.restatements else 0

    def filled_in(self, first: int, last: int) -> int:
        """The values of these periods that came only after a run had judged them."""
        periods, count = np.arange(first, last + 1), 0
        for each in self.restatements:
            name, then = next(iter(each.columns.items()))
            gained = (each.gained or {}).get(then, {})
            count += sum(gained.get(str(period), 0) for period in periods[self._stand(each, name, periods)])
        return max(count, 0)

    def _superseded_in(
        self, count: int, shard: tuple[int, Panel]
    ) -> Iterator[tuple[Amendment, pa.Table, Ints]]:
        """With each row's obligor in the panel, or -1. The earliest values come last, and so are left."""
        number, panel = shard
        for each in reversed(self.restatements):
            if each.path and each.periods.stop > panel.since and panel.runs.size:
                rows = read_shard(each.path, number, count)[0]
                yield each, rows, positions(rows["obligor"], panel.id_texts)

    def _stand(self, restatement: Amendment, column: str, period: Ints) -> Bools:
        """Whether no correction has set the earlier values of those periods aside."""
        stand = np.ones(len(period), bool)
        for later in self.corrections:
            if later.version >= restatement.version and column in later.columns:
                stand &= (period < later.periods.start) | (period >= later.periods.stop)
        return stand


def _on_scale(values: Floats, then: Sequence[str] | None, now: Sequence[str] | None) -> Floats:
    """A rating's values are positions on the scale of their time."""
    if not (then and now):
        return values
    positions = [now.index(grade) if grade in now else np.nan for grade in then]
    return np.r_[positions, np.nan][np.nan_to_num(values, nan=-1).astype(int)]
