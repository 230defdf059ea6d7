"""Problems that show only when rows are put together, traced back to their file and row."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from models.arrays import Ints
from monitor.errors import InputError, Problem

_EXAMPLES = 3


@dataclass
class Faults:
    """`names` are the deliveries' file names, by number."""

    names: Mapping[int, str]
    problems: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def place(self, frame: pd.DataFrame, position: int) -> tuple[str, int]:
        return self.names[int(frame["delivery"].iat[position])], int(frame["row"].iat[position])

    def add(self, frame: pd.DataFrame, position: int, message: str, column: str | None = None) -> None:
        name, row = self.place(frame, position)
        self.problems.append(Problem(name, message, row, column))

    def add_rows(
        self, frame: pd.DataFrame, positions: Ints, describe: Callable[[int], str], column: str | None = None
    ) -> None:
        """The first few, then a count."""
        for position in positions[:_EXAMPLES]:
            self.add(frame, int(position), describe(int(position)), column)
        if len(positions) > _EXAMPLES:
            name, _ = self.place(frame, int(positions[_EXAMPLES]))
            self.problems.append(
                Problem(name, f"the same in {len(positions) - _EXAMPLES:,} more rows", None, column)
            )

    def raise_problems(self) -> None:
        if self.problems:
            raise InputError(self.problems)
