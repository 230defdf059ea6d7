"""Brings actions, events and static files to the panel's form: a row an obligor and period, with a `flag`.

Dated actions are carried until an exit, or the period of the latest action of all. An exit from an events
file counts once the panel reaches its period, and that of an obligor which the panel lacks is left out with a
note. Events that come after their period has been run are a restatement.
"""

from collections.abc import Collection, Sequence
from dataclasses import astuple

import numpy as np
import pandas as pd

from models.compute.arrays import Bools
from models.data.exits import Exit
from models.words import counted
from monitor.config.data import DataSettings
from monitor.config.settings import Config
from monitor.errors import Problem
from monitor.intake.deliveries.batches import without_unused
from monitor.intake.deliveries.parts import VALUE, FilePart, in_force
from monitor.intake.layouts.merging import merge_by_column, sort_key, stack, take
from monitor.intake.totals import CountByText, Faults, Range

UNLISTED = "unlisted"  # counts the rows of obligors that no static file lists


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


def join_static(
    panel: pd.DataFrame, parts: Sequence[FilePart], config: Config, faults: Faults
) -> pd.DataFrame:
    """Every row of an obligor gets its static values. `panel` has its flags, and is changed."""
    if not parts:
        return panel
    ids, obligor = panel["obligor"].cat.categories, panel["obligor"].cat.codes.to_numpy()
    for column, rows in merge_by_column(parts, config, faults):
        if VALUE + column in panel:
            message = (
                "is both in this static file and in the panel; list the columns that come from static files "
                "in [data.static] covariates"
            )
            if found := faults.about(column).find("static rows", rows, np.ones(len(rows), bool)):
                faults.problems.append(Problem(found.first.file, message, column=column))
            continue
        values = rows[VALUE + column].values
        position = pd.Index(rows["obligor"].astype(str)).get_indexer(ids)
        if isinstance(values, pd.Categorical):
            values = values.set_categories(values.categories.union([""]))
            panel[VALUE + column] = values.take(position, allow_fill=True, fill_value="").take(obligor)
        else:
            panel[VALUE + column] = np.r_[values, np.nan][position][obligor]

    lists = [part.frame["obligor"].cat.categories for part in in_force(parts)]
    listed = pd.Index(np.concatenate(lists))
    matched = ids.isin(listed)
    first_listed, first_id = _first("listed", lists[0], faults), _first("in the panel", ids, faults)
    if not faults.anywhere("in a static file", matched):
        message = (
            f"none of its obligors, such as {first_listed!r}, is in the panel, which has ids such as "
            f"{first_id!r}; are they written alike?"
        )
        faults.problems.append(Problem(parts[-1].name, message))
        return panel
    spare = listed.unique().difference(ids)
    count, example = faults.count("spare", len(spare)), _first("spare", spare, faults)
    if count:
        faults.notes.append(
            f"The static files list {counted(count, 'obligor')} that the panel lacks, such as {example!r}."
        )
    return _with_unmatched(panel, matched[obligor], config, faults)


def _first(which: str, ids: pd.Index, faults: Faults) -> str:
    """Of sorted ids."""
    return min(faults.about(which).total("first id", CountByText(dict.fromkeys(ids[:1], 1))).of, default="")


def _with_unmatched(panel: pd.DataFrame, matched: Bools, config: Config, faults: Faults) -> pd.DataFrame:
    others, keep = panel.loc[~matched, ["obligor", "flag"]], config.data.static.unmatched == "keep"
    obligors = [
        each.nunique() for each in (others["obligor"], others["obligor"][others["flag"] == Exit.DEFAULT])
    ]
    if not (found := faults.find(UNLISTED, panel, ~matched, also=obligors, lasting=not keep)):
        return panel
    who = f"{counted(found.also[0], 'obligor')} that no static file lists"
    example = f"such as {found.first.obligor!r}"
    if keep:
        faults.notes.append(f"The static columns are missing for {who}, {example}.")
        return panel
    faults.notes.append(
        f"Left out {counted(found.count, 'row')} of {who} ({found.also[1]:,} with a default), {example}."
    )
    panel = take(panel, np.flatnonzero(matched))
    panel["obligor"] = without_unused(panel["obligor"])
    return panel
