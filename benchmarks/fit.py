"""A monthly refit of the forward-intensity model, against loops over glum and statsmodels.

Run with `python -m benchmarks.fit`, with no limit set on BLAS or OpenMP threads.

All three start from the previous month's estimates. Our time covers the whole refit: the design matrix, every
regression and the clustered standard errors. A peer's covers only its solver, on a matrix built beforehand,
for the forward starts in `TIMED_FORWARDS`; it is scaled to all regressions by their number of rows.
"""

from functools import partial

import numpy as np
import statsmodels.api as sm
from glum import GeneralizedLinearRegressor

from benchmarks.timing import Ratio, report, require_agreement, timed
from models.data.exits import Exit
from models.intensity.model import ForwardIntensity
from models.simulation import simulate

OBLIGORS, WINDOW, HORIZON = 4400, 250, 36
TIMED_FORWARDS = (0, 18, 35)
REPEATS = 3
LARGEST_DIFFERENCE = 1e-6


def with_glum(x, event, start):
    covariates = np.asfortranarray(x[:, 1:])
    model = GeneralizedLinearRegressor(
        family="binomial", link="cloglog", alpha=0, start_params=start, gradient_tol=1e-8
    )

    def solve():
        model.fit(covariates, event)
        return np.r_[model.intercept_, model.coef_]

    return solve


def with_statsmodels(x, event, start, **solver):
    model = sm.GLM(event, x, family=sm.families.Binomial(sm.families.links.CLogLog()))
    return lambda: model.fit(start_params=start, **solver).params


PEERS = {  # with the required speed-up
    "glum": (with_glum, 40),
    "statsmodels with its default solver": (with_statsmodels, 60),
    "statsmodels with Newton's method": (partial(with_statsmodels, method="newton", max_start_irls=0), 60),
}


def regression_data(panel, covariates, exit, forward):
    """The design matrix and the outcomes of one exit and forward start."""
    rows = panel.window_rows(WINDOW)
    rows = rows[panel.lifetime[rows] > forward]
    outcome = np.where(panel.lifetime[rows] == forward + 1, panel.exit[rows], Exit.NONE)
    if exit == "other":
        rows, outcome = rows[outcome != Exit.DEFAULT], outcome[outcome != Exit.DEFAULT]
    x = np.column_stack([np.ones(len(rows)), *(panel.covariates[name][rows] for name in covariates)])
    return x, (outcome == Exit[exit.upper()]).astype(float)


def per_month(regression):
    return np.r_[regression.estimate[0] - np.log(12), regression.estimate[1:]]


def time_peer(prepare, panel, covariates, pairs):
    """The peer's total time, and its largest difference from our coefficients."""
    total = difference = 0.0
    for before, now in pairs:
        solve = prepare(*regression_data(panel, covariates, now.exit, now.forward), per_month(before))
        seconds, estimate = timed(solve, REPEATS)
        total += seconds
        difference = max(difference, np.abs(estimate - per_month(now)).max())
    return total, difference


def ratios():
    simulation = simulate(obligors=OBLIGORS, periods=WINDOW + 2, default_rate=0.01, extra_covariates=4)
    history, covariates = simulation.history(), simulation.covariates
    model = ForwardIntensity(covariates)
    previous = model.fit(history.as_of(history.last_period - 1), window=WINDOW, horizon=HORIZON)
    # A panel caches its sort by period, so each repeat gets its own.
    panels = [history.as_of(history.last_period) for _ in range(REPEATS + 2)]
    cold, _ = timed(lambda: model.fit(panels.pop(), window=WINDOW, horizon=HORIZON))
    ours, fit = timed(
        lambda: model.fit(panels.pop(), window=WINDOW, horizon=HORIZON, previous=previous), REPEATS
    )

    regressions = fit.regressions
    pairs = zip(previous.regressions, regressions, strict=True)
    pairs = [(before, now) for before, now in pairs if now.forward in TIMED_FORWARDS]
    scale = sum(each.rows for each in regressions) / sum(now.rows for _, now in pairs)
    work = f"A refit of {len(regressions)} regressions with standard errors, 1.1 million rows"
    for name, (prepare, required) in PEERS.items():
        seconds, difference = time_peer(prepare, panels[0], covariates, pairs)
        require_agreement(name, difference, LARGEST_DIFFERENCE)
        yield Ratio(work, ours, f"A warm-started loop over {name}", seconds * scale, faster=required)
        work = "The same"
    yield Ratio("The same from a cold start", cold, "The warm refit", ours)


if __name__ == "__main__":
    report(ratios())
