"""Lets code that is written for a whole book run on one shard after another.

Where such code needs a figure of the whole book, it hands in its shard's part and gets the `total` of all
that is known so far. So the last shard gets the true totals, and its messages are the book's. Where a total
decides what the code does, the decision is marked as `agreed`. A shard that decided otherwise than the last
one is run again, which a shard of the usual size hardly ever needs.

Each total has a key of its own, and a shard hands in its part once. Such code must ask for the same totals in
every shard, an empty one included, unless an agreed decision says otherwise.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, TypeVar

from monitor.errors import InputError
from monitor.intake.sums import Sum, joined

Progress = Callable[[str, int, int], None]  # what is in hand, the steps done and the steps in all
Total = TypeVar("Total", bound=Sum)
Value = TypeVar("Value")


@dataclass(frozen=True)
class TotalKey:
    """`subject` tells apart the totals of one name, such as those of two columns or two data versions."""

    name: str
    subject: tuple[str, ...] = ()


@dataclass
class Exchange:
    """One shard's view of the book. Without `others`, the shard is the book."""

    others: Mapping[TotalKey, Any] = field(default_factory=dict)
    shards: int = 1
    own: dict[TotalKey, Sum] = field(default_factory=dict)
    decisions: list[object] = field(default_factory=list)
    lasting: dict[TotalKey, Sum] = field(default_factory=dict)

    def total(self, key: TotalKey, own: Total, *, lasting: bool = False) -> Total:
        """A `lasting` total is kept with the shards, and a delivery that is appended adds to it."""
        if key in self.own:
            raise KeyError(f"two totals have the key {key}")
        self.own[key] = own
        total = self.others[key] + own if key in self.others else own
        if lasting:
            self.lasting[key] = total
        return total

    def agreed(self, decision: Value) -> Value:
        self.decisions.append(decision)
        return decision


def over_shards(
    count: int,
    work: Callable[[int, Exchange], Value],
    progress: Progress | None = None,
    earlier: Mapping[TotalKey, Sum] | None = None,
) -> Value:
    """What `work` returns or raises for a shard that has seen all totals. They start from `earlier`."""
    done = [Exchange() for _ in range(count)]
    pending = list(range(count))
    while True:
        known = dict(earlier or {})
        for number in sorted(set(range(count)).difference(pending)):
            known = joined(known, done[number].own)
        # Until its turn, a shard that has to run again counts with what it found before.
        nothing: dict[TotalKey, Any] = {}
        waiting = list(accumulate((done[each].own for each in pending[:0:-1]), joined, initial=nothing))
        for step, number in enumerate(pending):
            if progress and count > 1:
                progress("the shards", step, len(pending))
            done[number], refusal = Exchange(joined(known, waiting.pop()), count), None
            try:
                result = work(number, done[number])
            except InputError as error:
                refusal = InputError(error.problems)
            done[number].others, done[number].lasting = {}, {}  # to free them
            known = joined(known, done[number].own)
        last = done[pending[-1]].decisions
        if not (pending := [number for number in range(count) if done[number].decisions != last]):
            if refusal:
                raise refusal
            return result
