"""Gives a model's rows the columns by which their errors are explained and priced."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from models.causes.inputs import Columns, Inputs, challenger_column, described, uniform
from models.compute.arrays import Floats, Ints
from models.compute.shards import Shards
from models.data.panel import Panel, ShardedPanel
from models.judging.groupings import Grouping
from models.remedies.cost import LGD, MATURITY
from models.sample.cohorts import Cohorts
from models.sample.counting import standing_of
from models.sample.sample import Sample
from monitor.config.settings import Config
from monitor.running.loading.cohorts import by_cohort, cohort_today
from monitor.running.loading.model import MonitoredModel, delivered


@dataclass(frozen=True, eq=False)
class Challenger:
    """Another model's PDs over the same horizon: as they were issued, and today's."""

    sample: Sample
    forecast: Shards[pd.DataFrame]


@dataclass(frozen=True, eq=False)
class _PanelColumns(Columns):
    panel: Panel
    challengers: Mapping[str, tuple[Cohorts, int]]  # their rows, and the first cohort that counts

    def places(self, rows: Cohorts) -> Floats:
        return self._places.take(rows.obligor)

    @cached_property
    def _places(self) -> Floats:
        return uniform(self.panel.id_hashes)

    def reader(self, rows: Cohorts) -> Callable[[str], Floats]:
        return _Reader(self, rows).read

    def beside(self, rows: Cohorts, amounts: Floats) -> tuple[Callable[[str], Floats], Floats]:
        """The panel's other rows have amounts of 0."""
        spread = np.zeros((self.panel.runs.size, amounts.shape[1]))
        whole = np.dtype((np.void, spread.strides[0]))  # NumPy moves a row quickest as one item
        places = self.panel.runs.rows_of(rows.obligor, rows.period)
        spread.view(whole).put(places, np.ascontiguousarray(amounts, np.float64).view(whole))
        return self.panel.delivered.__getitem__, spread


@dataclass(frozen=True, eq=False)
class _Reader:
    source: _PanelColumns
    rows: Cohorts

    def read(self, name: str) -> Floats:
        if name not in self.source.challengers:
            return delivered(self.source.panel, name, self._in_panel)
        (other, first), size = self.source.challengers[name], len(self.source.panel.id_texts)
        keys, wanted = (each.period.astype(np.int64) * size + each.obligor for each in (other, self.rows))
        if not len(keys):
            return np.full(len(wanted), np.nan)
        other = other.take(at := np.searchsorted(keys, wanted).clip(max=len(keys) - 1))
        counts = (keys[at] == wanted) & (other.period >= first) & (standing_of(other) == 0)
        return np.where(counts, other.score.clip(0, 1), np.nan)

    @cached_property
    def _in_panel(self) -> Ints:
        return self.source.panel.runs.rows_of(self.rows.obligor, self.rows.period)


def inputs_of(model: MonitoredModel, book: ShardedPanel, challengers: Mapping[str, Challenger]) -> Inputs:
    """A segment is searched as such, and is no input here."""
    settings, segments = model.settings, model.config.monitor.segments
    own = (*(() if settings.given_by else settings.columns), *settings.input_columns)
    names = [name for name in own if name in book.columns and name not in segments]
    levels = {name: dict(labels.texts) for name, labels in model.categorical(book).items()}
    columns = {name: challenger_column(name) for name in challengers}
    firsts = [each.sample.live_from for each in challengers.values()]

    def of_shard(shard: list) -> Columns:
        return _PanelColumns(
            shard[0], dict(zip(columns.values(), zip(shard[1:], firsts, strict=True), strict=True))
        )

    views: list[Shards] = [book, *(each.sample.issued for each in challengers.values())]
    return Inputs(names, levels, columns, Shards.together(views).view(of_shard))


def todays_rows(
    config: Config,
    book: Shards[Panel],
    forecasts: Mapping[str, Shards[pd.DataFrame]],
    horizon: int,
    groupings: Sequence[Grouping],
    names: Sequence[str],
) -> Shards[Cohorts]:
    """Those that have a PD, `described`. `forecasts` has the model's own first, and then its challengers'."""
    views: list[Shards] = [book, *forecasts.values()]
    return Shards.together(views).view(
        partial(_today, config, list(forecasts)[1:], f"pd_{horizon}", groupings, names)
    )


def _today(
    config: Config,
    challengers: Sequence[str],
    column: str,
    groupings: Sequence[Grouping],
    names: Sequence[str],
    shard: list,
) -> Cohorts:
    panel, *frames = shard
    rows, *others = (cohort_today(panel, each, column, config) for each in frames)
    rows, kept = rows.but(score=rows.score.clip(0, 1), grade=None), ~np.isnan(rows.score)
    wanted = dict(zip(names, names, strict=True)) | {LGD: config.data.lgd, MATURITY: config.data.maturity}
    values = {
        key: by_cohort(panel, [panel.as_of], panel.delivered.get(name))
        for key, name in wanted.items()
        if name
    }
    values |= {
        challenger_column(name): each.score.clip(0, 1) for name, each in zip(challengers, others, strict=True)
    }
    return described(rows.select(kept), groupings, {name: each[kept] for name, each in values.items()})
