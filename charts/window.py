"""Charts of the rolling-window estimates themselves (Liu, Lai, Rong and Huang), with limits for the overlap.

`window` is their MEWMA and `window_terms` their EWMA of each coefficient. The alternatives are `max_ewma`
(Chen, Cheng and Xie 2001) and Hotelling's `t2`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import numpy as np
from scipy import special

from charts.chart import Chart, Signal
from charts.diagnosis.shifts import (
    ALSO_MOVED,
    Diagnosis,
    annual_rates,
    change_point,
    pd_factor,
    shift_of,
    step_estimates,
)
from charts.kinds import Wording
from charts.level import Expectation
from charts.limits.dynamic import Allowance, replace_signalled
from charts.limits.rolling import RollingPaths, RollingShock, WindowContents
from charts.limits.shock import ShockPaths
from charts.points import Band, Point
from charts.scores.assumptions import UNSTABLE_SLOPES, BrokenLines, curved, dispersion
from charts.scores.matrices import root
from charts.scores.period_score import NotConverged, Score, full_score, solve_score, stacked
from charts.settings import ChartSettings
from models.compute.arrays import Floats
from models.hazard import Hazard, RiskSet
from models.protocol import NotEvaluable
from models.words import listing

_Wording = partial(Wording, before="in the reference fit", after="in the latest rolling fit")


@dataclass(eq=False)
class _WindowChart:
    """Row 0 of `smoothed` is the real one; the others are the in-control paths."""

    name: str
    paths: RollingPaths
    shock: RollingShock | None
    smoothed: Floats
    allowance: Allowance


@dataclass(eq=False)
class WindowCharts(Chart):
    wording: ClassVar = {
        "window": _Wording(
            "window chart of {events}",
            "Above the limit, the rolling estimates taken together have moved further from the reference "
            "than chance explains.",
        ),
        "window_terms": _Wording(
            "window (each term) chart of {events}",
            "Above the limit, at least one rolling estimate has moved further from the reference than chance "
            "explains.",
        ),
        "max_ewma": _Wording(
            "MaxEWMA chart of {events}",
            "Above the limit, the mean or the spread of the rolling estimates has moved.",
        ),
        "t2": _Wording(
            "Hotelling's T² chart of {events}",
            "Above the limit, this period's rolling estimates are far from the reference, without smoothing.",
        ),
    }

    smoothing: float
    reference: Hazard
    scale: Floats  # turns units of estimation error into coefficients
    contents: WindowContents
    charts: tuple[_WindowChart, ...]
    caveat: str
    steps: int = 0

    @classmethod
    def start(
        cls,
        reference: Hazard,
        history: Sequence[RiskSet],
        settings: ChartSettings,
        random: np.random.Generator,
    ) -> Self:
        scale, count = root(reference.covariance), settings.path_count
        contents = WindowContents(*stacked([_score(reference, scale, each) for each in history], len(scale)))
        shock: ShockPaths | None = None
        try:
            complete = [_complete(each) for each in history]
            shock = Expectation(reference, 0.0, 0.0).shock_paths(complete, count, random)
            errors, caveat = np.linalg.solve(scale, shock.errors.T).T, _misfit(reference, history)
        except NotEvaluable as reason:
            errors = random.standard_normal((count, len(scale)))
            caveat = f"its limits allow for no common shock, since {reason}"
        # All start alike, so that a chart's limits do not depend on which others are shown.
        charts = tuple(
            _WindowChart(
                name,
                RollingPaths.start(errors.astype(float)),
                RollingShock.start(shock.take(np.arange(count)), len(history)) if shock else None,
                np.zeros((count + 1, 2 if name == "max_ewma" else len(scale))),
                Allowance(1 / settings.arl0),
            )
            for name in cls.wording
            if name in settings.show
        )
        return cls(settings.smoothing, reference, scale, contents, charts, caveat)

    def observe(self, risk_set: RiskSet, rolling: Hazard | str, random: np.random.Generator) -> list[Point]:
        """`rolling` is this period's refit, or the reason why there is none."""
        shifts = self._move(risk_set, random)
        if not isinstance(rolling, str) and rolling.names != self.reference.names:
            rolling = "the rolling fit and the reference could not estimate the same terms"
        if isinstance(rolling, str):
            for chart in self.charts:
                chart.allowance.skip()
            return [Point(chart.name, reason=rolling) for chart in self.charts]
        self.steps += 1
        real = np.linalg.solve(self.scale, rolling.estimate - self.reference.estimate)
        seed = random.integers(2**63)
        return [
            self._point(chart, np.vstack([real, shift]), np.random.default_rng(seed))
            for chart, shift in zip(self.charts, shifts, strict=True)
        ]

    def diagnose(self, signal: Signal) -> Diagnosis:
        """Rank the rolling estimates by their distance from the reference, and date the furthest."""
        rolling, recent = signal.rolling, signal.recent
        if isinstance(rolling, str):
            raise ValueError(f"the {signal.point.chart} chart has no statistic in this period to explain")
        reference = self.reference
        variance = np.diag(self.scale @ self.contents.shift_covariance() @ self.scale.T)
        error = np.sqrt(np.maximum(variance, 1e-6 * np.diag(reference.covariance)))
        distance = np.abs(rolling.estimate - reference.estimate) / error
        distance[0] = self._level_distance(rolling)
        order = np.argsort(-distance, kind="stable")
        moved = ((distance > ALSO_MOVED) | (np.arange(len(order)) == order[0])).tolist()
        by_term = list(map(shift_of, reference.names, reference.estimate, rolling.estimate, error, moved))
        shifts = tuple(by_term[term] for term in order)
        # The scores along the direction in which the estimate has moved.
        direction = (rolling.estimate - reference.estimate)[:, None]
        scores = [_score(reference, direction, each) for each in recent.values()]
        sizes, errors = step_estimates(*stacked(scores, 1), np.zeros((1, 1)))[..., 0]
        dates = change_point(list(recent), (sizes / errors) ** 2)
        if not shifts[0].estimated:
            return Diagnosis(shifts, *dates)
        filled = [each for each in recent.values() if len(each.x)]
        x = filled[-1].typical if filled else np.empty((0, len(direction)))
        before, after = reference.linear_predictor(x), rolling.linear_predictor(x)
        since = [each for period, each in recent.items() if period >= dates[0]]
        whole = before + _dilution(reference, direction, since) * (after - before)
        factor = pd_factor(before, whole, reference.outcomes_per_year)
        return Diagnosis(shifts, *dates, *annual_rates(reference, x, after), factor)

    def _level_distance(self, rolling: Hazard) -> float:
        """The intercept's distance at the average event's covariates. At zero it moves with every slope."""
        average = np.linalg.inv(self.scale)[:, 0]  # in units of estimation error, up to a factor
        move = np.linalg.solve(self.scale, rolling.estimate - self.reference.estimate)
        variance = max(average @ self.contents.shift_covariance() @ average, 1e-6 * average @ average)
        return float(abs(average @ move) / np.sqrt(variance))

    def _move(self, risk_set: RiskSet, random: np.random.Generator) -> list[Floats]:
        """For each chart, its paths' rolling estimates less the reference."""
        paths = len(self.charts[0].paths.errors)
        move = self.contents.move(_score(self.reference, self.scale, risk_set), paths, random)
        count = Expectation(self.reference, 0.0, 0.0).count(_complete(risk_set))
        news, level = random.standard_normal(paths), np.linalg.solve(self.scale, np.eye(len(self.scale))[0])
        return [
            chart.paths.shifts(move, *chart.shock.take_in(count, news, self.contents, level))
            if chart.shock
            else chart.paths.shifts(move)
            for chart in self.charts
        ]

    def _point(self, chart: _WindowChart, shifts: Floats, random: np.random.Generator) -> Point:
        weight = 1.0 if chart.name == "t2" else self.smoothing
        chart.smoothed *= 1 - weight
        chart.smoothed += weight * (self._mean_and_spread(shifts) if chart.name == "max_ewma" else shifts)
        if chart.name in ("window", "t2"):
            variance = weight * (1 - (1 - weight) ** (2 * self.steps)) / (2 - weight)
            statistics = np.einsum("bi,bi->b", chart.smoothed, chart.smoothed) / variance
        else:
            values = chart.smoothed.T.copy() if chart.name == "max_ewma" else self.scale @ chart.smoothed.T
            centre = values[:, 1:].mean(axis=1)
            spread = np.maximum(values[:, 1:].std(axis=1), 1e-12)
            statistics = (np.abs(values - centre[:, None]) / spread[:, None]).max(axis=0)
        limit = chart.allowance.limit(statistics[1:])
        terms: tuple[Band, ...] = ()
        if chart.name == "window_terms":
            bands = self.reference.estimate + np.array(
                [values[:, 0], centre - limit * spread, centre + limit * spread]
            )
            terms = tuple(
                Band(name, *band) for name, band in zip(self.reference.names, bands.T.tolist(), strict=True)
            )
        paths = chart.paths
        states = [chart.smoothed[1:], paths.errors, paths.older, paths.newer]
        if chart.shock:
            states += [chart.shock.sums, *vars(chart.shock.paths).values()]
        replace_signalled(statistics[1:] > limit, random, *states)
        return Point(chart.name, float(statistics[0]), limit, terms=terms, caveat=self.caveat)

    def _mean_and_spread(self, shifts: Floats) -> Floats:
        """The normal scores of the mean and the variance of the standardised estimates."""
        standard = (self.scale @ shifts.T) / np.sqrt(np.diag(self.reference.covariance))[:, None]
        size = len(standard)
        mean = standard.mean(axis=0)
        squares = ((standard - mean) ** 2).sum(axis=0) if size > 1 else standard[0] ** 2
        chance = np.clip(special.chdtr(max(size - 1, 1), squares), 1e-300, 1 - 1e-16)
        return np.column_stack([np.sqrt(size) * mean, special.ndtri(chance)])


