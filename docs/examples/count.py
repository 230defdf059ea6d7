# charts/count.py
"""The `count` chart: were there too many events in this one period?

`start` raises `NotEvaluable` if the chart cannot run. `observe` is called once a period, and keeps what it
must remember in the fields, which may hold numbers, text, arrays, tuples and dataclasses of these. Add rows
up with `total`, since one may stand for several obligors, and draw only from `random`. `rolling` is the
period's refit, if the chart is listed with `rolling=True`. Override `explain` and `diagnose` to put a signal
in your own words.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import special

from charts.chart import Chart
from charts.kinds import Wording
from charts.points import Point
from charts.settings import ChartSettings
from models.hazard import Hazard, RiskSet, probability


@dataclass(eq=False)
class CountChart(Chart):
    wording: ClassVar = {
        "count": Wording(
            title="count chart of {events}",
            reading="Each point is the period's {events}, in standard deviations above the expected number.",
        )
    }
    reference: Hazard
    limit: float

    @classmethod
    def start(
        cls,
        reference: Hazard,
        history: Sequence[RiskSet],
        settings: ChartSettings,
        random: np.random.Generator,
    ) -> Self:
        return cls(reference, float(special.ndtri(1 - 1 / settings.arl0)))

    def observe(self, risk_set: RiskSet, rolling: Hazard | str, random: np.random.Generator) -> list[Point]:
        if not len(risk_set.event):
            return [Point("count", reason="no obligor was at risk")]
        pds = probability(self.reference.linear_predictor(risk_set.x))
        excess = risk_set.total(risk_set.event - pds) / np.sqrt(risk_set.total(pds * (1 - pds)))
        return [Point("count", float(excess), self.limit)]
