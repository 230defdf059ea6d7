"""A sample's PDs and defaults as flows, with the policy by which they are judged."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import nan
from typing import NamedTuple

import numpy as np
import pandas as pd

from models.compute.arrays import Floats, Ints
from models.compute.shards import Shards
from models.data.exits import Exit
from models.judging.findings import KeyFigure
from models.judging.flows import Flows, FlowSums, Span, Spans
from models.judging.groupings import Grouping
from models.judging.market import Benchmark, MarketCycle, cycle_shown
from models.judging.timing import is_uneven, timing_of
from models.policy import Policy
from models.results import ResultTable, Rows
from models.sample.cohorts import Cohorts
from models.sample.counting import Standing, standing_of
from models.sample.gaps import MissingOutcomes, Silence, before, missing_outcomes, silence_of
from models.sample.kept import Sums, sums_by_cohort
from models.sample.outcomes import Estimator
from models.sample.sample import Sample


@dataclass(frozen=True)
class Sampling:
    """overlap: in how many rows one default is flagged.
    default_weight: the typical weight of a default, if the weights are those of a sample; otherwise 0.
    """

    overlap: float = 1.0
    default_weight: float = 0.0

    @property
    def rows_a_default(self) -> float:
        """What the flags of one default weigh together."""
        return self.overlap * (self.default_weight or 1)

    def noise(self, shard: Cohorts) -> Cohorts:
        """Its expected defaults are the variance that sampling the survivors adds to the expected number.

        Only a scored table is sampled, in which no default lies beyond the horizon.
        """
        assert shard.weight is not None
        thinned = np.maximum(shard.weight - self.default_weight, 0) * (shard.exit != Exit.DEFAULT)
        return shard.reweighted(thinned * np.nan_to_num(shard.score))

    def dispersion(self, defaults: Floats | float, expected: Floats | float, noise: Floats | float) -> Floats:
        """The factor by which counts must be divided to vary as Poisson's do."""
        added = np.asarray(defaults * noise / np.maximum(expected, 1e-100) ** 2)
        return self.overlap * ((self.default_weight or 1) + added)


