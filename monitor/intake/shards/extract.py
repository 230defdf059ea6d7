"""What is derived from a data version, so that neither a run nor the next delivery reads the whole history.

The extract is one small entry of the cache, which names the shards' files by their hashes.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from models.compute.arrays import Ints
from models.data.exits import Exit
from monitor.config.settings import Config
from monitor.intake.checks.holds import Suspicion
from monitor.intake.checks.profile import Profile
from monitor.intake.faults import Faults
from monitor.intake.layouts.rows import Dataset
from monitor.intake.passes import TotalKey
from monitor.intake.shards.fingerprints import Fingerprints
from monitor.intake.shards.medians import medians_since
from monitor.intake.shards.reading import Outline, ShardReader
from monitor.intake.shards.writing import ShardWriter
from monitor.intake.sums import ByPeriod, Sum, joined
from monitor.store.codec import decode, encode
from monitor.store.derived import DerivedFiles
from monitor.store.files import sha256
from monitor.store.ledger import Record
from monitor.store.store import Store

_EXTRACT = "extract"
_FORMER_SLOTS = ("panel", "reach")  # of the cache, in stores of earlier releases


@dataclass(frozen=True, eq=False)
class Extract:
    outline: Outline
    fingerprints: Fingerprints
    events_behind: Ints  # periods that the events file has not reached, and in which obligors vanish
    # The rest is for checking the next delivery.
    last_row: int
    totals: tuple[tuple[TotalKey, Sum], ...]
    varying: tuple[str, ...]
    suspected: tuple[tuple[str, int, str], ...]  # the keys of the panel's suspicions
    notes: tuple[str, ...]

    @classmethod
    def of(cls, profile: Profile, suspicions: Sequence[Suspicion]) -> "Extract":
        """True of the book once the profile's shard has seen the totals of all. It names no files yet."""
        dataset, faults, config = profile.dataset, profile.faults, profile.dataset.config
        first, last = min(profile.periods, default=0), max(profile.periods, default=0)
        outline = Outline(
            first,
            dataset.scored_rows.last_period if dataset.scored_rows else last,
            tuple(dataset.own_columns),
            dict(dataset.labels),
            dataset.macro.index.to_numpy(np.int64),
            {name: series.to_numpy(np.float64) for name, series in dataset.macro.items()},
            config.data.missing,
            int(Exit.OTHER if config.data.vanished == "other_exit" else Exit.CENSORED),
            config.outcome_periods,
        )
        return cls(
            outline,
            Fingerprints.of(dataset, faults),
            _events_behind(dataset, faults),
            last,
            tuple(faults.book.lasting.items()),
            tuple(profile.varying),
            tuple(each.key for each in suspicions),
            dataset.notes,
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
