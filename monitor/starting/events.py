"""Finds the column of a panel that flags exits."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.compute.arrays import Bools
from monitor.reading.codes import event_code
from monitor.reading.guessing import is_named
from monitor.starting.codes import state_exits
from monitor.starting.guess import Guess
from monitor.starting.names import (
    CLOSING,
    DAYS_LATE,
    DEFAULT,
    EVENT,
    MEANS_DEFAULT,
    MEANS_EXIT,
    MONTHS_LATE,
    PREPAYMENT,
    SURE_EVENT,
    as_written,
    meaning,
    ranks_risk,
)
from monitor.starting.source import Source


@dataclass(frozen=True, eq=False)
class ExitColumn:
    """`codes` are in the order of the sorted rows, and `exits` are those that seem to end a history."""

    name: str
    codes: pd.Series
    exits: list[str]
    on_last_rows: float  # the share of its rare values that stand on an obligor's last row

    @property
    def is_prepayment(self) -> bool:
        return is_named(self.name, PREPAYMENT) and not is_named(self.name, DEFAULT)

    @property
    def names_default(self) -> bool:
        return is_named(self.name, DEFAULT) or any(meaning(code, MEANS_DEFAULT) for code in self.exits)

    @property
    def rank(self) -> tuple[bool, bool, bool, bool, float]:
        is_sure, is_likely = is_named(self.name, SURE_EVENT), is_named(self.name, EVENT)
        return self.names_default, is_sure, self.on_last_rows > 0.9, is_likely, self.on_last_rows


def last_rows(rows: pd.DataFrame) -> Bools:
    return np.diff(rows["obligor"].to_numpy(), append=-1) != 0


def exit_columns(source: Source, rows: pd.DataFrame, guess: Guess) -> list[ExitColumn]:
    """The likeliest first. An exit's values stand on obligors' last rows, or from some row to the last."""
    is_last, found = last_rows(rows), []
    for name in guess.free(list(source.codes)):
        codes = source.codes[name].reindex(rows.index).fillna(source.codes[name].iloc[0])
        counts = codes.value_counts().loc[lambda each: each > 0]
        if is_named(name, f"{DAYS_LATE}|{MONTHS_LATE}"):
            continue
        has_name = is_named(name, f"{EVENT}|{CLOSING}") or (is_named(name, PREPAYMENT) and len(counts) <= 3)
        is_rating = ranks_risk(name) or guess.layout == "actions"
        rare = [code for code in counts.index if event_code(code) not in ("", "0")]
        if is_rating:
            rare = [code for code in rare if meaning(code, MEANS_EXIT)]
            if "D" in rare and "E" in counts.index:  # a grade between C and E
                rare = []
        elif len(rare) == len(counts) or counts.index[0] in rare:
            rare = rare[1:]
        marked = codes.isin(rare).to_numpy()
        if not rare:
            if is_named(name, SURE_EVENT) and set(map(event_code, counts.index)) <= {"", "0"}:
                found.append(ExitColumn(name, codes, ["1"], 0.0))
        elif (codes.groupby(rows["obligor"]).nunique() == 1).all() and not is_last[marked].all():
            if is_named(name, f"{SURE_EVENT}|status"):
                guess.unused[name] = "it is a label on every row of an obligor, not an event"
        elif (is_last[marked].mean() > 0.9 and not is_last.all()) or has_name or is_rating:
            exits = _exits(codes, sorted(rare), is_last)
            found.append(ExitColumn(name, codes, exits, float(is_last[marked].mean()) * (not is_last.all())))
    return sorted(found, key=lambda each: each.rank, reverse=True)


def _exits(codes: pd.Series, rare: list[str], is_last: Bools) -> list[str]:
    """Those that are called so or end histories. A default's bare code may also last for several rows."""
    return [
        code
        for code in rare
        if meaning(code, MEANS_EXIT)
        or is_last[(codes == code).to_numpy()].mean() > 0.9
        or (meaning(code, "^(1|y|yes)$") and (len(rare) == 1 or is_named(str(codes.name), SURE_EVENT)))
    ] or rare[:1]


def guess_event(source: Source, columns: list[ExitColumn], rows: pd.DataFrame, guess: Guess) -> None:
    prepayments = [each for each in columns if each.is_prepayment and each.on_last_rows > 0.9]
    others = [each for each in columns if not each.is_prepayment]
    if not others:
        guess.unused |= {each.name: "it flags prepayments, which are no defaults" for each in prepayments}
        return
    event, data = others[0], guess.data
    state_exits(source, event.codes, event.exits, guess)
    if not is_named(event.name, SURE_EVENT):
        data.doubts["event"] = "its values look like exits"
    if prepayments:
        rule = [{each.name: as_written(each.exits)} for each in prepayments]
        data.doubt("other_exit_when", rule, "a prepayment is another exit")
        guess.taken |= {each.name for each in prepayments}
    guess.unused |= {each.name: "it looks like an exit too" for each in others[1:] if any(each.rank[:3])}
    if not last_rows(rows)[event.codes.isin(event.exits)].all():
        data.doubt("after_exit", "new_spell", 'rows follow exits; add cure_periods, or "ignore" them')
