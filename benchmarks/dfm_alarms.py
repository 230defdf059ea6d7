"""False alarms of the innovations chart and of the rule for defaults above the band, on simulated data.

Run with `python -m benchmarks.dfm_alarms [PANELS]`.

The innovations chart, with 300 obligors and a window of 96 months:

    Panels                                        Signal within four years
    The paper's model                             10 of 95
    Reverting covariates, difference = 0          9 of 60
    Reverting covariates, difference = 3          12 of 58
    difference = 0, window of 40 quarters         31 of 76
    The paper's reversion falls from 0.64 to 0.5  14 of 18
"""

import sys

import numpy as np
from scipy.stats import norm

from benchmarks.dfm_panels import COVARIATES, paper_history
from charts.innovations import YEARS_TO_FALSE_ALARM, InnovationsChart
from models.dfm.settings import SpotDfmSettings
from models.intervals.scoring import ExcessRule
from models.simulation import simulate

OBLIGORS, WINDOW, MONTHS = 300, 96, 48
LENGTH = WINDOW + 4 + MONTHS


def first_signal(history, covariates, difference, window=WINDOW, periods=MONTHS):
    """The period of the first signal, or infinity."""
    model = SpotDfmSettings(
        covariates=covariates, difference=difference, factors=2, em_tolerance=1e-4
    ).build()
    start = history.last_period - periods
    fit = model.fit(history.as_of(start), window=window, horizon=1)
    chart = InnovationsChart.start(model, fit, history.as_of(start), window)
    for month in range(1, periods + 1):
        if chart.observe(model, fit, history.as_of(start + month, since=start + month - 5)).signal:
            return month
    return np.inf


def demo(seed, difference):
    simulation = simulate(obligors=OBLIGORS, periods=LENGTH, seed=seed)
    return first_signal(simulation.history(), simulation.covariates, difference)


def quarterly(seed):
    simulation = simulate(obligors=OBLIGORS, periods=60, frequency="quarterly", first="2000-Q1", seed=seed)
    return 3 * first_signal(simulation.history(), simulation.covariates, 0, window=40, periods=16)


def paper(seed, change=None):
    return first_signal(paper_history(OBLIGORS, LENGTH, seed, reversion_from=change), COVARIATES, 3)


CASES = {
    "models.simulation, difference 0": lambda seed: demo(seed, 0),
    "models.simulation, difference 3": lambda seed: demo(seed, 3),
    "the paper's model": paper,
    "the paper's model, reversion 0.64 to 0.5": lambda seed: paper(seed, (LENGTH - MONTHS, 0.5)),
    "models.simulation, difference 0, 40 quarters": quarterly,
}


def excess_alerts(power, horizons=(1, 12, 36), months=2_000_000):
    """Alerts in four years for right normal forecasts whose errors weigh a shock by its age to `power`."""
    shocks, rule = np.random.default_rng(0).standard_normal(months), ExcessRule(12, len(horizons))
    alerts = 0
    for horizon in horizons:
        weights = np.arange(1, horizon + 1.0) ** power
        errors = np.convolve(shocks, weights / np.linalg.norm(weights), "valid")
        excess = np.flatnonzero(errors >= norm.isf(rule.threshold(horizon)))
        alerts += np.count_nonzero(np.diff(excess, prepend=-horizon) >= horizon)
    return alerts * 48 / months


def main(panels=200):
    for power in (0, 1, 2):
        print(f"excess rule, weights to the power {power}: {excess_alerts(power):.3f} alerts in four years")
    print(f"By design, {1 - np.exp(-MONTHS / 12 / YEARS_TO_FALSE_ALARM):.0%} of stable panels signal.")
    for name, case in CASES.items():
        months = np.array([case(seed) for seed in range(panels)])
        signals = np.isfinite(months).sum()
        print(f"{name}: {signals} of {panels} signal; median month {np.median(months)}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
