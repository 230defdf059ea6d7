"""Pseudo-likelihoods of overlapping lifetimes, which treat the rows as independent (Orth 2012, 3.2.2).

Each is called with the parameters for its derivatives, and `scores` sums the rows' scores by obligor.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from models.compute.arrays import Bools, Floats, Ints
from models.compute.jit import kernel, summing_kernel
from models.compute.vector_math import exp, log1p
from models.regression.newton import Derivatives, group_sums, weighted_gram

Link = Literal["logit", "cloglog"]
_BLOCK = 512  # rows whose intermediate results stay in cache
_BINS = 2**14
_ROUNDED = 2e-7  # so small an offset is a PD's rounding to single precision, and is added to the term


@kernel
def logistic(z: Floats) -> tuple[Floats, Floats]:
    """The logistic function and log(1 + exp(z)), without overflow."""
    chance, softplus = np.empty(len(z)), np.empty(len(z))
    for row in range(len(z)):
        chance[row] = exp(-abs(z[row]))
    for row in range(len(z)):
        small = chance[row]
        chance[row] = (1.0 if z[row] > 0 else small) / (1 + small)
        softplus[row] = (0.0 if z[row] < 0 else z[row]) + log1p(small)
    return chance, softplus


@dataclass(frozen=True, eq=False)
class Logistic:
    """A logit regression or, with `timed`, the log-logistic model of eqs 3.16 and 3.18.

    There the last column of `x` is the log lifetime, and the parameters are the shape times the
    coefficients, then the shape. In these the likelihood is concave.
    """

    x: Floats
    event: Bools
    timed: bool = False

    def __call__(self, parameters: Floats) -> Derivatives:
        z = self.x @ parameters
        p, softplus = logistic(z)
        count = 1.0 + self.event if self.timed else 1.0
        value = z[self.event].sum() - (count * softplus).sum()
        gradient, information = (self.event - count * p) @ self.x, weighted_gram(self.x, count * p * (1 - p))
        if self.timed:
            events, shape = self.event.sum(), parameters[-1]
            value += events * np.log(shape)
            gradient[-1] += events / shape
            information[-1, -1] += events / shape**2
        return value, gradient, information

    def scores(self, parameters: Floats, obligor: Ints, obligors: int) -> Floats:
        p = logistic(self.x @ parameters)[0]
        sums = group_sums(self.x, self.event - (1 + self.timed * self.event) * p, obligor, obligors)
        if self.timed:
            sums[:, -1] += np.bincount(obligor[self.event], minlength=obligors) / parameters[-1]
        return sums


@dataclass(frozen=True, eq=False)
class IntervalCensored:
    """Lifetimes known to the period: link(F) is `x` b + `offset` at the end of each row's last period.

    For the rows with an event, in order, `x_before` and `offset_before` give it at the start of that
    period; an offset of minus infinity stands for the origin. An empty `offset` is 0 for all, and an empty
    `weight` 1. An `x` in column order saves a copy.
    """

    link: Link
    x: Floats
    offset: Floats
    event: Bools
    weight: Floats
    x_before: Floats
    offset_before: Floats

    def __call__(self, parameters: Floats) -> Derivatives:
        mass, scores, bend_end, bend_start = self._events(parameters)
        x, _, weight = self._of_events
        value, gradient = float(weight @ np.log(mass)), weight @ scores
        information = weighted_gram(x, -bend_end * weight) + weighted_gram(self.x_before, bend_start * weight)
        information += weighted_gram(scores, weight)
        loss, slope, bend, _ = self._survivors(parameters, with_rates=False)
        return value - loss, gradient - slope, information + bend

    def scores(self, parameters: Floats, obligor: Ints, obligors: int) -> Floats:
        of_events = group_sums(self._events(parameters)[1], self._of_events[2], obligor[self.event], obligors)
        rates = self._survivors(parameters, with_rates=True)[3]
        return of_events - group_sums(self.x, rates, obligor, obligors)

    def condensed(self) -> "IntervalCensored":
        """For an intercept and one term, the same likelihood to about ten digits, from far fewer rows.

        The rows with neither an event nor an offset fall into narrow bins of the term. Two rows stand for
        each bin, with its weight, mean and variance.
        """
        term, is_kept = self.x[:, 1], self.event
        if len(self.offset):
            is_kept = is_kept | (np.abs(self.offset) > _ROUNDED)
            term = term + self.offset * ~is_kept
        (low, high), kept = (term.min(), term.max()) if len(term) else (0.0, 0.0), np.flatnonzero(is_kept)
        moments = _bin_moments(term, self.weight, is_kept, low, width := max(high - low, 1e-9) / _BINS)
        size, first, second = moments[used := np.flatnonzero(moments[:, 0])].T
        spread = np.sqrt(np.maximum(second / size - (first / size) ** 2, 0))
        values = np.r_[term[kept], *(low + width * (used + first / size + side * spread) for side in (-1, 1))]
        x, more = np.asfortranarray(np.c_[np.ones(len(values)), values]), np.zeros(2 * len(used))
        offset = np.r_[self.offset[kept], more] if len(self.offset) else self.offset
        weight = np.r_[self.weight[kept] if len(self.weight) else np.ones(len(kept)), size / 2, size / 2]
        return replace(self, x=x, offset=offset, event=np.r_[self.event[kept], more > 0], weight=weight)

    @cached_property
    def _of_events(self) -> tuple[Floats, Floats, Floats]:
        rows = np.flatnonzero(self.event)
        offset = self.offset[rows] if len(self.offset) else np.zeros(len(rows))
        weight = self.weight[rows] if len(self.weight) else np.ones(len(rows))
        return np.ascontiguousarray(self.x[rows]), offset, weight

    @cached_property
    def _columns(self) -> Floats:
        return np.ascontiguousarray(self.x.T)

    def _survivors(self, parameters: Floats, *, with_rates: bool) -> tuple[float, Floats, Floats, Floats]:
        rows = self._columns, self.offset, self.weight, self.event
        return _survivor_sums(*rows, np.ascontiguousarray(parameters), self.link == "logit", with_rates)

    def _events(self, parameters: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        x, offset, _ = self._of_events
        end = self._law(x @ parameters + offset)
        start = self._law(self.x_before @ parameters + self.offset_before)
        mass = end[0] - start[0]
        scores = (end[1][:, None] * x - start[1][:, None] * self.x_before) / mass[:, None]
        return mass, scores, end[2] / mass, start[2] / mass

    def _law(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The distribution function and its first two derivatives."""
        if self.link == "logit":
            p = logistic(z)[0]
            return p, p * (1 - p), p * (1 - p) * (1 - 2 * p)
        hazard = np.exp(z)
        density = np.exp(z - hazard)
        return -np.expm1(-hazard), density, density * (1 - hazard)


