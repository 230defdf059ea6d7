"""The case that a validator is handed: the causes, the one remedy with its record, and the cost."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import nan

import numpy as np

from models.causes.bins import InputRatio
from models.causes.draw import OTHER_ROWS
from models.causes.inputs import joined, some_rows
from models.causes.inquiry import InputWeight, Inquiry
from models.causes.ranking import Cause, ranked_causes
from models.compute.shards import Shards
from models.judging.doubts import MISSING
from models.judging.findings import Finding
from models.outlook import PORTFOLIO
from models.policy import Pricing
from models.remedies.correction import Correction, RemedyTerm
from models.remedies.cost import Cost, prices
from models.remedies.replay import NONE, Remedy, RemedyYear, Replay
from models.results import ResultTable, Rows
from models.sample.cohorts import Cohorts

# These doubt the data or the settings, and their own words say what to do.
_NOT_ON_THE_PDS = (MISSING, "rate_unstated", "red_stands", "level_unscored", "ranking_reversed")
_OF_RULES = ("accuracy_fall", "baseline_fall", "signal", "signal_doubtful", "signal_conservative")
_RAISES = 1.02  # the factor on the expected loss below which a conservative correction is none


@dataclass(frozen=True, eq=False)
class Case:
    """Of a model without a finding, it has only the remedies. `why_none` is a key of the remedy's words."""

    is_open: bool = False
    is_fitted: bool = False  # its PDs are made here, and not by the bank
    elsewhere: Sequence[Finding] = ()  # on the other horizons of a term structure, and not mended with these
    causes: Sequence[Cause] = ()
    first: str = ""  # nothing is known of the time before
    remedies: Sequence[Remedy] = ()
    correction: Correction = field(default_factory=Correction)
    why_none: str = ""
    costs: Sequence[Cost] = ()
    tables: Sequence[Rows[ResultTable]] = ()

    @property
    def chosen(self) -> Remedy | None:
        return next((each for each in self.remedies if each.chosen), None)

    def advised(self, findings: Sequence[Finding]) -> list[Finding]:
        """With the one remedy in place of each finding's own advice. An amber keeps that if there is none."""
        advice = Finding("remedy", facts={"case": self})
        is_news = bool(self.correction or any(each.cause == "data" for each in self.causes[:1]))
        return [
            replace(each, advice=advice)
            if accuses(each)
            and not any(each is own for own in self.elsewhere)
            and (is_news or (self.remedies and each.colour == "red" and each.claim != "signal"))
            else each
            for each in findings
        ]


def accuses(finding: Finding) -> bool:
    """Whether it is a red or an amber on the PDs themselves."""
    if finding.colour not in ("red", "amber") or finding.claim in _NOT_ON_THE_PDS:
        return False
    if finding.claim in _OF_RULES:
        return bool(finding.facts.get("signal", True))
    return finding.claim.partition("_")[0] in ("level", "group", "input", "ranking")


def case_of(
    inquiry: Inquiry,
    findings: Sequence[Finding],
    today: Shards[Cohorts],
    pricing: Pricing,
    *,
    in_full: bool = True,
    is_fitted: bool = False,
) -> Case:
    """`today` has the newest PDs, `described`. Unless `in_full`, only what a finding's words need is made."""
    own = 0, inquiry.book.sample.horizon
    accusing = [each for each in findings if accuses(each) and each.horizon in own]
    told = {(each.claim, each.subject) for each in accusing}
    elsewhere = [each for each in findings if accuses(each) and (each.claim, each.subject) not in told]
    case, start = Case(bool(accusing), is_fitted, elsewhere), None
    if not (accusing or in_full):
        return case
    if accusing:
        diagnosis = ranked_causes(inquiry, accusing)
        case, start = replace(case, causes=diagnosis.causes, first=diagnosis.first), diagnosis.start
    if not inquiry.book.sample.has_pds:
        return case
    sample = inquiry.book.sample
    size, obligors = today.sum(lambda rows: (len(rows), rows.weighted(np.ones(len(rows))).sum()))
    some = joined(inquiry.inputs.beside(today).sum(partial(some_rows, OTHER_ROWS / max(size, 1), (), None)))
    some = some.take(np.argsort(some.obligor, kind="stable"))
    replay = Replay(inquiry, some, start, is_fitted) if inquiry else None
    corrections = replay.corrections if replay else {NONE: Correction()}
    groups = {PORTFOLIO: (), **{each.subject: each.ranges for each in accusing if each.ranges}}
    years = (sample.outcome_months or sample.horizon * 12 / sample.calendar.per_year) / 12
    figures, sizes = prices(today, list(corrections.values()), groups, pricing, years)
    priced = dict(zip(corrections, figures, strict=True))

    has_gone = any(each.claim == "ranking_useless" for each in accusing)
    chosen, why_none = replay.choice(ranking_has_gone=has_gone) if replay else NONE, "unbeaten"
    if inquiry.book.policy.conservative and priced[chosen][0, 1] < _RAISES * priced[NONE][0, 1]:
        chosen, why_none = NONE, "conservative"
    if not (replay and replay.today):
        why_none = "changed" if replay and replay.has_changed else "few_defaults"
    remedies = [
        replace(row, expected_loss=loss, capital=capital, mean_pd=total / obligors if obligors else nan)
        for row in (replay.records(chosen) if replay else [Remedy(NONE, True, 0, nan, nan)])
        for total, loss, capital in [priced[row.remedy][0].tolist()]
    ]
    in_money = today.on_sample(lambda rows: rows.exposure is not None)
    costs = [
        Cost(
            name, size[0], size[1], now[1], then[1], now[2], then[2], in_money, round(size[2]), round(size[3])
        )
        for name, size, now, then in zip(groups, sizes.tolist(), priced[NONE], priced[chosen], strict=True)
    ]
    tables: list[Rows[ResultTable]] = [Remedy.of(remedies), Cost.of(costs)]
    tables += _evidence(replay) if replay and in_full else ()
    return replace(
        case,
        remedies=remedies,
        correction=corrections[chosen],
        why_none="ranking" if has_gone else why_none,
        costs=costs,
        tables=tables if in_full else (),
    )


def _evidence(replay: Replay) -> Iterator[Rows[ResultTable]]:
    inquiry = replay.inquiry
    yield RemedyYear.of(replay.years())
    yield RemedyTerm.of(row for name, each in replay.corrections.items() for row in each.rows(name))
    yield InputWeight.of(inquiry.weights)
    yield InputRatio.of(inquiry.ratios([each.name for each in inquiry.terms]))
