"""The levels of a model's categorical covariates as a result table."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from models.data.coding import Coding, LevelCount, count_levels
from models.data.labels import level_key
from models.data.panel import Panel, ShardedPanel
from models.results import Rows
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.stored import DatedFit
from reports.tables.fits import LevelUse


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
