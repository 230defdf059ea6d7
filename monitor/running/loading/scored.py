"""The matured rows of a scored table, with the forecasts that were issued for them."""

import numpy as np

from models.compute.arrays import chosen
from models.data.exits import Exit
from models.judging.scored import ScoredBook, ScoredTable, count_certain, marks_default
from monitor.running.loading.issued_rows import IssuedRows
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.window import Issued


def scored_book(model: MonitoredModel, issued: Issued, first: int) -> ScoredBook:
    """The cohorts from `first` on."""
    calendar, horizon = model.config.calendar, model.config.outcome_periods
    matured, has_pds = (
        issued.between(first, issued.as_of - horizon + 1),
        bool(model.kind.own_horizons(calendar)),
    )
    marked = has_pds and marks_default(
        matured.sum(lambda rows: count_certain(rows.ranking(horizon), rows.exit == Exit.DEFAULT))
    )

    def table(rows: IssuedRows) -> ScoredTable:
        missing, in_default = np.isnan(rows.ranking(horizon)), (rows.ranking(horizon) == 1) & marked
        lost = missing & (rows.exit == Exit.DEFAULT)
        unscored = lost.sum() if rows.weight is None else rows.weight[lost].sum()
        rows = rows.take(chosen(~missing & ~in_default))
        score = rows.ranking(horizon)
        return ScoredTable(
            calendar,
            horizon * 12 // calendar.per_year,
            rows.period,
            score,
            rows.exit == Exit.DEFAULT,
            score.clip(0, 1) if has_pds else None,
            rows.obligor,
            rows.entered,
            rows.weight,
            rows.exposure,
            rows.groups,
            unscored=float(unscored),
            in_default=int(in_default.sum()),
        )

    return ScoredBook(matured.view(table))
