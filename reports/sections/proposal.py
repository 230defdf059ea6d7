"""The one opinion that pdwatch proposes for a model on the ECB's scale, and the findings behind it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isfinite, isnan, nan

from charts.kinds import ALL_CHARTS
from models.judging.findings import KeyFigure
from models.judging.verdict import ESSENTIAL, Check, ModelVerdict, urgency
from models.remedies.correction import RemedyTerm
from models.remedies.cost import Cost
from models.remedies.replay import NONE, Remedy
from models.words import listing
from reports.content import Alert, Previous, Verdict, Year
from reports.exports import as_text
from reports.plots import Plot
from reports.sections.answers import picture
from reports.sections.validation import SCALE_QUESTIONS, scale_summaries
from reports.sections.view import ModelView
from reports.tables.accuracy import Accuracy
from reports.tables.calibration import CalibrationTest

ADEQUATE, MINOR, MAJOR, SEVERE = 1, 2, 3, 4
STEPS = {
    ADEQUATE: "Adequate with no deficiencies",
    MINOR: "Adequate with minor deficiencies",
    MAJOR: "Major deficiencies identified",
    SEVERE: "Severe deficiencies identified",
}
_FROM_EFFECT = {SEVERE: 0.10, MAJOR: 0.05}  # on capital, in either direction (section 2.4.2)
_OF_STOPPED_FEEDS = ("late_data", "events_behind")
_TONES = {ADEQUATE: "green", MINOR: "amber", MAJOR: "red", SEVERE: "red", None: "grey"}


def step_words(step: int | None) -> str:
    return f"{STEPS[step]} (step {step} of 4)" if step else "Cannot tell"


@dataclass(frozen=True)
class StoredCase:
    """What the run of `as_of` made of an error in a model's PDs. `terms` are the chosen remedy's."""

    as_of: str
    verdict: ModelVerdict
    remedies: Sequence[Remedy]
    terms: Sequence[RemedyTerm]
    costs: Sequence[Cost]

    @property
    def remedy(self) -> Remedy | None:
        return next((each for each in self.remedies if each.chosen and each.remedy != NONE), None)

    @property
    def effect(self) -> float:
        """The remedy's on the capital of the whole portfolio. It is judged as it is printed."""
        if not (self.remedy and self.costs and self.costs[0].capital > 0):
            return nan
        return round(self.costs[0].remedied_capital / self.costs[0].capital - 1, 3)


@dataclass(frozen=True)
class FoldRecord:
    """`accuracy` is the row at the horizon nearest a year, and `before` the `previous` validation's."""

    why: str
    ranks_weakly: bool = False
    accuracy: Accuracy | None = None
    before: float = nan
    previous: Previous | None = None


