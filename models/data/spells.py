"""Cuts obligors' rows into spells, each with at most one exit."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from models.compute.arrays import Bools, Ints
from models.data.exits import Exit
from models.data.rules import SpellRules

NEVER = np.iinfo(np.int32).max


@dataclass(frozen=True)
class Spells:
    """`spell` has one entry a row, -1 where the row is no forecast origin; the rest have one a spell."""

    spell: Ints
    exit_period: Ints  # NEVER without a flagged exit
    exit: Ints
    after_exit: Bools  # rows that follow an exit and start no new spell

    def rows_without_forecast(self, is_first: Bools) -> tuple[Bools, Bools]:
        """The rows that are set aside, and those that only report an exit. All others are origins.

        An obligor whose first row reports its exit was never at risk, so that row is set aside.
        """
        no_origin = self.spell < 0
        set_aside = self.after_exit | (no_origin & is_first)
        return set_aside, no_origin & ~set_aside


@dataclass(frozen=True)
class ScoredRows:
    """Rows whose flags say how each one's own `window` ended. The data reach to `last_period`."""

    window: int
    last_period: int

    def spells(self, period: Ints, flag: Ints) -> Spells:
        ends = np.where(flag == Exit.NONE, NEVER, period + self.window)
        return Spells(np.arange(len(period)), ends, flag.astype(np.int8), np.zeros(len(period), bool))


class RowsAfterExit(ValueError):
    """Rows follow a flagged exit, and the rules do not say what they mean."""

    def __init__(self, rows: Ints) -> None:
        super().__init__(f"{len(rows)} rows follow their obligor's exit; say what they mean with after_exit")
        self.rows = rows


def starts_of(values: Ints) -> Bools:
    """Where each run of equal values starts."""
    return np.r_[True, values[1:] != values[:-1]][: len(values)]


def cut_spells(obligor: Ints, period: Ints, flag: Ints, rules: SpellRules) -> Spells:
    """Rows are sorted by obligor and period. A row's spell never depends on a later row."""
    flagged = flag != Exit.NONE
    first = starts_of(obligor)
    flags_before = np.cumsum(flagged) - flagged
    later = flags_before > flags_before[first][np.cumsum(first) - 1]
    if later.any() and rules.after_exit == "refuse":
        raise RowsAfterExit(np.flatnonzero(later))

    starts, inside = first.copy(), ~later
    if rules.after_exit == "new_spell":
        _reopen(np.flatnonzero(later), period, flag, rules, starts, inside)
    spell = np.cumsum(starts) - 1
    ends = inside & flagged
    exit_period = np.full(np.count_nonzero(starts), NEVER, dtype=np.int64)
    exit_kind = np.zeros(len(exit_period), dtype=np.int8)
    exit_period[spell[ends]] = period[ends] + _lead(rules.event_timing)
    exit_kind[spell[ends]] = flag[ends]
    origin = inside & (period < exit_period[spell])
    return Spells(np.where(origin, spell, -1), exit_period, exit_kind, ~inside)


def _lead(event_timing: Literal["next_period", "same_period"]) -> int:
    return 1 if event_timing == "next_period" else 0


def _reopen(rows: Ints, period: Ints, flag: Ints, rules: SpellRules, starts: Bools, inside: Bools) -> None:
    """Start a new spell once an obligor that left has been clean for long enough."""
    lead = _lead(rules.event_timing)
    clean, needed = 0, 1
    for row in rows.tolist():
        if inside[row - 1]:
            if flag[row - 1] == Exit.NONE:
                inside[row] = True
                continue
            clean, needed = 0, 1
        if flag[row - 1] == Exit.DEFAULT:
            needed = rules.cure_periods
        # A next-period flag describes the row after it; the row's own flag is still in its future.
        out = flag[row - lead] != Exit.NONE and period[row - lead] + lead == period[row]
        unbroken = period[row - 1] + 1 == period[row]
        clean = 0 if out else 1 + clean * unbroken
        if clean >= needed:
            starts[row] = inside[row] = True
