"""The opening of a periodic validation: each model's five answers, and the opinion that pdwatch proposes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from models.judging.status import Status
from models.judging.verdict import COLOURS
from models.words import listing
from reports.content import Answer, Verdict
from reports.exports import as_text
from reports.plots import Plot
from reports.sections.answers import answers, picture
from reports.sections.validation import SCALE_QUESTIONS, scale_summaries
from reports.sections.view import ModelView
from reports.tables.accuracy import Accuracy
from reports.tables.calibration import CalibrationTest
from reports.tables.grades import ScaleTest
from reports.tables.run import RestatedResult

_WORDS: dict[Status, str] = {
    "action": "Not fit for use without review",
    "watch": "Fit for use, with reservations",
    "not_evaluable": "Cannot tell",
    "holds": "Fit for use",
}


@dataclass(frozen=True)
class FoldRecord:
    """`accuracy` is the row at the horizon nearest a year, and `before` the previous validation's value."""

    view: ModelView
    why: str
    ranks_weakly: bool = False
    accuracy: Accuracy | None = None
    before: float = math.nan


@dataclass(frozen=True)
class ProposedOpinion:
    """`verdict`, `answers` and `picture` are the monitor's. `scale` is the worst test of the rating scale."""

    view: ModelView
    status: Status
    grounds: Sequence[str]
    verdict: Verdict | None
    answers: Mapping[str, Answer]
    picture: Plot | None
    folds: FoldRecord
    scale: ScaleTest | None
    restated: Sequence[RestatedResult] = ()

    @property
    def words(self) -> str:
        return _WORDS[self.status]


def proposals(views: Sequence[ModelView]) -> list[ProposedOpinion]:
    return [_proposal(view) for view in views]


def proposed_status(verdict: Status | None, ranks_weakly: bool, is_scale_flawed: bool) -> Status:
    """Without the monitor's verdict, a good record does not show that a model holds today."""
    if verdict == "holds":
        return "watch" if ranks_weakly or is_scale_flawed else "holds"
    return "action" if ranks_weakly else verdict or "not_evaluable"


def _proposal(view: ModelView) -> ProposedOpinion:
    year = view.content.year
    assert year is not None
    report = year.report if view.name not in year.redefined else None
    verdict = report.verdicts.get(view.name) if report else None
    issued = ModelView(report, view.name) if report and verdict else None
    own = answers(issued) if issued else {}
    folds = fold_record(view)
    tests = sorted(scale_summaries(view), key=lambda row: COLOURS.index(row.colour))
    flaws = [SCALE_QUESTIONS[row.test].flaw for row in tests if row.colour in ("red", "amber")]
    grounds = [
        "The monitor has not judged it this year, so it has no five answers. `pdwatch run` gives them."
    ]
    if report and verdict:
        grounds = [f"The monitor's verdict as of {report.as_of} is \u201c{verdict.word}\u201d."]
    if folds.ranks_weakly:
        grounds.append("Over all folds, it is not shown to rank better than chance at every horizon.")
    if flaws:
        grounds.append(f"In the rating scale, {listing(flaws)}.")
    status = proposed_status(verdict.status if verdict else None, folds.ranks_weakly, bool(flaws))
    drawn = picture(issued) if issued and own else None
    proposed = ProposedOpinion(view, status, grounds, verdict, own, drawn, folds, next(iter(tests), None))
    return replace(proposed, restated=issued.rows(RestatedResult)) if issued else proposed


def fold_record(view: ModelView) -> FoldRecord:
    def spans(rows: Sequence[Accuracy | CalibrationTest]) -> str:
        return listing([view.calendar.span(horizon) for horizon in sorted({row.horizon for row in rows})])

    rows = [row for row in _pooled(view.rows(Accuracy)) if not row.reason and math.isfinite(row.lower)]
    if not rows:
        reasons = (row.reason for row in _pooled(view.rows(Accuracy)) if row.reason)
        return FoldRecord(
            view, f"Its accuracy is not evaluable: {next(reasons, 'too few forecasts have matured')}."
        )
    tests = [row for row in view.rows(CalibrationTest) if row.test == "q" and not row.reason]
    rejected = [row for row in tests if row.p_value <= view.content.settings["validation"]["amber"]]
    why = "It ranks obligors better than chance"
    if weak := [row for row in rows if row.lower <= 0]:
        why = f"Over {spans(weak)}, it is not shown to rank obligors better than chance."
    elif rejected:
        why += f". The Q test, which has no tolerance, rejects its PDs over {spans(rejected)}."
    elif tests:
        why += f", and its calibration over {spans(tests)} is not rejected."
    else:
        why += ". It has no PDs whose calibration could be tested."
    accuracy = min(rows, key=lambda row: abs(row.horizon - view.calendar.per_year))
    return FoldRecord(view, why, bool(weak), accuracy, _before(view, accuracy.horizon))


def _before(view: ModelView, horizon: int) -> float:
    if (previous := view.content.previous) is None:
        return math.nan
    # An archived table guards its text against spreadsheets.
    rows = _pooled(previous.accuracy.get(as_text(view.name), ()))
    return next((row.estimate for row in rows if row.horizon == horizon), math.nan)


def _pooled(rows: Sequence[Accuracy]) -> list[Accuracy]:
    wanted = ("portfolio", "pooled", "accuracy_ratio")
    return [row for row in rows if (row.segment, row.cohorts, row.measure) == wanted]
