"""Causes and remedies, as the report, `assess` and `remedy` give them."""

from collections.abc import Sequence
from math import isnan

import numpy as np

from models.causes.bins import InputRatio
from models.causes.inputs import LOGIT
from models.causes.ranking import Cause
from models.policy import Pricing
from models.remedies.correction import RemedyTerm
from models.remedies.replay import NONE, Remedy, RemedyYear
from reports.content import grouped
from reports.plots import Plot, Trace
from reports.sections.view import ModelView
from reports.wording import formula

Table = tuple[Sequence[str], list[Sequence[str]]]


def chosen(view: ModelView) -> Remedy:
    return next(each for each in view.rows(Remedy) if each.chosen)


def pricing_of(view: ModelView) -> Pricing:
    own = view.content.settings["validation"]
    return Pricing.model_validate({key: own[key] for key in Pricing.model_fields.keys() & own})


def formula_lines(terms: Sequence[RemedyTerm]) -> list[str]:
    """All that a bank needs to compute the new PD, from the rows of one remedy."""
    if not terms:
        return ["The PDs stay as they are."]
    lines = ["The other model's PD is used, where there is one."]
    if terms[0].form != "challenger":
        lines = [formula(terms), "Here logit(PD) is ln(PD / (1 - PD)), for a PD of at least 0.001%."]
    if any(each.form == "indicator" for each in terms):
        lines.append("A bracket is 1 where it is true, and otherwise 0. A range includes its upper end.")
    for each in (each for each in terms if each.form == "amount" and each.column != LOGIT):
        bounds = f"{each.lower:,.12g} and {each.upper:,.12g}"
        lines.append(
            f"{each.term} is kept between {bounds}, and is {each.if_missing:,.12g} if it is missing."
        )
    return lines + ["No PD is lowered."] * (terms[-1].form == "floor")


def record_table(remedies: Sequence[Remedy]) -> Table:
    headings = ("Remedy", "Count off by", "Log loss", "Mean PD today", "Expected loss", "Capital")
    return headings, [
        (
            each.remedy + " (proposed)" * each.chosen,
            _number(each.level_error, ".2f"),
            _number(each.log_loss, ".4f"),
            _number(each.mean_pd, ".2%"),
            *(
                _number(money, ",.0f" if remedies[0].capital >= 1000 else ",.2f")
                for money in (each.expected_loss, each.capital)
            ),
        )
        for each in remedies
    ]


def year_table(years: Sequence[RemedyYear], remedy: str) -> Table:
    """No change, beside one remedy."""
    headings = (
        "Cohorts",
        "Default rate",
        "Mean PD in use",
        "With the remedy",
        "Log loss in use",
        "With the remedy",
    )
    own = grouped(years, lambda each: each.remedy)
    rows = [
        (
            each.first if each.first == each.last else f"{each.first} to {each.last}",
            *(f"{rate:.2%}" for rate in (each.default_rate, each.mean_pd, other.mean_pd)),
            *(f"{loss:.4f}" for loss in (each.log_loss, other.log_loss)),
        )
        for each, other in zip(own[NONE], own[remedy], strict=True)
    ]
    kept = (0, 1, 2, 4) if remedy == NONE else range(len(headings))
    return [headings[at] for at in kept], [[row[at] for at in kept] for row in rows]


def input_plots(view: ModelView, *, blamed: bool = True, only: str | None = None) -> list[Plot]:
    """Of the inputs that are among the causes, of the others, or of `only` one."""
    plots, causes = [], {row.subject for row in view.rows(Cause) if row.cause in ("input", "data")}
    for name, bins in grouped(view.rows(InputRatio), lambda row: row.input).items():
        if name == only or (only is None and (name in causes) == blamed):
            x, sizes = np.arange(len(bins)), np.array([row.at_risk for row in bins])
            traces = [
                Trace("bars", x, [row.observed for row in bins] / sizes, "default rate"),
                Trace("main", x, [row.expected for row in bins] / sizes, "mean PD"),
            ]
            span = " to ".join(dict.fromkeys(filter(None, (bins[0].first, bins[0].last))))
            plot = Plot(
                f"Defaults by {name}" + f", {span}" * bool(span),
                traces,
                "rate",
                x_label=name,
                reading="If the PDs give this input the right weight, the bars follow the line.",
                remark=_ends(bins),
                scale="percent",
                categories=[row.bin[len(name) + 1 :] for row in bins],
            )
            plots.append(plot)
    return plots


def _ends(bins: Sequence[InputRatio]) -> str:
    if not (bins := [row for row in bins if row.expected])[1:]:
        return ""
    first, last = (row.observed / row.expected for row in (bins[0], bins[-1]))
    return f"The first bar is {first:.2f} times its PD, and the last {last:.2f} times."


def _number(value: float, form: str) -> str:
    return "-" if isnan(value) else format(value, form)
