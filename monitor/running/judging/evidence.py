"""What the checks and the alert rules are given."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from models.data.panel import ShardedPanel
from models.judging.book import Book
from models.judging.groupings import groupings_of
from models.protocol import Fit
from models.results import Results
from models.sample.sample import Sample
from monitor.config.settings import Config
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.restarts import Restart
from monitor.running.loading.stored import Reference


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
        horizons = (self.horizon, *model.settings.term_columns)
        return {each: Book(self.samples[each], model.policy, groupings) for each in horizons}
