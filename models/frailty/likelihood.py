"""The pseudo-likelihood of the defaults (Duan and Fulop 2013, eq. 17), for many particles at once.

The rows are reduced to a few numbers for each cell: one origin and one forward start. A common factor u adds
to every log intensity of a cell. With coefficients `anchor + step`, the cell's log-likelihood is then

    constant + linear'step + events * u - exp(log_sum + mean'step + step' covariance step / 2 + u)

The exponent is the cumulant series of the survivors' summed intensities, which is exact in the intercept, the
macro terms and u. A default's log-probability takes the same form, matched in value, slope and curvature.

The expectation over the factors' paths in eq. 15 is taken by Laplace's method; `Exposures` says how they make
up u. There the last axis of every array runs over the particles.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from models.compute.arrays import Floats, Ints
from models.compute.jit import kernel
from models.compute.parallel import map_on_cores
from models.compute.vector_math import exp
from models.data.exits import Exit
from models.data.panel import Panel
from models.data.terms import Term, design_matrix
from models.frailty.filtering import filter_frailty
from models.frailty.parameters import Coefficients, Exposures, Layout, MacroDynamics
from models.hazard import intensity

_BLOCK = 1024
_PRIOR_DEFAULTS = 2.0  # shrinks a cell's own guess at u, around which its defaults are matched
_LANES = 64
_MOST_STEPS, _TOLERANCE, _LARGEST_RISE = 60, 1e-3, 1.0
_RESCALE_EVERY = 40  # forward starts, before a product of small determinants can underflow


@dataclass(frozen=True, eq=False)
class OriginRows:
    """The complete rows of each origin from `first` on, with centred and scaled terms."""

    first: int
    x: tuple[Floats, ...]
    lifetime: tuple[Ints, ...]
    defaulted: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, panel: Panel, terms: Sequence[Term], first: int, centre: Floats, scale: Floats) -> Self:
        rows = [panel.rows_in(period) for period in range(first, panel.as_of)]
        every = design_matrix(terms, panel, np.concatenate([np.zeros(0, dtype=np.int64), *rows]))
        every -= centre
        every /= scale
        x, lifetime, defaulted, begin = [], [], [], 0
        for own in rows:
            block, begin = every[begin : begin + len(own)], begin + len(own)
            if np.isnan(block.sum()):
                complete = ~np.isnan(block).any(axis=1)
                block, own = block[complete], own[complete]
            x.append(block)
            lifetime.append(panel.lifetime[own])
            defaulted.append(panel.exit[own] == Exit.DEFAULT)
        return cls(first, tuple(x), tuple(lifetime), tuple(defaulted))


@dataclass(frozen=True, eq=False)
class OriginCells:
    """By forward start and origin. `moments` has the mean, then the covariance's upper triangle."""

    first: int
    anchor: Floats
    constant: Floats
    events: Floats
    log_sum: Floats
    linear: Floats
    moments: Floats

    @classmethod
    def of(
        cls, origins: OriginRows, anchor: Floats, count: int, *, shocked: bool, exact: bool = False
    ) -> Self:
        """The first `count` origins. `exact` cells hold at the anchor alone, and cost less.

        Without a common factor (not `shocked`), the defaults are matched at u = 0.
        """
        parts = map_on_cores(lambda origin: _origin(origins, origin, anchor, shocked, exact), range(count))
        return cls(origins.first, anchor, *(np.stack(each, axis=1) for each in zip(*parts, strict=True)))

    def log_sums(self, steps: Floats) -> Floats:
        """By forward start, origin and particle, for steps by forward start, term and particle."""
        if not self.moments.shape[2]:
            return np.repeat(self.log_sum[:, :, None], steps.shape[2], axis=2)
        row, column = np.triu_indices(steps.shape[1] - 1)
        slopes = steps[:, 1:]
        sums = self.moments @ np.concatenate([steps, slopes[:, row] * slopes[:, column]], axis=1)
        sums += self.log_sum[:, :, None]
        return sums


