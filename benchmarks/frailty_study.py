"""The frailty model on simulated panels with a strong, persistent frailty.

    python -m benchmarks.frailty_study [PART ...] [--panels N]

coverage: the filtered path against the true one, and 90% intervals for the 12-month count, out of sample.
agreement: an update against a fit from scratch, and the sampler without frailty against the direct fit.

docs/frailty.md has the coverage, with 300 particles, 64 in the filter and at most 10 moves. The 90% interval
for the persistence held the truth in 19 panels of 20. With the default settings, an update and a fit from
scratch are 0.08 apart, as are two seeds. The sampler without frailty is 0.13 from the direct fit, against
0.09 between seeds, since one is a mean and the other a mode.

The 20 panels have 1,000 obligors, and a frailty with a standard deviation of 0.8 and a monthly persistence of
0.95. PC-F is fitted on 10 years and updated for 12 more. The filtered frailty's correlation with the true one
was from 0.77 to 0.94 by panel. The intervals for the count did as follows:

    Model                      Covered (standard error)  Count above  Width over expected count
    PC-F                       89% (2%)                  7.5%         1.85
    Plain forward intensities  22% (3%)                  41%          0.45
"""

import argparse

import numpy as np
import pandas as pd

from models import Exit, ForwardIntensity, simulate
from models.frailty.settings import FrailtySettings
from models.outlook import OutlookRequest

COVARIATES = ("dtd", "ni_ta", "tbill")
SPREAD, PERSISTENCE = 0.8, 0.95
HISTORY, HORIZON, YEARS = 120, 12, 12
SMALL = {"covariates": COVARIATES, "particles": 300, "filter_particles": 64, "moves": 10}


def whole(model, history, period, previous=None, horizon=HORIZON):
    """The fit on every origin up to `period`, and its panel."""
    panel = history.as_of(period)
    return model.fit(panel, window=period - history.first_period, horizon=horizon, previous=previous), panel


def one_panel(seed, specification="PC-F", months=HISTORY, years=YEARS, **settings):
    """A row for each model and year: whether the interval covered. The cohorts do not overlap."""
    simulation = simulate(
        obligors=1000,
        periods=months + HORIZON * years + 1,
        default_rate=0.08,
        frailty=SPREAD,
        frailty_persistence=PERSISTENCE,
        seed=seed,
    )
    history, rows = simulation.history(), []
    last, macro = history.as_of(history.last_period), "tbill" if specification == "PC-M" else None
    frailty = FrailtySettings(**SMALL | settings, specification=specification, macro=macro).build()
    for name, model in (("plain", ForwardIntensity(COVARIATES)), (specification, frailty)):
        fit = None
        for period in range(history.first_period + months, history.last_period, HORIZON):
            fit, panel = whole(model, history, period, fit)
            request = OutlookRequest((HORIZON,), period - history.first_period, replicates=100, seed=seed)
            interval = model.outlook(fit, panel, request).intervals.iloc[-1]
            cohort = last.rows_in(period)
            observed = np.sum((last.exit[cohort] == Exit.DEFAULT) & (last.lifetime[cohort] <= HORIZON))
            rows.append(
                {
                    "model": name,
                    "covered": interval.lower <= observed <= interval.upper,
                    "above": observed > interval.upper,
                    "width": (interval.upper - interval.lower) / interval.expected,
                }
            )
    tables = frailty.tables(fit, panel)
    path = tables["frailty_path"].merge(simulation.truth, on="period")
    persistence = tables["frailty_parameters"].set_index("parameter").loc["persistence"]
    about = {
        "correlation": path["median"].corr(path["frailty"]),
        "persistence": persistence.estimate,
        "persistence_covered": persistence.lower <= PERSISTENCE <= persistence.upper,
        "degenerate": bool(tables["sampler"]["degenerate"].iat[0]),
    }
    return pd.DataFrame(rows).assign(seed=seed), about


def coverage(panels, specification):
    years, abouts = zip(*(one_panel(seed, specification) for seed in range(panels)), strict=True)
    by_panel = pd.concat(years).groupby(["model", "seed"]).mean().groupby("model")
    print(f"{panels} panels of {YEARS} years; width is over the expected count")
    print(by_panel.mean().assign(std_error=by_panel["covered"].sem()).round(3).to_string())
    print(pd.DataFrame(abouts).astype(float).agg(["mean", "min", "max"]).round(3).to_string(), flush=True)


def spread_of(fit):
    """The pseudo-posterior standard deviation of each of the fit's `means`."""
    posterior = fit.posterior
    curves = posterior.layout.coefficients(posterior.cloud.particles, fit.horizon).stacked()
    return np.sqrt((curves - posterior.means[-1][..., None]) ** 2 @ posterior.cloud.weights)


def distance(difference, spread):
    """The root mean square, in pseudo-posterior standard deviations, of the curves that are estimated."""
    return np.sqrt(np.mean((difference[..., spread > 0] / spread[spread > 0]) ** 2))


def agreement(seeds):
    simulation = simulate(
        periods=HISTORY + 2, default_rate=0.08, frailty=SPREAD, frailty_persistence=PERSISTENCE
    )
    history, means = simulation.history(), []
    for seed in range(seeds):
        model = FrailtySettings(covariates=COVARIATES, seed=seed).build()
        updated = whole(
            model, history, history.last_period, whole(model, history, history.last_period - 1)[0]
        )[0]
        means.append(
            [each.posterior.means[-1] for each in (updated, whole(model, history, history.last_period)[0])]
        )
    updates, scratch = np.swapaxes(means, 0, 1)
    spread = spread_of(updated)
    print(f"In pseudo-posterior standard deviations, over {seeds} seeds:")
    print(f"  an update from a fit from scratch: {distance(updates - scratch, spread):.3f}")
    print(f"  two fits from scratch: {distance(scratch - np.roll(scratch, 1, axis=0), spread):.3f}")

    history = simulate(periods=HISTORY + 1, default_rate=0.08).history()
    models = [
        FrailtySettings(covariates=COVARIATES, specification="DSW", seed=seed).build()
        for seed in range(seeds)
    ]
    fits = [whole(model, history, history.last_period)[0] for model in models]
    sampled, spread = np.array([fit.posterior.means[-1, :, :-3] for fit in fits]), spread_of(fits[0])[:, :-3]
    direct = fits[0].posterior.layout.standardised(
        fits[0].plain.structures[0].values(np.arange(HORIZON) / 12)
    )
    print(
        f"  without frailty, the sampler's mean from the direct fit: {distance(sampled - direct, spread):.3f}"
    )
    print(f"  two runs of that sampler: {distance(sampled - np.roll(sampled, 1, axis=0), spread):.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["coverage", "agreement"])
    parser.add_argument("--panels", type=int, default=20)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--specification", default="PC-F", choices=["DSW-F", "PC-F", "PC-M"])
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {"coverage", "agreement"}:
        parser.error(f"there is no part {unknown.pop()!r}")
    if "coverage" in arguments.parts:
        coverage(arguments.panels, arguments.specification)
    if "agreement" in arguments.parts:
        agreement(arguments.seeds)


if __name__ == "__main__":
    main()
