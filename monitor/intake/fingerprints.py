"""Tells cheaply whether what was known as of a period is still the same. It is no guard against forgery."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from monitor.intake.dataset import Dataset

ROWS = ""  # the name under which the rows themselves and their exits are fingerprinted


class Fingerprints:
    """Each is a sum of row hashes, so one pass over the data serves every period."""

    def __init__(self, dataset: Dataset) -> None:
        self._first = int(dataset.period.min())
        self._age = dataset.period - self._first
        ids = pd.util.hash_array(dataset.rows["obligor"].cat.categories.to_numpy(object), categorize=False)
        self._rows = _mix(ids[dataset.obligor] + dataset.period.astype(np.uint64))
        flag = dataset.rows["flag"].to_numpy(np.uint64)
        exits = self._totals(
            _mix(self._rows + flag) * (flag > 0), dataset.config.data.event_timing == "next_period"
        )
        self._sums = {ROWS: self._totals(self._rows) + exits}
        for column in dataset.columns:
            values = dataset.values(column) + 0.0  # makes -0.0 and 0.0 alike
            values[np.isnan(values)] = np.inf
            self._sums[column] = self._totals(_mix(self._rows ^ values.view(np.uint64)))

    def as_of(self, period: int) -> dict[str, str]:
        """By column. Periods past the data's end are like the one just after it."""
        position = min(max(period - self._first + 1, 0), len(self._sums[ROWS]) - 1)
        return {name: f"{sums[position]:016x}" for name, sums in self._sums.items()}

    def _totals(self, hashes: NDArray[np.uint64], known_later: bool = False) -> NDArray[np.uint64]:
        sums = np.zeros(self._age.max() + 3, np.uint64)
        np.add.at(sums, self._age + 1 + known_later, hashes)
        return np.cumsum(sums)


def _mix(values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    return pd.util.hash_array(values, categorize=False)
