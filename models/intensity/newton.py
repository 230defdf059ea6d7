"""Damped Newton steps for many regressions in lockstep, so that each pass over the rows serves them all."""

from dataclasses import dataclass

import numpy as np

from models.compute.arrays import Bools, Floats, Ints
from models.intensity.sample import WindowSample
from models.regression.newton import independent_terms, restricted_inverse, unit_diagonal

_MOST_PASSES = 120
_STEP_TOLERANCE = 1e-8  # on standardised coefficients; under separation the steps never shrink
_REUSE_CONTRACTION = 0.15  # the Hessian is kept while each step is this much shorter than the last
_MOST_UPDATES = 12
_CONTRACTION = 0.5  # each step must be this much shorter than the last
_EXPECTED_STEP = 1e-7  # on standardised coefficients, like the next
_LAST_STEP = 1e-6  # it is taken with the exact information, and leaves a small part of that


@dataclass(frozen=True)
class Solution:
    """One entry a regression, on the sample's standardised scale."""

    coefficients: Floats
    estimable: Bools  # False for a term that repeats earlier ones; its coefficient is 0
    converged: Bools
    last_step: Floats
    gram: Floats  # the terms' cross-products, with the weights of some point on the way
    inverse: Floats  # of the Fisher information, on the estimable terms; NaN if it is singular
    clustered: Floats  # the covariance of the score, clustered by obligor


def maximise(sample: WindowSample, regressions: Ints, start: Floats) -> Solution:
    """Each regression has both outcomes. A row of `start` with a NaN gets a cold start."""
    coefficients, value, gradient, hessian = _starting_point(sample, regressions, start)
    gram = hessian.copy()
    estimable = independent_terms(gram)
    if (eventless := sample.eventless[regressions]).any():
        estimable = independent_terms(gram * ~(eventless[:, :, None] | eventless[:, None, :]))
    step = _newton_step(hessian, gradient, estimable)
    length = np.ones(len(regressions))
    refresh = _moves_weights(step, sample.reach)
    converged = np.zeros(len(regressions), dtype=bool)
    stuck = np.zeros_like(converged)
    for _ in range(_MOST_PASSES):
        size = _step_size(step, hessian)
        converged |= size < _STEP_TOLERANCE
        stuck |= ~np.isfinite(size)
        if (converged | stuck).all():
            break
        for with_hessian, chosen in ((True, refresh.copy()), (False, ~refresh)):
            active = np.flatnonzero(chosen & ~converged & ~stuck)
            if not len(active):
                continue
            trial = coefficients[active] + length[active, None] * step[active]
            new_value, new_gradient, new_hessian = sample.likelihood(regressions[active], trial, with_hessian)
            better = new_value >= value[active] - 1e-11 * np.abs(value[active])
            length[active] = np.where(better, 1.0, length[active] / 4)
            refresh[active] = True
            moved = active[better]
            coefficients[moved], value[moved] = trial[better], new_value[better]
            if with_hessian:
                hessian[moved] = new_hessian[better]
            new_step = _newton_step(hessian[moved], new_gradient[better], estimable[moved])
            stuck[moved] = ~np.isfinite(new_step).all(axis=1)
            slow = _step_size(new_step, hessian[moved]) > _REUSE_CONTRACTION * np.minimum(size[moved], 1)
            refresh[moved] = slow | _moves_weights(new_step, sample.reach)
            step[moved] = np.where(stuck[moved, None], step[moved], new_step)
    coefficients[converged] += step[converged]
    information, clustered, _ = sample.information(regressions, coefficients)
    inverse = restricted_inverse(information, estimable)
    return Solution(coefficients, estimable, converged, step, gram, inverse, clustered)


def _newton_step(hessian: Floats, gradient: Floats, estimable: Bools) -> Floats:
    return np.einsum("kij,kj->ki", restricted_inverse(hessian, estimable), gradient)


def _step_size(step: Floats, hessian: Floats) -> Floats:
    """The largest change of a coefficient, enlarged for a term whose Hessian an outlier dominates.

    Such a term's steps are tiny until the outlier has lost its weight, and would pass for convergence.
    """
    _, scale = unit_diagonal(hessian)
    return (np.abs(step) * np.maximum(scale[:, 0] / scale[:, 0, :1], 1.0)).max(axis=1)


def _moves_weights(step: Floats, reach: Floats) -> Bools:
    """Whether a step can change some row's weight so much that the Hessian is of no use after it."""
    return (np.abs(step) * reach).max(axis=1) > 1


def _starting_point(
    sample: WindowSample, regressions: Ints, start: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The warm start where it beats a constant rate and its Hessian is regular; elsewhere that rate."""
    events, rows = sample.events[regressions], sample.rows[regressions]
    constant = np.zeros_like(start)
    constant[:, 0] = np.log(-np.log1p(-events / rows))
    warm = ~np.isnan(start).any(axis=1)
    coefficients = np.where(warm.reshape(-1, 1), start, constant)
    value, gradient, hessian = sample.likelihood(regressions, coefficients, True)
    constant_value = events * np.log(events / rows) + (rows - events) * np.log1p(-events / rows)
    poor = warm & ((value < constant_value) | ~independent_terms(hessian).all(axis=1))
    if poor.any():
        coefficients[poor] = constant[poor]
        value[poor], gradient[poor], hessian[poor] = sample.likelihood(
            regressions[poor], constant[poor], True
        )
    return coefficients, value, gradient, hessian


@np.errstate(all="ignore")  # a step that overflows is given up
def update(sample: WindowSample, regressions: Ints, start: Floats, covariance: Floats) -> Solution:
    """The usual refit: quasi-Newton steps from an earlier estimate and its covariance, without any Hessian.

    The pass that the standard errors need anyway shows whether they arrived. A regression without a start,
    or with an aliased term, does not, and is left to `maximise`.
    """
    coefficients, near = _approach(sample, regressions, start, covariance)
    step, (information, inverse, clustered) = np.zeros_like(start), np.zeros((3, *covariance.shape))
    estimable, converged = np.ones(start.shape, dtype=bool), near.copy()
    if near.any():
        at = regressions[near], coefficients[near]
        information[near], clustered[near], gradient = sample.information(*at)
        inverse[near] = restricted_inverse(information[near], estimable[near])
        step[near] = np.einsum("kij,kj->ki", inverse[near], gradient)
        converged &= independent_terms(information).all(axis=1) & (_step_size(step, information) < _LAST_STEP)
    return Solution(coefficients + step, estimable, converged, step, information, inverse, clustered)


def _approach(
    sample: WindowSample, regressions: Ints, start: Floats, covariance: Floats
) -> tuple[Floats, Bools]:
    """The coefficients, and whether their next step should be negligible."""
    coefficients, inverse = start.copy(), covariance.copy()
    step, gradient = np.zeros((2, *start.shape))
    size, near = np.full(len(start), np.nan), np.zeros(len(start), dtype=bool)
    active = np.flatnonzero(np.isfinite(start).all(axis=1) & np.isfinite(covariance).all(axis=(1, 2)))
    for done in range(_MOST_UPDATES):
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
