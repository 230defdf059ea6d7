"""Red alerts that the whole service raises for a stable, correct model under the default rules.

    python -m benchmarks.false_alerts [--kind KIND] [--panels N] [--workers W] [--quick]

Each simulated panel is ingested and run for four years, and nobody acknowledges or approves anything. The
kind `external` has the true PDs of a book from books.py, with a cycle of 0.3 for the frailty. With
`--quick`, a fitted kind has as many defaults from fewer obligors, and is run quarterly.

The false red alerts in four years, with their standard errors. The external book has 4,000 loans, and the
others 300 obligors, with `--quick`. The common shock is a cycle of 0.3, or a frailty of 0.5.

    kind               panels  no common shock  with one
    external           12      0.25 (0.13)      0.50 (0.29)
    forward_intensity  15      0.13 (0.09)      0.33 (0.16)
    spot_dfm           50      0.24 (0.07)      0.62 (0.12)

The short quarterly window keeps the innovations chart of `spot_dfm` amber.
"""

import argparse
import logging
import os
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import monitor
from benchmarks.books import PERIODS, Economy, Loans
from models import simulate
from models.data.periods import Calendar

CONFIG = """
[data]
frequency = "{frequency}"
obligor = "obligor"
period = "period"
event = "event"
default_values = [1]
other_exit_values = [2]
event_timing = "next_period"
[monitor]
start = "{start}"
window = {window}
horizons = [1, {year}]
segments = {segments}
[models.stable]
{kind}
# The charts that raise no alert are left out, to save time.
[charts]
show = ["slopes", "level"]
exits = ["default"]
seed = {seed}
arl0 = {arl0}
[intervals]
replicates = 10
[validation]
bootstrap = 0
"""
COVARIATES = ["dtd", "cash_ta", "ni_ta", "size", "market_to_book", "sigma", "tbill", "sp500_return"]
KINDS = {
    "forward_intensity": 'kind = "forward_intensity"',
    "nelson_siegel": 'kind = "forward_intensity"\nterm_structure = "nelson_siegel"',
    "frailty": 'kind = "frailty"\nparticles = 300\nfilter_particles = 32\nmoves = 8',
    "cox": 'kind = "cox"',
    "log_logistic": 'kind = "log_logistic"',
    "stepwise_logit": 'kind = "stepwise_logit"',
    "spot_dfm": 'kind = "spot_dfm"\ndifference = 0\npaths = 64',
    "external": 'kind = "external"\npd = "pd"\npd_estimator = "incidence"',
}
QUICK = {"frequency": "quarterly", "obligors": 300, "default_rate": 0.16, "window": 40}


def red_alerts(
    seed,
    *,
    kind="forward_intensity",
    obligors=1000,
    default_rate=0.05,
    frailty=0.0,
    window=120,
    months=48,
    frequency="monthly",
):
    """The rule of each alert that has been red on one panel."""
    calendar, is_external = Calendar(frequency), kind == "external"
    year = calendar.per_year
    start = 2020 * year
    if is_external:
        window = PERIODS - 1 - months
        panel = Loans(Economy(cycle=0.3 * bool(frailty)), 12, seed).panel(start - window)
    else:
        simulation = simulate(
            obligors=obligors,
            periods=window + months * year // 12 + 1,
            frequency=frequency,
            first=calendar.label(start - window),
            default_rate=default_rate,
            frailty=frailty,
            frailty_persistence=0.9 ** (12 / year),
            seed=seed,
        )
        panel = simulation.panel.merge(simulation.macro)
    model = KINDS[kind] if is_external else f"{KINDS[kind]}\ncovariates = {COVARIATES}"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        settings = CONFIG.format(
            kind=model,
            window=window,
            seed=seed,
            segments=["region"] * is_external,
            frequency=frequency,
            start=calendar.label(start),
            year=year,
            arl0=round(200 * year / 12),
        )
        (folder / "config.toml").write_text(settings)
        panel.to_parquet(folder / "panel.parquet")
        config = monitor.load_config(folder / "config.toml")
        if monitor.ingest(config, [folder / "panel.parquet"])[0].state == "accepted":
            monitor.run(config)
        return list(monitor.table(config, "alerts").query("severity == 'red'")["rule"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=20, help="panels with, and as many without, a frailty")
    parser.add_argument("--kind", choices=KINDS, default="forward_intensity")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    if arguments.quick and arguments.kind == "external":
        parser.error("--quick is for the fitted kinds")
    book = QUICK if arguments.quick else {}
    logging.disable()
    with ProcessPoolExecutor(arguments.workers) as pool:
        for position, frailty in enumerate((0.0, 0.5)):
            seeds = range(10_000 * (position + 1), 10_000 * (position + 1) + arguments.panels)
            found = list(pool.map(partial(red_alerts, kind=arguments.kind, frailty=frailty, **book), seeds))
            counts = np.array([len(rules) for rules in found])
            rules = Counter(rule for each in found for rule in each)
            error = counts.std(ddof=1) / np.sqrt(len(counts))
            print(
                f"frailty {frailty}: {counts.mean():.2f} red alerts in four years (standard error "
                f"{error:.2f}, {len(counts)} panels); {dict(rules)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
