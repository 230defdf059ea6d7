"""Sends what waits in the outbox, and records the outcome for each recipient.

A message is marked as sent only after the server has taken it. If the process dies in between, it goes out
once more, under the same Message-ID.
"""

import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from monitor import clock
from monitor.archive.publishing import Signature, archiving, record_decision
from monitor.config.settings import Config
from monitor.errors import Failure, UsageError
from monitor.mail.message import forms
from monitor.mail.smtp import ACCEPTED, Dispatch, MailServer
from monitor.mail.webhooks import Webhooks, is_channel
from monitor.secrets import redact
from monitor.store.files import write_whole
from monitor.store.ledger import Record
from monitor.store.schema import dispatches, messages
from monitor.store.store import Store
from reports.chat import Post

log = logging.getLogger(__name__)
UNDELIVERED = dispatches.c.state.in_(("pending", "refused"))


def send_waiting(
    store: Store, config: Config, *, refused_too: bool = False, only: int | None = None
) -> list[Record]:
    """Returns the dispatches that are still undelivered. A refused one is tried again only on request.

    `only` is a message, and takes in its post to the webhooks.
    """
    alike = (
        []
        if only is None
        else store.all(messages, messages.c.message_id == store.get(messages, only).message_id)
    )
    scope = [dispatches.c.message.in_([each.id for each in alike])] if alike else []
    waiting = store.all(dispatches, UNDELIVERED if refused_too else dispatches.c.state == "pending", *scope)
    server, webhooks = MailServer(config), Webhooks(config, store.cache)
    for number, group in groupby(waiting, lambda each: each.message):
        message, own = store.get(messages, number), list(group)
        recipients = [each.recipient for each in own]
        try:
            content = store.results.get(message.content)
        except Failure as damage:  # one damaged message must not hold up the later ones
            _record(store, own, dict.fromkeys(recipients, Dispatch("pending", str(damage))))
            continue
        if is_channel(recipients[0]):
            for recipient in recipients:
                store.confirm_lock()
                if outcome := webhooks.submit(recipient, Post(**json.loads(content))):
                    _record(store, own, {recipient: outcome})
        elif config.mail.host is None or recipients == [""]:
            path = store.directory / "mail" / f"{message.id:06d}.eml"
            write_whole(path, content, via=store.scratch)
            log.info("No mail server is configured, so the message was written to %s", path)
            _record(store, own, dict.fromkeys(recipients, Dispatch("written", f"mail/{path.name}")))
        else:
            store.confirm_lock()  # or another writer may be sending the same message
            is_retry = all(each.attempts for each in own)
            for outcomes in _deliver(server, message.sender, recipients, content, is_retry):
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


def _deliver(
    server: MailServer, sender: str, recipients: Sequence[str], content: bytes, is_retry: bool
) -> Iterator[dict[str, Dispatch]]:
    """Offers ever smaller forms to those who need them, and yields the outcomes as they become final.

    A server that hangs up without an answer is offered the whole message once more, at the next attempt.
    """
    refused: dict[str, Dispatch] = {}
    for lacking, form in forms(content):
        outcomes = server.submit(sender, recipients, form)
        for recipient, earlier in refused.items():
            if outcomes[recipient].state == "sent":
                outcomes[recipient] = Dispatch("sent", f"accepted {lacking}, after: {earlier.response}")
        refused = {
            recipient: each
            for recipient, each in outcomes.items()
            if each.try_smaller and (is_retry or each.state == "refused")
        }
        yield {recipient: each for recipient, each in outcomes.items() if recipient not in refused}
        if not (recipients := list(refused)):
            return
    yield refused


def _record(store: Store, own: Sequence[Record], outcomes: Mapping[str, Dispatch]) -> None:
    with store.transaction():
        for each in own:
            if (outcome := outcomes.get(each.recipient)) is None:
                continue
            state, response = outcome.state, redact(outcome.response)
            store.update(
                dispatches,
                each.id,
                state=state,
                response=response,
                attempts=each.attempts + 1,
                last_attempt=clock.stamp(),
            )
            if state == "sent":
                how = "" if response == ACCEPTED else f" It was {response}"
                log.info("Message %d was sent to %s.%s", each.message, each.recipient, how)
            elif state == "refused":
                log.error("Message %d to %s was refused for good: %s", each.message, each.recipient, response)
            elif state != "written":
                log.warning("Message %d to %s is not delivered: %s", each.message, each.recipient, response)
