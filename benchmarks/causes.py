"""How often the true cause comes first, and what the proposed remedy achieves.

    python -m benchmarks.causes [causes] [remedies] [firms] [speed] [--books N] [--workers W]

causes: the books of scorecards.py go through `ingest` and `run`. A fault has lasted three years, with about
500 defaults. Right PDs are run with a cycle and without one.

remedies: the wrong models of verdicts.py that a correction can mend go through `ingest`, `run` and `remedy`
after five years. The formula is then applied, and the next two years are judged every third month.

firms: a logit on the five ratios of the US firms is frozen in 2006, and each later year's remedy is scored
on that year's firms.

speed: a month of 100,000 loans with ten inputs, against the same month without this part of the run.

The results for causes, on 30 books of 4,200 obligors each:

    The PDs                              The true cause is first  An input is blamed
    One input's effect halved            93%                      97%
    An input left out                    100%                     100%
    Too steep                            100%                     0%
    A frozen feed                        100%                     100%
    Right, without a cycle and with one                           3% and 0%

The remedy took the log loss on the US firms from 0.0465 to 0.0402. Causes and remedies add 5% to a month's
processor time, and 7% if it has a red.
"""

import argparse
import os
import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import monitor
from benchmarks.books import JUDGED, WINDOW, Issued, Loans
from benchmarks.scorecards import CAUSES, FIRST, Scorecard, monitored
from benchmarks.verdicts import ECONOMIES, MODELS, is_red
from models.causes.inputs import described
from models.compute.parallel import serial_blas
from models.remedies.case import Case
from models.remedies.correction import Correction, RemedyTerm
from monitor.intake.layouts.rows import number_for
from monitor.running.judging.cases import Investigation

FIRMS = Path(__file__).parents[2] / "shared/data/us-firms/panel.csv.gz"
RATIOS = ["ni_ta", "tl_ta", "wc_ta", "log_mv", "log_mv_ta"]
_FOR_FIRMS = f"""
[data]
frequency = "yearly"
obligor = "firm"
period = "year"
event = "bankrupt"
default_values = [1]
event_timing = "next_period"

[monitor]
start = "2006"
window = 7
horizons = [1]

[models.logit]
kind = "external"
pd = "pd"
pd_estimator = "incidence"
live_from = "2006"
inputs = {RATIOS}

[charts]
arl0 = 17
"""
MENDABLE = ("a quarter", "three times", "half", "square root", "one region 0.3", "one region 3")
_BOOKS = {
    fault: Scorecard(fault, since=23, obligors=4200) for fault in ("halved", "omitted", "steep", "frozen")
}
_BOOKS |= {"right": Scorecard(obligors=4200), "right, cycle": Scorecard(obligors=4200, cycle=0.3)}


def diagnosed(seed, books=_BOOKS):
    rows = []
    for number, (name, book) in enumerate(books.items()):
        with tempfile.TemporaryDirectory() as folder, serial_blas():
            config = monitored(folder, book.configuration(), book.panel([seed, number]))
            causes, remedies = (monitor.table(config, each) for each in ("causes", "remedies"))
        found = list(zip(causes["cause"], causes["subject"], strict=True))
        row = {"book": name, "true cause first": found[:1] == [CAUSES[book.fault]] if book.fault else np.nan}
        row["an input blamed"] = causes["cause"].isin(["input", "data"]).any()
        rows.append(row | {"no change": remedies.query("chosen")["remedy"].item() == "none"})
    return pd.DataFrame(rows)


def remedied(seed, models=MENDABLE, economies=("no cycle", "cycle 0.3")):
    rows, text = [], Scorecard(months=WINDOW + 1).configuration()
    text = "\n".join(each for each in text.splitlines() if not each.startswith(("inputs", "exposure")))
    for number, economy in enumerate(economies):
        loans = Loans(ECONOMIES[economy], 12, [seed, number])
        panel = loans.panel(FIRST).head(sum(map(len, loans.live[: WINDOW + 1])))
        region = panel["region"].map("ABCDE".index).to_numpy()
        for model in models:
            wrong = panel.assign(pd=np.minimum(MODELS[model](panel["pd"].to_numpy(), region, 0), 0.99))
            with tempfile.TemporaryDirectory() as folder, serial_blas():
                config = monitored(folder, text, wrong)
                chosen = monitor.table(config, "remedies").query("chosen")["remedy"].item()
                terms = RemedyTerm.read(monitor.table(config, "remedy_terms").query("remedy == @chosen"))
            issued = _corrected(Issued(loans, MODELS[model]), terms)
            red = any(is_red(issued.checks(each, WINDOW, ranking=False)) for each in JUDGED[2::3])
            rows.append(
                {"economy": economy, "model": model, "not red": not red, "no change": chosen == "none"}
            )
    return pd.DataFrame(rows)


