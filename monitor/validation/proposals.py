"""Recalibrated PDs. A run keeps what they are made from, and `export` makes each obligor's."""

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from models.backtesting.calibration import Calibration, ChiSquare
from models.backtesting.recalibration import CalibrationModel
from models.compute.arrays import Floats
from models.compute.shards import Shards
from models.results import Rows
from reports.tables.calibration import Proposal, ProposedPd

SOURCES = ("proposals", "calibration_tests", "calibration")
_COLUMNS = ["pd", "parametric", "by_bucket"]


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
    """A run's `proposed_pds` in parts, from its stored `SOURCES` and each model's forecast in parts."""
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
                as_of=row.as_of, model=row.model
            )
            yield part[list(ProposedPd.stored_dtypes())]
