"""Writes and reads the files of one shard: its state, its tail, and a block of values for each period.

The state says which rows there are, as runs of consecutive periods. A block holds only the values of one
period's forecast origins, in the order of their ids, which newcomers do not change. So a month adds one block
and leaves the others as they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from models.compute.arrays import Bools, Floats, Ints
from models.data.exits import Exit
from models.data.history import History, Origins, OriginValues, fill_missing
from models.data.labels import NO_LABELS, Labels
from models.data.panel import Panel
from models.data.periods import Calendar
from models.data.rules import MissingRule
from models.data.runs import RowRuns
from models.data.spells import ScoredRows, starts_of
from monitor.config.data import DataSettings
from monitor.intake.deliveries.batches import Batch, as_arrays, as_ids, as_texts
from monitor.intake.deliveries.parts import VALUE
from monitor.intake.layouts.flags import has_code, may_be_label
from monitor.intake.layouts.rows import Dataset
from monitor.intake.totals import ByPeriod
from monitor.store.codec import packed, unpacked
from monitor.store.files import DerivedFiles

_WORTH_PACKING = 0.7  # of the size; measured numbers hardly pack, and are quicker to read as they are
_TRIED = 512  # values, to see whether a column packs


@dataclass(frozen=True, eq=False)
class Runs:
    """Forecast origins of one spell in consecutive periods, by obligor and period.

    A spell's exit is that of its last run. In a scored table runs are an obligor's, and blocks have the
    flags.
    """

    obligor: Ints
    first: Ints
    last: Ints
    opens: Bools  # whether the run is its spell's first
    exit_period: Ints
    exit: Ints

    @property
    def arrays(self) -> list[NDArray[Any]]:
        return [getattr(self, field.name) for field in fields(self)]


@dataclass(frozen=True, eq=False)
class ShardState:
    id_ends: Ints
    id_letters: NDArray[np.uint8]
    entered: Ints  # the period of each obligor's first row
    runs: Runs
    set_aside: Ints
    exit_rows: Ints
    blocks: tuple[tuple[int, str], ...]  # each one's period and file
    tail: str  # empty in a layout that cannot be appended to

    @property
    def ids(self) -> pa.Array:
        return as_texts(self.id_ends, self.id_letters)

    @property
    def files(self) -> list[str]:
        return [name for _, name in self.blocks] + ([self.tail] if self.tail else [])


@dataclass(frozen=True, eq=False)
class Tail:
    """Each obligor's last rows, all that its next row can depend on. Only the last period's have numbers."""

    columns: dict[str, NDArray[Any]]
    texts: dict[str, tuple[str, ...]]
    rows: Ints  # how many each obligor has had
    marked: Ints  # and how many of them with the event of a default

    def batch(self, ids: pa.Array) -> Batch:
        texts = {name: pd.CategoricalDtype(pd.Index(each, dtype=object)) for name, each in self.texts.items()}
        return Batch(self.columns, texts, ids)


def as_block(columns: Sequence[Floats]) -> bytes:
    """The number of rows, each column's length in bytes, and the columns."""
    pieces = [_pack(np.ascontiguousarray(each, "<f8")) for each in columns]
    return b"".join([np.array([len(columns[0]), *map(len, pieces)], "<i8").tobytes(), *pieces])


def _pack(values: Floats) -> memoryview:
    raw = values.view(np.uint8).data
    for part in (raw[: 8 * _TRIED], raw):
        if len(smaller := pa.compress(part, "zstd", asbytes=True)) > _WORTH_PACKING * len(part):
            return raw
    return memoryview(smaller)


def from_block(content: bytes, count: int, position: int) -> Floats:
    """One of its `count` columns."""
    rows, *sizes = np.frombuffer(content, "<i8", count + 1).tolist()
    start = 8 * (count + 1) + sum(sizes[:position])
    piece = memoryview(content)[start : start + sizes[position]]
    return np.frombuffer(piece if len(piece) == 8 * rows else pa.decompress(piece, 8 * rows, "zstd"), "<f8")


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


@dataclass(frozen=True, eq=False)
class Outline:
    """What is the same in all shards of a book, and the file of each one's state."""

    first_period: int
    last_period: int
    own_columns: tuple[str, ...]
    labels: dict[str, Labels]
    macro_periods: Ints
    macro_values: dict[str, Floats]
    missing: MissingRule
    vanished: int
    outcome_window: int
    states: tuple[str, ...] = ()
    medians: dict[str, ByPeriod] = field(default_factory=dict)  # what the rule "median" fills in

    @property
    def macro(self) -> pd.DataFrame:
        return pd.DataFrame(self.macro_values, self.macro_periods)


