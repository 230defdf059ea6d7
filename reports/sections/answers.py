"""One model's five answers, its picture, and the defaults behind them, as reports and e-mails give them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from models.judging.book import PeriodFlow
from models.judging.findings import QUESTIONS
from models.judging.verdict import Check, ModelVerdict, told_in_full, urgency
from models.judging.where import GroupRatio
from models.policy import Policy, PolicyOverride
from models.results import DECLARED
from reports.content import Answer
from reports.plots import Plot, Trace
from reports.sections import key_figures, remedies
from reports.sections.view import ModelView
from reports.tables.accuracy import Discrimination
from reports.wording import periods_of, sample_name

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
        if not (
            rows := sorted((row for row in view.rows(Check) if row.question == question.name), key=urgency)
        ):
            continue
        first = rows[0]
        if first.colour in ("red", "amber"):  # a figure that passes has not decided anything
            rows = [row for row in rows if row.colour != "green"]
        # A lesser finding of a rule has its full text in its alert.
        in_full = ("red",) if question.name == "stability" else ("red", "amber", first.colour)
        told = [row for row in told_in_full(rows) if row is first or row.colour in in_full]
        # Another horizon is mentioned only if something is wrong there.
        rest = (row for row in rows if not row.horizon or row.colour in ("red", "amber"))
        more = dict.fromkeys(
            row.headline for row in rest if all(row.headline != each.headline for each in told)
        )
        found[question.name] = Answer(question.title, first.colour, first.headline, told, list(more))
    return found


def shared_names() -> dict[str, Any]:
    """What the macros of answers.html need, and every table."""
    names = {"questions": questions(), "is_off": is_off, "has_counts": has_counts, "key": key_figures}
    names |= {"groups_at": groups_at}
    names |= {"remedies": remedies, "sample_name": sample_name, "periods_of": periods_of}
    return names | {table.__name__: table for table in DECLARED.values()}


def policy_of(view: ModelView) -> Policy:
    settings = view.content.settings
    own = settings["models"][view.name].get("policy") or {}
    return Policy.model_validate(settings.get("policy", {})).overridden(PolicyOverride.model_validate(own))


def picture(view: ModelView, horizon: int = 0) -> Plot | None:
    """Defaults against the issued PDs over time. A model that has no PDs shows its ranking."""
    return _defaults(view, horizon) if view.rows(PeriodFlow) else _ranking(view)


def _defaults(view: ModelView, wanted: int) -> Plot:
    """Of a term structure, the horizon with the worst answer, unless one is `wanted`."""
    drawn = {row.horizon for row in view.rows(PeriodFlow)}
    drawn = drawn & {wanted} or drawn
    horizon = min(
        (row for row in view.rows(Check) if row.question == "level" and row.horizon in drawn), key=urgency
    ).horizon
    flows, tolerance = (
        [row for row in view.rows(PeriodFlow) if row.horizon == horizon],
        policy_of(view).tolerance,
    )
    x = [view.calendar.parse(row.period) for row in flows]
    observed, expected, at_risk = np.array([(row.observed, row.expected, row.at_risk) for row in flows]).T
    # A run of an earlier release has not stored the obligors at risk.
    if as_rates := not has_counts(view, horizon) and not np.isnan(at_risk).any():
        observed, expected = (each / np.where(at_risk > 0, at_risk, np.nan) for each in (observed, expected))
    traces = [
        Trace(
            "bars",
            x,
            observed,
            "default rate" if as_rates else "defaults",
            step=min(np.diff(x).tolist(), default=1),
        ),
        Trace("main", x, expected, "mean PD" if as_rates else "expected from the PDs"),
        Trace("guide", x, expected * tolerance, "tolerance", column="upper end of the tolerance"),
        Trace("guide", x, expected / tolerance, column="lower end of the tolerance"),
    ]
    above, below = int((observed > expected * tolerance).sum()), int((observed < expected / tolerance).sum())
    remark = f"Of {len(x)} bars, {above} lie above the tolerance and {below} below. Only sums are judged."
    starts = [view.calendar.parse(row.judged_from) for row in view.rows(ModelVerdict) if row.judged_from]
    restarts = [each + 0.5 for each in starts if x[0] <= each < x[-1]]
    title, label = "Defaults against the PDs as issued, in the window", f"defaults a {view.calendar.unit}"
    if horizon:
        title += f", over {view.calendar.span(horizon)}"
    plot = Plot(title, traces, label, view.calendar, remark=remark, scale="from_zero", restarts=restarts)
    if as_rates:
        span = view.calendar.span(horizon or view.rows(ModelVerdict)[0].horizon)
        return replace(plot, y_label=f"rate for {span}", scale="percent")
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
    """Whether a group differs from the book, and from its own PDs too. One bad group makes the sound ones
    differ from the book.
    """
    policy = policy_of(view)
    side = (group.lower > policy.tolerance) - (group.upper < 1 / policy.tolerance)
    accused = (row.subject for row in view.rows(Check) if row.colour in ("red", "amber"))
    return group.group in accused or side * policy.side(group.observed, group.expected) > 0


def groups_at(view: ModelView, horizon: int) -> list[GroupRatio]:
    """Those that are off come first, so that no fold hides them."""
    rows = (row for row in view.rows(GroupRatio) if row.horizon == horizon)
    return sorted(rows, key=lambda row: not is_off(view, row))


def has_counts(view: ModelView, horizon: int) -> bool:
    """Whether the flows are counts, as they are while only one cohort is open at a time."""
    return bool(view.content.outcome_periods) or (horizon or view.rows(ModelVerdict)[0].horizon) == 1
