"""A macro scenario, what a model takes of it, and the part of a past error that was the economy's."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from models.compute.arrays import Floats
from models.data.panel import Panel
from models.data.periods import Calendar
from models.protocol import Fit, Model, NotEvaluable
from models.results import ResultTable
from models.words import counted, listing

BASELINE = "baseline"
_FEW_PERIODS = 20
_FAR = 5  # ranges beyond the range, from which another unit is likelier than a crisis


class ScenarioCount(ResultTable, name="scenarios", filed="scenario"):
    """The defaults `expected` under each [scenario](scenarios.md), with their interval, and the expected
    `loss` with its own, which need an exposure. The `baseline` is the forecast as the run issued it.
    """

    scenario: str
    segment: str
    horizon: int
    expected: float
    lower: int
    upper: int
    loss: float
    loss_lower: float
    loss_upper: float
    level: float
    obligors: int
    mean_pd: float


class ScenarioValue(ResultTable, name="scenario_values", filed="scenario"):
    """The values that the model took from each scenario, and the range that its fit had seen."""

    scenario: str
    covariate: str
    period: str
    value: float
    lowest: float
    highest: float


class EconomySurprise(ResultTable, name="economy_surprises"):
    """For each forecast of a factor model that has just matured: the defaults `expected` as issued, those
    that it would have expected under the macro path that came, and those `observed`. If that path lay far
    outside what the fit had seen, the second figure is `extrapolated`, and is not taken for a cause.
    """

    cohort: str
    horizon: int
    expected: float
    given_economy: float
    observed: int
    extrapolated: bool


@dataclass(frozen=True, eq=False)
class Scenario:
    """`values` are by covariate and period, and `notes` say what was decided in reading them."""

    name: str
    values: Mapping[str, Mapping[int, float]]
    notes: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Stress:
    """What a model takes of a scenario: the `values` of a path from `period` on, or of a shock in it."""

    name: str
    period: int
    values: Mapping[str, Mapping[int, float]]
    is_path: bool
    notes: Sequence[str]
    warnings: Sequence[str]

    def fit(self, model: Model, fit: Fit) -> Fit:
        if not self.is_path:
            return fit
        periods = range(self.period + 1, max(map(max, self.values.values())) + 1)
        path = {
            name: np.array([own.get(each, np.nan) for each in periods]) for name, own in self.values.items()
        }
        return model.along(fit, path)

    def panel(self, panel: Panel) -> Panel:
        if self.is_path:
            return panel
        is_today = panel.period == panel.as_of
        shocked = {
            name: np.where(is_today, own[self.period], panel.delivered[name])
            for name, own in self.values.items()
        }
        return panel.with_columns(shocked).indexed()


@dataclass(frozen=True, eq=False)
class Economy:
    """A fit's macro covariates, each with the lowest and the highest value that its window had."""

    ranges: Mapping[str, tuple[float, float]]
    calendar: Calendar
    follows_paths: bool
    periods: int  # of the window

    @classmethod
    def seen(cls, model: Model, covariates: Sequence[str], fitted_on: Panel, window: int) -> Self:
        if not model.fit_issues:
            raise NotEvaluable(
                "its forecasts come with the data, so pdwatch cannot work them out for another economy. Run "
                "the scenario in that model's own system, or name a model that is fitted here"
            )
        series = {name: own for name in covariates if (own := fitted_on.common_series(name)) is not None}
        past = {name: each[-window - 1 : -1] for name, each in series.items()}
        ranges = {
            name: (float(np.nanmin(each)), float(np.nanmax(each)))
            for name, each in past.items()
            if not np.isnan(each).all()
        }
        if not ranges:
            raise NotEvaluable("it has no macro covariate, which is one that all obligors of a period share")
        return cls(ranges, fitted_on.calendar, model.follows_paths, max(map(len, past.values())))

    def stress(self, scenario: Scenario, as_of: int, horizon: int, shift: str) -> Stress:
        """A period's covariates drive the next one's defaults, so the horizon's last period is not needed.

        `shift` is how the user asks for other dates.
        """
        if self.follows_paths and horizon == 1:
            raise NotEvaluable(f"its PDs end after one {self.calendar.unit}, before a path can move them")
        usable = (
            range(as_of + 1, as_of + horizon)
            if self.follows_paths
            else range(as_of, as_of + max(horizon, self.calendar.per_year) + 1)
        )
        values = {
            name: kept
            for name, own in scenario.values.items()
            if (kept := {period: own[period] for period in sorted(own) if period in usable})
        }
        dates = {period for own in scenario.values.values() for period in own}
        if not values:
            raise NotEvaluable(
                f"{scenario.name!r} has values for {self._stretch(dates)}, but this forecast reads "
                f"{self.calendar.stretch(usable[0], usable[-1])}. To start it in the next period, add {shift}"
            )
        notes = list(scenario.notes)
        if self.follows_paths:
            for name, kept in values.items():  # after a gap, the next value says where the path is heading
                own, near = scenario.values[name], range(usable.stop, usable.stop + self.calendar.per_year)
                if usable[-1] not in kept and (later := [each for each in near if each in own]):
                    kept[later[0]] = own[later[0]]
            notes += self._about_path(values, dates, usable)
        else:
            # A row for today is often the point from which a scenario sets off.
            first = {name: min(own.keys() - {as_of}, default=as_of) for name, own in values.items()}
            told = [
                f"{name} by {values[name][at]:.4g} (of {self.calendar.label(at)})"
                for name, at in first.items()
            ]
            notes.append(f"Replaced today's {listing(told)}. The values of other periods are ignored.")
            values = {name: {as_of: values[name][at]} for name, at in first.items()}
        if absent := [name for name in self.ranges if name not in values]:
            fate = "Drawn by the model" if self.follows_paths else "Kept at today's value"
            notes.append(f"{fate}, as the scenario has no value that counts: {listing(absent)}.")
        return Stress(scenario.name, as_of, values, self.follows_paths, notes, list(self._doubts(values)))

    @property
    def method(self) -> str:
        if not self.follows_paths:
            return (
                "This model reads only today's covariates, so a scenario is a shock today and not a path. "
                "The obligors' own covariates do not respond, which understates a recession."
            )
        unit = self.calendar.unit
        return (
            "This model draws its paths given the macro path, so the obligors' own covariates respond. A "
            f"{unit}'s values drive the defaults of the next, so the first {unit} is as in the baseline."
        )

    def is_far_from(self, path: Mapping[str, Floats]) -> bool:
        """Whether a value lies beyond its range by more than that is wide."""
        return any(
            ((path[name] < 2 * low - high) | (path[name] > 2 * high - low)).any()
            for name, (low, high) in self.ranges.items()
            if name in path and low < high
        )

    def rows(self, stress: Stress) -> Iterator[ScenarioValue]:
        for name, own in stress.values.items():
            for period, value in own.items():
                yield ScenarioValue(stress.name, name, self.calendar.label(period), value, *self.ranges[name])

    def _about_path(
        self, values: Mapping[str, Mapping[int, float]], dates: set[int], usable: range
    ) -> Iterator[str]:
        if past := {each for each in dates if each < usable.start}:
            yield f"Ignored the values of {self._stretch(past)}, which is past."
        if late := {each for each in dates if each > max(usable[-1], *map(max, values.values()))}:
            yield f"Ignored the values of {self._stretch(late)}, beyond what the horizon needs."
        for name, own in values.items():
            if len(given := own.keys() & set(usable)) < len(usable):
                yield (
                    f"{name} is given for {len(given)} of {counted(len(usable), self.calendar.unit)}, in "
                    f"{self._stretch(given)}. The others are drawn given these, not interpolated."
                )

    def _doubts(self, values: Mapping[str, Mapping[int, float]]) -> Iterator[str]:
        if self.periods < _FEW_PERIODS:
            yield (
                f"The macro effects rest on only {self.calendar.span(self.periods)}, however many obligors "
                "there are. Even their signs may be wrong."
            )
        for name, own in values.items():
            low, high = self.ranges[name]
            beyond = {at: gap for at, value in own.items() if (gap := max(low - value, value - high)) > 0}
            if low == high:
                yield f"{name} never moved in the fit's window, so the model knows no effect of it."
            elif beyond:
                worst = max(beyond, key=beyond.__getitem__)
                hint = " Is it in the data's unit?" if beyond[worst] > _FAR * (high - low) else ""
                yield (
                    f"{name} leaves the range that the model has seen, {low:.4g} to {high:.4g}, in "
                    f"{counted(len(beyond), self.calendar.unit)}. It reaches {own[worst]:,.6g} in "
                    f"{self.calendar.label(worst)}, so the result is an extrapolation.{hint}"
                )

    def _stretch(self, periods: set[int]) -> str:
        return self.calendar.stretch(min(periods), max(periods))
