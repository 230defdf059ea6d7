"""One model's five answers, its picture, and the defaults behind them, as reports and e-mails give them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from models.judging.book import PeriodFlow
from models.judging.checks import COLOURS, QUESTIONS, Check, by_urgency
from models.judging.horizons import told_in_full
from models.judging.verdict import ModelVerdict
from models.judging.where import GroupRatio
from models.policy import Policy, PolicyOverride
from models.words import capitalised
from reports.content import Answer
from reports.plots import Plot, Trace
from reports.sections.view import ModelView, in_order
from reports.tables.accuracy import Discrimination
from reports.tables.calibration import Outcome

_TITLES = {"segment": "Segments"}


@dataclass(frozen=True)
class Question:
    name: str
    title: str
    asks: str


def questions() -> list[Question]:
    return [Question(name, _TITLES.get(name, name.capitalize()), asks) for name, asks in QUESTIONS.items()]


def answers(view: ModelView) -> dict[str, Answer]:
    """By question, without those that do not apply."""
    found = {}
    for question in questions():
        rows = by_urgency(row for row in view.rows(Check) if row.question == question.name)
        if rows:
            first = rows[0]
            # A lesser finding of a rule has its full text in its alert.
            told = [
                row
                for row in told_in_full(rows)
                if row is first or row.colour == "red" or question.name != "stability"
            ]
            # Another horizon is mentioned only if something is wrong there.
            rest = [row for row in rows if not row.horizon or row.colour in ("red", "amber")]
            more = list(dict.fromkeys(row.headline for row in rest if row not in told))
            more = [each for each in more if all(each != row.headline for row in told)]
            sentences = [_beside(first, row) for row in told]
            found[question.name] = Answer(question.title, first.colour, first.headline, sentences, more)
    return found


def _beside(first: Check, row: Check) -> str:
    """A good result beside a bad one gives its figures, but no verdict of its own."""
    is_overruled = row.colour == "green" and first.colour in ("red", "amber")
    return row.reason.removeprefix(f"{capitalised(row.headline)}. ") if is_overruled else row.reason


def policy_of(view: ModelView) -> Policy:
    settings = view.content.settings
    own = settings["models"][view.name].get("policy") or {}
    return Policy.model_validate(settings.get("policy", {})).overridden(PolicyOverride.model_validate(own))


def picture(view: ModelView) -> Plot | None:
    """Defaults against the issued PDs over time. A model that has no PDs shows its ranking."""
    return _defaults(view) if view.rows(PeriodFlow) else _ranking(view)


def _defaults(view: ModelView) -> Plot:
    """Of a term structure, the horizon with the worst answer."""
    drawn = {row.horizon for row in view.rows(PeriodFlow)}
    levels = by_urgency(row for row in view.rows(Check) if row.question == "level" and row.horizon in drawn)
    horizon, tolerance = levels[0].horizon, policy_of(view).tolerance
    flows = [row for row in view.rows(PeriodFlow) if row.horizon == horizon]
    x = [view.calendar.parse(row.period) for row in flows]
    observed, expected = np.array([(row.observed, row.expected) for row in flows]).T
    traces = [
        Trace("bars", x, observed, "defaults", step=min(np.diff(x).tolist(), default=1)),
        Trace("main", x, expected, "expected from the PDs"),
        Trace("guide", x, expected * tolerance, "tolerance", column="upper end of the tolerance"),
        Trace("guide", x, expected / tolerance, column="lower end of the tolerance"),
    ]
    reading = "The bars should follow the line, though a single one may leave the tolerance by chance."
    starts = [view.calendar.parse(row.judged_from) for row in view.rows(ModelVerdict) if row.judged_from]
    restarts = [each + 0.5 for each in starts if x[0] <= each < x[-1]]
    title, label = "Defaults against the PDs as issued", f"defaults a {view.calendar.unit}"
    if horizon:
        title += f", over {view.calendar.span(horizon)}"
    plot = Plot(title, traces, label, view.calendar, reading=reading, scale="from_zero", restarts=restarts)
    if not view.content.outcome_periods:
        return plot
    label = f"defaults within {view.content.settings['data']['outcome_window']} months"
    return replace(plot, y_label=label, x_label="date of the PD", restarts=[each - 1 for each in restarts])


def _ranking(view: ModelView) -> Plot | None:
    (verdict,) = view.rows(ModelVerdict)
    rows = [row for row in view.rows(Discrimination) if row.cohorts not in ("pooled", "weighted")]
    rows = [row for row in rows if row.measure == "accuracy_ratio" and row.horizon == verdict.horizon]
    if not (rows := [row for row in rows if not row.reason]):
        return None
    x, limit = [view.calendar.parse(row.cohorts) for row in rows], policy_of(view).accuracy_ratio.amber
    traces = [
        Trace("main", x, [row.estimate for row in rows], "accuracy ratio"),
        Trace("limit", x, np.full(len(x), limit), "amber limit"),
    ]
    title = f"Ranking over {view.calendar.span(verdict.horizon)}, by cohort"
    reading = "The model has no PDs to compare the defaults with. One cohort alone is noisy."
    return Plot(
        title, traces, "accuracy ratio", view.calendar, x_label="cohort", reading=reading, scale="from_zero"
    )


def is_off(view: ModelView, group: GroupRatio) -> bool:
    """Whether a group has its whole interval outside the tolerance."""
    tolerance = policy_of(view).tolerance
    return group.lower > tolerance or group.upper < 1 / tolerance


def cohorts_apart(view: ModelView) -> Iterator[tuple[int, list[Outcome]]]:
    """Each horizon's matured cohorts that do not overlap, so that no default counts twice."""
    with_pds = [row for row in view.rows(Outcome) if not np.isnan(row.expected)]
    for horizon, rows in in_order(with_pds, lambda row: row.horizon):
        last = max(view.calendar.parse(row.cohort) for row in rows)
        yield horizon, [row for row in rows if (last - view.calendar.parse(row.cohort)) % horizon == 0]


def worst(view: ModelView, question: str, horizon: int) -> str:
    """The colour of a term structure's answer; empty if there is none."""
    colours = (row.colour for row in view.rows(Check) if (row.question, row.horizon) == (question, horizon))
    return min(colours, key=COLOURS.index, default="")
