"""Cohorts as a monitor keeps them: in the order of their periods, and without the columns that follow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from models.compute.arrays import Ints
from models.sample.cohorts import Cohorts


@dataclass(frozen=True, eq=False)
class Order:
    """The cohorts' `periods` ascend. Each begins at one of the `starts`, of which the last ends them."""

    periods: Ints
    starts: Ints
    entered: Ints  # by obligor


class PackedCohorts(Cohorts):
    """`period` and `entered` are only made for a pass that reads them."""

    order: Order

    @classmethod
    def of(cls, order: Order, **columns: Any) -> "PackedCohorts":
        cohorts = object.__new__(cls)
        vars(cohorts).update({"groups": {}} | columns, order=order)
        return cohorts

    @cached_property
    def period(self) -> Ints:
        return self.order.periods.repeat(np.diff(self.order.starts))

    @cached_property
    def entered(self) -> Ints | None:
        return self.order.entered.take(self.obligor)

    @property
    def periods(self) -> Ints:
        return self.order.periods[np.diff(self.order.starts) > 0]

    def starts(self, periods: Sequence[int] | Ints) -> Ints:
        return self.order.starts[np.searchsorted(self.order.periods, periods)]

    def rows_in(self, periods: Sequence[int] | Ints) -> Ints | slice:
        own, starts = np.flatnonzero(np.isin(self.order.periods, periods)), self.order.starts
        if len(own) and own[-1] - own[0] < len(own):
            return slice(starts[own[0]], starts[own[-1] + 1])
        return np.concatenate([starts[:0], *(np.arange(starts[at], starts[at + 1]) for at in own)])

    @property
    def last_seen(self) -> int:
        return int((self.periods + np.maximum.reduceat(self.lifetime, self.starts(self.periods))).max())

    def by_period(self) -> Cohorts:
        return self

    def but(self, **columns: Any) -> Cohorts:
        if "period" in columns or "obligor" in columns:
            return self._plain(period=self.period, entered=self.entered).but(**columns)
        return self.of(**vars(self) | columns)

    def take(self, rows: Ints | slice) -> Cohorts:
        columns, starts = vars(self._plain().take(rows)), self.order.starts
        if isinstance(rows, slice) and rows.indices(len(self))[2] == 1:
            first, stop, _ = rows.indices(len(self))
            starts = (starts - first).clip(0, max(stop - first, 0))
        elif isinstance(rows, np.ndarray) and _ascends(rows):
            starts = rows.searchsorted(starts)
        else:
            return self.but(period=self.period).take(rows)
        return self.of(replace(self.order, starts=starts), **columns)

    def _plain(self, **columns: Any) -> Cohorts:
        cohorts = object.__new__(Cohorts)
        vars(cohorts).update(vars(self), **columns)
        del vars(cohorts)["order"]
        return cohorts


def _ascends(rows: np.ndarray) -> bool:
    return rows.dtype.kind == "i" and not ((rows[:1] < 0).any() or (rows[1:] < rows[:-1]).any())
