"""A control chart on the user's own table."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from charts.table import TableChart
from models.compute.arrays import Floats
from models.compute.frames import plain
from models.compute.inputs import check_whole
from models.display import RED, Axes, Shown, draw_lines
from pdwatch._arrays import numbers, refuse

_LONGEST_RUN = 2000  # the paths grow with it


@dataclass(frozen=True, eq=False, repr=False)
class Mewma(Shown):
    """`first_signal` is a period, or None. A `caveat` says why signals may be false too often."""

    points: pd.DataFrame
    arl0: float
    caveat: str

    @property
    def first_signal(self) -> Any:
        return next(iter(self.points["period"][self.points["signal"]]), None)

    def summary(self) -> pd.DataFrame:
        """A row for each period after the reference, with the column that has moved `furthest`."""
        return self.points.copy()

    def _figures(self) -> dict[str, Any]:
        counts = {"periods": len(self.points), "signals": int(self.points["signal"].sum())}
        return {**counts, "first_signal": self.first_signal, "arl0": self.arl0, "caveat": self.caveat}

    def _draw(self, ax: Axes) -> None:
        table, signals = self.points, self.points[self.points["signal"]]
        draw_lines(
            ax, table["period"].astype(str), {"statistic": table["statistic"]}, "distance from the reference"
        )
        ax.plot(table["limit"], "--", color=RED, label="control limit")
        ax.plot(signals["statistic"], "o", color=RED)
        ax.legend()


def mewma(
    table: pd.DataFrame | ArrayLike,
    *,
    window: int,
    reference: int = 0,
    mean: ArrayLike | None = None,
    covariance: ArrayLike | None = None,
    smoothing: float = 0.1,
    arl0: float = 200,
    seed: int = 0,
) -> Mewma:
    """Have the estimates or scores in a table moved? A multivariate exponentially weighted moving average.

    The limits are simulated, and allow for overlapping windows and for the reference's own error. They take
    the periods as independent, normal and equally precise. With few events a period, scores are far from
    normal and signal too often: chart the obligors with `charts.ControlCharts` then. It warns if the
    reference's rows show either fault, but a short reference may not.

    Parameters
    ----------
    table : DataFrame or array
        A row for each period in order, named by the index, and a column for each coefficient or score.
    window : int
        The periods behind each row: that of a rolling fit, or 1 if each row rests on its own period. It must
        be given, since overlapping windows that are taken as independent nearly always signal.
    reference : int, default 0
        How many of the first rows are known to be stable. They give the mean and the covariance.
    mean, covariance : array, optional
        Those of a row, if they are known exactly. With both, `window=1` and no reference, this is the
        textbook's chart with its fixed limit.
    smoothing : float, default 0.1
        The weight of the latest row.
    arl0 : float, default 200
        The mean number of periods to a false alarm.
    seed : int, default 0
        Of the simulated limits.

    Returns
    -------
    Mewma
        With `first_signal`, `caveat`, `plot()`, and each period's statistic and limit in `summary()`.

    Examples
    --------
    >>> import numpy as np
    >>> import pdwatch
    >>> scores = np.random.default_rng(0).normal(size=(60, 3))
    >>> scores[50:, 1] += 3
    >>> int(pdwatch.mewma(scores, window=1, reference=40).summary().query("signal")["furthest"].iloc[-1])
    1
    """
    frame = pd.DataFrame(plain(table))
    for name, value, least in (("window", window, 1), ("reference", reference, 0), ("seed", seed, 0)):
        check_whole(name, value, least)
    if not 0 < smoothing <= 1 or not 2 <= arl0 <= _LONGEST_RUN:
        raise ValueError(f"smoothing must be above 0 and at most 1, and arl0 from 2 to {_LONGEST_RUN:,}.")
    if len(frame) <= reference or frame.empty:
        raise ValueError(f"The table has no row to chart after its {reference} of reference.")
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and not frame.index.is_monotonic_increasing:
        raise ValueError("The table's periods are out of order. Sort it by its index.")
    rows = np.column_stack([_finite(values) for _, values in frame.items()])
    size = rows.shape[1]
    if reference < (needed := size + 3 if covariance is None else int(mean is None)):
        raise ValueError(f"reference must be at least {needed} rows, unless mean and covariance are given.")
    known = _in_order("mean", mean, frame, (size,)), _in_order("covariance", covariance, frame, (size, size))
    chart = TableChart(reference, window, smoothing, *known)
    if (spread := known[1]) is None:
        news = chart.news(rows[None, :reference] - rows[0])[0]  # so that a constant leaves no rounding error
        spread = news.T @ news
    _check_covariance(spread)
    statistics, distances = chart.statistics(rows)
    limits, caveat = chart.limits(rows, arl0, max(4000, int(20 * arl0)), np.random.default_rng(seed))
    if caveat:
        warnings.warn(f"Signals may be false more often than designed: {caveat}.", stacklevel=2)
    points = {"period": frame.index[reference:], "statistic": statistics, "limit": limits}
    moved = {"signal": statistics > limits, "furthest": frame.columns[np.abs(distances).argmax(axis=1)]}
    return Mewma(pd.DataFrame(points | moved), arl0, caveat)


def _finite(column: pd.Series) -> Floats:
    values = numbers(column)
    refuse(column, ~np.isfinite(values), "be finite in every period")
    return values


def _in_order(name: str, given: Any, frame: pd.DataFrame, shape: tuple[int, ...]) -> Floats | None:
    """Labels that are the table's columns are matched."""
    if given is None:
        return None
    if isinstance(given, pd.Series | pd.DataFrame) and all(set(each) == set(frame) for each in given.axes):
        given = given.loc[frame.columns, frame.columns] if given.ndim == 2 else given.loc[frame.columns]
    values = np.array(given, np.float64, ndmin=len(shape))
    if values.shape != shape or not np.isfinite(values).all():
        raise ValueError(
            f"{name} must hold finite numbers in the shape {shape}, as the table has {shape[0]} columns."
        )
    return values


def _check_covariance(matrix: Floats) -> None:
    spread = np.sqrt(np.diag(matrix).clip(0))
    scaled = matrix / np.outer(spread, spread).clip(1e-300)
    if not (spread.all() and np.allclose(scaled, scaled.T) and np.linalg.eigvalsh(scaled)[0] > 1e-10):
        raise ValueError(
            "The covariance must be symmetric and positive: no column may be constant, or repeat others."
        )