@dataclass(frozen=True, eq=False)
class ShardReader:
    """It holds no rows, so it can be sent to a worker that sees the same folder."""

    files: DerivedFiles
    calendar: Calendar
    outline: Outline

    def state(self, number: int) -> ShardState:
        return unpacked(self.files.get(self.outline.states[number]), ShardState)

    def tail(self, state: ShardState) -> Tail:
        return unpacked(self.files.get(state.tail), Tail)

    def panel(self, as_of: int, since: int, number: int) -> Panel:
        """Each run's last row says how its spell stood, so most panels need no column but their values."""
        outline, state = self.outline, self.state(number)
        if not outline.outcome_window:
            known = np.flatnonzero(state.runs.first <= as_of)
            last = np.minimum(state.runs.last[known], as_of)
            panel = self._origins(state, min(since, as_of), known, last).panel(as_of, since)
            lengths = last - np.maximum(state.runs.first[known], panel.since) + 1
            panel = panel.extended_back(lengths[last >= panel.since])
            values = self._values(state, panel.runs, panel.since, as_of)
            if outline.missing.rule == "leave_out" or not any(np.isnan(each).any() for each in values):
                names = [*outline.own_columns, *outline.macro_values]
                labels = {name: outline.labels.get(name, NO_LABELS) for name in names}
                return panel.with_values(dict(zip(names, values, strict=True)), labels)
            del values
        return self.origins(number, min(since, as_of), as_of).panel(as_of, since)

    def history(self, number: int) -> History:
        return History.of(self.origins(number, self.outline.first_period, self.outline.last_period))

    def origins(self, number: int, since: int, until: int) -> Origins:
        """Enough for every panel that lies within these periods."""
        outline, state, begin = self.outline, self.state(number), self._begin(since)
        window = outline.outcome_window
        rows = _rows(state.runs, begin, until, with_earlier=not window)
        period, values = rows.column("period"), self._values(state, rows, begin, until)
        origins = self._origins(state, since, np.arange(len(rows.lengths)).repeat(rows.lengths), period)
        if window:
            flags = values.pop(len(outline.own_columns)).astype(np.int8)
            spells = ScoredRows(window, outline.last_period).spells(period, flags)
            origins = replace(origins, spell=spells.spell, exit_period=spells.exit_period, exit=spells.exit)
        columns = zip([*outline.own_columns, *outline.macro_values], values, strict=True)
        owner = origins.obligor if window else origins.spell
        return replace(origins, columns=tuple(self._column(*each, owner, period) for each in columns))

    def _origins(self, state: ShardState, since: int, run: Ints, period: Ints) -> Origins:
        """Without values. Each row is that of a `run` in a `period`."""
        outline, runs, is_last = self.outline, state.runs, np.roll(state.runs.opens, -1)
        return Origins(
            self.calendar,
            outline.first_period,
            outline.last_period,
            since=max(since, outline.first_period),
            names=tuple(state.ids.to_numpy(zero_copy_only=False)),
            obligor=runs.obligor[run],
            period=period,
            spell=(runs.opens.cumsum() - 1)[run],
            columns=(),
            exit_period=runs.exit_period[is_last],
            exit=runs.exit[is_last],
            vanished=outline.vanished,
            set_aside=state.set_aside,
            exit_rows=state.exit_rows,
            entered=state.entered,
            outcome_window=outline.outcome_window,
        )

    def _begin(self, since: int) -> int:
        """A value may be carried forward from before `since`, and a row's window may end after it."""
        missing = self.outline.missing
        return since - max(missing.limit * (missing.rule == "carry_forward"), self.outline.outcome_window)

    def _values(self, state: ShardState, rows: RowRuns, begin: int, until: int) -> list[Floats]:
        """The own columns, any flags and the macro series. Rows before `begin` have only the last."""
        outline = self.outline
        blocks = [self.files.get(name) for each, name in state.blocks if begin <= each <= until]
        count, values = len(outline.own_columns) + bool(outline.outcome_window), []
        joined = np.empty(rows.sizes(begin, until + 1).sum())
        for at in range(count):
            np.concatenate([joined[:0], *(from_block(each, count, at) for each in blocks)], out=joined)
            values.append(rows.by_obligor(joined, begin, until + 1))
        if outline.macro_values:
            macro, period = outline.macro.reindex(range(outline.last_period + 1)), rows.column("period")
            values += [series.to_numpy()[period] for _, series in macro.items()]
        return values

    def _column(self, name: str, values: Floats, spell: Ints, period: Ints) -> OriginValues:
        missing, filled = self.outline.missing, values
        if missing.rule == "carry_forward":
            filled = fill_missing(values, spell, period, missing)
        elif name in self.outline.medians and (gap := np.isnan(values)).any():
            filled = values.copy()
            filled[gap] = self.outline.medians[name].at(period[gap])
        labels = self.outline.labels.get(name, NO_LABELS)
        return OriginValues(name, values, None if filled is values else filled, labels)


def _rows(runs: Runs, begin: int, until: int, *, with_earlier: bool) -> RowRuns:
    """Each run's rows within the periods, which may be none.

    `with_earlier`, a spell also has its last row before them, which says when it vanished.
    """
    first, last = np.maximum(runs.first, begin), np.minimum(runs.last, until)
    if with_earlier:
        superseded = np.roll(~runs.opens & (runs.first < begin), -1)
        first = np.where((runs.last < begin) & ~superseded, runs.last, first)
    return RowRuns(np.maximum(last - first + 1, 0).astype(np.int64), {"period": first})
