"""Totals that carry a period, and so look like an obligor's row until the numbers are added up."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from models.words import counted
from monitor.reading.problems import Findings

# A total may be rounded, or the sum of numbers that were rounded afterwards.
_TOLERANCE = 1e-3


class Totals:
    """Finds which of the `names`, such as Total, add up the other rows of their period or of the file."""

    def __init__(self, names: Collection[str], columns: int) -> None:
        self._names = sorted(names)
        self._by_period = [_Sums() for _ in range(columns)]
        self._overall = [_Sums() for _ in range(columns)]
        # The named rows: their names' places, row numbers, groups, and then their numbers.
        self._named: list[list[np.ndarray]] = []

    def add(
        self,
        ids: pd.Categorical,
        periods: NDArray[np.int64],
        numbers: Sequence[NDArray[np.float64]],
        rows: NDArray[np.int64],
    ) -> None:
        names = pd.Index(self._names).get_indexer(ids.categories)[ids.codes]
        named, groups = names >= 0, periods + 1  # A row without a period has -1.
        self._named.append([each[named] for each in (names, rows, groups, *numbers)])
        for values, by_period, overall in zip(numbers, self._by_period, self._overall, strict=True):
            terms = np.where(named, 0.0, np.nan_to_num(values))
            by_period.add(groups, terms)
            overall.add(np.zeros_like(groups), terms)

    def decide(self, findings: Findings) -> list[str]:
        """The names whose rows are to be skipped."""
        names, rows, groups, *numbers = map(np.concatenate, zip(*self._named, strict=True))
        totals = []
        for at, name in enumerate(self._names):
            named = names == at
            place = f"named {name!r}, from row {rows[named][0]}"
            if any(
                by_period.are(values[named], groups[named]) or overall.are(values[named], 0 * groups[named])
                for values, by_period, overall in zip(numbers, self._by_period, self._overall, strict=True)
            ):
                findings.note(f"Skipped the totals in {counted(int(named.sum()), 'row')} {place}.")
                totals.append(name)
            else:
                findings.note(f"Kept the obligor {place}: its numbers are not the sums of the others.")
        return totals


class _Sums:
    def __init__(self) -> None:
        self._sums: np.ndarray = np.zeros(0)
        self._amounts: np.ndarray = np.zeros(0)

    def add(self, groups: NDArray[np.int64], terms: NDArray[np.float64]) -> None:
        # The sums so far come first, so that the rounding does not depend on where a batch ends.
        groups = np.concatenate([np.arange(len(self._sums)), groups])
        self._sums = np.bincount(groups, np.concatenate([self._sums, terms]))
        self._amounts = np.bincount(groups, np.concatenate([self._amounts, (terms != 0) & (terms != 1)]))

    def are(self, values: NDArray[np.float64], groups: NDArray[np.int64]) -> bool:
        """Only a sum of several amounts counts, since flags and zeros add up by accident."""
        several = self._amounts[groups].max() > 1
        return bool(several and np.allclose(values, self._sums[groups], rtol=_TOLERANCE, atol=0))
