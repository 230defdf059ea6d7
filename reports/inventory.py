"""The overview: where every model of several configurations stands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from reports.content import URGENCY, Alert, Opinion, Verdict
from reports.templating import render

MARK = 'id="pdwatch-overview"'  # by which an earlier page is recognised


@dataclass(frozen=True)
class Period:
    """`link` is empty for a period that was replayed without a report."""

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

    @property
    def statuses(self) -> list[str]:
        """A model that has not been run cannot be judged."""
        verdicts = (self.verdict(each.name) for each in self.models if not self.error)
        return [each.status if each else "not_evaluable" for each in verdicts]


def overview_page(portfolios: Sequence[Portfolio], made: str) -> str:
    """Unreadable stores come first, then the most urgent."""
    ordered = sorted(portfolios, key=lambda each: min(map(URGENCY.index, each.statuses), default=-1))
    statuses = [status for each in portfolios for status in each.statuses]
    return render("overview.html", portfolios=ordered, statuses=statuses, made=made)
