"""The alert log. A lasting condition is one alert, however often it is seen."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

from monitor.config.settings import Config
from monitor.store.ledger import Record, headlines_of, period_in_hand
from monitor.store.schema import alerts, chain, decisions
from monitor.store.store import Store
from reports.content import OWN_FINDING, grouped, reason_of_run

# These come and go between runs. All other rules are checked once in each period.
SERVICE_RULES = ("late_data", "held_delivery", "refused_delivery", "source_failed", "run_failed")
UNRESOLVED = alerts.c.state != "closed"
LEFT_OPEN = "leave open"  # the action by which `approve` and `recalibrated` wait for a second person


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
    reopens: bool = False  # it shows that an approval or a recalibration has not mended it

    @property
    def key(self) -> str:
        return json.dumps([self.rule, self.model, self.subject])

    @property
    def words(self) -> dict[str, str]:
        return {"headline": self.headline, "summary": self.summary, "action": self.action}


def was_red(alert: Record) -> bool:
    """One that has eased to amber still waits for a person, as a red one does."""
    return alert.severity == "red" or bool(alert.eased)


def record_period(store: Store, config: Config, period: int, conditions: Sequence[Condition]) -> None:
    """Open or update an alert for each condition, and close the amber ones whose condition has passed.

    An alert that has been red stays until a person closes it.
    """
    label = config.calendar.label(period)
    conditions = [each for each in conditions if config.alerts.severity(each.rule) != "off"]
    found = grouped(conditions, lambda each: each.key)
    for alike in found.values():
        _record(store, config, period, min(alike, key=lambda each: (not each.reopens, each.lesser)))
    for alert in store.all(alerts, UNRESOLVED, alerts.c.rule != OWN_FINDING):
        has_passed = alert.last_seen < period and alert.rule not in SERVICE_RULES and not was_red(alert)
        # A rerun can find that the outcomes have come.
        has_resumed = alert.rule == "late_data" and alert.model and alert.key not in found
        if has_passed or has_resumed:
            _change_in_run(store, alert, "closed", "close", label)


def _record(store: Store, config: Config, period: int, condition: Condition) -> None:
    label = config.calendar.label(period)
    severity = config.alerts.severity(condition.rule, lesser=condition.lesser)
    earliest = period - max(config.quiet_periods + 1, condition.lasts)  # a return after that is news
    # Earlier releases kept a red and an amber alert side by side.
    alert = max(
        store.all(alerts, alerts.c.key == condition.key),
        key=lambda each: (
            each.state != "closed" and each.severity == severity and each.last_seen >= earliest,
            each.last_seen,
            each.id,
        ),
        default=None,
    )
    if alert is None:
        return open_alert(store, condition, severity, period)
    history, state = store.all(decisions, decisions.c.alert == alert.id), alert.state
    if condition.reopens and _can_reopen(store, alert, history, label):
        _change_in_run(store, alert, state := "open", "reopen", label)
        store.update(alerts, alert.id, notified=None)
    elif alert.last_seen < earliest:
        return open_alert(store, condition, severity, period)
    elif state == "closed" and history[-1].person is None:
        _change_in_run(store, alert, state := "open", "reopen", label)
    elif state == "closed":  # by a person, whose word holds while the cause goes on unchanged
        if alert.last_seen < period - 1 or alert.severity != severity:
            return open_alert(store, condition, severity, period)
        return store.update(alerts, alert.id, last_seen=period)

    if (alert.severity, severity) == ("amber", "red"):
        _change_in_run(store, alert, "open", "raise", label)
        store.update(alerts, alert.id, severity=severity, eased=False, notified=None)
    elif alert.severity != severity:
        _change_in_run(store, alert, state, "ease", label)
        store.update(alerts, alert.id, severity=severity, eased=True)
    headlines = headlines_of(alert)
    if condition.headline != alert.headline:
        headlines = [*headlines, (period, condition.headline)]
    return store.update(alerts, alert.id, last_seen=period, headlines=headlines, **condition.words)


def _can_reopen(store: Store, alert: Record, history: Sequence[Record], label: str) -> bool:
    """Not twice for a period that is rerun, and not what was closed by hand without `approve` or
    `recalibrated`. Their closing has no entry of its own in the chain.
    """
    if any(each.action == "reopen" and each.found_in == label for each in history):
        return False
    if alert.state != "closed" or any(each.action == LEFT_OPEN for each in history):
        return True
    return store.last(chain, chain.c.decision == history[-1].id) is None


def raise_alert(store: Store, config: Config, condition: Condition) -> None:
    """For what happens between runs. It is the same alert for as long as that is not closed."""
    if (severity := config.alerts.severity(condition.rule, lesser=condition.lesser)) == "off":
        return
    if last := store.last(alerts, alerts.c.key == condition.key, UNRESOLVED):
        store.update(alerts, last.id, **condition.words)
    else:
        open_alert(store, condition, severity, period_in_hand(store, config))


def resolve(store: Store, rule: str, reason: str, *, subject: str | None = None) -> None:
    """Close the alerts about the service whose cause is gone."""
    with store.transaction():
        for alert in store.all(alerts, UNRESOLVED, alerts.c.rule == rule):
            if subject in (None, json.loads(alert.key)[2]):
                change_state(store, alert, "closed", "close", reason)


def open_alert(store: Store, condition: Condition, severity: str, period: int) -> None:
    store.insert(
        alerts,
        key=condition.key,
        opened=period,
        last_seen=period,
        model=condition.model,
        rule=condition.rule,
        severity=severity,
        state="open",
        headlines=[(period, condition.headline)],
        **condition.words,
    )


def change_state(
    store: Store, alert: Record, state: str, action: str, reason: str, **more: str | None
) -> None:
    store.update(alerts, alert.id, state=state)
    store.insert(decisions, action=action, subject=f"alert {alert.id}", reason=reason, alert=alert.id, **more)


def _change_in_run(store: Store, alert: Record, state: str, action: str, label: str) -> None:
    change_state(store, alert, state, action, reason_of_run(action, label), found_in=label)
