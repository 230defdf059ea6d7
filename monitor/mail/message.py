"""Turns a mail into a MIME message, and that into smaller forms for a server that refuses the whole one.

Those are cut from the stored bytes, so they keep its Message-ID, and an earlier release's messages have them.
"""

import uuid
from collections.abc import Iterator, Mapping, Sequence
from email import message_from_bytes, policy
from email.message import EmailMessage
from email.utils import format_datetime

from monitor import clock
from monitor.config.service import MailSettings, mailbox
from reports.emails import Email, without_attachment, without_pictures

_NOBODY = "pdwatch <pdwatch@localhost>"
_POLICY = policy.SMTP.clone(cte_type="7bit", refold_source="none")


def compose(
    mail: Email, settings: MailSettings, recipients: Sequence[str], report: bytes | None
) -> EmailMessage:
    """Its Message-ID is fixed here, so every attempt to send it carries the same one."""
    sender = mailbox(settings.sender or _NOBODY)
    message = EmailMessage(policy.SMTP.clone(cte_type="7bit"))
    message["Subject"] = mail.subject
    message["From"] = sender
    if recipients:
        message["To"] = tuple(map(mailbox, recipients))
    message["Date"] = format_datetime(clock.now())
    message["Message-ID"] = f"<{uuid.uuid4().hex}@{sender.domain}>"
    message["Auto-Submitted"] = "auto-generated"
    set_body(message, mail.text, mail.html, {each.cid: each.png for each in mail.pictures})
    if report is not None:
        message.add_attachment(
            report, "text", "html", filename=f"report-{mail.as_of}.html", params={"charset": "utf-8"}
        )
    if mail.subject.isascii():  # folded right after its name, it would be read with a leading space
        message.policy = message.policy.clone(max_line_length=998)
    return message


def set_body(message: EmailMessage, text: str, html: str | None, pictures: Mapping[str, bytes]) -> None:
    """`pictures` are PNG files by their Content-ID."""
    message.set_content(text)
    if html is None:
        return
    message.add_alternative(html, subtype="html")
    *_, page = message.iter_parts()
    assert isinstance(page, EmailMessage)
    for cid, png in pictures.items():
        page.add_related(png, "image", "png", cid=f"<{cid}>", disposition="inline")


def forms(content: bytes) -> Iterator[tuple[str, bytes]]:
    """The message itself and then ever less of it, each with the words for what it lacks."""
    yield "", content
    message = message_from_bytes(content, EmailMessage, policy=_POLICY)
    text, html = (_body(message, kind) for kind in ("plain", "html"))
    pictures = {
        part["Content-ID"].strip("<>"): part.get_content()
        for part in message.walk()
        if part.get_content_maintype() == "image"
    }
    lacks = []
    if any(part.is_attachment() for part in message.walk()):
        lacks.append("the report")
        text, html = without_attachment(text, html)
        yield f"without {lacks[0]}", _rebuilt(message, text, html, pictures)
    if pictures:
        lacks.append("the pictures")
        yield f"without {' and '.join(lacks)}", _rebuilt(message, text, without_pictures(html), {})
    yield "as plain text only", _rebuilt(message, text, None, {})


def _body(message: EmailMessage, kind: str) -> str:
    part = message.get_body((kind,))
    assert isinstance(part, EmailMessage)
    return part.get_content()


def _rebuilt(whole: EmailMessage, text: str, html: str | None, pictures: dict[str, bytes]) -> bytes:
    message = EmailMessage(_POLICY)
    for name, value in whole.raw_items():
        if not name.lower().startswith(("content-", "mime-")):
            message.set_raw(name, value)
    set_body(message, text, html, pictures)
    return message.as_bytes()
