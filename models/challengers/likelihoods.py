"""Pseudo-likelihoods of overlapping lifetimes, which treat the rows as independent (Orth 2012, 3.2.2).

Each is called with the parameters for its derivatives, and `scores` sums the rows' scores by obligor.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import optimize

from models.arrays import Bools, Floats, Ints
from models.challengers.newton import Derivatives, group_sums, weighted_gram

Link = Literal["logit", "cloglog"]


def logistic(z: Floats) -> tuple[Floats, Floats]:
    """The logistic function and log(1 + exp(z)), without overflow."""
    small = np.exp(-np.abs(z))
    return np.where(z > 0, 1.0, small) / (1 + small), np.maximum(z, 0) + np.log1p(small)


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
class Intervals:
    """Lifetimes known to the period: link(F) is `x` b + `offset` at the end of each row's last period.

    For the rows with an event, in order, `x_before` and `offset_before` give it at the start of that
    period; an offset of minus infinity stands for the origin.
    """

    link: Link
    x: Floats
    offset: Floats
    event: Bools
    weight: Floats
    x_before: Floats
    offset_before: Floats

    def __call__(self, parameters: Floats) -> Derivatives:
        value, slope, bend = self._survivors(parameters)
        mass, scores, bend_end, bend_start = self._events(parameters)
        weight = self.weight[self.event]
        bend[self.event] = -bend_end * weight
        information = weighted_gram(self.x, bend) + weighted_gram(self.x_before, bend_start * weight)
        information += weighted_gram(scores, weight)
        return value + float(weight @ np.log(mass)), slope @ self.x + weight @ scores, information

    def scores(self, parameters: Floats, obligor: Ints, obligors: int) -> Floats:
        of_events = group_sums(
            self._events(parameters)[1], self.weight[self.event], obligor[self.event], obligors
        )
        return group_sums(self.x, self._survivors(parameters)[1], obligor, obligors) + of_events

    def _survivors(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        z, weight = self.x @ parameters + self.offset, np.where(self.event, 0.0, self.weight)
        if self.link == "logit":
            p, softplus = logistic(z)
            return -float(weight @ softplus), -weight * p, weight * p * (1 - p)
        hazard = weight * np.exp(z)
        return -float(hazard.sum()), -hazard, hazard

    def _events(self, parameters: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        x = self.x[self.event]
        end = self._law(x @ parameters + self.offset[self.event])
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


@dataclass(frozen=True, eq=False)
class Partial:
    """Cox's partial likelihood with Breslow's ties (eq. 3.21). `step` is the lifetime less 1.

    Lifetimes take only `steps` values, so the sums over risk sets need no sort.
    """

    x: Floats
    event: Bools
    step: Ints
    steps: int

    def __call__(self, parameters: Floats) -> Derivatives:
        z, risk, total, mean, defaults = self._risk_sets(parameters)
        expected = risk * np.cumsum(defaults / total)[self.step]
        information = weighted_gram(self.x, expected) - weighted_gram(mean, defaults)
        return z[self.event].sum() - defaults @ np.log(total), (self.event - expected) @ self.x, information

    def scores(self, parameters: Floats, obligor: Ints, obligors: int) -> Floats:
        """The score residuals of eq. 3.25."""
        _, risk, total, mean, defaults = self._risk_sets(parameters)
        hazard = defaults / total
        residual = self.event - risk * np.cumsum(hazard)[self.step]
        sums = group_sums(self.x, residual, obligor, obligors)
        sums += group_sums(np.cumsum(hazard[:, None] * mean, axis=0)[self.step], risk, obligor, obligors)
        ones = np.ones(self.event.sum())
        return sums - group_sums(mean[self.step[self.event]], ones, obligor[self.event], obligors)

    def log_baseline(self, parameters: Floats) -> Floats:
        """The log cumulative hazard at x = 0 of Kalbfleisch and Prentice's estimator (eq. 3.23)."""
        _, risk, total, _, _ = self._risk_sets(parameters)
        at_risk = np.cumsum(np.bincount(self.step, minlength=self.steps)[::-1])[::-1]
        risk, step = np.maximum(risk[self.event], 1e-200), self.step[self.event]
        hazard = np.zeros(self.steps)
        for each in np.unique(step):
            own = risk[step == each]
            hazard[each] = np.inf if len(own) == at_risk[each] else _baseline_hazard(own / total[each])
        with np.errstate(divide="ignore"):
            return np.log(np.cumsum(hazard / total)) - (self.x @ parameters).max()

    def _risk_sets(self, parameters: Floats) -> tuple[np.ndarray, ...]:
        z = self.x @ parameters
        z -= z.max()
        risk = np.exp(z)
        total = np.cumsum(np.bincount(self.step, risk, self.steps)[::-1])[::-1]
        sums = np.cumsum(group_sums(self.x, risk, self.step, self.steps)[::-1], axis=0)[::-1]
        defaults = np.bincount(self.step[self.event], minlength=self.steps).astype(np.float64)
        return z, risk, total, sums / total[:, None], defaults


def _baseline_hazard(shares: Floats) -> float:
    """Solve for one period's hazard, in units of the risk set's total, from its defaulters' shares of it."""
    rest = max(1 - shares.sum(), 1e-15)

    def excess(log_hazard: float) -> float:
        exposure = shares * np.exp(log_hazard)
        return (shares * np.exp(-exposure) / -np.expm1(-exposure)).sum() - rest

    return float(np.exp(optimize.brentq(excess, -1.0, np.log(len(shares) / rest) + 1, xtol=1e-13)))
