"""Finds the rows of obligors that are in default already, by a status, a default grade or a PD of 1.

That is a fact about the obligor, so what one model's column says holds for the other models too.
"""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats, Ints
from models.compute.shards import Shards
from models.data.labels import Labels
from models.data.panel import Panel, ShardedPanel
from models.external.default_marks import MarkingColumn, default_places
from models.external.settings import ExternalSettings
from models.sample.cohorts import Cohorts
from models.sample.counting import marks_default
from monitor.config.conditions import Alternatives, columns_tested
from monitor.config.settings import Config
from monitor.reading.codes import event_code
from monitor.reading.filtering import TestedColumn, rows_meeting, values_named

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DefaultMarks:
    """False if the configuration has nothing that could mark a row."""

    status: Alternatives
    columns: tuple[MarkingColumn, ...] = ()

    @classmethod
    def of(cls, config: Config, besides: str | None = None) -> Self:
        """Without the columns of the model `besides`."""
        own = config.models[besides].columns if besides else ()
        found = filter(None, map(MarkingColumn.of, config.models.values()))
        return cls(config.data.in_default_when, tuple(each for each in found if each.name not in own))

    def __bool__(self) -> bool:
        return bool(self.status or self.columns)

    def key(self, fingerprints: Mapping[str, str]) -> list[str]:
        """For the cache, beside the model's definition, which holds the status."""
        names = [*columns_tested(self.status), *(each.name for each in self.columns)]
        return [repr(self.columns), *(fingerprints[name] for name in names)]

    def on(self, panel: Panel, rows: Ints | slice = slice(None)) -> Bools | None:
        """None if none of the rows is marked."""
        marks = [each.marks(panel.delivered[each.name][rows]) for each in self.columns]
        if self.status:
            tested = {
                name: _tested(panel.delivered[name][rows], panel.labels_of(name))
                for name in columns_tested(self.status)
            }
            marks.append(rows_meeting(self.status, tested, len(panel.delivered[next(iter(tested))][rows])))
        return _any_of(marks)

    def performing(self, panel: Panel) -> Panel:
        marked = self.on(panel)
        return panel if marked is None else panel.take(~marked).indexed()

    def today(self, panel: Panel) -> Bools | None:
        return self.on(panel, panel.rows_in(panel.as_of))

    def performing_book(self, book: ShardedPanel) -> ShardedPanel:
        """The same book if no row is marked, so that a large one is not copied."""
        if self and any(book.map(lambda panel: self.on(panel) is not None)):
            return ShardedPanel(book.view(self.performing).kept())
        return book

    def performing_forecast(
        self, book: ShardedPanel, forecast: Shards[pd.DataFrame], ago: int = 0
    ) -> Shards[pd.DataFrame]:
        """An external model's forecast is stored whole, since its PDs of 1 tell who was in default. It was
        issued so many periods `ago`.
        """
        period = book.as_of - ago

        def performing(shard: tuple[Panel, pd.DataFrame]) -> pd.DataFrame:
            (panel, frame), rows = shard, shard[0].rows_in(period)
            if (marked := self.on(panel, rows)) is None or "obligor" not in frame:
                return frame
            return frame[~frame["obligor"].isin(panel.names_in(period)[marked])].reset_index(drop=True)

        if self and any(book.map(lambda panel: self.on(panel, panel.rows_in(period)) is not None)):
            return book.beside(forecast).view(performing).kept()
        return forecast


def with_defaults_marked(
    rows: Cohorts, pds: Mapping[int, Floats], config: Config, model: str, panel: Panel, periods: Sequence[int]
) -> Cohorts:
    """`rows` are the panel's in these `periods`, with the score and the `pds` that the model issued.

    Its own marks count as issued, so that a restatement cannot take a defaulter out of its cohort.
    """
    settings, marks = config.models[model], list[Bools | None]()
    if pds and isinstance(settings, ExternalSettings):
        marks.append(marks_default(pds[min(pds)]))
    if places := default_places(settings):
        marks.append(np.isin(rows.score, places))
    if periods and (others := DefaultMarks.of(config, besides=model)):
        marked = others.on(panel)
        marks.append(None if marked is None else panel.runs.by_cohort(marked.view(np.int8), periods) > 0)
    return rows.but(in_default=_any_of(marks))


def within_intervals(rows: Cohorts, fit_issues: bool) -> Bools:
    """An interval is of the performing obligors, and of any other to whom a fitted model gave a PD."""
    if rows.in_default is None:
        return np.ones(len(rows), np.bool_)
    return ~rows.in_default | (fit_issues & ~np.isnan(rows.score))


def warn_of_unknown_statuses(config: Config, labels: Mapping[str, Labels]) -> None:
    """A slip in the condition would leave every obligor in default among the forecasts."""
    for column in config.data.status_columns.keys() & labels.keys():
        seen = {event_code(text) for _, text in labels[column].texts} | {""}
        for value in values_named(column, config.data.in_default_when):
            if event_code(value) not in seen:
                log.warning("No row has %r in %r, which [data] in_default_when names.", value, column)


def _any_of(marks: Iterable[Bools | None]) -> Bools | None:
    found = [each for each in marks if each is not None and each.any()]
    return np.logical_or.reduce(found) if found else None


def _tested(values: Floats, labels: Labels) -> TestedColumn:
    levels = labels.levels(values)
    texts = pd.Series([*map(event_code, levels.names), ""])
    numbers = pd.to_numeric(texts, errors="coerce").to_numpy(np.float64)[levels.codes]
    return TestedColumn(pd.Categorical(texts)[levels.codes], numbers if labels.texts else values)
