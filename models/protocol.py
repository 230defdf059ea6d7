"""What the monitor asks of a model, whatever its kind."""

from dataclasses import dataclass
from typing import Any, Literal, Protocol

import pandas as pd

from models.arrays import Floats
from models.exits import ExitName
from models.hazard import Hazard
from models.intervals.outlook import Outlook, OutlookRequest
from models.panel import Panel


class NotEvaluable(Exception):
    """A result does not exist. The message is the reason, in words for the report."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """What a model issues in one period, for every live obligor; NaN where it has no value.

    `pds` has a column of cumulative default probabilities for each of `horizons`. A model that only ranks
    has no horizons. `score`, on which higher is riskier, ranks at the horizons that have no PD.
    """

    obligors: pd.Index
    horizons: tuple[int, ...]
    pds: Floats
    score: Floats | None = None

    def to_frame(self) -> pd.DataFrame:
        """One row an obligor, with the columns obligor, pd_1, pd_2, ... and, if there is one, score."""
        frame = pd.DataFrame(self.pds, columns=[f"pd_{horizon}" for horizon in self.horizons])
        frame.insert(0, "obligor", self.obligors)
        return frame if self.score is None else frame.assign(score=self.score)


@dataclass(frozen=True, eq=False)
class Innovations:
    """Summaries of a covariate model's one-step errors: a row a period, a column a name, NaN for none."""

    names: tuple[str, ...]
    values: Floats


class Fit(Protocol):
    """A frozen dataclass of numbers, text and arrays, so that the store can keep it."""

    def coefficients(self) -> pd.DataFrame:
        """Columns exit, forward, term, estimate, std_error."""

    def diagnostics(self) -> pd.DataFrame:
        """Columns exit, forward, rows, events, status, message: how each part of the fit went."""

    def predict(self, panel: Panel) -> Forecast:
        """The forecast for the obligors that are live as of the panel's period."""

    def hazard(self, exit: ExitName, forward: int) -> Hazard:
        """The regression that the control charts watch. Raises NotEvaluable if it could not be fitted."""


class Model(Protocol):
    @property
    def fit_type(self) -> type[Any]: ...

    @property
    def description(self) -> str:
        """What the model is, in a few words for the report."""

    @property
    def pd_estimator(self) -> Literal["incidence", "life_table"]:
        """The default rate that its PDs estimate: with other exits as a competing risk, or as censoring."""

    @property
    def lookback(self) -> int:
        """How many periods before an origin its terms read."""

    @property
    def sequential(self) -> bool:
        """Whether a fit is an update of `previous`, so that its windows cannot be fitted independently.

        The monitor refits such a model in order, on a window that expands from the history's first period.
        """

    def fit(self, panel: Panel, *, window: int, horizon: int, previous: Any = None) -> Fit:
        """Fit on the last `window` origins, for forecasts up to `horizon`, starting from an earlier fit."""

    def charted(self, exit: ExitName, forward: int) -> bool:
        """Whether its fits have such a hazard."""

    def given(self, panel: Panel, period: int) -> Forecast | None:
        """The forecast that the data themselves hold for a period, for a model that is run elsewhere."""

    def outlook(self, fit: Any, panel: Panel, request: OutlookRequest) -> Outlook | None:
        """The distribution around `fit.predict(panel)`, if the model has one. NotEvaluable without a PD."""

    def tables(self, fit: Any, panel: Panel) -> dict[str, pd.DataFrame]:
        """Further tidy tables about a fit, by name."""

    def innovations(self, fit: Any, panel: Panel, periods: int) -> Innovations | None:
        """The errors of the fit's covariate model in the panel's last `periods`; None without one."""


def fits_in_order(model: Model) -> bool:
    """Whether each fit must start from the one before it.

    A model that is not sequential says so with an attribute `keeps_start`, if more than the last digits of
    its estimates depend on `previous`.
    """
    return model.sequential or getattr(model, "keeps_start", False)
