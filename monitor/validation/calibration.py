"""Whether PDs match the default rates that followed, and what would match better."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import get_args

import numpy as np
import pandas as pd

from models.validation.calibration import brier_score, calibration, hosmer_lemeshow
from models.validation.recalibration import CalibrationModel, Form, calibration_model
from monitor.results import Piece
from monitor.validation.case import Case, Sample

_NO_PATH = "it needs a PD for every period up to the horizon"


def calibration_pieces(case: Case, sample: Sample, forecast: pd.DataFrame | None) -> Iterator[Piece]:
    """With today's `forecast`, also its recalibrated PDs. They are a proposal, and nothing issues them."""
    cohorts, horizon, estimator = sample.cohorts, sample.horizon, case.estimator
    if ((cohorts.score < 0) | (cohorts.score > 1)).any():
        row = {"horizon": horizon, "estimate": np.nan, "std_error": np.nan, "skill": np.nan}
        yield (
            "brier",
            pd.DataFrame([row | {"reason": "some PDs lie outside 0 to 1, so no calibration is tested"}]),
        )
        return
    count = case.config.validation.buckets
    buckets = calibration(cohorts, horizon, estimator=estimator, buckets=count)
    yield "calibration", buckets.buckets.assign(horizon=horizon, estimator=estimator)
    fits = {
        form: calibration_model(cohorts, horizon, form, estimator=estimator, path=sample.path)
        if form == "logit" or horizon == 1 or sample.path
        else CalibrationModel(form, reason=_NO_PATH)
        for form in get_args(Form)
    }
    tests = {
        "q": buckets.q,
        "published_q": buckets.published_q,
        "overall": buckets.overall,
        "hosmer_lemeshow": hosmer_lemeshow(cohorts, horizon, estimator=estimator, buckets=count),
    }
    rows = [
        {"test": name, **asdict(test), "intercept": np.nan, "slope": np.nan, "reason": test.reason or ""}
        for name, test in tests.items()
    ]
    rows += [
        {
            "test": form,
            **asdict(fit.test),
            "intercept": fit.intercept,
            "slope": fit.slope,
            "reason": fit.reason or fit.test.reason or "",
        }
        for form, fit in fits.items()
    ]
    yield "calibration_tests", pd.DataFrame(rows).assign(horizon=horizon)
    brier = brier_score(cohorts, horizon, estimator=estimator)
    yield "brier", pd.DataFrame([{"horizon": horizon, **asdict(brier), "reason": brier.reason or ""}])
    if forecast is not None and f"pd_{horizon}" in forecast:
        pds = forecast[f"pd_{horizon}"]
        valid = pds.where(pds.between(0, 1)).to_numpy()
        proposal = {
            "pd": pds,
            "parametric": fits["logit"].recalibrate(valid),
            "by_bucket": buckets.recalibrate(valid),
        }
        yield "proposed_pds", pd.DataFrame({"obligor": forecast["obligor"], "horizon": horizon, **proposal})
