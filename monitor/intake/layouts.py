"""Brings the other layouts to the panel's: one row an obligor and period, with a `flag` for its exit."""

import numpy as np
import pandas as pd

from models.exits import Exit
from monitor.intake.faults import Faults
from monitor.intake.merging import stack


def carry_actions_forward(actions: pd.DataFrame) -> pd.DataFrame:
    """Each period gets the last action up to its end. An exit is not carried, and no default is overwritten."""
    obligor, period = actions["obligor"].cat.codes.to_numpy(), actions["period"].to_numpy()
    flag = actions["flag"].to_numpy()
    first = np.flatnonzero(np.r_[True, (obligor[1:] != obligor[:-1]) | (period[1:] != period[:-1])])
    last = np.r_[first[1:], len(actions)] - 1
    defaulted = np.logical_or.reduceat(flag == Exit.DEFAULT, first)
    continued = np.r_[obligor[last[1:]] == obligor[last[:-1]], False]
    until = np.where(continued, np.roll(period[last], -1), period.max() + 1)
    lengths = np.where(flag[last] == Exit.NONE, until - period[last], 1)
    starts = np.cumsum(lengths) - lengths

    rows = actions.take(np.repeat(last, lengths)).reset_index(drop=True)
    rows["period"] += (np.arange(len(rows)) - np.repeat(starts, lengths)).astype(np.int32)
    rows.loc[starts[defaulted], "flag"] = np.int8(Exit.DEFAULT)
    return rows


def add_events(panel: pd.DataFrame, events: pd.DataFrame, faults: Faults) -> pd.DataFrame:
    """Each exit becomes a flagged row in its own period, in place of any row that the panel has there."""
    events = events.loc[events["flag"] != Exit.NONE, ["obligor", "period", "row", "delivery", "flag"]]
    known = events["obligor"].isin(panel["obligor"].cat.categories)
    if not known.all():
        example = events["obligor"][~known].iat[0]
        if not known.any() and len(events) > 2:
            message = (
                f"none of its obligors, such as {example!r}, is in the panel; are the ids written alike?"
            )
            faults.add(events, 0, message)
        faults.notes.append(
            f"{(~known).sum():,} events are of obligors that the panel lacks, such as {example!r}."
        )
    # A later exit counts once the panel has reached its period.
    events = events[known & (events["period"] <= panel["period"].max())]
    both = stack([panel, events.assign(obligor=events["obligor"].cat.remove_unused_categories())])
    key = (both["obligor"].cat.codes.to_numpy(np.int64) << 16) + both["period"].to_numpy()
    order = np.argsort(key, kind="stable")
    return both.take(order[np.r_[np.diff(key[order]) != 0, True]]).reset_index(drop=True)
