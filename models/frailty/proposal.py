"""A law fitted to a cloud of particles, from which the sampler proposes its moves."""

import numpy as np
from scipy import linalg, special

from models.compute.arrays import Bools, Floats, Ints

_KNOTS = np.array([-2.0, -1.3, -0.65, 0.0, 0.65, 1.3, 2.0])
_FOLDS, _RENEWAL = 5, 0.1
_SHRINKAGE = 1e-3  # keeps the correlation regular when few particles differ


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
