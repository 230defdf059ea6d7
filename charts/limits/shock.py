"""Estimates the common shock: the clustering of events that the covariates do not explain.

In each period of the reference window the log intensity is off by a'd + u, where d is the error of the
coefficients and u a stationary AR(1) shock. A window holds few independent spells of a persistent shock,
and the intercept and macro coefficients soak up part of it. So its size and persistence are not fixed at
their best values: each path draws them, with d and the latest u, from their joint posterior.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrs, dptsv

from charts.scores.period_score import NotConverged, capped_intensity
from models.compute.arrays import Floats, Ints

# The prior: as likely as not there is no shock. Otherwise its size is lognormal, and reaches well above the
# sizes that matter, since a window shows only part of a persistent shock and a prior that ends near what it
# shows would make the limits too narrow. Persistence is from one month to the next, as (value, weight).
# The weights decide the false-alarm rate where events are few: rerun the study after a change.
_NO_SHOCK = (0.01, 0.0, 0.5)  # size, persistence and weight
_SIZES, _MEDIAN_SIZE, _LOG_SPREAD = np.geomspace(0.075, 1.75, 13), 0.75, 0.45
_FLOOR = 0.01  # of the peak density: a large book can show a small shock beyond doubt
_PERSISTENCES = (
    (0.0, 0.02), (0.5, 0.03), (0.72, 0.1), (0.84, 0.3),
    (0.91, 0.35), (0.95, 0.14), (0.975, 0.05), (0.99, 0.01),
)  # fmt: skip
# Whole steps can circle the mode where counts are far from expected. Short ones then close in on it.
_WHOLE_STEPS, _SHORT_STEPS = 50, 450


@dataclass(frozen=True, eq=False)
class Count:
    """A period's number of events, as a binomial with the real risk set's mean and variance."""

    observed: int
    expected: float
    trials: int
    gradient: Floats  # of the mean log intensity, by the coefficients

    @property
    def predictor(self) -> float:
        return float(np.log(-np.log1p(-self.expected / self.trials)))


@dataclass(eq=False)
class ShockPaths:
    size: Floats
    persistence: Floats
    shock: Floats
    errors: Floats

    def take(self, paths: Ints) -> "ShockPaths":
        return ShockPaths(self.size[paths], self.persistence[paths], self.shock[paths], self.errors[paths])

    def advance(self, news: Floats) -> None:
        """`news` has a standard normal draw for each path."""
        self.shock = self.persistence * self.shock + self.size * np.sqrt(1 - self.persistence**2) * news

    def next_counts(self, count: Count, random: np.random.Generator, factor: float = 1.0) -> Floats:
        """Move each path one period on, and draw its number of events at `factor` times the intensity."""
        self.advance(random.standard_normal(len(self.shock)))
        predictor = count.predictor + np.log(factor) + self.errors @ count.gradient + self.shock
        return random.binomial(count.trials, -np.expm1(-capped_intensity(predictor))).astype(np.float64)


def draw_shock_paths(
    counts: Sequence[Count | None],
    score: Floats,
    information: Floats,
    months: float,
    paths: int,
    random: np.random.Generator,
) -> ShockPaths:
    """`counts` are consecutive periods, None where nobody was at risk. Periods are `months` long.

    `score` and `information` are what the differences within periods say about the coefficients.
    """
    posterior = _ShockPosterior(counts, score, information)
    density = np.exp(-((np.log(_SIZES / _MEDIAN_SIZE) / _LOG_SPREAD) ** 2) / 2) + _FLOOR
    sizes = zip(_SIZES, (1 - _NO_SHOCK[2]) * density / density.sum(), strict=True)
    grid = [
        _NO_SHOCK,
        *((size, kept**months, a * b) for (size, a), (kept, b) in product(sizes, _PERSISTENCES)),
    ]
    fits = [posterior.given(size, persistence) for size, persistence, _ in grid]
    log_weight = np.array([evidence for evidence, _, _ in fits]) + np.log([weight for _, _, weight in grid])
    weight = np.exp(log_weight - log_weight.max())
    shares = random.multinomial(paths, weight / weight.sum())
    draws = np.concatenate(
        [
            mode + solve_triangular(factor.T, random.standard_normal((len(mode), share))).T
            for (_, mode, factor), share in zip(fits, shares, strict=True)
        ]
    )
    size, persistence, _ = np.repeat(grid, shares, axis=0).T
    return ShockPaths(size.copy(), persistence.copy(), draws[:, 0].copy(), draws[:, 1:].copy())


class _ShockPosterior:
    """Laplace approximations over the shocks of all periods and the coefficients' errors.

    The shocks' precision is tridiagonal, so the time is linear in the periods.
    """

    def __init__(self, counts: Sequence[Count | None], score: Floats, information: Floats) -> None:
        self.score, self.information = score, information
        absent = Count(0, 0.5, 1, np.zeros(len(score)))
        self.trials = np.array([count.trials if count else 0 for count in counts])
        self.observed = np.minimum([(count or absent).observed for count in counts], self.trials)
        self.predictor = np.array([(count or absent).predictor for count in counts])
        self.gradients = np.array([(count or absent).gradient for count in counts])
        self.shocks, self.errors = np.zeros(len(counts)), np.zeros(len(score))

    def given(self, size: float, persistence: float) -> tuple[float, Floats, Floats]:
        """The log evidence, and the mode and precision's Cholesky factor of (latest shock, errors)."""
        n, x = len(self.shocks), self.gradients
        innovation = size**2 * (1 - persistence**2)
        diagonal = np.r_[1.0, np.full(n - 2, 1 + persistence**2), 1.0] / innovation
        beside = np.full(n - 1, -persistence / innovation)
        for taken in range(_WHOLE_STEPS + _SHORT_STEPS):
            shocks, errors = self.shocks, self.errors
            intensity = capped_intensity(self.predictor + shocks + x @ errors)
            probability = -np.expm1(-intensity)
            residual = (self.observed - self.trials * probability) * intensity / probability
            weight = self.trials * intensity**2 * np.exp(-intensity) / probability
            pull = diagonal * shocks
            pull[1:] += beside * shocks[:-1]
            pull[:-1] += beside * shocks[1:]
            by_shock, by_error = residual - pull, residual @ x + self.score - self.information @ errors
            cross = weight[:, None] * x
            pivots, _, solved, _ = dptsv(diagonal + weight, beside, np.column_stack([by_shock, cross]))
            alone, response = solved[:, 0], solved[:, 1:]
            factor = np.linalg.cholesky(cross.T @ (x - response) + self.information)
            error_step = dpotrs(factor, by_error - alone @ cross, lower=True)[0]
            shock_step = alone - response @ error_step
            if shock_step @ by_shock + error_step @ by_error < 1e-3:
                break
            length = 1.0 if taken < _WHOLE_STEPS else 0.25
            length /= max(1.0, np.abs(shock_step + x @ error_step).max())
            self.shocks, self.errors = shocks + length * shock_step, errors + length * error_step
        else:
            raise NotConverged("the common shock could not be estimated from the reference window's counts")
        likelihood = self.observed @ np.log(probability) - (self.trials - self.observed) @ intensity
        prior = errors @ (self.score - self.information @ errors / 2) - shocks @ pull / 2
        prior -= np.log(size) + (n - 1) * np.log(innovation) / 2
        volume = np.log(pivots).sum() / 2 + np.log(np.diag(factor)).sum()
        joint = np.zeros((len(errors) + 1, len(errors) + 1))
        joint[:, 0], joint[1:, 1:] = np.sqrt(pivots[-1]) * np.r_[1.0, response[-1]], factor
        mode = np.r_[shocks[-1] + shock_step[-1], errors + error_step]
        return float(likelihood + prior - volume), mode, joint
