"""Brings macro series of any frequency to the monitor's periods, each value from when it was known.

A value describes the calendar month, quarter, half-year or year that its date falls in, so 2020-01-01,
2020-03-31 and 2020Q1 name the same quarter. It is known `publication_lag` months after the end of that time,
and a daily or weekly value that long after the end of its month. A period gets the `resample` of the values
that became known in it. A less frequent series keeps its latest value for as long as one value covers. A sum
that lacks a month is left out, like a period that is covered only in part.

Without these keys a daily file is refused, and a quarterly one in a monthly monitor gets a warning and fills
only the months of its dates. A file restates only the columns that it has. A covariate comes from the panel
or from macro files, never both; with `[data.macro] covariates`, a first panel that lacks any other is
refused.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from models.compute.arrays import Ints
from models.words import counted
from monitor.config.settings import Config
from monitor.errors import Problem, UsageError
from monitor.intake.deliveries.parts import VALUE, FilePart
from monitor.intake.layouts.merging import merge_by_column
from monitor.intake.totals import Faults
from monitor.reading.table import MONTH, SPAN

_Setting = TypeVar("_Setting")
_MONTHS = {"daily": 0, "weekly": 0, "monthly": 1, "quarterly": 3, "half_yearly": 6, "yearly": 12}
_EVERY = {0: "more than once a month", 1: "monthly", 3: "quarterly", 6: "half-yearly", 12: "yearly"}
_EPOCH = 12 * 1970
_LONG_WEEKEND = 4  # days without a value at either end of a period that is complete


@dataclass(frozen=True, eq=False)
class _Series:
    """One column's values in the order of their dates. `month` counts from year 0, and `day` from 1970."""

    name: str
    file: str
    rows: pd.DataFrame

    @property
    def month(self) -> Ints:
        return self.rows["period" + MONTH].to_numpy(np.int64)

    @property
    def day(self) -> Ints:
        return self.rows["day"].to_numpy(np.int64)


def macro_series(parts: Sequence[FilePart], config: Config, faults: Faults) -> pd.DataFrame:
    """A row for each period, indexed by it, and a column for each covariate."""
    macro, series = config.data.macro, {}
    if macro.is_resampled:
        _check_names(config)
        parts = [replace(part, frame=_with_days(part.frame)) for part in parts]
    for column, rows in merge_by_column(parts, config, faults):
        known = rows[rows[VALUE + column].notna()]
        if macro.is_resampled and len(known):
            series[column] = _resampled(_Series(column, faults.place(known, 0)[0], known), config, faults)
        else:
            series[column] = rows.drop_duplicates("period").set_index("period")[VALUE + column]
            _note_longer_periods(column, known["period"].to_numpy(), config, faults)
    return pd.DataFrame(series).sort_index()


def _check_names(config: Config) -> None:
    """A misspelt column would leave the real one without its lag."""
    for key in ("resample", "publication_lag", "frequency"):
        setting = getattr(config.data.macro, key)
        for name in setting if isinstance(setting, dict) else ():
            if name not in config.columns:
                raise UsageError(
                    f"[data.macro] {key} names {name!r}, which no model reads; correct or remove it."
                )


def _with_days(frame: pd.DataFrame) -> pd.DataFrame:
    """Rows are told apart by their day, which for a month or quarter is its first."""
    return frame if "day" in frame else frame.assign(day=_first_day(frame["period" + MONTH].to_numpy()))


def _first_day(month: Ints) -> Ints:
    return (month - _EPOCH).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def _for_column(setting: _Setting | Mapping[str, _Setting] | None, column: str) -> _Setting | None:
    return setting.get(column) if isinstance(setting, Mapping) else setting


def _resampled(series: _Series, config: Config, faults: Faults) -> pd.Series:
    macro, unit, length = config.data.macro, config.calendar.unit, 12 // config.calendar.per_year
    lag, rule = _for_column(macro.publication_lag, series.name) or 0, _for_column(macro.resample, series.name)
    span, fault = _span(series, config), ""
    if span is None:
        fault = "has one date, which does not show how often it comes; set [data.macro] frequency"
    elif span and (np.diff(series.month // span) == 0).any():
        row = series.rows["row"].iat[int((np.diff(series.month // span) == 0).argmax()) + 1]
        fault = f"is {_EVERY[span]}, but row {row} has a second value; check [data.macro] frequency"
    elif span < length and rule is None:
        fault = (
            f'has several values a {unit}; say how they make one with [data.macro] resample, such as "mean"'
        )
    if fault or span is None:
        faults.problems.append(Problem(series.file, fault, column=series.name))
        return pd.Series(dtype=float)

    values = series.rows[VALUE + series.name].to_numpy()
    last_month = series.month // span * span + span - 1 if span else series.month
    period = (last_month + lag) // length
    known = f"{counted(lag, 'month')} after" if lag else "at"
    about = f"{series.name!r} comes {_EVERY[span]}. Each value is taken as known {known} the end of its"
    if span >= length:
        holds = span // length
        faults.notes.append(f"{about} period, and holds for {counted(holds, unit)}.")
        return pd.Series(np.repeat(values, holds), (period[:, None] + np.arange(holds)).ravel())
    faults.notes.append(
        f"{about} {'period' if span else 'month'}, and a {unit} gets the {rule} of its new values."
    )
    result = pd.Series(values).groupby(period).agg(rule)
    incomplete = _incomplete(series, period, span, lag, length, str(rule))
    for each in incomplete:
        faults.notes.append(
            f"Left out {counted(int((period == each).sum()), 'row')} of {series.name!r}, with only a "
            f"part of {config.calendar.label(each)}."
        )
    return result.drop(incomplete)


def _span(series: _Series, config: Config) -> int | None:
    """How many months one value stands for: 0 for less than one, and None if the dates do not show it."""
    if stated := _for_column(config.data.macro.frequency, series.name):
        return _MONTHS[stated]
    if (named := int(series.rows["period" + SPAN].max())) > 1 or config.calendar.numbered:
        return named
    steps = np.diff(series.month)
    if not len(steps):
        return None
    return 0 if steps.min() == 0 else next(span for span in (12, 6, 3, 1) if not (steps % span).any())


def _incomplete(series: _Series, period: Ints, span: int, lag: int, length: int, rule: str) -> list[int]:
    """The periods of which the series has only a part. A later file may complete them."""
    first, last = int(period[0]), int(period[-1])
    start, end = np.array([first * length - lag, (last + 1) * length - lag])
    if span:
        begins_late = series.month[0] // span * span > start
        ends_early = series.month[-1] // span * span + 2 * span <= end
    else:
        gap = max(float(np.median(np.diff(series.day))) if len(period) > 1 else 0, _LONG_WEEKEND)
        begins_late = series.day[0] - _first_day(np.array([start]))[0] > gap
        ends_early = _first_day(np.array([end]))[0] - series.day[-1] > gap
    found = [first] if begins_late and rule != "last" else []
    if ends_early and rule != "first":
        found.append(last)
    if span and rule == "sum":  # a sum that lacks a term is wrong, wherever it stands
        periods, counts = np.unique(period, return_counts=True)
        found += periods[counts < length // span].tolist()
    return sorted(set(found))


def _note_longer_periods(column: str, periods: Ints, config: Config, faults: Faults) -> None:
    if len(periods) > 1 and (step := int(np.diff(periods).min())) > 1:
        unit = config.calendar.unit
        faults.notes.append(
            f"Warning: {column!r} has a value only every {step} {unit}s, and none in between. To let each "
            "hold from when it was known until the next, set [data.macro] publication_lag to the months that "
            "it takes to appear, such as 1."
        )
