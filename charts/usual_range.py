"""The usual range of a periodic metric, learnt from its values in the reference period."""

from dataclasses import dataclass

import numpy as np

from charts.limits.tolerance import LAWS, LOG_LAWS, lag_one_autocorrelation, tolerance_interval
from charts.settings import UsualRangeSettings
from models.compute.arrays import Floats
from models.protocol import NotEvaluable

FEWEST_PERIODS = 12
_REPLICATES = 4000  # a confidence of 90% is then met to about half a percentage point
_MOST_REPLICATES = 100_000
_ROUNDING = 1e-10  # a spread below this share of the values is arithmetic, not data


@dataclass(frozen=True)
class UsualRange:
    """`periods` counts the values it rests on, and `autocorrelation` is between neighbours among them."""

    lower: float
    upper: float
    law: str
    autocorrelation: float
    periods: int


def usual_range(values: Floats, law: str, settings: UsualRangeSettings, seed: int) -> UsualRange:
    """A tolerance interval that bounds each tail, allowing for the series' estimated autocorrelation.

    `values` are in time order, with NaN for a period without one. Such gaps are closed up: what matters is
    how much each value repeats the one before it.
    """
    if law not in LAWS | LOG_LAWS:
        raise ValueError(f"law must be one of {', '.join(LAWS | LOG_LAWS)}, not {law!r}.")
    series = np.asarray(values, dtype=np.float64)
    series = series[~np.isnan(series)]
    if len(series) < FEWEST_PERIODS:
        raise NotEvaluable(
            f"it has a value in {len(series)} of the reference periods, and {FEWEST_PERIODS} are needed"
        )
    if np.isinf(series).any():
        raise NotEvaluable("it was infinite in a reference period")
    if np.ptp(series) <= _ROUNDING * np.abs(series).max():
        raise NotEvaluable(f"it was {series[0]:g} in every reference period, so it has no range")
    if law in LOG_LAWS and series.min() <= 0:
        raise NotEvaluable(f"it fell to {series.min():g}, and the {law} law needs positive values")
    replicates = max(_REPLICATES, round(10 / (1 - settings.confidence)))
    if replicates > _MOST_REPLICATES:
        raise NotEvaluable(f"a confidence of {settings.confidence} is too near 1 to be simulated")

    autocorrelation = lag_one_autocorrelation(np.log(series) if law in LOG_LAWS else series)
    try:
        interval = tolerance_interval(
            series,
            law=law,
            content=settings.content,
            confidence=settings.confidence,
            control="tails",
            autocorrelation=autocorrelation,
            replicates=replicates,
            seed=seed,
        )
    except ValueError:
        raise NotEvaluable(f"the {law.replace('_', ' ')} law could not be fitted to its values") from None
    if not np.isfinite([interval.lower, interval.upper]).all():
        raise NotEvaluable("its values are too few and too scattered to bound its range")
    return UsualRange(interval.lower, interval.upper, law, autocorrelation, len(series))
