"""Problems that show only when rows are put together, traced back to their file and row."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Ints
from monitor.errors import InputError, Problem
from monitor.intake.totals import (
    EXAMPLES,
    BookTotals,
    CountByText,
    Example,
    Found,
    FoundBy,
    Range,
    Total,
    TotalKey,
    Value,
)
from monitor.reading import limits

Describe = Callable[[int], str]


@dataclass
class Faults:
    """`names` are the deliveries' file names, by number. Counts and examples are for the whole `book`."""

    names: Mapping[int, str]
    problems: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    book: BookTotals = field(default_factory=BookTotals)
    keeps: bool = True  # whether totals may last
    subject: tuple[str, ...] = ()  # as in `TotalKey`

    def about(self, *subject: object) -> "Faults":
        """For a step that is taken more than once. It has its own totals, and shares the messages."""
        return replace(self, subject=(*self.subject, *map(str, subject)))

    def aside(self, subject: str) -> "Faults":
        """For another version of the same shard, whose messages nobody reads."""
        return replace(self.about(subject), problems=[], notes=[], keeps=False)

    def total(self, name: str, own: Total, *, lasting: bool = False) -> Total:
        return self.book.total(TotalKey(name, self.subject), own, lasting=lasting and self.keeps)

    def agreed(self, decision: Value) -> Value:
        return self.book.agreed(decision)

    def count(self, name: str, own: int | np.integer, *, lasting: bool = False) -> int:
        return self.total(name, CountByText({"": int(own)}), lasting=lasting).of[""]

    def anywhere(self, name: str, rows: Bools) -> bool:
        return self.agreed(self.count(name, np.count_nonzero(rows)) > 0)

    def latest(self, name: str, periods: Ints) -> int:
        return self.agreed(self.total(name, Range.of(periods)).high)

    def excess(self, rows: int | np.integer) -> str:
        """In words, if a shard would have too many rows for memory; else empty."""
        size, largest = self.count("rows made", rows), self.total("most rows", Range(0, int(rows))).high
        if not self.agreed(largest > limits.ROWS):
            return ""
        limit = f"{limits.ROWS:,} a shard" if self.book.shards > 1 else f"{limits.ROWS:,}"
        return f"{size:,} rows; the limit is {limit}"

    def values(self, name: str, column: pd.Series, *, lasting: bool = False) -> dict[str, int]:
        """The rows of each value that a categorical column has, in the order of the values."""
        counts = np.bincount(column.cat.codes.to_numpy(), minlength=len(column.cat.categories))
        own = CountByText(
            dict(zip(column.cat.categories[counts > 0], counts[counts > 0].tolist(), strict=True))
        )
        return dict(sorted(self.total(name, own, lasting=lasting).of.items()))

    def place(self, frame: pd.DataFrame, position: int) -> tuple[str, int]:
        return self.names[int(frame["delivery"].iat[position])], int(frame["row"].iat[position])

    def in_shard(
        self,
        frame: pd.DataFrame,
        positions: Ints,
        describe: Describe | None = None,
        column: str | Describe | None = None,
        also: Sequence[int] = (),
    ) -> Found:
        examples = (
            Example(
                frame["obligor"].iat[at] if "obligor" in frame else "",
                int(frame["period"].iat[at]),
                *self.place(frame, at),
                describe(at) if describe else "",
                (column(at) if callable(column) else column) or None,
            )
            for at in positions[: EXAMPLES + 1].tolist()
        )
        return Found(len(positions), tuple(examples), tuple(map(int, also)))

    def find(
        self,
        name: str,
        frame: pd.DataFrame,
        rows: Bools,
        describe: Describe | None = None,
        *,
        also: Sequence[int] = (),
        lasting: bool = False,
    ) -> Found:
        own = self.in_shard(frame, np.flatnonzero(rows), describe, also=also)
        return self.total(name, own, lasting=lasting)

    def find_values(
        self, name: str, frame: pd.DataFrame, column: str, rows: Bools, most: int, *, as_met: bool = False
    ) -> dict[str, Found]:
        """The rows of the first values of a categorical column: first as text, or else `as_met`."""
        positions = np.flatnonzero(rows)
        codes, texts = frame[column].cat.codes.to_numpy()[positions], frame[column].cat.categories
        chosen = (pd.unique(codes) if as_met else np.unique(codes))[:most]
        own = {texts[code]: self.in_shard(frame, positions[codes == code]) for code in chosen}
        found = self.total(name, FoundBy(own)).of
        order = sorted(found, key=lambda text: (found[text].first.order if as_met else (), text))
        return {text: found[text] for text in order[:most]}

    def add(self, example: Example, message: str, column: str | None = None) -> None:
        self.problems.append(Problem(example.file, message, example.row, column))

    def add_rows(
        self,
        name: str,
        frame: pd.DataFrame,
        positions: Ints,
        describe: Describe,
        column: str | Describe | None = None,
    ) -> None:
        self.add_found(self.total(name, self.in_shard(frame, positions, describe, column)))

    def add_found(self, found: Found) -> None:
        """The first few, then a count."""
        for example in found.examples[:EXAMPLES]:
            self.add(example, example.text, found.first.column)
        if found.count > EXAMPLES:
            more = f"the same in {found.count - EXAMPLES:,} more rows"
            self.problems.append(Problem(found.examples[EXAMPLES].file, more, None, found.first.column))

    def raise_problems(self) -> None:
        if self.problems:
            raise InputError(self.problems)
