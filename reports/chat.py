"""An e-mail's content as a post to a channel: plain JSON, an Adaptive Card for Teams, or blocks for Slack."""

import json
import re
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from reports.emails import Email

# Teams takes about 28 KB, and may count two bytes for a character.
_TEAMS_BYTES = 14_000
_SLACK_HEADER, _SLACK_SECTION, _SLACK_BLOCKS, _SLACK_BYTES = 150, 3000, 50, 40_000
_LONGEST_PARAGRAPH = 3000
_ALERT_KEYS = ("id", "severity", "model", "rule", "headline", "summary", "action", "owner", "due")
_SHORTENED = "This message is shortened. `pdwatch export alerts` and the report have all of it."
# Teams would fill in {{DATE(...)}}, and a workflow turns <at>NAME</at> into a mention.
_TEAMS_MARKUP = re.compile(r"\{(?=\{)|<(?=[/\w])")


@dataclass(frozen=True)
class Post:
    """The outbox keeps it as JSON, which is also what the format `json` sends. Give a new field a default."""

    id: str
    subject: str
    text: str
    as_of: str
    alerts: list[dict[str, Any]]
    verdicts: dict[str, str]
    report: str
    head: str

    @classmethod
    def of(cls, mail: Email, id: str) -> Self:
        return cls(
            id,
            mail.subject,
            replace(mail, attached=False).text,
            mail.as_of,
            [{key: getattr(each, key) for key in _ALERT_KEYS} for each in mail.alerts],
            {each.name: each.verdict.status for each in mail.models},
            mail.report,
            mail.head,
        )

    @property
    def link(self) -> str:
        return self.report if re.fullmatch(r"https?://[!-;=?-{}~]{1,1000}", self.report) else ""

    def payload(self, format: str = "json") -> bytes:
        if format == "teams":
            return self._fitted(_teams, _TEAMS_BYTES, _TEAMS_BYTES)
        if format == "slack":
            return self._fitted(_slack, _SLACK_BYTES, _SLACK_BLOCKS - 2)
        return json.dumps(asdict(self)).encode()

    def _fitted(
        self, build: Callable[[Self, Sequence[str]], object], most_bytes: int, most_parts: int
    ) -> bytes:
        """The most urgent comes first, so the text is cut before its last lines on the report and head."""
        text = "".join(each if each.isprintable() or each == "\n" else " " for each in self.text)
        whole = [each.strip() for each in text.split("\n\n") if each.strip()]
        parts = [_cut(each, _LONGEST_PARAGRAPH) for each in whole]

        def packed(shown: Sequence[str]) -> bytes:
            return json.dumps(build(self, shown)).encode()

        if len(parts) <= most_parts and len(content := packed(parts)) <= most_bytes:
            return content
        cut = max(len(parts) - bool(self.report) - bool(self.head), 1)
        shown, ending = parts[:1], [_SHORTENED, *(_cut(each, 300) for each in parts[cut:])]
        while len(packed([*shown, *ending])) > most_bytes and len(shown[0]) > 8:
            shown = [_cut(shown[0], len(shown[0]) // 2)]
        for part in parts[1:cut][: most_parts - len(ending) - 1]:
            if len(packed([*shown, part, *ending])) > most_bytes:
                break
            shown.append(part)
        return packed([*shown, *ending])


def _cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest - 3]}..."


def _teams(post: Post, paragraphs: Sequence[str]) -> object:
    """A TextRun, unlike a TextBlock, knows no Markdown."""

    def block(line: str, is_first: bool, **style: str) -> object:
        run = {"type": "TextRun", "text": _TEAMS_MARKUP.sub("\\g<0>\u200b", line), **style}
        return {"type": "RichTextBlock", "inlines": [run], "spacing": "Medium" if is_first else "None"}

    lines = [block(line, not at) for each in paragraphs for at, line in enumerate(each.split("\n"))]
    card = {
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [block(_cut(post.subject, 400), False, weight="Bolder"), *lines],
        "actions": [{"type": "Action.OpenUrl", "title": "Open the report", "url": post.link}]
        if post.link
        else [],
        "msteams": {"width": "Full"},
    }
    attachment = {
        "contentType": "application/vnd.microsoft.card.adaptive",
        "contentUrl": None,
        "content": card,
    }
    return {"type": "message", "attachments": [attachment]}


def _slack(post: Post, paragraphs: Sequence[str]) -> object:
    """`text` is what a notification shows."""

    def plain(kind: str, text: str, longest: int) -> object:
        return {"type": kind, "text": {"type": "plain_text", "text": _escaped(text, longest), "emoji": False}}

    blocks = [plain("header", post.subject, _SLACK_HEADER)]
    blocks += [plain("section", each, _SLACK_SECTION) for each in paragraphs]
    if post.link:
        link = {
            "type": "mrkdwn",
            "text": f"<{_escaped(post.link, _SLACK_SECTION)}|Open the report>",
            "verbatim": True,
        }
        blocks.append({"type": "section", "text": link})
    return {"text": _escaped(post.subject, _SLACK_SECTION), "mrkdwn": False, "blocks": blocks}


def _escaped(text: str, longest: int) -> str:
    """Of Slack's three control characters. A cut leaves no half of an entity."""
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return text if len(text) <= longest else re.sub(r"&\w*(?=\.\.\.$)", "", _cut(text, longest))
