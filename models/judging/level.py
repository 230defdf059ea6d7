"""Do defaults run at the number that the issued PDs say?

The cycle is a log-normal factor with mean 1 and a persistence of 0.95 a month, averaged over the span. The
last year's flows still hold PDs that are up to two years old. So a red also needs the PDs issued in the last
year to be outside the tolerance by themselves, and nearer to the ratio that was found than to 1.

With a benchmark, the same is asked of the PDs times the cycle that the market shows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.judging.book import Book, Comparison
from models.judging.doubts import with_doubts
from models.judging.findings import LARGEST_MISSED, Colour, Finding, KeyFigure, colour_without_finding
from models.judging.flows import Flows, Span, Spans
from models.judging.market import MarketCycle
from models.judging.ratio import BEYOND_THE_CYCLE, Ratio, cycle_variance
from models.outlook import PORTFOLIO
from models.policy import Policy
from models.sample.sample import LAST_YEAR, WINDOW

_FEWEST_UNSCORED = 10  # defaults without a PD, from which they are a finding
_RULED_OUT = 0.05
# By side. The cycle that the market leaves is estimated with its doubts, so it needs less of a margin. Calm
# years are commoner than crises and make high PDs harder to prove, so that side has the larger share.
_BEYOND_THE_MARKET = {1: 0.005, -1: 0.0125}
_PRECEDENCE = {"level_wrong": 0, "level_past_pds": 2, "level_past_defaults": 2}  # any other has 1


@dataclass(frozen=True, eq=False)
class Level:
    """Of one named sample. `defaults` are those that came in its span, each once."""

    span: Span
    ratio: Ratio
    figure: KeyFigure
    comparison: Comparison
    defaults: float
    unscored: float  # further defaults, of obligors without a PD
    money: Comparison | None


@dataclass(frozen=True)
class AgainstMarket:
    """The market has moved defaults by the `factor`, and `ratio` is what that leaves."""

    factor: float
    ratio: Ratio


def levels(book: Book, spans: Spans) -> tuple[Level, Level]:
    """The window's and the last year's."""

    def of(sample: str, span: Span) -> Level:
        ratio = _ratio(book, span)
        figure = replace(book.figure(sample, "ratio", span, ratio.estimates), limit=book.policy.tolerance)
        money = Comparison(*book.money.totals(span), 0, book.has_counts) if book.money else None
        return Level(span, ratio, figure, book.compare(span), *book.defaults_in(span), money)

    return of(WINDOW, spans.window), of(LAST_YEAR, spans.year)


def check_level(book: Book) -> Finding:
    return with_doubts(book, lambda reading: [_check(reading)])[0]


def in_its_group(level: Finding, groups: Sequence[Finding], policy: Policy) -> Finding:
    """A gap that lies in one segment says nothing of the cycle, or of the other PDs."""
    if level.claim not in ("level_cycle", "level_economy", "level_pds_moved", "level_wrong"):
        return level
    for each in (each for each in groups if (each.question, each.horizon) == ("segment", level.horizon)):
        rest, side = each.facts.get("rest"), level.facts["side"]
        is_alone = isinstance(rest, Comparison) and policy.side(rest.observed, rest.expected) != side
        if is_alone and each.facts["side"] == side:
            return replace(level, claim="level_in_group", facts={**level.facts, "group": each.subject})
    return level


def _check(book: Book) -> Finding:
    facts: dict[str, object] = {"sample": book.sample, "before_restart": _before_the_restart(book)}
    if not (spans := book.spans):
        return Finding("level_nothing", "grey", facts, "level", PORTFOLIO)
    tolerance, (window, year) = book.policy.tolerance, levels(book, spans)
    detectable = min(each.ratio.detectable(tolerance) for each in (window, year))
    off = [
        (_claim(book, book.flows, spans, each.span, each.ratio, BEYOND_THE_CYCLE), each, side)
        for each in (window, year)
        if (side := each.ratio.side(tolerance))
    ]
    shown = {}
    if isinstance(market := book.market, MarketCycle):
        shown = {each: _against(book, market, each.span) for each in (window, year)}
        off = _given_the_market(book, market, spans, shown, off)
    if off:
        claim, leading, side = min(off, key=lambda each: _PRECEDENCE.get(each[0], 1))
        colour: Colour = "red" if claim == "level_wrong" else "amber"
        cause = "too low" if side > 0 else "too high"
    else:
        (claim, colour), leading, side = _without_error(book, window, year, detectable), window, 0
        cause = "unscored" if claim == "level_unscored" else ""
    other = year if leading is window else window
    facts |= {
        "side": side,
        "leading": leading,
        "other": other if other.span.first != leading.span.first else None,
        "benchmark": book.policy.benchmark,
        "market": shown.get(leading, market),
        "unscored": window.unscored,
        "overlap": book.sampling.overlap,
        "last_issued": book.sample.label(_last_issued(book)),
    }
    return Finding(claim, colour, facts, "level", PORTFOLIO, leading.figure, detectable, cause)


def _ratio(book: Book, span: Span) -> Ratio:
    flows, sample = book.flows, book.sample
    expected = flows.by_period(span.weights * flows.expected.sum(axis=2))
    variance = cycle_variance(expected, sample.calendar.per_year, book.policy.cycle, sample.outcome_months)
    dispersion = book.dispersion(span)
    observed, total = (count / dispersion for count in flows.totals(span))
    return Ratio(observed, total, variance)


def _against(book: Book, market: MarketCycle, span: Span) -> AgainstMarket:
    expected = book.flows.by_period(span.weights * book.flows.expected.sum(axis=2))
    factor, plain = float(expected @ market.factors / max(expected.sum(), 1e-100)), _ratio(book, span)
    left = Ratio(plain.observed, plain.expected * factor, market.variance(expected * market.factors))
    return AgainstMarket(factor, left)


def _given_the_market(
    book: Book,
    market: MarketCycle,
    spans: Spans,
    shown: Mapping[Level, AgainstMarket],
    off: Sequence[tuple[str, Level, int]],
) -> list[tuple[str, Level, int]]:
    """PDs that are to follow the cycle themselves, as a `cycle` of 0 says, get no allowance for it."""
    tolerance, flows, found = book.policy.tolerance, book.flows, []
    flows = replace(flows, expected=flows.expected * flows.by_cohort(market.factors)[..., None])
    for level, own in shown.items():
        if book.policy.cycle and (side := own.ratio.side(tolerance)):
            claim = _claim(book, flows, spans, level.span, own.ratio, _BEYOND_THE_MARKET[side])
            found += [(claim, level, side)] if claim == "level_wrong" else []
    for claim, level, side in off:
        is_excused = claim == "level_cycle" or (claim == "level_wrong" and book.policy.cycle)
        if is_excused and shown[level].factor ** (2 * side) > tolerance:
            claim = "level_cycle" if shown[level].ratio.side(tolerance) == side else "level_economy"
        found.append((claim, level, side))
    return found


def _claim(book: Book, flows: Flows, spans: Spans, span: Span, ratio: Ratio, beyond: float) -> str:
    """For a ratio that is outside the tolerance."""
    policy, (observed, expected) = book.policy, flows.timed_totals(spans.latest)
    side = ratio.side(policy.tolerance)
    if policy.side(observed, expected) != side:
        return "level_past_pds"
    if policy.side(*flows.totals(spans.year)) != side:
        return "level_past_defaults"
    # After a mending, chance alone often takes one year's few defaults past the tolerance.
    if side * (observed - expected * ratio.estimates[0] ** 0.5) < 0:
        return "level_improving"
    if policy.conservative and side < 0:
        return "level_conservative"
    if ratio.chance(side) >= beyond:
        return "level_pds_moved" if _only_the_pds_moved(book, spans, side) else "level_cycle"
    return "level_provisional" if span.provisional else "level_wrong"


def _only_the_pds_moved(book: Book, spans: Spans, side: int) -> bool:
    """From the window's earlier periods to the last year."""
    flows, earlier = (
        book.flows,
        replace(spans.window, weights=spans.window.weights * (spans.year.weights == 0)),
    )
    rows = [span.weights.sum(axis=1) @ flows.rows.sum(axis=1) for span in (earlier, spans.year)]
    if not all(rows):
        return False
    before, now = (
        np.divide(flows.totals(span), size) for span, size in zip((earlier, spans.year), rows, strict=True)
    )
    return not book.policy.side(now[0], before[0]) and book.policy.side(now[1], before[1]) == -side


