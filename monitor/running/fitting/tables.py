"""A fit, and the levels of its categorical covariates, as result tables."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from models.compute.arrays import Floats
from models.compute.tally import Tally
from models.data.coding import Coding, LevelCount, count_levels
from models.data.labels import level_key
from models.data.panel import Panel, ShardedPanel
from models.protocol import Fit, hazard_of
from models.results import ResultTable, Rows
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.stored import DatedFit
from monitor.running.loading.supports import support_of
from reports.tables.fits import Coefficient, FitStatus, LevelUse, OutlierShare

_EXTREME = 0.01
_FEWEST_OBLIGORS = 200


def fit_tables(model: MonitoredModel, dated: DatedFit, panel: ShardedPanel) -> Iterator[Rows[ResultTable]]:
    kind, fit, fitted = model.kind, dated.fit, panel.calendar.label(dated.period)
    table, support = fit.coefficients(), support_of(model, dated, panel)
    factors = [
        support.inflation.get(each, np.nan) if support else np.nan
        for each in zip(table["exit"], table["term"], strict=True)
    ]
    yield Coefficient.of(table.assign(fitted=fitted, period_std_error=table["std_error"] * np.array(factors)))
    yield FitStatus.of(fit.diagnostics().assign(fitted=fitted))
    yield _outliers(fit, model.charted_panels(panel))
    yield from panel.on_sample(lambda shard: list(kind.results(fit, shard)))


def _outliers(fit: Fit, panel: ShardedPanel) -> Rows[OutlierShare]:
    """A coefficient that rests on a few extreme values converges, and says little."""
    if isinstance(hazard := hazard_of(fit, "default", 0, "the fit"), str):
        return OutlierShare.of([])
    book, thinned = panel.view(lambda shard: hazard.risk_set(shard, shard.as_of).x), len(panel) > 1
    by_shard = book.map(lambda x: [Tally.of(column, thinned=thinned) for column in x.T])
    tallies = [Tally.joined(each) for each in zip(*by_shard, strict=True)]
    if (size := tallies[0].size) < _FEWEST_OBLIGORS:
        return OutlierShare.of([])
    low, middle, high = np.array([each.quantile([0.25, 0.5, 0.75]) for each in tallies]).T
    continuous, extreme = high > low, int(_EXTREME * size)  # a rare dummy is all extremes, and rightly so
    kept = 2 * extreme // len(book) + 20  # more than any shard's part of the extremes

    def squares(x: Floats) -> tuple[Floats, list[Floats]]:
        ordered = np.sort((x - middle)[:, continuous] ** 2, axis=0)
        return ordered.sum(axis=0), [ordered[-kept:].copy()]

    totals, largest = book.sum(squares)
    share = np.sort(np.concatenate(largest), axis=0)[-extreme:].sum(axis=0) / totals
    return OutlierShare.of(map(OutlierShare, np.array(hazard.names)[continuous].tolist(), share))


def level_table(model: MonitoredModel, issuer: DatedFit, panel: ShardedPanel) -> Iterator[Rows[LevelUse]]:
    fitted = panel.calendar.label(issuer.period)
    for coding in model.kind.codings(issuer.fit):
        yield LevelUse.of(_uses(coding, panel, fitted))


def _uses(coding: Coding, book: ShardedPanel, fitted: str) -> Iterator[LevelUse]:
    column = coding.column

    def today(panel: Panel) -> dict[str, LevelCount]:
        levels = panel.labels_of(column).levels(panel.covariates[column][panel.rows_in(panel.as_of)])
        return count_levels(levels, np.zeros(len(levels.codes), bool))

    now = book.sum(today)
    counts = {key: now[key].rows for key in sorted(now)}
    use = partial(LevelUse, column, base=coding.base, fitted=fitted)
    for each in coding.levels:
        obligors = counts.pop(level_key(each.name), 0)
        yield use(
            each.name, each.treatment, each.group, rows=each.rows, defaults=each.defaults, obligors=obligors
        )
    for key, obligors in counts.items():
        yield use(now[key].name, "new", coding.others, rows=0, defaults=0, obligors=obligors)
