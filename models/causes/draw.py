"""A draw of a book's rows that is small enough to be regressed on many times.

A small book is taken whole. Of a large one, rows that a default followed are drawn far more often than the
others, and these the more often the higher their PD. Each cohort is then weighted to its exact defaults and
PDs. A hash of the obligor decides, so the draw does not depend on the shards.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Self

import numpy as np

from models.causes.inputs import Columns, Inputs, described, joined
from models.causes.terms import Term, within
from models.compute.arrays import Floats, Ints
from models.judging.book import Book, Comparison
from models.judging.cells import quotient
from models.judging.findings import Finding
from models.judging.flows import FlowSums
from models.judging.groupings import Grouping, Range
from models.sample.cohorts import Cohorts

DEFAULT_ROWS, OTHER_ROWS = 20_000, 30_000
_GOLDEN = (5**0.5 - 1) / 2  # a step that spreads an obligor's rows evenly
_ACCUSED_SHARE = 0.1  # a group under suspicion gets at least so much of the draw


@dataclass(frozen=True, eq=False)
class Draw:
    """`rows` are in the order of their cohorts, and their `groups` have what terms read."""

    book: Book
    rows: Cohorts
    is_whole: bool
    _columns: dict[Term, tuple[Floats, float]] = field(default_factory=dict)

    @classmethod
    def of(cls, book: Book, inputs: Inputs, accused: Sequence[Finding] = ()) -> Self:
        flows, sample = book.flows, book.sample
        totals = sample.totals([each for each in book.periods if each >= sample.since])
        is_whole = bool(totals.rows[0] <= DEFAULT_ROWS + OTHER_ROWS)
        rates = (
            np.inf if is_whole or totals.flagged[0] <= DEFAULT_ROWS else DEFAULT_ROWS / totals.defaults[0],
            np.inf if is_whole else OTHER_ROWS / (2 * totals.pds + 1e-9 * totals.obligors[0]),
        )
        boosts = [(each.ranges, _boost(each)) for each in accused if each.ranges and not is_whole]
        mean = totals.pds / max(totals.obligors[0], 1e-100) + 1e-9
        take = partial(_drawn, flows.layout, sample.since, book.groupings, inputs.read, rates, mean, boosts)
        rows, exact = joined(inputs.beside(book.shards).sum(take)), np.zeros((flows.layout.shape[0], 2))
        for period, own in book.by_cohort(partial(_exact_amounts, flows.layout.horizon)).items():
            exact[period - flows.layout.first] = own
        rows = rows.take(np.lexsort((rows.score, rows.obligor, rows.period)))
        rows = rows.but(obligor=np.unique(rows.obligor, return_inverse=True)[1])
        cell, amount = _amounts(flows.layout.horizon, flows.layout.first, rows)
        factors = quotient(exact.ravel(), np.bincount(cell, amount, exact.size).astype(float))
        return cls(book, rows.reweighted(np.where(factors > 0, factors, 1)[cell]), is_whole)

    @cached_property
    def cohort(self) -> Ints:
        return (self.rows.period - self.book.layout.first).astype(np.int64)

    @cached_property
    def seen(self) -> Ints:
        return self.rows.periods_seen(self.book.layout.horizon, self.book.layout.estimator)

    @cached_property
    def defaulters(self) -> Ints:
        return np.flatnonzero(self.rows.defaulted(self.book.layout.horizon))

    def outcomes(self, weights: Floats) -> tuple[Floats, Floats]:
        """With these weights by cohort and period since issue: each row's default, and how much of its PD it
        has spent. They are the flows of the five questions, in units in which a default counts about once.
        """
        flows, sampling, rows = self.book.flows, self.book.sampling, self.defaulters
        spent = (weights * flows.timing.usual).cumsum(axis=1) / flows.layout.horizon
        defaults = np.zeros(len(self.rows))
        defaults[rows] = weights[self.cohort[rows], self.rows.lifetime[rows] - 1]
        weight = np.asarray(self.rows.weight) / sampling.rows_a_default
        return weight * defaults, weight * spent[self.cohort, self.seen - 1]

    def flows_of(self, weights: Floats, of_defaults: Floats, of_pds: Floats) -> tuple[Floats, Floats]:
        """By cohort and period since issue, one value summed over the defaults and one over the PDs."""
        flows, rows, weight = self.book.flows, self.defaulters, np.asarray(self.rows.weight)
        horizon, size = flows.layout.horizon, weights.size
        slots = self.cohort[rows] * horizon + self.rows.lifetime[rows] - 1
        defaults = np.bincount(slots, (weight * of_defaults)[rows], size).reshape(weights.shape)
        last = np.bincount(self.cohort * horizon + self.seen - 1, weight * of_pds, size).reshape(
            weights.shape
        )
        spent = last[:, ::-1].cumsum(axis=1)[:, ::-1] * flows.timing.usual / horizon
        return weights * defaults, weights * spent

    def matrix(self, terms: Sequence[Term], at: Ints | slice) -> Floats:
        """A line for each term, with its values in these rows in standard deviations from its mean."""
        lines = [self._standardised(term)[0][at] for term in terms]
        return np.array(lines) if lines else np.empty((0, len(self.cohort[at])))

    def scales(self, terms: Sequence[Term]) -> Floats:
        return np.array([self._standardised(term)[1] for term in terms])

    def _standardised(self, term: Term) -> tuple[Floats, float]:
        if term not in self._columns:
            values = term.values(self.rows)
            centred = values - np.average(values, weights=self.rows.weight)
            scale = (
                float(np.sqrt(np.average(centred**2, weights=self.rows.weight))) if np.ptp(values) else 1.0
            )
            self._columns[term] = centred / scale, scale
        return self._columns[term]


def _boost(finding: Finding) -> float:
    own, rest = finding.facts.get("own"), finding.facts.get("rest")
    if not (isinstance(own, Comparison) and isinstance(rest, Comparison)):
        return 1.0
    share = max(own.observed, own.expected) / (own.observed + rest.observed)
    return max(_ACCUSED_SHARE / max(share, 1e-4), 1.0)


def _amounts(horizon: int, first: int, rows: Cohorts) -> tuple[Ints, Floats]:
    """What is kept exact: each cohort's defaults, and the PDs of its other rows."""
    defaulted = rows.defaulted(horizon)
    cell = 2 * (rows.period.astype(np.int64) - first) + defaulted
    return cell, np.asarray(rows.weighted(np.where(defaulted, 1, rows.score + 1e-9)))


