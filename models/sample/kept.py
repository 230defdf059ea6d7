"""Sums by cohort, of which those of a finished cohort are made only once.

A sum is kept under a checksum of the cohort's rows and of the function that made it. So a restatement, a late
default or a changed setting needs no rule of its own: it leads to another key.
"""

import pickle
from collections.abc import Callable, Iterable, Mapping, Sequence
from hashlib import sha256
from typing import Any, TypeAlias, TypeVar
from zlib import crc32

import numpy as np

from models.compute.shards import Shards
from models.sample.cohorts import Cohorts

Sums = TypeVar("Sums")  # an array or a number, or a dictionary of them by name
Stored: TypeAlias = dict[str, dict[str, Any]]


class KeptSums:
    """It forgets what a whole period has not asked for, such as the cohorts that have left the window."""

    def __init__(self, earlier: Stored | None = None) -> None:
        self._earlier: Stored = {}
        self.current: Stored = earlier or {}

    def begin_period(self) -> None:
        self._earlier, self.current = self.current, {}

    def get(self, key: str) -> Any:
        if key in self._earlier:
            self.put(key, self._earlier[key])
        return self.current.get(key)

    def put(self, key: str, sums: Any) -> None:
        for each in sums.values() if isinstance(sums, dict) else [sums]:
            if isinstance(each, np.ndarray):
                each.flags.writeable = False
        self.current[key] = sums


class KeptCohorts(Shards[Cohorts]):
    """`checksums` has, for each finished cohort, its `checksum_of` in each shard, up to the horizon `reach`.

    A view of these rows has other values, and is a plain `Shards` again.
    """

    def __init__(
        self, rows: Shards[Cohorts], checksums: Mapping[int, Sequence[bytes]], reach: int, sums: KeptSums
    ) -> None:
        super().__init__(rows.load, len(rows), rows.workers)
        self.checksums = {period: b"|".join(each) for period, each in checksums.items()}
        self.reach, self.sums = reach, sums


def sums_by_cohort(
    book: Shards[Cohorts], periods: Sequence[int], horizon: int, work: Callable[[int, Cohorts], Sums]
) -> dict[int, Sums]:
    """`work` adds up over the rows of one cohort. It must not read their obligors, nor look beyond `horizon`.

    It is named by its pickle, so it is a function of a module, or a `partial` of one.
    """
    keys, found = {}, {}
    if isinstance(book, KeptCohorts) and horizon <= book.reach:
        name, finished = pickle.dumps(work), book.checksums
        keys = {
            each: sha256(b"%b %d %b" % (name, each, finished[each])).hexdigest()
            for each in periods
            if each in finished
        }
        found = {period: sums for period, key in keys.items() if (sums := book.sums.get(key)) is not None}
    if new := [each for each in periods if each not in found]:
        found |= book.sum(lambda rows: {each: work(each, _cohort(rows, each)) for each in new})
    if isinstance(book, KeptCohorts):
        for period in keys.keys() & new:
            book.sums.put(keys[period], found[period])
    return {period: found[period] for period in periods}


def checksum_of(rows: Cohorts, period: int, reach: int) -> bytes:
    """Of all that the `work` of `sums_by_cohort` may read of one cohort."""
    rows = _cohort(rows, period)
    marked = np.flatnonzero(rows.in_default) if rows.in_default is not None else np.empty(0, np.int64)
    outcomes = np.minimum(rows.lifetime, reach), rows.exit * (rows.lifetime <= reach)
    columns = rows.score, *outcomes, rows.weight, rows.exposure, rows.entered, marked, *rows.groups.values()
    return repr((len(rows), [*rows.groups], checksum(columns))).encode()


def checksum(columns: Iterable[np.ndarray | None]) -> list[int]:
    """It is no guard against forgery."""
    return [-1 if each is None else crc32(np.ascontiguousarray(each).data) for each in columns]


def _cohort(rows: Cohorts, period: int) -> Cohorts:
    return rows.but(grade=None, width=None, path=None).between(period, period + 1)
