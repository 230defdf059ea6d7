"""Whether PDs match the default rates that followed, and what would match better.

A run keeps what the recalibrated PDs are made from, and `export` makes each obligor's.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd

from models.backtesting.calibration import (
    Calibration,
    ChiSquare,
    brier_score,
    buckets_of,
    calibration_in,
    hosmer_lemeshow,
)
from models.backtesting.recalibration import CalibrationModel, Form, PdPath, calibration_model
from models.compute.arrays import Floats
from models.compute.shards import Shards
from models.ranking.discrimination import accuracy_of
from models.results import ResultTable, Rows
from models.sample.sample import Sample
from reports.tables.calibration import BrierScore, Bucket, CalibrationTest, Proposal, ProposedPd

_NO_PATH = "it needs a PD for every period up to the horizon"
SOURCES = ("proposals", "calibration_tests", "calibration")
_COLUMNS = ["pd", "parametric", "by_bucket"]


def calibration_tables(
    sample: Sample, count: int, forecast: Shards[pd.DataFrame] | None
) -> Iterator[Rows[ResultTable]]:
    """In `count` buckets. With today's `forecast`, also the means of its recalibrated PDs. They are a
    proposal, and nothing issues them.
    """
    cohorts, horizon, estimator = sample.window.bare, sample.horizon, sample.estimator
    if sample.totals(sample.window.periods).outside:
        reason = "some PDs lie outside 0 to 1, so no calibration is tested"
        yield BrierScore.of([BrierScore(horizon, np.nan, np.nan, np.nan, reason)])
        return
    bins = buckets_of(cohorts, count, accuracy_of(sample.window).scores.whole)
    buckets = calibration_in(bins, cohorts, horizon, estimator)
    yield Bucket.of(buckets.buckets.assign(horizon=horizon, estimator=estimator))
    path = None
    if all(sample.window.rows.map(lambda rows: rows.path is not None)):
        path = sample.window.rows.view(lambda rows: PdPath(*np.asarray(rows.path).T))
    fits: dict[Form, CalibrationModel] = {}
    for form in get_args(Form):
        if form == "log_logistic" and horizon == 1:  # over one period it is the logit model
            fits[form] = replace(fits["logit"], form=form)
        elif form == "logit" or horizon == 1 or path:
            fits[form] = calibration_model(cohorts, horizon, form, estimator=estimator, path=path)
        else:
            fits[form] = CalibrationModel(form, reason=_NO_PATH)
    tests = {
        "q": buckets.q,
        "published_q": buckets.published_q,
        "overall": buckets.overall,
        "hosmer_lemeshow": hosmer_lemeshow(cohorts, horizon, estimator=estimator, buckets=count),
    }
    yield CalibrationTest.of(_row(horizon, name, test) for name, test in tests.items())
    yield CalibrationTest.of(_row(horizon, form, fit.test, fit) for form, fit in fits.items())
    brier = brier_score(cohorts, horizon, estimator=estimator)
    yield BrierScore.of(
        [BrierScore(horizon, brier.estimate, brier.std_error, brier.skill, brier.reason or "")]
    )
    if forecast is not None:
        yield mean_proposal(forecast, horizon, fits["logit"], buckets)


def _row(horizon: int, name: str, test: ChiSquare, fit: CalibrationModel | None = None) -> CalibrationTest:
    line, reason = ((fit.intercept, fit.slope), fit.reason) if fit else ((np.nan, np.nan), None)
    return CalibrationTest(
        horizon,
        name,
        test.statistic,
        test.degrees_of_freedom,
        test.p_value,
        *line,
        reason or test.reason or "",
    )


def proposed_pds(
    forecast: pd.DataFrame, horizon: int, logit: CalibrationModel, buckets: Calibration
) -> pd.DataFrame:
    pds = forecast[f"pd_{horizon}"]
    valid = pds.where(pds.between(0, 1)).to_numpy()
    columns = dict(zip(_COLUMNS, (pds, logit.recalibrate(valid), buckets.recalibrate(valid)), strict=True))
    return pd.DataFrame({"obligor": forecast["obligor"], "horizon": horizon, **columns})


def mean_proposal(
    forecast: Shards[pd.DataFrame], horizon: int, logit: CalibrationModel, buckets: Calibration
) -> Rows[Proposal]:
    def sums(frame: pd.DataFrame) -> Floats | None:
        if f"pd_{horizon}" not in frame or not len(frame):
            return None
        rows = proposed_pds(frame, horizon, logit, buckets)[_COLUMNS]
        return np.array([rows.sum(), rows.count()])

    if (found := forecast.sum(sums)) is None:
        return Proposal.of([])
    return Proposal.of([Proposal(horizon, *found[0] / np.where(found[1] > 0, found[1], np.nan))])


def derived_proposals(
    tables: Mapping[str, pd.DataFrame], forecast_of: Callable[[str], Iterable[pd.DataFrame]]
) -> Iterator[pd.DataFrame]:
    """A run's `proposed_pds` in parts, from its stored `SOURCES` and each model's forecast in parts.

    That has its remedy in the column proposed_H, if there is one at the horizon H.
    """
    for row in tables["proposals"].itertuples():
        tests, buckets = (
            each[(each["model"] == row.model) & (each["horizon"] == row.horizon)]
            for each in map(tables.__getitem__, SOURCES[1:])
        )
        logit = CalibrationModel(
            "logit", *tests.loc[tests["test"] == "logit", ["intercept", "slope"]].iloc[0]
        )
        calibration = Calibration(buckets, ChiSquare(), ChiSquare(), ChiSquare())
        for forecast in forecast_of(row.model):
            part = proposed_pds(forecast, row.horizon, logit, calibration).assign(
                as_of=row.as_of, model=row.model, proposed_pd=forecast.get(f"proposed_{row.horizon}", np.nan)
            )
            yield part[list(ProposedPd.stored_dtypes())]
