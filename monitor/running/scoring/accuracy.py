"""Scores earlier forecasts, as they were issued, against what has happened since."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from models.compute.shards import side_by_side
from models.ranking.curves import cap_curve
from models.ranking.discrimination import accuracy_of, concordance_table
from models.ranking.inference import index_table
from models.results import ResultTable, Rows
from models.sample.counting import Standing
from models.sample.sample import Sample
from monitor.running.loading.model import MonitoredModel
from reports.tables.accuracy import CapPoint, Discrimination
from reports.tables.calibration import Outcome


def accuracy_tables(model: MonitoredModel, samples: Mapping[int, Sample]) -> Iterator[Rows[ResultTable]]:
    yield Outcome.of(each for horizon in model.scored_horizons for each in _outcomes(samples[horizon]))
    measured = [samples[horizon] for horizon in model.measured_horizons]
    for tables in side_by_side(_accuracy, measured, len(measured[0].issued)):
        yield from tables


def _accuracy(sample: Sample) -> list[Rows[ResultTable]]:
    """Each cohort of the window has its rows. The averages are of those that are judged."""
    window, horizon = sample.window, sample.horizon
    each = concordance_table(accuracy_of(sample.whole_window).indices)
    own = concordance_table(accuracy_of(window).indices)
    table = pd.concat([each.dropna(subset="period"), own[own["period"].isna()]]).sort_values(
        "measure", kind="stable"
    )
    labels = ["pooled" if period is pd.NA else sample.label(period) for period in table["period"]]
    weighted = index_table(accuracy_of(window).indices, horizon).query("cohorts == 'weighted'")
    within = own.dropna(subset="period").groupby("measure")["usable_pairs"].sum()
    weighted = weighted.assign(usable_pairs=[within.get(measure, 0) for measure in weighted["measure"]])
    table = pd.concat([table.assign(cohorts=labels), weighted], join="inner")
    if not window.size:
        table.loc[table["cohorts"].isin(["pooled", "weighted"]), "reason"] = _obstacle(sample)
    curve = cap_curve(accuracy_of(window).scores, horizon)
    points = pd.DataFrame({"horizon": horizon, **vars(curve)}) if curve else []
    return [Discrimination.of(table.assign(horizon=horizon)), CapPoint.of(points)]


def _obstacle(sample: Sample) -> str:
    span = sample.calendar.span(sample.horizon)
    if sample.window.periods:
        return "no obligor had a forecast"
    if sample.whole_window.periods:
        return f"no forecast since the restart is {span} old yet"
    oldest = sample.issued.sum(lambda rows: rows.period[:1].tolist())
    if max(min(oldest, default=sample.as_of), sample.start) + sample.horizon <= sample.as_of and sample.timed:
        return f"the forecasts that are old enough do not reach {span}"
    return f"no forecast is {span} old yet"


def _outcomes(sample: Sample) -> Iterator[Outcome]:
    forecast = slice(Standing.ALREADY_IN_DEFAULT)
    unscored = slice(Standing.NO_FORECAST, Standing.ALREADY_IN_DEFAULT)
    for period in sample.whole_window.periods:
        totals = sample.sums[period]
        has_pds = sample.has_pds and totals.rows[Standing.JUDGED]  # a score expects nothing
        yield Outcome(
            horizon=sample.horizon,
            cohort=sample.label(period),
            obligors=round(totals.obligors[forecast].sum()),
            expected=totals.expected if has_pds else np.nan,
            observed=round(totals.defaults[forecast].sum()),
            unscored=round(totals.obligors[unscored].sum()),
            unscored_defaults=round(totals.defaults[unscored].sum()),
            expected_exposure=totals.expected_exposure if has_pds else np.nan,
            defaulted_exposure=totals.defaulted_exposure,
        )
