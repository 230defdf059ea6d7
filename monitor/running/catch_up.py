"""Brings the monitor up to a period. The ledger says what is done, so this is safe to repeat."""

from collections.abc import Callable

from monitor.cluster import cluster_of
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.running.loading.source import DataMissing, DataSource
from monitor.running.loading.stored import reference_in_force, references_of
from monitor.running.period_run import PeriodRunner
from monitor.running.recording.configuration import change_condition, differences, note_configuration
from monitor.running.recording.run import record_run
from monitor.store import ledger
from monitor.store.ledger import Record
from monitor.store.schema import runs
from monitor.store.store import Store
from monitor.workers import Progress


def catch_up(
    store: Store,
    config: Config,
    until: int | None = None,
    progress: Progress | None = None,
    stopped: Callable[[], bool] = bool,
) -> list[Record]:
    """Run each period that is not done, in order, up to `until` or the end of the data.

    If a file is missing for one of them, those before it are still run, and DataMissing is raised.
    """
    configuration = note_configuration(store, config)
    version, first, label = (
        ledger.current_version(store),
        ledger.period_in_hand(store, config),
        config.calendar.label,
    )
    if until is not None and until < config.start:
        raise UsageError(f"{label(until)} is before [monitor] start, {label(config.start)}.")
    available = ledger.last_period_available(store)
    last = until if until is not None else available
    if last is not None and last < first and ledger.last_period_done(store) is not None:
        return []
    with cluster_of(config.cluster) as executor:
        runner = PeriodRunner(store, config, version, executor=executor)
        assert last is not None  # the runner has found a panel
        runner.source.require_period(first)
        if available is not None and last > available:
            runner.source.require_period(last)
        last, obstacle = _reachable(runner.source, first, last)

        replaying = store.last(runs, runs.c.reported) is None
        done = []
        for period in range(first, last + 1):
            if stopped():
                break
            if progress:
                progress(label(period), period - first, last - first + 1)
            references = {name: reference_in_force(store, config, name, period) for name in config.models}
            runner.work_ahead(range(period, last + 1), references)
            reported = period == last or not replaying
            result = runner.evaluate(period, references, replayed=not reported)
            changed = change_condition(store, config, period)
            done.append(record_run(store, config, result, configuration, reported=reported, extra=changed))
    if done:
        runner.save()
    if obstacle and not stopped():
        raise obstacle
    return done


def rerun_period(store: Store, config: Config, as_of: str | None, reason: str) -> Record:
    """A new revision of a period, on today's data. Only the last period takes today's configuration."""
    if not reason.strip():
        raise UsageError("A rerun needs a --reason, which goes into the archive.")
    configuration = note_configuration(store, config)
    run = ledger.run_of(store, config, as_of)
    references, own, cluster = references_of(store, run), ledger.config_of(store, run), config.cluster
    is_last = run.period == ledger.last_period_done(store)
    if not is_last:
        config, configuration = own.model_copy(update={"report": config.report}), run.configuration
    elif differences(own, config):
        kept = references.keys() - config.redefined_since(own)
        references = {
            name: references[name] if name in kept else reference_in_force(store, config, name, run.period)
            for name in config.models
        }
    with cluster_of(cluster) as executor:
        runner = PeriodRunner(store, config, ledger.current_version(store), executor=executor)
        result = runner.evaluate(run.period, references)
    changed = change_condition(store, config, run.period) if is_last else []
    revision = record_run(store, config, result, configuration, reported=True, reason=reason, extra=changed)
    if is_last:
        runner.save()
    return revision


def _reachable(source: DataSource, first: int, last: int) -> tuple[int, DataMissing | None]:
    for period in range(first, last + 1):
        try:
            source.require_period(period)
        except DataMissing as obstacle:
            return period - 1, obstacle
    return last, None
