"""Sends what waits in the outbox, and records the outcome for each recipient.

A message is marked as sent only after the server has taken it. If the process dies in between, it goes out
once more, under the same Message-ID.
"""

import logging
from collections.abc import Mapping, Sequence
from itertools import groupby

from monitor import clock
from monitor.archive.decisions import Signature, record_decision
from monitor.archive.publishing import archiving
from monitor.config.settings import Config
from monitor.errors import Failure, UsageError
from monitor.mail.smtp import Outcome, connect, submit
from monitor.secrets import redact
from monitor.store.files import write_whole
from monitor.store.ledger import Record
from monitor.store.schema import dispatches, messages
from monitor.store.store import Store

log = logging.getLogger(__name__)
UNDELIVERED = dispatches.c.state.in_(("pending", "refused"))


def send_waiting(
    store: Store, config: Config, *, refused_too: bool = False, only: int | None = None
) -> list[Record]:
    """Returns the dispatches that are still undelivered. A refused one is tried again only on request."""
    scope = [] if only is None else [dispatches.c.message == only]
    waiting = store.all(dispatches, UNDELIVERED if refused_too else dispatches.c.state == "pending", *scope)
    unreachable = None
    for number, group in groupby(waiting, lambda each: each.message):
        message, own = store.get(messages, number), list(group)
        recipients = [each.recipient for each in own]
        try:
            content = store.results.get(message.content)
        except Failure as damage:  # one damaged message must not hold up the later ones
            _record(store, own, dict.fromkeys(recipients, ("pending", str(damage))))
            continue
        if config.mail.host is None or recipients == [""]:
            path = store.directory / "mail" / f"{message.id:06d}.eml"
            write_whole(path, content, via=store.scratch)
            log.info("No mail server is configured, so the message was written to %s", path)
            outcomes = dict.fromkeys(recipients, ("written", f"mail/{path.name}"))
        else:
            server = unreachable or connect(config)
            if isinstance(server, str):
                unreachable, outcomes = server, dict.fromkeys(recipients, ("pending", server))
            else:
                outcomes = submit(server, message.sender, recipients, content)
        _record(store, own, outcomes)
    return store.all(dispatches, UNDELIVERED, *scope)


def cancel(store: Store, config: Config, number: int, signature: Signature) -> None:
    """Give up on a message's remaining recipients."""
    waiting = store.all(dispatches, UNDELIVERED, dispatches.c.message == number) if 0 < number < 2**31 else []
    if not waiting:
        raise UsageError(f"Message {number} has no undelivered recipient; see `pdwatch mail list`.")
    with archiving(store):
        for each in waiting:
            store.update(dispatches, each.id, state="cancelled")
        details = {"recipients": [each.recipient for each in waiting]}
        record_decision(store, config, "cancel", f"message {number}", signature, details)


def _record(store: Store, own: Sequence[Record], outcomes: Mapping[str, Outcome]) -> None:
    with store.transaction():
        for each in own:
            state, response = outcomes[each.recipient]
            response = redact(response)
            store.update(
                dispatches,
                each.id,
                state=state,
                response=response,
                attempts=each.attempts + 1,
                last_attempt=clock.stamp(),
            )
            if state == "sent":
                log.info("Message %d was sent to %s.", each.message, each.recipient)
            elif state != "written":
                log.warning("Message %d to %s is not delivered: %s", each.message, each.recipient, response)
