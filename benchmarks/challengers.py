"""The Cox and log-logistic fits against lifelines, on 340,000 simulated overlapping lifetimes.

Run with `python -m benchmarks.challengers`. Our time is a cold fit from the panel, with clustered standard
errors and the charts' regression. lifelines gets a ready frame and computes only its plain standard errors.
Its Cox model has Efron's ties, so those coefficients differ a little.
"""

import time

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter, LogLogisticAFTFitter

from benchmarks.timing import timed
from models.challengers.model import Cox, LogLogistic
from models.exits import Exit
from models.simulation import simulate

OBLIGORS, WINDOW, HORIZON = 2000, 170, 60
REQUIRED_SPEED_UP = 10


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

    def ours(model):
        model.fit(panel, window=3, horizon=3)  # compiles, or loads the cache
        return clocked(lambda: model.fit(panel, window=WINDOW, horizon=HORIZON), repeats=2)

    missed = False
    for model, peer in ((Cox(names), CoxPHFitter()), (LogLogistic(names), LogLogisticAFTFitter())):
        wall, cpu, fit = ours(model)
        peer_wall, peer_cpu, _ = clocked(lambda peer=peer: peer.fit(frame, "years", "default"))
        theirs = peer.params_ if isinstance(model, Cox) else -peer.params_["alpha_"]
        gap = (fit.coefficients().set_index("term")["estimate"][names] - theirs[names]).abs().max()
        print(
            f"{type(model).__name__}: {wall:.2f} s against {peer_wall:.2f} s, {peer_wall / wall:.0f} times "
            f"faster ({peer_cpu / cpu:.0f} in processor time); coefficients within {gap:.0e}",
            flush=True,
        )
        missed |= peer_wall < REQUIRED_SPEED_UP * wall
    if missed:
        raise SystemExit(f"Missed the target: at least {REQUIRED_SPEED_UP} times faster.")


if __name__ == "__main__":
    main()
