"""A book in shards: disjoint sets of obligors, each small enough for memory. A small book is one shard.

Whatever is computed on a book is one or more passes. A pass gives each shard to a function, here or on
another machine, and gets sums back in the order of the shards. So no result depends on who did the work.
Such a function may be sent away with all that it refers to, so it must not refer to rows or to the store.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, is_dataclass, replace
from functools import cache, reduce
from typing import Any, Generic, NoReturn, TypeVar, overload

from models.compute.parallel import map_on_cores, stream_on_cores

Part = TypeVar("Part", covariant=True)
Task = TypeVar("Task")
Other = TypeVar("Other")


class Workers:
    """Who makes the passes over several shards. These are this process's threads, which keep in memory."""

    step = ""  # the work in hand, in words for whoever waits for it

    def map(self, work: Callable[[int], Other], count: int) -> Iterator[Other]:
        return stream_on_cores(work, range(count)) if count > 1 else map(work, range(count))

    def keep(self, load: Callable[[int], Other], count: int) -> Callable[[int], Other]:
        """Load every shard now, and return a quicker way to get it again."""
        return list(self.map(load, count)).__getitem__


class Shards(Generic[Part]):
    """`load` makes the shard with a number below `count`."""

    def __init__(self, load: Callable[[int], Part], count: int, workers: Workers | None = None) -> None:
        self.load: Callable[[int], Part] = cache(load) if count == 1 else load
        self._count, self.workers = count, workers or Workers()

    @overload
    @staticmethod
    def of(parts: "list[Other] | Shards[Other]") -> "Shards[Other]": ...
    @overload
    @staticmethod
    def of(parts: "Other | Shards[Other]") -> "Shards[Other]": ...
    @staticmethod
    def of(parts: Any) -> "Shards[Any]":
        """From a list of shards that are in memory, or from a whole book as its only shard."""
        if isinstance(parts, Shards):
            return parts
        listed: Any = parts if isinstance(parts, list) else [parts]
        return Shards(listed.__getitem__, len(listed))

    @staticmethod
    def together(views: "Sequence[Shards[Other]]") -> "Shards[list[Other]]":
        """Of several views of one book, each shard's in a list."""
        loads = [each.load for each in views]
        return Shards(lambda number: [load(number) for load in loads], len(views[0]), views[0].workers)

    def __reduce__(self) -> NoReturn:
        raise TypeError("the function of a pass must not refer to a book's shards, since it may be sent away")

    def __len__(self) -> int:
        return self._count

    def map(self, work: Callable[[Part], Other]) -> Iterator[Other]:
        """One pass. Only a few results wait to be taken, however many shards there are."""
        load = self.load
        if self._count == 1:
            return (work(load(0)) for _ in range(1))
        return self.workers.map(lambda number: work(load(number)), self._count)

    def sum(self, work: Callable[[Part], Other]) -> Other:
        """One pass, whose results are `added`."""
        return reduce(added, self.map(work))

    def view(self, transform: Callable[[Part], Other]) -> "Shards[Other]":
        """Each shard transformed. With several shards that is done anew in every pass, unless `kept`."""
        load = self.load
        return Shards(lambda number: transform(load(number)), self._count, self.workers)

    def kept(self) -> "Shards[Part]":
        """For a view that costs more to make than to read back. Nothing may change its arrays."""
        if self._count == 1:
            return self
        return Shards(self.workers.keep(self.load, self._count), self._count, self.workers)

    def beside(self, other: "Shards[Other]") -> "Shards[tuple[Part, Other]]":
        """Each shard with that of another view of the same book."""
        load, load_other = self.load, other.load
        return Shards(lambda number: (load(number), load_other(number)), self._count, self.workers)

    def numbered(self) -> "Shards[tuple[int, Part]]":
        return Shards(int, self._count, self.workers).beside(self)

    def on_sample(self, work: Callable[[Part], Other]) -> Other:
        """On the first shard alone. A hash of the id chose its obligors, so they are a random sample."""
        load = self.load
        if self._count == 1:
            return work(load(0))
        (result,) = self.workers.map(lambda number: work(load(number)), 1)
        return result


def added(first: Any, second: Any) -> Any:
    """Numbers and arrays add up, and lists are joined. Tuples, dictionaries and dataclasses do so by entry,
    unless their class defines `+`. None is nothing.
    """
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, tuple):
        entries = (added(one, other) for one, other in zip(first, second, strict=True))
        return getattr(first, "_make", tuple)(entries)
    if isinstance(first, dict):
        return {key: added(first.get(key), second.get(key)) for key in first | second}
    if is_dataclass(first) and not isinstance(first, type) and not hasattr(first, "__add__"):
        names = [field.name for field in fields(first)]
        return replace(first, **{name: added(getattr(first, name), getattr(second, name)) for name in names})
    return first + second


def side_by_side(work: Callable[[Task], Other], tasks: Sequence[Task], shards: int) -> list[Other]:
    """For tasks that make passes. They share the cores, unless the shards of each pass fill them already."""
    return map_on_cores(work, tasks) if shards == 1 else [work(task) for task in tasks]
