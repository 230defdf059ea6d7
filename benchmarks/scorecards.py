"""Simulated books whose bank PD is a function of correlated inputs, with a fault that is known.

Obligors recur from month to month, and their inputs drift. Five inputs are in the bank's model. The others
have no effect, unless the fault is that one of them has. A fifth of the obligors repay each year.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, special

import monitor
from models.data.periods import Calendar

CALENDAR, FIRST = Calendar(), Calendar().parse("2018-01")
WEIGHTS = np.array([0.6, 0.5, 0.4, 0.3, 0.2])
CAUSES = {  # the cause and subject that should come first
    "halved": ("input", "x1"),
    "omitted": ("input", "x6"),
    "steep": ("slope", "PD"),
    "frozen": ("data", "x1"),
    "unit": ("data", "x2"),
    "missing": ("data", "x1"),
    "south": ("group", "region=south"),
    "quarter": ("level", "portfolio"),
}
_CORRELATION, _REPAYING, _RATE = 0.3, 0.2 / 12, 0.004
_PERSISTENCE = 0.97  # of an input, from month to month


@dataclass(frozen=True)
class Scorecard:
    """`fault` is a key of `CAUSES`, or empty. It begins in the month `since`, counted from 0."""

    fault: str = ""
    since: int = 0
    obligors: int = 3000
    months: int = 60
    inputs: int = 6
    cycle: float = 0.0

    def panel(self, seed):
        random, size, names = np.random.default_rng(seed), self.obligors, self.names

        def shocks(count):
            common, own = random.standard_normal((count, 1)), random.standard_normal((count, self.inputs))
            return np.sqrt(_CORRELATION) * common + np.sqrt(1 - _CORRELATION) * own

        x, ids, region, parts = shocks(size), np.arange(size), random.integers(5, size=size), []
        shown, factors = x.copy(), np.exp(self.cycle * economy(random, self.months) - self.cycle**2 / 2)
        for month in range(self.months):
            fault = self.fault if month >= self.since else ""
            truth = np.r_[WEIGHTS, np.zeros(self.inputs - 5)] * (0.65 if fault == "steep" else 1)
            truth[0] *= 0.5 if fault == "halved" else 1
            truth[5] = 0.35 * (fault == "omitted")
            hazard = _RATE * np.exp(x @ truth - _variance(truth) / 2) * factors[month]
            event = np.select(
                [random.random(size) < -np.expm1(-hazard), random.random(size) < _REPAYING], [1, 2]
            )
            stale, shown = shown[:, 0], x.round(4)
            if fault == "frozen":
                shown[:, 0] = stale
            shown[:, 1] *= 0.01 if fault == "unit" else 1
            shown[(ids % 5 < 4) & (fault == "missing"), 0] = np.nan
            pds = true_pds(np.nan_to_num(shown[:, :5]) @ WEIGHTS)
            pds /= np.where(region == 2, 3, 1) if fault == "south" else 4 if fault == "quarter" else 1
            columns = {
                "obligor": ids,
                "period": CALENDAR.label(FIRST + month),
                "event": event,
                "pd": pds.round(6),
            }
            columns["region"] = np.array(["north", "east", "south", "west", "centre"])[region]
            parts.append(pd.DataFrame(columns | dict(zip(names, shown.T.copy(), strict=True))))
            x = _PERSISTENCE * x + np.sqrt(1 - _PERSISTENCE**2) * shocks(size)
            x[event > 0], ids = shocks(int((event > 0).sum())), np.where(event > 0, ids + size, ids)
            shown[event > 0] = x[event > 0].round(4)
        rows = pd.concat(parts, ignore_index=True)
        return rows.assign(exposure=1000 * (1 + rows["obligor"] % 7))

    @property
    def names(self):
        return [f"x{each + 1}" for each in range(self.inputs)]

    def configuration(self, start=None, more=""):
        return f"""
[data]
obligor = "obligor"
period = "period"
event = "event"
default_values = [1]
other_exit_values = [2]
event_timing = "next_period"
exposure = "exposure"

[monitor]
start = "{CALENDAR.label(FIRST + (self.months - 1 if start is None else start))}"
window = 48
horizons = [12]
segments = ["region"]

[models.bank]
kind = "external"
pd = "pd"
pd_estimator = "incidence"
inputs = {self.names}

[validation]
bootstrap = 0

[charts]
show = ["slopes", "level"]
exits = ["default"]
{more}"""


def economy(random, months):
    """Standard normal, with a persistence of 0.95 a month."""
    shocks = random.standard_normal(months) * np.r_[1, np.full(months - 1, np.sqrt(1 - 0.95**2))]
    return signal.lfilter([1], [1, -0.95], shocks)


def _variance(weights):
    return (1 - _CORRELATION) * weights @ weights + _CORRELATION * weights.sum() ** 2


def _table_of_pds():
    """The chance of a default within twelve months, by today's score, from the score's Markov chain."""
    variance = _variance(WEIGHTS)
    scores = np.linspace(-7, 7, 561) * np.sqrt(variance)
    moves = special.softmax(
        -((scores - _PERSISTENCE * scores[:, None]) ** 2) / (2 * variance * (1 - _PERSISTENCE**2)), axis=1
    )
    chance, pds = -np.expm1(-_RATE * np.exp(scores - variance / 2)), np.zeros(len(scores))
    for _ in range(12):
        pds = chance + (1 - chance) * (1 - _REPAYING) * (moves @ pds)
    return scores, np.minimum(pds, 0.99)


_SCORES, _PDS = _table_of_pds()


def true_pds(scores):
    return np.exp(np.interp(scores, _SCORES, np.log(_PDS)))


def monitored(folder, text, panel, macro=None):
    """The configuration of a store that has been run on these files."""
    folder = Path(folder)
    (folder / "config.toml").write_text(text)
    config = monitor.load_config(folder / "config.toml")
    for kind, frame in (("macro", macro), ("panel", panel)):
        if frame is not None:
            frame.to_parquet(folder / f"{kind}.parquet", index=False)
            monitor.ingest(config, [folder / f"{kind}.parquet"], kind=kind)
    monitor.run(config)
    return config