@dataclass(frozen=True, eq=False)
class Proposal:
    """`view` has the validation's own tables, and `year` the monitor's record."""

    view: ModelView
    year: Year
    folds: FoldRecord
    case: StoredCase | None = None

    @cached_property
    def monthly(self) -> ModelView | None:
        """The model in the year's last run."""
        report, name = self.year.report, self.view.name
        is_judged = report and name in report.verdicts and name not in self.year.redefined
        return ModelView(report, name, self.view.number) if report and is_judged else None

    @property
    def verdict(self) -> Verdict | None:
        return self.monthly.verdict if self.monthly else None

    @cached_property
    def checks(self) -> list[Check]:
        return sorted(self.monthly.rows(Check), key=urgency) if self.monthly else []

    @property
    def is_current(self) -> bool:
        """Whether the monitor has answered the five questions for this very period."""
        return bool(self.monthly and self.checks and self.monthly.content.period == self.view.content.period)

    @property
    def errors(self) -> list[Check]:
        """The confirmed ones. Any other red, such as a jump of the PDs, does not show that they are wrong."""
        reds = (each for each in self.checks if each.colour == "red")
        return [each for each in reds if each.question != "stability" or each.subject in ALL_CHARTS]

    @property
    def obstacles(self) -> list[Check]:
        """What keeps a model from being called adequate, though it shows no error."""
        return [
            each
            for each in self.checks
            if (each.colour == "red" and each not in self.errors)
            or (each.colour == "grey" and each.question in ESSENTIAL)
            or each.subject in _OF_STOPPED_FEEDS
        ]

    @property
    def ambers(self) -> list[Check]:
        return [each for each in self.checks if each.colour == "amber" and each not in self.obstacles]

    @property
    def open_alerts(self) -> list[Alert]:
        return [each for each in self.year.alerts if each.model == self.view.name and each.state != "closed"]

    @property
    def scale_flaws(self) -> list[str]:
        """The long-run test takes in all PDs ever issued, so it says nothing about recalibrated ones."""
        has_restarted = self.monthly and any(each.judged_from for each in self.monthly.rows(ModelVerdict))
        flawed = (each.test for each in scale_summaries(self.view) if each.colour in ("red", "amber"))
        return [SCALE_QUESTIONS[each].flaw for each in flawed if not (each == "long_run" and has_restarted)]

    @property
    def effect(self) -> float:
        return self.case.effect if self.case else nan

    @property
    def step_of_effect(self) -> int:
        return next((step for step, least in _FROM_EFFECT.items() if abs(self.effect) >= least), MINOR)

    @property
    def fails_to_rank(self) -> bool:
        return any(each.question == "ranking" and each.subject != "accuracy_fall" for each in self.errors)

    @property
    def has_unpriced_red(self) -> bool:
        """No remedy measures a validator's own finding, another horizon's, or one of the first release."""
        priced = (0, self.case.verdict.horizon) if self.case and not isnan(self.effect) else ()
        return (
            any(each.horizon not in priced for each in self.errors)
            or any(each.is_own and each.severity == "red" for each in self.open_alerts)
            or bool(self.verdict and self.verdict.status == "action" and not self.checks)
        )

    @cached_property
    def step(self) -> int | None:
        """None is "cannot tell". Missing evidence hides no major deficiency, and makes no model adequate."""
        priced = self.step_of_effect if self.errors else ADEQUATE
        if self.fails_to_rank or priced == SEVERE:
            return SEVERE
        if self.has_unpriced_red or priced == MAJOR:
            return MAJOR
        if self.obstacles or not self.is_current:
            return None
        lesser = self.errors, self.ambers, self.open_alerts, self.scale_flaws, self.folds.ranks_weakly
        return MINOR if any(lesser) else ADEQUATE

    @property
    def words(self) -> str:
        return step_words(self.step)

    @property
    def tone(self) -> str:
        return _TONES[self.step]

    @property
    def advice(self) -> list[str]:
        """That of the findings which decide, or else of the lesser ones."""
        found = [*self.errors, *self.obstacles, *(() if self.errors else self.ambers)]
        return list(dict.fromkeys(each.action for each in found if each.action))

    @property
    def plots(self) -> list[Plot]:
        drawn = picture(self.monthly) if self.monthly and self.checks else None
        return [drawn] if drawn else []

    def figure(self, name: str, sample: str = "latest_cohort") -> KeyFigure:
        """Without a value if the model has no such figure."""
        own = (each for each in self.view.rows(KeyFigure) if (each.sample, each.figure) == (sample, name))
        return next(own, KeyFigure(sample, name, nan))


def fold_record(view: ModelView, previous: Previous | None = None) -> FoldRecord:
    def spans(rows: Sequence[Accuracy | CalibrationTest]) -> str:
        return listing([view.calendar.span(horizon) for horizon in sorted({row.horizon for row in rows})])

    rows = [row for row in _pooled(view.rows(Accuracy)) if not row.reason and isfinite(row.lower)]
    if not rows:
        reasons = (row.reason for row in _pooled(view.rows(Accuracy)) if row.reason)
        return FoldRecord(
            f"Its accuracy is not evaluable: {next(reasons, 'too few forecasts have matured')}."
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
    # An archived table guards its text against spreadsheets.
    earlier = _pooled(previous.accuracy.get(as_text(view.name), ())) if previous else []
    before = next((row.estimate for row in earlier if row.horizon == accuracy.horizon), nan)
    return FoldRecord(why, bool(weak), accuracy, before, previous)


def _pooled(rows: Sequence[Accuracy]) -> list[Accuracy]:
    wanted = ("portfolio", "pooled", "accuracy_ratio")
    return [row for row in rows if (row.segment, row.cohorts, row.measure) == wanted]
