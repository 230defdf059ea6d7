"""The inputs of an external model: how each has moved, and how well it separates defaults by itself."""

from collections.abc import Iterator
from functools import partial
from math import nan

import numpy as np

from models.compute.arrays import Bools, Ints
from models.data.panel import Panel, ShardedPanel
from models.ranking.input_power import InputPower, input_power
from models.results import ResultTable, Rows
from models.sample.cohorts import Cohorts
from models.sample.outcomes import binary_outcomes
from monitor.config.settings import Config
from monitor.running.loading.model import MonitoredModel, delivered, values_of
from monitor.running.scoring.samples import cohorts_of
from reports.tables.population import Drift, InputBin, InputSummary


def input_tables(
    model: MonitoredModel, book: ShardedPanel, horizon: int, drift: Rows[Drift]
) -> Iterator[Rows[ResultTable]]:
    if not model.settings.input_columns:
        return
    config, categorical = model.config, model.categorical(book)
    matured = book.view(lambda panel: _with_outcomes(config, panel, horizon)).kept()
    rows, defaults = matured.sum(lambda shard: (len(shard[0]), int(shard[1].sum())))
    moves = {row.variable: (row.reference_missing, row.psi, row.limit) for row in drift}
    for column in model.settings.input_columns:
        flagged = book.beside(matured).view(partial(_flagged, config.data.weight, column)).kept()
        labels, power = categorical.get(column), None
        if 0 < defaults < rows and flagged.sum(lambda shard: np.count_nonzero(~np.isnan(shard.score))):
            power = input_power(flagged, horizon, config.monitor.other_exits, labels)
            yield InputBin.of(_bins(column, power))
        ranking = power.ranking if power else None
        direction = (
            ""
            if labels or not ranking or not ranking.estimate
            else "riskier"
            if ranking.estimate > 0
            else "safer"
        )
        absent, everyone = book.sum(partial(_absent_today, config.data.weight, column))
        summary = InputSummary(
            column,
            labels is not None,
            absent / everyone if everyone else nan,
            *moves.get(column, (nan, nan, nan)),
            horizon,
            rows,
            defaults,
            power.information_value if power else nan,
            abs(ranking.estimate) if ranking else nan,
            ranking.jackknife_std_error if ranking else nan,
            direction,
            "" if ranking else _obstacle(book, column, horizon, rows),
        )
        yield InputSummary.of([summary])


def _flagged(weight: str | None, column: str, shard: tuple[Panel, tuple[Ints, Bools]]) -> Cohorts:
    panel, (rows, _) = shard
    who, outcome = (panel.obligor[rows], panel.period[rows]), (panel.lifetime[rows], panel.exit[rows])
    return Cohorts.unchecked(
        *who, delivered(panel, column, rows), *outcome, weight=values_of(panel, weight, rows)
    )


def _absent_today(weight: str | None, column: str, panel: Panel) -> tuple[float, float]:
    rows = panel.rows_in(panel.as_of)
    weights = np.ones(len(rows)) if weight is None else panel.delivered[weight][rows]
    return float(weights[np.isnan(delivered(panel, column, rows))].sum()), float(weights.sum())


def _with_outcomes(config: Config, panel: Panel, horizon: int) -> tuple[Ints, Bools]:
    """The rows that the accuracy ratio would use if each had a forecast, and which of them defaulted."""
    rows = panel.window_rows(config.window_at(panel.as_of))
    rows = rows[(panel.period[rows] + horizon <= panel.as_of) & ~panel.lacks_outcome(rows)]
    if (weights := values_of(panel, config.data.weight, rows)) is not None:
        rows = rows[weights > 0]
    cohorts = cohorts_of(panel, rows, np.zeros(len(rows)))
    outcomes = binary_outcomes(cohorts, horizon, config.monitor.other_exits)
    return rows[outcomes.used], outcomes.defaulted[outcomes.used]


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
