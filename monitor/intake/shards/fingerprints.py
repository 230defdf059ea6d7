"""Tells cheaply whether what was known as of a period is still the same. It is no guard against forgery."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from models.compute.arrays import Floats, Ints
from monitor.intake.layouts.rows import Dataset
from monitor.intake.totals import ByPeriod, Faults, Range, TotalKey

ROWS = ""  # the name under which the rows themselves and their exits are fingerprinted


@dataclass(frozen=True, eq=False)
class Fingerprints:
    """Each is a sum of row hashes, so one pass over the data serves every period."""

    first: int
    sums: tuple[tuple[str, NDArray[np.uint64]], ...]  # by column, from the period before `first` on

    @classmethod
    def of(cls, dataset: Dataset, faults: Faults | None = None) -> "Fingerprints":
        faults, fresh = faults or Faults({}), slice(None) if dataset.counted_until < 0 else dataset.fresh
        period, flag = dataset.period[fresh], dataset.flag[fresh]
        span = faults.total("fingerprinted", Range.of(period), lasting=True)
        periods = np.arange(span.low - 1, span.high + max(dataset.flag_lag, 1) + 1)

        def totals(key: TotalKey, period: Ints, hashes: NDArray[np.uint64]) -> NDArray[np.uint64]:
            own = ByPeriod(span.low, np.zeros(len(periods), np.uint64))
            np.add.at(own.values, period - span.low, hashes)
            return np.cumsum(faults.book.total(key, own, lasting=True).at(periods))

        rows = row_hashes(dataset.rows["obligor"].cat.categories, dataset.obligor[fresh], period)
        ended = np.flatnonzero(flag)
        exits = _mix(rows[ended] + flag[ended].astype(np.uint64))
        of_exits = totals(TotalKey("fingerprint of exits"), period[ended] + dataset.flag_lag, exits)
        sums = [(ROWS, totals(key_of(ROWS), period, rows) + of_exits)]
        for column in dataset.columns:
            hashes = value_hashes(rows, dataset.values(column)[fresh])
            sums.append((column, totals(key_of(column), period, hashes)))
        return cls(span.low, tuple(sums))

    def as_of(self, period: int) -> dict[str, str]:
        """By column. Periods past the data's end are like the one just after it."""
        position = max(period - self.first + 1, 0)
        return {name: f"{sums[min(position, len(sums) - 1)]:016x}" for name, sums in self.sums}


def key_of(column: str) -> TotalKey:
    return TotalKey("fingerprint", (column,))


def row_hashes(ids: pd.Index, obligor: Ints, period: Ints) -> NDArray[np.uint64]:
    return _mix(_mix(ids.to_numpy(object))[obligor] + period.astype(np.uint64))


def value_hashes(rows: NDArray[np.uint64], values: Floats) -> NDArray[np.uint64]:
    values = values + 0.0  # makes -0.0 and 0.0 alike
    values[np.isnan(values)] = np.inf
    return _mix(rows ^ values.view(np.uint64))


def _mix(values: np.ndarray) -> NDArray[np.uint64]:
    return pd.util.hash_array(values, categorize=False)
