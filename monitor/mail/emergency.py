"""Tells the recipients that the store itself has failed. No outbox can hold that message."""

import logging
from datetime import datetime, timedelta

from monitor import clock
from monitor.config.service import mailbox
from monitor.config.settings import Config
from monitor.mail.message import compose
from monitor.mail.smtp import connect, submit
from monitor.secrets import redact
from reports.letters import Letter

log = logging.getLogger(__name__)


class EmergencyMail:
    """Sends at most one message a day."""

    def __init__(self) -> None:
        self._sent: datetime | None = None

    def send(self, config: Config, error: Exception) -> None:
        settings = config.mail
        if not (settings.host and settings.sender) or (
            self._sent and clock.now() < self._sent + timedelta(days=1)
        ):
            return
        remark = (
            "pdwatch cannot use its store, so the models are not being monitored and no alert can be recorded. "
            f"Check the disk and the database; it keeps trying. The error: {redact(str(error))[:500]}"
        )
        message = compose(
            Letter(topic="RED: the store cannot be used; check the disk", remark=remark),
            settings,
            settings.to,
            None,
        )
        if isinstance(server := connect(config), str):
            log.error("That could not be mailed either: %s", server)
            return
        recipients = [mailbox(each).addr_spec for each in settings.to]
        outcomes = submit(server, mailbox(settings.sender).addr_spec, recipients, message.as_bytes())
        if any(state == "sent" for state, _ in outcomes.values()):
            self._sent = clock.now()
