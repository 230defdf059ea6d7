"""One fitted complementary log-log regression, and the outcomes it is judged on period by period."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats
from models.data.exits import Exit, ExitName
from models.data.panel import Panel
from models.data.terms import INTERCEPT, Term, design_matrix
from models.display import Axes, Shown, draw_intervals, normal_interval

_TYPICAL_ROWS = 20_000
_LARGEST = 1e60  # the charts take fourth powers of covariates, which must not overflow


def intensity(linear_predictor: Floats) -> Floats:
    """exp, kept positive and finite so that no probability is exactly 0 and no sum overflows."""
    return np.exp(np.clip(linear_predictor, -300.0, 300.0))


def probability(linear_predictor: Floats) -> Floats:
    return -np.expm1(-intensity(linear_predictor))


@dataclass(frozen=True, eq=False)
class RiskSet:
    """The obligors that could have the event in one period, and which of them did.

    In a large book a row without the event may stand for several obligors, so add rows up with `total`.
    """

    x: Floats  # the design matrix of those with all covariates
    event: Bools
    incomplete: int = 0  # at risk, but with a missing covariate
    incomplete_events: int = 0
    absent_events: int = 0  # events of obligors that had no row in the period before
    weight: Floats | float = 1.0  # the obligors that each row stands for

    @property
    def all_events(self) -> int:
        return int(self.event.sum()) + self.incomplete_events + self.absent_events

    @property
    def obligors(self) -> int:
        return round(self.total(np.ones(len(self.event))))

    @property
    def typical(self) -> Floats:
        """Rows of `x` that each stand for equally many obligors."""
        if not isinstance(self.weight, np.ndarray) or not len(self.weight):
            return self.x
        ends = np.cumsum(self.weight)
        return self.x[np.searchsorted(ends, (np.arange(_TYPICAL_ROWS) + 0.5) / _TYPICAL_ROWS * ends[-1])]

    def total(self, values: Floats) -> float:
        """The sum over obligors of a value for each row."""
        return float((self.weight * values).sum())

    def having(self, x: Floats) -> Self:
        """The same obligors and events with other columns."""
        return replace(self, x=x)


@dataclass(frozen=True, eq=False, repr=False)
class Hazard(Shown):
    """The event's probability in a period is 1 - exp(-exp(x'b) / periods_per_year)."""

    exit: ExitName
    forward: int
    terms: tuple[Term, ...]
    estimate: Floats  # the intercept first
    covariance: Floats  # the inverse Fisher information
    periods_per_year: int
    covers: int = 1  # the periods that one outcome covers: more than 1 for the flag of a scored table

    @property
    def names(self) -> tuple[str, ...]:
        return (INTERCEPT, *(term.name for term in self.terms))

    @property
    def obligor_level(self) -> Bools:
        """Which coefficients belong to terms that differ between the obligors of one period."""
        return np.array([False, *(not term.macro for term in self.terms)])

    @property
    def outcomes_per_year(self) -> float:
        """What turns an intensity per period into one per year."""
        return self.periods_per_year / self.covers

    def linear_predictor(self, x: Floats) -> Floats:
        """The log intensity per period."""
        return x @ self.estimate - np.log(self.periods_per_year)

    def risk_set(self, panel: Panel, period: int) -> RiskSet:
        """The outcomes of `period`, with the covariates of the origin `forward` + 1 periods before it."""
        kind = Exit.DEFAULT if self.exit == "default" else Exit.OTHER
        origin = period - self.forward - 1
        lifetime, exit = (panel.column_in(name, origin) for name in ("lifetime", "exit"))
        rows, outcome = panel.rows_in(origin), np.where(lifetime == self.forward + 1, exit, Exit.NONE)
        rows, outcome = rows[lifetime > self.forward], outcome[lifetime > self.forward]
        if kind == Exit.OTHER:
            rows, outcome = rows[outcome != Exit.DEFAULT], outcome[outcome != Exit.DEFAULT]
        event = outcome == kind
        x = design_matrix(self.terms, panel, rows)
        np.clip(x, -_LARGEST, _LARGEST, out=x)
        complete = ~np.isnan(x).any(axis=1)
        absent = panel.exits_in(period, kind) - int(event.sum()) if self.forward == 0 else 0
        return RiskSet(
            x[complete], event[complete], int((~complete).sum()), int(event[~complete].sum()), absent
        )

    def summary(self) -> pd.DataFrame:
        """The coefficients, with 95% intervals from the Fisher information."""
        error = np.sqrt(np.diag(self.covariance))
        lower, upper = normal_interval(self.estimate, error)
        columns = {"estimate": self.estimate, "std_error": error, "lower": lower, "upper": upper}
        return pd.DataFrame({"term": self.names, **columns})

    def _figures(self) -> dict[str, Any]:
        return {"exit": self.exit, "forward": self.forward, "terms": ", ".join(self.names)}

    def _draw(self, ax: Axes) -> None:
        table = self.summary()
        draw_intervals(ax, self.names, self.estimate, table["lower"], table["upper"], "coefficient")
