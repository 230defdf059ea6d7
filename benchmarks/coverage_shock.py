"""How often the count intervals cover on simulated panels, with the common shock and without it.

    python -m benchmarks.coverage_shock [PANELS]

The forward-intensity model is refitted in each quarter of eight years, on 1,000 obligors, and starts without
a record. The external PDs are the true ones of a monthly book from books.py, after two years of history.

The coverage of 90% intervals, on 40 panels a row. The score is relative to that of the model's own intervals.

    Model and panels                 Quarter  Year   Year, own intervals  Year's score
    True PDs, no shock                        96.2%  88%                  1.11
    True PDs, cycle of 0.3                    89%    38%                  0.41
    Half the true PDs, same cycle             91%    7%                   0.14
    forward_intensity, no shock      95%      92%    76%                  0.89
    With a frailty of 0.5            90%      86.5%  46%                  0.50
    Without its strongest covariate  95%      91.5%  75%                  0.87
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.books import HORIZON, PERIODS, Economy, Loans
from models import simulate
from models.intensity.settings import ForwardIntensitySettings
from models.intervals.counts import CountDistribution, PdSums
from models.intervals.record import CourseSums, Record
from models.intervals.scoring import score_interval
from models.intervals.shock import OwnRisk, revision_variances, timing
from models.outlook import OutlookRequest
from models.sample.cohorts import Cohorts

LEVEL, TARGET, MOST_SCORE = 0.9, (0.86, 0.96), 1.25
WINDOW, QUARTERS, DRAWS = 28, 32, 4000


def scored(multiplier, own, risk, totals, observed, random):
    factors = multiplier.beyond(risk.spread**2).draw(DRAWS, random) * risk.draw(DRAWS, random)
    law = CountDistribution.from_draws(totals.draw(factors, random), LEVEL)
    ours, without = (score_interval(each, int(observed), LEVEL, [0]) for each in (law, own))
    return {
        "covered": ours.covered,
        "randomised": ours.coverage,
        "own_covered": without.covered,
        "score": ours.interval_score,
        "own_score": without.interval_score,
    }


def fitted(seed, frailty=0.0, missing=""):
    simulation = simulate(
        periods=WINDOW + QUARTERS + 5,
        first="2000-Q1",
        frequency="quarterly",
        default_rate=0.05,
        frailty=frailty,
        frailty_persistence=0.9**3,
        seed=seed,
    )
    history, random, courses, fit = simulation.history(), np.random.default_rng(seed), {}, None
    model = ForwardIntensitySettings(covariates=[x for x in simulation.covariates if x != missing]).build()
    last, expected, later = history.as_of(history.last_period), {}, {}
    for period in history.first_period + WINDOW + np.arange(QUARTERS):
        panel, rows = history.as_of(period), last.rows_in(period)
        fit = model.fit(panel, window=WINDOW, horizon=4, previous=fit)
        outlook = model.outlook(fit, panel, OutlookRequest((1, 4), WINDOW, LEVEL, 20, seed, map=map))
        pds = fit.predict(panel).pds
        shards = [
            Cohorts.unchecked(
                last.obligor[rows], last.period[rows], each, last.lifetime[rows], last.exit[rows]
            )
            for each in pds.T
        ]
        shares, _ = timing((1, 2, 3, 4), pds.mean(axis=0), np.ones(4))
        ahead = Record.of_flows(courses, 1, period).shock(period, 4).ahead(np.arange(1, 5) / 4, shares)
        courses[period] = CourseSums(4, "incidence").over(shards[:1])
        revisions = revision_variances((1, 2, 3, 4), expected, later, period, 4)
        expected[period], entered = pds.sum(axis=0), last.entered[last.obligor[rows]]
        later = {each: np.r_[later.get(each, []), pds[entered <= each, 0].sum()] for each in expected}
        for step, name in ((0, "quarter"), (3, "year")):
            own = CountDistribution.from_frame(
                outlook.distribution[outlook.distribution["horizon"] == step + 1]
            )
            totals, observed = PdSums().over([shards[step]]), courses[period].defaults[: step + 1].sum()
            risk = OwnRisk.of(own, totals.expected, outlook.intervals["chance"].iat[step])
            multiplier = ahead[step].widened(revisions[step])
            yield {"horizon": name} | scored(multiplier, own, risk, totals, observed, random)


def external(seed, cycle=0.0, defaults=12, error=1.0):
    economy, random, courses = Economy(cycle=cycle), np.random.default_rng(seed), {}
    loans, shares = Loans(economy, defaults, seed), np.full((1, HORIZON), 1 / HORIZON)
    for period, live in enumerate(loans.live[: PERIODS - HORIZON]):
        pds = error * economy.true_pds[loans.grade[live], HORIZON]
        shard = Cohorts.unchecked(
            live, np.full(len(live), period), pds, loans.end[live] - period, loans.exit[live]
        )
        record = Record.of_flows(courses, HORIZON, period)
        courses[period] = CourseSums(HORIZON, "incidence").over([shard])
        if period >= 24 and period % 3 == 0:
            (ahead,) = record.shock(period, 12).ahead(np.arange(1, HORIZON + 1) / 12, shares)
            totals, observed = PdSums().over([shard]), courses[period].defaults.sum()
            own = totals.independent(LEVEL)
            yield {"horizon": "year"} | scored(ahead, own, OwnRisk.none(), totals, observed, random)


CASES = {
    "external, no shock": external,
    "external, cycle of 0.3": partial(external, cycle=0.3),
    "external, cycle of 0.3, 100 defaults a month": partial(external, cycle=0.3, defaults=100),
    "external, cycle of 0.3, PDs half the truth": partial(external, cycle=0.3, error=0.5),
    "forward_intensity, no shock": fitted,
    "forward_intensity, frailty of 0.5": partial(fitted, frailty=0.5),
    "forward_intensity, without its strongest covariate": partial(fitted, missing="dtd"),
}


def main(panels=30):
    missed = []
    for name, case in CASES.items():
        rows = pd.DataFrame([{"panel": seed} | row for seed in range(panels) for row in case(seed)])
        by_panel = rows.groupby(["horizon", "panel"]).mean().groupby("horizon")
        table = by_panel.mean().assign(error=by_panel["covered"].sem())
        table["score_ratio"] = table["score"] / table["own_score"]
        print(f"{name}\n{table.round(3).to_string()}", flush=True)
        costly = "no shock" in name and table["score_ratio"].max() > MOST_SCORE
        missed += [name] * bool(costly or not table["covered"].between(*TARGET).all())
    if missed:
        raise SystemExit(f"Missed the target: {'; '.join(missed)}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
