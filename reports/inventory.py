"""The overview: where every model of several configurations stands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from reports.content import URGENCY, Alert, Opinion, Verdict
from reports.templating import render

MARK = 'id="pdwatch-overview"'  # by which an earlier page is recognised


@dataclass(frozen=True)
class Period:
    """`link` is empty for a period that has no page yet."""

    as_of: str
    verdicts: Mapping[str, Verdict]
    link: str


@dataclass(frozen=True)
class Document:
    as_of: str
    link: str


@dataclass(frozen=True)
class ModelEntry:
    """The last `opinion` `is_stale` after more than a year. `unsigned` is a validation that awaits one."""

    name: str
    opinion: Opinion | None = None
    signed: Document | None = None
    is_stale: bool = False
    unsigned: Document | None = None
    ecb: Document | None = None


@dataclass(frozen=True)
class Portfolio:
    """One configuration, read from the file `source`. With an `error`, nothing is known of its store."""

    title: str
    source: str
    error: str = ""
    models: Sequence[ModelEntry] = ()
    periods: Sequence[Period] = ()
    alerts: Sequence[Alert] = ()
    lateness: str = ""
    next_period: str = ""
    concerns: Sequence[str] = ()
    archive: str = ""

    def verdict(self, model: str) -> Verdict | None:
        return self.periods[-1].verdicts.get(model) if self.periods else None

    def status(self, model: str) -> str:
        """A model that has not been run cannot be judged."""
        return verdict.status if (verdict := self.verdict(model)) else "not_evaluable"

    def link(self, model: str) -> str:
        """To its screen in the latest report."""
        if not (self.verdict(model) and (latest := self.periods[-1]).link):
            return ""
        return f"{latest.link}#verdicts-{list(latest.verdicts).index(model) + 1}"

    def severities(self, model: str) -> list[str]:
        return [each.severity for each in self.alerts if each.model == model]


def overview_page(portfolios: Sequence[Portfolio], made: str) -> str:
    """Unreadable stores come first. Then come all models, the worst first, and then their portfolios."""

    def urgency(row: tuple[Portfolio, ModelEntry]) -> tuple[int, int, int]:
        status, alerts = row[0].status(row[1].name), row[0].severities(row[1].name)
        return URGENCY.index(status), -alerts.count("red"), -len(alerts)

    rows = sorted(
        ((each, model) for each in portfolios if not each.error for model in each.models), key=urgency
    )
    return render(
        "overview.html",
        rows=rows,
        unread=[each for each in portfolios if each.error],
        portfolios=list({id(each): each for each, _ in rows}.values()),
        statuses=[each.status(model.name) for each, model in rows],
        made=made,
    )
