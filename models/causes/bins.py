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
    read, expected = shard[1].reader(rows), at_risk * rows.known_pds()
    ends = (np.array([term.ranges[0][1:] for term in each.bins], float) for each in own)
    return tuple(
        _binned(np.asarray(read(each.name), np.float64), bins, observed, expected, at_risk)
        for each, bins in zip(own, ends, strict=True)
    )


@kernel
def _binned(values: Floats, ends: Floats, observed: Floats, expected: Floats, at_risk: Floats) -> Floats:
    """A last line has the rows that are in no bin."""
    sums = np.zeros((len(ends) + 1, 3))
    for row in range(len(values)):
        value, place = values[row] if np.isfinite(values[row]) else np.inf, len(ends)
        for at in range(len(ends)):
            place = at if (ends[at, 0] <= value) & (value <= ends[at, 1]) else place
        sums[place, 0] += observed[row]
        sums[place, 1] += expected[row]
        sums[place, 2] += at_risk[row]
    return sums
