"""The result of `assess`: in a few lines, as JSON and as one page."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

from models.data.periods import Calendar
from models.judging.book import PeriodFlow
from models.judging.checks import Check, status_of
from models.judging.verdict import ModelVerdict
from models.judging.where import GroupRatio
from models.policy import Policy
from models.ranking.weighted import WeightedRanking
from models.results import Results
from models.words import counted
from reports.content import Content, Verdict
from reports.figures import Figures
from reports.plots import Plot, Trace, curve_plot
from reports.sections.answers import answers, is_off, picture, questions
from reports.sections.view import ModelView
from reports.templating import render


@dataclass(frozen=True)
class GradeRow:
    name: str
    rows: float
    defaults: float
    expected: float


@dataclass(frozen=True, eq=False)
class Assessment:
    """`rows` are those that were judged. With weights, `defaults` and `expected` are the whole book's."""

    name: str
    calendar: Calendar
    months: int
    dated: bool
    policy: Policy
    columns: Mapping[str, str]  # by role
    notes: Sequence[str]
    rows: int
    defaults: float
    expected: float | None
    ranking: WeightedRanking | None
    grades: Sequence[GradeRow]
    results: Results

    @property
    def auc(self) -> float | None:
        return self.ranking.auc if self.ranking else None

    @property
    def verdict(self) -> Verdict:
        (row,) = self.results[ModelVerdict]
        return Verdict(status_of(self.results[Check]), row.reason, row.action)

    @property
    def figures(self) -> str:
        expected = (
            ""
            if self.expected is None
            else f" against {self.expected:,.{1 + (self.expected < 10)}f} expected"
        )
        auc = "" if self.auc is None else f"; AUC {self.auc:.3f}"
        rows, defaults = counted(self.rows, "row"), counted(round(self.defaults), "default")
        return f"{rows} with {defaults} within {Calendar().span(self.months)}{expected}{auc}."

    @property
    def actions(self) -> list[str]:
        checks = sorted(self.results[Check], key=lambda check: check.colour != "red")
        return list(dict.fromkeys(check.action for check in checks if check.action))

    def lines(self) -> Iterator[str]:
        yield f"{self.name}: {self.verdict.word}. {self.figures}"
        for answer in answers(self._view).values():
            text = (
                " ".join(answer.sentences)
                if answer.colour in ("red", "amber")
                else answer.sentences[0].partition(". ")[0].rstrip(".") + "."
            )
            yield f"  {answer.question:<10}{answer.word.lower():<13}{text}"
        yield from (f"What to do: {action}" for action in self.actions)

    def as_json(self, report: str) -> str:
        checks = [
            {
                key: None if isinstance(value, float) and not math.isfinite(value) else value
                for key, value in asdict(check).items()
            }
            for check in self.results[Check]
        ]
        defaults = int(self.defaults) if self.defaults.is_integer() else self.defaults
        content = {
            "rows": self.rows,
            "defaults": defaults,
            "expected": self.expected,
            "auc": self.auc,
            "verdict": self.verdict.status,
            "window": self.months,
            "columns": self.columns,
            "notes": self.notes,
            "checks": checks,
            "report": report,
        }
        return json.dumps(content, indent=2, allow_nan=False)

    def page(self) -> str:
        view = self._view
        plots = [picture(view)] if len(self.results[PeriodFlow]) > 1 else []
        return render(
            "assessment.html",
            result=self,
            view=view,
            views=[view],
            answers=answers(view),
            questions=questions(),
            is_off=is_off,
            GroupRatio=GroupRatio,
            plots=[*plots, *self._by_band(), *self._cap()],
            page_figures=Figures("assessment"),
        )

    @cached_property
    def _view(self) -> ModelView:
        """As a monthly report would hold it, so that both are worded and drawn by the same code."""
        tables = (Check, ModelVerdict, GroupRatio, PeriodFlow)
        now = {table.table_name: self.results[table].frame.assign(model=self.name) for table in tables}
        data = {"layout": "outcomes", "outcome_window": self.months}
        settings = {"data": data, "policy": self.policy.model_dump(), "models": {self.name: {}}}
        return ModelView(Content(self.name, self.calendar, 0, settings=settings, now=now), self.name)

    def _by_band(self) -> list[Plot]:
        if not (bands := [row for row in self.results[GroupRatio] if row.grouping == "PD"]):
            return []
        x = np.arange(len(bands))
        traces = [
            Trace("bars", x, [row.observed for row in bands], "defaults"),
            Trace("main", x, [row.expected for row in bands], "expected from the PDs"),
        ]
        names = [row.group.rpartition(" ")[2] for row in bands[:-1]] + ["more"]
        reading = "The bars should follow the line from the safe end to the risky one."
        title, label = "Defaults by band of PD", "PD up to"
        return [
            Plot(
                title, traces, "defaults", x_label=label, reading=reading, scale="from_zero", categories=names
            )
        ]

    def _cap(self) -> list[Plot]:
        if not self.ranking:
            return []
        reading = (
            "The share of defaults that the riskiest rows account for. The higher the curve, the better."
        )
        curve = Trace("main", *self.ranking.cap(), "the model")
        return [curve_plot("CAP curve", [curve], "share of the book, riskiest first", reading)]
