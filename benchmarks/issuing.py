"""The two rules that need no outcome, and the guard: on the US firms, and on right models.

    python -m benchmarks.issuing [firms] [simulated] [--panels N] [--workers W]

The simulated panels have 1,000 obligors and a window of five years, and are run monthly for four more, half
of them with a frailty.

On the US firms, the rules make the forward-intensity model red in 2008 alone. They make it amber in 2018, and
in 2006, when its first PDs were four times too low. The factor model with "auto" is warned in 2006 and 2008,
and no other year's three-year count is off by a factor of 3.

    Typical factor by which the count is off  1 year  2 years  3 years
    Without the guard                         1.80    1.70     1.64
    With the guard                            1.53    1.46     1.44
"""

import argparse
import logging
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import monitor
from benchmarks.causes import typical_factor
from benchmarks.false_alerts import red_alerts

SHARED = Path(__file__).parents[2] / "shared"
RULES = ["extrapolation", "pd_jump"]
_COVARIATES = 'covariates = ["ni_ta", "tl_ta", "wc_ta", "log_mv", "log_mv_ta", "tbill", "sp500_return"]'
_FURTHER = f"""
[models.guarded]
kind = "forward_intensity"
guard = true
{_COVARIATES}

[models.dfm]
kind = "spot_dfm"
{_COVARIATES}

[models.auto]
kind = "spot_dfm"
difference = "auto"
min_history = "auto"
{_COVARIATES}

[intervals]
replicates = 20
replay_replicates = 2
"""


def on_firms():
    """Each year's expected and observed counts, and the colours of the two rules."""
    with tempfile.TemporaryDirectory() as name:
        Path(name, "config.toml").write_text((SHARED / "cases/us_firms.toml").read_text() + _FURTHER)
        config = monitor.load_config(Path(name, "config.toml"))
        monitor.ingest(config, [SHARED / "data/us-firms/macro.csv"], kind="macro")
        monitor.ingest(config, [SHARED / "data/us-firms/panel.csv.gz"])
        monitor.run(config)
        counts = monitor.table(config, "intervals").query("segment == 'portfolio'").dropna(subset="observed")
        return counts, monitor.table(config, "checks").query("subject in @RULES")


def false_reds(seed):
    return sum(each in RULES for each in red_alerts(seed, window=60, frailty=0.5 * (seed % 2)))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", default=["firms", "simulated"])
    parser.add_argument("--panels", type=int, default=20)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    given = parser.parse_args()
    logging.disable()
    if "firms" in given.studies:
        counts, warnings = on_firms()
        print(
            warnings[["model", "as_of", "subject", "colour"]]
            .sort_values(["model", "as_of"])
            .to_string(index=False)
        )
        for (model, horizon), own in counts.groupby(["model", "horizon"]):
            factors = own.set_index("as_of").eval("observed / expected").astype(float)
            off = factors[np.abs(np.log(factors)) > np.log(3)].round(1).to_dict()
            print(f"{model}, {horizon}: typically off by {typical_factor(factors, 1):.2f}; beyond 3 in {off}")
    if "simulated" in given.studies:
        with ProcessPoolExecutor(given.workers) as pool:
            reds = np.array(list(pool.map(false_reds, range(3000, 3000 + given.panels))))
        error = reds.std(ddof=1) / len(reds) ** 0.5
        print(f"{reds.mean():.2f} false reds in four years (standard error {error:.2f})")


if __name__ == "__main__":
    main()
