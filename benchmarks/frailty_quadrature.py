"""Eqs 15 and 21 of Duan and Fulop (2013) by brute force, on every row and on a grid."""

import numpy as np
from scipy import special, stats


def cell_log_likelihood(origins, origin, forward, coefficients, shocks):
    x, lifetime, defaulted = origins.x[origin], origins.lifetime[origin], origins.defaulted[origin]
    rates = np.exp(x @ coefficients)
    event = defaulted & (lifetime == forward + 1)
    survived = (lifetime > forward) & ~event
    multipliers = np.exp(shocks)
    events = np.log(-np.expm1(-multipliers[..., None] * rates[event])).sum(axis=-1)
    return events - multipliers * rates[survived].sum()


def grid_filter(likelihoods, persistence, grid):
    """Each origin's law of the frailty before its defaults, and the log-likelihood of those.

    `likelihoods` has each origin's log-likelihood along the grid.
    """
    transition = stats.norm.pdf(grid[:, None] - persistence * grid)
    law = stats.norm.pdf(grid, scale=(1 - persistence**2) ** -0.5)
    laws, values = [], []
    for given in likelihoods:
        laws.append(law / law.sum())
        values.append(special.logsumexp(given, b=laws[-1]))
        law = transition @ (laws[-1] * np.exp(given - values[-1]))
    return np.array([*laws, law / law.sum()]), np.array(values)


def origin_log_likelihood(origins, origin, coefficients, law, grid, macro=None):
    """`macro` is the conditioning variable's persistence and today's value, both for unit innovations.

    Without it, the conditioning variable is the frailty. Both run over `grid`: today's frailty down the rows,
    and the conditioning variable along the columns.
    """
    terms, frailty, future = (
        each[..., 0] for each in (coefficients.terms, coefficients.frailty, coefficients.future)
    )
    persistence, today = macro or (coefficients.persistence[0], grid[:, None])
    step = stats.norm.pdf(grid - persistence * grid[:, None]) * (grid[1] - grid[0])
    given = cell_log_likelihood(origins, origin, 0, terms[0], frailty[0] * grid)
    total = given.max()
    joint = (
        (law * np.exp(given - total))[:, None]
        * stats.norm.pdf(grid - persistence * today)
        * (grid[1] - grid[0])
    )
    for forward in range(1, min(len(terms), len(origins.x) - origin)):
        shocks = frailty[forward] * grid[:, None] + future[forward] * (grid - today)
        given = cell_log_likelihood(origins, origin, forward, terms[forward], shocks)
        joint, total = (joint * np.exp(given - given.max())) @ step, total + given.max()
    return total + np.log(joint.sum())
