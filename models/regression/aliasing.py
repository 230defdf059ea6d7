"""Finds terms that repeat others, and inverts information matrices without them."""

import numpy as np

from models.compute.arrays import Bools, Floats

_ALIASED = 1e-9  # the share of a term's variance that the terms before it must leave unexplained
_SINGULAR = 1e-13


def independent_terms(gram: Floats, threshold: float = _ALIASED) -> Bools:
    """For each matrix, the terms that are not a linear combination of the terms before them."""
    rest, _ = unit_diagonal(gram)
    independent = np.zeros(gram.shape[:2], dtype=bool)
    for term in range(gram.shape[1]):
        pivot = rest[:, term, term]
        independent[:, term] = pivot > threshold
        column = rest[:, :, term] / np.sqrt(np.where(independent[:, term], pivot, np.inf))[:, None]
        rest -= column[:, :, None] * column[:, None, :]
    return independent


def restricted_inverse(matrices: Floats, estimable: Bools) -> Floats:
    """Each matrix inverted on its estimable terms and 0 elsewhere; NaN if it is singular even there."""
    both = estimable[:, :, None] & estimable[:, None, :]
    identity = np.eye(matrices.shape[1])
    scaled, scale = unit_diagonal(np.where(both, matrices, identity))
    regular = independent_terms(scaled, _SINGULAR).all(axis=1).reshape(-1, 1, 1)
    inverse = np.linalg.inv(np.where(regular, scaled, identity)) / scale * both
    return np.where(regular, inverse, np.nan)


def unit_diagonal(matrices: Floats) -> tuple[Floats, Floats]:
    diagonal = np.einsum("kii->ki", matrices)
    root = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scale = root[:, :, None] * root[:, None, :]
    return matrices / scale, scale