def _origin(
    origins: OriginRows, origin: int, anchor: Floats, shocked: bool, exact: bool
) -> tuple[Floats, ...]:
    x, lifetime, defaulted = origins.x[origin], origins.lifetime[origin], origins.defaulted[origin]
    forwards, size = anchor.shape
    weights = intensity(x @ anchor.T)
    hit = np.flatnonzero(defaulted & (lifetime <= forwards))
    cell = lifetime[hit] - 1
    own = weights[hit, cell]
    short = np.flatnonzero(lifetime - defaulted < forwards)
    weights[short] *= np.arange(forwards) < (lifetime - defaulted)[short, None]

    counts = np.bincount(cell, minlength=forwards)
    expected = weights.sum(axis=0) + np.bincount(cell, -np.expm1(-own), forwards)
    guess = np.log((counts + _PRIOR_DEFAULTS) / (expected + _PRIOR_DEFAULTS))[cell] * shocked
    rate = np.minimum(own * np.exp(guess), 700.0)
    score = rate / np.expm1(rate)
    curvature = np.maximum(score * (rate + (score - 1)), 0.0)
    weights[hit, cell] = curvature * np.exp(-guess)
    events = score + curvature
    constant = np.bincount(cell, np.log(-np.expm1(-rate)) - events * guess + curvature, forwards)
    linear = np.zeros((forwards, size))
    np.add.at(linear, cell, events[:, None] * x[hit])
    total = np.maximum(weights.sum(axis=0), 1e-300)
    moments = np.zeros((forwards, 0)) if exact else _cumulants(x, weights, total)
    return constant.astype(float), linear[:, 0], np.log(total), linear, moments


def _cumulants(x: Floats, weights: Floats, total: Floats) -> Floats:
    """The diagonal is halved, so that the triangle times the steps' products is the series' second term."""
    row, column = np.triu_indices(x.shape[1] - 1)
    mean, squares = weights.T @ x / total[:, None], np.zeros((len(row), len(total)))
    for begin in range(0, len(x), _BLOCK):
        terms = np.ascontiguousarray(x[begin : begin + _BLOCK, 1:].T)
        squares += (terms[row] * terms[column]) @ weights[begin : begin + _BLOCK]
    covariance = squares.T / total[:, None] - mean[:, 1 + row] * mean[:, 1 + column]
    return np.hstack([mean, np.where(row == column, covariance / 2, covariance)])


@dataclass(frozen=True, eq=False)
class PseudoLikelihood:
    """One likelihood for each of `ends`: on the defaults that are known after that many origins, in order."""

    layout: Layout
    cells: OriginCells
    ends: Sequence[int]
    noise: Floats
    macro: MacroDynamics | None
    gaps: Floats

    def log_posteriors(self, particles: Floats) -> Floats:
        """By end and particle."""
        values = np.tile(self.layout.log_prior(particles), (len(self.ends), 1))
        inside = np.flatnonzero(np.isfinite(values[0]))
        if len(inside):
            blocks = [inside[begin : begin + _LANES] for begin in range(0, len(inside), _LANES)]
            values[:, inside] += np.hstack(map_on_cores(lambda block: self._totals(particles[block]), blocks))
        return np.where(np.isnan(values), -np.inf, values)

    def by_origin(self, coefficients: Coefficients) -> list[Floats]:
        """For each end, the log-likelihood by origin and particle."""
        cells, forwards = self.cells, self.layout.forwards
        steps = coefficients.terms - cells.anchor[:, :, None]
        log_sums = cells.log_sums(steps)
        if self.layout.shocked:
            loading, exposures = coefficients.frailty[0], Exposures.of(coefficients, self.macro)
            frailty = filter_frailty(
                log_sums[0], cells.events[0], loading, coefficients.persistence, self.noise
            )
            given = (log_sums, cells.events, self.gaps, frailty.mean, frailty.variance)
            factors = (exposures.drift, exposures.now, exposures.later, exposures.persistence)
        results, paths, begin = [], np.zeros((0, steps.shape[2])), 0
        for end, (known, constant, linear) in zip(self.ends, self._known, strict=True):
            if self.layout.shocked:
                paths = np.vstack([paths[:begin], integrate_paths(given, factors, begin, end)])
                begin = max(end - forwards + 1, 0)  # earlier origins have all their cells already
            else:
                paths = -np.einsum("ht,htk->tk", known, np.exp(np.minimum(log_sums[:, :end], 300.0)))
            results.append(paths + constant[:, None] + linear @ steps.reshape(-1, steps.shape[2]))
        return results

    def _totals(self, particles: Floats) -> Floats:
        parts = self.by_origin(self.layout.coefficients(particles, self.layout.forwards))
        return np.stack([each.sum(axis=0) for each in parts])

    @cached_property
    def _known(self) -> list[tuple[Floats, Floats, Floats]]:
        """For each end: which cells are known, and each origin's constant and linear terms."""
        cells, parts = self.cells, []
        for end in self.ends:
            known = (np.arange(self.layout.forwards)[:, None] + np.arange(end) < end).astype(float)
            linear = (cells.linear[:, :end] * known[:, :, None]).transpose(1, 0, 2).reshape(end, -1)
            parts.append((known, (cells.constant[:, :end] * known).sum(axis=0), linear))
        return parts


