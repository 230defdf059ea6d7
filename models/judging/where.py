"""Are the PDs right at the safe and the risky end, and in every segment and vintage?"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import special

from models.compute.arrays import Floats
from models.judging.book import Book
from models.judging.cells import Cells, CellSums
from models.judging.checks import (
    LARGEST_MISSED,
    RECORD_IT,
    TOO_TOLERANT,
    Check,
    colour_without_finding,
    counts_in_words,
    factor_in_words,
    money_in_words,
    power_in_words,
)
from models.judging.flows import Spans
from models.judging.groupings import PdBands
from models.judging.groups import Axis, Family, segment_families
from models.judging.search import LATEST, RED, WINDOW, YEAR, GroupError, detectable_in, find_errors
from models.outlook import PORTFOLIO
from models.policy import Policy
from models.results import ResultTable, Rows
from models.sample.statistic import Shard
from models.words import capitalised, listing

_END = 0.25  # the share of the expected defaults in which the power of `shape` is stated


class GroupRatio(ResultTable, name="groups"):
    """Observed and expected defaults over the judged span in each band of PD, segment, vintage and loan age.
    `relative` is their ratio over that of the whole book in the same periods, with its 95% interval.
    With an exposure, the defaults are given in money too.
    `horizon` is 0 unless the model is judged at several.
    """

    grouping: str
    group: str
    observed: float
    expected: float
    relative: float
    lower: float
    upper: float
    observed_exposure: float
    expected_exposure: float
    horizon: int = 0


def check_groups(book: Book) -> tuple[list[Check], Rows[GroupRatio]]:
    """Without a configured segment, vintages and loan ages are still searched, but only a finding is told."""
    has_segments = any(not grouping.ordered for grouping in book.groupings)
    questions = ("shape", "segment")[: 1 + has_segments]
    spans = book.spans
    if not spans or not all(book.flows.totals(spans.window)):
        reason = "There is no default, or no PD above zero, to compare." if spans else book.nothing_to_judge
        blind = [
            Check(each, PORTFOLIO, reason=reason, headline="nothing can be compared yet")
            for each in questions
        ]
        return blind, GroupRatio.of([])
    bands = PdBands.of(np.einsum("ca,cab->b", spans.window.weights, book.flows.expected))
    groupings = (bands, *book.groupings)
    reweightings = [Shard.in_money] * book.has_exposure + [book.sampling.noise] * bool(
        book.sampling.default_weight
    )
    cells = CellSums(
        book.flows, spans, groupings, book.policy.cycle, book.calendar.per_year, reweightings
    ).over(book.shards)
    axes = [Axis.of(grouping, values) for grouping, values in zip(groupings, cells.values.T, strict=True)]
    shape, segments = Family((axes[0],), 1) if len(axes[0].runs) else None, segment_families(axes[1:])
    checks = [
        _finding(book, spans, cells, error, "shape" if error.family is shape else "segment")
        for error in find_errors(
            cells,
            shape,
            segments,
            book.policy.tolerance,
            spans.window.provisional,
            partial(_dispersion, book, cells),
        )
    ]
    found, causes = {check.question for check in checks}, [check.subject for check in checks]
    if "shape" not in found:
        checks.insert(0, _no_finding(book, cells, "shape", [shape] if shape else [], causes))
    if "segment" not in found and has_segments:
        own = [each for each in segments if len(each.axes) == 1 and not each.axes[0].grouping.ordered]
        checks.append(_no_finding(book, cells, "segment", own, causes))
    return sorted(checks, key=lambda check: check.question != "shape"), GroupRatio.of(
        _ratios(book, cells, axes)
    )


def _finding(book: Book, spans: Spans, cells: Cells, error: GroupError, question: str) -> Check:
    span, inside, name = error.span, error.family.cells_of(error.group), error.family.describe(error.group)
    (observed, expected), (others, others_expected) = (
        (cells.observed[part, span].sum(), cells.expected[part, span].sum()) for part in (inside, ~inside)
    )
    direction = "low" if error.side > 0 else "high"
    subject = f"the {name}" if question == "shape" else f"the PDs for {name}"
    on_its_own = book.policy.side(observed, expected) == error.side
    claim = f"too {direction}" if on_its_own else f"{direction} beside the rest"
    headline, colour, why = f"{subject} are {claim}", "amber", ""
    action = "See whether it lasts."
    if not _lasts(error, book.policy.tolerance):
        headline, why = (
            f"{subject} were {claim} in the past",
            "The PDs issued in the last year do not show it.",
        )
        action = "If the model has been mended, record that with `pdwatch recalibrated`."
    elif book.policy.conservative and not (on_its_own and error.side > 0):
        why, action = (
            "The PDs are meant to be conservative.",
            "Check that the margin is the one that was intended.",
        )
    elif error.chance >= RED:
        headline = f"{subject} may be {claim}"
        why = "Among so many groups, chance could still explain it."
    elif spans[span].provisional:
        why = book.provisional
    else:
        colour = "red"
        action = (
            f"Recalibrate the PDs band by band, not only in their level, {RECORD_IT}."
            if question == "shape"
            else f"Check the data for {name}. If they are right, correct its PDs, {RECORD_IT}."
        )
    when, scale = book.when(spans[span]), error.dispersion[span]
    if book.outcome_window:
        when = when.replace("for the PDs of", "in the rows of")
    times = f", a ratio of {factor_in_words(observed / expected)}" if expected else ""
    rest = (
        f" In the rest of the book it is {factor_in_words(others / others_expected)}."
        if others_expected
        else ""
    )
    counts, total = (
        f"They had {counts_in_words(observed, expected)}{f' {when}'.rstrip()}{times}.",
        error.total[span],
    )
    if book.has_exposure:
        rest += " " + money_in_words(*cells.extras[inside, span, 0].sum(axis=0))
    weight = float(error.family.weights[error.group])
    return Check(
        question,
        name,
        *_relative(observed / scale, error.scaled[span] / scale, total / scale),
        colour,
        detectable_in(error.scaled[span] / total, total / scale, weight, book.policy.tolerance),
        f"{capitalised(headline)}. {counts}{rest} {why}".strip(),
        headline,
        action,
        "" if question == "shape" else error.family.cause(error.group),
    )


def _lasts(error: GroupError, tolerance: float) -> bool:
    """Not if the group has left the book, or if its recent defaults are within the tolerance and clearly
    nearer to their PDs than before. A small group may have no recent default by chance.
    """
    if not error.scaled[LATEST] and not error.observed[LATEST] and error.total[LATEST]:
        return False
    ratio = error.observed[error.span] / max(error.scaled[error.span], 1e-9)
    for span in (YEAR, LATEST):
        observed, scaled = (each[span] / error.dispersion[span] for each in (error.observed, error.scaled))
        within = error.side * (observed - scaled * tolerance**error.side) <= 0
        if within and error.side * 2 * (np.sqrt(ratio * scaled) - np.sqrt(observed + 0.25)) > 1.28:
            return False
    return True


def _no_finding(
    book: Book, cells: Cells, question: str, families: Sequence[Family], causes: Sequence[str]
) -> Check:
    if not families:
        headline = "the PDs are all alike" if question == "shape" else "all obligors are in one segment"
        return Check(question, PORTFOLIO, reason=f"{capitalised(headline)}.", headline=headline)
    total = cells.observed[:, WINDOW].sum()
    shares = np.concatenate([each.sums(cells.scaled[:, WINDOW, :1])[:, 0] for each in families]) / total
    weights = np.concatenate([each.weights for each in families])
    if question == "shape":
        first, last = families[0].axes[0].runs.T
        at_an_end = (first == 0) | (last == last.max())
        typical = int(np.where(at_an_end, np.abs(shares - _END), np.inf).argmin())
        headline, where = "the safe and the risky end agree with the rest", " at either end"
    else:  # the group in which half of the defaults have no larger one, leaving out a majority
        order = np.argsort(shares)[: max(np.count_nonzero(shares <= 0.5 + 1e-9), 1)]
        typical = int(order[np.searchsorted(shares[order].cumsum(), shares[order].sum() / 2)])
        names = listing([grouping.name for grouping in book.groupings], "or")
        headline = f"no group by {names} stands out"
        where = f" in a segment with {shares[typical]:.0%} of the defaults"
    total /= np.concatenate([_dispersion(book, cells, each)[:, WINDOW] for each in families])[typical]
    detectable = detectable_in(shares[typical], total, weights[typical], book.policy.tolerance)
    if (colour := colour_without_finding(detectable)) == "grey":
        headline = (
            f"there are too few defaults to compare {'the ends' if question == 'shape' else 'segments'}"
        )
        if detectable_in(shares[typical], total, weights[typical], Policy().tolerance) <= LARGEST_MISSED:
            headline = TOO_TOLERANT
    apart = f", apart from the error in {listing(causes)}" if causes and colour == "green" else ""
    reason = f"{capitalised(headline)}{apart}. {power_in_words(detectable, where)}"
    return Check(question, PORTFOLIO, colour=colour, detectable=detectable, reason=reason, headline=headline)


def _dispersion(book: Book, cells: Cells, family: Family) -> Floats:
    observed, expected, scaled = map(family.sums, (cells.observed, cells.expected, cells.scaled[..., 0]))
    noise = family.sums(cells.extras[:, :, -1, 1]) if book.sampling.default_weight else 0.0
    return book.sampling.dispersion(np.maximum(observed, scaled), expected, noise)


def _ratios(book: Book, cells: Cells, axes: Sequence[Axis]) -> Iterator[GroupRatio]:
    total = cells.observed[:, WINDOW].sum()
    money = cells.extras[:, WINDOW, 0] if book.has_exposure else np.zeros((len(cells.values), 2))
    counts = (cells.observed, cells.expected, cells.scaled[..., 0])
    columns = np.column_stack([*(each[:, WINDOW] for each in counts), money])
    for axis in (axis for axis in axes if len(axis.runs)):
        family = Family((axis,), 1)
        sums, dispersion = family.sums(columns), _dispersion(book, cells, family)[:, WINDOW]
        single = np.flatnonzero(axis.runs[:, 0] == axis.runs[:, 1]).tolist()
        for run in single if axis.grouping.ordered else sorted(single, key=axis.describe):
            observed, expected, scaled, *exposures = sums[run]
            relative = _relative(*(count / dispersion[run] for count in (observed, scaled, total)))
            in_money = exposures if book.has_exposure else [np.nan, np.nan]
            yield GroupRatio(axis.grouping.name, axis.describe(run), observed, expected, *relative, *in_money)


def _relative(observed: float, scaled: float, total: float) -> tuple[float, float, float]:
    """With Clopper and Pearson's interval."""
    rest = max(total - observed, 0)
    lower = special.betaincinv(observed, rest + 1, 0.025) if observed else 0.0
    upper = special.betaincinv(observed + 1, rest, 0.975) if rest > 1e-9 else 1.0
    with np.errstate(all="ignore"):
        value, lower, upper = np.divide([observed, lower * total, upper * total], scaled).tolist()
    return value, lower, upper
