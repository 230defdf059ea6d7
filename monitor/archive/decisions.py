"""Puts who decided what, when and why into the ledger and the archive's chain."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from monitor.archive.publishing import stage
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.store.schema import chain, decisions
from monitor.store.store import Store


@dataclass(frozen=True)
class Signature:
    """`person` is None where pdwatch records something by itself."""

    person: str | None
    reason: str

    def __post_init__(self) -> None:
        if (self.person is not None and not self.person.strip()) or not self.reason.strip():
            raise UsageError("A decision needs a name (--by) and a reason (--reason); neither may be empty.")


def record_decision(
    store: Store,
    config: Config,
    action: str,
    subject: str,
    signature: Signature,
    details: Mapping[str, Any],
    *,
    alert: int | None = None,
    files: Mapping[str, bytes] | None = None,
) -> None:
    """Call inside `archiving`."""
    what = {"action": action, "subject": subject, "person": signature.person, "reason": signature.reason}
    decision = store.insert(decisions, alert=alert, **what)
    folder = f"decisions/{store.next_id(chain):06d}-{action}"
    facts = {"kind": "decision", "decision": {"created": decision.created, **what}, "details": details}
    stage(store, config, folder, files or {}, facts, decision=decision.id)
