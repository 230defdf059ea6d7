"""Where the monitor stands, from the ledger alone."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from models.words import counted
from monitor import clock
from monitor.alerts.log import was_red
from monitor.config.settings import Config
from monitor.service.due import is_late, next_due
from monitor.store.ledger import Record, is_overdue, last_period_available, last_period_done, latest_run
from monitor.store.schema import alerts, chain, deliveries, dispatches
from monitor.store.store import Store
from reports.content import Verdict


@dataclass(frozen=True)
class Status:
    last_done: str | None
    verdicts: dict[str, Verdict]
    report: str | None
    next_period: str
    due: datetime | None
    is_late: bool
    is_scheduled: bool
    is_waiting: bool  # data for the next period are loaded
    alerts: list[Record]
    held: list[Record]
    undelivered: list[Record]
    last_run: str | None = None  # when that of `last_done` finished
    overdue_alerts: Sequence[int] = ()

    @property
    def concerns(self) -> list[str]:
        """Why it needs attention. Overdue counts once a `[schedule]` table says that periods are expected."""
        overdue = [f"{self.next_period} is overdue"] if self.is_late and self.is_scheduled else []
        return self.unattended + overdue

    @property
    def unattended(self) -> list[str]:
        """The concerns other than lateness."""
        red = sum(was_red(alert) and alert.state == "open" for alert in self.alerts)
        is_refused = any(each.state == "refused" for each in self.undelivered)
        wrong = [model for model, verdict in self.verdicts.items() if verdict.status == "action"]
        stale = [model for model, verdict in self.verdicts.items() if verdict.is_stale]
        found = [
            (red, f"{counted(red, 'red alert')} not acknowledged"),
            (self.overdue_alerts, f"{counted(len(self.overdue_alerts), 'alert')} overdue"),
            (wrong, f"the verdict on {', '.join(wrong)} is red"),
            (stale, f"the outcomes for {', '.join(stale)} are overdue"),
            (self.held, f"{len(self.held)} held deliver{'y' if len(self.held) == 1 else 'ies'}"),
            (
                self.undelivered,
                "undelivered mail" + (", refused for good by the server" if is_refused else ""),
            ),
        ]
        return [words for present, words in found if present]

    def as_json(self) -> str:
        """For monitoring systems, which rely on these keys."""

        def records(rows: list[Record], columns: str) -> list[dict[str, object]]:
            return [{name: getattr(row, name) for name in columns.split()} for row in rows]

        content = {
            "ok": not self.concerns,
            "concerns": self.concerns,
            "last_period": self.last_done,
            "last_run": self.last_run,
            "verdicts": {model: verdict.status for model, verdict in self.verdicts.items()},
            "report": self.report,
            "next_period": self.next_period,
            "due": self.due and clock.stamp(self.due),
            "overdue": self.is_late,
            "data_loaded": self.is_waiting,
            "alerts": [
                each | {"severity": "red"} if each["eased"] else each | {"eased": False}
                for each in records(
                    self.alerts, "id severity state model rule headline opened_at owner due eased"
                )
            ],
            "overdue_alerts": self.overdue_alerts,
            "held_deliveries": records(self.held, "id name"),
            "undelivered_mail": records(self.undelivered, "message recipient state attempts response"),
        }
        return json.dumps(content, indent=1)


def read_status(store: Store, config: Config) -> Status:
    label, done, available = config.calendar.label, last_period_done(store), last_period_available(store)
    run = latest_run(store)
    entry = run and store.last(chain, chain.c.run == run.id)
    period, due = next_due(store, config)
    unresolved = store.all(alerts, alerts.c.state != "closed")
    return Status(
        last_done=None if done is None else label(done),
        verdicts={model: Verdict(**verdict) for model, verdict in run.verdicts.items()} if run else {},
        report=str(store.archive / entry.folder / "report.html") if entry else None,
        next_period=label(period),
        due=due,
        is_late=is_late(config, due, clock.now()),
        is_scheduled="schedule" in config.model_fields_set,
        is_waiting=available is not None and available >= period,
        alerts=unresolved,
        held=store.all(deliveries, deliveries.c.state == "held"),
        undelivered=store.all(dispatches, dispatches.c.state.in_(("pending", "refused"))),
        last_run=run.finished if run else None,
        overdue_alerts=[each.id for each in unresolved if is_overdue(config, each.due, each.state)],
    )
