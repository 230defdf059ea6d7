"""The usual refit: quasi-Newton steps from an earlier estimate and its covariance, without any Hessian.

The pass that the standard errors need anyway shows whether they arrived. `newton` takes those that did not.
"""

import numpy as np

from models.compute.arrays import Bools, Floats, Ints
from models.intensity.newton import Solution, step_size
from models.intensity.sample import Sample
from models.regression.aliasing import independent_terms, restricted_inverse

_MOST_PASSES = 12
_CONTRACTION = 0.5  # each step must be this much shorter than the last
_EXPECTED_STEP = 1e-7  # on standardised coefficients, like the next
_LAST_STEP = 1e-6  # it is taken with the exact information, and leaves a small part of that


@np.errstate(all="ignore")  # a step that overflows is given up
def update(sample: Sample, regressions: Ints, start: Floats, covariance: Floats) -> Solution:
    """A regression without a start, or with an aliased term, does not converge here."""
    coefficients, near = _approach(sample, regressions, start, covariance)
    step, (information, inverse, clustered) = np.zeros_like(start), np.zeros((3, *covariance.shape))
    estimable, converged = np.ones(start.shape, dtype=bool), near.copy()
    if near.any():
        information[near], clustered[near], gradient = sample.information(
            regressions[near], coefficients[near]
        )
        inverse[near] = restricted_inverse(information[near], estimable[near])
        step[near] = np.einsum("kij,kj->ki", inverse[near], gradient)
        converged &= independent_terms(information).all(axis=1) & (step_size(step, information) < _LAST_STEP)
    return Solution(coefficients + step, estimable, converged, step, information, inverse, clustered)


def _approach(sample: Sample, regressions: Ints, start: Floats, covariance: Floats) -> tuple[Floats, Bools]:
    """The coefficients, and whether their next step should be negligible."""
    coefficients, inverse = start.copy(), covariance.copy()
    step, gradient = np.zeros((2, *start.shape))
    size, near = np.full(len(start), np.nan), np.zeros(len(start), dtype=bool)
    active = np.flatnonzero(np.isfinite(start).all(axis=1) & np.isfinite(covariance).all(axis=(1, 2)))
    for done in range(_MOST_PASSES):
        if not len(active):
            break
        new_gradient = sample.likelihood(regressions[active], coefficients[active], False)[1]
        if done:
            inverse[active] = _bfgs(inverse[active], step[active], gradient[active] - new_gradient)
        gradient[active], step[active] = new_gradient, np.einsum("kij,kj->ki", inverse[active], new_gradient)
        coefficients[active] += step[active]
        new_size = np.abs(step[active]).max(axis=1)
        contraction = new_size / size[active] if done else np.full(len(active), _CONTRACTION)
        size[active], shrinking = new_size, contraction <= _CONTRACTION
        near[active] = shrinking & (new_size * contraction < _EXPECTED_STEP)
        active = active[shrinking & np.isfinite(new_size) & ~near[active]]
    return coefficients, near


def _bfgs(inverse: Floats, step: Floats, fall: Floats) -> Floats:
    """Each inverse, corrected to map the gradient's fall to the step that caused it."""
    scaled = (step / np.einsum("ki,ki->k", fall, step)[:, None])[:, :, None]
    projection = np.eye(step.shape[1]) - scaled * fall[:, None, :]
    return projection @ inverse @ projection.mT + scaled * step[:, None, :]
