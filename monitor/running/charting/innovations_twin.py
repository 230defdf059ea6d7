"""The innovations chart run again without wild values, to tell whether they explain its signal."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Self

from charts.diagnosis.outlier_signals import blame, culprits, is_explained_away
from charts.diagnosis.outliers import WildFinder, WildValue, without
from charts.diagnosis.shifts import Diagnosis
from charts.diagnosis.wording import Explanation
from charts.innovations import InnovationsChart, explain_innovations
from charts.points import Point
from charts.settings import ChartSettings
from models.compute.shards import Shards
from models.data.panel import Panel
from models.data.periods import Calendar
from models.data.terms import Term
from models.protocol import Fit, Model


@dataclass(eq=False)
class InnovationsTwin:
    """`chart` is None until there is a wild value."""

    finder: WildFinder
    wild: tuple[WildValue, ...] = ()
    chart: InnovationsChart | None = None
    point: Point | None = None

    @classmethod
    def start(
        cls,
        terms: tuple[Term, ...],
        model: Model,
        reference: Fit,
        panel: Panel,
        window: int,
        settings: ChartSettings,
        years: float,
    ) -> Self:
        finder = WildFinder.learn(terms, Shards.of(panel), window)
        wild = finder.find(Shards.of(panel), range(panel.as_of - window - model.lookback, panel.as_of + 1))
        if not wild:
            return cls(finder)
        chart = InnovationsChart.start(model, reference, without(wild, panel), window, settings, years)
        return cls(finder, wild, chart)

    def observe(self, original: InnovationsChart, model: Model, reference: Fit, panel: Panel) -> None:
        """Call before `original` takes in the period."""
        self.wild += self.finder.find(Shards.of(panel), [panel.as_of])
        if self.wild:
            self.chart = self.chart or deepcopy(original)
            self.point = self.chart.observe(model, reference, without(self.wild, panel))

    def explain(
        self, original: InnovationsChart, point: Point, calendar: Calendar
    ) -> tuple[Explanation, Diagnosis | None]:
        if self.chart and self.point and not self.point.reason:
            if is_explained_away(point, self.point):
                named = culprits(self.wild, original.started, original.as_of, original.smoothing)
                return blame(named, calendar, original.started, lag=0)
            original = self.chart  # what has really changed, which wild values would otherwise drown
        return explain_innovations(original.contributions()), None
