"""The portfolio that a run has loaded: its size, its exits and its missing values."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from models.compute.arrays import Ints
from models.compute.shards import Shards
from models.data.exits import Exit
from models.data.panel import Panel
from models.results import Rows
from reports.tables.run import MissingValues, PortfolioPeriod


def portfolio_counts(panel: Panel | Shards[Panel], window: int) -> Rows[PortfolioPeriod]:
    parts = list(Shards.of(panel).map(lambda shard: _counts(shard, window)))
    return PortfolioPeriod.of(sum(parts[1:], parts[0]).reset_index())


def _counts(panel: Panel, window: int) -> pd.DataFrame:
    first = max(panel.as_of - window, panel.since)

    def by_period(periods: Ints) -> Ints:
        return np.bincount(periods[periods >= first] - first, minlength=panel.as_of - first + 1)

    entered = panel.period[(np.diff(panel.spell, prepend=-1) != 0) & (panel.period > panel.since)]
    if panel.outcome_window:  # each row is a spell, and one that survives its window has not left
        entered = panel.period[(np.diff(panel.obligor, prepend=-1) != 0) & (panel.period > panel.since)]
        panel = replace(
            panel, exit_kinds=np.where(panel.exit_kinds == Exit.CENSORED, Exit.NONE, panel.exit_kinds)
        )
    exits = {"defaults": Exit.DEFAULT, "other_exits": Exit.OTHER, "censored": Exit.CENSORED}
    counts = pd.DataFrame(
        {
            "period": [panel.calendar.label(period) for period in range(first, panel.as_of + 1)],
            "obligors": by_period(panel.period),
            "entered": by_period(entered),
            **{name: by_period(panel.exit_periods[panel.exit_kinds == kind]) for name, kind in exits.items()},
            "set_aside": by_period(panel.set_aside),
        }
    )
    return counts.set_index("period")


def missing_values(book: Shards[Panel], window: int, columns: Sequence[str]) -> Rows[MissingValues]:
    def counts(panel: Panel) -> Ints:
        now = panel.period == panel.as_of
        spans, rows = (now, (panel.period >= panel.as_of - window) & ~now), []
        for column in columns:
            absent = np.isnan(panel.delivered[column])
            filled = absent & ~np.isnan(panel.covariates[column]) if absent.any() else absent
            rows.append(
                [np.count_nonzero(each) for span in spans for each in (span, span & absent, span & filled)]
            )
        return np.array(rows)

    return MissingValues.of(
        MissingValues(column, *sizes)
        for column, sizes in zip(columns, book.sum(counts).tolist(), strict=True)
    )
