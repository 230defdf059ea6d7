"""What every control chart of a regression provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from charts.diagnosis.shifts import Diagnosis, Explanation, explain_shift
from charts.kinds import Wording
from charts.points import Point
from charts.settings import ChartSettings
from models.data.periods import Calendar
from models.hazard import Hazard, RiskSet


@dataclass(frozen=True, eq=False)
class Signal:
    """A point above its limit, with what is needed to explain it."""

    point: Point
    reference: Hazard
    rolling: Hazard | str  # this period's refit, or why there is none
    recent: Mapping[int, RiskSet]  # by period, back to the reference or one window
    calendar: Calendar
    looked_back_to: int | None  # the first period of `recent`, if the chart is older than that

    @property
    def setting(self) -> tuple[str, int, Calendar, int | None]:
        """What the words for a diagnosis take beside it."""
        return self.reference.exit, self.reference.forward, self.calendar, self.looked_back_to


@dataclass(eq=False)
class Chart(ABC):
    """A subclass is a dataclass of numbers, text, arrays and tuples, so that a cache can hold it."""

    wording: ClassVar[Mapping[str, Wording]]  # by the chart's name

    @classmethod
    @abstractmethod
    def start(
        cls,
        reference: Hazard,
        history: Sequence[RiskSet],
        settings: ChartSettings,
        random: np.random.Generator,
    ) -> Self:
        """From the reference and the periods that it was fitted on. Raises NotEvaluable if it cannot run."""

    @abstractmethod
    def observe(self, risk_set: RiskSet, rolling: Hazard | str, random: np.random.Generator) -> list[Point]:
        """Take in the next period, and return a point for each of the charts that this class draws."""

    def diagnose(self, signal: Signal) -> Diagnosis | None:
        """Which coefficients moved and since when, if the chart can tell."""
        return None

    def explain(self, signal: Signal, diagnosis: Diagnosis | None) -> Explanation:
        if diagnosis:
            names = self.wording[signal.point.chart]
            return explain_shift(diagnosis, *signal.setting, before=names.before, after=names.after)
        point = signal.point
        sentence = (
            f"The statistic of the {point.chart} chart is {point.statistic:.3g}, above {point.limit:.3g}."
        )
        return Explanation(f"the {point.chart} chart signals", sentence)
