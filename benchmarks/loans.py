"""A simulated book of loans with a right PD or twelve covariates, and the store of its monitor."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.csv as csv
import pyarrow.parquet as pq

WINDOW, COVARIATES = 60, 12
SLOPES = np.linspace(0.5, -0.3, COVARIATES) * 0.8
NAMES = [f"x{number}" for number in range(COVARIATES)]
MODELS = {
    "external": 'kind = "external"\npd = "pd"',
    "stored": 'kind = "external"\npd = "pd"',
    "intensity": f'kind = "forward_intensity"\ncovariates = {json.dumps(NAMES)}',
}
CONFIG = """
[data]
obligor = "loan"
period = "month"
event = "status"
default_values = [1]
other_exit_values = [2]
event_timing = "same_period"

[monitor]
start = "{start}"
window = {window}
horizons = [1, 12]

[models.bank]
{model}
"""


def label(month):
    return f"{2015 + month // 12}-{month % 12 + 1:02d}"


def months(kind, loans):
    """Each month's table. About 2% of the loans default in a year and 10% are repaid, and new ones replace
    them.
    """
    random, size = np.random.default_rng(0), COVARIATES if kind == "intensity" else 1
    slopes = SLOPES if kind == "intensity" else np.array([0.9])
    number, x = np.arange(loans), random.standard_normal((size, loans), np.float32)
    rate, issued = np.zeros(loans), loans
    for month in range(1000):
        draw = random.random(loans)
        status = np.where(draw < -np.expm1(-rate), 1, 2 * (draw > 1 - 0.009) * (month > 0)).astype(np.int8)
        x = 0.99 * x + np.sqrt(1 - 0.99**2, dtype=np.float32) * random.standard_normal(x.shape, np.float32)
        left, new = np.flatnonzero(status), np.arange(issued, issued + np.count_nonzero(status))
        ids, issued = np.r_[number, new], issued + len(new)
        values = np.hstack([x, random.standard_normal((size, len(new)), np.float32)]).astype(float).round(4)
        rates = np.exp(slopes @ values - 6.7)
        columns = {
            "loan": pa.array(10_000_000 + ids).cast(pa.string()),
            "month": pa.repeat(label(month), len(ids)),
        }
        columns["status"] = np.r_[status, np.zeros(len(new), np.int8)]
        columns |= (
            dict(zip(NAMES, values, strict=True))
            if kind == "intensity"
            else {"pd": (-np.expm1(-12 * rates)).round(6)}
        )
        yield pa.table(columns)
        rate, number = rates[:loans].copy(), number.copy()
        number[left], rate[left], x[:, left] = new, rates[loans:], values[:, loans:]


def write_files(folder, kind, loans, window=WINDOW, replayed=0):
    """One PD comes as text. Twelve covariates come as Parquet, which a file of that size would be.

    The history has so many `replayed` months after the monitor's start.
    """
    tables, suffix = months(kind, loans), "parquet" if kind == "intensity" else "csv"
    for name, count in {"history": window + 13 + replayed, "second": 1, "month": 1}.items():
        first = next(tables)
        options = csv.WriteOptions(quoting_style="none")
        path = folder / f"{name}.{suffix}"
        with (
            csv.CSVWriter(path, first.schema, write_options=options)
            if suffix == "csv"
            else pq.ParquetWriter(path, first.schema) as writer
        ):
            writer.write_table(first)
            for _ in range(count - 1):
                writer.write_table(next(tables))
    (folder / "config.toml").write_text(
        CONFIG.format(start=label(window + 12), window=window, model=MODELS[kind])
    )


def backdate_forecasts(folder):
    """Gives a model a window of PDs to score, as years of runs would. Its first fit issues them."""
    import monitor
    from monitor.access import writing
    from monitor.running.loading.stored import reference_in_force
    from monitor.running.period_run import PeriodRunner
    from monitor.store.forecasts import keep_forecast
    from monitor.store.ledger import current_version
    from monitor.store.schema import model_runs, runs

    config = monitor.load_config(folder / "config.toml")
    with writing(config) as store:
        run, own = store.last(runs), store.last(model_runs)
        version = reference_in_force(store, config, "bank", run.period).version
        model = PeriodRunner(store, config, current_version(store)).model_runner("bank", version).model
        fit = model.stored.fit(own.fit, own.fitted).fit
        for period in range(model.panels(run.period).since, run.period):
            frames = model.source.panels(period, period).map(lambda panel: fit.predict(panel).to_frame())
            forecast = keep_forecast(store, frames)
            with store.transaction():
                changes = {"period": period, "reported": False, "results": {}}
                earlier = store.insert(runs, **values_of(run) | changes)
                changes = {"run": earlier.id, "period": period, "forecast": forecast}
                store.insert(model_runs, **values_of(own) | changes)


def values_of(record):
    return {name: value for name, value in record._mapping.items() if name != "id"}
