"""The alert for a period that is due and cannot be run."""

import json
import logging
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path

from monitor import clock
from monitor.alerts.log import UNRESOLVED, Condition, raise_alert, resolve
from monitor.config.settings import Config
from monitor.service.due import is_late, next_due
from monitor.store.schema import alerts, decisions, deliveries
from monitor.store.store import Store

log = logging.getLogger(__name__)


def check_lateness(store: Store, config: Config, obstacle: str, unfinished: Sequence[Path]) -> bool:
    """Returns whether the monitor is on time."""
    clear_lateness(store, config)
    period, due = next_due(store, config)
    if due is None or not is_late(config, due, clock.now()):
        return True
    label = config.calendar.label(period)
    held = store.all(deliveries, deliveries.c.state == "held")
    reasons = [
        obstacle or "No panel for it has been accepted.",
        *(f"Delivery {each.id} is held." for each in held),
        *(f"{path.name} is in the inbox, but empty or still being written." for path in unfinished),
    ]
    condition = Condition(
        "late_data",
        f"the data for {label} are late",
        f"{label} was due on {due:%Y-%m-%d at %H:%M %Z} and cannot be run. {' '.join(reasons)}",
        "Ask the sender for the data. Until they come, the models are not being monitored.",
        subject=label,
    )
    log.warning("%s", condition.summary)
    if not _is_excused(store, config, condition):
        with store.transaction():
            raise_alert(store, config, condition)
    return False


def clear_lateness(store: Store, config: Config) -> None:
    """Close the alerts for periods that are no longer late."""
    period, due = next_due(store, config)
    late = config.calendar.label(period) if is_late(config, due, clock.now()) else None
    for alert in store.all(alerts, UNRESOLVED, alerts.c.rule == "late_data"):
        if (label := json.loads(alert.key)[2]) != late:
            resolve(store, "late_data", f"{label} is no longer late", subject=label)


def _is_excused(store: Store, config: Config, condition: Condition) -> bool:
    """Whoever closed the alert has said why the data can wait. That holds for one period, not for ever."""
    alert = store.last(alerts, alerts.c.key == condition.key)
    if alert is None or alert.state != "closed":
        return False
    closing = store.all(decisions, decisions.c.alert == alert.id)[-1]
    since = clock.now() - timedelta(days=365 / config.calendar.per_year)
    return closing.person is not None and closing.created > clock.stamp(since)
