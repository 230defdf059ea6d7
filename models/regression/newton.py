"""Maximises one concave pseudo-likelihood, which may be a sum over the shards of a book.

It also finds the terms that repeat others, and inverts without them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

from models.compute.arrays import Bools, Floats, Ints, numbered
from models.compute.jit import kernel, summing_kernel
from models.compute.shards import Shards

# The log-likelihood, its gradient and minus its Hessian.
Derivatives: TypeAlias = tuple[float, Floats, Floats]

_MOST_EVALUATIONS = 100
_TOLERANCE = 1e-6  # on any row's linear predictor, before a last step that squares the error
_FLAT = 1e9  # a standardised coefficient with such a variance has only stopped for rounding
_BLOCK = 256  # rows that stay in cache
_ALIASED = 1e-9  # the share of a term's variance that the terms before it must leave unexplained
_SINGULAR = 1e-13


@dataclass(frozen=True, eq=False)
class Optimum:
    parameters: Floats
    inverse_information: Floats
    converged: bool
    last_step: Floats

    def clustered_covariance(self, scores: Floats) -> Floats:
        """Eq. 3.24, from each obligor's sum of scores."""
        influence = scores @ self.inverse_information
        return influence.T @ influence


def maximise(likelihood: Callable[[Floats], Derivatives], starts: Sequence[Floats], reach: Floats) -> Optimum:
    """Damped Newton steps from each start in turn, until one converges. Starts with a NaN are skipped.

    `reach` is each column's largest absolute value. Under separation the steps never shrink.
    """
    for start in starts:
        if np.isfinite(start).all():
            optimum = _climb(likelihood, start, reach)
            if optimum.converged:
                break
    return optimum


def _climb(likelihood: Callable[[Floats], Derivatives], parameters: Floats, reach: Floats) -> Optimum:
    size = len(parameters)
    value, step, inverse, length = -np.inf, np.zeros(size), np.full((size, size), np.nan), 1.0
    for _ in range(_MOST_EVALUATIONS):
        trial = parameters + length * step
        with np.errstate(all="ignore"):  # a step that overflows is refused
            trial_value, gradient, information = likelihood(trial)
        if not (np.isfinite(information).all() and trial_value >= value - 1e-11 * abs(value)):
            if not step.any():
                break
            length /= 4
            continue
        inverse = inverse_of(information)
        if np.isnan(inverse).any():
            break
        parameters, value, step, length = trial, trial_value, inverse @ gradient, 1.0
        if (np.abs(step) * np.maximum(reach, 1)).max(initial=0) < _TOLERANCE:
            return Optimum(parameters + step, inverse, bool((np.diag(inverse) < _FLAT).all()), step)
    return Optimum(parameters, inverse, False, step)


@summing_kernel
def weighted_gram(x: Floats, weight: Floats) -> Floats:
    """x' diag(weight) x, without a copy of x. BLAS is slower on so few columns."""
    size = x.shape[1]
    gram, columns, scaled = np.zeros((size, size)), np.empty((size, _BLOCK)), np.empty(_BLOCK)
    for first in range(0, len(x), _BLOCK):
        block, weights = x[first : first + _BLOCK], weight[first : first + _BLOCK]
        for a in range(size):
            for row in range(len(block)):
                columns[a, row] = block[row, a]
        for a in range(size):
            for row in range(len(block)):
                scaled[row] = weights[row] * columns[a, row]
            for b in range(a, size):
                total = 0.0
                for row in range(len(block)):
                    total += scaled[row] * columns[b, row]
                gram[a, b] += total
                gram[b, a] = gram[a, b]
    return gram


@kernel
def group_sums(x: Floats, weight: Floats, group: Ints, groups: int) -> Floats:
    """The weighted sum of each group's rows."""
    sums = np.zeros((groups, x.shape[1]))
    for row in range(len(x)):
        for column in range(x.shape[1]):
            sums[group[row], column] += weight[row] * x[row, column]
    return sums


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


def estimable_terms(gram: Floats, eventless: Bools) -> Bools:
    """Of one regression: the independent terms, without the levels whose rows have no event."""
    return independent_terms((gram * np.outer(~eventless, ~eventless))[None])[0]


def inverse_of(matrix: Floats) -> Floats:
    """NaN if it is singular."""
    return restricted_inverse(matrix[None], np.ones((1, len(matrix)), dtype=bool))[0]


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


class Likelihood(Protocol):
    def __call__(self, parameters: Floats) -> Derivatives: ...

    def scores(self, parameters: Floats, obligor: Ints, obligors: int) -> Floats: ...


def maximise_over(book: Shards[Likelihood], starts: Sequence[Floats], reach: Floats) -> Optimum:
    """The first shard's own optimum saves most passes."""
    if len(book) > 1 and (own := book.on_sample(lambda shard: maximise(shard, starts, reach))).converged:
        starts = [own.parameters, *starts]
    return maximise(lambda parameters: book.sum(lambda shard: _quietly(shard, parameters)), starts, reach)


def clustered_covariance(book: Shards[tuple[Likelihood, Any]], optimum: Optimum) -> Floats:
    """Each shard has its likelihood and its rows' obligors."""
    return book.sum(
        lambda shard: optimum.clustered_covariance(shard[0].scores(optimum.parameters, *numbered(shard[1])))
    )


def _quietly(likelihood: Likelihood, parameters: Floats) -> Derivatives:
    with np.errstate(all="ignore"):  # a step that overflows is refused
        return likelihood(parameters)
