"""All control charts of one exit and forward start, from their reference on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from charts.diagnosis import Diagnosis, diagnose_level, diagnose_slopes, diagnose_window
from charts.level import LevelChart
from charts.points import Point
from charts.settings import WINDOW_CHARTS, ChartSettings
from charts.slopes import SlopesChart
from charts.window import WindowCharts
from models.exits import EXIT_NAMES
from models.hazard import Hazard, RiskSet
from models.panel import Panel
from models.parallel import serial_blas
from models.protocol import NotEvaluable

Chart = TypeVar("Chart")
_FEWEST_EVENTS, _FEWEST_EVENTS_PER_TERM = 10, 2
_STREAMS = ("slopes", "level", "window")


def reference_window(reference: Hazard, panel: Panel, window: int) -> list[RiskSet]:
    """The risk sets that a fit as of the panel's period rests on, oldest first."""
    first = panel.as_of - window + reference.forward + 1
    return [reference.risk_set(panel, period) for period in range(first, panel.as_of + 1)]


def random_stream(settings: ChartSettings, reference: Hazard, chart: str, period: int) -> np.random.Generator:
    """Each chart and period has its own, so that no result depends on how the periods were batched."""
    key = [settings.seed, _STREAMS.index(chart), EXIT_NAMES.index(reference.exit), reference.forward, period]
    return np.random.default_rng(key)


@dataclass(eq=False)
class ControlCharts:
    """Asks each period whether a reference fit still holds. A chart that cannot run holds its reason."""

    settings: ChartSettings
    reference: Hazard
    window: int
    started: int
    as_of: int
    slopes: SlopesChart | str
    level: LevelChart | str
    rolling: WindowCharts | str

    @classmethod
    def start(
        cls, reference: Hazard, panel: Panel, window: int, settings: ChartSettings | None = None
    ) -> Self:
        """Start from a hazard that was fitted on the last `window` origins of `panel`."""
        chosen = settings or ChartSettings()
        history = reference_window(reference, panel, window)
        events = sum(int(each.event.sum()) for each in history)
        needed = max(_FEWEST_EVENTS, _FEWEST_EVENTS_PER_TERM * len(reference.names))

        def begin(start: Callable[..., Chart], names: Sequence[str]) -> Chart | str:
            if not set(names) & set(chosen.show):
                return "it is not shown"
            if events < needed:
                return f"the reference rests on {events} events, and at least {needed} are needed"
            try:
                return start(
                    reference, history, chosen, random_stream(chosen, reference, names[0], panel.as_of)
                )
            except NotEvaluable as reason:
                return str(reason)

        with serial_blas():
            charts = begin(SlopesChart.start, ["slopes"]), begin(LevelChart.start, ["level"])
            rolling = begin(WindowCharts.start, WINDOW_CHARTS)
        return cls(chosen, reference, window, panel.as_of, panel.as_of, *charts, rolling)

    def observe(self, panel: Panel, rolling: Hazard | str = "there is no rolling refit") -> list[Point]:
        """Take in the next period. `rolling` is its refit, for the window charts, or why there is none."""
        if panel.as_of != self.as_of + 1:
            raise ValueError(f"the charts need the panel as of {panel.calendar.label(self.as_of + 1)} next")
        self.as_of = panel.as_of
        risk_set = self.reference.risk_set(panel, panel.as_of)
        points = []
        with serial_blas():
            for name, chart in (("slopes", self.slopes), ("level", self.level)):
                if isinstance(chart, str):
                    points.append(Point(name, reason=chart))
                else:
                    points.append(chart.observe(risk_set, self._random(name)))
            if isinstance(self.rolling, str):
                points += [Point(name, reason=self.rolling) for name in WINDOW_CHARTS]
            else:
                points += self.rolling.observe(risk_set, rolling, self._random("window"))
        return [point for point in points if point.chart in self.settings.show]

    def diagnose(self, point: Point, panel: Panel, rolling: Hazard | str = "") -> Diagnosis:
        """Explain a signal of the period just observed, looking back to the reference or one window."""
        first = max(self.started + 1, self.as_of - self.window + self.reference.forward + 1)
        recent = {period: self.reference.risk_set(panel, period) for period in range(first, self.as_of + 1)}
        with serial_blas():
            if point.chart == "slopes" and isinstance(self.slopes, SlopesChart):
                return diagnose_slopes(self.slopes, self.reference, recent)
            if point.band and isinstance(self.level, LevelChart):
                return diagnose_level(self.level, point.band, recent)
            if (
                point.chart in WINDOW_CHARTS
                and isinstance(self.rolling, WindowCharts)
                and isinstance(rolling, Hazard)
            ):
                return diagnose_window(self.rolling, rolling, recent)
        raise ValueError(f"the {point.chart} chart has no statistic in this period to explain")

    def _random(self, chart: str) -> np.random.Generator:
        return random_stream(self.settings, self.reference, chart, self.as_of)
