"""What the tests of calibration return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from models.compute.arrays import Floats
from models.compute.inputs import band_of
from models.display import RED, Shown, draw_intervals, draw_rates, draw_reason, normal_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ROUNDING = 1e-12


@dataclass(frozen=True, repr=False)
class ChiSquare(Shown):
    statistic: float = np.nan
    degrees_of_freedom: int = 0
    p_value: float = np.nan
    reason: str | None = None

    @classmethod
    def of(cls, statistic: float, freedom: int) -> "ChiSquare":
        statistic = max(statistic, 0.0)
        return cls(float(statistic), freedom, float(special.chdtrc(freedom, statistic)))

    def _draw(self, ax: "Axes") -> None:
        if not self.degrees_of_freedom:
            draw_reason(ax, self.reason or "there is no test")
            return
        values = np.linspace(0, max(1.1 * self.statistic, special.chdtri(self.degrees_of_freedom, 1e-3)), 200)
        ax.plot(values, special.chdtrc(self.degrees_of_freedom, values))
        ax.plot(self.statistic, self.p_value, "D", color=RED)
        ax.set(xlabel="statistic", ylabel="p-value")


@dataclass(frozen=True, repr=False)
class Brier(Shown):
    """The mean squared error. `skill` is the share of a constant PD's error that the PDs remove."""

    estimate: float = np.nan
    std_error: float = np.nan
    skill: float = np.nan
    reason: str | None = None

    def _draw(self, ax: "Axes") -> None:
        if np.isnan(self.estimate):
            draw_reason(ax, self.reason or "there is no estimate")
            return
        ends = normal_interval(np.array([self.estimate]), self.std_error)
        draw_intervals(ax, ["the PDs"], [self.estimate], *ends, "Brier score, with its 95% interval")


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Shown):
    """`buckets` has the columns bucket, upper_pd, rows, defaults, predicted, observed, std_error, reason.

    `q` is the test to act on. `published_q` is eq. 2.16 as it stands, which rejects too often.
    `overall` is `q` on a single bucket.
    """

    buckets: pd.DataFrame
    q: ChiSquare
    published_q: ChiSquare
    overall: ChiSquare

    def recalibrate(self, pds: ArrayLike) -> Floats:
        """The observed rate of each PD's bucket, pooled with its neighbours where it would reverse the order.

        A bucket below the first default is pooled too, so that no PD becomes 0. NaN stays NaN, and all are
        NaN if no bucket has a default.

        Parameters
        ----------
        pds : array-like
            PDs as issued.

        Returns
        -------
        ndarray
            The PDs that the outcomes suggest.

        Examples
        --------
        >>> import models, pdwatch
        >>> book = pdwatch.simulate_scores()
        >>> cohorts = models.Cohorts(book.id, 0 * book.id, book.pd, book.months, book.default_12m)
        >>> models.calibration(cohorts, 12, estimator="incidence").recalibrate([0.01]).round(2).tolist()
        [0.01]
        """
        values = checked_pds(pds)
        usable = self.buckets.dropna(subset="observed")
        rate, rows = usable["observed"].to_numpy(copy=True), usable["rows"].to_numpy(np.float64)
        if not rate.any():
            return np.full(values.shape, np.nan)
        safest = slice(int(np.argmax(rate > 0)) + 1)
        rate[safest] = np.average(rate[safest], weights=rows[safest])
        ordered = np.minimum(optimize.isotonic_regression(rate, weights=rows).x, 1)
        return np.where(np.isnan(values), np.nan, ordered[band_of(values, usable["upper_pd"].iloc[:-1])])

    def summary(self) -> pd.DataFrame:
        """The `buckets`."""
        return self.buckets.copy()

    def _figures(self) -> dict[str, Any]:
        test = {"q": self.q.statistic, "p_value": self.q.p_value, "reason": self.q.reason}
        return {"buckets": len(self.buckets), "rows": int(self.buckets["rows"].sum()), **test}

    def _draw(self, ax: "Axes") -> None:
        lower, upper = normal_interval(self.buckets["observed"], self.buckets["std_error"])
        draw_rates(ax, self.buckets["predicted"], self.buckets["observed"], lower.clip(lower=0), upper)


def checked_pds(pds: ArrayLike) -> Floats:
    """A PD that only rounding has pushed out of range is put back."""
    values = np.asarray(pds, dtype=np.float64)
    if not ((values < 0) | (values > 1)).any():
        return values
    if (wrong := (values < -ROUNDING) | (values > 1 + ROUNDING)).any():
        raise ValueError(
            f"PDs must lie between 0 and 1, but one is {values[wrong][0]:.13g}. Is it a percentage?"
        )
    return values.clip(0, 1)
