"""What a report, an e-mail or the index is drawn from: stored results, and nothing else."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from models.data.periods import Calendar
from models.judging.status import Status

if TYPE_CHECKING:
    import pandas as pd

    from models.judging.verdict import Check
    from models.results import Row
    from reports.tables.accuracy import Accuracy

VERDICT_WORDS = {
    "action": "Action needed",
    "watch": "Watch",
    "not_evaluable": "Not evaluable",
    "holds": "Holds",
}
COLOUR_WORDS = {"red": "Red", "amber": "Amber", "grey": "Cannot tell", "green": "Green"}
URGENCY = ("action", "not_evaluable", "watch", "holds")
OWN_FINDING = "own_finding"  # in place of a rule, for an alert that a validator has added
_OF_RUNS = {
    "close": "no longer seen",
    "reopen": "seen again",
    "raise": "raised to red",
    "ease": "eased to amber",
}
_Record = TypeVar("_Record", "Alert", "Decision", "Delivery", "FoldCount")
_Item = TypeVar("_Item")
_Key = TypeVar("_Key")


@dataclass(frozen=True)
class Verdict:
    status: Status
    text: str
    action: str
    note: str = ""  # on which forecasts were judged
    is_stale: bool = False  # the outcomes that it rests on have stopped coming

    @property
    def word(self) -> str:
        return VERDICT_WORDS[self.status]


@dataclass(frozen=True)
class Answer:
    """To one of the five questions. `more` has the headlines of lesser findings than those `told`."""

    question: str
    colour: str
    headline: str
    told: Sequence["Check"]
    more: Sequence[str]

    @property
    def word(self) -> str:
        return COLOUR_WORDS[self.colour]


@dataclass(frozen=True)
class Decision:
    id: int
    created: str
    person: str | None
    action: str
    subject: str
    reason: str
    alert: int | None
    owner: str | None = None  # of an assignment
    due: str | None = None
    found_in: str | None = None

    @property
    def period(self) -> str:
        """That of the run which changed the alert; empty for any other decision."""
        if self.found_in or self.person or self.action not in _OF_RUNS:
            return self.found_in or ""
        label = self.reason.rpartition(" ")[2]
        return label if self.reason == reason_of_run(self.action, label) else ""

    @property
    def terms(self) -> str:
        return f" to {self.owner}, due {self.due}" if self.owner else ""


def reason_of_run(action: str, period: str) -> str:
    """Earlier releases stored no other key to the period of a `close` or `reopen`, so never reword those."""
    return f"{_OF_RUNS[action]} in {period}"


@dataclass(frozen=True)
class Alert:
    id: int
    opened: str
    model: str
    rule: str
    severity: str
    state: str
    headline: str
    summary: str
    action: str
    last_seen: str
    owner: str = ""
    due: str = ""
    overdue: bool = False
    eased: bool = False  # amber now, but red before

    @property
    def is_own(self) -> bool:
        return self.rule == OWN_FINDING

    @property
    def is_unanswered(self) -> bool:
        """Such an alert has reminders."""
        return self.state == "open" and (self.severity == "red" or self.eased)

    @property
    def detail(self) -> str:
        """The summary, unless the headline has all of it."""
        return "" if self.summary.rstrip(".") == self.headline else self.summary

    @property
    def assignment(self) -> str:
        return (
            f"{self.owner}, {'overdue, was due' if self.overdue else 'due'} {self.due}" if self.owner else ""
        )


@dataclass(frozen=True)
class Delivery:
    id: int
    received: str
    name: str
    kind: str
    state: str
    rows: int
    first_period: str
    last_period: str
    sha256: str
    notes: str
    suspicions: str
    used: bool


@dataclass(frozen=True)
class FoldCount:
    model: str
    period: str
    horizon: int
    obligors: int
    scored: int
    reason: str


def grouped(items: Iterable[_Item], key: Callable[[_Item], _Key]) -> dict[_Key, list[_Item]]:
    """In the order in which the keys appear."""
    groups: dict[_Key, list[_Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def records(kind: type[_Record], table: "pd.DataFrame") -> list[_Record]:
    """The rows of a table that is no result table."""
    return list(map(kind, *(table[each.name].tolist() for each in fields(kind))))


@dataclass(frozen=True, eq=False)
class Previous:
    """What a report is compared with: the verdicts of the period before, or the last validation's figures."""

    as_of: str
    finished: str
    verdicts: Mapping[str, Verdict] = field(default_factory=dict)
    accuracy: Mapping[str, Sequence["Accuracy"]] = field(default_factory=dict)
    revision: int = 1


@dataclass(frozen=True, eq=False)
class Content:
    """`now` has the run's own result tables. `history` reads one for the periods up to it, or for some.

    These and the ledger's logs are held as they are archived. Pages read them only as typed rows.
    """

    title: str
    calendar: Calendar
    period: int
    revision: int = 1
    reason: str = ""
    finished: str = ""
    data_version: int = 0
    data_summary: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)
    now: Mapping[str, "pd.DataFrame"] = field(default_factory=dict)
    previous: Previous | None = None
    year: "Year | None" = None  # of a periodic validation
    scheme: str = ""  # of its folds; empty if no model had to be fitted
    # A periodic validation has none of the rest.
    verdicts: Mapping[str, Verdict] = field(default_factory=dict)
    history: Any = None
    alerts: Any = None
    decisions: Any = None
    deliveries: Any = None
    first_finished: str = ""  # when its period was first run, if later periods have been run since
    made_later: str = ""  # when the short page of a replayed period was made
    # Given the name of a part of the page, it may keep an error in that part from stopping the rest.
    guarded: Callable[[str], AbstractContextManager[object]] = nullcontext

    @property
    def as_of(self) -> str:
        return self.calendar.label(self.period)

    @property
    def outcome_periods(self) -> int:
        """The periods after which an outcome is first seen; 0 if it is followed period by period."""
        data = self.settings["data"]
        return (
            -(-data["outcome_window"] * self.calendar.per_year // 12) if data["layout"] == "outcomes" else 0
        )

    def rows(self, table: type["Row"], model: str | None = None) -> list["Row"]:
        stored = self.now[table.table_name]
        return table.read(stored if model is None else stored[stored["model"] == model])

    def by_model(self, table: type["Row"]) -> list[tuple[str, "Row"]]:
        return list(zip(self.now[table.table_name]["model"], self.rows(table), strict=True))

    @cached_property
    def alert_rows(self) -> list[Alert]:
        return [
            replace(each, severity="amber") if each.eased else each for each in records(Alert, self.alerts)
        ]

    @cached_property
    def decision_rows(self) -> list[Decision]:
        """`alert` is 0 for a decision that concerns none."""
        return records(Decision, self.decisions.fillna({"alert": 0}))

    @property
    def delivery_rows(self) -> list[Delivery]:
        return records(Delivery, self.deliveries)

    @property
    def fold_rows(self) -> list[FoldCount]:
        return records(FoldCount, self.now["folds"])


@dataclass(frozen=True)
class IndexRow:
    as_of: str
    revision: int
    reason: str
    finished: str
    folder: str | None  # None for a period that an earlier release replayed, until the next run
    verdicts: Mapping[str, Verdict]
    is_replayed: bool = False


@dataclass(frozen=True)
class Opinion:
    """A sign-off. `folder` has the signed copy of the report."""

    model: str
    as_of: str
    person: str
    text: str
    created: str
    folder: str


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
    alerts: Mapping[Alert, Sequence[Decision]]
    decisions: Sequence[Decision]
    opinions: Mapping[str, Opinion]