@kernel
def integrate_paths(given: tuple[Floats, ...], exposures: tuple[Floats, ...], begin: int, end: int) -> Floats:
    """log E exp(sum of `events * u - exp(log_sum + u)` over an origin's cells).

    It has a row for each origin from `begin` to `end`, on the defaults that are known after origin `end` - 1.
    """
    (log_sums, events, gaps, mean, variance), (drift, now, later, persistence) = given, exposures
    lanes = log_sums.shape[2]
    result = np.empty((end - begin, lanes))
    work = np.empty((5, len(log_sums), lanes))
    level, point = work[0], work[1]
    for t in range(begin, end):
        forwards, fixed = min(len(log_sums), end - t), np.zeros(lanes)
        for h in range(forwards):
            ceiling = np.log(events[h, t] + 1) + 1
            for k in range(lanes):
                level[h, k] = log_sums[h, t, k] + drift[h, k] * gaps[t]
                fixed[k] += events[h, t] * drift[h, k] * gaps[t]
            for k in range(lanes):
                point[h, k] = min(now[h, k] * mean[t, k], ceiling - level[h, k])
        value = result[t - begin]
        for _ in range(_MOST_STEPS):
            if _step(work, forwards, events[:, t], mean[t], variance[t], (now, later, persistence), value):
                break
        for k in range(lanes):
            value[k] += fixed[k]
    return result


@kernel
def _step(
    work: Floats,
    forwards: int,
    events: Floats,
    mean: Floats,
    variance: Floats,
    exposures: tuple[Floats, Floats, Floats],
    value: Floats,
) -> bool:
    """Integrate the quadratic around `point`, move the point to its mode, and say whether it was there.

    From the last forward start back, what remains is exp(-a D^2 / 2 - b D F + c D - p F^2 / 2 + r F + rest).
    """
    level, point, gains, crosses, pulls = work[0], work[1], work[2], work[3], work[4]
    (now, later, persistence), lanes = exposures, len(value)
    sums = np.zeros((8, lanes))
    a, b, c, p, r = sums[0], sums[1], sums[2], sums[3], sums[4]
    rest, weight, determinant = sums[5], sums[6], sums[7]
    determinant[:] = 1.0
    for h in range(forwards - 1, -1, -1):
        count = events[h]
        for k in range(lanes):
            weight[k] = exp(level[h, k] + point[h, k])
        for k in range(lanes):
            rest[k] -= weight[k] * (1 - point[h, k] * (1 - point[h, k] / 2))
        for k in range(lanes):
            slope = count - weight[k] * (1 - point[h, k])
            r[k] += slope * now[h, k]
            pulls[h, k] = c[k] + slope * later[h, k]
        for k in range(lanes):
            p[k] += weight[k] * now[h, k] * now[h, k]
            crosses[h, k] = b[k] + weight[k] * now[h, k] * later[h, k]
        if h == 0:
            break
        for k in range(lanes):
            gain = 1 / (1 + a[k] + weight[k] * later[h, k] * later[h, k])
            gains[h, k], a[k] = gain, (1 - gain) * persistence[k] * persistence[k]
            determinant[k] *= gain
        for k in range(lanes):
            b[k] = gains[h, k] * crosses[h, k] * persistence[k]
            p[k] -= gains[h, k] * crosses[h, k] * crosses[h, k]
        for k in range(lanes):
            c[k] = gains[h, k] * pulls[h, k] * persistence[k]
            rest[k] += gains[h, k] * pulls[h, k] * pulls[h, k] / 2
        for k in range(lanes):
            r[k] -= gains[h, k] * crosses[h, k] * pulls[h, k]
        if h % _RESCALE_EVERY == 0:
            for k in range(lanes):
                rest[k] += np.log(determinant[k]) / 2
                determinant[k] = 1.0

    frailty, path, moved = a, b, c
    for k in range(lanes):
        gain = 1 / (1 + variance[k] * p[k])
        frailty[k], path[k], moved[k] = gain * (mean[k] + variance[k] * r[k]), 0.0, 0.0
        determinant[k] *= gain
        rest[k] += gain * (mean[k] * (r[k] - p[k] * mean[k] / 2) + variance[k] * r[k] * r[k] / 2)
    for h in range(forwards):
        if h:
            for k in range(lanes):
                path[k] = gains[h, k] * (persistence[k] * path[k] + pulls[h, k] - crosses[h, k] * frailty[k])
        for k in range(lanes):
            change = now[h, k] * frailty[k] + later[h, k] * path[k] - point[h, k]
            moved[k] = max(moved[k], abs(change))
            point[h, k] += min(change, _LARGEST_RISE)
    done = True
    for k in range(lanes):
        done &= not moved[k] > _TOLERANCE
    for k in range(lanes):
        value[k] = rest[k] + np.log(determinant[k]) / 2 if done else -np.inf
    return done
