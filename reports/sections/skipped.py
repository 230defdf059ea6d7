"""The rows of the delivered files that do not count, from the notes that `ingest` gave."""

import re
from dataclasses import dataclass

from reports.content import Content, Delivery, records

# A note ends at a full stop outside quotes.
_NOTE = re.compile(r"""(?:^|(?<=\. ))(?:Skipped|Left out|Set aside) (?:'[^']*'|"[^"]*"|.)*?\.(?= [A-Z']|$)""")
_COUNT = re.compile(r"Skipped (?:the totals in )?([\d,]+) ")


@dataclass(frozen=True)
class Skipped:
    file: str
    rows: int
    note: str


def skipped_rows(content: Content) -> list[Skipped]:
    """What was skipped when the files in use were read, the latest file first."""
    return [
        Skipped(file, int(count[1].replace(",", "")) if (count := _COUNT.match(note)) else 1, note)
        for file, note in _notes(content)
        if note.startswith("Skipped")
    ]


def left_out(content: Content) -> list[str]:
    """What was left out when the files were put together. A note that is given again is listed once."""
    return list(dict.fromkeys(note for _, note in _notes(content) if not note.startswith("Skipped")))


def _notes(content: Content) -> list[tuple[str, str]]:
    used = [row for row in reversed(records(Delivery, content.deliveries)) if row.used]
    return [(row.name, note) for row in used for note in _NOTE.findall(row.notes)]
