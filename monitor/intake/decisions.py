"""A person accepts or rejects a held delivery, or withdraws an accepted one. Nothing is erased."""

from typing import Literal

from monitor.alerts.log import resolve
from monitor.archive.decisions import Signature, record_decision
from monitor.archive.publishing import archiving
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.intake.dry_run import dry_run
from monitor.intake.ingesting import new_version, same_file
from monitor.intake.workspace import workspace_in
from monitor.store.ledger import current_version, deliveries_in
from monitor.store.schema import deliveries
from monitor.store.store import Store
from monitor.workers import Progress

Action = Literal["accept", "reject", "withdraw"]
_STATES = {
    "accept": ("held", "accepted"),
    "reject": ("held", "rejected"),
    "withdraw": ("accepted", "withdrawn"),
}


def decide_delivery(
    store: Store,
    config: Config,
    number: int,
    action: Action,
    signature: Signature,
    progress: Progress | None = None,
) -> str:
    """Returns what happened, in words."""
    needed, state = _STATES[action]
    if (delivery := store.find(deliveries, number)) is None:
        raise UsageError(f"There is no delivery {number}; see `pdwatch deliveries list`.")
    if delivery.state != needed:
        raise UsageError(
            f"Delivery {number} is {delivery.state}, and only one that is {needed} can be {state}."
        )
    outcome = f"{state.capitalize()} delivery {number} ({delivery.name})"
    with workspace_in(store, progress) as workspace, archiving(store):
        store.update(deliveries, number, state=state)
        if action != "reject":
            before = deliveries_in(store, current_version(store))
            gone = same_file(before, delivery.original, delivery.kind)
            after = [each for each in before if each not in gone]
            if action == "accept":
                # It applies where it arrived, so that it undoes no correction that came while it was held.
                after = sorted([*after, delivery], key=lambda each: (each.batch, each.id))
                for each in gone:
                    store.update(deliveries, each.id, state="replaced")
            trial = dry_run(store, config, before, after, (), workspace)
            if action == "accept":
                trial.faults.raise_problems()
            outcome = new_version(store, config, [each.id for each in after], trial, outcome).summary
            left = [*trial.faults.problems, *(each.message for each in trial.suspicions)]
            outcome += "".join(f"\nLeft in the data: {each}" for each in left if action == "withdraw")
        resolve(store, "held_delivery", f"the delivery was {state}", subject=str(number))
        details = {"sha256": delivery.original, "suspicions": delivery.suspicions, "outcome": outcome}
        record_decision(store, config, action, f"delivery {number} ({delivery.name})", signature, details)
    return outcome
