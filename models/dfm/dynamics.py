"""The covariate model's parameters, its Kalman smoother and its simulation (eqs 2.2 to 2.4)."""

from dataclasses import dataclass, replace

import numpy as np

from models.compute.arrays import Floats, Ints
from models.dfm.kernels import collapse, regenerate, smooth
from models.dfm.series import Series


@dataclass(frozen=True, eq=False)
class Dynamics:
    """value = intercept + reversion * its lag + feedback @ macro lags + loadings @ factors + noise.

    This is eq. 2.2 with its centring gathered in the intercept. The factors follow a VAR(1) whose shocks
    have unit covariance, which leaves only a rotation unidentified.
    """

    reversion: Floats  # by covariate
    feedback: Floats  # covariate by covariate
    transition: Floats
    intercept: Floats  # by unit, like the next two
    loadings: Floats
    variance: Floats

    def of_units(self, units: Ints) -> "Dynamics":
        return replace(
            self,
            intercept=self.intercept[units],
            loadings=self.loadings[units],
            variance=self.variance[units],
        )

    def rotated(self, rotation: Floats) -> "Dynamics":
        """The same model for the factors `factors @ rotation`, with an orthogonal `rotation`."""
        transition = rotation.T @ self.transition @ rotation
        return replace(self, loadings=self.loadings @ rotation, transition=transition)


@dataclass(frozen=True, eq=False)
class Factors:
    """The factors given all observations, by period."""

    mean: Floats
    covariance: Floats
    lagged: Floats  # the covariance with the period before
    log_likelihood: float


def smooth_factors(dynamics: Dynamics, series: Series) -> Factors:
    """Time and memory are linear in the series; only factor-by-factor matrices are inverted."""
    evidence, precision, squares = collapse(series.runs, series.now, series.lag, *_terms(dynamics, series))
    mean, covariance, lagged, gained = smooth(evidence, precision, np.ascontiguousarray(dynamics.transition))
    constant = series.counts @ np.log(2 * np.pi * dynamics.variance)
    return Factors(mean, covariance, lagged, float(gained - (squares + constant) / 2))


def simulate_series(dynamics: Dynamics, series: Series, random: np.random.Generator) -> Series:
    """A new history with the same gaps and the same first value in each run (Algorithm 2, step 1)."""
    factors = random.standard_normal((series.periods, len(dynamics.transition)))
    for t in range(1, series.periods):
        factors[t] += dynamics.transition @ factors[t - 1]
    now, lag = random.standard_normal(len(series.now)), series.lag.copy()
    macro = series.run_obligor < 0
    for chosen in (macro, ~macro):  # the macro covariates first, since they feed back
        terms = _terms(dynamics, replace(series, now=now, lag=lag))
        regenerate(series.runs[chosen], now, lag, *terms, np.ascontiguousarray(factors.T))
    return replace(series, now=now, lag=lag)


def _terms(dynamics: Dynamics, series: Series) -> tuple[Ints, Floats, Floats, Floats, Floats, Floats]:
    return (
        series.covariate,
        dynamics.reversion,
        dynamics.feedback @ series.macro_lags,
        dynamics.intercept,
        np.ascontiguousarray(dynamics.loadings),
        dynamics.variance,
    )
