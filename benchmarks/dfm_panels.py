"""Simulated panels that follow the model of Yuan et al. (2018), written apart from `models.dfm`.

The intensities are those of their section 5, and the mean reversion and the factors' VAR those of section
4.2. They publish no loadings or variances. Here the common factors make up about half of an innovation.
"""

import numpy as np
import pandas as pd

from models.data.history import History
from models.data.periods import Calendar
from models.data.rules import SpellRules

COVARIATES = ("dtd", "ret", "tbill", "sp500")
BETA = np.array([-5.26, 0.1, -1.2, -0.045, -0.084])  # per month, for both exits
REVERSION = np.array([0.638, 0.636, 0.892, 0.635])
FEEDBACK = -0.007
TRANSITION = np.array([[0.3734, 0.2144], [-0.0599, 0.4803]])
_LEVEL, _LEVEL_SPREAD = np.array([3.0, 0.1, 4.0, 0.08]), np.array([1.5, 0.3])
_LOADINGS = np.array([[0.1, 0.15], [0.06, 0.0], [0.0, 0.02], [0.02, 0.0]])
_NOISE = np.array([0.2, 0.06, 0.05, 0.02])
_CALENDAR, _FIRST = Calendar("monthly"), 1990 * 12


def paper_history(obligors, periods, seed, **options):
    return History(
        _CALENDAR, *_rows(obligors, periods, seed, **options), SpellRules(event_timing="next_period")
    )


def paper_frames(obligors, periods, seed):
    """The same as deliveries: the panel, by period, and the macro series."""
    names, period, flag, values = _rows(obligors, periods, seed)
    rows = pd.DataFrame({"obligor": names.astype(str), "period": period, "event": flag, **values})
    rows = rows.sort_values("period", kind="stable")
    rows["period"] = rows["period"].map(_CALENDAR.label)
    macro = list(COVARIATES[2:])
    return rows.drop(columns=macro), rows[["period", *macro]].drop_duplicates("period")


def _rows(obligors, periods, seed, *, exits=True, reversion_from=None):
    """Newcomers replace those that leave. `reversion_from` is (period number, new reversion of dtd)."""
    random = np.random.default_rng(seed)
    reversion, factors = REVERSION.copy(), np.zeros(2)
    levels, change = np.empty((3, obligors, 4)), np.zeros((obligors, 4))
    loadings, noise = np.tile(_LOADINGS, (obligors, 1, 1)), np.tile(_NOISE, (obligors, 1))
    levels[:] = _LEVEL
    ids, gone = np.arange(obligors) - obligors, np.arange(obligors)
    rows = []
    for t in range(periods):
        ids[gone] = ids.max() + 1 + np.arange(len(gone))
        levels[:, gone, :2] = _LEVEL[:2] + _LEVEL_SPREAD * random.standard_normal((len(gone), 2))
        loadings[gone, :2] = _LOADINGS[:2] + 0.3 * _NOISE[:2, None] * random.standard_normal(
            (len(gone), 2, 2)
        )
        noise[gone, :2] = _NOISE[:2] * random.uniform(0.7, 1.3, (len(gone), 2))
        change[gone, :2] = 0.0
        if reversion_from and t == reversion_from[0]:
            reversion[0] = reversion_from[1]
        factors = TRANSITION @ factors + random.standard_normal(2)
        shocks = random.standard_normal((obligors, 4))
        shocks[:, 2:] = shocks[0, 2:]
        pull = FEEDBACK * change[0, 2]
        change = reversion * change + loadings @ factors + noise * shocks
        change[:, 0] += pull
        x = levels[t % 3] = levels[t % 3] + change
        clocks = random.standard_exponential((2, obligors)) < exits * np.exp(BETA[0] + x @ BETA[1:])
        flag = np.where(clocks[0], 1, 2 * clocks[1])
        rows.append((ids.copy(), np.full(obligors, _FIRST + t), flag, x))
        gone = np.flatnonzero(flag)
    code, period, flag, x = (np.concatenate(each) for each in zip(*rows, strict=True))
    order = np.argsort(code, kind="stable")
    names = pd.Categorical.from_codes(code[order], [f"F{k:06d}" for k in range(code.max() + 1)])
    values = {name: x[order, k] for k, name in enumerate(COVARIATES)}
    return names, period[order], flag[order], values
