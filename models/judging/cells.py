"""Observed and expected defaults in each cell of a book, with the credit cycle taken out.

A cell is a combination of one value of each grouping. Each period's expected defaults are scaled to its
observed total. That is done in four ways, and a group is only accused if it is wrong in all of them:

- as the flows have it, with PDs that are spent by its timing and a cycle that multiplies them all alike;
- with defaults that come earlier in the horizon, and later, since a young vintage has only been seen early;
- with a one-factor cycle, which moves safe PDs by a larger factor than risky ones.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse, special

from models.compute.arrays import Floats, Ints, dense
from models.judging.flows import EDGES, Flows, Spans
from models.judging.groupings import Grouping
from models.sample.cohorts import Cohorts
from models.sample.statistic import Statistic

_SHIFTS = np.linspace(-3, 3, 61)  # of a probit
_COLUMNS = 5  # of expected defaults in each span: as the PDs say, and scaled in four ways
_DENSE = 2  # a full table pays up to so many entries for each row
_TYPICAL_PD = EDGES / 1.2


@dataclass(frozen=True, eq=False)
class Cells:
    """`values` has a column for each grouping. The other arrays are by cell and span, as in `Spans`.

    `expected` is what the PDs say of the obligors `at_risk`. `scaled` has a last axis for the four ways, the
    plain one first. `extras` has two more axes: for each of `CellSums.reweightings`, and for observed and
    expected.
    """

    values: Floats
    observed: Floats
    expected: Floats
    at_risk: Floats
    scaled: Floats
    extras: Floats

    def allowing_for(self, parts: Ints) -> "Cells":
        """As if the PDs of each part of the book were multiplied by the factor that fits it best."""
        observed, expected = (sums_by(parts, each) for each in (self.observed, self.scaled[..., 0]))
        # No factor mends PDs of 0, so their defaults are set aside instead.
        observed, kept = observed * (expected > 0), self.observed * (expected > 0)[parts]
        scaled = self.scaled * quotient(observed, expected)[parts, :, None]
        return replace(
            self, observed=kept, scaled=scaled * quotient(observed.sum(axis=0)[:, None], scaled.sum(axis=0))
        )


@dataclass(frozen=True, eq=False)
class CellSums(Statistic[tuple[Floats, Floats], Cells]):
    """A second pass over the rows, since the scaling needs the `flows` of the whole book."""

    by_row = True
    flows: Flows
    spans: Spans
    groupings: Sequence[Grouping]
    cycle: float
    per_year: int
    reweightings: Sequence[Callable[[Cohorts], Cohorts]] = ()

    def partial(self, shard: Cohorts) -> tuple[Floats, Floats]:
        if np.isnan(shard.score).any():
            shard = shard.select(~np.isnan(shard.score))
        (counted, spent), columns = self._weights, []
        cell, values = _distinct([grouping.coded(shard) for grouping in self.groupings])
        for each in (shard, *(reweight(shard) for reweight in self.reweightings)):
            slots, ways = self.flows.layout.slots(each), spent if each is shard else spent[:, ::_COLUMNS]
            columns += [
                _cell_sums(cell[slots.defaulters], len(values), slots.default, slots.weight, counted),
                _cell_sums(cell, len(values), slots.last, slots.pd, ways),
            ]
            if each is shard:
                columns.append(_cell_sums(cell, len(values), slots.last, slots.size, spent[:, ::_COLUMNS]))
        return values, np.hstack(columns)

    def merge(self, first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        cell, values = _distinct([pd.factorize(each) for each in np.vstack([first[0], second[0]]).T])
        return values, sums_by(cell, np.vstack([first[1], second[1]]))

    def finish(self, sums: tuple[Floats, Floats]) -> Cells:
        (values, totals), spans = sums, len(self.spans)
        order = np.lexsort(values.T)
        order = order[totals[order, : spans * (1 + _COLUMNS)].any(axis=1)]
        ends = np.cumsum([spans, spans * _COLUMNS, spans])
        observed, expected, at_risk, extras = np.split(totals[order], ends, axis=1)
        expected = expected.reshape(len(order), spans, _COLUMNS)
        extras = extras.reshape(len(order), len(self.reweightings), 2, spans).transpose(0, 3, 1, 2)
        return Cells(values[order], observed, expected[..., 0], at_risk, expected[..., 1:], extras)

    @cached_property
    def _weights(self) -> tuple[Floats, Floats]:
        """By slot: what a default counts in each span, and what a PD of 1 has spent by then in each way."""
        flows, horizon = self.flows, self.flows.layout.horizon
        usual, early, late = (each[:, None] for each in flows.timing)
        ways, counted, spent = (1.0, early, late, self._one_factor()), [], []
        for span in self.spans:
            weights = np.broadcast_to(span.weights[..., None], flows.expected.shape)
            observed = flows.by_period((weights * flows.observed).sum(axis=2))
            counted.append(weights)
            spent.append(weights)
            for way in ways:
                expected = flows.by_period((weights * way * flows.expected).sum(axis=2))
                spent.append(weights * way * flows.by_cohort(quotient(observed, expected))[..., None])
        cumulative = (np.stack(spent, axis=-1) * usual[..., None]).cumsum(axis=1) / horizon
        return np.stack(counted, axis=-1).reshape(-1, len(counted)), cumulative.reshape(-1, len(spent))

    def _one_factor(self) -> Floats:
        """The factors on each band's PD that give the defaults of the year around each period."""
        flows, weights = self.flows, self.spans.window.weights[..., None]
        observed, expected = (flows.by_period(weights * each) for each in (flows.observed, flows.expected))
        typical = special.ndtri(np.average(_TYPICAL_PD, weights=flows.rows.sum(axis=0)))
        # The loading at which the factor moves the log of a typical PD by `cycle`.
        loading = self.cycle * special.ndtr(typical) * np.sqrt(2 * np.pi) * np.exp(typical**2 / 2)
        probits = special.ndtri(_TYPICAL_PD) * np.hypot(1, loading)
        periods = np.arange(len(observed))
        near = np.abs(periods[:, None] - periods) <= self.per_year // 2
        totals = near @ expected @ (special.ndtr(probits[:, None] + _SHIFTS) / _TYPICAL_PD[:, None])
        shifts = [
            np.interp(count, each, _SHIFTS)
            for count, each in zip(near @ observed.sum(axis=1), totals, strict=True)
        ]
        factors = special.ndtr(np.add.outer(shifts, probits)) / _TYPICAL_PD
        return flows.by_cohort(factors if self.cycle else np.ones_like(factors))


