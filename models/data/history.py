"""All delivered rows, from which the panel as of any period is cut.

They are kept as forecast origins with their spells, in plain arrays.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from models.compute.arrays import Floats, Ints
from models.compute.frames import plain
from models.compute.inputs import as_floats
from models.data.exits import Exit
from models.data.labels import NO_LABELS, Labels, as_labelled
from models.data.panel import Panel
from models.data.periods import Calendar, Frequency
from models.data.rules import MissingRule, SpellRules
from models.data.spells import ScoredRows, cut_spells, starts_of
from models.display import Axes, Shown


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
            vanished=last_seen[~flagged & (last_seen < as_of) & (not self.outcome_window)] + 1,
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


class History(Shown):
    """Every known row and exit. Models never see it: they get `as_of(period)`, which holds no future.

    Make one with `from_frame`.

    Examples
    --------
    >>> import models
    >>> models.simulate(obligors=100, periods=12).history().summary()["obligors"].tolist()[:3]
    [100, 100, 100]
    """

    def __init__(
        self,
        calendar: Calendar,
        obligor: pd.Categorical,
        period: Ints,
        flag: Ints,
        values: Mapping[str, Floats],
        rules: SpellRules,
        missing: MissingRule | None = None,
        outcomes: ScoredRows | None = None,
        labels: Mapping[str, Labels] | None = None,
    ) -> None:
        """Users build one with `from_frame`.

        Rows are sorted by obligor and period. Only a default and the cure that follows it may share both.
        """
        codes = obligor.codes.astype(np.int32)
        spells = outcomes.spells(period, flag) if outcomes else cut_spells(codes, period, flag, rules)
        origin = spells.spell >= 0
        keep = slice(None) if origin.all() else origin
        self.calendar = calendar
        self.first_period = int(period.min())
        self.last_period = max(int(period.max()), outcomes.last_period if outcomes else 0)
        spell = spells.spell[keep]
        columns = []
        for name, column in values.items():
            delivered, texts = column[keep], (labels or {}).get(name, NO_LABELS)
            filled = fill_missing(
                delivered, codes if outcomes else spell, period[keep], missing or MissingRule(), texts
            )
            columns.append(OriginValues(name, delivered, None if filled is delivered else filled, texts))
        is_first = starts_of(codes)
        set_aside, only_exit = spells.rows_without_forecast(is_first)
        entered = np.zeros(len(obligor.categories), np.int64)
        entered[codes[is_first]] = period[is_first]
        self.origins = Origins(
            calendar,
            self.first_period,
            self.last_period,
            since=self.first_period,
            names=tuple(obligor.categories),
            obligor=codes[keep],
            period=period[keep],
            spell=spell,
            columns=tuple(columns),
            exit_period=spells.exit_period,
            exit=spells.exit,
            vanished=int(Exit.NONE if outcomes else rules.vanished_as),
            set_aside=period[set_aside],
            exit_rows=period[only_exit],
            entered=entered,
            outcome_window=outcomes.window if outcomes else 0,
        )

    @classmethod
    def of(cls, origins: Origins) -> Self:
        """From origins that are complete, such as those of one shard of a book."""
        history = cls.__new__(cls)
        history.calendar, history.origins = origins.calendar, origins
        history.first_period, history.last_period = origins.first_period, origins.last_period
        return history

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        obligor: str,
        period: str,
        event: str,
        covariates: Sequence[str],
        event_timing: Literal["next_period", "same_period"],
        frequency: Frequency = "monthly",
        default_values: Collection[Any] = (1,),
        other_exit_values: Collection[Any] = (),
        vanished: Literal["other_exit", "censored"] = "other_exit",
        after_exit: Literal["refuse", "ignore", "new_spell"] = "refuse",
        cure_periods: int = 1,
        missing: MissingRule | None = None,
    ) -> Self:
        """A history from one row per obligor and period.

        Parameters
        ----------
        frame : DataFrame
            The rows, in any order.
        obligor, period, event : str
            The columns' names. Periods are labels: 2010-01, 2010Q1 or 2010. An event of 0 is no exit.
        covariates : list of str
            The columns to keep. One that holds text is categorical.
        event_timing : {"next_period", "same_period"}
            Whether the flag is on the last row before the exit, or on the row of the exit's own period.
        frequency : {"monthly", "quarterly", "yearly"}, default "monthly"
            The length of a period.
        default_values, other_exit_values : list
            The events that are defaults (1 unless given) and other exits. True and 1.0 are the same as 1.
        vanished : {"other_exit", "censored"}, default "other_exit"
            What became of an obligor that stops appearing without a flag.
        after_exit : {"refuse", "ignore", "new_spell"}, default "refuse"
            What rows after an obligor's exit mean.
        cure_periods : int, default 1
            The clean periods after which a defaulter starts a new spell.
        missing : MissingRule, optional
            What stands in for a missing covariate. By default, nothing does.

        Returns
        -------
        History
            From which `as_of` cuts the panel of any period.

        Examples
        --------
        >>> import models
        >>> frame = models.simulate(obligors=100, periods=12).panel
        >>> names = {"obligor": "obligor", "period": "period", "event": "event", "covariates": ["dtd"]}
        >>> models.History.from_frame(frame, **names, event_timing="next_period", other_exit_values=[2])
        History(first='2010-01', last='2010-12', obligors=110, rows=1200, covariates='dtd')
        """
        frame = plain(frame)
        if absent := [name for name in (obligor, period, event, *covariates) if name not in frame]:
            raise ValueError(f"the frame has no column {absent[0]!r}")
        if frame.empty or frame[[obligor, period]].isna().any(axis=None):
            raise ValueError(f"the frame needs rows, each with a value in {obligor!r} and {period!r}")
        exits = {0: Exit.NONE} | dict.fromkeys(other_exit_values, Exit.OTHER)
        exits |= dict.fromkeys(default_values, Exit.DEFAULT)
        outcome, outcomes = pd.factorize(frame[event], use_na_sentinel=False)
        if unknown := [each for each in outcomes.tolist() if each not in exits]:
            raise ValueError(
                f"{event!r} holds {unknown[0]!r}, which is neither 0 nor a listed exit; list it in "
                "default_values or other_exit_values, or make it 0 if the obligor stayed"
            )
        read = {name: _covariate(frame[name]) for name in covariates}
        values = {name: column for name, (column, _) in read.items()}
        if infinite := [name for name, column in values.items() if np.isinf(column).any()]:
            raise ValueError(f"{infinite[0]!r} holds an infinite value")

        calendar = Calendar(frequency)
        label, labels = pd.factorize(frame[period])
        periods = np.array([calendar.parse(str(text)) for text in labels])[label]
        ids = pd.Categorical(frame[obligor].astype(str))
        flag = np.array([exits[each] for each in outcomes.tolist()])[outcome]
        order = np.lexsort((periods, ids.codes))
        ids, periods = ids[order], periods[order]
        if len(repeats := np.flatnonzero((np.diff(ids.codes) == 0) & (np.diff(periods) == 0))):
            name, when = ids[repeats[0]], calendar.label(int(periods[repeats[0]]))
            raise ValueError(f"the frame has two rows for {obligor!r} {name} in {when}")
        rules = SpellRules(
            event_timing=event_timing, vanished=vanished, after_exit=after_exit, cure_periods=cure_periods
        )
        values = {name: column[order] for name, column in values.items()}
        texts = {name: each for name, (_, each) in read.items()}
        return cls(calendar, ids, periods, flag[order], values, rules, missing, labels=texts)

    def as_of(self, period: int | str, *, since: int | None = None) -> Panel:
        """What was known at the end of a period.

        Parameters
        ----------
        period : str or int
            Its label, or its number in the `calendar`.
        since : int, optional
            Keep only the rows from this period on.

        Returns
        -------
        Panel
            What a model fits on and predicts from.

        Examples
        --------
        >>> import models
        >>> models.simulate(obligors=100, periods=12).history().as_of("2010-03").summary()["period"].tolist()
        ['2010-01', '2010-02', '2010-03']
        """
        as_of = self.calendar.parse(period) if isinstance(period, str) else period
        return self.origins.panel(as_of, self.first_period if since is None else since)

    def summary(self) -> pd.DataFrame:
        """A row for each period, with the obligors at its end and the exits during it."""
        return self._whole().summary()

    def _figures(self) -> dict[str, Any]:
        label, rows = self.calendar.label, self.origins
        span = {"first": label(self.first_period), "last": label(self.last_period)}
        covariates = ", ".join(column.name for column in rows.columns)
        return {**span, "obligors": len(rows.names), "rows": len(rows.period), "covariates": covariates}

    def _draw(self, ax: Axes) -> None:
        self._whole().plot(ax)

    def _whole(self) -> Panel:
        return self.as_of(self.last_period, since=self.origins.since)


def _covariate(column: pd.Series) -> tuple[Floats, Labels]:
    """Text among numbers is more likely a mark for a missing value than a level, so it is refused."""
    try:
        return as_floats(column.to_numpy(np.float64, na_value=np.nan)), NO_LABELS
    except ValueError:
        distinct = pd.Series(column.dropna().unique(), dtype=object)
        is_number = pd.to_numeric(distinct, errors="coerce").notna()
        if is_number.any() and column.dtype != "category":
            raise ValueError(
                f"{column.name!r} holds {distinct[~is_number].iloc[0]!r} among numbers; make it NaN if it is "
                'missing, or make the column categorical with astype("category")'
            ) from None
        return as_labelled(column)
