"""The `slopes` chart with an external model's inputs, beside the chart of its PD alone.

    python -m benchmarks.input_chart [BOOKS] [CASE...]

Each book has 1,500 recurring obligors, about 10 defaults a month, and five inputs with a correlation of 0.3
that move slowly. The reference has 48 months. A change comes in the 7th month after it.

80 books are followed for 36 months, so 16.5% of the stable ones should signal. An untidy book lists three
inputs: one with missing values, one with a code of -999, and a lognormal one that the PD leaves out. Books
that signal before the change are not counted. The delays are medians. The last two columns say how often the
first signal of the chart with inputs named the cause first, and had the date in its set.

    Book                     Signal    PD alone  Delay      PD alone  Cause  Date
    Stable                   10 of 80  12 of 80
    Stable, untidy           13 of 80  9 of 80
    Strongest effect halved  71 of 77  72 of 75  13 months  11        70%    94%
    The same, untidy         71 of 77  76 of 79  13 months  11        63%    90%
    Second strongest halved  45 of 77  10 of 75  26 months  Over 30   73%    91%
    All effects at 0.65      75 of 77  75 of 75  12 months  9         72%    96%
"""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from charts.control import ControlCharts
from charts.settings import ChartSettings
from models.data.history import History
from models.external.settings import ExternalSettings

WINDOW, MONTHS, LEAD = 48, 36, 6
EFFECTS = np.array([0.8, -0.5, 0.4, 0.3, 0.2])
NAMES = ("ltv", "income", "dti", "age", "size")
SETTINGS = ChartSettings(paths=1000, show=("slopes",), alerting={"charts": ["slopes"]})
HALVED = np.array([0.5, 1, 1, 1, 1])


@dataclass(frozen=True)
class Case:
    """`factors` multiply the true effects from the change on. The PD knows the inputs that are `modelled`."""

    factors: np.ndarray | float = 1.0
    cause: str = ""
    listed: tuple[str, ...] = NAMES
    modelled: tuple[str, ...] = NAMES
    untidy: bool = False


UNTIDY = {"listed": ("ltv", "income", "dti"), "modelled": ("ltv", "income", "age", "size"), "untidy": True}
CASES = {
    "stable": Case(),
    "stable_untidy": Case(**UNTIDY),
    "halved": Case(HALVED, "ltv"),
    "halved_untidy": Case(HALVED, "ltv", **UNTIDY),
    "second_halved": Case(np.roll(HALVED, 1), "income"),
    "flattened": Case(0.65, "pd"),
}


def label(month):
    return f"{2010 + month // 12}-{month % 12 + 1:02d}"


def book(case, seed, size=1500, window=WINDOW, months=MONTHS, lead=LEAD, rate=0.0035):
    """Rows with `event` in the next month. The PD is a logit of the inputs, and a newcomer follows a default.

    In an `untidy` book a tenth of `ltv` is missing, `income` has the code -999, and `dti` is lognormal.
    """
    random, ids, frames = np.random.default_rng(seed), np.arange(size), []

    def drawn(count):
        return 0.3**0.5 * random.normal(size=(count, 1)) + 0.7**0.5 * random.normal(size=(count, len(NAMES)))

    x, shock, weights = drawn(size), 0.0, EFFECTS * np.isin(NAMES, case.modelled)
    for month in range(window + months + 1):
        effects = EFFECTS * (case.factors if month >= window + lead else 1)
        shock = 0.9 * shock + 0.13 * random.normal()
        event = random.exponential(size=size) < rate * np.exp(x @ effects + shock)
        frame = pd.DataFrame(x.round(4), columns=NAMES)
        if case.untidy:
            frame["ltv"] = frame["ltv"].mask(ids % 10 == 0)
            frame["income"] = frame["income"].mask(ids % 50 == 1, -999)
            frame["dti"] = np.exp(frame["dti"])
        pds = special.expit(np.log(12 * rate) + x @ weights).round(6)
        frames.append(frame.assign(obligor=ids, period=label(month), event=event.astype(int), pd=pds))
        x = 0.98 * x + (1 - 0.98**2) ** 0.5 * drawn(size)
        x[event], ids = drawn(event.sum()), np.where(event, ids + size, ids)
    return pd.concat(frames, ignore_index=True)


def history_of(frame):
    roles = {"obligor": "obligor", "period": "period", "event": "event"}
    columns = [name for name in frame if name not in roles]
    return History.from_frame(frame, **roles, covariates=columns, event_timing="next_period")


def started(history, inputs, window=WINDOW):
    panel = history.as_of(history.first_period + window)
    fit = ExternalSettings(pd="pd").build().fit(panel, window=window, horizon=1)
    return ControlCharts.start(fit.hazard("default", 0), panel, window, SETTINGS, inputs)


def first_signals(case, seed, **sizes):
    """For each chart, the first signal's month since the change, and what its diagnosis got right."""
    history, window = history_of(book(case, seed, **sizes)), sizes.get("window", WINDOW)
    change = history.first_period + window + sizes.get("lead", LEAD) + 1
    running = {"inputs": dict.fromkeys(case.listed, False), "alone": None}
    running = {name: started(history, inputs, window) for name, inputs in running.items()}
    for period in range(history.first_period + window + 1, history.last_period + 1):
        panel = history.as_of(period) if running else None
        for name, charts in list(running.items()):
            if (point := charts.observe(panel)[0]).signal:
                del running[name]
                found = charts.diagnose(point, panel) if case.cause else None
                named = bool(found and found.shifts and found.shifts[0].term == case.cause)
                yield name, period - change + 1, named, bool(found and change in found.plausible_periods)
    yield from ((name, np.inf, False, False) for name in running)


def study(case, books, **sizes):
    """By chart. With a change, books that signal before it are left out."""
    rows = [row for seed in range(books) for row in first_signals(case, seed, **sizes)]
    rows = pd.DataFrame(rows, columns=["chart", "delay", "named", "dated"])
    rows = rows[rows["delay"] > 0] if case.cause else rows
    signals = rows[np.isfinite(rows["delay"])].groupby("chart")
    table = pd.DataFrame({"books": rows.groupby("chart").size(), "signalled": signals.size()}).fillna(0)
    if not case.cause:
        return table
    return table.assign(median_delay=rows.groupby("chart")["delay"].median()).join(
        signals[["named", "dated"]].sum()
    )


if __name__ == "__main__":
    print(f"By design {1 - (1 - 1 / SETTINGS.arl0) ** MONTHS:.1%} of stable books signal.")
    for name in sys.argv[2:] or CASES:
        print(name, study(CASES[name], int(sys.argv[1]) if sys.argv[1:] else 80), sep="\n", flush=True)
