"""Observed against expected defaults in each bin of each input. These are sums over all rows."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from models.causes.inputs import Columns, Inputs
from models.causes.terms import InputTerms
from models.compute.arrays import Floats
from models.compute.jit import kernel
from models.judging.book import Book
from models.judging.flows import FlowSums, Span
from models.results import ResultTable
from models.sample.cohorts import Cohorts

_BLOCK = 512  # rows


class InputRatio(ResultTable, name="input_ratios", validation=True):
    """Observed and expected defaults of the obligors `at_risk` in each bin of each input, from `first` to
    `last`. They are averages over the open cohorts, as in `flows`. A bin includes its upper end.
    """

    input: str
    bin: str
    observed: float
    expected: float
    at_risk: float
    first: str
    last: str


def input_ratios(book: Book, inputs: Inputs, own: Sequence[InputTerms], span: Span) -> Iterator[InputRatio]:
    spent = (span.weights * book.flows.timing.usual).cumsum(axis=1) / book.layout.horizon
    sums = (
        inputs.beside(book.shards).sum(partial(_sums, book.layout, own, span.weights, spent)) if own else ()
    )
    figure = book.figure("", "", span, [0])
    for each, table in zip(own, sums, strict=True):
        names = [*(term.name for term in each.bins), f"{each.name} {'missing' if each.amount else '(other)'}"]
        for name, (observed, expected, at_risk) in zip(names, table.tolist(), strict=True):
            if at_risk > 0:
                yield InputRatio(each.name, name, observed, expected, at_risk, figure.first, figure.last)


def _sums(
    layout: FlowSums,
    own: Sequence[InputTerms],
    counted: Floats,
    spent: Floats,
    shard: tuple[Cohorts, Columns],
) -> tuple[Floats, ...]:
    first = layout.first + int(counted.any(axis=1).argmax())
    rows = shard[0].between(first, layout.as_of)
    cohort, scored = rows.period - layout.first, rows.weighted(~np.isnan(rows.score))
    at_risk = scored * spent[cohort, rows.periods_seen(layout.horizon, layout.estimator) - 1]
    observed, ended = np.zeros(len(rows)), np.flatnonzero(rows.defaulted(layout.horizon))
    observed[ended] = scored[ended] * counted[cohort[ended], rows.lifetime[ended] - 1]
    read, amounts = shard[1].beside(rows, np.column_stack([observed, at_risk * rows.known_pds(), at_risk]))
    ends = (np.array([term.ranges[0][1:] for term in each.bins], float) for each in own)
    return tuple(
        _binned(np.asarray(read(each.name), np.float64), bins, amounts)
        for each, bins in zip(own, ends, strict=True)
    )


@kernel
def _binned(values: Floats, ends: Floats, amounts: Floats) -> Floats:
    """A last line has the rows that are in no bin. The loops over a block compile to vector code."""
    sums, block, places = np.zeros((len(ends) + 1, 3)), np.zeros(_BLOCK), np.zeros(_BLOCK, np.uint64)
    for first in range(0, len(values), _BLOCK):
        count = min(_BLOCK, len(values) - first)
        for row in range(count):
            value = values[np.uint64(first + row)]
            block[row], places[row] = value if value > -np.inf else np.inf, len(ends)
        for at in range(len(ends)):
            lower, upper = ends[at, 0], ends[at, 1]
            for row in range(count):
                places[row] += (np.uint64(at) - places[row]) * np.uint64(
                    (lower <= block[row]) & (block[row] <= upper)
                )
        for row in range(count):
            for each in range(3):
                sums[places[row], each] += amounts[np.uint64(first + row), each]
    return sums
