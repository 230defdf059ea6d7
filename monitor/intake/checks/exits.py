"""Checks that the flags make spells, and says which defaults will not count."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from models.compute.arrays import Ints
from models.data.exits import Exit
from models.data.spells import RowsAfterExit, Spells
from models.words import counted
from monitor.config.settings import Config
from monitor.intake.layouts.flags import find_label, looks_like_window_flag
from monitor.intake.layouts.rows import Dataset
from monitor.intake.totals import ByPeriod, Faults, Found

_FEWEST_EXPECTED = 7  # exits: there is none by chance once in a thousand times


def check_exits(dataset: Dataset, faults: Faults, new: Collection[int] = ()) -> None:
    """Refuse a label given as the event, and rows after an exit that no rule explains.

    `new` are the numbers of the deliveries to give notes on.
    """
    rows, config, data = dataset.panel, dataset.config, dataset.config.data
    if rows is None or config.outcome_periods:
        return
    label, column = find_label(rows, data, faults), data.event or data.days_past_due
    column = column or next(iter(data.rule_columns), None)
    try:
        uncounted, late = _uncounted(rows, dataset.spells, new, data.has_events_file), np.empty(0, np.int64)
    except RowsAfterExit as error:
        uncounted, late = np.empty(0, np.int64), error.rows
    lost = faults.total("uncounted", faults.in_shard(rows, uncounted))
    found = faults.total(
        "late", faults.in_shard(rows, late, partial(_after_exit, rows, config, faults), column)
    )
    if faults.agreed(bool(found)) and (
        doubt := looks_like_window_flag(rows, config, faults.aside("after an exit"))
    ):
        found = Found(1, (replace(found.first, text=doubt),))
    _warn_of_unflagged_periods(dataset, faults)
    if label:
        message = (
            f"is a label, not an event: {label.text!r} stands on every row of obligor "
            f"{label.obligor!r}, and so for the others. It says who fails at some time, not "
            "when. Name a column that flags only the period of the exit in [data] event"
        )
        faults.problems[:] = [each for each in faults.problems if each.column != data.event]
        faults.add(label, message, data.event)
    elif found:
        faults.add_found(found)
    elif lost:
        faults.notes.append(
            f"Set aside {counted(lost.count, 'default')} of obligors that were not at risk (not seen before, "
            f"gone, or not cured), such as in row {lost.first.row} of {lost.first.file}."
        )


def _warn_of_unflagged_periods(dataset: Dataset, faults: Faults) -> None:
    """Next-period flags that came as placeholders, and were never sent again, look like a calm stretch."""
    if dataset.config.data.event_timing != "next_period":
        return
    rows, exits = (
        faults.total(name, ByPeriod.count(dataset.period[dataset.fresh & chosen]), lasting=True)
        for name, chosen in (("rows to be flagged", True), ("flagged exits", dataset.flag != Exit.NONE))
    )
    due = rows.periods[:-1]
    if not len(flagged := due[exits.at(due) > 0]):
        return
    calm = due[due > flagged[-1]]
    expected = rows.at(calm).sum() * exits.at(due).sum() / rows.at(due[due <= flagged[-1]]).sum()
    if expected >= _FEWEST_EXPECTED:
        stretch = dataset.config.calendar.stretch(int(calm[0]), int(calm[-1]))
        faults.notes.append(
            f"Warning: no row of {stretch} flags an exit, "
            f"where about {expected:,.0f} would be usual. If those flags were not known when the rows came, "
            "ingest them now. Until then, a default among those rows is not counted."
        )


def _after_exit(rows: pd.DataFrame, config: Config, faults: Faults, position: int) -> str:
    who, label = rows["obligor"].iat[position], config.calendar.label
    own = np.flatnonzero(rows["obligor"].values == who)
    exit = int(own[rows["flag"].to_numpy()[own] != Exit.NONE][0])
    name, row = faults.place(rows, exit)
    message = (
        f"obligor {who!r} has a row in {label(int(rows['period'].iat[position]))}, after its exit in "
        f"{label(int(rows['period'].iat[exit]))} (row {row} of {name}); if that exit is right, set [data] "
        'after_exit to "new_spell" with cure_periods, or to "ignore", which leaves out any later default'
    )
    own_delivery, exit_delivery = rows["delivery"].iat[position], rows["delivery"].iat[exit]
    second_exit = config.data.has_events_file and rows["flag"].iat[position] != Exit.NONE
    if own_delivery != exit_delivery and second_exit:
        return f"{message}. To correct a date, ingest the complete list of exits with --replace"
    if own_delivery < exit_delivery and not config.data.has_events_file:
        return (
            f"{message}. If {name} is complete for its periods, ingest it with --replace, which drops the "
            "stored rows that it lacks"
        )
    return message


def _uncounted(rows: pd.DataFrame, spells: Spells, new: Collection[int], dated: bool) -> Ints:
    """A default counts only if its obligor was at risk before it. A `dated` one never just goes on."""
    flag, obligor = rows["flag"].to_numpy(), rows["obligor"].cat.codes.to_numpy()
    at = np.flatnonzero(flag == Exit.DEFAULT)
    follows = (at > 0) & (obligor[at - 1] == obligor[at])
    ends_spell = (spells.spell[at] >= 0) | (
        follows & (spells.spell[at - 1] >= 0) & (flag[at - 1] == Exit.NONE)
    )
    goes_on = follows & (flag[at - 1] == Exit.DEFAULT) & (not dated)
    return at[~ends_spell & ~goes_on & np.isin(rows["delivery"].to_numpy()[at], list(new))]
