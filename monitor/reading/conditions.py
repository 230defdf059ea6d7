"""Says which rows meet a configured condition."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats
from monitor.config.conditions import Alternatives, ColumnTest
from monitor.reading.codes import event_code


@dataclass(frozen=True, eq=False)
class TestedColumn:
    """A column as it was written and, where a test compares it, as numbers with NaN for the rest."""

    codes: pd.Categorical
    numbers: Floats | None

    def among(self, values: Iterable[object]) -> Bools:
        """The codes were normalised when they were read, so only their case is left to even out."""
        wanted = set(map(event_code, values))
        wanted |= {word for word, code in (("true", "1"), ("false", "0")) if code in wanted}
        found = np.asarray(self.codes.categories.str.casefold().isin(wanted))
        return found[self.codes.codes]

    def passes(self, test: ColumnTest) -> Bools:
        passed = np.ones(len(self.codes), dtype=bool) if test.one_of is None else self.among(test.one_of)
        if test.none_of is not None:
            passed &= ~self.among(test.none_of)
        comparisons = (
            (np.greater_equal, test.at_least),
            (np.greater, test.above),
            (np.less_equal, test.at_most),
            (np.less, test.below),
        )
        for compare, limit in comparisons:
            if limit is not None and self.numbers is not None:
                passed &= compare(self.numbers, limit)
        return passed


def rows_meeting(condition: Alternatives, columns: Mapping[str, TestedColumn], size: int) -> Bools:
    met = np.zeros(size, dtype=bool)
    for tests in condition:
        met |= np.logical_and.reduce([columns[name].passes(test) for name, test in tests.items()])
    return met


def values_named(column: str, *conditions: Alternatives) -> list[object]:
    tests = [tests[column] for condition in conditions for tests in condition if column in tests]
    return [value for test in tests for value in (*(test.one_of or ()), *(test.none_of or ()))]
