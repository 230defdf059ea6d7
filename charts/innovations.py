"""EWMAs of a covariate model's one-step innovations: do the covariates still move as they did?

The summaries of successive periods are correlated, above all when differences overlap. So each is freed of
its own autoregression on the reference window first. The statistic is the largest square of their
standardised EWMAs. A sum of squares would depend on how the summaries go together in their tails, which a
window is too short to show.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from charts.diagnosis.outliers import (
    Outlier,
    OutlierFinder,
    explain_by_outliers,
    is_explained_away,
    weighty_obligors,
    without,
)
from charts.diagnosis.shifts import Diagnosis, Explanation
from charts.kinds import INNOVATIONS, Wording
from charts.limits.dynamic import Allowance
from charts.limits.summaries import in_control_errors, lagged
from charts.points import Point
from charts.settings import ChartSettings
from models.compute.arrays import Floats, Ints
from models.compute.parallel import serial_blas
from models.compute.shards import Shards
from models.data.panel import Panel
from models.data.periods import Calendar
from models.data.terms import Term
from models.protocol import Model, NotEvaluable
from models.words import listing

YEARS_TO_FALSE_ALARM = 4 / 0.15
_FEWEST_PERIODS, _PERIODS_PER_LAG, _MOST_LAGS = 24, 24, 4
# Simulated references of 96 months hold the rate of false alarms, and those of 40 quarters triple it.
_ENOUGH_PERIODS = 90
_PATHS, _LIMITS = 4000, 60  # the limit settles, so the last one serves from then on
_LARGEST = 3.0  # standard deviations that one period counts for, since real innovations have heavy tails
_FEWEST_QUIET = 0.1  # the share of paths without a signal that can still set a limit
_STREAM = 0x1770
_SUMMARIES = {"shock": "the common shock", "reversion": "the persistence", "volatility": "the volatility"}


@dataclass(eq=False)
class Whitening:
    """Each summary's autoregression, for any number of leading axes."""

    coefficients: Floats  # the constant, then the lags from the oldest
    spread: Floats
    recent: Floats  # the latest values, oldest first

    @classmethod
    def fit(cls, values: Floats, lags: int) -> Self:
        """Least squares on values whose last axis is time."""
        x, y = lagged(values, lags)
        coefficients: Any = np.linalg.solve(x.mT @ x + 1e-9 * np.eye(lags + 1), x.mT @ y)
        residuals = (y - x @ coefficients)[..., 0]
        spread = np.sqrt((residuals**2).sum(axis=-1) / (residuals.shape[-1] - lags - 1))
        return cls(coefficients[..., 0], np.maximum(spread, 1e-6), values[..., -lags:].copy())

    def expected(self, recent: Floats) -> Floats:
        return self.coefficients[..., 0] + np.einsum("...l,...l->...", self.coefficients[..., 1:], recent)

    def step(self, values: Floats) -> Floats:
        """Take in one period and return its standardised errors. A missing value has none."""
        expected = self.expected(self.recent)
        values = np.where(np.isnan(values), expected, values)
        self.recent = np.concatenate([self.recent[..., 1:], values[..., None]], axis=-1)
        return np.clip((values - expected) / self.spread, -_LARGEST, _LARGEST)


@dataclass(eq=False)
class InnovationsState:
    names: tuple[str, ...]
    columns: Ints
    centre: Floats
    scale: Floats
    whitening: Whitening
    smoothed: Floats
    spreads: Floats  # of each summary's EWMA in control, by step; the last serves from then on
    limits: Floats
    caveat: str = ""

    def sizes(self, step: int) -> Floats:
        return self.smoothed / self.spreads[min(step, len(self.spreads)) - 1]


