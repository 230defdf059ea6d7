"""Reads a shard's forecast origins from its files: the blocks of the wanted periods, and no others."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from models.compute.arrays import Floats, Ints
from models.data.history import History, Origins, OriginValues, fill_missing
from models.data.labels import NO_LABELS, Labels
from models.data.panel import Panel
from models.data.periods import Calendar
from models.data.rules import MissingRule
from models.data.spells import ScoredRows
from monitor.intake.shards.format import Runs, ShardState, from_block, unpacked
from monitor.intake.totals import ByPeriod
from monitor.store.derived import DerivedFiles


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

    def check(self, number: int, since: int, until: int) -> None:
        """Raises `Damaged` if `origins` would."""
        for period, name in self.state(number).blocks:
            if self._begin(since) <= period <= until:
                self.files.get(name)

    def panel(self, as_of: int, since: int, number: int) -> Panel:
        return self.origins(number, min(since, as_of), as_of).panel(as_of, since)

    def history(self, number: int) -> History:
        return History.of(self.origins(number, self.outline.first_period, self.outline.last_period))

    def origins(self, number: int, since: int, until: int) -> Origins:
        """Enough for every panel that lies within these periods."""
        outline, state, begin = self.outline, self.state(number), self._begin(since)
        runs, window = state.runs, outline.outcome_window
        lengths, period = _rows(runs, begin, until, with_earlier=not window)
        obligor = np.repeat(runs.obligor, lengths)
        values = self._values(state, period, begin, until)
        if window:
            spells = ScoredRows(window, outline.last_period).spells(period, values.pop().astype(int))
            spell, exit_period, exit = spells.spell, spells.exit_period, spells.exit
        else:
            spell, is_last = np.repeat(runs.opens.cumsum() - 1, lengths), np.roll(runs.opens, -1)
            exit_period, exit = runs.exit_period[is_last], runs.exit[is_last]
        every_period = range(outline.last_period + 1)
        values += [series.to_numpy()[period] for _, series in outline.macro.reindex(every_period).items()]
        columns = zip([*outline.own_columns, *outline.macro_values], values, strict=True)
        return Origins(
            self.calendar,
            outline.first_period,
            outline.last_period,
            since=max(since, outline.first_period),
            names=tuple(state.ids.to_numpy(zero_copy_only=False)),
            obligor=obligor,
            period=period,
            spell=spell,
            columns=tuple(self._column(*each, obligor if window else spell, period) for each in columns),
            exit_period=exit_period,
            exit=exit,
            vanished=outline.vanished,
            set_aside=state.set_aside,
            exit_rows=state.exit_rows,
            entered=state.entered,
            outcome_window=window,
        )

    def _begin(self, since: int) -> int:
        """A value may be carried forward from before `since`, and a row's window may end after it."""
        missing = self.outline.missing
        return since - max(missing.limit * (missing.rule == "carry_forward"), self.outline.outcome_window)

    def _values(self, state: ShardState, period: Ints, begin: int, until: int) -> list[Floats]:
        """Rows before `begin` have none."""
        blocks = [self.files.get(name) for each, name in state.blocks if begin <= each <= until]
        count = len(self.outline.own_columns) + bool(self.outline.outcome_window)
        place = np.empty(len(period), np.int64)
        place[np.argsort(period.astype(np.uint16), kind="stable")] = np.arange(len(period))
        early = np.full(np.count_nonzero(period < begin), np.nan)
        return [
            np.concatenate([early, *(from_block(each, count, at) for each in blocks)]).take(place)
            for at in range(count)
        ]

    def _column(self, name: str, values: Floats, spell: Ints, period: Ints) -> OriginValues:
        missing, filled = self.outline.missing, values
        if missing.rule == "carry_forward":
            filled = fill_missing(values, spell, period, missing)
        elif name in self.outline.medians and (gap := np.isnan(values)).any():
            filled = values.copy()
            filled[gap] = self.outline.medians[name].at(period[gap])
        labels = self.outline.labels.get(name, NO_LABELS)
        return OriginValues(name, values, None if filled is values else filled, labels)


def _rows(runs: Runs, begin: int, until: int, *, with_earlier: bool) -> tuple[Ints, Ints]:
    """How many rows each run has within the periods, and their periods.

    `with_earlier`, a spell also has its last row before them, which says when it vanished.
    """
    first, last = np.maximum(runs.first, begin), np.minimum(runs.last, until)
    if with_earlier:
        superseded = np.roll(~runs.opens & (runs.first < begin), -1)
        first = np.where((runs.last < begin) & ~superseded, runs.last, first)
    lengths = np.maximum(last - first + 1, 0)
    return lengths, np.arange(lengths.sum()) + np.repeat(first - lengths.cumsum() + lengths, lengths)
