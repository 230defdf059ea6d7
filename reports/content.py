"""What a report, an e-mail or the index is drawn from: stored results, and nothing else."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from models.data.periods import Calendar
from models.judging.status import Status

if TYPE_CHECKING:
    import pandas as pd

_WORDS = {"action": "Action needed", "watch": "Watch", "not_evaluable": "Not evaluable", "holds": "Holds"}


@dataclass(frozen=True)
class Verdict:
    status: Status
    text: str
    action: str

    @property
    def word(self) -> str:
        return _WORDS[self.status]


@dataclass(frozen=True)
class Answer:
    """To one of the five questions. `more` has the headlines of lesser findings beside its `sentences`."""

    question: str
    colour: str
    word: str
    headline: str
    sentences: Sequence[str]
    more: Sequence[str]


@dataclass(frozen=True, eq=False)
class Previous:
    """What a report is compared with: the verdicts of the period before, or the last validation's tables."""

    as_of: str
    finished: str
    verdicts: Mapping[str, Verdict] = field(default_factory=dict)
    tables: Mapping[str, "pd.DataFrame"] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Content:
    """`now` has the run's own result tables.

    `history(table, periods, **equal)` reads a table for the periods up to it, or only for some of them.
    """

    title: str
    calendar: Calendar
    period: int
    revision: int
    reason: str
    finished: str
    data_version: int
    data_summary: str
    settings: Mapping[str, Any]
    now: Mapping[str, "pd.DataFrame"]
    previous: Previous | None = None
    year: "Year | None" = None  # of a periodic validation
    # A periodic validation has none of the rest.
    verdicts: Mapping[str, Verdict] = field(default_factory=dict)
    history: Any = None
    alerts: Any = None
    decisions: Any = None
    deliveries: Any = None
    # Given the name of a part of the page, it may keep an error in that part from stopping the rest.
    guarded: Callable[[str], AbstractContextManager[object]] = nullcontext

    @property
    def as_of(self) -> str:
        return self.calendar.label(self.period)

    @cached_property
    def alert_rows(self) -> list[Any]:
        return list(self.alerts.itertuples())

    @cached_property
    def decision_rows(self) -> list[Any]:
        """`alert` is 0 for a decision that concerns none."""
        return list(self.decisions.fillna({"alert": 0}).itertuples())


@dataclass(frozen=True)
class IndexRow:
    as_of: str
    revision: int
    reason: str
    finished: str
    folder: str | None  # None for a period that was replayed without a report
    verdicts: Mapping[str, Verdict]


@dataclass(frozen=True)
class Decision:
    created: str
    person: str | None
    action: str
    subject: str
    reason: str
    alert: int | None
    folder: str


@dataclass(frozen=True)
class Opinion:
    """A sign-off. `folder` has the signed copy of the report."""

    model: str
    as_of: str
    person: str
    text: str
    created: str
    folder: str


@dataclass(frozen=True)
class YearAlert:
    id: int
    opened: str
    model: str
    rule: str
    severity: str
    state: str
    headline: str
    decisions: Sequence[Decision]


@dataclass(frozen=True, eq=False)
class Year:
    """The monitor's record from the period `first` to that of a validation.

    `report` is the content of the year's last run, and `redefined` names the models that have changed since.
    `verdicts` are by period and model. `decisions` concern no alert. `opinions` has each model's last.
    """

    first: str
    report: Content | None
    redefined: Sequence[str]
    verdicts: Mapping[str, Mapping[str, Verdict]]
    alerts: Sequence[YearAlert]
    decisions: Sequence[Decision]
    opinions: Mapping[str, Opinion]
