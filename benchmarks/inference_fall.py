"""False and true alerts of the test for a fall in accuracy, applied every month at three horizons.

Run with `python -m benchmarks.inference_fall [PORTFOLIOS]`. The simulated portfolios have a credit cycle and
a common frailty, and are scored by their true starting coefficients. The reference is the cohorts of five
years that have matured at the start, and the current sample the last 24 matured cohorts.
"""

import sys

import numpy as np

from models.ranking.deterioration import fall_between, watched_index
from models.sample.cohorts import Cohorts
from models.simulation import Change, simulate

HORIZONS, REFERENCE, RECENT, WATCHED = (1, 12, 36), 60, 24, 48
BUDGET = 0.05


def watch(seed, changes=(), obligors=1000):
    """Whether any horizon signals in each month, and the first and last accuracy ratio at 12 months."""
    months = REFERENCE + WATCHED
    simulation = simulate(obligors=obligors, periods=months + 1, frailty=0.3, changes=changes, seed=seed)
    history = simulation.history()
    panel = history.as_of(history.last_period)
    score = sum(simulation.truth[name].iloc[0] * panel.covariates[name] for name in simulation.covariates)
    month = panel.period - history.first_period
    order = np.argsort(month, kind="stable")
    starts = np.searchsorted(month[order], np.arange(months + 2))
    columns = [column[order] for column in (panel.obligor, month, score, panel.lifetime, panel.exit)]

    def matured(now, horizon, count):
        rows = slice(starts[max(now - horizon - count + 1, 0)], starts[now - horizon + 1])
        return watched_index(Cohorts(*(column[rows] for column in columns)), horizon)

    references = {horizon: matured(REFERENCE, horizon, REFERENCE) for horizon in HORIZONS}
    results = [
        [fall_between(references[horizon], matured(now, horizon, RECENT)) for horizon in HORIZONS]
        for now in range(REFERENCE + 1, months + 1)
    ]
    signals = np.array([any(each.signal for each in row) for row in results])
    return signals, results[-1][1].reference, results[-1][1].current


def main():
    portfolios = int(sys.argv[1]) if len(sys.argv) > 1 else 60
    signals = np.array([watch(seed)[0] for seed in range(portfolios)])
    alerts = (np.diff(signals.astype(int), prepend=0) > 0).sum(axis=1)
    print(f"{portfolios} stable portfolios of 1,000 obligors, over four years: {(alerts > 0).sum()} signal")
    print(f"{alerts.mean():.3f} runs of signals a portfolio, against a budget of {BUDGET}", flush=True)

    changed = [watch(seed, [Change("dtd", "2015-02", 0.0)]) for seed in range(portfolios // 10)]
    delay = np.array([found.argmax() + 1 if found.any() else np.inf for found, _, _ in changed])
    before, after = np.mean([each[1:] for each in changed], axis=0)
    print(f"The strongest covariate loses its effect (accuracy ratio {before:.2f} to {after:.2f}):")
    print(
        f"{np.isfinite(delay).sum()} of {len(delay)} signal, after a median of {np.median(delay):.0f} months"
    )
    if alerts.mean() > BUDGET:
        raise SystemExit("Missed the budget for false alerts.")


if __name__ == "__main__":
    main()