@dataclass(eq=False)
class InnovationsChart:
    """`state` holds the reason if the chart cannot run. The reference fit is passed in, not kept.

    From the first outlier on, a `twin` runs without such values, to tell whether they explain a signal.
    """

    wording: ClassVar = {
        INNOVATIONS: Wording(
            "innovations chart of the covariates",
            "Do the covariates still move as the factor model says? Above the limit they do not, and its "
            "intervals may be wrong.",
            next_step="please check",
        )
    }

    smoothing: float
    arl0: float
    started: int
    as_of: int
    state: InnovationsState | str
    finder: OutlierFinder | None = None
    outliers: tuple[Outlier, ...] = ()
    twin: "InnovationsChart | None" = None
    twin_point: Point | None = None

    @classmethod
    def start(
        cls,
        model: Model,
        reference: Any,
        panel: Panel,
        window: int,
        settings: ChartSettings | None = None,
        years: float = YEARS_TO_FALSE_ALARM,
        *,
        watched: Sequence[Term] | None = None,
    ) -> Self | None:
        """From a fit as of the panel's period, for a false alarm in `years`. None if it has no dynamics.

        It looks for outliers in the `watched` terms.
        """
        innovations = model.innovations(reference, panel, window)
        if innovations is None:
            return None
        chosen, arl0 = settings or ChartSettings(), years * panel.calendar.per_year
        if not arl0 >= 5:
            raise ValueError("a false alarm can be asked for at most every 5 periods")
        random = np.random.default_rng([_STREAM, chosen.seed, panel.as_of])
        names, values, months = innovations.names, innovations.values, 12 / panel.calendar.per_year
        state: InnovationsState | str
        try:
            with serial_blas():
                state = calibrate(names, values, chosen.smoothing, arl0, random, months, model.lookback)
        except NotEvaluable as reason:
            state = str(reason)
        chart = cls(chosen.smoothing, arl0, panel.as_of, panel.as_of, state)
        if watched is not None:
            book, first = Shards.of(panel), panel.as_of - window - model.lookback
            chart.finder = OutlierFinder.learn(watched, book, window)
            if found := chart.finder.find(book, range(first, panel.as_of + 1)):
                chart.outliers = found
                chart.twin = cls.start(model, reference, without(found, panel), window, settings, years)
        return chart

    def observe(self, model: Model, reference: Any, panel: Panel) -> Point:
        """Take in the next period."""
        if panel.as_of != self.as_of + 1:
            raise ValueError(f"the chart needs the panel as of {panel.calendar.label(self.as_of + 1)} next")
        if self.finder:
            self.outliers += self.finder.find(Shards.of(panel), [panel.as_of])
        if self.outliers:
            self.twin = self.twin or deepcopy(self)
            self.twin_point = self.twin._observe(model, reference, without(self.outliers, panel))
        return self._observe(model, reference, panel)

    def _observe(self, model: Model, reference: Any, panel: Panel) -> Point:
        self.as_of, state = panel.as_of, self.state
        if isinstance(state, str):
            return Point(INNOVATIONS, reason=state)
        innovations = model.innovations(reference, panel, 1)
        if innovations is None or np.isnan(values := innovations.values[0, state.columns]).all():
            return Point(INNOVATIONS, reason="no covariate was observed in this period and those before it")
        errors = state.whitening.step((values - state.centre) / state.scale)
        state.smoothed += self.smoothing * (errors - state.smoothed)
        step = self.as_of - self.started
        statistic, limit = (state.sizes(step) ** 2).max(), state.limits[min(step, len(state.limits)) - 1]
        return Point(INNOVATIONS, float(statistic), float(limit), caveat=state.caveat)

    def explain(self, point: Point, calendar: Calendar) -> tuple[Explanation, Diagnosis | None]:
        """A signal of the period just observed. It has a diagnosis only if outliers explain it."""
        if not self.twin or not self.twin_point or self.twin_point.reason:
            return _in_words(self.contributions()), None
        if is_explained_away(point, self.twin_point):
            named = weighty_obligors(self.outliers, self.started, self.as_of, self.smoothing)
            return explain_by_outliers(named, calendar, self.started, lag=0)
        return _in_words(self.twin.contributions()), None  # the real change, which outliers would drown

    def contributions(self) -> list[tuple[str, float]]:
        """Each summary's EWMA in standard deviations, the largest first: what a signal is about."""
        if isinstance(self.state, str) or self.as_of == self.started:
            return []
        sizes = self.state.sizes(self.as_of - self.started)
        return sorted(zip(self.state.names, sizes.tolist(), strict=True), key=lambda each: -abs(each[1]))


