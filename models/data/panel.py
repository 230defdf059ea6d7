"""The obligor panel as it was known at the end of one period."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from models.compute.arrays import Bools, Floats, Ints
from models.compute.names import as_text
from models.compute.shards import Shards
from models.data.exits import Exit
from models.data.labels import NO_LABELS, Labels
from models.data.periods import Calendar
from models.data.runs import ROW, RowRuns
from models.display import Axes, Shown, draw_bars

_BY_ROW = ("obligor", "spell", "period", "lifetime", "exit")
_INDEXES = ("runs", "_rows", "_by_period")
_PACKED = "_packed"
_LONG_RUN = 8  # rows, from which it is quicker to search the runs for a period than to sort the rows


@dataclass(frozen=True, eq=False, repr=False)
class Panel(Shown):
    """One row per forecast origin, sorted by obligor and period. Made by `History.as_of`."""

    calendar: Calendar
    as_of: int
    since: int
    ids: pd.Index  # the obligors' names, by code
    obligor: Ints
    spell: Ints
    period: Ints
    lifetime: Ints  # periods from the row to its spell's exit, or to as_of
    exit: Ints  # how the row's spell ended
    delivered: Mapping[str, Floats]
    covariates: Mapping[str, Floats]  # as delivered, with the missing rule applied
    exit_periods: Ints  # one entry a spell, also for spells without a row since `since`
    exit_kinds: Ints
    set_aside: Ints  # the periods of rows that belong to no spell
    # In a scored table each row is a spell of its own, which ends when its window of so many periods does.
    # Until then, and for good if its flag is unknown, its exit is NONE, which then says nothing of survival.
    outcome_window: int = 0
    covers: int = 1  # the periods that one period's outcome stands for, once `one_step` has moved such rows
    labels: Mapping[str, Labels] = field(default_factory=dict)
    entered: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # first periods, by obligor
    # The periods of rows that only report an exit. With the origins and `set_aside`, these are all rows.
    exit_rows: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    vanished: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # the exit periods without a flag

    def __getstate__(self) -> dict[str, Any]:
        """Most passes over a stored copy read few of its columns, so each is unpacked at its first use."""
        implied = ("_rows", *self.runs.firsts, *["ids"] * ("id_texts" in vars(self)))
        state = {name: each for name, each in vars(self).copy().items() if name not in implied}
        packed = dict(state.get(_PACKED, {}))
        for name in state.keys() & {*_BY_ROW, "exit_periods"}:
            column = state.pop(name)
            largest = max(int(column.max(initial=0)), -int(column.min(initial=0)))
            packed[name] = column.astype(np.min_scalar_type(-1 - largest), copy=False), column.dtype
        return state | {_PACKED: packed}

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            own = vars(self)
            if name == "ids" and "id_texts" in own:
                return own.setdefault(name, pd.Index(own["id_texts"].to_numpy(False), dtype=object))
            if name in own.get(_PACKED, ()):
                return own.setdefault(name, np.asarray(*own[_PACKED][name]))
            if "runs" in own and name in own["runs"].firsts:
                return own.setdefault(name, own["runs"].column(name))
            raise AttributeError(f"'Panel' object has no attribute {name!r}")

    @cached_property
    def runs(self) -> RowRuns:
        return RowRuns.of(self.obligor, self.period)

    @cached_property
    def id_texts(self) -> pa.Array:
        return as_text(self.ids)

    @cached_property
    def id_hashes(self) -> NDArray[np.uint64]:
        """By obligor. Unlike its code, that does not change as others arrive."""
        return pd.util.hash_array(self.ids.to_numpy(), categorize=False)

    def extended_back(self, lengths: Ints) -> "Panel":
        """Each row with those of its spell in the periods before it, so many in all. They have no values."""
        runs = RowRuns.ending_with(lengths, {name: getattr(self, name) for name in _BY_ROW})
        return self._but((*_BY_ROW, *_INDEXES), runs=runs, delivered={}, covariates={})

    def with_values(self, delivered: Mapping[str, Floats], labels: Mapping[str, Labels]) -> "Panel":
        """In place of its own, with nothing filled in."""
        return self._but(delivered=delivered, covariates=delivered, labels=labels)

    def _but(self, outdated: Sequence[str] = (), **changed: Any) -> "Panel":
        """Unlike `replace`, it unpacks nothing."""
        panel, own = object.__new__(Panel), vars(self).copy()
        vars(panel).update({name: own[name] for name in own if name not in ("_series", *outdated)}, **changed)
        return panel

    def labels_of(self, column: str) -> Labels:
        return self.labels.get(column, NO_LABELS)

    def take(self, rows: Ints | Bools) -> "Panel":
        """Only these rows. What is kept by spell or by obligor stays whole."""
        arrays = {name: getattr(self, name)[rows] for name in _BY_ROW}
        delivered = {name: column[rows] for name, column in self.delivered.items()}
        covariates = {
            name: delivered[name] if column is self.delivered[name] else column[rows]
            for name, column in self.covariates.items()
        }
        return self._but(_INDEXES, **arrays, delivered=delivered, covariates=covariates)

    def with_columns(self, values: Mapping[str, Floats]) -> "Panel":
        """As if these had been delivered. What the missing rule has filled in stays."""
        filled = {
            name: np.where(np.isnan(each) & np.isnan(self.delivered[name]), self.covariates[name], each)
            for name, each in values.items()
        }
        return self._but(delivered={**self.delivered, **values}, covariates={**self.covariates, **filled})

    def rows_in(self, period: int) -> Ints:
        """The origins of one period, in obligor order."""
        if self.runs.size >= _LONG_RUN * len(self.runs.lengths):
            if period not in self._rows:
                self._rows[period] = self.runs.column(ROW, period, period + 1)
            return self._rows[period]
        order, starts = self._by_period
        at = period - self.since
        return order[starts[at] : starts[at + 1]] if 0 <= at < len(starts) - 1 else order[:0]

    def column_in(self, name: str, first: int, stop: int | None = None) -> Ints:
        """Such as the obligor or the lifetime, in the rows of one period or of those before `stop` too."""
        if name not in vars(self) and name in self.runs.firsts:
            return self.runs.column(name, first, first + 1 if stop is None else stop)
        return getattr(self, name)[self.rows_in(first) if stop is None else self._rows_between(first, stop)]

    def names_in(self, period: int) -> pd.Index:
        return self.ids[self.column_in("obligor", period)]

    def texts_in(self, period: int) -> pa.Array:
        return self.id_texts.take(self.column_in("obligor", period))

    def sizes(self, periods: Sequence[int]) -> Ints:
        """The origins in each."""
        first = min(periods, default=0)
        return self.runs.sizes(first, max(periods, default=0) + 1)[np.array(periods, np.int64) - first]

    def indexed(self) -> "Panel":
        """With the index behind `rows_in` made now, so that a stored copy has it."""
        self.rows_in(self.as_of)
        return self

    def window_rows(self, window: int) -> Ints:
        """The origins from as_of - window to as_of - 1."""
        if window < 1:
            raise ValueError("the window must be at least one period long")
        return self._rows_between(self.as_of - window, self.as_of)

    def _rows_between(self, first: int, stop: int) -> Ints:
        if "period" not in vars(self):
            return self.runs.column(ROW, first, stop)
        return np.flatnonzero((self.period >= first) & (self.period < stop))

    def exits_in(self, period: int, kind: Exit) -> int:
        """All exits of a kind in a period, whether or not the obligor had a forecast."""
        return int(np.count_nonzero((self.exit_periods == period) & (self.exit_kinds == kind.value)))

    def common_series(self, column: str) -> Floats | None:
        """A macro covariate's value in each period from `since` on; None if obligors differ in it."""
        if column not in self._series:
            self._series[column] = self._find_series(column)
        series = self._series[column]
        return None if series is None else series.copy()

    @cached_property
    def _series(self) -> dict[str, Floats | None]:
        return {}

    @cached_property
    def _rows(self) -> dict[int, Ints]:
        return {}

    def _find_series(self, column: str) -> Floats | None:
        """Delivered values decide, since a value carried forward depends on when its obligor was seen."""
        values, filled = self.delivered[column], self.covariates[column]
        first = values[self.rows_in(self.runs.firsts["period"][0])] if len(values) else values
        if len(np.unique(first[~np.isnan(first)])) > 1:
            return None  # the usual case, settled without reading every row
        series = np.full(max(self.as_of - self.since + 1, 0), np.nan)
        if filled is not values:
            present = ~np.isnan(filled)
            series[self.period[present] - self.since] = filled[present]
        present = ~np.isnan(values)
        position, values = self.period[present] - self.since, values[present]
        series[position] = values
        return series if np.array_equal(series[position], values) else None

    @cached_property
    def _by_period(self) -> tuple[Ints, Ints]:
        short = np.min_scalar_type(max(self.as_of - self.since, 0))  # NumPy sorts these in linear time
        steps = (self.period - self.since).astype(short)
        return np.argsort(steps, kind="stable"), np.r_[0, np.bincount(steps).cumsum()]

    def summary(self) -> pd.DataFrame:
        """A row for each period, with the obligors at its end and the exits during it."""
        periods = range(self.since, self.as_of + 1)
        return pd.DataFrame(
            {
                "period": [self.calendar.label(period) for period in periods],
                "obligors": self.sizes(periods),
                "defaults": [self.exits_in(period, Exit.DEFAULT) for period in periods],
                "other_exits": [self.exits_in(period, Exit.OTHER) for period in periods],
            }
        )

    def _figures(self) -> dict[str, Any]:
        span = {"since": self.calendar.label(self.since), "as_of": self.calendar.label(self.as_of)}
        return {**span, "rows": len(self.period), "covariates": ", ".join(self.covariates)}

    def _draw(self, ax: Axes) -> None:
        table = self.summary()
        draw_bars(ax, table["period"], {"defaults": table["defaults"]}, "defaults")


class ShardedPanel(Shards[Panel]):
    """A book's panel, with what all of its shards have in common."""

    def __init__(self, shards: Shards[Panel]) -> None:
        super().__init__(shards.load, len(shards), shards.workers)
        common = attrgetter("calendar", "as_of", "since", "outcome_window", "labels")
        values, self.columns = self.on_sample(lambda one: (common(one), tuple(one.delivered)))
        self.calendar, self.as_of, self.since, self.outcome_window, self.labels = values

    @classmethod
    def whole(cls, book: Panel | Shards[Panel]) -> "ShardedPanel":
        """A plain panel is a book of one shard."""
        return book if isinstance(book, ShardedPanel) else cls(Shards.of(book))

    def labels_of(self, column: str) -> Labels:
        return self.labels.get(column, NO_LABELS)


def is_common(book: Shards[Panel], column: str) -> bool:
    """Whether all obligors of a period have the same value, as they have of a macro covariate."""
    if book.on_sample(lambda panel: panel.common_series(column)) is None:
        return False
    own = list(book.map(lambda panel: panel.common_series(column)))
    if any(each is None for each in own):
        return False
    return np.array_equal(np.fmin.reduce(np.array(own)), np.fmax.reduce(np.array(own)), equal_nan=True)
