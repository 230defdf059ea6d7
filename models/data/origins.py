"""A history's forecast origins with their spells, in plain arrays from which panels are cut."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from models.compute.arrays import Floats, Ints
from models.data.exits import Exit
from models.data.labels import NO_LABELS, Labels
from models.data.panel import Panel
from models.data.periods import Calendar
from models.data.rules import MissingRule


@dataclass(frozen=True, eq=False)
class OriginValues:
    name: str
    delivered: Floats
    filled: Floats | None  # None if the missing rule changes nothing
    labels: Labels = NO_LABELS

    def take(self, rows: Ints) -> "OriginValues":
        filled = None if self.filled is None else self.filled[rows]
        return OriginValues(self.name, self.delivered[rows], filled, self.labels)


@dataclass(frozen=True, eq=False)
class Origins:
    """Rows sorted by obligor and period. They are complete from the period `since` on."""

    calendar: Calendar
    first_period: int
    last_period: int
    since: int
    names: tuple[str, ...]  # of the obligors, by code
    obligor: Ints
    period: Ints
    spell: Ints
    columns: tuple[OriginValues, ...]
    exit_period: Ints  # one entry a spell, like `exit`
    exit: Ints
    vanished: int  # the exit of a spell that ends without a flag
    set_aside: Ints
    exit_rows: Ints
    entered: Ints  # the period of each obligor's first row, by code
    outcome_window: int = 0  # as in `Panel`

    @cached_property
    def ids(self) -> pd.Index:
        return pd.Index(self.names, dtype=object)

    def covers(self, since: int) -> bool:
        return max(since, self.first_period) >= self.since

    def between(self, since: int, until: int) -> "Origins":
        """Enough for every panel that lies within these periods.

        Of a spell's earlier rows only the last is kept, which says when it vanished.
        """
        early = self.period < since
        superseded = np.r_[early[1:] & (self.spell[1:] == self.spell[:-1]), False][: len(early)]
        if self.outcome_window:
            superseded = early
        rows = np.flatnonzero(~superseded & (self.period <= until))
        return replace(
            self,
            since=max(since, self.since),
            last_period=min(until, self.last_period),
            obligor=self.obligor[rows],
            period=self.period[rows],
            spell=self.spell[rows],
            columns=tuple(column.take(rows) for column in self.columns),
        )

    def panel(self, as_of: int, since: int) -> Panel:
        """What was known at the end of `as_of`, keeping the rows from `since` on."""
        if not self.covers(min(since, as_of)):
            raise ValueError(f"the rows before {self.calendar.label(self.since)} have been left out")
        since = max(since, self.first_period)
        known = self.period <= as_of
        goes_on = np.r_[known[1:] & (self.spell[1:] == self.spell[:-1]), False][: len(known)]
        last = np.flatnonzero(known & ~goes_on)
        spell, last_seen = self.spell[last], self.period[last]
        flagged = self.exit_period[spell] <= as_of
        end, kind = np.zeros_like(self.exit_period), np.zeros_like(self.exit)
        end[spell] = np.where(flagged, self.exit_period[spell], np.minimum(last_seen + 1, as_of))
        kind[spell] = np.where(
            flagged, self.exit[spell], np.where(last_seen < as_of, self.vanished, Exit.NONE)
        )

        rows = np.flatnonzero(known & (self.period >= since))
        columns = [column.take(rows) for column in self.columns]
        owner, period = self.spell[rows], self.period[rows]
        return Panel(
            calendar=self.calendar,
            as_of=as_of,
            since=since,
            ids=self.ids,
            obligor=self.obligor[rows],
            spell=owner,
            period=period,
            lifetime=end[owner] - period,
            exit=kind[owner],
            delivered={each.name: each.delivered for each in columns},
            covariates={
                each.name: each.delivered if each.filled is None else each.filled for each in columns
            },
            exit_periods=end[spell],
            exit_kinds=kind[spell],
            set_aside=self.set_aside[self.set_aside <= as_of],
            exit_rows=self.exit_rows[self.exit_rows <= as_of],
            outcome_window=self.outcome_window,
            labels={each.name: each.labels for each in columns},
            entered=self.entered,
        )


def fill_missing(
    values: Floats, spell: Ints, period: Ints, missing: MissingRule, labels: Labels = NO_LABELS
) -> Floats:
    """Rows are sorted by spell and period. What the rule cannot fill stays NaN."""
    gap = np.isnan(values)
    if missing.rule == "leave_out" or not gap.any():
        return values
    if missing.rule == "median" and labels.is_text:
        return np.where(gap, _commonest(values, period, labels), values)
    if missing.rule == "median":
        return np.where(gap, pd.Series(values).groupby(period).transform("median").to_numpy(), values)
    source = np.maximum.accumulate(np.where(gap, 0, np.arange(len(values))))
    usable = (spell[source] == spell) & (period - period[source] <= missing.limit)
    return np.where(usable, values[source], np.nan)


def _commonest(values: Floats, period: Ints, labels: Labels) -> Floats:
    """Text has no median, so take each period's commonest level. Of equals, the one whose row comes first."""
    rows = pd.DataFrame({"period": period, "level": labels.levels(values).codes, "value": values}).dropna()
    sizes = rows.groupby(["period", "level"])["value"].transform("size")
    chosen = rows.loc[sizes.groupby(rows["period"]).idxmax()]
    return chosen.set_index("period")["value"].reindex(period).to_numpy()
