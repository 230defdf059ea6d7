"""Future covariate paths and the PDs along them (Algorithm 1).

A future covariate is linear in the shocks. So the shocks are filtered once for each covariate, and an obligor
only weights them with its loadings and its noise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # its module stats takes a second to load, which it does at its first use
from scipy.special import ndtri

from models.compute.arrays import Bools, Floats, Ints
from models.dfm.dynamics import Dynamics, Factors
from models.dfm.kernels import accumulate, predictors
from models.intensity.kernels import event_chances

_BLOCK = 20_000  # obligors times periods times paths that stay in cache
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
        return cls(
            random.standard_normal((factors, horizon, paths)),
            random.standard_normal((covariates, horizon, paths + obligors)),
        )


def mean_pds(origin: Origin, dynamics: Dynamics, factors: Factors, betas: Floats, shocks: Shocks) -> Floats:
    """Cumulative PDs by obligor and horizon. `betas` holds both exits' coefficients, per period."""
    return np.concatenate([block.mean(axis=2) for block in _blocks(origin, dynamics, factors, betas, shocks)])


def path_pds(origin: Origin, dynamics: Dynamics, factors: Factors, betas: Floats, shocks: Shocks) -> Floats:
    """Cumulative PDs by obligor, horizon and path."""
    return np.concatenate(list(_blocks(origin, dynamics, factors, betas, shocks)))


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


def _blocks(
    origin: Origin, dynamics: Dynamics, factors: Factors, betas: Floats, shocks: Shocks
) -> Iterator[Floats]:
    shocks = conditioned(origin, dynamics, factors, shocks)
    base, common, weights, drivers, slopes, shift = _linear_form(origin, dynamics, factors, betas, shocks)
    step = max(1, _BLOCK // common[0].size)
    for begin in range(0, len(weights), step):
        part = slice(begin, begin + step)
        values = predictors(base[:, part].copy(), common, weights[part], drivers, slopes, shift, begin)
        pds = np.empty(values.shape[1:])
        accumulate(event_chances(values.reshape(2, -1)).reshape(values.shape), pds)
        yield pds


def _linear_form(
    origin: Origin, dynamics: Dynamics, factors: Factors, betas: Floats, shocks: Shocks
) -> tuple[Floats, Floats, Floats, Floats, Floats, Ints]:
    """The arguments of `kernels.predictors`. Period 0 is today, whose covariates drive the next period."""
    size, horizon, paths = shocks.factors.shape
    obligors, difference = origin.unit.shape[1], origin.recent.shape[2] - 1
    future = _factor_paths(dynamics, factors, shocks.factors)
    today = origin.recent[:, :, -1] - (origin.recent[:, :, 0] if difference else 0.0)
    steps = np.arange(horizon)
    apart = steps[:, None] - steps
    undo = ((apart >= 0) & (apart % difference == 0) if difference else apart == 0) & (steps > 0)
    base = np.zeros((2, obligors, horizon)) + betas[:, :1, None]
    common = np.zeros((2, horizon, paths))
    macro_lags = np.zeros((len(today), horizon, paths))
    own = np.flatnonzero(~origin.macro & ~origin.held)
    weights = np.empty((obligors, len(own), size + 1))
    drivers = np.zeros((len(own), size + 1, horizon, shocks.noise.shape[2]))
    for k in np.argsort(~origin.macro, kind="stable"):
        beta, unit = betas[:, k + 1, None, None], origin.unit[k]
        if origin.held[k]:
            base += beta * origin.recent[k, :, -1:]
            continue
        decay = np.where(apart >= 0, dynamics.reversion[k] ** np.abs(apart), 0.0)
        change = decay * (steps > 0)  # from each period's input to the differenced values
        response = undo @ change  # and to the levels
        level = np.outer(today[k], undo @ decay[:, 0])
        level += np.outer(dynamics.intercept[unit], response.sum(axis=1))
        if difference:
            level += origin.recent[k][:, (steps - 1) % difference + 1]
        level[:, 0] = origin.recent[k, :, -1]
        base += beta * level
        if origin.macro[k]:
            push = np.tensordot(dynamics.loadings[k], future, 1)
            push += np.sqrt(dynamics.variance[k]) * shocks.noise[k, :, :paths]
            values = decay[:, :1] * today[k, 0] + change @ (push + dynamics.intercept[k])
            macro_lags[k, 1:] = values[:-1]
        else:
            push = np.tensordot(dynamics.feedback[k], macro_lags, 1)
            place = np.searchsorted(own, k)
            weights[:, place, :size] = dynamics.loadings[unit]
            weights[:, place, size] = np.sqrt(dynamics.variance[unit])
            drivers[place, :size, :, :paths] = response @ future
            drivers[place, size] = response @ shocks.noise[k]
        common += beta * (response @ push)
    shift = np.tile(np.arange(size + 1) == size, len(own)) * int(shocks.noise.shape[2] > paths)
    slopes = np.ascontiguousarray(betas[:, own + 1].repeat(size + 1, axis=1))
    return base, common, weights.reshape(obligors, -1), drivers.reshape(-1, *drivers.shape[2:]), slopes, shift


def _factor_paths(dynamics: Dynamics, factors: Factors, shocks: Floats) -> Floats:
    future = shocks.copy()
    future[:, 0] = factors.mean[-1][:, None] + np.linalg.cholesky(factors.covariance[-1]) @ shocks[:, 0]
    for step in range(1, shocks.shape[1]):
        future[:, step] += dynamics.transition @ future[:, step - 1]
    return future