def _in_words(contributions: Sequence[tuple[str, float]]) -> Explanation:
    """`contributions` are names such as "dtd: volatility" with their smoothed size, the largest first."""
    parts: list[str] = []
    for name, size in contributions[:3]:
        term, _, what = name.rpartition(": ")
        if not parts or abs(size) > 2:
            direction = "up" if size > 0 else "down"
            parts.append(f"{_SUMMARIES[what]} of {term} is {abs(size):.1f} standard deviations {direction}")
    return Explanation(
        f"the dynamics of {contributions[0][0].rpartition(': ')[0]} have changed",
        f"The covariates no longer move as they did in the reference's window: {listing(parts)}.",
    )


def calibrate(
    names: tuple[str, ...],
    values: Floats,
    smoothing: float,
    arl0: float,
    random: np.random.Generator,
    months: float = 1,
    difference: int = 0,
) -> InnovationsState:
    """Learn the reference window, which has a row a period, and simulate the limits."""
    values = values[~np.isnan(values).all(axis=1)]
    if len(values) < _FEWEST_PERIODS:
        raise NotEvaluable(
            f"the reference has {len(values)} periods, and at least {_FEWEST_PERIODS} are needed"
        )
    columns = np.flatnonzero(np.isnan(values).mean(axis=0) <= 0.1)
    columns = columns[np.nanstd(values[:, columns], axis=0) > 0]
    if not len(columns):
        raise NotEvaluable("no covariate moves in most periods of the reference window")
    centre, scale = np.nanmean(values[:, columns], axis=0), np.nanstd(values[:, columns], axis=0)
    standard = np.nan_to_num((values[:, columns] - centre) / scale).T
    lags, paths = min(_MOST_LAGS, len(values) // _PERIODS_PER_LAG), max(_PATHS, round(5 * arl0))
    errors = in_control_errors(standard, lags, _LIMITS, paths, random, months=months, difference=difference)
    kept, whitening = tuple(names[column] for column in columns), Whitening.fit(standard, lags)
    spreads, limits = _limits(errors, smoothing, arl0)
    caveat = ""
    if len(values) < _ENOUGH_PERIODS:
        caveat = f"the reference has only {len(values)} periods, and reliable limits need {_ENOUGH_PERIODS}"
    smoothed = np.zeros(len(columns))
    return InnovationsState(
        kept,
        columns,
        centre,
        scale,
        whitening,
        smoothed=smoothed,
        spreads=spreads,
        limits=limits,
        caveat=caveat,
    )


def _limits(errors: Floats, smoothing: float, arl0: float) -> tuple[Floats, Floats]:
    """The spreads and the limits, from in-control errors by summary, step and path."""
    smoothed, quiet = np.zeros_like(errors[:, 0]), np.ones(errors.shape[2], dtype=bool)
    allowance, spreads, limits = Allowance(1 / arl0), [], []
    for step in range(errors.shape[1]):
        smoothed += smoothing * (np.clip(errors[:, step], -_LARGEST, _LARGEST) - smoothed)
        spreads.append(np.sqrt(np.maximum((smoothed**2).mean(axis=1), 1e-12)))
        if quiet.mean() >= _FEWEST_QUIET:
            statistics = ((smoothed / spreads[-1][:, None]) ** 2).max(axis=0)
            limits.append(allowance.limit(statistics[quiet]))
            quiet &= statistics <= limits[-1]
    return np.array(spreads), np.r_[limits, np.mean(limits[-len(limits) // 4 :])]
