"""What checks and alert rules are given, and what a rule returns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models.compute.arrays import chosen
from models.compute.shards import Shards
from models.data.panel import ShardedPanel
from models.judging.book import Book
from models.judging.flows import FlowSums
from models.judging.groupings import LoanAge, Segment, Vintage
from models.judging.scored import ScoredBook
from models.protocol import Fit
from models.results import Results
from models.sample.statistic import Shard
from monitor.config.settings import Config
from monitor.running.loading.issued_rows import IssuedRows
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.restarts import Restart
from monitor.running.loading.scored import scored_book
from monitor.running.loading.stored import Reference
from monitor.running.loading.window import Issued
from monitor.validation.inputs import Sample


@dataclass(frozen=True, eq=False)
class Evidence:
    """One model in one period. `results[Table]` gives its typed rows of any table that the run has made.

    `issued` has the forecasts of the cohorts that were open in the window, `samples` those that have matured,
    and `issuer` made today's. The model is judged at `horizon`, and `has_pds` unless it only ranks.
    """

    model: MonitoredModel
    panel: ShardedPanel
    reference: Reference
    results: Results
    issued: Issued
    samples: Mapping[int, Sample]
    issuer: Fit
    horizon: int
    has_pds: bool
    restart: Restart

    @property
    def config(self) -> Config:
        return self.model.config

    @cached_property
    def books(self) -> dict[int, Book]:
        """By horizon: `book`, and then those of a term structure's other PDs."""
        others = (each for each in self.model.settings.term_columns if each != self.horizon)
        return {self.horizon: self.book} | {each: replace(self, horizon=each).book for each in others}

    @cached_property
    def book(self) -> Book:
        """The PDs as issued."""
        model, as_of, calendar = self.model, self.panel.as_of, self.config.calendar
        segments = [Segment(column, labels) for column, labels in model.source.segments.labels.items()]
        ages = (each(calendar, model.source.first_period) for each in (Vintage, LoanAge))
        if self.panel.outcome_window:
            return self.scored.book(model.policy, (*segments, *ages), self.restart.cohort)
        first = min(self.issued.reach, default=as_of - 1)
        layout = FlowSums(self.horizon, model.kind.pd_estimator, first, as_of)
        window = self.config.window_at(as_of)
        since = max(self.restart.cohort, first if self.issued.reach else as_of)
        return Book(
            calendar,
            model.policy,
            layout,
            self._shards(),
            window,
            since,
            (*segments, *ages),
            self.config.data.exposure is not None,
        )

    @cached_property
    def scored(self) -> ScoredBook:
        """For the layout `outcomes`."""
        return scored_book(self.model, self.issued, 0)

    def _shards(self) -> Shards[Shard]:
        horizon, issued = self.horizon, self.issued
        lacking = [period for period in issued.reach if not issued.has_pds(period, horizon)]

        def with_pds(rows: IssuedRows) -> Shard:
            rows = rows.take(chosen(~np.isin(rows.period, lacking))) if lacking else rows
            return rows.shard(rows.ranking(horizon).clip(0, 1))

        return issued.rows.view(with_pds)


@dataclass(frozen=True)
class Finding:
    """`headline` is short enough for a subject line, and `subject` tells one rule's findings apart."""

    headline: str
    summary: str
    action: str
    subject: str = ""
    lasts: int = 0  # periods for which it may pause and still be the same alert, if longer than for any other
    lesser: bool = False  # at most amber, whatever its rule's severity
