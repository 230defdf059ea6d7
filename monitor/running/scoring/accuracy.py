"""Scores earlier forecasts, as they were issued, against what has happened since."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from models.compute.arrays import Floats
from models.compute.shards import side_by_side
from models.data.periods import Calendar
from models.judging.counts import ExpectedAndObserved
from models.judging.scored import ScoredBook
from models.ranking.discrimination import cap_curve, concordance_table
from models.ranking.inference import index_table
from models.results import ResultTable, Rows
from models.sample.outcomes import MEASURES, Estimator
from monitor.running.loading.issued_rows import IssuedRows
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.scored import scored_book
from monitor.running.loading.window import Issued
from monitor.validation.inputs import Sample
from reports.tables.accuracy import CapPoint, Discrimination
from reports.tables.calibration import Outcome


def accuracy_tables(
    model: MonitoredModel, issued: Issued, samples: Mapping[int, Sample]
) -> Iterator[Rows[ResultTable]]:
    """Each horizon uses the window's cohorts that have matured."""
    config = model.config
    yield Outcome.of(_outcomes(issued, list(samples), model.kind.pd_estimator, config.calendar))
    if config.data.weight and (book := scored_book(model, issued, issued.first)).periods:
        yield from _weighted_accuracy(book, config.outcome_periods, config.calendar)
        return
    horizons = sorted({*config.monitor.horizons, *model.settings.term_columns})
    for tables in side_by_side(
        lambda each: _accuracy(issued, samples[each], config.calendar), horizons, len(issued.rows)
    ):
        yield from tables


def _accuracy(issued: Issued, sample: Sample, calendar: Calendar) -> list[Rows[ResultTable]]:
    horizon, matured = sample.horizon, issued.matured(sample.horizon)
    table, averages = concordance_table(sample.indices), index_table(sample.indices, horizon)
    labels = ["pooled" if each is pd.NA else calendar.label(each) for each in table["period"]]
    table = table.assign(cohorts=labels)
    weighted = averages[averages["cohorts"] == "weighted"]
    within = table[table["cohorts"] != "pooled"].groupby("measure")["usable_pairs"].sum()
    weighted = weighted.assign(usable_pairs=[within.get(measure, 0) for measure in weighted["measure"]])
    table = pd.concat([table.drop(columns="period"), weighted], join="inner")
    if not matured and any(period + horizon <= issued.as_of for period in issued.periods):
        table["reason"] = f"the forecasts that are old enough do not reach {calendar.span(horizon)}"
    elif not matured:
        table["reason"] = f"no forecast is {calendar.span(horizon)} old yet"
    elif not sample.size:
        table["reason"] = "no obligor had a forecast"
    curve = cap_curve(sample.scores, horizon)
    points = pd.DataFrame({"horizon": horizon, **vars(curve)}) if curve else []
    return [Discrimination.of(table.assign(horizon=horizon)), CapPoint.of(points)]


def _weighted_accuracy(book: ScoredBook, horizon: int, calendar: Calendar) -> Iterator[Rows[ResultTable]]:
    """A flag has no date, so Harrell's C is the accuracy ratio."""
    samples = [
        (calendar.label(each), book.ranking_of(range(each, each + 1)), *sizes)
        for each, sizes in book.periods.items()
    ]
    rows, (all_rows, all_defaults) = [], map(sum, zip(*book.periods.values(), strict=True))
    for cohorts, ranking, size, defaults in [*samples, ("pooled", book.ranking, all_rows, all_defaults)]:
        values = (ranking.estimate, ranking.std_error) if ranking else (np.nan, np.nan)
        reason = "" if ranking else "there are not both defaults and others"
        rows.append((cohorts, *values, defaults * (size - defaults), size, defaults, reason))
    yield Discrimination.of(Discrimination(measure, horizon, *row) for measure in MEASURES for row in rows)
    if book.ranking:
        yield CapPoint.of(CapPoint(horizon, *point) for point in zip(*book.ranking.cap(), strict=True))


def _outcomes(
    issued: Issued, horizons: list[int], estimator: Estimator, calendar: Calendar
) -> Iterator[Outcome]:
    wanted = {
        (horizon, period): ExpectedAndObserved(horizon, estimator)
        for horizon in horizons
        for period in issued.matured(horizon)
    }

    def partials(rows: IssuedRows) -> dict[tuple[int, int], Floats]:
        cohorts = {period: rows.between(period, period + 1) for period in {period for _, period in wanted}}
        return {
            (horizon, period): statistic.partial(cohorts[period].shard(cohorts[period].ranking(horizon)))
            for (horizon, period), statistic in wanted.items()
        }

    for (horizon, period), sums in issued.rows.sum(partials).items():
        counts, is_pd = wanted[horizon, period].finish(sums), issued.has_pds(period, horizon)
        yield Outcome(
            horizon=horizon,
            cohort=calendar.label(period),
            obligors=round(counts.obligors),
            expected=counts.expected if is_pd else np.nan,  # a score expects nothing
            observed=round(counts.observed),
            unscored=round(counts.obligors - counts.scored),
            unscored_defaults=round(counts.unscored_defaults),
            expected_exposure=counts.expected_exposure if is_pd else np.nan,
            defaulted_exposure=counts.defaulted_exposure,
        )
