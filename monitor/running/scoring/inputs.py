"""The inputs of an external model: how each has moved, and how well it separates defaults by itself."""

from collections.abc import Iterator
from functools import partial
from math import nan

import numpy as np

from models.compute.shards import Shards
from models.data.panel import Panel, ShardedPanel
from models.ranking.discrimination import accuracy_of
from models.ranking.input_power import InputPower, input_power
from models.results import ResultTable, Rows
from models.sample.cohorts import Cohorts
from models.sample.sample import Sample
from monitor.running.loading.issued import by_cohort
from monitor.running.loading.model import MonitoredModel, delivered
from reports.tables.population import Drift, InputBin, InputSummary


def input_tables(
    model: MonitoredModel, book: ShardedPanel, sample: Sample, drift: Rows[Drift]
) -> Iterator[Rows[ResultTable]]:
    """On the rows of the model's own accuracy ratio."""
    moves = {row.variable: (row.reference_missing, row.psi, row.limit) for row in drift}
    for column in model.settings.input_columns:
        own = accuracy_of(sample.window).pooled("accuracy_ratio")
        labels = model.categorical(book).get(column)
        power = None
        rows = _ranked_by(column, book, sample)
        if not own.reason and rows.sum(lambda shard: np.count_nonzero(~np.isnan(shard.score))):
            power = input_power(rows, sample.horizon, sample.other_exits, labels)
            yield InputBin.of(_bins(column, power))
        ranking, direction = power.ranking if power else None, ""
        if ranking and ranking.estimate and not labels:
            direction = "riskier" if ranking.estimate > 0 else "safer"
        absent, everyone = book.sum(partial(_absent_today, model.config.data.weight, column))
        summary = InputSummary(
            column,
            labels is not None,
            absent / everyone if everyone else nan,
            *moves.get(column, (nan, nan, nan)),
            horizon=sample.horizon,
            rows=own.rows,
            defaults=own.defaults,
            information_value=power.information_value if power else nan,
            gini=abs(ranking.estimate) if ranking else nan,
            std_error=ranking.jackknife_std_error if ranking else nan,
            higher_is=direction,
            reason="" if ranking else _obstacle(book, column, sample.horizon, own.rows),
        )
        yield InputSummary.of([summary])


def _ranked_by(column: str, book: ShardedPanel, sample: Sample) -> Shards[Cohorts]:
    periods = sample.periods

    def with_input(shard: tuple[Panel, Cohorts]) -> Cohorts:
        panel, rows = shard
        values = by_cohort(panel, periods, panel.delivered.get(column))
        return rows.bare().but(in_default=rows.in_default, groups={column: values})

    rows = sample.rows(sample.window.periods, of=book.beside(sample.issued).view(with_input))
    return rows.view(lambda own: own.bare().but(score=own.groups[column])).kept()


def _absent_today(weight: str | None, column: str, panel: Panel) -> tuple[float, float]:
    rows = panel.rows_in(panel.as_of)
    weights = np.ones(len(rows)) if weight is None else panel.delivered[weight][rows]
    return float(weights[np.isnan(delivered(panel, column, rows))].sum()), float(weights.sum())


def _obstacle(panel: ShardedPanel, column: str, horizon: int, rows: int) -> str:
    if column not in panel.columns:
        return "no delivery has this column"
    if not rows:
        return f"no row of the window is {panel.calendar.span(horizon)} old yet"
    return "the matured rows that have it do not include both defaults and others"


def _bins(column: str, power: InputPower) -> Iterator[InputBin]:
    sizes = power.defaults + power.others
    for row in zip(power.bins, sizes / sizes.sum(), power.defaults / sizes, power.evidence, strict=True):
        yield InputBin(column, *row)
