"""The ranges and ticks of a plot's axes, the same on a page and in an e-mail."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from models.data.periods import Calendar
from reports.plots import Plot

_MOST_TICKS = 6
_LABEL_ROOM = 44  # characters that fit side by side under a plot


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: dict[float, str]
    log: bool = False

    def share(self, values: ArrayLike) -> NDArray[np.float64]:
        """From 0 to 1 along the axis, and NaN for what is not finite. Zero lies at a log axis's foot."""
        numbers = np.asarray(values, dtype=float)
        inside = np.where(np.isfinite(numbers), numbers, np.nan).clip(self.low, self.high)
        if self.log:
            return (np.log(inside) - math.log(self.low)) / (math.log(self.high) - math.log(self.low))
        return (inside - self.low) / (self.high - self.low)


def x_axis(plot: Plot) -> Axis:
    if plot.scale == "shares":
        return _shares()
    low, high = _range(trace.x for trace in plot.traces)
    if not plot.calendar and not plot.categories:
        return _linear(low, high, 0.02)
    ticks = _period_ticks(low, high, plot.calendar) if plot.calendar else _category_ticks(plot)
    margin = max(*(trace.step / 2 for trace in plot.traces), 0.5, 0.02 * (high - low))
    return Axis(low - margin, high + margin, {tick: plot.x_text(tick) for tick in ticks})


def y_axis(plot: Plot) -> Axis:
    if plot.scale == "shares":
        return _shares()
    values = [each for trace in plot.traces for each in (trace.y, trace.upper)]
    log, percent = plot.scale.startswith("log"), plot.scale.endswith("percent")
    low, high = _range(values, positive=log)
    if log:
        return _logarithmic(low / 1.3, high * 1.3, percent)
    if plot.scale == "linear":
        return _linear(low, high, 0.06)
    return _linear(min(low, 0), max(high, 0), 0.06, from_zero=low >= 0, percent=percent)


def _shares() -> Axis:
    return Axis(0, 1, {fifth / 5: f"{fifth / 5:.0%}" for fifth in range(6)})


def _linear(low: float, high: float, room: float, *, from_zero: bool = False, percent: bool = False) -> Axis:
    size = max(abs(low), abs(high))
    # Values that differ only by rounding are a constant.
    margin = room * (high - low) if high - low > max(1e-5 * size, 1e-100) else max(0.1 * size, size < 1e-100)
    low, high = low - margin * (not from_zero), high + margin
    decade = 10.0 ** math.floor(math.log10((high - low) / _MOST_TICKS))
    for step in (decade, 2 * decade, 5 * decade, 10 * decade):
        if len(multiples := range(math.ceil(low / step), math.floor(high / step) + 1)) <= _MOST_TICKS:
            break
    return Axis(low, high, {each * step: _text(each * step, percent) for each in multiples})


def _logarithmic(low: float, high: float, percent: bool) -> Axis:
    powers = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    for steps in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ticks = [tick for power in powers for step in steps if low <= (tick := step * 10.0**power) <= high]
        if len(ticks) <= _MOST_TICKS:
            break
    every = math.ceil(len(ticks) / _MOST_TICKS)
    return Axis(low, high, {tick: _text(tick, percent) for tick in ticks[::every]}, log=True)


def _text(value: float, percent: bool) -> str:
    value *= 100 if percent else 1
    text = f"{value:.12f}".rstrip("0") if 1e-6 <= abs(value) < 1e-4 else f"{value:,.8g}"
    return text.replace("-", "\N{MINUS SIGN}") + "%" * percent


def _range(arrays: Iterable[ArrayLike], *, positive: bool = False) -> tuple[float, float]:
    values = np.concatenate([[], *(np.asarray(each, dtype=float) for each in arrays)])
    values = values[np.isfinite(values) & ((values > 0) | (not positive))]
    return (float(values.min()), float(values.max())) if len(values) else (1.0, 1.0)


def _period_ticks(first: float, last: float, calendar: Calendar) -> list[int]:
    """On round periods."""
    year = calendar.per_year
    parts = [step for step in (1, 2, 3, 6) if step < year and year % step == 0]
    for step in (*parts, *(year * years for years in (1, 2, 3, 5, 10, 20, 50, 100, 2000))):
        if len(ticks := range(math.ceil(first / step) * step, int(last) + 1, step)) < _MOST_TICKS:
            break
    return list(ticks) or [int(first)]


def _category_ticks(plot: Plot) -> list[int]:
    """All if they fit, and else the ends and the middle, or only the ends."""
    count, width = len(plot.categories), max(map(len, plot.categories)) + 1
    if count * width <= _LABEL_ROOM:
        return list(range(count))
    return sorted({0, (count - 1) // 2 * (3 * width <= _LABEL_ROOM), count - 1})
