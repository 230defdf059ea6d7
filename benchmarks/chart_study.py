"""Runs the control charts on one simulated panel: the engine of `benchmarks.charts` and of its small test."""

from dataclasses import dataclass, field

import numpy as np

from charts.control import ControlCharts, random_stream
from charts.settings import WINDOW_CHARTS, ChartSettings
from charts.slopes import SlopesChart
from models.intensity.model import ForwardIntensity
from models.periods import Calendar
from models.protocol import NotEvaluable
from models.simulation import Change, simulate

WINDOW = 120
CALENDAR = Calendar()
REFERENCE = CALENDAR.parse("2010-01")
# Obligors and yearly default intensity that give about this many defaults a month.
PORTFOLIOS = {1: (500, 0.023), 4: (1000, 0.047), 40: (2000, 0.26)}


@dataclass(frozen=True)
class Scenario:
    defaults: int = 4
    frailty: float = 0.0
    persistence: float = 0.9
    charts: tuple = ("slopes", "level")
    months: int = 60
    change: tuple | None = None  # term, factor, first month, ramp
    pooled_slopes: bool = False  # centre `slopes` on the reference's own coefficients


@dataclass
class Outcome:
    defaults: float
    first_signal: dict = field(default_factory=dict)  # month, by chart
    diagnosis: dict = field(default_factory=dict)


def run_panel(scenario, seed):
    """Monitor one simulated panel until every chart has signalled or the time is up."""
    obligors, rate = PORTFOLIOS[scenario.defaults]
    changes = []
    if scenario.change:
        term, factor, month, ramp = scenario.change
        changes = [Change(term, CALENDAR.label(REFERENCE + month), factor, ramp)]
    simulation = simulate(
        obligors=obligors,
        periods=WINDOW + scenario.months + 1,
        first=CALENDAR.label(REFERENCE - WINDOW),
        default_rate=rate,
        frailty=scenario.frailty,
        frailty_persistence=scenario.persistence,
        changes=changes,
        seed=seed,
    )
    history, model = simulation.history(), ForwardIntensity(simulation.covariates)
    panel = history.as_of(REFERENCE)
    fit = model.fit(panel, window=WINDOW, horizon=1)
    reference = fit.hazard("default", 0)
    settings = ChartSettings(show=scenario.charts, alerting={"charts": ()}, seed=seed)
    charts = ControlCharts.start(reference, panel, WINDOW, settings)
    if scenario.pooled_slopes:
        own = reference.obligor_level
        covariance = reference.covariance[np.ix_(own, own)]
        random = random_stream(settings, reference, "slopes", REFERENCE)
        charts.slopes = SlopesChart.around(own, reference.estimate[own], covariance, settings, random)

    outcome = Outcome(defaults=(simulation.panel.event == 1).sum() / len(simulation.macro))
    for month in range(1, scenario.months + 1):
        waiting = set(scenario.charts) - set(outcome.first_signal)
        if not waiting:
            break
        # A chart that has signalled is done; the others do not depend on it.
        for name, attribute in (({"slopes"}, "slopes"), ({"level"}, "level"), (set(WINDOW_CHARTS), "rolling")):
            if not name & waiting:
                setattr(charts, attribute, "done")
        rolling = "not needed"
        if waiting & set(WINDOW_CHARTS):
            panel = history.as_of(REFERENCE + month, since=REFERENCE + month - WINDOW)
            fit = model.fit(panel, window=WINDOW, horizon=1, previous=fit)
            try:
                rolling = fit.hazard("default", 0)
            except NotEvaluable as reason:
                rolling = str(reason)
        else:
            panel = history.as_of(REFERENCE + month, since=REFERENCE + month - 1)
        for point in charts.observe(panel, rolling):
            if point.signal and point.chart in waiting:
                outcome.first_signal[point.chart] = month
                if scenario.change and point.chart in ("slopes", "level"):
                    outcome.diagnosis[point.chart] = charts.diagnose(point, history.as_of(panel.as_of))
    return outcome
