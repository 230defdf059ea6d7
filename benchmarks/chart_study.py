"""Runs the control charts on one simulated panel: the engine of `benchmarks.charts` and its small test."""

from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np

from benchmarks.chart_shapes import simulate_shape
from charts.control import ControlCharts, random_stream
from charts.kinds import WINDOW_CHARTS
from charts.limits.dynamic import Allowance
from charts.settings import ChartSettings
from charts.slopes import SlopesChart
from models.data.periods import Calendar
from models.intensity.estimation import estimate_regressions
from models.intensity.model import ForwardIntensity
from models.protocol import NotEvaluable
from models.simulation import Change, simulate

WINDOW = 120
CALENDAR = Calendar()
REFERENCE = CALENDAR.parse("2010-01")
# Obligors and yearly default intensity that give about this many defaults a month.
PORTFOLIOS = {1: (250, 0.057), 4: (500, 0.112), 40: (1000, 0.575)}


@dataclass(frozen=True)
class Scenario:
    """`charts` may name the product's charts and the keys of `VARIANTS`."""

    defaults: int = 4
    frailty: float = 0.0
    change: tuple | None = None  # term, factor, first month, ramp
    charts: tuple = ("slopes", "level")
    months: int = 60
    window: int = WINDOW
    arl0: float = 200
    paths: int | None = None
    shape: str = ""  # a key of `chart_shapes.SHAPES`


@dataclass
class Outcome:
    """`first_signal` is the month, by chart. `not_evaluable` lists the charts that could not start."""

    defaults: float
    true_coefficient: float  # of the changed term, at the end
    first_signal: dict = field(default_factory=dict)
    caveats: set = field(default_factory=set)  # the charts whose first signal could not be red
    diagnosis: dict = field(default_factory=dict)
    not_evaluable: set = field(default_factory=set)


def simulate_panel(scenario, seed):
    obligors, rate = PORTFOLIOS[scenario.defaults]
    if scenario.shape:
        periods = scenario.window + scenario.months + 1
        return simulate_shape(
            scenario.shape, obligors, scenario.defaults, REFERENCE - scenario.window, periods, seed
        )
    changes = []
    if scenario.change:
        term, factor, month, ramp = scenario.change
        changes = [Change(term, CALENDAR.label(REFERENCE + month), factor, ramp)]
    return simulate(
        obligors=obligors,
        periods=scenario.window + scenario.months + 1,
        first=CALENDAR.label(REFERENCE - scenario.window),
        default_rate=rate,
        frailty=scenario.frailty,
        changes=changes,
        seed=seed,
    )


def run_panel(scenario, seed):
    """Monitor one simulated panel until every chart has signalled or the time is up."""
    simulation = simulate_panel(scenario, seed)
    history, window = simulation.history(), scenario.window
    outcome = Outcome(
        defaults=(simulation.panel.event == 1).sum() / len(simulation.macro),
        true_coefficient=simulation.truth[scenario.change[0]].iloc[-1] if scenario.change else np.nan,
    )
    panel = history.as_of(REFERENCE)
    fit = ForwardIntensity(simulation.covariates).fit(panel, window=window, horizon=1)
    monitors = _start(fit.hazard("default", 0), panel, scenario, seed)
    outcome.not_evaluable = {
        name
        for name in scenario.charts
        if isinstance(getattr(monitors[name if name in VARIANTS else ""], _attribute(name)), str)
    }
    waiting = set(scenario.charts) - outcome.not_evaluable
    for month in range(1, scenario.months + 1):
        if not waiting:
            break
        refit = bool(waiting & set(WINDOW_CHARTS))
        panel = history.as_of(REFERENCE + month, since=REFERENCE + month - (window if refit else 1))
        rolling = "not needed"
        if refit:
            fit, rolling = _refit(fit, panel, window)
        for variant, charts in monitors.items():
            _retire(charts, waiting & {variant} if variant else waiting - set(VARIANTS))
            for point in charts.observe(panel, rolling):
                name = variant or point.chart
                if point.signal and name in waiting:
                    waiting.remove(name)
                    outcome.first_signal[name] = month
                    if point.caveat:
                        outcome.caveats.add(name)
                    if scenario.change and name in ("slopes", "level"):
                        outcome.diagnosis[name] = charts.diagnose(point, history.as_of(panel.as_of))
    return outcome


