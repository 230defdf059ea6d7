"""What a particle's numbers mean, and their prior.

A curve's rho and decay trade off along narrow, bent ridges, which no sampler crosses quickly. So a particle
holds each curve's decay and, in place of its rho, as many of its averages over the forward starts: level,
tilt and bend. The data determine those whatever the decay is. The decays and the persistence have a range,
and a particle holds the normal quantile of their place in it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from models.compute.arrays import Bools, Floats
from models.frailty.settings import Specification
from models.intensity.curves import decay_bounds, free_loadings, loadings
from models.protocol import NotEvaluable

MOST_PERSISTENCE = 0.995
_TERM_SPREAD, _LARGEST_LOG = 10.0, 3.0
_FAINT = 0.03  # a loading that is too small to stand in for the intercept
_FEWEST_MOVES = 4


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The last axis runs over particles. Terms are centred and scaled, and intensities are per period."""

    terms: Floats  # by forward start and term
    frailty: Floats  # by forward start
    future: Floats  # of the conditioning variable's change, in standard deviations of its innovation
    persistence: Floats

    def stacked(self) -> Floats:
        """By forward start and curve: the terms, the frailty, the future change, and the persistence."""
        rest = np.stack([self.frailty, self.future, np.broadcast_to(self.persistence, self.future.shape)], 1)
        return np.concatenate([self.terms, rest], axis=1)

    def up_to(self, horizon: int) -> "Coefficients":
        return Coefficients.unstacked(self.stacked()[:horizon])

    @classmethod
    def unstacked(cls, stacked: Floats) -> "Coefficients":
        persistence = np.clip(stacked[0, -1], 0.0, MOST_PERSISTENCE)
        return cls(stacked[:, :-3], stacked[:, -3], stacked[:, -2], persistence)


@dataclass(frozen=True)
class _Curve:
    columns: slice  # of a particle
    free: slice  # of the loadings
    averages: Floats  # each one's weights on the forward starts


