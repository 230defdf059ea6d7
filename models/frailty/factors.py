"""How the frailty and the conditioning variable enter the log intensities (eqs 9, 19 and 20)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from models.compute.arrays import Floats
from models.frailty.parameters import MOST_PERSISTENCE, Coefficients
from models.protocol import NotEvaluable

_FEWEST_MOVES = 4


@dataclass(frozen=True)
class MacroDynamics:
    """A macro covariate's first-order autoregression, fitted on its own by least squares."""

    mean: float
    persistence: float
    innovation: float  # a standard deviation

    @classmethod
    def of(cls, series: Floats) -> Self:
        before, after = series[:-1], series[1:]
        known = ~np.isnan(before + after)
        before, after = before[known], after[known]
        if len(before) < _FEWEST_MOVES or not np.ptp(before):
            raise NotEvaluable("has too few different values for an autoregression")
        slope = np.cov(before, after)[0, 1] / before.var(ddof=1)
        persistence = float(np.clip(slope, -MOST_PERSISTENCE, MOST_PERSISTENCE))
        rest = after - persistence * before
        if rest.std() <= 1e-9 * before.std():
            raise NotEvaluable("follows its autoregression exactly, so its future is known")
        return cls(float(rest.mean() / (1 - persistence)), persistence, float(rest.std(ddof=2)))

    def gaps(self, series: Floats) -> Floats:
        """The distance from the mean, in innovations. A period without a value has no row to use it."""
        return np.nan_to_num((series - self.mean) / self.innovation)


@dataclass(frozen=True, eq=False)
class Exposures:
    """At forward start h the factors add `drift * gap + now * F + later * D`; by forward start and particle.

    F is today's frailty, and D the conditioning variable's surprise: an autoregression that starts at 0.
    """

    drift: Floats
    now: Floats
    later: Floats
    persistence: Floats  # of D

    @classmethod
    def of(cls, coefficients: Coefficients, macro: MacroDynamics | None) -> Self:
        future, persistence = np.ascontiguousarray(coefficients.future), coefficients.persistence
        if macro:
            persistence = np.full_like(persistence, macro.persistence)
        reversion = future * (persistence ** np.arange(len(future))[:, None] - 1)
        now = coefficients.frailty + reversion * (macro is None)
        return cls(reversion * (macro is not None), now, future, np.ascontiguousarray(persistence))

    def paths(self, particle: int, gap: float, mean: float, variance: float, normals: Floats) -> Floats:
        """By forward start and path. Row 0 of `normals` draws the frailty, and row h moves D[h]."""
        surprise = np.zeros_like(normals)
        for forward in range(1, len(normals)):
            surprise[forward] = self.persistence[particle] * surprise[forward - 1] + normals[forward]
        drift, now, later = (each[:, particle, None] for each in (self.drift, self.now, self.later))
        return drift * gap + now * (mean + np.sqrt(variance) * normals[0]) + later * surprise

    def log_mean(self, particle: int, gap: float, mean: float, variance: float) -> Floats:
        """The log of the expected multiplier of the intensity, by forward start."""
        drift, now, later = (each[:, particle] for each in (self.drift, self.now, self.later))
        surprise = np.r_[0.0, np.cumsum(self.persistence[particle] ** (2 * np.arange(len(now) - 1)))]
        return drift * gap + now * mean + (now**2 * variance + later**2 * surprise) / 2
