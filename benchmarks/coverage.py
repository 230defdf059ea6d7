"""How often the count intervals cover, in the simulation study of Yuan et al. (2018, section 5).

Run with `python -m benchmarks.coverage [REPEATS [REPLICATES]]`. It uses one core.

In 240 repeats, the own one-year 90% intervals of `spot_dfm` covered 93%, and the published ones 87%.
"""

import sys

import numpy as np
import pandas as pd

from benchmarks.dfm_panels import COVARIATES, paper_history
from models.data.exits import Exit
from models.dfm.settings import SpotDfmSettings
from models.intervals.counts import CountDistribution
from models.intervals.scoring import score_interval
from models.outlook import OutlookRequest

SIZES, MONTHS, HORIZONS, LEVEL = (400, 1000), 228, (1, 6, 12), 0.9
TARGET = (0.87, 0.95)


def observed_defaults(panel, origin, obligors):
    """The cumulative defaults of the named obligors after 1, 2, ... periods from `origin` to the panel's."""
    if not panel.since <= origin <= panel.as_of:
        raise ValueError(f"the panel does not hold the origin {panel.calendar.label(origin)}")
    rows = panel.rows_in(origin)
    rows = rows[panel.exit[rows] == Exit.DEFAULT]
    rows = rows[panel.ids[panel.obligor[rows]].isin(obligors)]
    return np.bincount(panel.lifetime[rows] - 1, minlength=panel.as_of - origin).cumsum()


def scored(outlook, later, origin, horizons):
    """A row for each horizon: how the portfolio's intervals did."""
    observed = observed_defaults(later, origin, outlook.pds["obligor"].unique())
    for row in outlook.intervals.itertuples():
        if row.horizon in horizons and row.horizon <= len(observed):
            count = int(observed[row.horizon - 1])
            law = CountDistribution.from_frame(outlook.distribution.query("horizon == @row.horizon"))
            score = score_interval(law, count, LEVEL, (origin, row.horizon))
            yield {
                "horizon": row.horizon,
                "expected": row.expected,
                "observed": count,
                "width": row.upper - row.lower,
                "randomised": score.coverage,
                "ours": score.covered,
                "published": row.published_lower <= count <= row.published_upper,
                "plug_in": row.plug_in_lower <= count <= row.plug_in_upper,
            }


def repeat(obligors, seed, replicates):
    history = paper_history(obligors, MONTHS + max(HORIZONS), [obligors, seed])
    origin, window = history.last_period - max(HORIZONS), MONTHS - 4
    model, panel = SpotDfmSettings(covariates=COVARIATES, factors=2, paths=128).build(), history.as_of(origin)
    fit = model.fit(panel, window=window, horizon=max(HORIZONS))
    outlook = model.outlook(fit, panel, OutlookRequest(HORIZONS, window, LEVEL, replicates, seed, map=map))
    return list(scored(outlook, history.as_of(history.last_period), origin, HORIZONS))


def main(repeats=240, replicates=20):
    missed = []
    for obligors in SIZES:
        rows = pd.DataFrame([row for seed in range(repeats) for row in repeat(obligors, seed, replicates)])
        table = rows.groupby("horizon").mean().assign(error=rows.groupby("horizon")["randomised"].sem())
        print(f"{obligors} simulated obligors, {repeats} repeats of {replicates} replicates")
        print(table.round(3).to_string(), flush=True)
        missed += [(obligors, horizon) for horizon in table.index[~table["randomised"].between(*TARGET)]]
    if missed:
        raise SystemExit(f"Missed the target at these obligors and horizons: {missed}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
