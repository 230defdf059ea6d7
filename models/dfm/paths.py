"""Future covariate paths and the PDs along them (Algorithm 1).

A future covariate is linear in the shocks. So the shocks are filtered once for each covariate, and an obligor
only weights them with its loadings and its noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # its module stats takes a second to load, which it does at its first use
from scipy.special import ndtri

from models.compute.arrays import Bools, Floats, Ints
from models.dfm.dynamics import Dynamics, Factors
from models.dfm.kernels import LinearForm, add_path_pds
from models.dfm.normals import fill_normal

_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Origin:
    """Where the live obligors stand."""

    recent: Floats  # by covariate, obligor and period: the last `difference` + 1 levels
    unit: Ints  # by covariate and obligor
    macro: Bools
    held: Bools  # covariates without an observed move, which stay at their value
    given: Floats | None = None  # by covariate and period from today: the macro levels to meet, or NaN

    @classmethod
    def of(cls, levels: Sequence[Floats], unit: Ints, macro: Bools, held: Bools) -> "Origin":
        """A level that was not observed is taken to equal the next one that was."""
        shape = (unit.shape[1], levels[0].shape[1])
        recent = np.stack([np.broadcast_to(each, shape) for each in levels])
        for back in range(shape[1] - 2, -1, -1):
            gap = np.isnan(recent[:, :, back]) | held[:, None]
            recent[:, :, back][gap] = recent[:, :, back + 1][gap]
        return cls(recent, unit, macro, held)


@dataclass(frozen=True, eq=False)
class Shocks:
    """Standard normal, by source, period and path. The factors' first period is today's filtering error."""

    factors: Floats
    noise: Floats  # with more paths than `factors`, obligor i reads them from path i on

    @classmethod
    def even(
        cls, random: np.random.Generator, factors: int, covariates: int, horizon: int, paths: int
    ) -> "Shocks":
        """Mirrored Sobol points that all obligors share: for means, which their dependence leaves alone."""
        sources = factors + covariates
        points = scipy.stats.qmc.Sobol(sources * horizon, seed=random).random(paths // 2)
        normal = ndtri(np.clip(points, 1e-9, 1 - 1e-9)).T.reshape(horizon, sources, -1).swapaxes(0, 1)
        normal = np.concatenate([normal, -normal], axis=2)
        return cls(normal[:factors], normal[factors:])

    @classmethod
    def independent(
        cls, random: np.random.Generator, factors: int, origin: Origin, horizon: int, paths: int
    ) -> "Shocks":
        """On each path, every obligor has noise of its own."""
        covariates, obligors = origin.unit.shape
        common = random.standard_normal((factors, horizon, paths))
        noise = np.empty((covariates, horizon, paths + obligors))
        fill_normal(random, noise.ravel(), np.array([[0, noise.size]]))
        return cls(common, noise)


def mean_pds(origin: Origin, dynamics: Dynamics, factors: Factors, betas: Floats, shocks: Shocks) -> Floats:
    """Cumulative PDs by obligor and horizon. `betas` holds both exits' coefficients, per period."""
    total = np.zeros((origin.unit.shape[1], shocks.factors.shape[1], 1))
    add_path_pds(_linear_form(origin, dynamics, factors, betas, shocks), total)
    return total[:, :, 0] / shocks.factors.shape[2]


def path_pds(origin: Origin, dynamics: Dynamics, factors: Factors, betas: Floats, shocks: Shocks) -> Floats:
    """Cumulative PDs by obligor, horizon and path."""
    pds = np.zeros((origin.unit.shape[1], *shocks.factors.shape[1:]))
    add_path_pds(_linear_form(origin, dynamics, factors, betas, shocks), pds)
    return pds


def conditioned(origin: Origin, dynamics: Dynamics, factors: Factors, shocks: Shocks) -> Shocks:
    """Draws from the shocks' law given the macro levels of `origin`.

    Those levels are a + B z in the common shocks, so z has the mean B'S^-1 (levels - a) and the covariance
    I - B'S^-1 B, where S = B B'. The factors take their share of each surprise, and pass it on to the
    obligors. A level beyond the horizon informs the periods before it, and its later shocks count only in S.
    """
    (size, horizon, paths), macro = shocks.factors.shape, np.flatnonzero(origin.macro & ~origin.held)
    if origin.given is None or not (known := ~np.isnan(wanted := origin.given[macro])).any():
        return shocks
    drawn = np.concatenate([shocks.factors, shocks.noise[macro, :, :paths]])
    count = len(drawn) * wanted.shape[1]
    probes = np.eye(count, count + 1).reshape(len(drawn), -1, count + 1)  # each shock alone, then none
    levels = macro_levels(origin, dynamics, factors, probes)[known]
    mean, response = levels[:, -1], levels[:, :-1] - levels[:, -1:]
    root = np.linalg.cholesky(response @ response.T)
    white = np.linalg.solve(root, response)[:, np.arange(count) % wanted.shape[1] < horizon]
    _, explained, axes = np.linalg.svd(white, full_matrices=False)
    left = np.sqrt(np.where(explained < 1 - _ROUNDING, 1 - explained**2, 0.0))
    centre = white.T @ np.linalg.solve(root, wanted[known] - mean)
    taken = axes.T @ ((1 - left)[:, None] * (axes @ drawn.reshape(-1, paths)))
    drawn += (centre[:, None] - taken).reshape(drawn.shape)
    noise = shocks.noise.copy()
    noise[macro, :, :paths] = drawn[size:]
    return Shocks(drawn[:size], noise)


