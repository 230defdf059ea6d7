"""Warns of what a fit or a forecast has left out or assumed."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from models.compute.arrays import Ints
from models.data.coding import Coding
from models.data.labels import level_key
from models.data.panel import Panel
from models.protocol import NotEvaluable
from models.words import counted


def check_fit(
    parts: pd.DataFrame, codings: Sequence[Coding], panel: Panel, window: int, periods: Ints
) -> None:
    """Warn of what the fit left out or assumed. `parts` are its diagnostics, and `periods` the frame's."""
    first = parts.iloc[0]
    if first["status"] in ("failed", "no_events"):
        raise NotEvaluable(f"The model cannot be fitted: {first['message']}.")
    for text in (*_row_warnings(panel, window, periods), *_term_warnings(parts, codings)):
        warnings.warn(text, stacklevel=3)


def warn_of_new_levels(codings: Sequence[Coding], frame: pd.DataFrame) -> None:
    for coding in codings:
        known = {"", *(level_key(level.name) for level in coding.levels)}
        values = frame[coding.column].dropna().unique().tolist()
        if new := [each for each in values if known.isdisjoint(_level_keys(each))]:
            more = f" or {counted(len(new) - 1, 'other level')}" if len(new) > 1 else ""
            warnings.warn(
                f"The fit had no row with {coding.column}={new[0]}{more}. Such rows get the PDs of "
                f"{coding.term_name(coding.others)}.",
                stacklevel=3,
            )


def _level_keys(value: object) -> Iterator[str]:
    """A column that holds only numbers has its levels named by them, whatever their type."""
    yield level_key(str(value))
    if not np.isnan(number := float(pd.to_numeric(pd.Series([value], dtype=object), errors="coerce")[0])):
        yield level_key(f"{number + 0.0:.15g}")


def _row_warnings(panel: Panel, window: int, periods: Ints) -> Iterator[str]:
    if len(empty := np.setdiff1d(np.arange(panel.as_of - window, panel.as_of + 1), periods)):
        more = f" and {counted(len(empty) - 1, 'other period')}" if len(empty) > 1 else ""
        yield (
            f"The frame has no row in {panel.calendar.label(int(empty[0]))}{more}, so the fit lacks those "
            "defaults. Add the rows, or check `frequency`."
        )
    rows = panel.window_rows(window)
    lacking = {name: np.isnan(each[rows]) for name, each in panel.covariates.items()}
    if names := [name for name, each in lacking.items() if each.any()]:
        count = int(np.any(list(lacking.values()), axis=0).sum())
        yield f"Left out {count:,} rows that lack {' or '.join(names)}; see `missing`."


def _term_warnings(parts: pd.DataFrame, codings: Sequence[Coding]) -> Iterator[str]:
    for coding in codings:
        if len(coding.groups) < 2:
            yield (
                f"{coding.column} has no term: of its {counted(len(coding.levels), 'level')}, too few have "
                "defaults enough to be compared. Group them, or see `min_level_defaults`."
            )
    # A panel without other exits is no fault.
    doubtful = parts[(parts["status"] != "converged") & ((parts["exit"] != "other") | (parts["events"] > 0))]
    if len(doubtful):
        row = doubtful.iloc[0]
        where = f"{row['exit']}, forward start {row['forward']}"
        yield f"{row['message']} ({where}); fit_.diagnostics() has every part."
