"""One round of unattended work: inbox, sources, runs, lateness, mail. Any fault becomes an alert."""

import json
import logging
from collections.abc import Callable, Sequence
from datetime import timedelta
from pathlib import Path

from monitor import clock
from monitor.access import writing
from monitor.alerts.log import UNRESOLVED, Condition, raise_alert, resolve
from monitor.config.settings import Config
from monitor.errors import Failure, UsageError
from monitor.mail.outbox import queue_alerts
from monitor.mail.sending import send_waiting
from monitor.running.catch_up import catch_up
from monitor.running.loading.source import DataMissing
from monitor.secrets import describe
from monitor.service.attempts import attempt, forget_attempts
from monitor.service.due import is_late, latest_due, next_due
from monitor.service.inbox import look_into, take_in
from monitor.service.sources import Supply, fetch_due
from monitor.store.ledger import last_period_available, period_in_hand
from monitor.store.schema import alerts, decisions, deliveries
from monitor.store.store import Store

log = logging.getLogger(__name__)
_KILLED = (
    "The process was killed in it at least twice, most likely for lack of memory or by a time limit; "
    "see the system's log."
)


def run_cycle(config: Config, *, only_due: bool = False, stopped: Callable[[], bool] = bool) -> bool:
    """Returns whether all went well. With `only_due`, data that came early wait for their day."""
    with writing(config, stopped) as store:
        try:
            went_well = _work(store, config, only_due, stopped)
        except Exception as error:
            went_well = False
            unforeseen = not isinstance(error, UsageError | Failure | OSError)
            log.error("The run failed: %s", describe(error), exc_info=unforeseen)
            report_failure(store, config, error)
        forget_attempts(store)
        return _send_alerts(store, config) and went_well


def raise_alarm(config: Config, error: Exception, stopped: Callable[[], bool] = bool) -> bool:
    """For a configuration that cannot be loaded: `config` is the last good one, and the cycle fails."""
    with writing(config, stopped) as store:
        report_failure(store, config, error)
        _send_alerts(store, config)
    return False


def report_failure(store: Store, config: Config, error: Exception) -> None:
    label = config.calendar.label(period_in_hand(store, config))
    condition = Condition(
        "run_failed",
        "the run failed",
        f"The run for {label} failed, so the models are not being monitored. {describe(error)}",
        "Remove the cause. The next run or cycle tries again, and closes this alert when it succeeds.",
    )
    with store.transaction():
        raise_alert(store, config, condition)
        queue_alerts(store, config)


def _work(store: Store, config: Config, only_due: bool, stopped: Callable[[], bool]) -> bool:
    try:
        inbox = look_into(config, stopped)
        accepted = take_in(store, config, inbox.ready)
    except Exception:
        # A faulty inbox must not hold up what is loaded.
        _run_periods(store, config, fetch_due(store, config, only_due, stopped), only_due, stopped)
        raise
    supply = fetch_due(store, config, only_due, stopped)
    obstacle = _run_periods(store, config, supply, only_due, stopped) or supply.obstacle
    accepted &= supply.went_well
    if stopped():
        return accepted
    resolve(store, "run_failed", "a later attempt succeeded")
    return _check_lateness(store, config, obstacle, inbox.unfinished) and accepted


def _run_periods(
    store: Store, config: Config, supply: Supply, only_due: bool, stopped: Callable[[], bool]
) -> str:
    """Returns what is missing for the next period, if more than its panel."""
    until, due = last_period_available(store), latest_due(config, clock.now()) if only_due else None
    if until is not None:
        until = min(each for each in (until, due, supply.until) if each is not None)
    if until is None or until < config.start or stopped():
        return ""
    with attempt(store, f"run {period_in_hand(store, config)}") as is_deadly:
        if is_deadly:  # tell someone now, as there may be no afterwards
            report_failure(store, config, Failure(_KILLED))
            _send_alerts(store, config)
        try:
            catch_up(store, config, until, lambda label, *_: log.info("Running %s.", label), stopped)
        except DataMissing as missing:
            return str(missing)
    return ""


def _send_alerts(store: Store, config: Config) -> bool:
    queue_alerts(store, config, remind=True)
    return not send_waiting(store, config)


def _check_lateness(store: Store, config: Config, obstacle: str, unfinished: Sequence[Path]) -> bool:
    """Raises the alert for a period that is due and cannot be run. Returns whether all is on time."""
    period, due = next_due(store, config)
    label, late = config.calendar.label(period), is_late(config, due, clock.now())
    for alert in store.all(alerts, UNRESOLVED, alerts.c.rule == "late_data", alerts.c.model == ""):
        if (awaited := json.loads(alert.key)[2]) != label or not late:
            resolve(store, "late_data", f"{awaited} is no longer late", subject=awaited)
    if not late:
        return True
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


def _is_excused(store: Store, config: Config, condition: Condition) -> bool:
    """Whoever closed the alert has said why the data can wait. That holds for one period, not for ever."""
    alert = store.last(alerts, alerts.c.key == condition.key)
    if alert is None or alert.state != "closed":
        return False
    closing = store.all(decisions, decisions.c.alert == alert.id)[-1]
    since = clock.now() - timedelta(days=365 / config.calendar.per_year)
    return closing.person is not None and closing.created > clock.stamp(since)