def sampling_of(sample: Sample, shards: Shards[Cohorts]) -> Sampling:
    sums = shards.sum(partial(_sums, 12 // sample.calendar.per_year, sample.outcome_months))
    overlap = sums.risky_overlap / sums.risk if sums.risk else sums.overlap / sums.rows if sums.rows else 1.0
    return Sampling(overlap, sums.squares / sums.weight if sums.weight else min(sums.least, default=0.0))


class _Sums(NamedTuple):
    """Of the rows a default, by row and by risk; of the defaults' weights; and each shard's least weight."""

    rows: int
    overlap: float
    risk: float
    risky_overlap: float
    weight: float
    squares: float
    least: list[float]


def _sums(months_a_period: int, months: int, rows: Cohorts) -> _Sums:
    rows = rows.bare().select(~np.isnan(rows.score))
    risk = rows.weighted(rows.score)
    overlap = rows_a_default(rows.obligor, rows.period * months_a_period, months) if len(rows) else risk
    weight = np.zeros(len(rows)) if rows.weight is None else rows.weight
    own, least = weight[rows.exit == Exit.DEFAULT], [float(weight[weight > 0].min())] if weight.any() else []
    sums = (overlap.sum(), risk.sum(), (overlap * risk).sum(), own.sum(), own @ own)
    return _Sums._make((len(rows), *map(float, sums), least))


def rows_a_default(obligor: Ints, month: Ints, window: int) -> Floats:
    """For each row, the rows of its obligor, each by the share of the row's window that it has in common.

    That is 12 for monthly snapshots with a window of a year, and 1 for an application.
    """
    key = obligor.astype(np.int64) * (np.ptp(month) + 2 * window) + month - month.min()
    order = np.argsort(key, kind="stable")
    key, shares = key[order], np.empty(len(key))
    position, totals = np.arange(len(key)), np.r_[0, key.cumsum()]
    first, stop = np.searchsorted(key, key - window), np.searchsorted(key, key + window)
    before = key * (position - first) - (totals[:-1] - totals[first])
    after = totals[stop] - totals[:-1] - key * (stop - position)
    shares[order] = stop - first - (before + after) / window
    return shares


class PeriodFlow(ResultTable, name="flows"):
    """The `defaults` in each period of the window. `observed` and `expected` are those of the obligors
    `at_risk` and those that their PDs expected, all as averages over the cohorts that were open in that
    period. With an exposure, they are given in money too. Where defaults have no dates, `period` is the
    cohort. `horizon` is 0 unless the model is judged at several.
    """

    period: str
    observed: float
    expected: float
    observed_exposure: float
    expected_exposure: float
    horizon: int = 0
    at_risk: float = nan
    defaults: float = nan


@dataclass(frozen=True)
class Comparison:
    """Defaults beside those that the PDs expected. Unless they are `counts`, they are averages over open
    cohorts, which nobody can recount, and are only told as rates.
    """

    observed: float
    expected: float
    at_risk: float
    counts: bool

    @property
    def ratio(self) -> float:
        return self.observed / self.expected if self.expected else nan

    @property
    def default_rate(self) -> float:
        return self.observed / self.at_risk if self.at_risk else nan

    @property
    def mean_pd(self) -> float:
        return self.expected / self.at_risk if self.at_risk else nan


@dataclass(frozen=True, eq=False)
class Book:
    """If defaults have no dates, a cohort has one flow: all of its defaults, in the period after it.

    rate_assumed: nobody has said which default rate the PDs mean, so the sample's `estimator` is a guess.
    sampled_like: stands in for the `sampling` of a sample whose weights are not those of a draw.
    """

    sample: Sample
    policy: Policy
    groupings: Sequence[Grouping] = ()
    rate_assumed: bool = False
    sampled_like: Sampling | None = None
    benchmark: Benchmark | None = None

    @cached_property
    def silence(self) -> Silence | None:
        return silence_of(self.sample)

    @property
    def heard(self) -> "Book":
        """Up to the last outcomes that came."""
        return self._before_the_silence or self

    @cached_property
    def missing(self) -> MissingOutcomes | None:
        return missing_outcomes(self.sample)

    def filled(self, *, by_pd: bool = True) -> tuple["Book", ...]:
        """With the fewest and the most defaults that are plausible for the missing outcomes."""
        if not self.missing:
            return ()
        fewest = replace(self, sample=self.missing.filled(self.sample, with_defaults=False))
        most = self.missing.filled(self.sample, with_defaults=True, by_pd=by_pd)
        return fewest, replace(self, sample=most, sampled_like=fewest.sampling if by_pd else None)

    @cached_property
    def by_other_rate(self) -> "Book | None":
        """None if the rate is stated, or makes no difference."""
        sample = self.sample
        if not (self.rate_assumed and sample.timed and sample.totals(self.periods).left):
            return None
        other: Estimator = "incidence" if sample.estimator == "life_table" else "life_table"
        return replace(self, sample=replace(sample, estimator=other), rate_assumed=False)

    @cached_property
    def periods(self) -> list[int]:
        sample = self.sample
        return [each for each in sample.evidence if sample.timed or each >= sample.start]

    @cached_property
    def layout(self) -> FlowSums:
        sample, first = self.sample, min(self.periods, default=self.sample.as_of - 1)
        if sample.timed:
            return FlowSums(sample.horizon, sample.estimator, first, sample.as_of)
        return FlowSums(1, "incidence", first, max(self.periods, default=first) + 1)

    @property
    def window(self) -> int:
        """How many periods' flows are judged."""
        return self.layout.as_of - self.sample.start

    @cached_property
    def shards(self) -> Shards[Cohorts]:
        return self.sample.rows(self.periods, unscored=True).view(self._as_flows)

    def by_cohort(self, work: Callable[[int, Cohorts], Sums]) -> dict[int, Sums]:
        """`sums_by_cohort` of its `shards`."""
        own = partial(_of_counted, self._as_flows, work)
        return sums_by_cohort(self.sample.issued, self.periods, self.sample.horizon, own)

    def even_flows(self, change: Callable[[Cohorts], Cohorts] = Cohorts.bare) -> Flows:
        """Those of its rows after a `change`, such as of their weights, with PDs that are spent evenly."""
        layout = self.layout
        sums = np.zeros((4, *layout.shape))
        for period, own in self.by_cohort(
            partial(_flow_sums, layout.horizon, layout.estimator, change)
        ).items():
            sums[:, period - layout.first] = own
        return layout.finish(sums)

    @cached_property
    def flows(self) -> Flows:
        even = self.even_flows()
        return even.spread(timing_of(even, self.shards, self.sample)) if is_uneven(self.sample) else even

    @cached_property
    def money(self) -> Flows | None:
        if self.shards.on_sample(lambda rows: rows.exposure is None):
            return None
        return self.even_flows(Cohorts.in_money).spread(self.flows.timing)

    @cached_property
    def sampling(self) -> Sampling:
        return Sampling() if self.sample.timed else self.sampled_like or sampling_of(self.sample, self.shards)

    @cached_property
    def spans(self) -> Spans | None:
        return self.flows.spans(self.window, self.sample.calendar.per_year, self.sample.since)

    @cached_property
    def market(self) -> MarketCycle | str:
        """Or the key of the reason why the policy's benchmark is not used; empty if it names none."""
        if not (self.benchmark and self.spans and self.flows.totals(self.spans.window)[1]):
            return "absent" if self.policy.benchmark and not self.benchmark else ""
        if not self.sample.dated:
            return "unrelated"
        # All periods, and not only those in which every cohort was open.
        span = self.flows.span(self.window, self.sample.since) or self.spans.window
        return cycle_shown(self.benchmark, self.sample, self.flows, span, self.policy, self.sampling.overlap)

    @property
    def has_counts(self) -> bool:
        """Whether only one cohort is open at a time."""
        return self.layout.horizon == 1

    def compare(self, span: Span) -> Comparison:
        at_risk = float((span.weights * self.flows.at_risk).sum())
        return Comparison(*self.flows.totals(span), at_risk, self.has_counts)

    def figure(self, sample: str, name: str, span: Span, estimates: Sequence[float]) -> KeyFigure:
        """Counts are dated by their cohorts, and the flows of open cohorts by the periods of the defaults."""
        first, last = (self.sample.label(each - self.has_counts) for each in (span.first, span.last))
        value, lower, upper = estimates if len(estimates) > 1 else (estimates[0], nan, nan)
        return KeyFigure(sample, name, value, lower, upper, first=first, last=last)

    def defaults_in(self, span: Span) -> tuple[float, float]:
        """Each default once: those that had a PD in a cohort that is judged, and the others."""
        periods = slice(span.first - self.layout.first - 1, span.last - self.layout.first)
        _, scored, unscored = self._defaults[:, periods].sum(axis=1).tolist()
        return scored, unscored

    def dispersion(self, span: Span) -> float:
        observed, expected = self.flows.totals(span)
        noise = self._noise.totals(span)[1] if self.sampling.default_weight else 0.0
        return float(self.sampling.dispersion(max(observed, expected), expected, noise))

    def recent(self, since: int) -> Comparison | None:
        """The PDs that expected the defaults after this period, or those since a restart that has any."""
        cohort = since if self.sample.timed else since - self.sample.horizon + 1
        flows, window = self.flows, self.window
        if not (span := flows.span(window, max(cohort, self.sample.since)) or flows.span(window, cohort)):
            return None
        return replace(self.compare(span), expected=flows.timed_totals(span)[1])

    def period_flows(self) -> Rows[PeriodFlow]:
        """Also from before a restart, so that the past stays visible."""
        flows, first = self.flows, self.layout.first
        if not (span := flows.span(self.window, first)):
            return PeriodFlow.of([])
        columns = np.full((4, len(flows.cohorts)), np.nan)
        for position, each in enumerate(filter(None, (flows, self.money))):
            for offset, counts in enumerate((each.observed, each.expected)):
                columns[2 * position + offset] = flows.by_period(span.weights * counts.sum(axis=2))
        at_risk = flows.by_period(span.weights * flows.at_risk)
        names = ("observed", "expected", "observed_exposure", "expected_exposure", "at_risk", "defaults")
        table = pd.DataFrame(dict(zip(names, [*columns, at_risk, self._defaults[0]], strict=True)))
        labels = [self.sample.calendar.label(each + self.sample.timed) for each in flows.cohorts.tolist()]
        return PeriodFlow.of(table.assign(period=labels, horizon=0)[flows.by_period(span.weights) > 0])

    @cached_property
    def _before_the_silence(self) -> "Book | None":
        return replace(self, sample=before(self.sample, self.silence)) if self.silence else None

    @cached_property
    def _noise(self) -> Flows:
        return self.even_flows(self.sampling.noise)

    @property
    def _as_flows(self) -> Callable[[Cohorts], Cohorts]:
        return partial(_as_flows, self.sample.timed, bool(self.sample.totals(self.periods).outside))

    @cached_property
    def _defaults(self) -> Floats:
        """By period: those with a PD, those of them in a cohort that is judged, and those without a PD."""
        layout, since, size = self.layout, self.sample.since, self.layout.shape[0]

        def count(rows: Cohorts) -> Floats:
            rows = rows.bare().take(np.flatnonzero(rows.defaulted(layout.horizon)))
            end, scored = rows.period + rows.lifetime - layout.first - 1, ~np.isnan(rows.score)
            # A default is in each open cohort of its obligor. Where only one is open, each row has its own.
            default: Ints = np.arange(len(rows))
            if layout.horizon > 1:
                default = rows.obligor.astype(np.int64) * (size + layout.horizon) + end
            judged = rows.period >= since
            kinds = scored, scored & judged, judged & ~np.isin(default, default[scored & judged])
            weight = np.asarray(rows.weighted(np.ones(len(rows))))
            firsts = [np.flatnonzero(each)[np.unique(default[each], return_index=True)[1]] for each in kinds]
            return np.array([np.bincount(end[each], weight[each], size)[:size] for each in firsts], float)

        return self.shards.sum(count)


def _as_flows(timed: bool, clipped: bool, rows: Cohorts) -> Cohorts:
    rows = rows.but(score=rows.score.clip(0, 1)) if clipped else rows
    return rows if timed else rows.but(lifetime=np.broadcast_to(1, len(rows)))


def _of_counted(
    as_flows: Callable[[Cohorts], Cohorts], work: Callable[[int, Cohorts], Sums], period: int, rows: Cohorts
) -> Sums:
    return work(period, as_flows(rows.select(standing_of(rows) <= Standing.NO_FORECAST.value)))


def _flow_sums(
    horizon: int, estimator: Estimator, change: Callable[[Cohorts], Cohorts], period: int, rows: Cohorts
) -> Floats:
    return FlowSums(horizon, estimator, period, period + 1).in_blocks(change(rows))[:, 0]