def _without_error(book: Book, window: Level, year: Level, detectable: float) -> tuple[str, Colour]:
    """A green needs power, and must not rest on old PDs or on the obligors that happen to have one."""
    policy, ratio = book.policy, window.ratio
    if colour_without_finding(detectable) == "grey":
        usual = min(policy.tolerance, Policy().tolerance)
        if replace(ratio, variance=0).detectable(usual) > LARGEST_MISSED:
            return "level_few_defaults", "grey"
        return "level_short_record" if ratio.detectable(
            usual
        ) > LARGEST_MISSED else "level_too_tolerant", "grey"
    if _could_be_far_off(ratio):
        return "level_uncertain", "grey"
    if _last_issued(book) < book.layout.as_of - book.sample.calendar.per_year:
        return "level_stale", "grey"
    scored, unscored = window.comparison.observed, float((window.span.weights * book.flows.unscored).sum())
    if unscored >= _FEWEST_UNSCORED and policy.side(scored + unscored, scored):
        return "level_unscored", "amber"
    is_off = any(policy.side(each.ratio.observed, each.ratio.expected) for each in (window, year))
    return "level_not_clearly_off" if is_off else "level_right", "green"


def _last_issued(book: Book) -> int:
    return int(book.flows.cohorts[book.flows.rows.any(axis=1)][-1])


def _could_be_far_off(ratio: Ratio) -> bool:
    """Power is a statement about the test. This asks whether the count that came rules a large error out."""
    chances = (
        replace(ratio, expected=ratio.expected * LARGEST_MISSED**side).chance(-side) for side in (1, -1)
    )
    return max(chances) > _RULED_OUT


def _before_the_restart(book: Book) -> Comparison | None:
    """A restart changes no PD, so a gap that it has set aside is still told."""
    since = book.sample.since
    if since <= book.layout.first or not (span := book.flows.span(book.window, book.layout.first)):
        return None
    earlier = replace(span, weights=span.weights * (book.flows.cohorts < since)[:, None])
    is_off = earlier.weights.any() and _ratio(book, earlier).side(book.policy.tolerance)
    return book.compare(earlier) if is_off else None
