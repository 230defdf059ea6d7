"""The alert rules on the data that all models share."""

from collections.abc import Iterator

from models.results import Rows
from monitor.alerts.log import Condition
from reports.tables.run import Restatement


def data_conditions(as_of: str, restated: Rows[Restatement], events_behind: bool) -> Iterator[Condition]:
    if len(restated):
        changes = "; ".join(row.note for row in restated if row.subject == "data") or "the exits differ"
        flipped = sum(row.subject == "charts" and row.note != "" for row in restated)
        effect = (
            f"The signal changes for {flipped} earlier chart points."
            if flipped
            else "No earlier signal changes."
        )
        yield Condition(
            "restated",
            "earlier data were restated",
            f"Earlier data were restated: {changes}. {effect}",
            "Read the report's section on restatements.",
            subject=as_of,
        )
    if events_behind:
        yield Condition(
            "events_behind",
            "the events file is behind",
            f"Obligors vanish in {as_of}, but the events file ends before it, so no default can be among "
            "them.",
            "Load the events file for this period, then rerun it.",
        )
