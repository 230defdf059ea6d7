"""A quarterly book of loans with a known truth, into which tests plant wrong values and real changes."""

import numpy as np
import pandas as pd

from charts.control import ControlCharts
from charts.settings import ChartSettings
from models.data.history import History
from models.intensity.model import ForwardIntensity
from models.protocol import hazard_of

SLOPE, WINDOW, START = 0.02, 12, 12  # the reference is fitted in quarter 12, which is 2018Q1


def label(quarter):
    return f"{2015 + quarter // 4}Q{quarter % 4 + 1}"


def loans(seed=0, size=1500, quarters=START + 7, slope=SLOPE, level=1.0, spread=None, rate=0.02, safe=5):
    """About `rate` default a quarter. From `START` on, ltv has `slope`, and the intensity is `level` times
    its own. Loans named "safe" never default. `spread` draws ltv's standardised values, by default normal.
    """
    random, frames = np.random.default_rng(seed), []
    ids = np.array([f"safe{k}" if k < safe else f"L{k}" for k in range(size)], object)
    for quarter in range(quarters):
        ltv = 75 + 15 * (spread(random, size) if spread else random.normal(size=size))
        income, changed = random.normal(size=size), quarter >= START
        predictor = np.log(rate) + (slope if changed else SLOPE) * (ltv - 75) - 0.3 * income
        if changed:  # a new slope leaves the number of defaults as it was
            predictor += np.log(level) + (SLOPE**2 - slope**2) * 15**2 / 2
        default = (random.exponential(size=size) < np.exp(predictor)) & (np.arange(size) >= safe)
        columns = {"loan": ids.copy(), "quarter": label(quarter), "ltv": ltv, "income": income}
        frames.append(pd.DataFrame(columns | {"default": default.astype(int)}))
        ids[default] = [f"L{quarter}-{k}" for k in np.flatnonzero(default)]
    return pd.concat(frames, ignore_index=True)


def plant(frame, value, who=("safe0",), first=START, last=99, column="ltv"):
    """Gives these loans a wrong value from quarter `first` to `last`."""
    quarters = [label(quarter) for quarter in range(first, last + 1)]
    frame.loc[frame["loan"].isin(who) & frame["quarter"].isin(quarters), column] = value
    return set(who)


def plant_in_defaulters(frame, value, quarter=START, count=1, column="ltv"):
    who = frame.loc[(frame["quarter"] == label(quarter)) & (frame["default"] == 1), "loan"][:count]
    return plant(frame, value, list(who), quarter, quarter, column)


def follow(frame, model=None, covariates=("ltv", "income"), forward=0, **settings):
    """The charts, and each signal since the reference as (chart, explanation, diagnosis)."""
    history = History.from_frame(
        frame,
        obligor="loan",
        period="quarter",
        event="default",
        covariates=list(frame.columns.difference(["loan", "quarter", "default"])),
        event_timing="next_period",
        frequency="quarterly",
    )
    model, start = model or ForwardIntensity(covariates), history.first_period + START

    def fitted(period):
        panel = history.as_of(period, since=period - WINDOW - model.lookback - 1)
        fit = model.fit(panel, window=WINDOW, horizon=forward + 1)
        return panel, hazard_of(fit, "default", forward, "the fit")

    panel, reference = fitted(start)
    chosen = ChartSettings(**{"paths": 1000, "alerting": {"charts": ()}, **settings})
    charts, signals = ControlCharts.start(reference, panel, WINDOW, chosen), []
    for period in range(start + 1, history.last_period + 1):
        panel, rolling = fitted(period)
        for point in charts.observe(panel, rolling):
            if point.signal:
                signals.append((point.chart, *charts.explain(point, panel, rolling)))
    return charts, signals
