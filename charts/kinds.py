"""Every control chart, by the name that the configuration, the tables and its alert rule know it by.

Reading a configuration must stay quick, so a chart's class is named as "module:Class" and imported on use.
"""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any


@dataclass(frozen=True)
class ChartKind:
    """One class may draw several charts. A `rolling` chart needs refits on a rolling window."""

    implementation: str
    rolling: bool = False

    def load(self) -> Any:
        return resolve_name(self.implementation)


@dataclass(frozen=True)
class Wording:
    """What reports and alerts say of a chart. `{events}` stands for "defaults" or "other exits"."""

    title: str
    reading: str  # how to read its figure
    remedy: str = "Re-estimate the model"
    next_step: str = "review the fit"  # ends the subject line of an e-mail
    before: str = "at the reference"  # what a diagnosis's two values of a coefficient are
    after: str = "since the change"


CHARTS = {
    "slopes": ChartKind("charts.slopes:SlopesChart"),
    "level": ChartKind("charts.level:LevelChart"),
    "window": ChartKind("charts.window:WindowCharts", rolling=True),
    "window_terms": ChartKind("charts.window:WindowCharts", rolling=True),
    "max_ewma": ChartKind("charts.window:WindowCharts", rolling=True),
    "t2": ChartKind("charts.window:WindowCharts", rolling=True),
}
WINDOW_CHARTS = tuple(name for name, kind in CHARTS.items() if kind.rolling)
# It watches a model's covariates and not a regression, so it runs wherever they are modelled.
INNOVATIONS = "innovations"
ALL_CHARTS = CHARTS | {INNOVATIONS: ChartKind("charts.innovations:InnovationsChart")}


def wording_of(chart: str) -> Wording:
    return ALL_CHARTS[chart].load().wording[chart]
