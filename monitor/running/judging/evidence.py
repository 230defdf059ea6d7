"""What the checks and the alert rules are given."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from models.data.panel import ShardedPanel
from models.judging.book import Book
from models.judging.groupings import groupings_of
from models.judging.verdict import Check, ModelVerdict
from models.protocol import Fit
from models.results import Results
from models.sample.sample import Sample
from monitor.config.settings import Config
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.restarts import Restart
from monitor.running.loading.stored import Reference

LATE_DATA = "late_data"  # the rule, and the subject of the answer that says that outcomes have stopped
_MOST_GONE = 0.2  # of the rows that are left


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
        groupings = groupings_of(source.segments.labels, self.config.calendar, source.first_period)
        samples = {each: self.samples[each] for each in (self.horizon, *model.settings.term_columns)}
        if any(each.subject == LATE_DATA for each in self.last_checks):
            samples = {horizon: replace(each, was_silent=True) for horizon, each in samples.items()}
        return {
            horizon: Book(each, model.policy, groupings, model.settings.assumes_rate)
            for horizon, each in samples.items()
        }

    @cached_property
    def forecasts_gone(self) -> int:
        """The rows that a later delivery took from the judged cohorts, if they are too many to do without."""
        sample = self.sample
        first = max(sample.start, sample.since, sample.live_from)
        gone = self.model.first_delivered.rows_gone(self.panel, first)
        there = sum(rows for period, rows in sample.delivered.items() if period >= first)
        return gone if gone > _MOST_GONE * there else 0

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
