"""Whether PDs match the default rates that followed, and what would match better."""

from collections.abc import Iterator
from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd

from models.backtesting.calibration import ChiSquare, brier_score, calibration, hosmer_lemeshow
from models.backtesting.recalibration import CalibrationModel, Form, PdPath, calibration_model
from models.compute.shards import Shards
from models.results import ResultTable, Rows
from models.sample.sample import Sample
from monitor.validation.proposals import mean_proposal
from reports.tables.calibration import BrierScore, Bucket, CalibrationTest

_NO_PATH = "it needs a PD for every period up to the horizon"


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
    buckets = calibration(cohorts, horizon, estimator=estimator, buckets=count)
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
