"""Fitted intensity regressions, free or on Nelson-Siegel curves, as tables, hazards and PDs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import special

from models.compute.arrays import Floats
from models.compute.parallel import serial_blas
from models.compute.shards import Shards
from models.data.coding import Coding
from models.data.exits import EXIT_NAMES, ExitName
from models.data.panel import Panel
from models.data.terms import INTERCEPT, Term, design_matrix
from models.display import ShownFit
from models.hazard import Hazard, intensity
from models.intensity.curves import TermStructure, estimate_curves
from models.intensity.estimation import Regression, sample_regressions, window_sample
from models.intensity.kernels import cumulative_pds
from models.protocol import Forecast, NotEvaluable
from models.results import ResultTable

Value = TypeVar("Value")
_OTHER_EXIT_REMEDY = {
    "no_events": "the PDs take their intensity as zero",
    "failed": "the PDs use the window's average rate of other exits",
}
BAND_LEVEL = 0.9


@dataclass(frozen=True, eq=False, repr=False)
class RegressionFit(ShownFit):
    """A fit that consists of regressions, each with a row of diagnostics."""

    terms: tuple[Term, ...]
    regressions: tuple[Regression, ...]

    def coefficients(self) -> pd.DataFrame:
        """Columns exit, forward, term, estimate and std_error (clustered by obligor)."""
        names = self._names()
        rows = [
            (each.exit, each.forward, *values)
            for each in self.regressions
            for values in zip(names, each.estimate.tolist(), each.std_error.tolist(), strict=True)
        ]
        frame = pd.DataFrame(rows, columns=["exit", "forward", "term", "estimate", "std_error"])
        return frame if rows else frame.astype({"forward": np.int64, "estimate": float, "std_error": float})

    def diagnostics(self) -> pd.DataFrame:
        """Columns exit, forward, rows, events, status and message, for each regression."""
        rows = [
            (each.exit, each.forward, each.rows, each.events, each.status, _message(each))
            for each in self.regressions
        ]
        return pd.DataFrame(rows, columns=["exit", "forward", "rows", "events", "status", "message"])

    def _names(self) -> list[str]:
        return [INTERCEPT, *(term.name for term in self.terms)]


@dataclass(frozen=True, eq=False, repr=False)
class FittedRegressions(RegressionFit):
    """Complementary log-log regressions, with estimates per year."""

    periods_per_year: int
    codings: tuple[Coding, ...] = field(default=(), kw_only=True)

    def hazard(self, exit: ExitName, forward: int) -> Hazard:
        """One regression on its estimable terms, for the control charts."""
        found = [each for each in self.regressions if (each.exit, each.forward) == (exit, forward)]
        if not found:
            raise NotEvaluable(f"forward start {forward} was not fitted")
        regression = found[0]
        if not regression.usable:
            raise NotEvaluable(regression.message)
        kept = ~np.isnan(regression.estimate)
        terms = tuple(term.unguarded for term, keep in zip(self.terms, kept[1:], strict=True) if keep)
        covariance = regression.covariance[np.ix_(kept, kept)]
        return Hazard(exit, forward, terms, regression.estimate[kept], covariance, self.periods_per_year)


@dataclass(frozen=True, eq=False, repr=False)
class ForwardIntensityFit(FittedRegressions):
    """The forward intensities of default and other exit, for every forward start up to the horizon."""

    def predict(self, panel: Panel) -> Forecast:
        """Cumulative PDs that allow for both exits (Duan and Fulop 2013, eq. 14).

        They are NaN for an obligor with a missing covariate, and from the first forward start whose default
        regression has no estimate.
        """
        rows = panel.rows_in(panel.as_of)
        x = design_matrix(self.terms, panel, rows)
        default, other = self.intensities("default", x), self.intensities("other", x)
        exposure = np.zeros_like(default)
        exposure[:, 1:] = np.cumsum((default + other)[:, :-1], axis=1)
        pds = np.minimum(np.cumsum(np.exp(-exposure) * -np.expm1(-default), axis=1), 1.0)
        return Forecast(panel.names_in(panel.as_of), tuple(range(1, pds.shape[1] + 1)), pds)

    def pds_of(self, x: Floats, horizon: int) -> Floats:
        """As `predict` gives them, but for the last digits."""
        own = [
            each
            for exit in EXIT_NAMES
            for each in self.regressions
            if each.exit == exit and each.forward < horizon
        ]
        if not all(each.usable or (each.exit == "other" and each.events < each.rows) for each in own):
            return np.full(len(x), np.nan)
        coefficients, absent = np.array([each.per_period(self.periods_per_year) for each in own]), np.isnan(x)
        if not absent.any():
            return cumulative_pds(np.ascontiguousarray(x), coefficients)[-1]
        is_read = ~np.isnan([each.estimate for each in own]).all(axis=0)
        return np.where((absent & is_read).any(axis=1), np.nan, self.pds_of(np.where(absent, 0, x), horizon))

    def intensities(self, exit: ExitName, x: Floats) -> Floats:
        """Per period, a column for each forward start."""
        columns = []
        for each in self.regressions:
            if each.exit != exit:
                continue
            if each.usable:
                kept = ~np.isnan(each.estimate)
                terms = x if kept.all() else x[:, kept]
                predictor = np.einsum("ij,j->i", terms, each.estimate[kept])  # BLAS splits ties
                columns.append(intensity(predictor) / self.periods_per_year)
            elif exit == "other" and each.events < each.rows:
                columns.append(np.full(len(x), -np.log1p(-each.events / each.rows)))
            else:
                columns.append(np.full(len(x), np.nan))
        return np.column_stack(columns)


def kept_with_panel(method: Callable[[Any, Panel], Value]) -> Callable[[Any, Panel], Value]:
    """A period's forecast, intervals and tables share this result, which lasts while fit and panel do."""
    kept: WeakKeyDictionary[Panel, WeakKeyDictionary[Any, Value]] = WeakKeyDictionary()

    @wraps(method)
    def remembered(fit: Any, panel: Panel) -> Value:
        known = kept.setdefault(panel, WeakKeyDictionary())
        if fit not in known:
            known[fit] = method(fit, panel)
        return known[fit]

    return remembered


