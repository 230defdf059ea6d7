"""Commits a period: its results, alerts, report and mail, all or nothing."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import pandas as pd

from models.results import Results
from monitor.alerts.log import Condition, raise_alert, record_period, resolve
from monitor.archive.publishing import Signature, archiving
from monitor.archive.reporting import archive_missing_pages, archive_report, report_content
from monitor.config.settings import Config
from monitor.failures import guarded
from monitor.mail.outbox import queue_report
from monitor.running.judging.verdicts import failure_conditions
from monitor.running.model_run import ModelResult
from monitor.running.period_run import PeriodResult
from monitor.store.forecasts import keep_forecast
from monitor.store.ledger import Record, last_period_done
from monitor.store.results import to_parquet
from monitor.store.schema import model_runs, reference_fits, runs
from monitor.store.store import Store
from reports.tables.run import FailedPart


def record_run(
    store: Store,
    config: Config,
    result: PeriodResult,
    configuration: int,
    *,
    reported: bool,
    reason: str = "",
    extra: Sequence[Condition] = (),
) -> Record:
    """A rerun of a period before the last one leaves today's alerts alone, and sends no mail.

    A period that is not `reported` gets a short page, and no mail either.
    """
    done = last_period_done(store)
    is_latest = done is None or result.period >= done
    with archiving(store):
        archive_missing_pages(store, config)
        run = store.insert(
            runs,
            period=result.period,
            revision=len(store.all(runs, runs.c.period == result.period)) + 1,
            reason=reason,
            reported=reported,
            data_version=result.data_version,
            configuration=configuration,
            fingerprints=result.fingerprints,
            results=_keep_tables(store, result.tables),
            verdicts={name: asdict(verdict) for name, verdict in result.verdicts.items()},
        )
        for name, model in result.models.items():
            _keep_model(store, config, run, name, model)
        if is_latest:
            record_period(store, config, result.period, [*result.conditions, *extra])
        if run.revision == 1:
            label = config.calendar.label(run.period)
            resolve(store, "run_failed", "a later attempt succeeded")
            resolve(store, "late_data", f"{label} has been run", subject=label)
        _publish(store, config, run, mailed=reported and is_latest)
    return run


def _publish(store: Store, config: Config, run: Record, *, mailed: bool) -> None:
    failed = Results()
    content = replace(report_content(store, config, run), guarded=lambda part: guarded(part, failed))
    page = archive_report(store, config, run, content)
    for condition in failure_conditions("", failed[FailedPart]):
        raise_alert(store, config, condition)
    if mailed:
        queue_report(store, config, content, page)
    for condition in failure_conditions("", failed[FailedPart]):  # now also those of the mail itself
        raise_alert(store, config, condition)


def _keep_tables(store: Store, tables: dict[str, pd.DataFrame]) -> dict[str, str]:
    return {name: store.results.put(to_parquet(table)) for name, table in tables.items() if len(table)}


def _keep_model(store: Store, config: Config, run: Record, name: str, model: ModelResult) -> None:
    fit, reference = store.results.put(model.fit.content), model.reference.id
    if reference is None:
        version = model.reference.version
        reason = "the first fit" if version == 1 else "the first fit of a changed definition"
        if store.last(model_runs, model_runs.c.model == name, model_runs.c.version == version):
            reason = "the fit on the live periods so far"
        reference = keep_reference(store, config, name, version, run.period, fit, Signature(None, reason))
    store.insert(
        model_runs,
        run=run.id,
        model=name,
        version=model.reference.version,
        period=run.period,
        reference=reference,
        fit=fit,
        fitted=model.fit.period,
        issuer=model.issuer.digest,
        issuer_fitted=model.issuer.period,
        forecast=keep_forecast(store, model.forecast.map(lambda frame: frame)),
    )


def keep_reference(
    store: Store, config: Config, model: str, version: int, period: int, fit: str, signature: Signature
) -> int:
    """`fit` is the digest of a stored fit. Returns the reference's id."""
    row = {"model": model, "version": version, "definition": config.definition(model), "period": period}
    return store.insert(
        reference_fits, **row, fit=fit, approved_by=signature.person, reason=signature.reason
    ).id
