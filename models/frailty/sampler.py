"""Tempered sequential Monte Carlo (Duan and Fulop 2013, section 5.2), for any pair of densities."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from models.compute.arrays import Bools, Floats, Ints
from models.protocol import NotEvaluable

Densities = Callable[[Floats], Floats]  # of particles: the log densities at a bridge's two ends, as two rows

_RESAMPLE_BELOW = 0.5  # of the particles, in effective sample size
_REBUILD_BELOW = 0.2
_MOST_STEPS = 400
_MIXED = 0.25  # moves go on until the particles' correlation with their start is below this
_STRIDES = np.array([1.0, 0.75, 0.5, 0.3, 0.15])  # 1 is an independent proposal
_KNOTS = np.array([-2.0, -1.3, -0.65, 0.0, 0.65, 1.3, 2.0])
_FOLDS, _RENEWAL = 5, 0.1
_SHRINKAGE = 1e-3  # keeps the correlation regular when few particles differ


@dataclass(frozen=True, eq=False)
class Cloud:
    particles: Floats
    log_weights: Floats
    log_density: Floats  # of the law that they represent
    covariance: Floats | None = None  # of the latest proposals, on the normal scale

    @property
    def weights(self) -> Floats:
        return special.softmax(self.log_weights)


@dataclass(frozen=True)
class Step:
    """One reweighting, with the moves that followed it. `memory` is the correlation that they left."""

    stage: str
    end: int
    power: float
    effective_size: float
    moves: int = 0
    acceptance: float = np.nan
    memory: float = np.nan


def effective_size(log_weights: Floats) -> float:
    if not np.isfinite(top := log_weights.max()):
        return 0.0
    weights = np.exp(log_weights - top)
    return float(weights.sum() ** 2 / (weights**2).sum())


class Sampler:
    """Carries a cloud from one density to the next, and keeps a record in `steps`."""

    def __init__(self, uneven: Bools, most_moves: int, random: np.random.Generator) -> None:
        self._uneven, self._most_moves, self._random = uneven, most_moves, random
        self._gains = np.ones(len(_STRIDES))
        self._covariance: Floats | None = None
        self.steps: list[Step] = []

    def start(self, particles: Floats, densities: Densities, end: int, stage: str = "start") -> Cloud:
        """From independent draws of the first density."""
        return self._bridge(particles, np.zeros(len(particles)), densities(particles), densities, stage, end)

    def advance(self, cloud: Cloud, densities: Densities, end: int) -> Cloud:
        """Reweight the cloud to the first density (eq. 29), which may be a restated one, and temper on.

        If that leaves too few particles, the bridge starts from the law that fits the cloud instead.
        """
        values, self._covariance = densities(cloud.particles), cloud.covariance
        log_weights = _reweighted(cloud.log_weights, values[0], cloud.log_density)
        size = effective_size(log_weights)
        self.steps.append(Step("reweight", end, 0.0, size))
        if size >= _REBUILD_BELOW * len(log_weights):
            return self._bridge(cloud.particles, log_weights, values, densities, "advance", end)
        law = CloudLaw(cloud.particles, cloud.weights, self._uneven, self._covariance)
        draws = law.particles(self._random.standard_normal(cloud.particles.shape))
        return self.start(
            draws, lambda each: np.stack([law.whitened(each)[1], densities(each)[1]]), end, "rebuild"
        )

    def _bridge(
        self,
        particles: Floats,
        log_weights: Floats,
        values: Floats,
        densities: Densities,
        stage: str,
        end: int,
    ) -> Cloud:
        power = 0.0
        for _ in range(_MOST_STEPS):
            gap = _reweighted(np.zeros(len(particles)), values[1], values[0])
            log_weights = np.where(np.isfinite(gap), log_weights, -np.inf)
            gap = np.where(np.isfinite(gap), gap, 0.0)
            if effective_size(log_weights) < 2:
                raise NotEvaluable("no particle has a finite likelihood")
            rise = _largest_rise(log_weights, gap, 1 - power)
            power, log_weights = 1.0 if rise == 1 - power else power + rise, log_weights + rise * gap
            size = effective_size(log_weights)
            if power == 1 and size >= _RESAMPLE_BELOW * len(particles):
                self.steps.append(Step(stage, end, power, size))
                return Cloud(particles, log_weights - log_weights.max(), values[1], self._covariance)
            particles, values, record = self._renew(particles, log_weights, values, densities, power)
            log_weights = np.zeros(len(particles))
            self.steps.append(Step(stage, end, power, size, *record))
            if power == 1:
                return Cloud(particles, log_weights, values[1], self._covariance)
        raise NotEvaluable(f"the sampler did not reach its target in {_MOST_STEPS} tempering steps")

    def _renew(
        self, particles: Floats, log_weights: Floats, values: Floats, densities: Densities, power: float
    ) -> tuple[Floats, Floats, tuple[int, float, float]]:
        """Resample, then make Metropolis-Hastings moves with proposals that preserve the fitted law."""
        count, random, weights = len(particles), self._random, special.softmax(log_weights)
        levels = (np.arange(count) + random.random()) / count
        chosen = np.searchsorted(np.cumsum(weights) / weights.sum(), levels * (1 - 1e-12), side="right")
        law = CrossFittedLaws(particles, weights, self._uneven, self._covariance, chosen)
        self._covariance = law.covariance
        particles, values = particles[chosen], values[:, chosen]
        normals, proposed = law.whitened(particles)
        origin, memory = np.tanh(normals), 1.0  # bounded, so that a few particles cannot dominate it
        rates: list[float] = []
        while len(rates) < self._most_moves and memory > _MIXED:
            chances = self._gains**2 / (self._gains**2).sum() + 0.04
            kind = random.choice(len(_STRIDES), count, p=chances / chances.sum())
            stride = _STRIDES[kind, None]
            trial = law.particles(
                np.sqrt(1 - stride**2) * normals + stride * random.standard_normal(normals.shape)
            )
            (trial_normals, trial_proposed), trial_values = law.whitened(trial), densities(trial)
            ratio = _tempered(trial_values, power) - trial_proposed - _tempered(values, power) + proposed
            taken = -random.standard_exponential(count) < ratio
            particles[taken], values[:, taken] = trial[taken], trial_values[:, taken]
            normals[taken], proposed[taken] = trial_normals[taken], trial_proposed[taken]
            self._learn(kind, np.exp(np.minimum(ratio, 0.0)))
            rates.append(taken.mean())
            memory = float(np.corrcoef(origin.ravel(), np.tanh(normals).ravel())[0, 1])
        return particles, values, (len(rates), float(np.mean(rates)), memory)

    def _learn(self, kind: np.ndarray, chance: Floats) -> None:
        """Favour the strides that take the particles farthest."""
        accepted = (np.bincount(kind, chance, len(_STRIDES)) + 0.01) / (
            np.bincount(kind, None, len(_STRIDES)) + 1
        )
        gains = accepted * (1 - np.sqrt(1 - _STRIDES**2))
        self._gains = (self._gains + gains / gains.max()) / 2


def _reweighted(log_weights: Floats, new: Floats, old: Floats) -> Floats:
    alive = np.isfinite(new) & np.isfinite(old)
    return np.where(alive, log_weights + np.where(alive, new, 0.0) - np.where(alive, old, 0.0), -np.inf)


def _tempered(values: Floats, power: float) -> Floats:
    alive = np.isfinite(values).all(axis=0)
    return np.where(alive, np.array([1 - power, power]) @ np.where(alive, values, 0.0), -np.inf)


def _largest_rise(log_weights: Floats, gap: Floats, rest: float) -> float:
    """How far the power may rise before the effective sample size is down to its threshold."""
    floor = min(_RESAMPLE_BELOW * len(gap), 0.8 * effective_size(log_weights))
    if effective_size(log_weights + rest * gap) >= floor:
        return rest
    low, high = -300.0, 0.0  # on the log scale, since a first rise can be minute
    for _ in range(20):
        middle = (low + high) / 2
        fits = effective_size(log_weights + rest * np.exp(middle) * gap) >= floor
        low, high = (middle, high) if fits else (low, middle)
    return float(rest * np.exp(low))


class CloudLaw:
    """A Gaussian copula. Only `uneven` columns, which can be skewed or bimodal, get fitted margins."""

    def __init__(self, particles: Floats, weights: Floats, uneven: Bools, earlier: Floats | None) -> None:
        """`earlier` is the `covariance` of the law before. It is averaged in, as one cloud's is noisy."""
        mean = weights @ particles
        spread = np.sqrt(weights @ (particles - mean) ** 2) + 1e-9
        knots = mean + spread * _KNOTS[:, None]
        quantiles = np.quantile(
            particles[:, uneven], special.ndtr(_KNOTS), axis=0, weights=weights, method="inverted_cdf"
        )
        knots[:, uneven] = 0.95 * quantiles + 0.05 * knots[:, uneven]
        self._knots, self._slopes = knots, np.diff(knots, axis=0) / np.diff(_KNOTS)[:, None]
        scores, _ = self._scores(particles)
        self._mean = weights @ scores
        covariance = (scores - self._mean).T * weights @ (scores - self._mean)
        self.covariance = covariance if earlier is None else earlier + _RENEWAL * (covariance - earlier)
        self._root = np.linalg.cholesky(self.covariance + _SHRINKAGE * np.eye(len(mean)))

    def whitened(self, particles: Floats) -> tuple[Floats, Floats]:
        """The independent standard normals that stand for the particles, and their log density."""
        scores, log_slope = self._scores(particles)
        normals = linalg.solve_triangular(self._root, (scores - self._mean).T, lower=True).T
        return normals, -(normals**2).sum(axis=1) / 2 - log_slope

    def particles(self, normals: Floats) -> Floats:
        scores, column = self._mean + normals @ self._root.T, np.arange(normals.shape[1])
        piece = np.searchsorted(_KNOTS[1:-1], scores)
        return self._knots[piece, column] + (scores - _KNOTS[piece]) * self._slopes[piece, column]

    def _scores(self, particles: Floats) -> tuple[Floats, Floats]:
        piece, column = (particles > self._knots[1:-1, None]).sum(axis=0), np.arange(particles.shape[1])
        slopes = self._slopes[piece, column]
        return _KNOTS[piece] + (particles - self._knots[piece, column]) / slopes, np.log(slopes).sum(axis=1)


