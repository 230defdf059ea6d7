"""Builds the store of a monitor in its steady state, with one more month delivered and not yet run.

Replaying ten years takes long, so by default only the first and the last period
before that month are run. Each period between them gets forecasts and intervals from the first fit, and the
last period's other result tables under its own label: as many files as a replay leaves, and as large.
"""

import monitor
from benchmarks.loans import values_of
from models.outlook import ISSUED_TABLES
from models.results import Results
from models.simulation import simulate
from monitor import clock
from monitor.access import writing
from monitor.results import result_tables
from monitor.running.issuing.forecast import issue
from monitor.running.loading.model import MonitoredModel, RunContext
from monitor.running.loading.restarts import Restart
from monitor.running.loading.stored import reference_in_force
from monitor.running.loading.window import IssuedWindow
from monitor.running.period_run import PeriodRunner
from monitor.running.recording.configuration import note_configuration
from monitor.running.recording.run import record_run
from monitor.store.forecasts import keep_forecast
from monitor.store.ledger import current_version
from monitor.store.results import stored_form, to_parquet
from monitor.store.schema import model_runs, runs

MODEL, WINDOW = "intensity", 120
CONFIGURATION = """
[data]
obligor = "obligor"
period = "period"
event = "event"
default_values = [1]
other_exit_values = [2]
event_timing = "next_period"

[monitor]
start = "{start}"
window = {window}
horizons = [1, 12, 36]

[models.{model}]
kind = "forward_intensity"
covariates = {covariates}
"""


def portfolio(obligors, periods):
    return simulate(
        obligors=obligors, periods=periods, first="1980-01", default_rate=0.01, extra_covariates=4
    )


def build(folder, obligors, periods, *, replay=False):
    """Leaves config.toml, the store, and the last month's delivery as month.csv.

    The monitor has run in every period after the first window. The earlier rows came in one delivery.
    """
    simulation = portfolio(obligors, periods)
    panel, labels = simulation.panel, list(simulation.macro["period"])
    folder.mkdir(parents=True)
    (folder / "config.toml").write_text(
        CONFIGURATION.format(
            start=labels[WINDOW], window=WINDOW, model=MODEL, covariates=simulation.covariates
        )
    )
    config = monitor.load_config(folder / "config.toml")
    simulation.macro.to_csv(folder / "macro.csv", index=False)
    panel[:-obligors].to_parquet(folder / "history.parquet", index=False)
    panel[-obligors:].to_csv(folder / "month.csv", index=False)
    del simulation, panel
    monitor.ingest(config, [folder / "macro.csv"], kind="macro")
    monitor.ingest(config, [folder / "history.parquet"])
    (folder / "history.parquet").unlink()
    if replay:
        monitor.run(config)
        return
    with writing(config) as store:
        _fill(store, config, config.period(labels[-2]))


def _fill(store, config, last):
    configuration = note_configuration(store, config)
    runner = PeriodRunner(store, config, current_version(store))

    def evaluate(period, replayed):
        references = {MODEL: reference_in_force(store, config, MODEL, period)}
        return runner.evaluate(period, references, replayed=replayed)

    first = evaluate(config.start, replayed=True)
    record_run(store, config, first, configuration, reported=False)
    between = [_issue(store, config, runner, first, period) for period in range(config.start + 1, last)]
    result = evaluate(last, replayed=False)
    copied = {
        name: table
        for name, table in result.tables.items()
        if len(table) and (declared := result_tables()[name]) not in ISSUED_TABLES and not declared.validation
    }
    for run in between:
        label = config.calendar.label(run.period)
        digests = {
            name: store.results.put(to_parquet(each.assign(as_of=label))) for name, each in copied.items()
        }
        with store.transaction():
            store.update(runs, run.id, results=run.results | digests)
    record_run(store, config, result, configuration, reported=True)
    runner.save()


def _issue(store, config, runner, first, period):
    """Record a period in which the first fit issues its PDs, with intervals from two replicates."""
    quick = {
        "intervals": config.intervals.model_copy(update={"replicates": 2}),
        "monitor": config.monitor.model_copy(update={"window": 1}),
    }
    model = MonitoredModel(
        RunContext(store, config.model_copy(update=quick), runner.source, None, None), MODEL, 1
    )
    panel, results = model.panels(period), Results()
    issued = issue(
        model,
        first.models[MODEL].fit.fit,
        panel,
        IssuedWindow(model).move(panel, Restart(-1, -1), with_paths=False),
        Restart(-1, -1),
        results,
        replayed=True,
    )
    label = config.calendar.label(period)
    tables = {each.table_name: stored_form(each, label, {MODEL: results}) for each in ISSUED_TABLES}
    with store.transaction():
        before, model_before = store.last(runs), store.last(model_runs)
        changes = {
            "period": period,
            "finished": clock.stamp(),
            "fingerprints": runner.source.fingerprints.as_of(period),
            "results": {name: store.results.put(to_parquet(table)) for name, table in tables.items()},
        }
        run = store.insert(runs, **values_of(before) | changes)
        forecast = keep_forecast(store, issued.map(lambda frame: frame))
        store.insert(
            model_runs, **values_of(model_before) | {"run": run.id, "period": period, "forecast": forecast}
        )
    return run
