"""How often the service's count intervals covered on real data, with the common shock and without it.

    python -m benchmarks.coverage_firms FOLDER [MODEL ...]

FOLDER holds us-firms/panel.csv.gz, us-firms/macro.csv and ratings/sp_defaults_1981_2000.csv.

The 8,956 US firms have yearly forecasts from 2006 to 2017, one to three years ahead. The table counts the 90%
intervals that covered. The score is relative to that of the model's own intervals.

    Data and model                                                   Covered   Score
    US firms, forward_intensity                                      28 of 33  0.94
    The same with Nelson-Siegel curves                               28 of 33  0.93
    US firms, cox                                                    28 of 33  0.80
    US firms, log_logistic                                           28 of 33  0.98
    US firms, stepwise_logit                                         28 of 33  0.87
    US firms, spot_dfm                                               31 of 33  1.08
    US firms, frailty                                                33 of 33  1.01
    S&P grades, 1986 to 2000, with each grade's past mean as its PD  71 of 75
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import monitor

COVARIATES = ["ni_ta", "tl_ta", "wc_ta", "log_mv", "log_mv_ta", "tbill", "sp500_return"]
MODELS = {
    "forward_intensity": 'kind = "forward_intensity"',
    "nelson_siegel": 'kind = "forward_intensity"\nterm_structure = "nelson_siegel"',
    "cox": 'kind = "cox"',
    "log_logistic": 'kind = "log_logistic"',
    "stepwise_logit": 'kind = "stepwise_logit"',
    "frailty": 'kind = "frailty"\nparticles = 300\nfilter_particles = 32\nmoves = 8',
    "spot_dfm": 'kind = "spot_dfm"\npaths = 128',
}
QUICK = """
[charts]
show = ["slopes", "level"]
exits = ["default"]
paths = 1000
arl0 = 17
[intervals]
replicates = 50
[validation]
bootstrap = 0
"""
FIRMS = """
[data]
frequency = "yearly"
obligor = "firm"
period = "year"
event = "bankrupt"
default_values = [1]
event_timing = "next_period"
vanished = "other_exit"
[monitor]
start = "2006"
window = 7
horizons = [1, 2, 3]
"""
GRADES = """
[data]
frequency = "yearly"
obligor = "obligor"
period = "year"
layout = "outcomes"
outcome = "default"
outcome_window = 12
outcomes_until = "2000"
[monitor]
start = "1985"
window = 10
segments = ["grade"]
[models.past_mean]
kind = "external"
pd = "pd"
"""


def matured(scores):
    """Each interval once, with whether the model's own covered and what that scored."""
    rows = scores.drop_duplicates(["model", "cohort", "segment", "horizon"], keep="last")
    counted = rows["observed"] - rows["unscored_defaults"]
    miss = np.maximum(rows["own_lower"] - counted, counted - rows["own_upper"]).clip(lower=0)
    own_score = rows["own_upper"] - rows["own_lower"] + 2 / (1 - rows["level"]) * miss
    return rows.assign(own_covered=miss == 0, own_score=own_score)


def scores_of(settings, panel):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "config.toml").write_text(settings + QUICK)
        panel.to_parquet(folder / "panel.parquet")
        config = monitor.load_config(folder / "config.toml")
        (delivery,) = monitor.ingest(config, [folder / "panel.parquet"])
        if delivery.state != "accepted":
            raise SystemExit(f"The panel was not accepted: {delivery}")
        monitor.run(config)
        return matured(monitor.table(config, "interval_scores"))


def firm_scores(folder, model):
    panel = pd.read_csv(folder / "us-firms/panel.csv.gz").merge(pd.read_csv(folder / "us-firms/macro.csv"))
    return scores_of(f"{FIRMS}[models.{model}]\n{MODELS[model]}\ncovariates = {COVARIATES}", panel)


def grade_panel(folder):
    """A row for each obligor that S&P counted, at the end of the year before, with its grade's past rate."""
    counts = pd.read_csv(folder / "ratings/sp_defaults_1981_2000.csv")
    past = counts.groupby("Rating")[["Defaults", "Obligors"]].cumsum() - counts[["Defaults", "Obligors"]]
    counts = counts.assign(
        year=counts["Time"].str[:4].astype(int) - 1, pd=past["Defaults"] / past["Obligors"]
    )
    rows = counts.loc[counts.index.repeat(counts["Obligors"])].dropna(subset="pd")
    default = (rows.groupby(level=0).cumcount() < rows["Defaults"]).to_numpy(int)
    rows = rows.reset_index(drop=True)
    return rows[["year", "pd"]].assign(obligor=rows.index, grade=rows["Rating"], default=default)


def grade_scores(folder):
    return scores_of(GRADES, grade_panel(folder))


def show(name, scores, by):
    rows = pd.concat([scores.assign(**{by: scores[by].astype(str)}), scores.assign(**{by: "all"})]).groupby(
        by
    )
    table = rows[["covered", "own_covered"]].sum().assign(of=rows.size())
    table = table.join(rows[["interval_score", "own_score"]].mean())
    table["score_ratio"] = table["interval_score"] / table["own_score"]
    print(f"{name}\n{table.round(2).to_string()}", flush=True)


def main(folder, models):
    logging.disable()
    grades = grade_scores(folder)
    show("S&P, by grade", grades.query("segment != 'portfolio'"), "segment")
    show("S&P, all grades together", grades.query("segment == 'portfolio'"), "horizon")
    for model in models:
        show(f"US firms, {model}", firm_scores(folder, model), "horizon")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or MODELS)
