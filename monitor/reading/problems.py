"""Collects the problems and notes of one file, so that all are reported together."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from models.words import counted
from monitor.errors import InputError, Problem

EXAMPLES = 3


class ProblemKind(Enum):
    """The problems on which callers act."""

    ABSENT_COLUMN = auto()
    NOT_A_NUMBER = auto()
    LONGER_THAN_PERIOD = auto()  # such as a quarter in monthly data
    AMBIGUOUS_DATES = auto()  # which a setting would resolve


@dataclass(frozen=True)
class ReadingProblem(Problem):
    kind: ProblemKind | None = None


class NoRows(InputError):
    """Nothing is wrong with the file but that it is empty below its header."""

    def __init__(self, file: str, header: Sequence[str]) -> None:
        super().__init__([Problem(file, "has a header but no rows")])
        self.header = tuple(header)


@dataclass
class ReadingLog:
    file: str
    section: str
    problems: list[ReadingProblem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def setting(self, key: str) -> str:
        return f"[{self.section}] {key}"

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def note_on(self, column: str, what: str) -> None:
        self.note(f"Column {column!r}: {what}.")

    def problem(
        self, message: str, row: int | None = None, column: str | None = None, kind: ProblemKind | None = None
    ) -> None:
        self.problems.append(ReadingProblem(self.file, message, row, column, kind))

    def problem_rows(
        self,
        rows: Sequence[int] | NDArray[np.int64],
        describe: Callable[[int], str],
        column: str | None = None,
        count: int | None = None,
        kind: ProblemKind | None = None,
    ) -> None:
        """One kind of problem in many rows: the first few, described by their index, then a count."""
        count = len(rows) if count is None else count
        for index, row in enumerate(rows[:EXAMPLES]):
            self.problem(describe(index), int(row), column, kind)
        if count > EXAMPLES:
            self.problem(f"the same in {counted(count - EXAMPLES, 'more row')}", column=column)

    def refusal(self, message: str, row: int | None = None) -> InputError:
        """The error to raise for a problem after which nothing more can be read."""
        self.problem(message, row)
        return self.error()

    def no_rows(self, header: Sequence[str]) -> InputError:
        return self.error() if self.problems else NoRows(self.file, header)

    def error(self) -> InputError:
        return InputError(list(dict.fromkeys(self.problems)))

    def raise_problems(self) -> None:
        if self.problems:
            raise self.error()


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:60] + "...")


def listed(names: Sequence[str], most: int = 30) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more


@contextmanager
def refusing(complaint: str, log: ReadingLog) -> Iterator[None]:
    """`{}` in the complaint is the library's own message."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except BaseException as error:
        # A panic in Rust is no Exception, so it would stop the service. Its class cannot be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise log.refusal(complaint.replace("{}", " ".join(str(error).split()))) from None
