"""What is derived from a data version, so that neither a run nor the next delivery reads the whole history.

The extract is one small entry of the cache, which names the shards' files by their hashes.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from models.compute.arrays import Ints
from models.data.exits import Exit
from models.data.labels import NO_LABELS, Labels
from models.data.spells import RowsAfterExit
from monitor.config.settings import Config
from monitor.errors import InputError, UsageError
from monitor.intake.checks.changes import DataChange, compare
from monitor.intake.checks.exits import check_exits
from monitor.intake.checks.holds import HoldReason, PeriodProfile, panel_hold_reasons
from monitor.intake.checks.runnable import check_segments
from monitor.intake.layouts.book import DataVersion, Merges, shards_for, workspace_in
from monitor.intake.layouts.loans import DEFAULTS_LEFT_OUT
from monitor.intake.layouts.rows import Dataset
from monitor.intake.shards.files import Outline, ShardReader, ShardWriter, from_block
from monitor.intake.shards.fingerprints import Fingerprints
from monitor.intake.totals import BookTotals, ByPeriod, Faults, Sum, TotalKey, joined, over_shards
from monitor.store.codec import decode, encode
from monitor.store.files import DerivedFiles, sha256
from monitor.store.ledger import Record, current_version, deliveries_in
from monitor.store.store import Store
from monitor.workers import Progress

_EXTRACT = "extract"
_FORMER_SLOTS = ("panel", "reach")  # of the cache, in stores of earlier releases


@dataclass(frozen=True, eq=False)
class Extract:
    outline: Outline
    fingerprints: Fingerprints
    events_behind: Ints  # periods that the events file has not reached, and in which obligors vanish
    defaults_left_out: Ints  # the period of issue of each loan that was dropped for an undated default
    # The rest is for checking the next delivery.
    last_row: int
    totals: tuple[tuple[TotalKey, Sum], ...]
    varying: tuple[str, ...]
    suspected: tuple[tuple[str, int, str], ...]  # the keys of the panel's suspicions
    notes: tuple[str, ...]

    @classmethod
    def of(cls, profile: PeriodProfile, suspicions: Sequence[HoldReason]) -> "Extract":
        """True of the book once the profile's shard has seen the totals of all. It names no files yet."""
        dataset, faults, config = profile.dataset, profile.faults, profile.dataset.config
        first, last = min(profile.periods, default=0), max(profile.periods, default=0)
        outline = Outline(
            first_period=first,
            last_period=dataset.scored_rows.last_period if dataset.scored_rows else last,
            own_columns=tuple(dataset.own_columns),
            labels=dict(dataset.labels),
            macro_periods=dataset.macro.index.to_numpy(np.int64),
            macro_values={name: series.to_numpy(np.float64) for name, series in dataset.macro.items()},
            missing=config.data.missing,
            vanished=int(Exit.NONE if config.outcome_periods else config.data.spell_rules.vanished_as),
            outcome_window=config.outcome_periods,
        )
        return cls(
            outline,
            Fingerprints.of(dataset, faults),
            events_behind=_events_behind(dataset, faults),
            defaults_left_out=_defaults_left_out(faults),
            last_row=last,
            totals=tuple(faults.book.lasting.items()),
            varying=tuple(profile.varying),
            suspected=tuple(each.key for each in suspicions),
            notes=dataset.notes,
        )


@dataclass(frozen=True, eq=False)
class Derived:
    """An extract on its way into the store. `writer` has its new files; None if it needs no new ones."""

    extract: Extract
    writer: ShardWriter | None

    @classmethod
    def of(
        cls, config: Config, extract: Extract, writer: ShardWriter, earlier: Extract | None = None
    ) -> "Derived":
        """With what takes all shards to know. `earlier` is the extract that rows were appended to."""
        outline = replace(extract.outline, states=writer.states)
        if config.data.missing.rule == "median":
            since = earlier.last_row + 1 if earlier else outline.first_period
            medians = medians_since(ShardReader(writer.files, config.calendar, outline), since)
            outline = replace(outline, medians=joined(earlier.outline.medians if earlier else {}, medians))
        return cls(replace(extract, outline=outline), writer)

    def keep(self, store: Store, config: Config, stored: Sequence[Record]) -> None:
        """In place of all that was derived before. If this is cut short, the next command derives anew."""
        if self.writer:
            shard_files(store).become(self.writer.names, self.writer.files)
        store.cache.put(_EXTRACT, _key(config, stored), encode(self.extract))
        for slot in _FORMER_SLOTS:
            with suppress(OSError):
                (store.directory / "cache" / sha256(slot.encode())[:32]).unlink()


