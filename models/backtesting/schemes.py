"""Out-of-sample forecasts under the recursive, rolling and circular rolling-window schemes (Orth 2012, 2.3).

Folds do not depend on each other, so any executor gives the same result as a plain loop.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, Protocol

import numpy as np
import pandas as pd

from models.backtesting.recalibration import PdPath
from models.compute.shards import Shards
from models.data.exits import Exit
from models.data.history import History
from models.data.panel import Panel
from models.data.periods import Calendar
from models.display import Axes, Shown, draw_lines
from models.protocol import Fit, Forecast, Model, NotEvaluable
from models.sample.cohorts import Cohorts
from models.sample.outcomes import check_choice, check_horizon

Scheme = Literal["recursive", "rolling", "circular"]


@dataclass(frozen=True)
class Fold:
    """Forecast from `origin`, having fitted on the `window` origins before it.

    With a `block`, the fit also has what follows that many periods after the origin. Outcomes are those
    known at `as_of`.
    """

    origin: int
    as_of: int
    window: int
    block: int | None = None


@dataclass(frozen=True, eq=False, repr=False)
class OutOfSample(Shown):
    """`forecasts` has a row for each origin, obligor and matured horizon that has a score.

    Its columns are period, horizon, obligor, code (the history's number for the obligor), score, pd,
    pd_start and pd_end (see `PdPath`), lifetime and exit. The PDs are NaN for a model that only ranks.
    `folds` has period, horizon, obligors, scored and the reason why none was scored.
    """

    forecasts: pd.DataFrame
    folds: pd.DataFrame
    calendar: Calendar | None = None

    @classmethod
    def joined(cls, parts: Sequence["OutOfSample"]) -> "OutOfSample":
        return cls(
            pd.concat([each.forecasts for each in parts], ignore_index=True),
            pd.concat([each.folds for each in parts], ignore_index=True),
            parts[0].calendar,
        )

    def cohorts(self, horizon: int) -> Cohorts:
        """The score is the PD wherever the model issues one at that horizon."""
        rows = self.forecasts[self.forecasts["horizon"] == horizon]
        return Cohorts(*(rows[name].to_numpy() for name in ("code", "period", "score", "lifetime", "exit")))

    def path(self, horizon: int) -> PdPath | None:
        """For the hazard calibration models; None unless the model issues PDs for every period."""
        rows = self.forecasts.loc[self.forecasts["horizon"] == horizon, ["pd_start", "pd_end"]]
        return None if rows.isna().any(axis=None) else PdPath(*rows.to_numpy().T)

    def summary(self) -> pd.DataFrame:
        """The `folds`."""
        return self.folds.copy()

    def _figures(self) -> dict[str, Any]:
        horizons = ", ".join(map(str, self.folds["horizon"].unique()))
        return {
            "folds": self.folds["period"].nunique(),
            "horizons": horizons,
            "forecasts": len(self.forecasts),
        }

    def _draw(self, ax: Axes) -> None:
        scored = self.folds.pivot_table("scored", "period", "horizon")
        series = {f"horizon {horizon}": counts for horizon, counts in scored.items()}
        names = scored.index.map(self.calendar.label) if self.calendar else scored.index
        draw_lines(ax, names, series, "obligors scored")


class Dated(Protocol):
    """Such as a `History`."""

    first_period: int
    last_period: int


def plan_folds(
    history: Dated,
    scheme: Scheme,
    horizons: Sequence[int],
    *,
    first: int | None = None,
    as_of: int | None = None,
    window: int | None = None,
    block: int | None = None,
    step: int = 1,
) -> list[Fold]:
    """A fold every `step` periods from `first`, for as long as the shortest horizon matures by `as_of`.

    Parameters
    ----------
    history : History
        All rows of the data.
    scheme : {"recursive", "rolling", "circular"}
        "recursive" fits on all earlier origins and "rolling" on the last `window`. "circular" fits on
        everything but the `block` periods after the origin, and so uses the future.
    horizons : list of int
        In periods.
    first : int, optional
        The first origin. By default the first period for "circular", and otherwise a window after it or,
        without a window, the history's middle.
    as_of : int, optional
        The last period to use; by default the history's.
    window : int, optional
        In periods. The rolling scheme needs it.
    block : int, optional
        In periods; by default the longest horizon.
    step : int, default 1
        The periods between two folds.

    Returns
    -------
    list of Fold
        For `out_of_sample`.

    Examples
    --------
    >>> import models
    >>> history = models.simulate(periods=36, default_rate=0.1).history()
    >>> len(models.plan_folds(history, "rolling", [6], window=12, step=6))
    3
    """
    check_choice("scheme", scheme, Scheme)
    _check_horizons(horizons)
    if step < 1 or (window is not None and window < 1):
        raise ValueError("step and window must be at least one period.")
    if scheme == "rolling" and window is None:
        raise ValueError("The rolling scheme needs a window.")
    if block is not None and (scheme != "circular" or block < max(horizons)):
        raise ValueError("A block goes with the circular scheme, and must cover the longest horizon.")
    begin, as_of = history.first_period, history.last_period if as_of is None else as_of
    if first is None:
        first = begin if scheme == "circular" else begin + (window or max((as_of - begin) // 2, 1))
    origins = range(max(first, begin), as_of - min(horizons) + 1, step)
    if scheme == "circular":
        return [Fold(origin, as_of, as_of - begin, block or max(horizons)) for origin in origins]
    fixed = window if scheme == "rolling" else None
    return [Fold(origin, as_of, fixed or max(origin - begin, 1)) for origin in origins]


def out_of_sample(
    history: History,
    model: Model,
    folds: Sequence[Fold],
    horizons: Sequence[int],
    *,
    executor: Executor | None = None,
) -> OutOfSample:
    """Refit a model for each fold, and set its forecasts beside what happened.

    Parameters
    ----------
    history : History
        All rows of the data.
    model : Model
        Such as a `ForwardIntensity`.
    folds : list of Fold
        From `plan_folds`.
    horizons : list of int
        In periods.
    executor : concurrent.futures.Executor, optional
        Where the folds are run; by default in this thread.

    Returns
    -------
    OutOfSample
        Its `cohorts(horizon)` go into any measure of accuracy or calibration.

    Examples
    --------
    >>> import models
    >>> history = models.simulate(periods=36, default_rate=0.1).history()
    >>> folds = models.plan_folds(history, "recursive", [6], step=6)
    >>> result = models.out_of_sample(history, models.ForwardIntensity(["dtd"]), folds, [6])
    >>> round(models.accuracy_ratio(result.cohorts(6), 6).estimate, 1)
    0.6
    """
    if not folds:
        raise NotEvaluable("the history is too short for any forecast to mature")
    work = partial(forecast_fold, history, model, horizons)
    return OutOfSample.joined(list(executor.map(work, folds) if executor else map(work, folds)))


def forecast_fold(history: History, model: Model, horizons: Sequence[int], fold: Fold) -> OutOfSample:
    """One fit and its forecasts, beside what then happened."""
    return forecast_with(history, model, horizons, fold, fit_fold(history, model, horizons, fold))


def fit_fold(
    history: History | Shards[History], model: Model, horizons: Sequence[int], fold: Fold
) -> Fit | None:
    """None for a model that is run elsewhere."""
    _check_horizons(horizons)
    if not model.fit_issues:
        return None
    training = Shards.of(history).view(lambda shard: training_panel(shard, fold, model.lookback))
    return model.fit_book(
        training.kept() if model.fits_every_shard else training, window=fold.window, horizon=max(horizons)
    )


def forecast_with(
    history: History, model: Model, horizons: Sequence[int], fold: Fold, fit: Fit | None
) -> OutOfSample:
    if fit is None:
        forecast = model.given(history.as_of(fold.origin, since=fold.origin - model.lookback), fold.origin)
        failure = ""
        assert forecast is not None
    else:
        known = (
            training_panel(history, fold, model.lookback)
            if fold.block is None
            else history.as_of(fold.origin)
        )
        forecast = fit.predict(known)
        diagnostics = fit.diagnostics()
        failed = diagnostics["status"].isin(["failed", "no_events"]) & (diagnostics["exit"] == "default")
        failure = next(iter(diagnostics["message"][failed]), "")

    later = history.as_of(fold.as_of, since=fold.origin)
    rows = later.rows_in(fold.origin)
    rows = rows[pd.Index(later.ids[later.obligor[rows]]).get_indexer(forecast.obligors)]
    tables, notes = [], []
    for horizon in horizons:
        matured = fold.origin + horizon <= fold.as_of
        table = _table(forecast, later, rows, horizon)
        tables.append(table[table["score"].notna() & matured])
        reason = (failure or "no obligor had a forecast") if matured else "the cohort has not matured"
        notes.append((fold.origin, horizon, len(rows), len(tables[-1]), "" if len(tables[-1]) else reason))
    folds = pd.DataFrame(notes, columns=["period", "horizon", "obligors", "scored", "reason"])
    return OutOfSample(pd.concat(tables, ignore_index=True), folds, history.calendar)


def training_panel(history: History, fold: Fold, lookback: int = 0) -> Panel:
    """What the fold's fit may see. Earlier lifetimes end at the origin, since they would reveal the block."""
    if fold.block is None:
        return history.as_of(fold.origin, since=fold.origin - fold.window - lookback - 1)
    before, panel = history.as_of(fold.origin), history.as_of(fold.as_of)
    early, resume = panel.period <= fold.origin, fold.origin + fold.block
    lifetime, exit = panel.lifetime.copy(), panel.exit.copy()
    lifetime[early] = before.lifetime
    exit[early] = np.where(before.exit == Exit.NONE, Exit.CENSORED, before.exit)
    kept = (panel.period < fold.origin) | (panel.period > resume)
    exits_before, exits_after = before.exit_kinds != Exit.NONE, panel.exit_periods > resume
    return replace(
        replace(panel, lifetime=lifetime, exit=exit).take(kept),
        exit_periods=np.append(before.exit_periods[exits_before], panel.exit_periods[exits_after]),
        exit_kinds=np.append(before.exit_kinds[exits_before], panel.exit_kinds[exits_after]),
    )


def _table(forecast: Forecast, later: Panel, rows: np.ndarray, horizon: int) -> pd.DataFrame:
    blank, lifetime = np.full(len(rows), np.nan), later.lifetime[rows]
    pds, score, path = blank, blank if forecast.score is None else forecast.score, PdPath(blank, blank)
    if horizon in forecast.horizons:
        pds = score = forecast.pds[:, forecast.horizons.index(horizon)]
    if forecast.horizons[:horizon] == tuple(range(1, horizon + 1)):
        path = PdPath.of(forecast.pds, lifetime, horizon)
    return pd.DataFrame(
        {
            "period": later.period[rows],
            "horizon": horizon,
            "obligor": forecast.obligors,
            "code": later.obligor[rows],
            "score": score,
            "pd": pds,
            "pd_start": path.start,
            "pd_end": path.end,
            "lifetime": lifetime,
            "exit": later.exit[rows],
        }
    )


def _check_horizons(horizons: Sequence[int]) -> None:
    if not len(horizons) or len(set(horizons)) < len(horizons):
        raise ValueError("horizons must list at least one horizon, and each only once.")
    for horizon in horizons:
        check_horizon(horizon)
