"""The factor model's scenarios against a known truth: `python -m benchmarks.scenarios [PART]...`.

The parts are recession, average, speed, and firms FOLDER, where FOLDER holds us-firms/.

The results, on firms whose distance to default follows growth:

    Measure                                                          Result
    Expected defaults over the true conditional mean, in 100 panels  1.03, and within 15% in 83 of them
    Coverage of the 90% intervals, without the common shock          89%
    Mean over the model's own scenarios, and the baseline            9.43 (standard error 0.05), and 9.40
    Three scenarios for 4,400 firms and 36 months                    48 CPU seconds, where its month takes 144
"""

import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import monitor
from benchmarks.coverage_firms import COVARIATES, FIRMS, QUICK
from models.dfm.paths import macro_levels
from models.dfm.settings import SpotDfmSettings
from models.outlook import OutlookRequest
from models.simulation import Simulation, simulate
from monitor.access import writing
from monitor.config.file_format import FileFormat
from monitor.filing.scenarios import ScenarioFiles, file_scenarios

AUTO = {"difference": "auto", "min_history": "auto"}
_GROWTH, _DTD = 0.85, 0.9  # their persistence


class DrivenFirms:
    """Each surprise in growth moves every firm's distance to default. So does a shock that no series shows.

    Growth has a standard deviation of 1. `surprises` fixes those of the last periods.
    """

    def __init__(self, obligors, periods, seed, surprises=()):
        self.random = random = np.random.default_rng(seed)
        self.centre = 4 + random.standard_normal(obligors)
        self.dtd, self.growth = self.centre + 0.6 * random.standard_normal(obligors), 0.0
        ids, rows, macro = np.arange(obligors), [], []
        shocks = np.r_[random.standard_normal(periods - len(surprises)), surprises]
        for t, shock in enumerate(shocks):
            self.growth = _GROWTH * self.growth + np.sqrt(1 - _GROWTH**2) * shock
            self.dtd = self._moved(self.dtd, shock)
            label = f"{2010 + t // 12}-{t % 12 + 1:02d}"
            clocks = random.random((2, obligors))
            event = np.where(clocks[0] < self._chance(self.dtd, self.growth), 1, 2 * (clocks[1] < 0.003))
            rows.append(
                pd.DataFrame({"obligor": ids, "period": label, "event": event, "dtd": self.dtd}, copy=True)
            )
            macro.append((label, self.growth))
            if t < periods - 1:
                gone = np.flatnonzero(event)
                ids[gone] = ids.max() + 1 + np.arange(len(gone))
                self.centre[gone] = 4 + random.standard_normal(len(gone))
                self.dtd[gone] = self.centre[gone] + 0.6 * random.standard_normal(len(gone))
        self.panel, self.macro = (
            pd.concat(rows, ignore_index=True),
            pd.DataFrame(macro, columns=["period", "growth"]),
        )

    def history(self):
        return Simulation("monthly", self.panel, self.macro, pd.DataFrame()).history()

    def outcomes(self, path, draws):
        """True numbers of defaults among today's firms, within one period more than the `path` of growth."""
        dtd, growth = np.tile(self.dtd, (draws, 1)), self.growth
        alive, total = np.ones(dtd.shape), np.zeros(dtd.shape)
        for value in (*path, 0.0):
            chance = self._chance(dtd, growth)
            total, alive = total + alive * chance, alive * (1 - chance) * (1 - 0.003)
            dtd, growth = self._moved(dtd, (value - _GROWTH * growth) / np.sqrt(1 - _GROWTH**2)), value
        return (self.random.random(total.shape) < total).sum(axis=1)

    def _moved(self, dtd, surprise):
        common = 0.12 * surprise + 0.05 * self.random.standard_normal((*dtd.shape[:-1], 1))
        return (
            self.centre + _DTD * (dtd - self.centre) + common + 0.25 * self.random.standard_normal(dtd.shape)
        )

    @staticmethod
    def _chance(dtd, growth):
        return -np.expm1(-np.exp(-2.8 - 0.8 * dtd - 0.1 * growth))


def fitted(firms, horizon, **settings):
    history, model = (
        firms.history(),
        SpotDfmSettings(covariates=("dtd", "growth"), **AUTO, **settings).build(),
    )
    panel = history.as_of(history.last_period)
    return model, model.fit(panel, window=history.last_period - history.first_period, horizon=horizon), panel


