"""Default rules over several columns: `default_when` and its companions."""

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Ints
from models.data.exits import Exit
from models.words import counted
from monitor.config.conditions import Alternatives, columns_tested
from monitor.config.data import DataSettings
from monitor.intake.deliveries.roles import CODE, NUMBER
from monitor.intake.faults import Faults
from monitor.reading.conditions import TestedColumn, rows_meeting, values_named

_MOST_VALUES = 10
AWAITED = "awaited"  # counts the empty cells that a later period would make a problem


def meets(frame: pd.DataFrame, condition: Alternatives) -> Bools:
    return rows_meeting(
        condition, {name: _column(frame, name) for name in columns_tested(condition)}, len(frame)
    )


def apply_rules(frame: pd.DataFrame, flag: Ints, data: DataSettings, faults: Faults) -> Ints:
    """The exits in `flag` and those of the rules. A default outranks another exit in the same row."""
    flag[meets(frame, data.other_exit_when) & (flag == Exit.NONE)] = Exit.OTHER
    flag[meets(frame, data.default_when)] = Exit.DEFAULT
    unknown = meets(frame, data.unknown_when) & (flag == Exit.NONE)
    explained = unknown | meets(frame, data.no_event_when) | (flag == Exit.DEFAULT)
    for name in columns_tested(data.default_when, data.other_exit_when):
        _refuse_unexplained(frame, name, explained, flag, data, faults.about("rule", name))
    if found := faults.find("unknown status", frame, unknown, lasting=True):
        file, row = found.first.file, found.first.row
        faults.notes.append(
            f"The status is unknown in {counted(found.count, 'row')}, such as row {row} of {file}. "
            "Such a row is neither a default nor a cure."
        )
    return flag


def not_known_yet(frame: pd.DataFrame, empty: Bools, faults: Faults) -> Bools:
    """What follows the latest period is not known yet, so its next-period flags may be empty."""
    period = frame["period"].to_numpy()
    awaited = empty & (period == faults.latest("flagged periods", period))
    faults.count(AWAITED, awaited.sum(), lasting=True)
    return awaited


def unclean_rows(panel: pd.DataFrame, data: DataSettings) -> Bools:
    """Those that do not count towards a cure."""
    if data.after_exit != "new_spell":
        return np.zeros(len(panel), bool)
    unclean = meets(panel, data.unknown_when)
    return unclean | ~meets(panel, data.cure_when) if data.cure_when else unclean


def hold_until_cured(panel: pd.DataFrame, unclean: Bools, data: DataSettings) -> pd.DataFrame:
    """After a default, flag each row that is `unclean`, so that it starts no spell."""
    if not unclean.any():
        return panel
    flag, obligor = panel["flag"].to_numpy().copy(), panel["obligor"].cat.codes.to_numpy()
    period, free = panel["period"].to_numpy(), 0
    for start in np.flatnonzero(flag == Exit.DEFAULT).tolist():
        if start < free:
            continue
        row, clean = start + 1, 0
        while row < len(flag) and obligor[row] == obligor[start] and clean < data.cure_periods:
            if flag[row] == Exit.NONE and unclean[row]:
                # Either way the obligor is not at risk, so this is no exit. A default merely goes on.
                flag[row] = Exit.DEFAULT if flag[row - 1] == Exit.DEFAULT else Exit.OTHER
            clean = 0 if flag[row] != Exit.NONE else 1 + clean * (period[row] == period[row - 1] + 1)
            row += 1
        free = row
    return panel.assign(flag=flag)


def _column(frame: pd.DataFrame, name: str) -> TestedColumn:
    numbers = frame[NUMBER + name].to_numpy() if NUMBER + name in frame else None
    return TestedColumn(frame[CODE + name].array, numbers)


def _refuse_unexplained(
    frame: pd.DataFrame, name: str, explained: Bools, flag: Ints, data: DataSettings, faults: Faults
) -> None:
    """A code that no rule names may be a default, so it is never taken as no event."""
    column, deciding = _column(frame, name), (*data.default_when, *data.other_exit_when)
    if any(name in tests and tests[name].none_of and not tests[name].compares for tests in deciding):
        return  # the rule says what every other value means
    known = column.among(values_named(name, *data.rules))
    if column.numbers is None:
        known |= column.among(["", 0])
    else:
        known |= ~np.isnan(column.numbers) | (column.among([""]) & (flag != Exit.NONE))
    refused = ~known & ~explained
    if data.event_timing == "next_period":
        refused &= ~not_known_yet(frame, refused & column.among([""]), faults)
    for value, found in faults.find_values("unexplained", frame, CODE + name, refused, _MOST_VALUES).items():
        message = (
            f"{repr(value) if value else 'an empty value'} (in {counted(found.count, 'row')}) has no meaning "
            f'yet; add {{ {name} = ["{value}"] }} to [data] default_when, other_exit_when, no_event_when or '
            "unknown_when"
        )
        faults.add(found.first, message, name)
