"""Joins the files with one row an obligor to the panel."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from models.compute.arrays import Bools
from models.data.exits import Exit
from models.words import counted
from monitor.config.settings import Config
from monitor.errors import Problem
from monitor.intake.deliveries.batches import without_unused
from monitor.intake.deliveries.parts import VALUE, FilePart, in_force
from monitor.intake.faults import Faults
from monitor.intake.layouts.merging import merge_by_column, take
from monitor.intake.totals import CountByText

UNLISTED = "unlisted"  # counts the rows of obligors that no static file lists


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
