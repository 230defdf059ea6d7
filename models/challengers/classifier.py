"""Any classifier as a model of PDs: the kind `sklearn`, and the base class for a user's own.

One classifier is fitted for each stretch ahead: the first period, the rest of the first year, and each later
year. It tells who defaults in that stretch, of those who had not before. An obligor that leaves for another
reason stays among them and never defaults, so the PDs are cumulative incidences. Within a stretch the hazard
is constant.
"""

import warnings
from abc import abstractmethod
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from models.challengers.scorers import HeldScorer, Scorer, scorer_of
from models.challengers.settings import OwnSettings, SklearnSettings
from models.compute.arrays import Bools, Floats
from models.compute.parallel import serial_blas
from models.data.coding import Coding
from models.data.exits import Exit, ExitName
from models.data.panel import Panel
from models.data.terms import Term, check_request, design_matrix
from models.design import learn_design
from models.display import Axes, ShownFit, draw_bars
from models.hazard import Hazard
from models.intensity.estimation import estimate_regressions
from models.intensity.fit import FittedRegressions
from models.protocol import Forecast, Model, NotEvaluable

# A leaf without a default is no proof of safety, and a PD of 1 would mark an obligor as in default.
_BOUNDS = (1e-6, 0.99)


@dataclass(frozen=True, eq=False)
class Stretch:
    """The periods after `start` up to `end`."""

    start: int
    end: int
    rows: int
    events: int
    status: str
    message: str = ""
    scorer: Scorer | None = None


@dataclass(frozen=True, eq=False, repr=False)
class ClassifierFit(ShownFit):
    stand_in: FittedRegressions  # a complementary log-log on the same terms, for the control charts
    stretches: tuple[Stretch, ...]

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.stand_in.terms

    def coefficients(self) -> pd.DataFrame:
        return self.stand_in.coefficients()[:0]

    def diagnostics(self) -> pd.DataFrame:
        rows = [("default", *(getattr(each, name) for name in _STATED)) for each in self.stretches]
        return pd.DataFrame(rows, columns=["exit", "forward", *_STATED[1:]])

    def summary(self) -> pd.DataFrame:
        """A classifier has no coefficients, so this has a row for each stretch, from its forward start."""
        return self.diagnostics()

    def hazard(self, exit: ExitName, forward: int) -> Hazard:
        return self.stand_in.hazard(exit, forward)

    def predict(self, panel: Panel) -> Forecast:
        rows = panel.rows_in(panel.as_of)
        x = design_matrix(self.terms, panel, rows)[:, 1:]
        complete, hazards = np.isfinite(x).all(axis=1), np.full((len(x), self.stretches[-1].end), np.nan)
        for each in self.stretches:
            if each.scorer and complete.any():
                hazard = -np.log1p(-each.scorer.probabilities(x[complete]).clip(*_BOUNDS))
                hazards[complete, each.start : each.end] = hazard[:, None] / (each.end - each.start)
        pds = -np.expm1(-hazards.cumsum(axis=1))
        return Forecast(panel.ids[panel.obligor[rows]], tuple(range(1, pds.shape[1] + 1)), pds)

    def _figures(self) -> dict[str, Any]:
        return super()._figures() | {"terms": ", ".join(term.name for term in self.terms)}

    def _draw(self, ax: Axes) -> None:
        names = [f"up to {each.end}" for each in self.stretches]
        draw_bars(ax, names, {"": [each.events for each in self.stretches]}, "defaults to learn from")
        ax.set_xlabel("periods ahead")


_STATED = ("start", "rows", "events", "status", "message")


class ClassifierModel(Model):
    """A subclass states `learn`. It gets its terms, term structure, charts and intervals from here."""

    fit_type = ClassifierFit
    pd_estimator = "incidence"

    def __init__(self, settings: OwnSettings) -> None:
        self.settings = settings

    @abstractmethod
    def learn(self, x: Floats, defaulted: Bools) -> Scorer:
        """The same rows must give the same scorer. Both outcomes occur. A warning is taken to say that the
        fit has not converged, if its class is named `ConvergenceWarning`.
        """

    @property
    def description(self) -> str:
        return f"{self.settings.title} on {', '.join(self.settings.covariates)}"

    @property
    def lookback(self) -> int:
        return self.settings.lookback

    def codings(self, fit: ClassifierFit) -> tuple[Coding, ...]:
        return fit.stand_in.codings

    def fit(
        self, panel: Panel, *, window: int, horizon: int, previous: ClassifierFit | None = None
    ) -> ClassifierFit:
        settings, year = self.settings, panel.calendar.per_year
        check_request(panel, settings.covariates, window, horizon)
        codings = self.codings(previous) if previous else ()
        terms, codings = learn_design(panel, window, settings, settings.transforms, codings)
        earlier = previous.stand_in.regressions if previous else ()
        charted = estimate_regressions(panel, window, terms, ["default"], 1, earlier)
        rows = panel.window_rows(window)
        x = design_matrix(terms, panel, rows)[:, 1:]
        complete, lifetime, exit = np.isfinite(x).all(axis=1), panel.lifetime[rows], panel.exit[rows]
        stretches = []
        for start, end in pairwise(sorted({0, 1, *range(year, horizon, year), horizon})):
            defaulted = (exit == Exit.DEFAULT) & (lifetime <= end)
            # Half of those that are lost from view within the stretch count, as in a life table.
            is_seen = np.where(
                defaulted, lifetime > start, (exit == Exit.OTHER) | (2 * lifetime > start + end)
            )
            # A cohort that is still open would bring its defaults, and too few of its survivors.
            used = complete & is_seen & (panel.period[rows] + end <= panel.as_of)
            stretches.append(self._stretch(start, end, x[used], defaulted[used]))
        return ClassifierFit(FittedRegressions(terms, charted, year, codings=codings), tuple(stretches))

    def _stretch(self, start: int, end: int, x: Floats, defaulted: Bools) -> Stretch:
        counts = start, end, len(x), int(defaulted.sum())
        if not defaulted.any():
            return Stretch(*counts, "no_events", "the window's matured cohorts have no default")
        if defaulted.all() or not x.shape[1]:
            return Stretch(*counts, "failed", "every row defaulted" if x.shape[1] else "there is no term")
        with serial_blas(), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            scorer = self.learn(x, defaulted)
        if any(each.category.__name__ == "ConvergenceWarning" for each in caught):
            advice = "the classifier did not converge; scale the covariates, or allow more iterations"
            return Stretch(*counts, "not_converged", advice, scorer)
        return Stretch(*counts, "converged", scorer=scorer)


class Sklearn(ClassifierModel):
    settings: SklearnSettings

    def learn(self, x: Floats, defaulted: Bools) -> Scorer:
        scorer = scorer_of(self.settings.unfitted().fit(x, defaulted), x)
        if isinstance(scorer, HeldScorer):
            raise NotEvaluable(f"a {self.settings.classifier} with these parameters cannot be stored")
        return scorer
