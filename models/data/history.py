"""All delivered rows, from which the panel as of any period is cut."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from models.compute.arrays import Floats, Ints
from models.compute.inputs import as_floats
from models.data.exits import Exit
from models.data.labels import NO_LABELS, Labels, as_labelled
from models.data.origins import Origins, OriginValues, fill_missing
from models.data.panel import Panel
from models.data.periods import Calendar, Frequency
from models.data.rules import MissingRule, SpellRules
from models.data.spells import ScoredRows, cut_spells, starts_of
from models.display import Axes, Shown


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
