"""One round of unattended work: inbox, runs, lateness, mail. Whatever goes wrong becomes an alert."""

import logging
from collections.abc import Sequence
from pathlib import Path
from threading import Event

from monitor import clock
from monitor.access import writing
from monitor.alerts.log import Condition, raise_alert, resolve
from monitor.config.settings import Config
from monitor.errors import Failure, UsageError
from monitor.mail.outbox import queue_alerts
from monitor.mail.sending import send_waiting
from monitor.running.catch_up import catch_up
from monitor.running.evaluating import DataMissing
from monitor.secrets import redact
from monitor.service.due import is_late, latest_due, next_due
from monitor.service.inbox import complete_files, take_in
from monitor.store.ledger import last_period_available, period_in_hand
from monitor.store.schema import alerts, deliveries
from monitor.store.store import Store

log = logging.getLogger(__name__)


def run_cycle(
    config: Config, *, only_due: bool = False, stop: Event | None = None, config_fault: str = ""
) -> bool:
    """Returns whether all went well. With `only_due`, data that came early wait for their day.

    With a `config_fault`, `config` is the last good configuration, and serves only to raise the alarm.
    """
    stop = stop or Event()
    arrivals, unfinished = complete_files(config, stop)
    with writing(config) as store:
        went_well, obstacle = False, ""
        try:
            if config_fault:
                raise UsageError(config_fault)
            went_well = take_in(store, config, arrivals)
            obstacle = _run_periods(store, config, only_due, stop)
        except Exception as error:
            went_well = False
            log.error("The run failed: %s", error, exc_info=not isinstance(error, (UsageError, Failure)))
            report_failure(store, config, error)
        else:
            if not stop.is_set():
                resolve(store, "run_failed", "a later attempt succeeded")
                went_well &= _check_lateness(store, config, obstacle, unfinished)
        queue_alerts(store, config, remind=True)
        return not send_waiting(store, config) and went_well


def report_failure(store: Store, config: Config, error: Exception) -> None:
    label = config.calendar.label(period_in_hand(store, config))
    cause = str(error) if isinstance(error, (UsageError, Failure)) else f"{type(error).__name__}: {error}"
    condition = Condition(
        "run_failed",
        "the run failed",
        f"The run for {label} failed, so the models are not being monitored. {redact(cause)[:1500]}",
        "Remove the cause. The next run or cycle tries again, and closes this alert when it succeeds.",
    )
    with store.transaction():
        raise_alert(store, config, condition)
        queue_alerts(store, config)


def clear_lateness(store: Store, config: Config) -> None:
    """Close the alerts for periods that have been run since, unless the next one is late as well."""
    if not is_late(config, next_due(store, config)[1], clock.now()):
        resolve(store, "late_data", "the data have come and were run")


def _run_periods(store: Store, config: Config, only_due: bool, stop: Event) -> str:
    """Returns what is missing for the next period, if more than its panel."""
    until, due = last_period_available(store), latest_due(config, clock.now()) if only_due else None
    if until is not None and due is not None:
        until = min(until, due)
    if until is None or until < config.start:
        return ""
    try:
        catch_up(store, config, until, lambda label, *_: log.info("Running %s.", label), stop.is_set)
    except DataMissing as missing:
        return str(missing)
    return ""


def _check_lateness(store: Store, config: Config, obstacle: str, unfinished: Sequence[Path]) -> bool:
    period, due = next_due(store, config)
    if due is None or not is_late(config, due, clock.now()):
        clear_lateness(store, config)
        return True
    label = config.calendar.label(period)
    reasons = [obstacle or "No panel for it has been accepted."]
    reasons += [
        f"Delivery {each.id} is held." for each in store.all(deliveries, deliveries.c.state == "held")
    ]
    reasons += [f"{path.name} is in the inbox, but empty or still being written." for path in unfinished]
    condition = Condition(
        "late_data",
        f"the data for {label} are late",
        f"{label} was due on {due:%Y-%m-%d at %H:%M %Z} and cannot be run. {' '.join(reasons)}",
        "Ask the sender for the data. Until they come, the models are not being monitored.",
    )
    log.warning("%s", condition.summary)
    # Whoever closed the alert for this period has said why it can wait.
    closed = store.last(
        alerts,
        alerts.c.rule == "late_data",
        alerts.c.state == "closed",
        alerts.c.headline == condition.headline,
    )
    if closed is None:
        with store.transaction():
            raise_alert(store, config, condition)
    return False
