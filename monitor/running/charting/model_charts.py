"""Everything that asks whether one model's reference still holds: its charts and its usual ranges."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from charts.control import ControlCharts, reference_window
from charts.innovations import InnovationsChart
from charts.points import Point
from charts.scores.risk_sets import risk_sets
from charts.settings import ChartSettings
from charts.usual_range import UsualRange, usual_range
from models.data.exits import ExitName
from models.data.panel import ShardedPanel
from models.hazard import Hazard, RiskSet, probability
from models.protocol import Fit, Model, NotEvaluable, hazard_of
from models.results import Rows
from monitor.running.charting.innovations_twin import InnovationsTwin
from reports.tables.charts import UsualValue

# An accuracy ratio is bounded above and has a long lower tail.
_LAWS = {"mean_pd": "lognormal", "accuracy_ratio": "smallest_extreme_value"}


@dataclass(frozen=True, eq=False)
class ChartedRegression:
    """One exit and forward start. `charts` is the reason if the reference has no such regression."""

    exit: ExitName
    forward: int
    charts: ControlCharts | str


@dataclass(frozen=True, eq=False)
class Observation:
    exit: ExitName
    forward: int
    point: Point
    alerting: bool
    charts: ControlCharts | str = ""
    rolling: Hazard | str = ""


@dataclass(eq=False)
class ModelCharts:
    settings: ChartSettings
    regressions: tuple[ChartedRegression, ...]
    hazard: Hazard | str  # of default in the next period, under the reference
    ranges: tuple[UsualRange | str, ...]
    as_of: int
    innovations: InnovationsChart | None  # for a model of the covariates
    innovations_twin: InnovationsTwin | None = None

    @classmethod
    def start(
        cls,
        model: Model,
        reference: Fit,
        panel: ShardedPanel,
        window: int,
        settings: ChartSettings,
        years: float,
    ) -> Self:
        """`years` is the mean time to a false alarm of the innovations chart."""
        innovations = panel.on_sample(
            lambda own: InnovationsChart.start(model, reference, own, window, settings, years)
        )
        regressions = []
        for exit in settings.exits:
            for forward in settings.forwards:
                if model.charted(exit, forward):
                    hazard = hazard_of(reference, exit, forward, "the reference")
                    charts = (
                        hazard
                        if isinstance(hazard, str)
                        else ControlCharts.start(hazard, panel, window, settings)
                    )
                    regressions.append(ChartedRegression(exit, forward, charts))
        hazard = hazard_of(reference, "default", 0, "the reference")
        if isinstance(hazard, str):
            return cls(settings, tuple(regressions), hazard, (hazard,) * len(_LAWS), panel.as_of, innovations)
        series = np.array([_metrics(hazard, each) for each in reference_window(hazard, panel, window)])
        ranges: list[UsualRange | str] = []
        for values, law in zip(series.T, _LAWS.values(), strict=True):
            try:
                ranges.append(usual_range(values, law, settings.usual_range, settings.seed))
            except NotEvaluable as reason:
                ranges.append(str(reason))
        twin = None
        if innovations:
            twin = InnovationsTwin.start(
                hazard.terms, model, reference, panel.load(0), window, settings, years
            )
        return cls(settings, tuple(regressions), hazard, tuple(ranges), panel.as_of, innovations, twin)

    def observe(
        self, model: Model, reference: Fit, panel: ShardedPanel, refit: Fit | None
    ) -> list[Observation]:
        self.as_of = panel.as_of
        observations, alerts = [], self.settings.alerting.covers
        for each in self.regressions:
            rolling = (
                hazard_of(refit, each.exit, each.forward, "the refit") if refit else "there was no refit"
            )
            if isinstance(each.charts, str):
                points = [Point(name, reason=each.charts) for name in self.settings.show]
            else:
                points = each.charts.observe(panel, rolling)
            observations += [
                Observation(
                    each.exit,
                    each.forward,
                    point,
                    alerts(point.chart, each.exit, each.forward),
                    each.charts,
                    rolling,
                )
                for point in points
            ]
        if self.innovations:
            if self.innovations_twin:
                self.innovations_twin.observe(self.innovations, model, reference, panel.load(0))
            point = self.innovations.observe(model, reference, panel.load(0))
            observations.append(Observation("default", 0, point, alerting=True))
        return observations

    def usual_ranges(self, panel: ShardedPanel) -> Rows[UsualValue]:
        """This period's metrics under the reference, against what they were in its own window."""
        values = (np.nan, np.nan)
        if not isinstance(self.hazard, str):
            values = _metrics(self.hazard, *risk_sets(self.hazard, panel, [panel.as_of]))
        rows = []
        for (metric, law), value, usual in zip(_LAWS.items(), values, self.ranges, strict=True):
            if isinstance(usual, str):
                rows.append(UsualValue(metric, value, np.nan, np.nan, False, law, np.nan, usual))
                continue
            outside = value < usual.lower or value > usual.upper
            reason = (
                "this period has no default, or no obligor with all covariates" if np.isnan(value) else ""
            )
            rows.append(
                UsualValue(
                    metric, value, usual.lower, usual.upper, outside, law, usual.autocorrelation, reason
                )
            )
        return UsualValue.of(rows)


def _metrics(hazard: Hazard, risk_set: RiskSet) -> tuple[float, float]:
    """The mean annualised PD, and the accuracy ratio for this period's defaults."""
    if not (size := risk_set.obligors):
        return np.nan, np.nan
    predictor, events = hazard.linear_predictor(risk_set.x), int(risk_set.event.sum())
    mean_pd = risk_set.total(probability(predictor + np.log(hazard.outcomes_per_year))) / size
    if not 0 < events < size:
        return mean_pd, np.nan
    defaults, others = np.sort(predictor[risk_set.event]), ~risk_set.event
    above, below = events - defaults.searchsorted(predictor, "right"), defaults.searchsorted(predictor)
    return mean_pd, risk_set.total(others * (above - below)) / (events * (size - events))
