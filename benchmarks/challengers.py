"""The Cox and log-logistic fits against lifelines, on 340,000 simulated overlapping lifetimes.

Run with `python -m benchmarks.challengers`. The whole fit starts cold from the panel and includes the
charts' regression. The regression alone starts cold from a ready matrix, as lifelines does. Ours always
have clustered standard errors; lifelines' clustered Cox fit is so slow that it gets only a part of the rows.
Its Cox model has Efron's ties, so those coefficients differ a little.
"""

from functools import partial

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter, LogLogisticAFTFitter

from benchmarks.timing import Ratio, report, require_agreement, timed
from models.challengers.estimation import Lifetimes, estimate_cox, estimate_log_logistic
from models.challengers.model import Cox, LogLogistic
from models.data.exits import Exit
from models.data.terms import learn_terms
from models.simulation import simulate

OBLIGORS, WINDOW, HORIZON = 2000, 170, 60
CLUSTERED_ROWS, REQUIRED_SPEED_UP = 20_000, 10
REPEATS = 3
LARGEST_GAP = 0.25  # between the two coefficients, in standard errors


def ratios():
    simulation = simulate(obligors=OBLIGORS, periods=WINDOW + 1)
    history, names = simulation.history(), simulation.covariates[:6]
    panel = history.as_of(history.last_period)
    rows = panel.window_rows(WINDOW)
    frame = pd.DataFrame({name: panel.covariates[name][rows] for name in names})
    frame["years"] = np.minimum(panel.lifetime[rows], HORIZON) / 12
    frame["default"] = (panel.exit[rows] == Exit.DEFAULT) & (panel.lifetime[rows] <= HORIZON)

    cox, log_logistic = Cox(names), LogLogistic(names)
    sample = Lifetimes.of(panel, WINDOW, learn_terms(panel, WINDOW, names, {}), HORIZON)
    contests = [
        (cox, lambda: estimate_cox(sample, HORIZON, None), CoxPHFitter()),
        (log_logistic, lambda: estimate_log_logistic(sample, 12, False, None), LogLogisticAFTFitter()),
    ]
    for (model, regression, peer), name in zip(contests, ("Cox", "log-logistic"), strict=True):
        model.fit(panel, window=3, horizon=3)  # compiles, or loads the cache
        whole, fit = timed(partial(model.fit, panel, window=WINDOW, horizon=HORIZON), REPEATS)
        alone, _ = timed(regression, REPEATS)
        plain, _ = timed(partial(peer.fit, frame, "years", "default"))
        theirs = peer.params_ if model is cox else -peer.params_["alpha_"]
        ours = fit.coefficients().set_index("term").loc[names]
        gaps = (ours["estimate"] - theirs[names]).abs() / ours["std_error"]
        require_agreement("lifelines", gaps.max(), LARGEST_GAP)
        work = f"A cold {name} fit with clustered errors and the charts' regression, 340,000 lifetimes"
        yield Ratio(
            work,
            whole,
            "lifelines with plain errors",
            plain,
            faster=None if model is cox else REQUIRED_SPEED_UP,
        )
        yield Ratio(f"The {name} regression alone", alone, "The same", plain)
        if model is cox:
            part = frame.assign(obligor=panel.obligor[rows])[:CLUSTERED_ROWS]
            clustered, _ = timed(partial(CoxPHFitter().fit, part, "years", "default", cluster_col="obligor"))
            rival = f"lifelines with clustered errors, on {CLUSTERED_ROWS:,} of the lifetimes"
            yield Ratio("The whole Cox fit", whole, rival, clustered)


if __name__ == "__main__":
    report(ratios())
