"""Simulated portfolios whose covariates have heavy tails, or whose true effects are not straight lines."""

import numpy as np
import pandas as pd
from scipy import special

from models.data.periods import Calendar
from models.simulation import Simulation

SLOPES = {"dtd": -1.0, "ni_ta": -0.35, "sigma": 0.4, "size": -0.2}
_NORMAL = np.linspace(-6, 6, 1201)
_STUDENT = special.stdtrit(3, special.ndtr(_NORMAL)) / np.sqrt(3)
_BURN_IN = 48


def _student(z):
    return np.interp(z, _NORMAL, _STUDENT)


def _lognormal(z):
    return np.exp(z) / 2


# From an obligor's normal traits: the covariates that are recorded, and what the log intensity is linear in.
SHAPES = {
    "t3": lambda z: (_student(z),) * 2,
    "lognormal": lambda z: (_lognormal(z),) * 2,
    "u-shaped": lambda z: (z, z + 0.25 * np.sign(list(SLOPES.values())) * z**2),
    "saturating": lambda z: (z, 1.5 * np.tanh(z)),
    "t3, saturating": lambda z: (_student(z), z),
    "lognormal, logarithmic": lambda z: (_lognormal(z), z),
}


def simulate_shape(shape, obligors, defaults, first, periods, seed):
    """About `defaults` a month. Newcomers replace those that leave."""
    random, slopes = np.random.default_rng(seed), np.array(list(SLOPES.values()))

    def traits(count):
        draws = random.standard_normal((count, len(slopes) + 1))
        return 0.45 * draws[:, :1] * np.sign(slopes) + 0.893 * draws[:, 1:]

    ids, lasting, passing = np.arange(obligors), traits(obligors), traits(obligors)
    cycle, intercept, rows = random.standard_normal(), -6.0, []
    for period in range(first - _BURN_IN, first + periods):
        x, effect = SHAPES[shape]((lasting + passing) / np.sqrt(2) + 0.15 * cycle * np.sign(slopes))
        chance = -np.expm1(-np.exp(np.minimum(intercept + effect @ slopes, 5.0)))
        if period < first:
            intercept += 0.2 * np.log(defaults / chance.sum())
        event = np.where(random.random(obligors) < chance, 1, 2 * (random.random(obligors) < 0.007))
        rows.append((ids.copy(), event, x))
        cycle = 0.96 * cycle + 0.28 * random.standard_normal()
        passing = 0.97 * passing + 0.243 * traits(obligors)
        gone = np.flatnonzero(event)
        ids[gone] = ids.max() + 1 + np.arange(len(gone))
        lasting[gone], passing[gone] = traits(len(gone)), traits(len(gone))
    ids, event, x = (np.concatenate(each) for each in zip(*rows[_BURN_IN:], strict=True))
    labels = np.array([Calendar().label(first + each) for each in range(periods)], dtype=object)
    names = np.array([f"F{each:06d}" for each in range(ids.max() + 1)], dtype=object)
    panel = pd.DataFrame({"obligor": names[ids], "period": labels.repeat(obligors), "event": event})
    panel[list(SLOPES)] = x
    return Simulation("monthly", panel, pd.DataFrame({"period": labels}), pd.DataFrame())