@dataclass(frozen=True, eq=False)
class Layout:
    """A particle has the curves' averages, then their decays, then the frailty's persistence.

    The frailty's sign is arbitrary, so its loading is positive. The future change has the sign `direction`.
    """

    specification: Specification
    forwards: int
    periods_per_year: int
    centre: Floats
    scale: Floats
    direction: float
    level: float  # the centred intercept's, without frailty

    @property
    def shocked(self) -> bool:
        return self.specification != "DSW"

    @property
    def conditioned(self) -> bool:
        return self.specification.startswith("PC") and self.forwards > 1

    @property
    def size(self) -> int:
        return self._curves[-1].columns.stop + len(self._curves) + self.shocked

    @property
    def term_columns(self) -> int:
        """How many of a particle's first columns are averages of the terms' curves."""
        return self._curves[len(self.centre) - 1].columns.stop

    def coefficients(self, particles: Floats, horizon: int) -> Coefficients:
        terms, years = len(self.centre), np.arange(max(horizon, self.forwards)) / self.periods_per_year
        values = np.zeros((terms + 2, len(particles), len(years)))
        low, high = decay_bounds(self.periods_per_year)
        particles = particles.copy()
        particles[:, self.positive] = np.exp(np.minimum(particles[:, self.positive], _LARGEST_LOG))
        places = special.ndtr(particles[:, self.ranged])
        persistence = MOST_PERSISTENCE * places[:, -1] * self.shocked

        def curve_of(position: int, averages: Floats) -> Floats:
            curve = self._curves[position]
            basis = loadings(years, low + (high - low) * places[:, position])[..., curve.free]
            rho = np.linalg.solve(curve.averages @ basis[:, : self.forwards], averages[..., None])
            return (basis @ rho)[..., 0]

        for position in range(1, len(self._curves)):
            values[position] = curve_of(position, particles[:, self._curves[position].columns])
        # Eq. 18 holds for the intercept of the uncentred terms.
        shift = np.tensordot(self.centre[1:] / self.scale[1:], values[1:terms], 1)
        averages = self._intercept_averages(particles, values[terms], values[-1], persistence)
        values[0] = shift + curve_of(0, averages - shift[:, : self.forwards] @ self._curves[0].averages.T)
        values = np.ascontiguousarray(values[..., :horizon].transpose(2, 0, 1))
        return Coefficients(values[:, :terms], values[:, terms], self.direction * values[:, -1], persistence)

    def _intercept_averages(
        self, particles: Floats, frailty: Floats, future: Floats, persistence: Floats
    ) -> Floats:
        """A lasting frailty can stand in for the intercept, along the frailty's own curve.

        A particle holds the intercept's tilt and bend net of that, which straightens another ridge.
        """
        if self.specification == "PC-F":
            frailty = frailty + future * (persistence[:, None] ** np.arange(frailty.shape[1]) - 1)
        along = frailty[:, : self.forwards] @ self._curves[0].averages.T
        averages = particles[:, self._curves[0].columns].copy()
        amount = (averages[:, :1] - self.level) * along[:, :1] / (along[:, :1] ** 2 + _FAINT**2)
        averages[:, 1:] += amount * along[:, 1:]
        return averages

    def averages(self, terms: Floats) -> Floats:
        """A particle's first columns, for coefficients by forward start and term."""
        pairs = zip(self._curves, terms[: self.forwards].T, strict=False)
        return np.concatenate([curve.averages @ values for curve, values in pairs])

    def term_of_column(self) -> np.ndarray:
        curves = self._curves[: len(self.centre)]
        return np.repeat(np.arange(len(curves)), [len(curve.averages) for curve in curves])

    def standardised(self, terms: Floats) -> Floats:
        """From coefficients per year in the covariates' units, by forward start and term."""
        result = terms * self.scale
        result[:, 0] += terms @ self.centre - np.log(self.periods_per_year)
        return result

    def original(self, terms: Floats) -> Floats:
        """The inverse of `standardised`; the terms are on the last axis."""
        result = terms / self.scale
        result[..., 0] -= result @ self.centre - np.log(self.periods_per_year)
        return result

    def log_prior(self, particles: Floats) -> Floats:
        """Vague normals for the averages, and flat in the log decays and the persistence."""
        spread = np.where(np.arange(self.size) < self.term_columns, _TERM_SPREAD, 1.0)
        logs, values = particles[:, self.positive], particles / spread
        values[:, self.positive] = np.exp(np.minimum(logs, 300.0))
        return logs.sum(axis=1) - (values**2).sum(axis=1) / 2

    @property
    def ranged(self) -> Bools:
        """The columns of the decays and the persistence."""
        return np.arange(self.size) >= self._curves[-1].columns.stop

    @property
    def positive(self) -> Bools:
        """The columns that hold the log of an average."""
        positive = np.zeros(self.size, dtype=bool)
        if self.shocked:
            positive[self._curves[len(self.centre)].columns] = True
        positive[self._curves[-1].columns.start] = self.shocked
        return positive

    @cached_property
    def _curves(self) -> list[_Curve]:
        count = self.forwards
        shapes = [(term == 0, _polynomials(count)) for term in range(len(self.centre))]
        if self.shocked:  # the filter rests on the value at forward start 0
            shapes.append((False, np.stack([np.eye(count)[0], np.full(count, 1 / count)])[:count]))
        if self.conditioned:  # nothing has changed yet at forward start 0
            shapes.append((True, np.pad(_polynomials(count - 1), ((0, 0), (1, 0)))))
        curves, begin = [], 0
        for lasting, averages in shapes:
            free = free_loadings(lasting, len(averages))
            size = free.stop - free.start
            curves.append(_Curve(slice(begin, begin + size), free, averages[:size]))
            begin += size
        return curves


def _polynomials(count: int) -> Floats:
    """The weights of a curve's mean, and of its orthogonal tilt and bend."""
    basis, triangle = np.linalg.qr(np.vander(np.linspace(-1, 1, count), min(count, 3), increasing=True))
    return (basis * np.sign(np.diag(triangle))).T / np.sqrt(count)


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

    These are eqs 9, 19 and 20. F is today's frailty, and D the conditioning variable's surprise: an
    autoregression that starts at 0.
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
