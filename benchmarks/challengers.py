"""The Cox and log-logistic fits against lifelines, on 340,000 simulated overlapping lifetimes.

Run with `python -m benchmarks.challengers`. The whole fit starts cold from the panel and includes the
charts' regression. The regression alone starts cold from a ready matrix, as lifelines does. Ours always
have clustered standard errors; lifelines' clustered Cox fit is so slow that it gets only a part of the rows.
Its Cox model has Efron's ties, so those coefficients differ a little.
"""

import time
from functools import partial

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter, LogLogisticAFTFitter

from benchmarks.timing import timed
from models.challengers.estimation import estimate_cox, estimate_log_logistic
from models.challengers.lifetimes import Lifetimes
from models.challengers.model import Cox, LogLogistic
from models.exits import Exit
from models.simulation import simulate
from models.terms import learn_terms

OBLIGORS, WINDOW, HORIZON = 2000, 170, 60
CLUSTERED_ROWS, REQUIRED_SPEED_UP = 20_000, 10


def clocked(work, repeats=1):
    """The best wall-clock time, the mean processor time and the result."""
    began = time.process_time()
    wall, result = timed(work, repeats)
    return wall, (time.process_time() - began) / repeats, result


def main():
    simulation = simulate(obligors=OBLIGORS, periods=WINDOW + 1)
    history, names = simulation.history(), simulation.covariates[:6]
    panel = history.as_of(history.last_period)
    rows = panel.window_rows(WINDOW)
    frame = pd.DataFrame({name: panel.covariates[name][rows] for name in names})
    frame["years"] = np.minimum(panel.lifetime[rows], HORIZON) / 12
    frame["default"] = (panel.exit[rows] == Exit.DEFAULT) & (panel.lifetime[rows] <= HORIZON)
    print(f"{len(frame):,} lifetimes, {frame['default'].sum():,} ending in default, {len(names)} covariates")

    cox, log_logistic = Cox(names), LogLogistic(names)
    sample = Lifetimes.of(panel, WINDOW, learn_terms(panel, rows, names, {}), HORIZON)
    contests = [
        (cox, lambda: estimate_cox(sample, HORIZON, None), CoxPHFitter()),
        (log_logistic, lambda: estimate_log_logistic(sample, 12, False, None), LogLogisticAFTFitter()),
    ]
    missed = False
    for model, regression, peer in contests:
        model.fit(panel, window=3, horizon=3)  # compiles, or loads the cache
        whole = clocked(partial(model.fit, panel, window=WINDOW, horizon=HORIZON), repeats=2)
        alone = clocked(regression, repeats=2)
        plain = clocked(partial(peer.fit, frame, "years", "default"))
        theirs = peer.params_ if model is cox else -peer.params_["alpha_"]
        gap = (whole[2].coefficients().set_index("term")["estimate"][names] - theirs[names]).abs().max()
        print(f"\n{type(model).__name__}: coefficients within {gap:.0e}")
        show("whole fit, against plain errors", whole, plain)
        show("regression alone, against plain errors", alone, plain)
        if model is cox:
            part = frame.assign(obligor=panel.obligor[rows])[:CLUSTERED_ROWS]
            clustered = clocked(partial(CoxPHFitter().fit, part, "years", "default", cluster_col="obligor"))
            show(f"whole fit, against clustered errors on only {CLUSTERED_ROWS:,} rows", whole, clustered)
        missed |= plain[0] < REQUIRED_SPEED_UP * whole[0]
    if missed:
        raise SystemExit(f"Missed the target: each whole fit at least {REQUIRED_SPEED_UP} times faster.")


def show(title, ours, theirs):
    ratios = f"{theirs[0] / ours[0]:.1f} times faster, {theirs[1] / ours[1]:.1f} in processor time"
    print(f"  {title}: {ours[1]:.2f} s and {theirs[1]:.2f} s of processor time; {ratios}", flush=True)


if __name__ == "__main__":
    main()
