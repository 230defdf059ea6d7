"""What became of each customer, read from the deliveries.

A panel will not do: it has no row of an exit, and none of an obligor that has left or awaits its cure.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats, Ints
from models.data.exits import Exit
from models.data.labels import NO_LABELS, Labels
from models.data.panel import Panel
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.intake.layouts.book import DataVersion, workspace_in
from monitor.intake.layouts.flags import is_default
from monitor.intake.layouts.rows import Dataset
from monitor.intake.totals import BookTotals, Faults, over_shards
from monitor.reading.codes import event_code
from monitor.store.ledger import deliveries_in
from monitor.store.store import Store

_MEANINGS = dict.fromkeys(("1", "yes", "y", "t"), 1.0) | dict.fromkeys(("0", "no", "n", "f"), 0.0)


@dataclass(frozen=True, eq=False)
class CustomerEvents:
    """`events` has the `obligor`, the `start` of the year, and the `kind`: default, technical_default or
    other_model. `told` are the flags that have a value in the last year. `restored` has the rows at the ends
    of the years that only a technical default keeps out of the panel.
    """

    events: pd.DataFrame
    told: frozenset[str]
    restored: tuple[Panel, ...]

    def ids(self, kind: str, start: int) -> pd.Index:
        return pd.Index(
            self.events["obligor"][(self.events["kind"] == kind) & (self.events["start"] == start)]
        )


def customer_events(
    store: Store, config: Config, version: int, model: str, first: int, last: int
) -> CustomerEvents:
    """Of the years from the end of the period `first` to that of `last`."""
    found: dict[int, CustomerEvents] = {}
    with workspace_in(store) as workspace:
        whole = DataVersion(store, config, deliveries_in(store, version), (), workspace)
        without_events = whole.version([each for each in whole.stored if each.kind != "events"])

        def collect(number: int, totals: BookTotals) -> None:
            faults = Faults(whole.names, book=totals)
            dataset = whole.shard(number, totals.shards, faults)
            values: Callable[[str], Floats] = dataset.values
            if config.data.has_events_file:
                values = _beneath(dataset, without_events.shard(number, totals.shards, faults.about("alone")))
            ends = range(first, last + 1, config.calendar.per_year)
            found[number] = _Shard(dataset, values, config.filing_of(model).flags, ends).events()

        over_shards(whole.likely_shards(), collect, None)
    return CustomerEvents(
        pd.concat([each.events for each in found.values()], ignore_index=True),
        frozenset().union(*(each.told for each in found.values())),
        tuple(panel for each in found.values() for panel in each.restored),
    )


def read_flag(values: Floats, labels: Labels, column: str) -> Floats:
    """1, 0, or NaN for an empty cell."""
    levels = labels.levels(values)
    if strange := [name for name in levels.names if event_code(name) not in _MEANINGS]:
        raise UsageError(
            f"[filing] takes the column {column!r} for a flag, but it holds {strange[0]!r}. "
            "A flag is 1 or 0, yes or no, or true or false."
        )
    return np.array([*(_MEANINGS[event_code(name)] for name in levels.names), np.nan])[levels.codes]


def _beneath(dataset: Dataset, panel: Dataset) -> Callable[[str], Floats]:
    """An exit from an events file takes the place of the panel's row, whose values still count here."""
    own, wanted = (pd.MultiIndex.from_frame(each.rows[["obligor", "period"]]) for each in (panel, dataset))
    place = own.get_indexer(wanted)
    return lambda column: np.append(panel.values(column), np.nan)[place]


