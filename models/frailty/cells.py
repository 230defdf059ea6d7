"""Reduces the rows to a few numbers for each cell: one origin and one forward start.

A common factor u adds to every log intensity of a cell. With coefficients `anchor + step`, the cell's
log-likelihood is then

    constant + linear'step + events * u - exp(log_sum + mean'step + step' covariance step / 2 + u)

The exponent is the cumulant series of the survivors' summed intensities, which is exact in the intercept, the
macro terms and u. A default's log-probability takes the same form, matched in value, slope and curvature.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from models.compute.arrays import Floats, Ints
from models.compute.parallel import map_on_cores
from models.data.exits import Exit
from models.data.panel import Panel
from models.data.terms import Term, design_matrix
from models.hazard import intensity

_BLOCK = 1024
_PRIOR_DEFAULTS = 2.0  # shrinks a cell's own guess at u, around which its defaults are matched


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
class Cells:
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
