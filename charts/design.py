"""How soon the `slopes` and `level` charts would find a change in one portfolio, by their settings."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from charts.control import ControlCharts, hazard_read_by, random_stream, reference_window
from charts.level import LevelChart
from charts.scores.matrices import normal_draws
from charts.scores.period_score import capped_intensity, matching_shift, within_score
from charts.settings import ChartSettings
from charts.slopes import SlopesChart
from models.compute.arrays import Floats
from models.compute.parallel import serial_blas
from models.compute.shards import Shards
from models.data.panel import Panel, ShardedPanel
from models.data.terms import INTERCEPT
from models.hazard import Hazard, RiskSet, probability
from models.protocol import NotEvaluable

# The limits of `slopes` depend on each period's number of events. The replicates share this many series of
# such numbers, since every series needs its own in-control paths.
_COUNT_SERIES = 20
_COLUMNS = ["chart", "term", "factor", "smoothing", "arl0", "median_delay", "mean_delay", "signalled"]


def detection_delays(
    reference: Hazard,
    panel: Panel | Shards[Panel],
    window: int,
    settings: ChartSettings,
    *,
    smoothings: Sequence[float],
    arl0s: Sequence[float],
    level_factors: Sequence[float],
    slope_factors: Sequence[float],
    terms: Sequence[str] | None = None,
    periods: int = 60,
    replicates: int = 500,
    lead: int = 12,
    progress: Callable[[int, int], None] | None = None,
    inputs: Mapping[str, bool] | None = None,
) -> pd.DataFrame:
    """Periods from a change to the first signal, if the portfolio stays as it last was.

    The change comes after `lead` stable periods, and replicates that signal in those are left out. A new
    chart has no past to forget, so without a lead the least smoothing would look best for every change.

    `level_factors` multiply the intensity and `slope_factors` one slope of `terms` at a time (by default
    the strongest); a factor of 1, which shows the false alarms, is always added. A signal in the first
    changed period is a delay of 1. `signalled` is the share of replicates that signal within `periods`.
    `median_delay` is infinite if that is less than half, and `mean_delay` NaN unless it is all of them.
    `progress` is called with the steps done and their total. If only one chart can run, the other's reason
    is in the table's `attrs["not_evaluable"]`, by chart. `inputs` are those of `ControlCharts.start`.
    """
    _check(smoothings, arl0s, level_factors, slope_factors)
    if min(periods, replicates) < 1 or lead < 0:
        raise ValueError("periods and replicates must be at least 1, and lead at least 0")
    ages = range(1 - lead, periods + 1)  # of the change: 1 in its first period
    designs = [_design(settings, *pair) for pair in product(_distinct(smoothings), _distinct(arl0s))]
    book = ShardedPanel.whole(panel)
    started = [ControlCharts.start(reference, book, window, design, inputs) for design in designs]
    slopes = [each.slopes for each in started if isinstance(each.slopes, SlopesChart)]
    levels = [each.level for each in started if isinstance(each.level, LevelChart)]
    first = {"slopes": started[0].slopes, "level": started[0].level}
    reasons = {name: chart for name, chart in first.items() if isinstance(chart, str)}
    if not slopes and not levels:
        raise NotEvaluable("; ".join(dict.fromkeys(reasons.values())))

    def latest(hazard: Hazard) -> RiskSet:
        return next(each for each in reversed(reference_window(hazard, book, window)) if len(each.event))

    batches = _batches(replicates) if slopes else []
    total, steps = len(batches) + len(levels), iter(range(1, len(batches) + len(levels) + 1))

    def step_done() -> None:
        if progress:
            progress(next(steps), total)

    rows: list[tuple[object, ...]] = []
    with serial_blas():
        if slopes:
            random = random_stream(settings, reference, "slopes", book.as_of + 1)
            portfolio = latest(hazard := hazard_read_by(slopes[0], started[0].reference))
            names = np.array(hazard.names)[slopes[0].columns].tolist()
            watched = _chosen_terms(terms, names, slopes[0], portfolio)
            changes = list(product(watched, _distinct([1, *slope_factors])))
            positions = [(names.index(term), factor) for term, factor in changes]
            study = _SlopeStudy(slopes[0], hazard, portfolio, designs, positions)
            found = []
            for size in batches:
                found.append(study.delays(ages, size, random))
                step_done()
            rows += _rows("slopes", changes, designs, np.concatenate(found, axis=-1))
        if levels:
            random = random_stream(settings, reference, "level", book.as_of + 1)
            factors, portfolio = _distinct([1, *level_factors]), latest(reference)
            counts = _changed_counts(levels[0], portfolio, factors, ages, replicates, random)
            found = []
            for chart in levels:
                found.append(_level_delays(chart, portfolio, ages, counts, random))
                step_done()
            rows += _rows("level", list(product([INTERCEPT], factors)), designs, np.array(found))
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table.attrs["not_evaluable"] = reasons
    return table


@dataclass(frozen=True, eq=False)
class _SlopeStudy:
    chart: SlopesChart
    reference: Hazard
    portfolio: RiskSet
    designs: Sequence[ChartSettings]
    changes: Sequence[tuple[int, float]]  # a slope's position, and its factor

    def delays(self, ages: range, replicates: int, random: np.random.Generator) -> Floats:
        """By design, change and replicate, on one series of event counts. All designs see the same draws."""
        start, x = self.chart, self.chart.covariates(self.portfolio)
        chance = probability(self.reference.linear_predictor(self.portfolio.x))
        charts = [
            start.around(start.columns, start.slopes, start.covariance, design, random, start.curves)
            for design in self.designs
        ]
        errors = normal_draws(start.covariance, replicates, random)
        size = len(start.smoothed)
        smoothed = np.zeros((len(charts), len(self.changes), replicates, size))
        delays = np.full(smoothed.shape[:-1], np.inf)
        for age in ages:
            events = np.ceil(self.portfolio.weight * chance - random.random(len(x)))
            score = within_score(x, x @ start.slopes, events, self.portfolio.weight)
            for chart, values in zip(charts, smoothed, strict=True):
                values *= 1 - chart.smoothing
            if score is None:
                for chart in charts:
                    chart.skip()
                continue
            in_control = score.draw_given_count(max(each.path_count for each in self.designs), random)
            changed = errors @ score.information + [
                score.draw_given_count(replicates, random, intensity)
                for intensity in self._intensities(x, score.events, changed=age > 0)
            ]
            for chart, values, found in zip(charts, smoothed, delays, strict=True):
                limit = chart.advance(score, in_control[: len(chart.path_errors)], random)
                values += chart.smoothing * changed[..., :size]
                statistics = chart.statistics(values.reshape(-1, size)).reshape(found.shape)
                found[(statistics > limit) & np.isinf(found)] = age
        return delays

    def _intensities(self, x: Floats, events: int, *, changed: bool) -> Iterator[Floats]:
        for term, factor in self.changes:
            predictor = x @ self.chart.scaled(term, factor if changed else 1.0)
            yield capped_intensity(predictor + matching_shift(predictor, events, self.portfolio.weight))


def _changed_counts(
    chart: LevelChart,
    portfolio: RiskSet,
    factors: Sequence[float],
    ages: range,
    replicates: int,
    random: np.random.Generator,
) -> Floats:
    """Events by period, factor and replicate, with the common shock that the reference window suggests."""
    count = chart.expectation.count(portfolio)
    assert count is not None
    chosen = random.integers(len(chart.path_observed), size=replicates)
    paths = [(chart.paths.take(chosen), factor) for factor in factors]
    return np.array(
        [[each.next_counts(count, random, by if age > 0 else 1) for each, by in paths] for age in ages]
    )


def _level_delays(
    chart: LevelChart, portfolio: RiskSet, ages: range, counts: Floats, random: np.random.Generator
) -> Floats:
    """By factor and replicate. All share the limits, which depend on the expected events only."""
    smoothed, delays = np.zeros(counts.shape[1:]), np.full(counts.shape[1:], np.inf)
    for age, observed in zip(ages, counts, strict=True):
        band = chart.point(portfolio, random).band
        assert band is not None
        smoothed = chart.smooth(smoothed, observed)
        ratio = smoothed / chart.expected
        delays[((ratio < band.lower) | (ratio > band.upper)) & np.isinf(delays)] = age
    return delays


def _rows(
    chart: str, changes: Sequence[tuple[str, float]], designs: Sequence[ChartSettings], delays: Floats
) -> Iterator[tuple[object, ...]]:
    for (term, factor), by_design in zip(changes, delays.swapaxes(0, 1), strict=True):
        for design, found in zip(designs, by_design, strict=True):
            yield chart, term, factor, design.smoothing, design.arl0, *_summary(found[found > 0])


def _summary(delays: Floats) -> tuple[float, float, float]:
    """The median, the mean, and the share that is not censored."""
    if not len(delays):
        return math.nan, math.nan, math.nan
    signalled = float(np.isfinite(delays).mean())
    median = float(np.quantile(delays, 0.5, method="inverted_cdf"))
    return median, float(delays.mean()) if signalled == 1 else math.nan, signalled


def _chosen_terms(
    terms: Sequence[str] | None, names: list[str], chart: SlopesChart, portfolio: RiskSet
) -> list[str]:
    """The strongest slope is the one with the largest effect per standard deviation of its covariate."""
    if not terms:
        return [names[int(np.abs(chart.straight * portfolio.typical[:, chart.columns].std(axis=0)).argmax())]]
    if unknown := [term for term in terms if term not in names]:
        raise ValueError(f"{unknown[0]!r} is not an obligor-level term; choose from {', '.join(names)}")
    return list(dict.fromkeys(terms))


def _design(settings: ChartSettings, smoothing: float, arl0: float) -> ChartSettings:
    """A chosen number of paths is kept, and grows with arl0 where that is longer than the configured one."""
    paths = settings.paths and min(1_000_000, math.ceil(settings.paths * max(1, arl0 / settings.arl0)))
    return ChartSettings(
        smoothing=smoothing, arl0=arl0, paths=paths, seed=settings.seed, show=("slopes", "level")
    )


def _batches(replicates: int) -> list[int]:
    return [len(each) for each in np.array_split(np.arange(replicates), min(_COUNT_SERIES, replicates))]


def _distinct(values: Sequence[float]) -> list[float]:
    return list(dict.fromkeys(map(float, values)))


def _check(
    smoothings: Sequence[float],
    arl0s: Sequence[float],
    level_factors: Sequence[float],
    slope_factors: Sequence[float],
) -> None:
    if not len(smoothings) or not all(0 < each <= 1 for each in smoothings):
        raise ValueError("give at least one smoothing, each above 0 and at most 1")
    if not len(arl0s) or not all(5 <= each <= 10_000 for each in arl0s):
        raise ValueError("give at least one arl0, each from 5 to 10,000")
    if not all(0 < each < np.inf for each in level_factors):
        raise ValueError("a factor for the level must be a positive number")
    if not np.isfinite(slope_factors).all():
        raise ValueError("a factor for a slope must be a finite number")
