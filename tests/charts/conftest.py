from dataclasses import dataclass

import pytest

from charts.control import ControlCharts
from charts.settings import ChartSettings
from models.data.history import History
from models.intensity.model import ForwardIntensity
from models.simulation import simulate


@dataclass(frozen=True)
class Portfolio:
    """A simulated history whose reference is fitted as of 2010-01."""

    history: History
    covariates: tuple[str, ...]
    window: int

    @property
    def start(self):
        return self.history.calendar.parse("2010-01")

    def panel(self, month=0):
        return self.history.as_of(self.start + month)

    def hazard(self, month=0, exit="default", forward=0):
        fit = ForwardIntensity(self.covariates).fit(
            self.panel(month), window=self.window, horizon=forward + 1
        )
        return fit.hazard(exit, forward)

    def charts(self, exit="default", forward=0, **settings):
        chosen = ChartSettings(**{"paths": 1000, "alerting": {"charts": ()}, **settings})
        return ControlCharts.start(self.hazard(0, exit, forward), self.panel(), self.window, chosen)


@pytest.fixture(scope="session")
def portfolio():
    def build(covariates=("dtd", "ni_ta", "tbill"), window=36, months=12, edit=None, **options):
        options = {"obligors": 400, "default_rate": 0.2, **options}
        year, month = divmod(2010 * 12 - window, 12)
        simulation = simulate(periods=window + months + 1, first=f"{year}-{month + 1:02d}", **options)
        if edit:
            edit(simulation.panel)
        return Portfolio(simulation.history(), tuple(covariates), window)

    return build


@pytest.fixture(scope="session")
def stable(portfolio):
    return portfolio()