def recession(repeats=100, obligors=1000, periods=120, horizon=18, replicates=100):
    """Growth falls to 2.5 standard deviations below its mean in half a year, and then recovers slowly."""
    rows = []
    for seed in range(repeats):
        firms = DrivenFirms(obligors, periods, seed)
        path = np.interp(np.arange(1, horizon), [0, 6, 12, 24], [firms.growth, -2.5, -2.5, 0])
        model, fit, panel = fitted(firms, horizon, paths=128)
        request = OutlookRequest((horizon,), periods, replicates=replicates, seed=seed, map=map)
        given = model.outlook(model.along(fit, {"growth": path}), panel, request).intervals.iloc[-1]
        came = firms.outcomes(path, 200)
        covered = np.mean((given["lower"] <= came) & (came <= given["upper"]))
        rows.append(
            (given["expected"] / came.mean(), covered, fit.predict(panel).pds[:, -1].sum() / came.mean())
        )
    return pd.DataFrame(rows, columns=["ratio", "covered", "baseline"])


def average(draws=2000, obligors=300, horizon=18):
    """The mean count over the model's own macro paths, its standard error, and the baseline."""
    model, fit, panel = fitted(DrivenFirms(obligors, 120, 0), horizon, paths=4096)
    present = fit.present(panel)
    shocks = np.random.default_rng(0).standard_normal((len(fit.dynamics.transition) + 1, horizon, draws))
    paths = macro_levels(present.origin, present.dynamics, present.factors, shocks)[0, 1:].T
    counts = [model.along(fit, {"growth": each}, horizon).predict(panel).pds[:, -1].sum() for each in paths]
    return np.mean(counts), np.std(counts) / np.sqrt(draws), fit.predict(panel).pds[:, -1].sum()


def _configured(folder, settings, covariates, panel, macro):
    keys = {"kind": "spot_dfm", "covariates": covariates, **AUTO}
    model = "[models.spot]\n" + "".join(f"{key} = {value!r}\n" for key, value in keys.items())
    (folder / "config.toml").write_text(settings + model)
    config = monitor.load_config(folder / "config.toml")
    monitor.ingest(config, [macro], kind="macro")
    monitor.ingest(config, [panel])
    return config


def speed(folder, obligors=4400):
    """Seconds for the model's usual month, and for three scenarios of 36 months."""
    book = simulate(obligors=obligors, periods=124)
    book.panel.to_parquet(folder / "panel.parquet")
    book.macro.to_csv(folder / "macro.csv", index=False)
    settings = (
        '[data]\nobligor = "obligor"\nperiod = "period"\nevent = "event"\ndefault_values = [1]\n'
        'other_exit_values = [2]\nevent_timing = "next_period"\n'
        '[monitor]\nstart = "2020-03"\nwindow = 120\nhorizons = [1, 12, 36]\n'
    )
    covariates = ["dtd", "ni_ta", "sigma", "tbill", "sp500_return"]
    config = _configured(folder, settings, covariates, folder / "panel.parquet", folder / "macro.csv")
    months = pd.period_range("2020-05", periods=36, freq="M")
    rows = [(f"fall {fall}", month, 3 - 5 * fall, -fall) for fall in (0.1, 0.2, 0.3) for month in months]
    pd.DataFrame(rows, columns=["scenario", "period", *covariates[3:]]).to_csv(
        folder / "three.csv", index=False
    )
    monitor.run(config, "2020-03")
    marks = [time.process_time()]
    monitor.run(config)
    marks.append(time.process_time())
    with writing(config) as store:
        given = ScenarioFiles([("three.csv", folder / "three.csv")], {}, False, FileFormat())
        file_scenarios(store, config, "spot", None, given, None)
    return np.diff([*marks, time.process_time()])


def firms(folder, data):
    """The counts that were issued on the US firms, beside what came."""
    config = _configured(
        folder, FIRMS + QUICK, COVARIATES, data / "us-firms/panel.csv.gz", data / "us-firms/macro.csv"
    )
    monitor.run(config)
    return monitor.table(config, "intervals").pivot(
        index="as_of", columns="horizon", values=["expected", "observed"]
    )


def main(parts):
    logging.disable(logging.WARNING)
    if "recession" in parts:
        rows = recession()
        means, errors = rows.mean(), rows.sem()
        print(f"Count over the true conditional mean: {means['ratio']:.3f} ({errors['ratio']:.3f})")
        print(f"Panels within 15%: {np.mean(abs(rows['ratio'] - 1) <= 0.15):.0%}")
        print(f"Baseline over that mean: {means['baseline']:.2f}")
        print(f"90% intervals covered {means['covered']:.1%} ({errors['covered']:.1%})")
    if "average" in parts:
        print("Mean over the model's own scenarios {:.2f} ({:.2f}); baseline {:.2f}".format(*average()))
    if "speed" in parts:
        with tempfile.TemporaryDirectory() as folder:
            print("CPU seconds: the usual month {:.1f}, three scenarios {:.1f}".format(*speed(Path(folder))))
    if "firms" in parts:
        with tempfile.TemporaryDirectory() as folder:
            print(firms(Path(folder), Path(parts[-1])).astype("Float64").round(0))


if __name__ == "__main__":
    main(sys.argv[1:] or ["recession", "average", "speed"])
