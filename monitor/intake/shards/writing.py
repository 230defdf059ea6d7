"""Turns the rows of a shard into its files, or adds appended rows to them."""

from dataclasses import dataclass, replace

import numpy as np

from models.compute.arrays import Bools, Ints
from models.data.exits import Exit
from models.data.spells import starts_of
from monitor.config.data import DataSettings
from monitor.intake.deliveries.batches import as_arrays, as_ids
from monitor.intake.deliveries.parts import VALUE
from monitor.intake.layouts.flags import has_code, may_be_label
from monitor.intake.layouts.rows import Dataset
from monitor.intake.shards.format import Runs, ShardState, Tail, as_block, packed
from monitor.store.derived import DerivedFiles


def can_be_appended_to(data: DataSettings) -> bool:
    """Whether rows of a later period leave the earlier ones as they are."""
    return data.layout in ("rows", "full_history") and not data.has_events_file


@dataclass(frozen=True, eq=False)
class Earlier:
    """What a shard had before rows were appended. `rows` and `marked` are as in `Tail`, with the new rows."""

    state: ShardState
    codes: Ints  # of its obligors, now
    rows: Ints
    marked: Ints


class ShardWriter:
    def __init__(self, files: DerivedFiles) -> None:
        self.files = files
        self._written: dict[int, list[str]] = {}

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self._written[number][0] for number in range(len(self._written)))

    @property
    def names(self) -> set[str]:
        """Of all files of the shards, new or not."""
        return {name for names in self._written.values() for name in names}

    def write(self, number: int, dataset: Dataset, earlier: Earlier | None = None) -> None:
        obligor, period, spells = dataset.obligor, dataset.period, dataset.spells
        origin, is_first = spells.spell >= 0, starts_of(obligor)
        runs, entered = _runs(dataset, np.flatnonzero(origin)), period[is_first]
        set_aside, exit_rows = (
            period[each & dataset.fresh] for each in spells.rows_without_forecast(is_first)
        )
        blocks = self._blocks(dataset, np.flatnonzero(origin & dataset.fresh))
        if earlier:
            before = earlier.state
            runs = _continued(replace(before.runs, obligor=earlier.codes[before.runs.obligor]), runs)
            entered[earlier.codes] = before.entered
            set_aside, exit_rows = np.r_[before.set_aside, set_aside], np.r_[before.exit_rows, exit_rows]
            blocks = before.blocks + blocks
        has_tail = can_be_appended_to(dataset.config.data)
        tail = self.files.put(packed(_tail(dataset, is_first, earlier))) if has_tail else ""
        ids = as_arrays(as_ids(dataset.rows["obligor"].cat.categories))
        state = ShardState(
            *ids,
            entered,
            runs,
            set_aside=np.sort(set_aside),
            exit_rows=np.sort(exit_rows),
            blocks=blocks,
            tail=tail,
        )
        self._written[number] = [self.files.put(packed(state)), *state.files]

    def _blocks(self, dataset: Dataset, rows: Ints) -> tuple[tuple[int, str], ...]:
        columns: list[np.ndarray] = [dataset.values(name) for name in dataset.own_columns]
        if dataset.scored_rows:
            columns.append(dataset.flag)
        if not columns or not len(rows):
            return ()
        rows = rows[np.argsort(dataset.period[rows].astype(np.uint16), kind="stable")]
        by_period = np.split(rows, np.flatnonzero(np.diff(dataset.period[rows])) + 1)
        return tuple(
            (int(dataset.period[each[0]]), self.files.put(as_block([column[each] for column in columns])))
            for each in by_period
        )


def _runs(dataset: Dataset, rows: Ints) -> Runs:
    spells, period = dataset.spells, dataset.period[rows]
    opens = starts_of((dataset.obligor if dataset.scored_rows else spells.spell)[rows])
    first = np.flatnonzero(opens | starts_of(period - np.arange(len(rows))))
    last, spell = np.r_[first, len(rows)][1:] - 1, spells.spell[rows[first]]
    obligor = dataset.obligor[rows[first]].astype(np.int32)
    return Runs(
        obligor, period[first], period[last], opens[first], spells.exit_period[spell], spells.exit[spell]
    )


def _continued(before: Runs, now: Runs) -> Runs:
    """A run of `now` that has rows of the tail overlaps one of `before`, and says how that goes on."""
    both = [np.concatenate(pair) for pair in zip(before.arrays, now.arrays, strict=True)]
    order = np.argsort((both[0].astype(np.int64) << 16) + both[1], kind="stable")
    obligor, first, last, opens, exit_period, exit = (each[order] for each in both)
    starts = np.flatnonzero(starts_of(obligor) | (first > np.roll(last, 1)))
    ends = np.r_[starts, len(obligor)][1:] - 1
    return Runs(obligor[starts], first[starts], last[ends], opens[starts], exit_period[ends], exit[ends])


def _tail(dataset: Dataset, is_first: Bools, earlier: Earlier | None) -> Tail:
    """It starts at the last row of a spell that follows no flag, where the past no longer matters."""
    frame, obligor, data = dataset.rows, dataset.obligor, dataset.config.data
    may_start = np.flatnonzero(
        is_first | (~dataset.spells.after_exit & (np.roll(dataset.flag, 1) == Exit.NONE))
    )
    start = may_start[np.roll(starts_of(obligor[may_start]), -1)]
    rows = np.flatnonzero(np.arange(len(obligor)) >= start[obligor])
    is_latest = dataset.period[rows] == dataset.period.max(initial=0)
    columns, texts = {"obligor": obligor[rows]}, {}
    columns |= {name: frame[name].to_numpy()[rows] for name in ("period", "flag", "row", "delivery")}
    for name in (VALUE + each for each in dataset.own_columns):
        if frame[name].dtype == "category":
            columns[name] = frame[name].cat.codes.to_numpy()[rows]
            texts[name] = tuple(frame[name].cat.categories)
        else:
            columns[name] = np.where(is_latest, frame[name].to_numpy()[rows], np.nan)
    if earlier:
        return Tail(columns, texts, earlier.rows, earlier.marked)
    marked = obligor[has_code(frame, data.default_values)] if may_be_label(frame, data) else obligor[:0]
    return Tail(columns, texts, np.bincount(obligor), np.bincount(marked, minlength=len(start)))
