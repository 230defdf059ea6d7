"""Brings the other layouts to the panel's: one row an obligor and period, with a `flag` for its exit.

Dated actions are carried until an exit, or the period of the latest action of all. An exit from an events
file counts once the panel reaches its period, and that of an obligor which the panel lacks is left out with a
note. Events that come after their period has been run are a restatement.
"""

from collections.abc import Collection
from dataclasses import astuple

import numpy as np
import pandas as pd

from models.data.exits import Exit
from models.words import counted
from monitor.config.data import DataSettings
from monitor.intake.deliveries.batches import without_unused
from monitor.intake.faults import Faults
from monitor.intake.layouts.merging import sort_key, stack, take
from monitor.intake.totals import Range


def carry_actions_forward(
    actions: pd.DataFrame, data: DataSettings, without_cures: Collection[int], faults: Faults
) -> pd.DataFrame:
    """Each period gets the last action up to its end. An exit is not carried, and a default always counts.

    An obligor that is rated again in the period of its default has two rows there: the default ends one
    spell, and the rating starts the next. That does not hold for the deliveries `without_cures`.
    """
    obligor, period = actions["obligor"].cat.codes.to_numpy(), actions["period"].to_numpy()
    flag = actions["flag"].to_numpy()
    first = np.flatnonzero(np.diff(sort_key(actions), prepend=-1))
    last = np.r_[first, len(actions)][1:] - 1
    defaulted = np.logical_or.reduceat(flag == Exit.DEFAULT, first)
    continued = np.r_[obligor[last[1:]] == obligor[last[:-1]], False][: len(last)]
    until = np.where(continued, np.roll(period[last], -1), (latest := faults.latest("actions", period)) + 1)
    rated_again = defaulted & (flag[last] == Exit.NONE)
    cured = rated_again & (data.after_exit == "new_spell" and data.cure_periods == 1)
    cured &= ~np.isin(actions["delivery"].to_numpy()[last], list(without_cures))
    again = (rated_again & ~cured & continued & (until == period[last] + 1))[:-1] & defaulted[1:]
    if found := faults.total("defaults again", faults.in_shard(actions, first[1:][again])):
        name, row = found.first.file, found.first.row
        faults.notes.append(
            f"Set aside {counted(found.count, 'default')} in the period after an earlier one, with a "
            f"rating in between, such as near row {row} of {name}. To count them, set after_exit = "
            '"new_spell" and cure_periods = 1, and ingest the file again.'
        )
    lengths = np.where(flag[last] == Exit.NONE, until - period[last], 1) + cured
    starts = np.cumsum(lengths) - lengths
    if excess := faults.excess(lengths.sum()):
        newest = faults.find("newest", actions, period == latest)
        faults.add(newest.first, f"carried forward to this date, the actions make {excess}")
        faults.raise_problems()

    rows = take(actions, np.repeat(last, lengths))
    rows["period"] += np.maximum(np.arange(len(rows)) - np.repeat(starts + cured, lengths), 0).astype(
        np.int32
    )
    rows.loc[starts[defaulted], "flag"] = np.int8(Exit.DEFAULT)
    return rows


def add_events(panel: pd.DataFrame, events: pd.DataFrame, faults: Faults) -> pd.DataFrame:
    """Each exit becomes a flagged row in its own period, in place of any row that the panel has there."""
    events = events.loc[events["flag"] != Exit.NONE, ["obligor", "period", "row", "delivery", "flag"]]
    # A later exit counts once the panel has reached its period.
    span = faults.agreed(astuple(faults.total("panel", Range.of(panel["period"].to_numpy()))))
    events = events[events["period"] <= span[1]]
    known = events["obligor"].isin(panel["obligor"].cat.categories).to_numpy()
    strange = ~known & (events["period"] > span[0]).to_numpy()
    counts = [known.sum(), (events["flag"][strange] == Exit.DEFAULT).sum()]
    if strangers := faults.find("strangers", events, strange, also=counts):
        example, (matched, defaults) = strangers.first.obligor, strangers.also
        if not matched and strangers.count > 2:
            message = (
                f"none of its obligors, such as {example!r}, is in the panel; are the ids written alike?"
            )
            faults.add(strangers.first, message)
        faults.notes.append(
            f"Left out {counted(strangers.count, 'exit')} ({counted(defaults, 'default')}) of obligors that "
            f"the panel lacks, such as {example!r}."
        )
    if not known.any():
        return panel
    events = events[known]
    both = stack([panel, events.assign(obligor=without_unused(events["obligor"]))])
    key = sort_key(both)
    order = np.argsort(key, kind="stable")
    return take(both, order[np.r_[np.diff(key[order]) != 0, True]])