def _message(regression: Regression) -> str:
    if regression.exit == "other" and not regression.usable and regression.events < regression.rows:
        return f"{regression.message}; {_OTHER_EXIT_REMEDY[regression.status]}"
    return regression.message


class CurvePoint(ResultTable, name="term_structures"):
    """Each coefficient on its curve, with a 90% band. `separate` is the free estimate."""

    exit: str
    forward: int
    term: str
    estimate: float
    lower: float
    upper: float
    separate: float
    extrapolated: bool


class CurveParameters(ResultTable, name="curve_parameters"):
    """Each Nelson-Siegel curve, with its decay in years."""

    exit: str
    term: str
    rho0: float
    rho1: float
    rho2: float
    decay: float


@dataclass(frozen=True, eq=False, repr=False)
class NelsonSiegelFit(ForwardIntensityFit):
    """`regressions` holds the curves' values at each forward start, and `separate` the free estimates."""

    structures: tuple[TermStructure, ...]
    separate: tuple[Regression, ...]

    def hazard(self, exit: ExitName, forward: int) -> Hazard:
        """The free regression, since a chart would take the curve's lack of fit there for a change."""
        return FittedRegressions(self.terms, self.separate, self.periods_per_year).hazard(exit, forward)

    def term_structures(self) -> pd.DataFrame:
        """The coefficients with their bands, beside the free estimates."""
        keys = ["exit", "forward", "term"]
        free = FittedRegressions(self.terms, self.separate, self.periods_per_year).coefficients()
        table = self.coefficients().merge(free[keys].assign(separate=free["estimate"]), "left", keys)
        reach = special.ndtri((1 + BAND_LEVEL) / 2) * table.pop("std_error")
        fitted = table["exit"].map({each.exit: each.forwards for each in self.structures})
        return table.assign(
            lower=table["estimate"] - reach,
            upper=table["estimate"] + reach,
            extrapolated=table["forward"] >= fitted,
        )

    def curve_parameters(self) -> pd.DataFrame:
        """The parameters of eq. 18, with the decay in years."""
        tables = [
            pd.DataFrame(each.rho, columns=["rho0", "rho1", "rho2"]).assign(
                exit=each.exit, term=self._names(), decay=each.decay
            )
            for each in self.structures
        ]
        return pd.concat(tables, ignore_index=True).dropna()


def fit_nelson_siegel(
    book: Shards[Panel], window: int, terms: Sequence[Term], fitted: int, horizon: int, previous: object
) -> NelsonSiegelFit:
    """Curves through the forward starts below `fitted`, evaluated at those below `horizon`."""
    sample = window_sample(book, window, terms, fitted)
    per_year = book.on_sample(lambda panel: panel.calendar.per_year)
    names = (INTERCEPT, *(term.name for term in terms))
    earlier = previous if isinstance(previous, NelsonSiegelFit) else None
    separate = sample_regressions(sample, names, EXIT_NAMES, per_year, earlier.separate if earlier else ())
    with serial_blas():
        structures = tuple(
            estimate_curves(sample, exit, names, per_year, earlier.structures[position] if earlier else None)
            for position, exit in enumerate(EXIT_NAMES)
        )
    regressions = [
        each for structure in structures for each in _along(structure, separate, horizon, per_year)
    ]
    return NelsonSiegelFit(tuple(terms), tuple(regressions), per_year, structures, separate)


def _along(
    curves: TermStructure, separate: Sequence[Regression], horizon: int, per_year: int
) -> list[Regression]:
    """Failed curves carry their pooled counts, from which the PDs take an average rate of other exits."""
    years = np.arange(horizon) / per_year
    values, errors = curves.values(years), curves.errors(years)
    own = {each.forward: (each.rows, each.events) for each in separate if each.exit == curves.exit}
    counts = [own.get(h, (0, 0)) if curves.usable else (curves.rows, curves.events) for h in range(horizon)]
    return [
        Regression(
            curves.exit,
            forward,
            rows=counts[forward][0],
            events=counts[forward][1],
            status=curves.status,
            message=curves.message,
            estimate=estimate,
            std_error=np.where(np.isnan(estimate), np.nan, np.linalg.norm(error, axis=1)),
            covariance=error @ error.T,
        )
        for forward, (estimate, error) in enumerate(zip(values, errors, strict=True))
    ]
