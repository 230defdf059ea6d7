"""Everything that asks whether one model's reference still holds: its charts and its usual ranges."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import nan
from typing import Self

import numpy as np

from charts.control import ControlCharts, reference_window
from charts.diagnosis.shifts import Diagnosis, Explanation
from charts.innovations import InnovationsChart
from charts.inputs import InputsChart
from charts.points import Band, Point
from charts.scores.matrices import TIED
from charts.scores.risk_sets import risk_sets
from charts.settings import ChartSettings
from charts.usual_range import UsualRange, usual_range
from models.data.exits import ExitName
from models.data.panel import ShardedPanel
from models.data.periods import Calendar
from models.hazard import Hazard, RiskSet, probability
from models.protocol import Fit, Model, NotEvaluable, hazard_of
from models.results import ResultTable, Rows
from reports.tables.charts import ChartPoint, SignalDiagnosis, TermPoint, TermShift, UsualValue

# An accuracy ratio is bounded above and has a long lower tail.
_LAWS = {"mean_pd": "lognormal", "accuracy_ratio": "smallest_extreme_value"}


@dataclass(frozen=True, eq=False)
class ChartedRegression:
    """One exit and forward start. `charts` is the reason if the reference has no such regression."""

    exit: ExitName
    forward: int
    charts: ControlCharts | str
    stand_in: str = ""

    def stand_in_of(self, chart: str) -> str:
        has_inputs = isinstance(self.charts, ControlCharts) and isinstance(
            self.charts.charts.get(chart), InputsChart
        )
        return f"{self.stand_in} and inputs" if self.stand_in and has_inputs else self.stand_in


@dataclass(frozen=True, eq=False)
class Observation:
    exit: ExitName
    forward: int
    point: Point
    alerting: bool
    charts: ControlCharts | str = ""
    rolling: Hazard | str = ""
    stand_in: str = ""

    @property
    def key(self) -> tuple[str, ExitName, int]:
        return self.point.chart, self.exit, self.forward


@dataclass(eq=False)
class ModelCharts:
    settings: ChartSettings
    regressions: tuple[ChartedRegression, ...]
    hazard: Hazard | str  # of default in the next period, under the reference
    ranges: tuple[UsualRange | str, ...]
    as_of: int
    innovations: InnovationsChart | None  # for a model of the covariates

    @classmethod
    def start(
        cls,
        model: Model,
        reference: Fit,
        panel: ShardedPanel,
        window: int,
        settings: ChartSettings,
        years: float,
        inputs: Mapping[str, bool] | None = None,
    ) -> Self:
        """`years` is the mean time to a false alarm of the innovations chart."""
        hazard = hazard_of(reference, "default", 0, "the reference")
        watched = None if isinstance(hazard, str) else hazard.terms
        innovations = panel.on_sample(
            lambda own: InnovationsChart.start(
                model, reference, own, window, settings, years, watched=watched
            )
        )
        regressions = []
        for exit, forward in product(settings.exits, settings.forwards):
            if model.charted(exit, forward):
                own = hazard_of(reference, exit, forward, "the reference")
                charts = (
                    own if isinstance(own, str) else ControlCharts.start(own, panel, window, settings, inputs)
                )
                regressions.append(
                    ChartedRegression(exit, forward, charts, _stand_in(model, reference, charts))
                )
        ranges = tuple(_usual_ranges(hazard, panel, window, settings))
        return cls(settings, tuple(regressions), hazard, ranges, panel.as_of, innovations)

    def observe(
        self, model: Model, reference: Fit, panel: ShardedPanel, refit: Fit | None
    ) -> list[Observation]:
        self.as_of, observations = panel.as_of, []
        for each in self.regressions:
            exit, forward = each.exit, each.forward
            rolling = hazard_of(refit, exit, forward, "the refit") if refit else "there was no refit"
            if isinstance(each.charts, str):
                points = [Point(name, reason=each.charts) for name in self.settings.show]
            else:
                points = each.charts.observe(panel, rolling)
            for point in points:
                alerting = self.settings.alerting.covers(point.chart, exit, forward)
                observations.append(
                    Observation(
                        exit, forward, point, alerting, each.charts, rolling, each.stand_in_of(point.chart)
                    )
                )
        if self.innovations:
            point = self.innovations.observe(model, reference, panel.load(0))
            observations.append(Observation("default", 0, point, alerting=True))
        return observations

    def explain(self, signal: Observation, panel: ShardedPanel) -> tuple[Explanation, Diagnosis | None]:
        if isinstance(signal.charts, ControlCharts):
            return signal.charts.explain(signal.point, panel, signal.rolling)
        assert self.innovations is not None  # no other chart has a statistic
        return self.innovations.explain(signal.point, panel.calendar)

    def usual_ranges(self, panel: ShardedPanel) -> Rows[UsualValue]:
        """This period's metrics under the reference, against what they were in its own window."""
        values = (nan, nan)
        if not isinstance(self.hazard, str):
            values = _metrics(self.hazard, *risk_sets(self.hazard, panel, [panel.as_of]))
        rows = []
        for (metric, law), value, learnt in zip(_LAWS.items(), values, self.ranges, strict=True):
            reason = (
                "this period has no default, or no obligor with all covariates" if np.isnan(value) else ""
            )
            if isinstance(learnt, str):
                usual, reason = UsualRange(nan, nan, law, nan, 0), learnt
            else:
                usual = learnt
            outside = value < usual.lower or value > usual.upper
            judged = (value, usual.lower, usual.upper, outside)
            rows.append(
                UsualValue(metric, *judged, law=law, autocorrelation=usual.autocorrelation, reason=reason)
            )
        return UsualValue.of(rows)


