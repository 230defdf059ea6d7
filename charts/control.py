"""All control charts of one exit and forward start, from their reference on."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, Self
from zlib import crc32

import numpy as np
import pandas as pd

from charts.chart import Chart, Signal
from charts.diagnosis import outliers
from charts.diagnosis.outliers import Outlier, OutlierFinder, book_without, is_hidden, weighed
from charts.diagnosis.shifts import Diagnosis, Explanation
from charts.inputs import ChartedInput, InputsChart, widened
from charts.kinds import CHARTS
from charts.points import Point
from charts.scores.risk_sets import risk_sets
from charts.settings import ChartSettings
from charts.slopes import SlopesChart
from models.compute.arrays import Floats
from models.compute.parallel import serial_blas
from models.compute.shards import Shards
from models.data.exits import EXIT_NAMES
from models.data.panel import Panel, ShardedPanel
from models.data.terms import same_levels
from models.display import RED, Axes, Shown, draw_bars, draw_reason
from models.external.inputs import InputTerms, learn_inputs
from models.hazard import Hazard, RiskSet
from models.intensity.estimation import estimate_regressions
from models.intensity.fit import FittedRegressions
from models.protocol import NotEvaluable

_FEWEST_EVENTS, _FEWEST_EVENTS_PER_TERM = 10, 2
_STREAMS = {"slopes": 0, "level": 1, "window": 2}  # any other chart's follows from its name
_CLASSES: dict[str, type[Chart]] = {name: kind.load() for name, kind in CHARTS.items()}
# A class that draws several charts runs once, under the first of their names.
_RUNS_AS = {name: next(first for first in CHARTS if _CLASSES[first] is _CLASSES[name]) for name in CHARTS}


def reference_window(reference: Hazard, panel: Panel | Shards[Panel], window: int) -> list[RiskSet]:
    """The risk sets that a fit as of the panel's period rests on, oldest first."""
    book = ShardedPanel.whole(panel)
    return risk_sets(reference, book, range(book.as_of - window + reference.forward + 1, book.as_of + 1))


def random_stream(settings: ChartSettings, reference: Hazard, chart: str, period: int) -> np.random.Generator:
    """Each chart and period has its own, so that no result depends on how the periods were batched."""
    stream, exit = _STREAMS.get(chart, crc32(chart.encode())), EXIT_NAMES.index(reference.exit)
    return np.random.default_rng([settings.seed, stream, exit, reference.forward, period])


