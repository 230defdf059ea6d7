"""Why a delivery is held, and the checks that the panel's and the macro series' periods share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from models.data.periods import Calendar
from monitor.config.data import CheckName

FEWEST = 10  # obligors that must show a change before it is more than chance
_MACRO_FACTOR = 25


@dataclass(frozen=True)
class Suspicion:
    check: CheckName
    period: int
    subject: str  # a column or an id, where a period can have several
    message: str

    @property
    def key(self) -> tuple[str, int, str]:
        return self.check, self.period, self.subject


def gaps(calendar: Calendar, periods: Sequence[int], what: str, longest: int = 0) -> Iterator[Suspicion]:
    label = calendar.label
    for before, after in pairwise(periods):
        if after - before - 1 > longest:
            gap = label(before + 1) + f" to {label(after - 1)}" * (after > before + 2)
            message = f"there are {what} for {label(before)} and {label(after)}, but none for {gap}"
            yield Suspicion("skipped_period", after, what, message)


def series_units(calendar: Calendar, column: str, series: pd.Series) -> Iterator[Suspicion]:
    """Rates do fall a hundredfold in a year, so only a leap, or a fall from a steady level, is suspect."""
    sizes, before = series.abs(), series.shift()
    leap = sizes > _MACRO_FACTOR * sizes.shift().expanding(3).max().replace(0, np.inf)
    recent = sizes.shift().rolling(max(calendar.per_year // 2, 3))
    steady = (recent.max() < 1.5 * recent.min()) & (calendar.per_year > 1)
    steady &= before.expanding().min() * before.expanding().max() >= 0  # a return may pass through zero
    slipped = np.logical_or.reduce([(series / before).between(0.8 / by, 1.25 / by) for by in (100, 1e3, 1e6)])
    for period in series.index[leap | (steady & slipped)]:
        message = (
            f"{column!r} is {series[period]:g} in {calendar.label(period)}, after {before[period]:g}; "
            "has its unit changed?"
        )
        yield Suspicion("unit", int(period), column, message)
