"""The obligor panel as it was known at the end of one period."""

import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats, Ints
from models.compute.shards import Shards
from models.data.exits import Exit
from models.data.labels import NO_LABELS, Labels
from models.data.periods import Calendar
from models.display import Axes, Shown, draw_bars

_PACKED_IDS = "_packed_ids"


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
        """Most passes over a stored copy need no names, so it unpacks them when they are first read."""
        state = dict(vars(self))
        if "ids" in state:
            state[_PACKED_IDS] = np.frombuffer(pickle.dumps(state.pop("ids")), np.uint8)
        return state

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> pd.Index:
            if name != "ids" or _PACKED_IDS not in vars(self):
                raise AttributeError(f"'Panel' object has no attribute {name!r}")
            return vars(self).setdefault(name, pickle.loads(vars(self)[_PACKED_IDS]))

    def labels_of(self, column: str) -> Labels:
        return self.labels.get(column, NO_LABELS)

    def take(self, rows: Ints | Bools) -> "Panel":
        """Only these rows. What is kept by spell or by obligor stays whole."""
        arrays = {
            name: getattr(self, name)[rows] for name in ("obligor", "spell", "period", "lifetime", "exit")
        }
        delivered, covariates = (
            {name: column[rows] for name, column in each.items()}
            for each in (self.delivered, self.covariates)
        )
        return replace(self, **arrays, delivered=delivered, covariates=covariates)

    def with_columns(self, values: Mapping[str, Floats]) -> "Panel":
        """As if these had been delivered. What the missing rule has filled in stays."""
        filled = {
            name: np.where(np.isnan(each) & np.isnan(self.delivered[name]), self.covariates[name], each)
            for name, each in values.items()
        }
        return replace(self, delivered={**self.delivered, **values}, covariates={**self.covariates, **filled})

    def rows_in(self, period: int) -> Ints:
        """The origins of one period, in obligor order."""
        order, starts = self._by_period
        at = period - self.since
        return order[starts[at] : starts[at + 1]] if 0 <= at < len(starts) - 1 else order[:0]

    def indexed(self) -> "Panel":
        """With the index behind `rows_in` made now, so that a stored copy has it."""
        self.rows_in(self.as_of)
        return self

    def window_rows(self, window: int) -> Ints:
        """The origins from as_of - window to as_of - 1."""
        if window < 1:
            raise ValueError("the window must be at least one period long")
        return np.flatnonzero((self.period >= self.as_of - window) & (self.period < self.as_of))

    def exits_in(self, period: int, kind: Exit) -> int:
        """All exits of a kind in a period, whether or not the obligor had a forecast."""
        return int(np.count_nonzero((self.exit_periods == period) & (self.exit_kinds == kind)))

    def common_series(self, column: str) -> Floats | None:
        """A macro covariate's value in each period from `since` on; None if obligors differ in it."""
        if column not in self._series:
            self._series[column] = self._find_series(column)
        series = self._series[column]
        return None if series is None else series.copy()

    @cached_property
    def _series(self) -> dict[str, Floats | None]:
        return {}

    def _find_series(self, column: str) -> Floats | None:
        """Delivered values decide, since a value carried forward depends on when its obligor was seen."""
        values, filled = self.delivered[column], self.covariates[column]
        first = values[self.rows_in(self.period[0])] if len(values) else values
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
                "obligors": [len(self.rows_in(period)) for period in periods],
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
