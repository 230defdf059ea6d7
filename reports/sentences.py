"""Names that are the same in reports, alerts and e-mails."""

from charts.kinds import wording_of
from models.words import EVENTS

PASSED = "The cause of an earlier alert is no longer seen. Review the alert, and close it with the reason."
METRICS = {
    "mean_pd": ("mean PD under the reference", ".2%"),
    "accuracy_ratio": ("one-period accuracy ratio", ".2f"),
}


def chart_name(chart: str, exit: str, forward: int) -> str:
    name = wording_of(chart).title.format(events=EVENTS[exit])
    return f"{name} at forward start {forward}" if forward else name