def shard_files(store: Store) -> DerivedFiles:
    return DerivedFiles((store.directory / "cache" / "shards").absolute())


def find_extract(store: Store, config: Config, stored: Sequence[Record]) -> Extract | None:
    content = store.cache.get(_EXTRACT, _key(config, stored)) if stored else None
    return None if content is None else decode(content, Extract)


def _key(config: Config, stored: Sequence[Record]) -> str:
    deliveries = [
        (each.id, each.name, each.batch, each.replaces, each.original, each.content, each.reading)
        for each in stored
    ]
    settings = [config.data.model_dump(mode="json"), config.calendar.numbered]
    columns = [config.columns, config.text_columns, config.input_columns, config.scales]
    pds = [(model.pd_columns, model.term_columns) for model in config.models.values() if model.pd_columns]
    return json.dumps([deliveries, settings, columns, pds])


def _events_behind(dataset: Dataset, faults: Faults) -> Ints:
    if dataset.last_event is None:
        return np.empty(0, np.int64)
    continues = np.r_[(np.diff(dataset.obligor) == 0) & (np.diff(dataset.period) == 1), False]
    gone = dataset.period[~continues[: len(dataset.period)] & (dataset.flag == Exit.NONE)] + 1
    return faults.total("events behind", ByPeriod.count(gone[gone > dataset.last_event])).periods


def _defaults_left_out(faults: Faults) -> Ints:
    lost = faults.book.lasting.get(TotalKey(DEFAULTS_LEFT_OUT))
    if not isinstance(lost, ByPeriod):
        return np.empty(0, np.int64)
    return np.repeat(lost.periods, lost.at(lost.periods))


def medians_since(reader: ShardReader, since: int) -> dict[str, ByPeriod]:
    """Exact, from one period of the book at a time. Text gets its commonest level."""
    outline, blocks = reader.outline, defaultdict(list)
    for number in range(len(outline.states)):
        for period, name in reader.state(number).blocks:
            blocks[period].append(name)
    columns, size = outline.own_columns, outline.last_period - since + 1
    medians = {name: ByPeriod(since, np.full(size, np.nan), "fmax") for name in columns}
    texts = {name: labels for name in columns if (labels := outline.labels.get(name, NO_LABELS)).is_text}
    count = len(columns) + bool(outline.outcome_window)
    for period in (each for each in blocks if each >= since):
        contents = [reader.files.get(name) for name in blocks[period]]
        for at, name in enumerate(columns):
            values = np.concatenate([from_block(each, count, at) for each in contents])
            if name not in texts and 0 < len(known := values[~np.isnan(values)]) < len(values):
                medians[name].values[period - since] = np.median(known)
    if texts:
        counts = pd.concat(_text_counts(reader, since, list(texts))).sort_values("id", ignore_index=True)
        for name, rows in counts.groupby("column"):
            chosen = _commonest(rows, texts[name])
            medians[name].values[chosen["period"] - since] = chosen["value"]
    return medians


def _text_counts(reader: ShardReader, since: int, names: list[str]) -> Iterator[pd.DataFrame]:
    """For each period and value, its rows and the first obligor that has it."""
    for number in range(len(reader.outline.states)):
        origins = reader.origins(number, since, reader.outline.last_period)
        for column in (each for each in origins.columns if each.name in names):
            rows = pd.DataFrame({"period": origins.period, "value": column.delivered, "at": origins.obligor})
            counts = rows[rows["period"] >= since].groupby(["period", "value"])["at"].agg(["size", "min"])
            yield counts.assign(id=origins.ids[counts["min"]], column=column.name).reset_index()


def _commonest(counts: pd.DataFrame, labels: Labels) -> pd.DataFrame:
    """Of equals, the level whose row comes first in the book."""
    level = labels.levels(counts["value"].to_numpy()).codes
    sizes = counts.groupby([counts["period"], level])["size"].transform("sum")
    return counts.loc[sizes.groupby(counts["period"]).idxmax()]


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
    if new:
        check_segments(dataset, with_exits, faults.names[max(new)])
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
        book = DataVersion(store, config, deliveries_in(store, version), (), workspace)
        check_version(book).with_exits.raise_problems()
