"""Defaults and issued PDs as flows by period, so that a cohort counts before it has matured.

Each of the H open cohorts spends 1/H of its PDs in each period, and the open cohorts are averaged. Summed
over the periods, that gives the cohorts' own defaults and PDs whatever the timing within the horizon, so only
the first and last periods rest on an assumption. A young vintage has no others, so where the timing is far
from even, the shares follow the book's own.

A default counts in the band and segment that its obligor had in each open cohort. An obligor that is lost
from view stops spending, and so does one that leaves if the PD is a life-table one. A PD outside 0 to 1, from
a delivery that was accepted in spite of it, counts as the nearer end.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.compute.arrays import Bools, Floats, Ints
from models.sample.cohorts import Cohorts
from models.sample.outcomes import Estimator
from models.sample.statistic import Statistic

# Narrow bands of PD, each up to and including its edge. Fixed edges let the sums of any shards add up.
EDGES = np.array([float(f"{step}e{power}") for power in range(-5, 0) for step in (1, 1.5, 2, 3, 5, 7)] + [1])
BANDS = len(EDGES)
_SINGLE_EDGES = np.r_[EDGES[:-1], np.inf].astype(np.float32)
# By a number's first 12 bits, which leave it at most two bands. A search would take three times as long.
_LOWEST_BAND = np.searchsorted(_SINGLE_EDGES[:-1], (np.arange(4096, dtype=np.uint32) << 20).view(np.float32))
_DEFAULTS_FOR_TIMING = 100  # summed over the cohorts


def band_of(pd: Floats) -> Ints:
    """In single precision, so that a PD on an edge has the same band however it was stored."""
    single = pd.astype(np.float32)
    band = _LOWEST_BAND.take(single.view(np.uint32) >> 20)
    band += single > _SINGLE_EDGES.take(band)
    return band


class Slots(NamedTuple):
    """For each row, its place in a flattened array by cohort, periods since issue and band."""

    pd: Floats  # weighted, and 0 for a row without one
    size: Floats  # the weight, and 0 for a row without a PD
    last: Ints  # of the last period in which it spends its PD
    defaulters: Ints  # the rows that have a PD and default
    default: Ints  # for each of those, of the period of its default
    weight: Floats  # of each of those


@dataclass(frozen=True)
class FlowSums(Statistic[Floats, "Flows"]):
    """For the cohorts from `first` up to the one before `as_of`. What happens after `as_of` is left out."""

    by_row = True
    horizon: int
    estimator: Estimator
    first: int
    as_of: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.as_of - self.first, self.horizon, BANDS

    def slots(self, shard: Cohorts) -> Slots:
        scored, band = ~np.isnan(shard.score), band_of(shard.score)
        start = ((shard.period - self.first) * self.horizon - 1) * BANDS + band
        rows = np.flatnonzero(shard.defaulted(self.horizon) & scored)
        return Slots(
            np.asarray(shard.weighted(shard.known_pds())),
            np.asarray(shard.weighted(scored), float),
            start + shard.periods_seen(self.horizon, self.estimator) * BANDS,
            rows,
            start[rows] + shard.lifetime[rows] * BANDS,
            np.ones(len(rows)) if shard.weight is None else shard.weight[rows],
        )

    def partial(self, shard: Cohorts) -> Floats:
        slots, size, missing = self.slots(shard), int(np.prod(self.shape)), np.isnan(shard.score)
        unscored = shard.take(np.flatnonzero(missing & shard.defaulted(self.horizon)))
        places = ((unscored.period - self.first) * self.horizon + unscored.lifetime - 1) * BANDS
        sums = [
            np.bincount(slots.last, slots.pd, size),
            np.bincount(slots.last, slots.size, size),
            np.bincount(slots.default, slots.weight, size),
            np.bincount(places, unscored.weight, size),
        ]
        return np.array(sums, np.float64).reshape(len(sums), *self.shape)

    def finish(self, sums: Floats) -> "Flows":
        pds, rows, defaults, unscored = sums
        expected, at_risk = (each[:, ::-1].cumsum(axis=1)[:, ::-1] / self.horizon for each in (pds, rows))
        totals = at_risk.sum(axis=2), unscored.sum(axis=2), rows.sum(axis=1)
        return Flows(self, expected, defaults, *totals, Timing.even(self.horizon))


@dataclass(frozen=True, eq=False)
class Span:
    """The periods from `first` to `last`, as a weight for each cohort and period since its issue.

    A `provisional` span has periods in which not all cohorts were open yet.
    """

    weights: Floats
    first: int
    last: int
    provisional: bool


class Spans(NamedTuple):
    """`latest` has only the PDs issued in the last year. They show whether an error still lasts, since the
    last year's flows also hold the PDs of the year before.
    """

    window: Span
    year: Span
    latest: Span


class Timing(NamedTuple):
    """By periods since issue: the factor on an even share of the PDs, and further factors for the earliest
    and the latest that a group's own defaults may come.
    """

    usual: Floats
    early: Floats
    late: Floats

    @classmethod
    def even(cls, horizon: int) -> "Timing":
        elapsed = np.linspace(0, 1, horizon + 1)
        return cls(
            np.ones(horizon), *(horizon * np.diff(each) for each in (1 - (1 - elapsed) ** 3, elapsed**3))
        )


@dataclass(frozen=True, eq=False)
class Flows:
    """`expected` and `observed` are by cohort, periods since its issue and band."""

    layout: FlowSums
    expected: Floats
    observed: Floats
    at_risk: Floats  # the obligors that spend a PD, each by the share of the horizon that a period is
    unscored: Floats  # defaults of obligors without a PD
    rows: Floats  # that have a PD, by cohort and band
    timing: Timing

    def spread(self, timing: Timing) -> "Flows":
        """Of those that are spent evenly."""
        expected, at_risk = self.expected * timing.usual[:, None], self.at_risk * timing.usual
        return replace(self, expected=expected, at_risk=at_risk, timing=timing)

    @cached_property
    def period(self) -> Ints:
        """By cohort and periods since its issue."""
        return np.add.outer(self.cohorts, np.arange(1, self.layout.horizon + 1))

    @property
    def cohorts(self) -> Ints:
        return np.arange(self.layout.first, self.layout.as_of)

    def span(self, periods: int, since: int) -> Span | None:
        """The last `periods`, with the cohorts from `since` on. None if no such cohort has a PD."""
        issued = self.rows.any(axis=1) & (self.cohorts >= since)
        return self._span(issued, self.layout.as_of - periods + 1) if issued.any() else None

    def spans(self, window: int, per_year: int, since: int) -> Spans | None:
        """Periods in which not all cohorts were open count only until there is a year of others."""
        as_of, issued = self.layout.as_of, self.rows.any(axis=1) & (self.cohorts >= since)
        if not (whole := self.span(window, since)):
            return None
        full, year_ago = int(self.cohorts[issued][0]) + self.layout.horizon, as_of - per_year + 1
        if full <= year_ago:
            whole = self._span(issued, max(full, whole.first)) or whole
        year = self._span(issued, max(full, year_ago, whole.first)) or whole
        recent = year.weights if year is whole else self._averaging(issued)
        latest = recent * (self.cohorts >= as_of - per_year)[:, None]
        return Spans(whole, year, Span(latest, year.first, as_of, True) if latest.any() else year)

    def totals(self, span: Span) -> tuple[float, float]:
        """Observed and expected defaults."""
        observed, expected = (
            np.einsum("ca,cab->", span.weights, each) for each in (self.observed, self.expected)
        )
        return float(observed), float(expected)

    def timed_totals(self, span: Span) -> tuple[float, float]:
        """For young cohorts: they are expected to default as early or as late as the matured ones did."""
        matured = self.period[:, -1] <= self.layout.as_of
        observed, expected = (each[matured].sum(axis=(0, 2)) for each in (self.observed, self.expected))
        if observed.sum() < _DEFAULTS_FOR_TIMING or not expected.all():
            return self.totals(span)
        timing = observed / expected * expected.sum() / observed.sum()
        return self.totals(span)[0], self.totals(replace(span, weights=span.weights * timing))[1]

    def by_period(self, values: Floats) -> Floats:
        """From cohorts and periods since issue to a row for each period after the first cohort."""
        cohorts, horizon = values.shape[:2]
        sums = np.zeros((cohorts + horizon - 1, *values.shape[2:]))
        for age in range(horizon):
            sums[age : age + cohorts] += values[:, age]
        return sums[:cohorts]

    def by_cohort(self, values: Floats) -> Floats:
        """Gives each cohort and period since its issue that period's row of an array by period."""
        return values[np.minimum(self.period, self.layout.as_of) - self.layout.first - 1]

    def _span(self, issued: Bools, first: int) -> Span | None:
        weights = self._averaging(issued) * (self.period >= first)
        if not len(periods := self.period[weights > 0]):
            return None
        full = self.cohorts[issued][0] + self.layout.horizon
        return Span(weights, int(periods.min()), int(periods.max()), bool(periods.min() < full))

    def _averaging(self, issued: Bools) -> Floats:
        is_open = (issued[:, None] & (self.period <= self.layout.as_of)).astype(float)
        return is_open / np.maximum(self.by_cohort(self.by_period(is_open)), 1)
