"""What the monitor asks of a model, whatever its kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, Protocol, Self

import numpy as np
import pandas as pd

from models.compute.arrays import Floats, Ints
from models.compute.shards import Shards
from models.data.coding import Coding
from models.data.exits import ExitName
from models.data.panel import Panel
from models.data.periods import Calendar
from models.data.terms import design_matrix
from models.display import Axes, Shown, draw_reason
from models.hazard import Hazard
from models.outlook import EstimationError, Masks, Outlook, OutlookRequest
from models.results import ResultTable, Rows


class NotEvaluable(Exception):
    """A result does not exist. The message is the reason, in words for the report."""


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Shown):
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

    def summary(self) -> pd.DataFrame:
        """A row for each horizon, with the number of obligors that have a PD, and how these are spread."""
        pds = pd.DataFrame(self.pds)
        spread = {"p05": pds.quantile(0.05), "median": pds.median(), "p95": pds.quantile(0.95)}
        return pd.DataFrame({"horizon": self.horizons, "obligors": pds.count(), "mean": pds.mean(), **spread})

    def _figures(self) -> dict[str, Any]:
        return {"obligors": len(self.obligors), "longest_horizon": max(self.horizons, default=None)}

    def _draw(self, ax: Axes) -> None:
        if not self.horizons:
            draw_reason(ax, "the model issues a score, and no PDs")
            return
        table = self.summary()
        ax.fill_between(table["horizon"], table["p05"], table["p95"], alpha=0.2, label="90% of the obligors")
        ax.plot(table["horizon"], table["mean"], marker=".", label="mean")
        ax.set(xlabel="horizon", ylabel="cumulative PD")
        ax.legend()


def pd_horizons(columns: Iterable[str]) -> list[int]:
    """Those of a forecast's frame."""
    return [int(name.removeprefix("pd_")) for name in columns if name.startswith("pd_")]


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


class Model(ABC):
    """A kind of model states the first two attributes, `description` and `fit`. The rest has defaults."""

    fit_type: type[Any]
    # The default rate that its PDs estimate: with other exits as a competing risk, or as censoring.
    pd_estimator: Literal["incidence", "life_table"]
    # A fit updates `previous`. Refits then run in order, on a window that grows from the first period.
    sequential = False
    # The estimates depend on `previous` beyond the last digits, as EM's do. Refits then run in order.
    keeps_start = False
    # The forecasts come from the fit. If not, they come with the data, and the fit only feeds the charts.
    fit_issues = True
    # Its `fit` also takes a book as `Shards[Panel]`. If not, it is fitted on a large book's first shard.
    fits_every_shard = False
    # It forecasts the macro covariates, so `along` can fix their path. If not, a scenario is a shock today.
    follows_paths = False

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.description}>"

    @classmethod
    def configured(cls, settings: Any) -> Self:
        """From its `[models.NAME]` table."""
        return cls(settings)  # type: ignore[call-arg]

    @property
    @abstractmethod
    def description(self) -> str:
        """What the model is, in a few words for the report."""

    @abstractmethod
    def fit(self, panel: Panel, *, window: int, horizon: int, previous: Any = None) -> Fit:
        """Fit on the last `window` origins, for forecasts up to `horizon`, starting from an earlier fit."""

    def fit_book(self, book: Shards[Panel], *, window: int, horizon: int, previous: Any = None) -> Fit:
        fit: Any = partial(self.fit, window=window, horizon=horizon, previous=previous)
        return fit(book) if self.fits_every_shard else book.on_sample(fit)

    @property
    def lookback(self) -> int:
        """How many periods before an origin its terms read."""
        return 0

    def charted(self, exit: ExitName, forward: int) -> bool:
        """Whether its fits have such a hazard."""
        return (exit, forward) == ("default", 0)

    def given(self, panel: Panel, period: int) -> Forecast | None:
        """The forecast that the data themselves hold for a period."""
        found = self.given_by(panel.calendar, lambda name: panel.delivered[name][panel.rows_in(period)])
        return found and replace(found, obligors=panel.names_in(period))

    def given_by(self, calendar: Calendar, column: Callable[[str], Floats]) -> Forecast | None:
        """The same from some rows' columns, with numbers in place of their obligors' names."""
        return None

    def own_horizons(self, calendar: Calendar) -> tuple[int, ...]:
        """The horizons of PDs that do not follow the configuration's."""
        return ()

    def role(self, panel: Panel, column: str) -> Literal["covariate", "macro", "score"]:
        """What one of its columns is to it."""
        return "covariate" if panel.common_series(column) is None else "macro"

    def ranking(self, fit: Fit, panel: Panel, rows: Ints) -> Floats:
        """How the fit ranks rows for which it issued nothing: by default, by its one-period intensity."""
        if isinstance(hazard := hazard_of(fit, "default", 0, "the fit"), str):
            return np.full(len(rows), np.nan)
        return hazard.linear_predictor(design_matrix(hazard.terms, panel, rows))

    def issuing_slopes(self, fit: Fit, exit: ExitName, forward: int) -> dict[str, float]:
        """By term of a charted hazard, the coefficient that the PDs in use have, where that is known."""
        hazard = hazard_of(fit, exit, forward, "the fit")
        return (
            {} if isinstance(hazard, str) else dict(zip(hazard.names, hazard.estimate.tolist(), strict=True))
        )

    def codings(self, fit: Any) -> tuple[Coding, ...]:
        """How the fit treats the levels of each categorical covariate."""
        return ()

    def outlook(self, fit: Any, panel: Panel, request: OutlookRequest) -> Outlook | None:
        """The distribution around `fit.predict(panel)`, if the model has one. NotEvaluable without a PD."""
        return None

    def estimation_error(
        self, fit: Any, book: Shards[Panel], request: OutlookRequest, masks: Masks, horizon: int
    ) -> EstimationError | None:
        """For a book of several shards. Without it, the `outlook` of the first one is scaled to the book."""
        return None

    def along(self, fit: Any, path: Mapping[str, Floats], rough_to: int = 0) -> Fit:
        """The fit whose forecasts are given these macro values, from the next period on. NaN leaves one open.

        With `rough_to` they end at that horizon, and need only be good enough for a sum over obligors.
        """
        raise NotEvaluable("the model reads only today's covariates")

    def innovations(self, fit: Any, panel: Panel, periods: int) -> Innovations | None:
        """The errors of the fit's covariate model in the panel's last `periods`; None without one."""
        return None

    def results(self, fit: Any, panel: Panel) -> Iterable[Rows[ResultTable]]:
        """Further tables about a fit."""
        return ()

    def tables(self, fit: Any, panel: Panel) -> dict[str, pd.DataFrame]:
        """The `results` by name."""
        return {rows.table.table_name: rows.frame for rows in self.results(fit, panel)}


def hazard_of(fit: Fit, exit: ExitName, forward: int, whose: str) -> Hazard | str:
    """The fit's regression, or the reason why it has none."""
    try:
        return fit.hazard(exit, forward)
    except NotEvaluable as reason:
        return f"{whose} has no estimate: {reason}"