def _start(reference, panel, scenario, seed):
    """The product's charts under the key "", and a changed copy for each variant."""
    show = tuple(dict.fromkeys(name.split("/")[0] for name in scenario.charts))
    settings = ChartSettings(
        show=show, alerting={"charts": ()}, seed=seed, arl0=scenario.arl0, paths=scenario.paths
    )
    monitors = {"": ControlCharts.start(reference, panel, scenario.window, settings)}
    for name in set(scenario.charts) & set(VARIANTS):
        monitors[name] = deepcopy(monitors[""])
        if not isinstance(getattr(monitors[name], _attribute(name)), str):
            VARIANTS[name](monitors[name])
    return monitors


def _refit(fit, panel, window):
    """The rolling refit of the default intensity alone, which takes half the time of both exits."""
    regressions = estimate_regressions(panel, window, fit.terms, ["default"], 1, fit.regressions)
    fit = replace(fit, regressions=regressions)
    try:
        return fit, fit.hazard("default", 0)
    except NotEvaluable as reason:
        return fit, str(reason)


def _attribute(name):
    return "window" if name in WINDOW_CHARTS else name.split("/")[0]


def _retire(charts, waiting):
    """A chart that has signalled is done, and the others do not depend on it."""
    for attribute in {"slopes", "level", "window"} - set(map(_attribute, waiting)):
        charts.charts[attribute] = "done"
    if not isinstance(charts.rolling, str):
        charts.rolling.charts = tuple(each for each in charts.rolling.charts if each.name in waiting)


def _pooled(charts):
    """Centre `slopes` on the reference's own coefficients."""
    reference, own = charts.reference, charts.reference.obligor_level
    random = random_stream(charts.settings, reference, "slopes", REFERENCE)
    covariance = reference.covariance[np.ix_(own, own)]
    charts.charts["slopes"] = SlopesChart.around(
        own, reference.estimate[own], covariance, charts.settings, random
    )


class _Unsaved(Allowance):
    def skip(self):
        self.saved = self.rate


def _no_carry(charts):
    """Let the false-alarm allowance of a period without defaults lapse."""
    charts.slopes.allowance = _Unsaved(charts.slopes.allowance.rate)


class _WithReplacement(SlopesChart):
    def advance(self, score, draws, random):
        chance = -np.expm1(-score.intensity)
        chosen = random.choice(len(chance), (score.events, len(draws)), p=chance / chance.sum())
        return super().advance(
            score, sum(score.contribution[each] for each in chosen) - score.expectation, random
        )


def _with_replacement(charts):
    """Let an in-control path draw one obligor's default twice."""
    charts.charts["slopes"] = _WithReplacement(**vars(charts.slopes))


def _fixed_shock(charts):
    """Give every path the common shock's most probable size and persistence."""
    paths = charts.level.paths
    pairs = np.column_stack([paths.size, paths.persistence])
    _, pair, counts = np.unique(pairs, axis=0, return_inverse=True, return_counts=True)
    charts.level.paths = paths.take(np.resize(np.flatnonzero(pair == counts.argmax()), len(pairs)))


def _stricter(charts):
    """Give `slopes` fewer false alarms than its rivals, so that a lead over them is not bought with more."""
    charts.slopes.allowance = Allowance(1 / 300)


# All but the first are simpler than the product, to measure what each of its refinements is worth.
VARIANTS = {
    "slopes/arl0-300": _stricter,
    "slopes/pooled": _pooled,
    "slopes/no-carry": _no_carry,
    "slopes/with-replacement": _with_replacement,
    "level/fixed-shock": _fixed_shock,
}