class _Shard:
    """`columns` are those of the flags, by key, and the `ends` are a year apart."""

    def __init__(
        self, dataset: Dataset, values: Callable[[str], Floats], columns: Mapping[str, str], ends: range
    ) -> None:
        self.dataset, self.values, self.columns, self.ends = dataset, values, columns, ends
        self.period, self.dated = dataset.period, dataset.period + dataset.flag_lag
        # Whether a row is followed by another of its obligor, of those that were known at the end.
        self.goes_on = (np.diff(dataset.obligor, append=-1) == 0) & (np.roll(self.period, -1) <= ends[-1])

    def events(self) -> CustomerEvents:
        dataset, data, (start, end) = self.dataset, self.dataset.config.data, self.ends[-2:]
        technical, moved = self._flag("technical_default"), self._flag("other_model")
        defaults = dataset.flag == Exit.DEFAULT
        if data.cure_when or data.unknown_when:  # they flag the rows that merely wait for a cure
            defaults &= is_default(dataset.rows, data)
        is_technical = self._technical(technical == 1, defaults)
        # A scored table's flag covers a year, so only the rows that begin one tell of it.
        tells = np.isin(self.period, self.ends) | (not dataset.scored_rows)
        kinds = {
            "default": self._by_year(tells & defaults & ~is_technical),
            "technical_default": self._by_year(tells & is_technical),
            "other_model": self._moves(moved == 1),
        }
        frames = [
            pd.DataFrame({"obligor": dataset.rows["obligor"][rows].astype(object), "start": at, "kind": kind})
            for kind, years in kinds.items()
            for at, rows in years
        ]
        in_year = (self.period >= start) & (self.period <= end)
        flags = {"technical_default": technical[in_year & tells], "other_model": moved[in_year]}
        told = frozenset(key for key, values in flags.items() if not np.isnan(values).all())
        restored = () if dataset.scored_rows else tuple(self._restored(defaults, is_technical))
        return CustomerEvents(pd.concat(frames), told, restored)

    def _flag(self, key: str) -> Floats:
        if (column := self.columns.get(key)) is None or column not in self.dataset.columns:
            return np.full(len(self.period), np.nan)
        values = np.where(self.period <= self.ends[-1], self.values(column), np.nan)
        return read_flag(values, self.dataset.labels.get(column, NO_LABELS), column)

    def _technical(self, flagged: Bools, defaults: Bools) -> Bools:
        """Each flag on the row of its default. One on a row without an exit is that of the default between
        this row and its neighbour, if there is one.
        """
        if self.dataset.scored_rows:
            return flagged
        loose = flagged & (self.dataset.flag == Exit.NONE)
        if self.dataset.flag_lag:
            step, is_joined = -1, np.roll(self.goes_on & (np.roll(self.period, -1) == self.dated), 1)
        else:
            step, is_joined = 1, self.goes_on
        moves = loose & is_joined & np.roll(defaults, -step)
        return (flagged & ~moves) | np.roll(moves, step)

    def _by_year(self, rows: Bools) -> Iterator[tuple[int, Bools]]:
        for start in self.ends[:-1]:
            yield start, rows & (self.dated > start) & (self.dated <= start + self.ends.step)

    def _moves(self, flagged: Bools) -> Iterator[tuple[int, Bools]]:
        """The flag counts on the obligor's last row of the year, unless it goes with an exit after that."""
        is_new = ~np.roll(flagged & self.goes_on, 1)
        leaves = is_new & (self.dataset.flag == Exit.OTHER) & (not self.dataset.scored_rows)
        for start in self.ends[:-1]:
            end = start + self.ends.step
            is_last = (self.period <= end) & ~(self.goes_on & (np.roll(self.period, -1) <= end))
            yield start, flagged & is_last & (self.period >= start) & ~(leaves & (self.dated > end))

    def _restored(self, defaults: Bools, is_technical: Bools) -> Iterator[Panel]:
        """Each of one period, with only its own obligors."""
        dataset = self.dataset
        if not (defaults & is_technical).any():
            return
        source: Ints = np.maximum.accumulate(np.where(defaults, np.arange(len(defaults)), 0))
        waiting = ~defaults & (dataset.flag == Exit.DEFAULT) & is_technical[source]
        flag = np.where((defaults & is_technical) | waiting, Exit.NONE, dataset.flag).astype(np.int8)
        mended = replace(dataset, panel=dataset.rows.assign(flag=flag))
        gained = (mended.spells.spell >= 0) & (dataset.spells.spell < 0)
        # A rating action can cure in the period of its default, which has two rows then.
        gained &= ~(self.goes_on & (np.roll(self.period, -1) == self.period))
        for end in self.ends:
            if (chosen := gained & (self.period == end)).any():
                rows = dataset.rows[chosen].assign(flag=np.int8(Exit.NONE))
                rows["obligor"] = rows["obligor"].cat.remove_unused_categories()
                values = {column: self.values(column)[chosen] for column in dataset.columns}
                yield replace(dataset, panel=rows).history_with(values).as_of(end)
