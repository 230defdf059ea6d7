"""The portfolio itself: its size and exits, its missing values, and its drift since the reference."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from models.arrays import Floats, Ints
from models.exits import Exit
from models.panel import Panel
from models.validation.stability import Stability, population_stability
from monitor.results import Tables

Samples = Mapping[tuple[str, str], Floats]  # by variable and role


def data_tables(panel: Panel, window: int, columns: Sequence[str]) -> Tables:
    first = max(panel.as_of - window, panel.since)

    def by_period(periods: Ints) -> Ints:
        return np.bincount(periods[periods >= first] - first, minlength=panel.as_of - first + 1)

    entered = panel.period[(np.diff(panel.spell, prepend=-1) != 0) & (panel.period > panel.since)]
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
    now = panel.period == panel.as_of
    spans = {"": now, "window_": (panel.period >= first) & ~now}
    missing = []
    for column in columns:
        absent = np.isnan(panel.delivered[column])
        filled = absent & ~np.isnan(panel.covariates[column])
        row: dict[str, object] = {"column": column}
        for prefix, rows in spans.items():
            sizes = map(np.count_nonzero, (rows, rows & absent, rows & filled))
            row |= dict(zip((f"{prefix}rows", f"{prefix}missing", f"{prefix}filled"), sizes, strict=True))
        missing.append(row)
    return {"data": counts, "missing": pd.DataFrame(missing)}


def cross_section(panel: Panel, columns: Sequence[str]) -> dict[str, Floats]:
    rows = panel.rows_in(panel.as_of)
    return {column: panel.delivered[column][rows] for column in columns}


def drift_tables(reference: Samples, current: Samples) -> Tables:
    """Two single periods are compared, since the limit assumes that a sample holds an obligor once."""
    summary, bins = [], []
    for (variable, role), now in current.items():
        before = reference.get((variable, role), np.empty(0))
        result = population_stability(before, now)
        row = {
            "variable": variable,
            "role": role,
            "psi": result.psi,
            "limit": result.limit,
            "reason": result.reason or "",
        }
        if role == "macro":
            row |= {"psi": np.nan, "limit": np.nan, "reason": "it is the same for all obligors"}
        else:
            shares = zip(_bin_names(result), result.reference_shares, result.current_shares, strict=False)
            bins += [(variable, *each) for each in shares]
        for prefix, values in (("reference_", before), ("", now)):
            known = values[~np.isnan(values)]
            row[f"{prefix}missing"] = 1 - len(known) / len(values) if len(values) else np.nan
            row[f"{prefix}median"] = np.median(known) if len(known) else np.nan
        summary.append(row)
    return {
        "drift": pd.DataFrame(summary),
        "drift_bins": pd.DataFrame(bins, columns=["variable", "bin", "reference_share", "share"]),
    }


def _bin_names(result: Stability) -> list[str]:
    if result.categories is not None:
        return ["other" if np.isnan(value) else f"{value:.4g}" for value in result.categories]
    if result.edges is None or not len(result.edges):
        return ["all"]
    edges = [f"{edge:.3g}" for edge in result.edges]
    return [f"up to {edges[0]}", *(f"{low} to {high}" for low, high in pairwise(edges)), f"over {edges[-1]}"]
