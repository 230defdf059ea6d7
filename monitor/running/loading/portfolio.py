"""The portfolio that a run has loaded: its size, its exits and its missing values."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from models.compute.arrays import Ints
from models.compute.shards import Shards
from models.data.exits import Exit
from models.data.panel import Panel
from models.data.spells import starts_of
from models.results import Rows
from reports.tables.run import MissingValues, PortfolioPeriod


def portfolio_counts(panel: Panel | Shards[Panel], window: int) -> Rows[PortfolioPeriod]:
    parts = list(Shards.of(panel).map(lambda shard: _counts(shard, window)))
    return PortfolioPeriod.of(sum(parts[1:], parts[0]).reset_index())


def _counts(panel: Panel, window: int) -> pd.DataFrame:
    first = max(panel.as_of - window, panel.since)

    def by_period(periods: Ints) -> Ints:
        return np.bincount(periods[periods >= first] - first, minlength=panel.as_of - first + 1)

    # In a scored table each row is a spell, and one that survives its window has not left.
    owner, firsts = "obligor" if panel.outcome_window else "spell", panel.runs.firsts
    whose, period = (firsts[name] if owner in firsts else getattr(panel, name) for name in (owner, "period"))
    exits = {"defaults": Exit.DEFAULT, "other_exits": Exit.OTHER, "censored": Exit.CENSORED}
    counts = pd.DataFrame(
        {
            "period": [panel.calendar.label(period) for period in range(first, panel.as_of + 1)],
            "obligors": panel.sizes(range(first, panel.as_of + 1)),
            "entered": by_period(period[starts_of(whose) & (period > panel.since)]),
            **{
                name: by_period(panel.exit_periods[panel.exit_kinds == kind.value])
                for name, kind in exits.items()
            },
            "set_aside": by_period(panel.set_aside),
        }
    )
    return counts.set_index("period").assign(**{"censored": 0} if panel.outcome_window else {})


def missing_values(book: Shards[Panel], window: int, columns: Sequence[str]) -> Rows[MissingValues]:
    def counts(panel: Panel) -> Ints:
        periods, rows = range(panel.as_of - window, panel.as_of + 1), []
        for column in columns:
            sizes = np.zeros((len(periods), 3), np.int64)
            absent = np.flatnonzero(np.isnan(panel.delivered[column]))
            sizes[:, 0] = panel.sizes(periods)
            if len(absent):
                for at, own in enumerate((absent, absent[~np.isnan(panel.covariates[column][absent])]), 1):
                    steps = panel.period[own] - periods.start
                    sizes[:, at] = np.bincount(steps[steps >= 0], minlength=len(periods))
            rows.append([*sizes[-1], *sizes[:-1].sum(axis=0)])
        return np.array(rows)

    return MissingValues.of(
        MissingValues(column, *sizes)
        for column, sizes in zip(columns, book.sum(counts).tolist(), strict=True)
    )