@kernel
def _bin_moments(values: Floats, weight: Floats, skipped: Bools, low: float, width: float) -> Floats:
    """By bin, the weighted sums of 1, of the values' distances from its start and of their squares."""
    sums = np.zeros((_BINS + 2, 3))
    for row in range(len(values)):
        place, own = (values[row] - low) / width, (not skipped[row]) * (weight[row] if len(weight) else 1.0)
        at = np.uint64(place if 0 <= place <= _BINS else _BINS + 1)
        sums[at, 0] += own
        sums[at, 1] += own * (place - at)
        sums[at, 2] += own * (place - at) ** 2
    return sums


@summing_kernel
def _survivor_sums(
    columns: Floats,
    offset: Floats,
    weight: Floats,
    event: Bools,
    parameters: Floats,
    is_logit: bool,
    with_rates: bool,
) -> tuple[float, Floats, Floats, Floats]:
    """Minus the log-likelihood of the rows without an event, its two derivatives, and each row's first."""
    size, rows = columns.shape
    loss, slope, curvature = 0.0, np.zeros(size), np.zeros((size, size))
    rates = np.empty(rows if with_rates else 0)
    for first in range(0, rows, _BLOCK):
        count = min(_BLOCK, rows - first)
        z, own = np.zeros(count), np.ones(count)
        for row in range(count if len(offset) else 0):
            z[row] = offset[np.uint64(first + row)]
        for row in range(count if len(weight) else 0):
            own[row] = weight[np.uint64(first + row)]
        for a in range(size):
            column, parameter = columns[a, first:], parameters[a]
            for row in range(count):
                z[row] += parameter * column[row]
        losses, rate, bend = _survival(z, own, event[first:], is_logit)
        for row in range(count):
            loss += losses[row]
        for row in range(count if with_rates else 0):
            rates[np.uint64(first + row)] = rate[row]
        for a in range(size):
            column, total = columns[a, first:], 0.0
            for row in range(count):
                total += rate[row] * column[row]
                z[row] = bend[row] * column[row]
            slope[a] += total
            for b in range(a, size):
                other, total = columns[b, first:], 0.0
                for row in range(count):
                    total += z[row] * other[row]
                curvature[a, b] += total
                curvature[b, a] = curvature[a, b]
    return loss, slope, curvature, rates


@kernel
def _survival(z: Floats, weight: Floats, event: Bools, is_logit: bool) -> tuple[Floats, Floats, Floats]:
    """By row, minus the weighted log-probability of no event, and its two derivatives. 0 for an event."""
    if not is_logit:
        for row in range(len(z)):
            weight[row] *= (not event[row]) * exp(z[row])
        return weight, weight, weight
    rate, loss = logistic(z)
    for row in range(len(z)):
        own, chance = (not event[row]) * weight[row], rate[row]
        loss[row], rate[row], weight[row] = own * loss[row], own * chance, own * chance * (1 - chance)
    return loss, rate, weight