def _stand_in(model: Model, fit: Fit, charts: ControlCharts | str) -> str:
    """The charted regression in words, unless its coefficients are those that make the PDs."""
    if isinstance(charts, str):
        return ""
    hazard, own = charts.reference, fit.coefficients()
    own = own[(own["exit"] == hazard.exit) & (own["forward"] == hazard.forward)]
    estimates = own.set_index("term")["estimate"].reindex(hazard.names).to_numpy(float)
    if model.fit_issues and np.allclose(estimates, hazard.estimate):
        return ""
    return f"a one-step complementary log-log regression on its {'terms' if model.fit_issues else 'column'}"


def _usual_ranges(
    hazard: Hazard | str, panel: ShardedPanel, window: int, settings: ChartSettings
) -> Iterator[UsualRange | str]:
    """For each metric its range in the reference window, or why it has none."""
    if isinstance(hazard, str):
        yield from [hazard] * len(_LAWS)
        return
    series = np.array([_metrics(hazard, each) for each in reference_window(hazard, panel, window)])
    for values, law in zip(series.T, _LAWS.values(), strict=True):
        try:
            yield usual_range(values, law, settings.usual_range, settings.seed)
        except NotEvaluable as reason:
            yield str(reason)


def _metrics(hazard: Hazard, risk_set: RiskSet) -> tuple[float, float]:
    """The mean annualised PD, and the accuracy ratio for this period's defaults."""
    if not (size := risk_set.obligors):
        return nan, nan
    predictor, events = hazard.linear_predictor(risk_set.x), int(risk_set.event.sum())
    mean_pd = risk_set.total(probability(predictor + np.log(hazard.outcomes_per_year))) / size
    if not 0 < events < size:
        return mean_pd, nan
    defaults, others = np.sort(predictor[risk_set.event]), ~risk_set.event
    above = events - defaults.searchsorted(predictor + TIED, "right")
    below = defaults.searchsorted(predictor - TIED)
    return mean_pd, risk_set.total(others * (above - below)) / (events * (size - events))


def chart_tables(
    charts: ModelCharts, observations: Sequence[Observation], panel: ShardedPanel, reference: int
) -> Iterator[Rows[ResultTable]]:
    yield ChartPoint.of(_point(each, panel.calendar.label(reference)) for each in observations)
    yield TermPoint.of(
        TermPoint(each.exit, each.forward, term.name, term.value, term.lower, term.upper, term.signal)
        for each in observations
        for term in each.point.terms
    )
    yield charts.usual_ranges(panel)


def _point(observation: Observation, reference: str) -> ChartPoint:
    point, band = observation.point, observation.point.band or Band("", nan, nan, nan)
    return ChartPoint(
        *observation.key,
        statistic=point.statistic,
        limit=point.limit,
        signal=point.signal,
        alerting=observation.alerting,
        value=band.value,
        lower=band.lower,
        upper=band.upper,
        reference=reference,
        reason=point.reason,
        status=point.status,
        stand_in=observation.stand_in,
    )


def diagnosis_tables(
    observation: Observation, words: Explanation, diagnosis: Diagnosis | None, calendar: Calendar
) -> Iterator[Rows[ResultTable]]:
    key, dates, rates, factor, obligors = observation.key, ("", ""), (nan, nan, nan, nan), nan, ""
    if observation.stand_in and diagnosis and diagnosis.shifts and not observation.point.band:
        whose = f"The coefficients are those of the model's stand-in, {observation.stand_in}."
        words = words._replace(sentence=f"{words.sentence} {whose}")
    if caveat := observation.point.caveat:
        words = words._replace(sentence=f"{words.sentence} This may be a false alarm: {caveat}.")
    if diagnosis:
        label = calendar.label
        dates = label(diagnosis.change_period), " ".join(map(label, diagnosis.plausible_periods))
        rates, factor = (*diagnosis.rate, *diagnosis.riskiest_rate), diagnosis.factor or nan
        obligors = ", ".join(diagnosis.outliers)
        yield TermShift.of(
            TermShift(*key, rank, **vars(each)) for rank, each in enumerate(diagnosis.shifts, 1)
        )
    row = SignalDiagnosis(*key, *dates, *rates, *words, factor=factor, obligors=obligors, caveat=caveat)
    yield SignalDiagnosis.of([row])