class CrossFittedLaws:
    """For each particle, a law that was fitted without its ancestor.

    A law takes the particles that it was fitted to for likelier than they are. Moves would then leave them
    too readily, and the cloud would shrink and trail behind its target.
    """

    def __init__(
        self, particles: Floats, weights: Floats, uneven: Bools, earlier: Floats | None, ancestors: Ints
    ) -> None:
        # Relatives are neighbours, since resampling keeps the order. So they mostly share a fold.
        fold = np.minimum((np.cumsum(weights) - weights / 2) * _FOLDS, _FOLDS - 1).astype(int)
        self._parts = []
        for own in np.unique(fold[ancestors]):
            others = weights * (fold != own) if weights[fold != own].any() else weights
            law = CloudLaw(particles, others / others.sum(), uneven, earlier)
            self._parts.append((np.flatnonzero(fold[ancestors] == own), law))
        self.covariance = np.mean([law.covariance for _, law in self._parts], axis=0)

    def whitened(self, particles: Floats) -> tuple[Floats, Floats]:
        normals, log_density = np.empty_like(particles), np.empty(len(particles))
        for own, law in self._parts:
            normals[own], log_density[own] = law.whitened(particles[own])
        return normals, log_density

    def particles(self, normals: Floats) -> Floats:
        particles = np.empty_like(normals)
        for own, law in self._parts:
            particles[own] = law.particles(normals[own])
        return particles