def _corrected(issued, terms):
    """The store has its own numbers for the regions, and its own calendar."""
    rows, groupings = issued.shard, issued.book(WINDOW).groupings[1:]
    rows = described(
        rows, groupings, {"region": np.array([*map(number_for, "ABCDE")])[rows.groups["region"].astype(int)]}
    )
    rows.groups["(vintage)"] += np.where(rows.groups["(vintage)"] >= 0, FIRST // 12, 0)
    issued.shard = issued.shard.but(score=Correction.stored(terms).applied(rows))
    return issued


def on_firms(years=range(2007, 2018)):
    """For each year, the defaults that followed, and the expected number and log loss of both PDs."""
    from sklearn.linear_model import LogisticRegression

    firms = pd.read_csv(FIRMS).dropna(subset=RATIOS)
    past = firms.query("year < 2006")
    logit = LogisticRegression(C=1e6, max_iter=1000).fit(past[RATIOS], past["bankrupt"])
    firms = firms.assign(pd=logit.predict_proba(firms[RATIOS])[:, 1])[
        ["firm", "year", "bankrupt", "pd", *RATIOS]
    ]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        config = monitored(folder, _FOR_FIRMS, firms)
        for year in years:
            both = monitor.remedy(config, "logit", str(year)).set_index("obligor")
            defaulted = (
                firms.query("year == @year").astype({"firm": str}).set_index("firm")["bankrupt"][both.index]
            )
            losses = -np.log(both.where(defaulted == 1, 1 - both, axis=0)).mean()
            rows.append([year, defaulted.sum(), *both.sum(), *losses])
    return pd.DataFrame(rows, columns=["year", "defaults", "expected", "remedied", "loss", "remedied loss"])


def typical_factor(defaults, expected):
    return float(np.exp(np.abs(np.log(defaults / expected)).mean()))


def month_seconds(fault, obligors=100_000, repeats=3):
    """Processor time of the last month's run, with the case and without it."""
    book = Scorecard(fault, obligors=obligors, months=50, inputs=10)
    panel, times = book.panel(0), {True: [], False: []}
    last = panel["period"] == panel["period"].max()
    with tempfile.TemporaryDirectory() as folder:
        (before := Path(folder, "before")).mkdir()
        config = monitored(
            before, book.configuration(start=48).replace("window = 48", "window = 36"), panel[~last]
        )
        panel[last].to_parquet(before / "last.parquet", index=False)
        monitor.ingest(config, [before / "last.parquet"])
        for repeat in range(2 * repeats):
            copy, is_on = shutil.copytree(before, Path(folder, "copy")), bool(repeat % 2)
            off = {"with_inputs": lambda _, answers: answers, "case": lambda *_, **__: Case()}
            with patch.multiple(Investigation, **({"case": Investigation.case} if is_on else off)):
                start = time.process_time()
                monitor.run(monitor.load_config(copy / "config.toml"))
                times[is_on].append(time.process_time() - start)
            shutil.rmtree(copy)
    return min(times[True]), min(times[False])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", default=["causes", "remedies", "firms", "speed"])
    parser.add_argument("--books", type=int, default=40)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    given = parser.parse_args()
    for study, work, by in (("causes", diagnosed, "book"), ("remedies", remedied, ["model", "economy"])):
        if study in given.studies:
            with ProcessPoolExecutor(given.workers) as pool:
                results = pd.concat(pool.map(work, range(500, 500 + given.books))).set_index(by).astype(float)
            print(
                f"In % of {given.books} books\n{(100 * results.groupby(by, sort=False).mean()).round()}\n",
                flush=True,
            )
    if "firms" in given.studies:
        years = on_firms()
        factors = map(partial(typical_factor, years["defaults"]), (years["expected"], years["remedied"]))
        print(years.round(4).to_string(index=False))
        print("Typical factor {:.2f}, and {:.2f} with the remedy".format(*factors))
        print(f"Log loss {years['loss'].mean():.4f}, and {years['remedied loss'].mean():.4f}\n", flush=True)
    for fault in ("", "quarter") if "speed" in given.studies else ():
        on, off = month_seconds(fault)
        print(
            f"{'A red' if fault else 'No finding'}: {on:.1f} s against {off:.1f} s, {on / off:.2f} times",
            flush=True,
        )


if __name__ == "__main__":
    main()