class Partial:
    """Cox's partial likelihood with Breslow's ties (eq. 3.21).

    `x` has the intercept first, which takes no parameter. Rows come longest first, so the sums over all risk
    sets are running totals of one pass: the weighted cross-products of [1, x] for each lifetime.
    """

    def __init__(self, x: Floats, event: Bools, lifetime: Ints) -> None:
        self._x, self._event, self._step = x, event, lifetime - 1
        self._at_risk = np.cumsum(np.bincount(self._step)[::-1])[::-1]
        self._defaults = np.bincount(self._step[event], minlength=len(self._at_risk))
        self._of_defaults = x[np.flatnonzero(event)].sum(axis=0)[1:]
        self._last: tuple[Floats, tuple[Floats, float, Floats]] | None = None

    def __call__(self, parameters: Floats) -> Derivatives:
        _, shift, moments = self._risk_sets(parameters)
        total = moments[:, 0, 0]
        mean = moments[:, 0, 1:] / total[:, None]
        value = self._of_defaults @ parameters - self._defaults @ (np.log(total) + shift)
        information = (
            np.tensordot(self._defaults / total, moments[:, 1:, 1:], 1) - mean.T * self._defaults @ mean
        )
        return float(value), self._of_defaults - self._defaults @ mean, information

    def scores(self, parameters: Floats, obligor: Ints, obligors: int) -> Floats:
        """The score residuals of eq. 3.25."""
        risk, _, moments = self._risk_sets(parameters)
        mean = moments[:, 0] / moments[:, 0, :1]
        expected = np.cumsum(mean * (self._defaults / moments[:, 0, 0])[:, None], axis=0)
        rows = self._x, self._event, self._step, risk
        return _score_residuals(*rows, mean, expected, obligor=obligor, obligors=obligors)[:, 1:]

    def log_baseline(self, parameters: Floats) -> Floats:
        """The log cumulative hazard at x = 0 of Kalbfleisch and Prentice's estimator (eq. 3.23)."""
        risk, shift, moments = self._risk_sets(parameters)
        total, hazard = moments[:, 0, 0], np.zeros(len(moments))
        by_step = np.split(np.maximum(risk[self._event], 1e-200)[::-1], np.cumsum(self._defaults)[:-1])
        for step, own in enumerate(by_step):
            if len(own):
                hazard[step] = (
                    np.inf if len(own) == self._at_risk[step] else _baseline_hazard(own / total[step])
                )
        with np.errstate(divide="ignore"):
            return np.log(np.cumsum(hazard / total)) - shift

    def _risk_sets(self, parameters: Floats) -> tuple[Floats, float, Floats]:
        """Kept for the last parameters, since the scores and the baseline both want them at the optimum."""
        if self._last is None or not np.array_equal(self._last[0], parameters):
            self._last = parameters, self._sum_risk_sets(parameters)
        return self._last[1]

    def _sum_risk_sets(self, parameters: Floats) -> tuple[Floats, float, Floats]:
        risk = self._x @ np.append(0, parameters)
        shift = float(risk.max())
        risk -= shift
        np.exp(risk, out=risk)
        ends = pairwise([0, *self._at_risk[::-1]])
        grams = [weighted_gram(self._x[first:last], risk[first:last]) for first, last in ends]
        return risk, shift, np.cumsum(grams, axis=0)[::-1]


@kernel
def _score_residuals(
    x: Floats,
    event: Bools,
    step: Ints,
    risk: Floats,
    mean: Floats,
    expected: Floats,
    obligor: Ints,
    obligors: int,
) -> Floats:
    """`expected` is the running sum of the hazard times `mean`, so its first column is the hazard's."""
    sums = np.zeros((obligors, x.shape[1]))
    for row in range(len(x)):
        last, owner = step[row], obligor[row]
        for column in range(x.shape[1]):
            exposure = x[row, column] * expected[last, 0] - expected[last, column]
            sums[owner, column] += event[row] * (x[row, column] - mean[last, column]) - risk[row] * exposure
    return sums


def _baseline_hazard(shares: Floats) -> float:
    """Solve for one period's hazard, in units of the risk set's total, from its defaulters' shares of it."""
    rest = max(1 - shares.sum(), 1e-15)
    # The equation is convex and falling, so Newton's steps rise to the root from Breslow's estimate.
    hazard = float(len(shares))
    for _ in range(100):
        odds = shares / np.expm1(np.minimum(shares * hazard, 700))
        step = (odds.sum() - rest) / (odds @ (odds + shares))
        hazard += step
        if step < 1e-9 * hazard:
            break
    return hazard