def macro_levels(origin: Origin, dynamics: Dynamics, factors: Factors, shocks: Floats) -> Floats:
    """By macro covariate that moves, period and path. `shocks` are the factors', and then their own noise."""
    macro, size = np.flatnonzero(origin.macro & ~origin.held), len(dynamics.transition)
    push = np.tensordot(dynamics.loadings[macro], _factor_paths(dynamics, factors, shocks[:size]), 1)
    push += (
        dynamics.intercept[macro, None, None] + np.sqrt(dynamics.variance[macro, None, None]) * shocks[size:]
    )
    levels = list(origin.recent[macro, 0].T[:, :, None].repeat(shocks.shape[2], axis=2))
    difference = len(levels) - 1
    value = levels[-1] - levels[0] if difference else levels[-1]
    for step in range(1, shocks.shape[1]):
        value = dynamics.reversion[macro, None] * value + push[:, step]
        levels.append(levels[-difference] + value if difference else value)
    return np.stack(levels[difference:], axis=1)


def _linear_form(
    origin: Origin, dynamics: Dynamics, factors: Factors, betas: Floats, shocks: Shocks
) -> LinearForm:
    """Period 0 is today, whose covariates drive the next period."""
    shocks = conditioned(origin, dynamics, factors, shocks)
    size, horizon, paths = shocks.factors.shape
    covariates, obligors, lags = origin.recent.shape
    future, steps = _factor_paths(dynamics, factors, shocks.factors), np.arange(horizon)
    apart, difference = steps[:, None] - steps, lags - 1
    undo = ((apart >= 0) & (apart % difference == 0) if difference else apart == 0) & (steps > 0)
    decay = (dynamics.reversion[:, None] ** steps)[:, np.abs(apart)] * (apart >= 0)
    change = decay * (steps > 0)  # by covariate, from each period's input to the differenced values
    response = undo @ change  # and to the levels
    latest = np.eye(lags)[-1]
    today = latest - np.eye(lags)[0] * (difference > 0)  # from the recent levels to the differenced value
    carried = (undo @ decay[:, :, :1]) * today  # and to the coming levels
    if difference:
        carried[:, steps, (steps - 1) % difference + 1] += 1.0
    carried[:, 0] = carried[origin.held] = latest
    response[origin.held] = 0.0
    effects = np.concatenate([carried, response.sum(axis=2, keepdims=True)], axis=2)
    effects = (betas[:, None, 1:, None] * effects.swapaxes(0, 1)).reshape(2, horizon, -1)
    known = np.concatenate([origin.recent.mT, dynamics.intercept[origin.unit][:, None]], axis=1)
    base = effects @ known.reshape(-1, obligors)
    macro = np.flatnonzero(origin.macro & ~origin.held)
    own = np.flatnonzero(~origin.macro & ~origin.held)
    push, macro_lags = np.zeros((2, covariates, horizon, paths))
    push[macro] = np.tensordot(dynamics.loadings[macro], future, 1)
    push[macro] += np.sqrt(dynamics.variance[macro, None, None]) * shocks.noise[macro, :, :paths]
    values = decay[macro, :, :1] * (origin.recent[macro, 0] @ today)[:, None, None]
    values = values + change[macro] @ (push[macro] + dynamics.intercept[macro, None, None])
    macro_lags[macro, 1:] = values[:, :-1]
    push[own] = np.tensordot(dynamics.feedback[own], macro_lags, 1)
    common = betas[:, :1, None] + np.tensordot(betas[:, 1:], response @ push, 1)
    terms = np.vstack([dynamics.loadings.T, np.sqrt(dynamics.variance)])
    weights = terms.take(origin.unit[own], axis=1).reshape(-1, obligors)
    drivers = np.zeros((size + 1, len(own), horizon, shocks.noise.shape[2]))
    drivers[:size, :, :, :paths] = response[own] @ future[:, None]
    drivers[size] = response[own] @ shocks.noise[own]
    shift = (np.arange(size + 1) == size).repeat(len(own)) & (shocks.noise.shape[2] > paths)
    slopes = np.ascontiguousarray(np.tile(betas[:, own + 1], size + 1))
    return base, common, weights, drivers.reshape(-1, *drivers.shape[2:]), slopes, shift


def _factor_paths(dynamics: Dynamics, factors: Factors, shocks: Floats) -> Floats:
    future = shocks.copy()
    future[:, 0] = factors.mean[-1][:, None] + np.linalg.cholesky(factors.covariance[-1]) @ shocks[:, 0]
    for step in range(1, shocks.shape[1]):
        future[:, step] += dynamics.transition @ future[:, step - 1]
    return future
