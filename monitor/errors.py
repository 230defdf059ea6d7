"""Errors that a user can put right. The command line prints them without a traceback."""

from collections.abc import Sequence
from dataclasses import dataclass


class UsageError(Exception):
    """Bad usage, configuration or input: exit status 2."""


class Failure(Exception):
    """The work could not be done, for a cause outside the input: exit status 1."""


@dataclass(frozen=True)
class Problem:
    """One fault in a file. `row` is the line or spreadsheet row as an editor numbers it, from 1."""

    file: str
    message: str
    row: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        place = [self.file]
        if self.row is not None:
            place.append(f"row {self.row}")
        if self.column is not None:
            place.append(f"column {self.column!r}")
        return f"{', '.join(place)}: {self.message}"


class InputError(UsageError):
    """A delivery was refused, with every problem that was found in it."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__("\n".join(map(str, problems)))
        self.problems = tuple(problems)
