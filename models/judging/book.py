"""The PDs that are judged, with what happened to their obligors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.compute.shards import Shards
from models.data.periods import Calendar
from models.judging.flows import Flows, FlowSums, Span, Spans
from models.judging.groupings import Grouping
from models.judging.sampling import Sampling
from models.policy import Policy
from models.results import ResultTable, Rows
from models.sample.statistic import Shard


class PeriodFlow(ResultTable, name="flows"):
    """Observed defaults in each period of the window, and those that the issued PDs expected for it. Both are
    averages over the cohorts that were open in that period.
    With an exposure, they are given in money too. For a scored table, `period` is the cohort.
    `horizon` is 0 unless the model is judged at several.
    """

    period: str
    observed: float
    expected: float
    observed_exposure: float
    expected_exposure: float
    horizon: int = 0


@dataclass(frozen=True, eq=False)
class Book:
    """`shards` have the rows of the cohorts that `layout` names.

    The flows of the last `window` periods are judged, and of those only the cohorts from `since` on.
    A scored table has an `outcome_window` in months. Its cohorts count once they have matured, as cohorts of
    one period that are issued just before their own date. Without a `calendar` of dates, it is not `dated`.
    """

    calendar: Calendar
    policy: Policy
    layout: FlowSums
    shards: Shards[Shard]
    window: int
    since: int
    groupings: Sequence[Grouping] = ()
    has_exposure: bool = False
    outcome_window: int = 0
    sampling: Sampling = Sampling()  # noqa: RUF009 (it is frozen)
    dated: bool = True
    unscored: float = 0.0  # defaults without a PD that the shards leave out
    remark: str = ""  # on other rows that they leave out

    @cached_property
    def flows(self) -> Flows:
        return self.layout.over(self.shards)

    @cached_property
    def money(self) -> Flows | None:
        return self.layout.over(self.shards.view(Shard.in_money)) if self.has_exposure else None

    def unscored_defaults(self, span: Span) -> float:
        return self.unscored + float((span.weights * self.flows.unscored).sum())

    def dispersion(self, span: Span) -> float:
        observed, expected = self.flows.totals(span)
        noise = self._noise.totals(span)[1] if self.sampling.default_weight else 0.0
        return float(self.sampling.dispersion(max(observed, expected), expected, noise))

    @cached_property
    def _noise(self) -> Flows:
        return self.layout.over(self.shards.view(self.sampling.noise))

    def when(self, span: Span) -> str:
        """Empty for a table without dates."""
        first, last = self.calendar.label(span.first), self.calendar.label(span.last)
        if self.outcome_window:
            return f"for the PDs of {first}{f' to {last}' * (first != last)}" * self.dated
        return f"in {last}" if first == last else f"from {first} to {last}"

    @cached_property
    def spans(self) -> Spans | None:
        return self.flows.spans(self.window, self.calendar.per_year, self.since)

    @property
    def nothing_to_judge(self) -> str:
        """The reason when there are no `spans`."""
        if self.outcome_window:
            return "No PD that is judged has reached the end of its outcome window."
        if self.since >= self.layout.as_of:
            start = self.calendar.label(self.since)
            return f"The PDs from {start} on are judged, and no default can have followed them yet."
        return "No PD was issued in the window."

    @property
    def provisional(self) -> str:
        """Why a finding on a provisional span is not red."""
        span = self.calendar.span(self.layout.horizon)
        return f"This is at most amber until the first PDs are {span} old."

    def totals_since(self, cohort: int) -> tuple[float, float] | None:
        """Observed and expected defaults of the cohorts from this one on, or from a restart that has any."""
        span = self.flows.span(self.window, max(cohort, self.since)) or self.flows.span(self.window, cohort)
        return self.flows.timed_totals(span) if span else None

    def period_flows(self) -> Rows[PeriodFlow]:
        """Also from before `since`, so that the past stays visible."""
        flows, first = self.flows, self.layout.first
        if not (span := flows.span(self.window, first)):
            return PeriodFlow.of([])
        columns = np.full((4, len(flows.cohorts)), np.nan)
        for position, each in enumerate(filter(None, (flows, self.money))):
            for offset, counts in enumerate((each.observed, each.expected)):
                columns[2 * position + offset] = flows.by_period(span.weights * counts.sum(axis=2))
        return PeriodFlow.of(
            PeriodFlow(self.calendar.label(first + 1 + row), *columns[:, row].tolist())
            for row in flows.by_period(span.weights).nonzero()[0].tolist()
        )
