"""Maximises one concave pseudo-likelihood, and gives its covariance clustered by obligor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from models.compute.arrays import Floats, Ints
from models.compute.jit import kernel, summing_kernel
from models.regression.aliasing import restricted_inverse

# The log-likelihood, its gradient and minus its Hessian.
Derivatives: TypeAlias = tuple[float, Floats, Floats]

_MOST_EVALUATIONS = 100
_TOLERANCE = 1e-6  # on any row's linear predictor, before a last step that squares the error
_FLAT = 1e9  # a standardised coefficient with such a variance has only stopped for rounding
_BLOCK = 256  # rows that stay in cache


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
        inverse = restricted_inverse(information[None], np.ones((1, size), np.bool_))[0]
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
