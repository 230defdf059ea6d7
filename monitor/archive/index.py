"""Gathers what the archive's index page shows."""

from collections.abc import Container
from dataclasses import fields, replace

from monitor.config.settings import Config
from monitor.store.ledger import Filing, Record, sign_offs
from monitor.store.schema import chain, decisions, runs
from monitor.store.store import Store
from reports.content import Alert, Decision, IndexRow, Opinion, Verdict
from reports.templating import render

WORKBOOK = "ecb-return.xlsx"


def verdicts_in(run: Record) -> dict[str, Verdict]:
    return {model: Verdict(**verdict) for model, verdict in run.verdicts.items()}


def alert_of(row: Record, config: Config) -> Alert:
    alert, label = Alert(*(getattr(row, each.name) for each in fields(Alert))), config.calendar.label
    return replace(alert, opened=label(row.opened), last_seen=label(row.last_seen))


def opinion_of(sign: Filing) -> Opinion:
    decision = sign.decision
    return Opinion(
        sign.model, sign.as_of, decision.person, decision.reason, decision.created, sign.entry.folder
    )


def index_page(store: Store, config: Config, periods: Container[int] | None = None) -> bytes:
    entries = store.all(chain)
    folders = {entry.run: entry.folder for entry in entries}
    rows = [
        IndexRow(
            as_of=config.calendar.label(run.period),
            revision=run.revision,
            reason=run.reason,
            finished=run.finished,
            folder=folders.get(run.id),
            verdicts=verdicts_in(run),
        )
        for run in sorted(store.all(runs), key=lambda run: (run.period, run.revision), reverse=True)
        if periods is None or run.period in periods
    ]
    folders = {entry.decision: entry.folder for entry in entries}
    decided = [
        (Decision(**each._asdict()), folders[each.id])
        for each in reversed(store.all(decisions))
        if each.id in folders
    ]
    models = list(dict.fromkeys(model for row in rows for model in row.verdicts))
    opinions = [(report.entry.folder, opinion_of(sign)) for sign, report in sign_offs(store)]
    return render(
        "index.html",
        title=config.report.title,
        rows=rows,
        models=models,
        decisions=decided,
        opinions=opinions,
        workbook=WORKBOOK,
    ).encode()