def _dilution(reference: Hazard, direction: Floats, since: Sequence[RiskSet]) -> float:
    """How many times as far as the rolling fit the periods since the change have moved, and at least 1."""
    along = [(each.x @ direction, reference.linear_predictor(each.x), each) for each in since]

    def total(times: Floats) -> tuple[Floats, Floats]:
        scores = [full_score(x, before + x @ times, each.event, each.weight) for x, before, each in along]
        values, information = stacked(scores, 1)
        return values.sum(axis=0), information.sum(axis=0)

    try:
        return max(float(solve_score(total, np.ones(1), np.ones(1, dtype=bool))[0][0]), 1.0)
    except NotConverged:
        return 1.0


def _misfit(reference: Hazard, history: Sequence[RiskSet]) -> str:
    """Why the rolling estimates would move more than the paths, which take the reference's form as true."""
    own = reference.obligor_level
    if not own.any():
        return ""
    periods, slopes = [each.having(each.x[:, own]) for each in history], reference.estimate[own]
    if (bent := curved(periods, slopes, BrokenLines.candidates(periods))).any():
        names = listing(np.array(reference.names)[own][bent].tolist())
        return f"its limits take every effect as linear, and the reference window shows a curve in {names}"
    return UNSTABLE_SLOPES if dispersion(periods, slopes, len(slopes)) > 1 else ""


def _score(reference: Hazard, scale: Floats, risk_set: RiskSet) -> Score:
    return full_score(
        risk_set.x @ scale, reference.linear_predictor(risk_set.x), risk_set.event, risk_set.weight
    )


def _complete(risk_set: RiskSet) -> RiskSet:
    """The obligors that a refit uses."""
    return RiskSet(risk_set.x, risk_set.event, weight=risk_set.weight)