def _exact_amounts(horizon: int, period: int, rows: Cohorts) -> Floats:
    return np.bincount(*_amounts(horizon, period, rows.bare().select(~np.isnan(rows.score))), 2).astype(float)


def _drawn(
    layout: FlowSums,
    since: int,
    groupings: Sequence[Grouping],
    names: Sequence[str],
    rates: tuple[float, float],
    mean: float,
    boosts: Sequence[tuple[Sequence[Range], float]],
    shard: tuple[Cohorts, Columns],
) -> list[Cohorts]:
    rows, columns = shard[0].between(since, layout.as_of), shard[1]
    most = max((boost for _, boost in boosts), default=1.0)

    def chances(own: Cohorts) -> tuple[Floats, Floats]:
        """Each row's, before any boost, and the number from 0 to 1 that must lie below it."""
        chance = rates[1] * (own.score + mean)
        chance[own.defaulted(layout.horizon) & ~np.isnan(own.score)] = rates[0]
        turns = columns.places(own) + own.period * _GOLDEN
        return np.asarray(own.weighted(chance)), turns - np.floor(turns)

    possible = (turn < most * chance for chance, turn in map(chances, rows.bare().blocks()))
    rows = rows.take(np.flatnonzero(np.concatenate(list(possible))))
    chance, turn = chances(rows)
    if boosts:
        whole = described(rows, groupings, {})
        chance *= np.max([np.where(within(ranges, whole), boost, 1) for ranges, boost in boosts], axis=0)
    own = rows.take(kept := np.flatnonzero(turn < chance))
    read = columns.reader(own)
    own = described(own, groupings, {name: read(name) for name in names})
    bare = own.bare().reweighted(1 / np.minimum(chance[kept], 1))
    return [bare.but(obligor=columns.places(own), groups=own.groups)]
