"""What the checks and the alert rules are given."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd

from models.compute.shards import Shards
from models.data.panel import ShardedPanel
from models.judging.book import Book
from models.judging.groupings import groupings_of
from models.judging.verdict import Check, ModelVerdict
from models.protocol import Fit
from models.results import Results
from models.sample.sample import Sample
from monitor.config.settings import Config
from monitor.running.loading.columns import Challenger
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.restarts import Restart
from monitor.running.loading.stored import Reference

LATE_DATA = "late_data"  # the rule, and the subject of the answer that says that outcomes have stopped
_MANY = 0.1  # of the judged cohorts' rows


@dataclass(frozen=True, eq=False)
class Evidence:
    """One model in one period. `results[Table]` gives its typed rows of any table that the run has made.

    `samples` has the forecasts as issued by horizon, and `issuer` made today's. It is judged at `horizon`.
    """

    model: MonitoredModel
    panel: ShardedPanel
    reference: Reference
    results: Results
    samples: Mapping[int, Sample]
    issuer: Fit
    horizon: int
    restart: Restart
    forecast: Shards[pd.DataFrame]  # today's, of the performing obligors
    challengers: Mapping[str, Challenger] = field(default_factory=dict)

    @property
    def config(self) -> Config:
        return self.model.config

    @property
    def sample(self) -> Sample:
        return self.samples[self.horizon]

    @property
    def book(self) -> Book:
        return self.books[self.horizon]

    @cached_property
    def books(self) -> dict[int, Book]:
        """By horizon: the one that is judged, and then those of a term structure's other PDs."""
        model, source = self.model, self.model.source
        first_period = source.first_period if self.config.has_loan_ages else None
        groupings = groupings_of(source.segments.labels, self.config.calendar, first_period)
        samples = {each: self.samples[each] for each in (self.horizon, *model.settings.term_columns)}
        if any(each.subject == LATE_DATA for each in self.last_checks):
            samples = {horizon: replace(each, was_silent=True) for horizon, each in samples.items()}
        benchmark = source.benchmark(model.policy.benchmark, self.panel)
        return {
            horizon: Book(each, model.policy, groupings, model.settings.assumes_rate, benchmark=benchmark)
            for horizon, each in samples.items()
        }

    @cached_property
    def forecasts_gone(self) -> int:
        """The rows that a later delivery took from the judged cohorts, if they are too many to do without."""
        return self._if_many(self.model.first_delivered.rows_gone(self.panel, self._first_judged))

    @cached_property
    def back_filled(self) -> int:
        """The judged cohorts' forecasts that came after their periods had been run, if they are many."""
        return self._if_many(self.model.first_delivered.filled_in(self._first_judged, self.panel.as_of))

    @property
    def _first_judged(self) -> int:
        return max(self.sample.start, self.sample.since, self.sample.live_from)

    def _if_many(self, count: int) -> int:
        there = sum(rows for period, rows in self.sample.delivered.items() if period >= self._first_judged)
        return count if count > _MANY * there else 0

    @cached_property
    def last_checks(self) -> list[Check]:
        """Those of the period before."""
        before = self.panel.as_of - 1
        return Check.read(self.model.issuing.read(Check, before, before))

    @property
    def judged_from(self) -> str:
        return self.config.calendar.label(self.restart.cohort) if self.restart.cohort >= 0 else ""

    @property
    def has_restarted(self) -> bool:
        """Since the period before."""
        before = self.panel.as_of - 1
        return self.judged_from not in set(
            self.model.issuing.read(ModelVerdict, before, before)["judged_from"]
        )
