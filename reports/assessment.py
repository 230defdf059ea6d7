"""The result of `assess`: in a few lines, as JSON and as one page."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from models.causes.bins import InputRatio
from models.causes.inquiry import InputWeight
from models.causes.ranking import Cause
from models.judging.book import PeriodFlow
from models.judging.findings import Finding, KeyFigure
from models.judging.key_figures import Reconciliation
from models.judging.trends import GroupFlow, VintagePoint
from models.judging.verdict import Check, ModelVerdict, status_of, urgency
from models.judging.where import GroupRatio
from models.policy import Policy, Pricing
from models.ranking.curves import CapCurve, cap_curve
from models.ranking.discrimination import accuracy_of
from models.remedies.case import Case
from models.remedies.correction import RemedyTerm
from models.remedies.cost import Cost
from models.remedies.replay import Remedy, RemedyYear
from models.results import Results, ResultTable
from models.sample.counting import Standing, Totals
from models.sample.sample import Sample
from models.words import capitalised, counted
from reports.content import Content, Verdict
from reports.figures import Figures
from reports.plots import Plot, Trace, curve_plot
from reports.sections.answers import answers, picture, shared_names
from reports.sections.evidence import by_band, pictures_of
from reports.sections.remedies import formula_lines
from reports.sections.view import ModelView
from reports.templating import render
from reports.wording import Reader, causes_in_words, checks_of, conclude, with_case

_FIGURES = (GroupRatio, PeriodFlow, KeyFigure, Reconciliation, GroupFlow, VintagePoint)
_TABLES = (
    Check,
    ModelVerdict,
    *_FIGURES,
    Cause,
    Remedy,
    RemedyYear,
    RemedyTerm,
    Cost,
    InputWeight,
    InputRatio,
)


@dataclass(frozen=True)
class GradeRow:
    name: str
    rows: float
    defaults: float
    expected: float


@dataclass(frozen=True, eq=False)
class Assessment:
    """Its figures are those of the whole table. With weights, `defaults` and `expected` are the book's."""

    name: str
    sample: Sample
    policy: Policy
    columns: Mapping[str, str]  # by role
    notes: Sequence[str]
    grades: Sequence[GradeRow]
    findings: Sequence[Finding]
    tables: Results
    case: Case
    pricing: Pricing
    reader: Reader = "command"
    warnings: int = 0  # so many of the first notes are about something that may falsify the result

    @cached_property
    def results(self) -> Results:
        """The tables, with the findings in the reader's words."""
        checks = checks_of(self.findings, self.sample.calendar, self.reader)
        verdict = with_case(
            conclude(checks, self.sample.outcome_months), self.case, self.sample.calendar, self.reader
        )
        case = causes_in_words(self.case, self.sample.calendar, self.reader), *self.case.tables
        return Results(
            [*(self.tables[each] for each in _FIGURES), Check.of(checks), ModelVerdict.of([verdict]), *case]
        )

    @property
    def formula(self) -> list[str]:
        """Of the proposed remedy; nothing without PDs."""
        if not (chosen := self.case.chosen):
            return []
        return formula_lines([each for each in self.results[RemedyTerm] if each.remedy == chosen.remedy])

    @cached_property
    def _totals(self) -> Totals:
        return self.sample.totals(self.sample.window.periods)

    @property
    def rows(self) -> int:
        return round(self._totals.rows[Standing.JUDGED])

    @property
    def defaults(self) -> float:
        defaults = float(self._totals.defaults[Standing.JUDGED])
        return int(defaults) if defaults.is_integer() else defaults

    @property
    def expected(self) -> float | None:
        return self._totals.pds if self.sample.has_pds else None

    @property
    def auc(self) -> float | None:
        index = accuracy_of(self.sample.window).pooled("accuracy_ratio")
        return None if index.reason else (1 + index.estimate) / 2

    @property
    def cap(self) -> CapCurve | None:
        return cap_curve(accuracy_of(self.sample.window).scores, self.sample.horizon)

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
        return f"{rows} with {defaults} within {self.sample.span}{expected}{auc}."

    @property
    def actions(self) -> list[str]:
        checks = sorted(self.results[Check], key=lambda check: check.colour != "red")
        return list(dict.fromkeys(check.action for check in checks if check.action))

    def lines(self) -> Iterator[str]:
        yield f"{self.name}: {self.verdict.word}. {self.figures}"
        for answer in answers(self._view).values():
            text = f"{capitalised(answer.headline)}."
            if answer.colour in ("red", "amber"):
                text = " ".join(row.reason for row in answer.told)
            yield f"  {answer.question:<10}{answer.word.lower():<13}{text}"
        (verdict,) = self.results[ModelVerdict]
        yield from (
            f"{title}: {text}" for title, text in (("Why", verdict.why), ("Cost", verdict.cost)) if text
        )
        yield from (f"What to do: {action}" for action in self.actions)

    def as_json(self, report: str) -> str:
        def records(table: type[ResultTable]) -> list[dict[str, object]]:
            return [
                {
                    key: None if isinstance(value, float) and not math.isfinite(value) else value
                    for key, value in vars(row).items()
                }
                for row in self.results[table]
            ]

        content = {
            "rows": self.rows,
            "defaults": self.defaults,
            "expected": self.expected,
            "auc": self.auc,
            "verdict": self.verdict.status,
            "window": self.sample.outcome_months,
            "columns": self.columns,
            "notes": self.notes,
            "checks": records(Check),
            "key_figures": records(KeyFigure),
            "reconciliation": records(Reconciliation),
            "causes": records(Cause),
            "remedies": records(Remedy),
            "formula": " ".join(self.formula),
            "report": report,
        }
        return json.dumps(content, indent=2, allow_nan=False)

    def page(self) -> str:
        view = self._view
        has_dates = len(self.results[PeriodFlow]) > 1
        shown = [
            check
            for check in sorted(self.results[Check], key=urgency)
            if check.colour in ("red", "amber") and check.question in ("shape", "segment")
        ]
        plots = [
            *(plot for check in shown for plot in pictures_of(view, check)),
            picture(view) if has_dates else None,
        ]
        plots = list({each.title: each for each in (*plots, *by_band(view)) if each}.values())
        return render(
            "assessment.html",
            result=self,
            view=view,
            views=[view],
            answers=answers(view),
            plots=[*plots, *self._cap()],
            page_figures=Figures("assessment"),
            lean=False,
            **shared_names(),
        )

    @cached_property
    def _view(self) -> ModelView:
        """As a monthly report would hold it, so that both are worded and drawn by the same code."""
        now = {table.table_name: self.results[table].frame.assign(model=self.name) for table in _TABLES}
        data = {"layout": "outcomes", "outcome_window": self.sample.outcome_months}
        settings = {"data": data, "policy": self.policy.model_dump(), "models": {self.name: {}}}
        return ModelView(Content(self.name, self.sample.calendar, 0, settings=settings, now=now), self.name)

    def _cap(self) -> list[Plot]:
        if not (cap := self.cap):
            return []
        reading = (
            "The share of defaults that the riskiest rows account for. The higher the curve, the better."
        )
        curve = Trace("main", cap.obligor_share, cap.default_share, "the model")
        return [curve_plot("CAP curve", [curve], "share of the book, riskiest first", reading)]
