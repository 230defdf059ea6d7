"""Simulated monthly cohorts whose true PDs are known exactly, for the studies of inference and calibration.

An obligor's risk is a Markov chain on a grid. Other exits do not depend on it, and leavers are replaced.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from models.data.exits import Exit
from models.sample.cohorts import Cohorts

RISK = np.linspace(-3, 3, 41)
DEFAULT = special.expit(-7.0 + 3.0 * RISK)  # a month; the risk's standard deviation is about 0.5
OTHER_EXIT = 0.007
UP, DOWN = 0.25 * (1 - RISK / 3), 0.25 * (1 + RISK / 3)
MOVES = np.diag(1 - UP - DOWN) + np.diag(UP[:-1], 1) + np.diag(DOWN[1:], -1)
BURN_IN = 60


def true_pds(horizon, estimator):
    """A row for each state of risk and a column for each horizon from 1 on."""
    stays = (1 - DEFAULT) * (1 - OTHER_EXIT * (estimator == "incidence"))
    columns = [DEFAULT]
    for _ in range(horizon - 1):
        columns.append(DEFAULT + stays * (MOVES @ columns[-1]))
    return np.column_stack(columns)


@dataclass(frozen=True)
class Portfolio:
    obligor: np.ndarray
    period: np.ndarray
    state: np.ndarray
    lifetime: np.ndarray
    exit: np.ndarray

    def scored(self, score):
        return Cohorts(self.obligor, self.period, score, self.lifetime, self.exit)

    def noisy(self, rng, noise=0.25):
        """Scored by the risk plus an error that stays with the obligor."""
        return self.scored(RISK[self.state] + noise * rng.normal(size=self.obligor.max() + 1)[self.obligor])


def portfolio(rng, obligors=1000, cohorts=120, follow_up=36):
    """`cohorts` monthly cohorts of `obligors`, the last of them followed for `follow_up` months."""
    shape = (BURN_IN + cohorts + follow_up - 1, obligors)
    state, obligor, exit = (np.empty(shape, int) for _ in range(3))

    def newcomers(count):
        return rng.binomial(40, 0.5, count)

    now, names = newcomers(obligors), np.arange(obligors)
    for month in range(shape[0]):
        state[month], obligor[month] = now, names
        draws = rng.random((3, obligors))
        exit[month] = np.where(draws[0] < DEFAULT[now], Exit.DEFAULT, (draws[1] < OTHER_EXIT) * Exit.OTHER)
        now = now + (draws[2] < UP[now]) - (draws[2] > 1 - DOWN[now])
        left = np.flatnonzero(exit[month])
        now[left], names[left] = newcomers(len(left)), names.max() + 1 + np.arange(len(left))

    lifetime = np.ones(shape, int)
    for month in reversed(range(BURN_IN, shape[0] - 1)):
        stays = exit[month] == Exit.NONE
        lifetime[month] += stays * lifetime[month + 1]
        exit[month] = np.where(stays, exit[month + 1], exit[month])
    columns = (obligor, np.indices(shape)[0] - BURN_IN, state, lifetime, exit)
    return Portfolio(*(column[BURN_IN : BURN_IN + cohorts].ravel() for column in columns))
