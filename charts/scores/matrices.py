"""Linear algebra on covariance matrices that may be singular and whose terms differ widely in scale."""

import numpy as np

from models.compute.arrays import Floats

_NEGLIGIBLE = 1e-10
TIED = 1e-12  # BLAS rounds a row's linear predictor by the row's place, so equal rows can differ by less


def _spectrum(covariance: Floats) -> tuple[Floats, Floats, Floats]:
    diagonal = np.diag(covariance)
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return np.where(values > _NEGLIGIBLE, values, 0.0), vectors, scale


def root(covariance: Floats) -> Floats:
    """R with R R' equal to the covariance. It is symmetric up to scale, so it has no arbitrary signs."""
    values, vectors, scale = _spectrum(covariance)
    return scale[:, None] * (vectors * np.sqrt(values)) @ vectors.T


def inverse(covariance: Floats) -> Floats:
    """The inverse, or where the matrix is singular a generalised inverse."""
    values, vectors, scale = _spectrum(covariance)
    return (vectors / np.where(values > 0, values, np.inf)) @ vectors.T / np.outer(scale, scale)


def is_regular(covariance: Floats) -> bool:
    return bool(_spectrum(covariance)[0].all())


def normal_draws(covariance: Floats, count: int, random: np.random.Generator) -> Floats:
    return random.standard_normal((count, len(covariance))) @ root(covariance).T


def quadratic_forms(vectors: Floats, matrix: Floats) -> Floats:
    return np.einsum("bi,bi->b", vectors @ matrix, vectors)