def quotient(above: Floats, below: Floats) -> Floats:
    """0 where there is nothing to divide by."""
    return np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below > 0)


def sums_by(codes: Ints, values: Floats, size: int = 0) -> Floats:
    sums = np.zeros((max(size, codes.max(initial=-1) + 1), *values.shape[1:]))
    np.add.at(sums, codes, values)
    return sums


def _cell_sums(cell: Ints, cells: int, slot: Ints, amount: Floats, by_slot: Floats) -> Floats:
    """Each cell's sum of its rows' amounts times their slots' rows of `by_slot`."""
    first, end = (slot.min(), slot.max() + 1) if len(slot) else (0, 0)
    if cells * (end - first) > _DENSE * len(slot):
        return sparse.coo_array((amount, (cell, slot)), (cells, len(by_slot))) @ by_slot
    totals = np.bincount(cell * (end - first) + (slot - first), amount, cells * (end - first))
    return totals.reshape(cells, end - first) @ by_slot[first:end]


def _distinct(columns: Sequence[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
    """Each row's position among the distinct rows, and those. A column has codes, and the value of each."""
    cell, size = np.zeros(len(columns[0][0]), np.int64), 1
    for codes, values in columns:
        if size * len(values) >= 2**62:
            cell, size = pd.factorize(cell)[0], len(cell)
        cell *= len(values)
        cell += codes
        size *= len(values)
    cell, found = dense(cell) if size <= len(cell) else pd.factorize(cell)
    example = np.zeros(len(found), np.int64)
    example[cell] = np.arange(len(cell))
    return cell, np.column_stack([values[codes[example]] for codes, values in columns])
