"""The alert log. A lasting condition is one alert, however often it is seen."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

from monitor.archive.publishing import Signature, archiving, record_decision
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.store.ledger import Record, period_in_hand
from monitor.store.schema import alerts, decisions
from monitor.store.store import Store
from reports.content import reason_of_run

# These come and go between runs. All other rules are checked once in each period.
SERVICE_RULES = ("late_data", "held_delivery", "refused_delivery", "run_failed")
UNRESOLVED = alerts.c.state != "closed"


@dataclass(frozen=True)
class Condition:
    """`subject` tells conditions of one rule and model apart.

    `headline` is short enough for a subject line.
    """

    rule: str
    headline: str
    summary: str
    action: str
    model: str = ""
    subject: str = ""
    lasts: int = 0  # periods for which it may pause, if that is longer than for any other
    lesser: bool = False  # at most amber, whatever its rule's severity

    @property
    def key(self) -> str:
        return json.dumps([self.rule, self.model, self.subject])


def record_period(store: Store, config: Config, period: int, conditions: Sequence[Condition]) -> None:
    """Open or prolong an alert for each condition, and close the amber ones whose condition has passed.

    A red alert stays until a person closes it. If its condition returns after a long pause, that is news,
    and gets an alert of its own.
    """
    label = config.calendar.label(period)
    conditions = [each for each in conditions if config.alerts.severity(each.rule) != "off"]
    for condition in conditions:
        severity = config.alerts.severity(condition.rule, lesser=condition.lesser)
        last = store.last(alerts, alerts.c.key == condition.key, alerts.c.severity == severity)
        if last is None or period - last.last_seen > max(config.quiet_periods + 1, condition.lasts):
            _open(store, config, condition, period)
            continue
        store.update(alerts, last.id, last_seen=period)
        closing = store.last(decisions, decisions.c.alert == last.id) if last.state == "closed" else None
        if closing and closing.person is None:  # what a person has closed stays closed
            _change_state(store, last, "open", "reopen", reason_of_run("reopen", label))
        if severity == "amber":
            store.update(alerts, last.id, summary=condition.summary, headline=condition.headline)
    passed = (alerts.c.severity == "amber", alerts.c.last_seen < period, alerts.c.rule.not_in(SERVICE_RULES))
    for alert in store.all(alerts, UNRESOLVED, *passed):
        _change_state(store, alert, "closed", "close", reason_of_run("close", label))
    keys = [each.key for each in conditions]  # a rerun can find that the outcomes have come
    resumed = (alerts.c.rule == "late_data", alerts.c.model != "", alerts.c.key.not_in(keys))
    for alert in store.all(alerts, UNRESOLVED, *resumed):
        _change_state(store, alert, "closed", "close", reason_of_run("close", label))


def raise_alert(store: Store, config: Config, condition: Condition) -> None:
    """For what happens between runs. It is the same alert for as long as that is not closed."""
    if config.alerts.severity(condition.rule) == "off":
        return
    if last := store.last(alerts, alerts.c.key == condition.key, UNRESOLVED):
        store.update(
            alerts, last.id, summary=condition.summary, headline=condition.headline, action=condition.action
        )
    else:
        _open(store, config, condition, period_in_hand(store, config))


def resolve(store: Store, rule: str, reason: str, *, subject: str | None = None) -> None:
    """Close the alerts about the service whose cause is gone."""
    with store.transaction():
        for alert in store.all(alerts, UNRESOLVED, alerts.c.rule == rule):
            if subject in (None, json.loads(alert.key)[2]):
                _change_state(store, alert, "closed", "close", reason)


def close_for_model(
    store: Store, model: str, rules: Collection[str], signature: Signature, reason: str
) -> list[int]:
    found = store.all(alerts, UNRESOLVED, alerts.c.model == model, alerts.c.rule.in_(rules))
    for alert in found:
        _change_state(store, alert, "closed", "close", reason, signature.person)
    return [alert.id for alert in found]


def decide_alerts(
    store: Store,
    config: Config,
    numbers: Sequence[int],
    action: Literal["acknowledge", "close"],
    signature: Signature,
) -> None:
    """All of them, or on any error none."""
    with archiving(store):
        for number in dict.fromkeys(numbers):
            if (alert := store.find(alerts, number)) is None:
                raise UsageError(f"There is no alert {number}; see `pdwatch alerts list`.")
            if alert.state == "closed":
                raise UsageError(f"Alert {number} is already closed.")
            store.update(alerts, number, state="closed" if action == "close" else "acknowledged")
            details = {"model": alert.model, "rule": alert.rule, "summary": alert.summary}
            record_decision(store, config, action, f"alert {number}", signature, details, alert=number)


def _open(store: Store, config: Config, condition: Condition, period: int) -> None:
    store.insert(
        alerts,
        key=condition.key,
        opened=period,
        last_seen=period,
        model=condition.model,
        rule=condition.rule,
        severity=config.alerts.severity(condition.rule, lesser=condition.lesser),
        state="open",
        headline=condition.headline,
        summary=condition.summary,
        action=condition.action,
    )


def _change_state(
    store: Store, alert: Record, state: str, action: str, reason: str, person: str | None = None
) -> None:
    store.update(alerts, alert.id, state=state)
    subject = f"alert {alert.id}"
    store.insert(decisions, action=action, subject=subject, reason=reason, alert=alert.id, person=person)