@dataclass(eq=False, repr=False)
class ControlCharts(Shown):
    """Asks each period whether a reference fit still holds. A chart that cannot run holds its reason.

    From the first outlier on, a `twin` runs the same charts on the data without such values. It says what
    a signal means, and its own point is returned only where those values hide a change.

    Make them with `start`.

    Examples
    --------
    >>> import charts, models
    >>> tripled = models.Change("intercept", "2012-01", 3)
    >>> history = models.simulate(periods=25, default_rate=0.2, changes=[tripled]).history()
    >>> panel = history.as_of("2011-12")
    >>> fit = models.ForwardIntensity(["dtd"]).fit(panel, window=23, horizon=1)
    >>> control = charts.ControlCharts.start(fit.hazard("default", 0), panel, window=23)
    >>> [point.chart for point in control.observe(history.as_of("2012-01")) if point.signal]
    ['level']
    """

    settings: ChartSettings
    reference: Hazard
    window: int
    started: int
    as_of: int
    charts: dict[str, Chart | str]
    latest: dict[str, Point] = field(default_factory=dict)  # each chart's last point with a statistic
    finder: OutlierFinder = field(default_factory=OutlierFinder)
    outliers: tuple[Outlier, ...] = ()
    twin: "ControlCharts | None" = None
    twin_rolling: Hazard | str = ""
    inputs: InputTerms = field(default_factory=InputTerms)

    @classmethod
    def start(
        cls,
        reference: Hazard,
        panel: Panel | Shards[Panel],
        window: int,
        settings: ChartSettings | None = None,
        inputs: Mapping[str, bool] | None = None,
    ) -> Self:
        """Start from a hazard that was fitted on the last `window` origins of `panel`.

        Parameters
        ----------
        reference : Hazard
            The regression to watch, from a fit's `hazard`.
        panel : Panel
            The panel that it was fitted on.
        window : int
            The window of that fit, in periods.
        settings : ChartSettings, optional
            By default, those of a configuration that states none.
        inputs : mapping, optional
            For an external model, the columns that `slopes` watches too, each with whether it is categorical.

        Returns
        -------
        ControlCharts
            Ready to `observe` the next period.

        Examples
        --------
        >>> import charts, models
        >>> panel = models.simulate(periods=24, default_rate=0.2).history().as_of("2011-12")
        >>> fit = models.ForwardIntensity(["dtd"]).fit(panel, window=23, horizon=1)
        >>> charts.ControlCharts.start(fit.hazard("default", 0), panel, window=23)
        ControlCharts(exit='default', forward=0, periods_observed=0)
        """
        panel = ShardedPanel.whole(panel)
        settings, terms = settings or ChartSettings(), InputTerms()
        if inputs and "slopes" in settings.show:
            terms = learn_inputs(inputs, reference.terms[0].column, panel, window)
        charts = cls._start(reference, panel, window, settings, terms)
        trailing = max((term.periods for term in reference.terms), default=1) - 1
        origins = range(panel.as_of - window - trailing, panel.as_of - reference.forward)
        charts.finder = OutlierFinder.learn(reference.terms, panel, window)
        if found := charts.finder.find(panel, origins):
            clean = book_without(found, panel)
            refit = _refit(reference, clean, window)
            charts.twin = cls._start(
                reference if isinstance(refit, str) else refit, clean, window, settings, terms
            )
            charts.outliers = weighed(found, charts.twin.reference, panel)
            charts._straighten(panel)
        return charts

    def _straighten(self, panel: ShardedPanel) -> None:
        """Drop a curve that only the outliers call for. It would hide what they did to the reference."""
        own, clean, reference = self.slopes, self.twin and self.twin.slopes, self.reference
        if (
            isinstance(own, SlopesChart)
            and isinstance(clean, SlopesChart)
            and own.curves
            and not clean.curves
        ):
            reference = widened(reference, self.inputs.terms) if isinstance(own, InputsChart) else reference
            history = reference_window(reference, panel, self.window)
            random = random_stream(self.settings, reference, "slopes", self.started)
            with suppress(NotEvaluable), serial_blas():
                self.charts["slopes"] = own.start(reference, history, self.settings, random, may_bend=False)

    @classmethod
    def _start(
        cls, reference: Hazard, panel: ShardedPanel, window: int, chosen: ChartSettings, inputs: InputTerms
    ) -> Self:
        history = reference_window(reference, panel, window)
        events = sum(int(each.event.sum()) for each in history)
        needed = max(_FEWEST_EVENTS, _FEWEST_EVENTS_PER_TERM * len(reference.names))
        shown = {_RUNS_AS[name] for name in chosen.show}

        def begin(name: str) -> Chart | str:
            if name not in shown:
                return "it is not shown"
            if events < needed:
                return f"the reference rests on {events} events, and at least {needed} are needed"
            try:
                random = random_stream(chosen, reference, name, panel.as_of)
                return _CLASSES[name].start(reference, history, chosen, random)
            except NotEvaluable as reason:
                return str(reason)

        charts: dict[str, Chart | str] = {}
        with serial_blas():
            if inputs.terms:
                wide, random = (
                    widened(reference, inputs.terms),
                    random_stream(chosen, reference, "slopes", panel.as_of),
                )
                try:
                    charts["slopes"] = InputsChart.start(
                        wide, reference_window(wide, panel, window), chosen, random
                    )
                except NotEvaluable as reason:
                    inputs = InputTerms(
                        (), inputs.left_out | {term.column: str(reason) for term in inputs.terms}
                    )
            charts = {name: charts.get(name) or begin(name) for name in dict.fromkeys(_RUNS_AS.values())}
        return cls(chosen, reference, window, panel.as_of, panel.as_of, charts, inputs=inputs)

    @property
    def wild(self) -> tuple[Outlier, ...]:
        """Another name for `outliers`."""
        return self.outliers

    @property
    def slopes(self) -> Any:
        return self.charts["slopes"]

    @property
    def level(self) -> Any:
        return self.charts["level"]

    @property
    def rolling(self) -> Any:
        return self.charts["window"]

    def observe(
        self, panel: Panel | Shards[Panel], rolling: Hazard | str = "there is no rolling refit"
    ) -> list[Point]:
        """Take in the next period.

        Parameters
        ----------
        panel : Panel
            As of the period after the last one observed.
        rolling : Hazard or str, optional
            That period's refit, for the window charts, or why there is none.

        Returns
        -------
        list of Point
            One for each chart: its `statistic`, `limit`, `signal` and `status`, or the `reason` for none.

        Examples
        --------
        >>> import charts, models
        >>> history = models.simulate(periods=25, default_rate=0.2).history()
        >>> panel = history.as_of("2011-12")
        >>> fit = models.ForwardIntensity(["dtd"]).fit(panel, window=23, horizon=1)
        >>> control = charts.ControlCharts.start(fit.hazard("default", 0), panel, window=23)
        >>> any(point.signal for point in control.observe(history.as_of("2012-01")))
        False
        """
        panel = ShardedPanel.whole(panel)
        if panel.as_of != self.as_of + 1:
            raise ValueError(f"the charts need the panel as of {panel.calendar.label(self.as_of + 1)} next")
        rolling = self._coded_alike(rolling, panel)
        new = self.finder.find(panel, [panel.as_of - self.reference.forward - 1])
        if new and not self.twin:
            self.twin = deepcopy(self)
        points = self._observe(panel, rolling)
        if not self.twin:
            return points
        self.outliers += weighed(new, self.twin.reference, panel)
        clean_panel, self.twin_rolling = book_without(self.outliers, panel), rolling
        if isinstance(self.twin.rolling, Chart) and isinstance(rolling, Hazard) and clean_panel is not panel:
            self.twin_rolling = _refit(rolling, clean_panel, self.window)
        clean = {each.chart: each for each in self.twin._observe(clean_panel, self.twin_rolling)}
        return [clean[each.chart] if is_hidden(each, clean[each.chart]) else each for each in points]

    def _observe(self, panel: ShardedPanel, rolling: Hazard | str) -> list[Point]:
        self.as_of = panel.as_of
        (risk_set,) = risk_sets(self.reference, panel, [panel.as_of])
        points = []
        with serial_blas():
            for name, chart in self.charts.items():
                if isinstance(chart, str):
                    points += [Point(each, reason=chart) for each in CHARTS if _RUNS_AS[each] == name]
                else:
                    random = random_stream(self.settings, self.reference, name, self.as_of)
                    own, hazard = risk_set, hazard_read_by(chart, self.reference)
                    if hazard is not self.reference:
                        (own,) = risk_sets(hazard, panel, [panel.as_of])
                    points += chart.observe(own, rolling, random)
        self.latest |= {point.chart: point for point in points if not point.reason}
        return [point for point in points if point.chart in self.settings.show]

    def diagnose(self, point: Point, panel: Panel | Shards[Panel], rolling: Hazard | str = "") -> Diagnosis:
        """Explain a signal of the period just observed, looking back to the reference or one window.

        Parameters
        ----------
        point : Point
            A signal of the period just observed.
        panel : Panel
            The panel that was last observed.
        rolling : Hazard or str, optional
            That period's refit, for the window charts.

        Returns
        -------
        Diagnosis
            Which coefficients moved, since when, and by what `factor` that changes the PDs.

        Examples
        --------
        >>> import charts, models
        >>> tripled = models.Change("intercept", "2012-01", 3)
        >>> history = models.simulate(periods=25, default_rate=0.2, changes=[tripled]).history()
        >>> panel, later = history.as_of("2011-12"), history.as_of("2012-01")
        >>> fit = models.ForwardIntensity(["dtd"]).fit(panel, window=23, horizon=1)
        >>> control = charts.ControlCharts.start(fit.hazard("default", 0), panel, window=23)
        >>> points = {point.chart: point for point in control.observe(later)}
        >>> control.diagnose(points["level"], later).factor > 2
        True
        """
        if (diagnosis := self.explain(point, panel, rolling)[1]) is None:
            raise ValueError(f"the {point.chart} chart gives no diagnosis")
        return diagnosis

    def explain(
        self, point: Point, panel: Panel | Shards[Panel], rolling: Hazard | str = ""
    ) -> tuple[Explanation, Diagnosis | None]:
        """A signal in words, with its diagnosis if the chart gives one.

        Parameters
        ----------
        point : Point
            A signal of the period just observed.
        panel : Panel
            The panel that was last observed.
        rolling : Hazard or str, optional
            That period's refit, for the window charts.

        Returns
        -------
        (Explanation, Diagnosis or None)
            The explanation has a `headline` and a `sentence`.

        Examples
        --------
        >>> import charts, models
        >>> tripled = models.Change("intercept", "2012-01", 3)
        >>> history = models.simulate(periods=25, default_rate=0.2, changes=[tripled]).history()
        >>> panel, later = history.as_of("2011-12"), history.as_of("2012-01")
        >>> fit = models.ForwardIntensity(["dtd"]).fit(panel, window=23, horizon=1)
        >>> control = charts.ControlCharts.start(fit.hazard("default", 0), panel, window=23)
        >>> points = {point.chart: point for point in control.observe(later)}
        >>> control.explain(points["level"], later)[0].headline
        'more defaults than expected'
        """
        panel = ShardedPanel.whole(panel)
        twin, rolling = self._twin_of(point.chart), self._coded_alike(rolling, panel)
        if twin is None:
            return self._explain(point, panel, rolling)
        lag, clean = self.reference.forward + 1, twin.latest.get(point.chart)
        reference_until = self.started - lag
        fresh_from = self.as_of - (self.window if CHARTS[point.chart].rolling else lag)
        named = outliers.weighty_obligors(self.outliers, reference_until, fresh_from, self.settings.smoothing)
        was_hidden = point == clean != self.latest.get(point.chart)
        if not was_hidden and outliers.is_explained_away(point, clean):
            return outliers.explain_by_outliers(named, panel.calendar, reference_until, lag)
        if clean is None or not point.signal:
            return self._explain(point, panel, rolling)
        clean_words, measured = twin._explain(
            clean if clean.signal else point, book_without(self.outliers, panel), self.twin_rolling
        )
        if measured is None:
            return clean_words, None
        if not was_hidden:
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):  # outliers may overflow
                words, diagnosis = self._explain(point, panel, rolling)
                if diagnosis and outliers.tell_the_same(diagnosis, measured):
                    return words, diagnosis
        return outliers.noting_left_out(clean_words, measured, named, panel.calendar, reference_until)

    def summary(self) -> pd.DataFrame:
        """A row for each chart that has had a statistic, with its latest. Its `status` is "signal",
        "in control", or "cannot tell" for a level chart whose limits would miss an error by a factor of two.
        """
        points = (each for each in self.latest.values() if each.chart in self.settings.show)
        rows = [(each.chart, each.statistic, each.limit, each.signal, each.status) for each in points]
        return pd.DataFrame(rows, columns=["chart", "statistic", "limit", "signal", "status"])

    def _figures(self) -> dict[str, Any]:
        table = self.summary()
        signals, unsure = (
            ", ".join(table["chart"][table["status"] == each]) for each in ("signal", "cannot tell")
        )
        watched = {"exit": self.reference.exit, "forward": self.reference.forward}
        return {
            **watched,
            "periods_observed": self.as_of - self.started,
            "signals": signals,
            "cannot_tell": unsure,
        }

    def _draw(self, ax: Axes) -> None:
        if (table := self.summary()).empty:
            draw_reason(ax, "no chart has had a statistic yet")
            return
        shares = {"latest": table["statistic"] / table["limit"]}
        names = table["chart"].mask(table["status"] == "cannot tell", table["chart"] + " (cannot tell)")
        draw_bars(ax, names, shares, "latest statistic, as a multiple of its limit")
        ax.axhline(1, linestyle="--", color=RED)

    def _coded_alike(self, rolling: Hazard | str, panel: ShardedPanel) -> Hazard | str:
        """A refit that pools other levels than the reference is made again with the reference's."""
        if isinstance(rolling, str) or not isinstance(self.rolling, Chart):
            return rolling
        alike = same_levels(rolling.terms, self.reference.terms)
        return rolling if alike else _refit(self.reference, panel, self.window)

    def _twin_of(self, chart: str) -> "ControlCharts | None":
        """The twin, if it can say what this chart would show without the outliers."""
        twin, name, refit = self.twin, _RUNS_AS.get(chart, ""), self.twin_rolling
        if not twin or not isinstance(twin.charts.get(name), Chart):
            return None
        has_refit = isinstance(refit, Hazard) and refit.names == twin.reference.names
        return twin if has_refit or not CHARTS[chart].rolling else None

    def _explain(
        self, point: Point, panel: ShardedPanel, rolling: Hazard | str
    ) -> tuple[Explanation, Diagnosis | None]:
        chart = self.charts.get(_RUNS_AS.get(point.chart, ""))
        if not isinstance(chart, Chart):
            raise ValueError(f"the {point.chart} chart has no statistic in this period to explain")
        first = max(self.started + 1, self.as_of - self.window + self.reference.forward + 1)
        periods, hazard = range(first, self.as_of + 1), hazard_read_by(chart, self.reference)
        recent = dict(zip(periods, risk_sets(hazard, panel, periods), strict=True))
        looked_back_to = first if first > self.started + 1 else None
        signal = Signal(point, hazard, rolling, recent, panel.calendar, looked_back_to)
        with serial_blas():
            diagnosis = chart.diagnose(signal)
        return chart.explain(signal, diagnosis), diagnosis


def hazard_read_by(chart: Chart | str, reference: Hazard) -> Hazard:
    """The one whose risk sets a chart reads."""
    return chart.hazard if isinstance(chart, InputsChart) and chart.hazard else reference


def charted_inputs(charts: ControlCharts, weights: Floats | None = None) -> Iterator[ChartedInput]:
    """`weights` are those of today's PDs, by term of `slopes`."""
    for at, term in enumerate(charts.inputs.terms, 1):
        weight = np.nan if weights is None else float(weights[at])
        yield ChartedInput(term.column, term.name, float(charts.slopes.straight[at]), weight)
    yield from (ChartedInput(column, reason=reason) for column, reason in charts.inputs.left_out.items())


def _refit(hazard: Hazard, panel: ShardedPanel, window: int) -> Hazard | str:
    """The same regression on another panel's window, or why it has no estimate there."""
    regressions = estimate_regressions(panel, window, hazard.terms, [hazard.exit], hazard.forward + 1)
    try:
        fit = FittedRegressions(hazard.terms, regressions, hazard.periods_per_year)
        return replace(fit.hazard(hazard.exit, hazard.forward), covers=hazard.covers)
    except NotEvaluable as reason:
        return str(reason)
