"""Forward intensities whose coefficients lie on Nelson-Siegel curves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from models.compute.parallel import serial_blas
from models.compute.shards import Shards
from models.data.exits import EXIT_NAMES, ExitName
from models.data.panel import Panel
from models.data.terms import INTERCEPT, Term
from models.hazard import Hazard
from models.intensity.curve_estimation import TermStructure, estimate_curves
from models.intensity.estimation import Regression, sample_regressions, window_sample
from models.intensity.fit import FittedRegressions, ForwardIntensityFit
from models.results import ResultTable

BAND_LEVEL = 0.9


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
        names = [INTERCEPT, *(term.name for term in self.terms)]
        tables = [
            pd.DataFrame(each.rho, columns=["rho0", "rho1", "rho2"]).assign(
                exit=each.exit, term=names, decay=each.decay
            )
            for each in self.structures
        ]
        return pd.concat(tables, ignore_index=True).dropna()


def fit_nelson_siegel(
    book: Shards[Panel], window: int, terms: Sequence[Term], fitted: int, horizon: int, previous: object
) -> NelsonSiegelFit:
    """Curves through the forward starts below `fitted`, evaluated at those below `horizon`."""
    sample, per_year = (
        window_sample(book, window, terms, fitted),
        book.on_sample(lambda panel: panel.calendar.per_year),
    )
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
    counts = {each.forward: (each.rows, each.events) for each in separate if each.exit == curves.exit}
    return [
        Regression(
            curves.exit,
            forward,
            *(counts.get(forward, (0, 0)) if curves.usable else (curves.rows, curves.events)),
            curves.status,
            curves.message,
            estimate,
            np.where(np.isnan(estimate), np.nan, np.linalg.norm(error, axis=1)),
            error @ error.T,
        )
        for forward, (estimate, error) in enumerate(zip(values, errors, strict=True))
    ]
