"""What people decide about alerts. Each decision goes into the archive."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import date
from typing import Any, Literal

from monitor.alerts.log import LEFT_OPEN, UNRESOLVED, Condition, change_state, open_alert, was_red
from monitor.archive.publishing import REGISTERED, Signature, archiving, record_decision
from monitor.config.service import mailbox
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.store.ledger import Record, last_period_done
from monitor.store.schema import alerts, decisions
from monitor.store.store import Store
from reports.content import OWN_FINDING

_LONGEST_HEADLINE = 100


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
            alert = _unresolved(store, number)
            if action == "close" and _needs_another(store, config, alert, signature):
                raise UsageError(
                    f"{signature.person} owns or has owned alert {number}, so someone else must close it "
                    "([alerts] second_person)."
                )
            store.update(alerts, number, state="closed" if action == "close" else "acknowledged")
            _record(store, config, number, action, signature)


def assign(store: Store, config: Config, number: int, owner: str, due: str, signature: Signature) -> None:
    """A date that has passed is taken too, since a finding may be entered late."""
    if not (owner := " ".join(owner.split())):
        raise UsageError("An alert's owner (--to) may not be empty.")
    if not _is_date(due):
        raise UsageError(f"The due date (--due) {due!r} is no date; write year-month-day, as in 2025-09-30.")
    with archiving(store):
        alert = _unresolved(store, number)
        if (alert.owner, alert.due) != (owner, due):
            store.update(alerts, number, owner=owner, due=due, chased=None)
        _record(store, config, number, "assign", signature, "owner", "due", owner=owner, due=due)


def add_finding(store: Store, config: Config, model: str, severity: str, signature: Signature) -> int:
    """The reason is the finding. It belongs to the last period that was run. Returns the alert's number."""
    config.require_model(model)
    if severity not in ("red", "amber"):
        raise UsageError(f'A finding\'s severity is "red" or "amber", not {severity!r}.')
    text, done = signature.reason.strip(), last_period_done(store)
    headline = " ".join(text.split()).rstrip(".")
    if len(headline) > _LONGEST_HEADLINE:
        headline = headline[:_LONGEST_HEADLINE].rsplit(" ", 1)[0] + "\N{HORIZONTAL ELLIPSIS}"
    action = f"Deal with the finding of {signature.person}, and close it with the reason."
    with archiving(store):
        number = store.next_id(alerts)
        finding = Condition(OWN_FINDING, headline, text, action, model, subject=str(number))
        open_alert(store, finding, severity, config.start if done is None else done)
        _record(store, config, number, "add", signature, "model", "rule", "severity", "headline", "summary")
    return number


def close_for_model(
    store: Store, config: Config, model: str, rules: Collection[str], signature: Signature, reason: str
) -> tuple[list[Record], list[Record]]:
    """The alerts that were closed, and those that are left for a second person."""
    found = store.all(alerts, UNRESOLVED, alerts.c.model == model, alerts.c.rule.in_(rules))
    left = [alert for alert in found if _needs_another(store, config, alert, signature)]
    for alert in found:
        if alert in left:
            change_state(
                store, alert, alert.state, LEFT_OPEN, f"a second person must close it, though {reason}"
            )
        else:
            change_state(store, alert, "closed", "close", reason, person=signature.person)
    return [alert for alert in found if alert not in left], left


def _unresolved(store: Store, number: int) -> Record:
    if (alert := store.find(alerts, number)) is None:
        raise UsageError(f"There is no alert {number}; see `pdwatch alerts list`.")
    if alert.state == "closed":
        raise UsageError(f"Alert {number} is already closed.")
    return alert


def _is_date(text: str) -> bool:
    with suppress(ValueError):
        return date.fromisoformat(text).isoformat() == text
    return False


def _needs_another(store: Store, config: Config, alert: Record, signature: Signature) -> bool:
    """Former owners count, or an owner could hand the alert on and then close it."""
    if not (config.alerts.second_person and was_red(alert)):
        return False
    assigned = store.all(decisions, decisions.c.alert == alert.id, decisions.c.owner.is_not(None))
    return any(_names(each.owner) & _names(signature.person or "") for each in assigned)


def _names(person: str) -> set[str]:
    """Without case and spacing. `Ann <ann@bank.example>` also goes by either half."""
    names = [person]
    with suppress(ValueError):
        address = mailbox(person)
        names += [address.display_name, address.addr_spec]
    return {re.sub(r"\s", "", unicodedata.normalize("NFKC", each)).casefold() for each in names if each}


def _record(
    store: Store, config: Config, number: int, action: str, signature: Signature, *fixed: str, **columns: Any
) -> None:
    """`verify` holds the alert to the columns that are `fixed`."""
    alert = store.get(alerts, number)
    details = {"model": alert.model, "rule": alert.rule, "summary": alert.summary}
    details[REGISTERED] = {name: getattr(alert, name) for name in ("id", *fixed)}
    record_decision(store, config, action, f"alert {number}", signature, details, alert=number, **columns)
