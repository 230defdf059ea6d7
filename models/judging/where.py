"""Are the PDs right at the safe and the risky end, and in every segment and vintage?"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from math import nan

import numpy as np
from scipy import special

from models.compute.arrays import Floats
from models.judging.book import Book, Comparison
from models.judging.cells import Cells, CellSums, sums_by
from models.judging.doubts import with_doubts
from models.judging.findings import LARGEST_MISSED, Colour, Finding, colour_without_finding
from models.judging.flows import Spans
from models.judging.groupings import PdBands
from models.judging.search import (
    LATEST,
    RED,
    WINDOW,
    YEAR,
    Family,
    GroupError,
    Runs,
    detectable_in,
    find_errors,
    segment_families,
)
from models.outlook import PORTFOLIO
from models.policy import Policy
from models.results import ResultTable, Rows
from models.sample import sample as named
from models.sample.cohorts import Cohorts

_OFF_THE_LINE = 0.4  # the share of the bands' misfit that an error of the slope may leave
_END = 0.25  # the share of the expected defaults in which the power of `shape` is stated


class GroupRatio(ResultTable, name="groups"):
    """Observed and expected defaults of the obligors `at_risk` in the window, in each band of PD, segment,
    vintage and loan age. They are averages over the open cohorts, as in `flows`. `relative` is their ratio
    over that of the whole book in the same periods, with its 95% interval. With an exposure, the defaults
    are given in money too. `horizon` is 0 unless the model is judged at several.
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
    at_risk: float = nan


def check_groups(book: Book) -> tuple[list[Finding], Rows[GroupRatio]]:
    """Without a configured segment, vintages and loan ages are still searched, but only a finding is told."""
    check = cache(_check)
    return with_doubts(book, lambda reading: check(reading)[0]), check(book.heard)[1]


def _check(book: Book) -> tuple[list[Finding], Rows[GroupRatio]]:
    has_segments = any(not grouping.ordered for grouping in book.groupings)
    questions = ("shape", "segment")[: 1 + has_segments]
    spans = book.spans
    if not spans or not all(book.flows.totals(spans.window)):
        facts = {"sample": book.sample, "is_followed": bool(spans)}
        return [
            Finding("groups_nothing", "grey", facts, each, PORTFOLIO) for each in questions
        ], GroupRatio.of([])
    bands = PdBands.of(np.einsum("ca,cab->b", spans.window.weights, book.flows.expected))
    groupings = (bands, *book.groupings)
    reweightings: list[Callable[[Cohorts], Cohorts]] = [Cohorts.in_money] if book.money else []
    if book.sampling.default_weight:
        reweightings.append(book.sampling.noise)
    per_year = book.sample.calendar.per_year
    cells = CellSums(book.flows, spans, groupings, book.policy.cycle, per_year, reweightings).over(
        book.shards
    )
    axes = [Runs.of(grouping, values) for grouping, values in zip(groupings, cells.values.T, strict=True)]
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


def _finding(book: Book, spans: Spans, cells: Cells, error: GroupError, question: str) -> Finding:
    span, inside, name = error.span, error.family.cells_of(error.group), error.family.describe(error.group)
    own, rest = (
        Comparison(
            cells.observed[part, span].sum(),
            cells.expected[part, span].sum(),
            cells.at_risk[part, span].sum(),
            book.has_counts,
        )
        for part in (inside, ~inside)
    )
    on_its_own = book.policy.side(own.observed, own.expected) == error.side
    colour: Colour = "amber"
    if not _lasts(error, book.policy.tolerance):
        claim = "group_past"
    elif book.policy.conservative and not (on_its_own and error.side > 0):
        claim = "group_conservative"
    elif error.chance >= RED:
        claim = "group_possible"
    elif spans[span].provisional:
        claim = "group_provisional"
    else:
        claim, colour = "group_wrong", "red"
    money = None
    if book.money:
        defaulted, expected = cells.extras[inside, span, 0].sum(axis=0)
        money = Comparison(defaulted, expected, 0, book.has_counts)
    facts = {
        "sample": book.sample,
        "side": error.side,
        "on_its_own": on_its_own,
        "book_side": book.policy.side(own.observed + rest.observed, own.expected + rest.expected),
        "tilt": _tilt(cells, error) if question == "shape" else 0,
        "share": float(error.family.weights[error.group]),
    }
    scale, total, scaled = error.dispersion[span], error.total[span], error.scaled[span]
    relative = _relative(own.observed / scale, scaled / scale, total / scale)
    weight = float(error.family.weights[error.group])
    ranges = error.family.ranges(error.group)
    return Finding(
        claim,
        colour,
        facts | {"own": own, "rest": rest, "money": money},
        question,
        name,
        figure=book.figure(
            named.LAST_YEAR if span == YEAR else named.WINDOW, "relative", spans[span], relative
        ),
        detectable=detectable_in(scaled / total, total / scale, weight, book.policy.tolerance),
        cause="" if question == "shape" else error.family.cause(error.group),
        ranges=ranges,
    )


def _tilt(cells: Cells, error: GroupError) -> int:
    """1 if the PDs are too flat, -1 if too steep, and 0 if the bands' errors lie on no line."""
    (axis,), span = error.family.axes, error.span
    columns = (cells.observed, cells.scaled[..., 0], cells.expected, cells.at_risk)
    table = sums_by(axis.codes, np.column_stack([each[:, span] for each in columns]))
    observed, scaled, expected, at_risk = table[(table[:, 1:] > 0).all(axis=1)].T
    first, last = axis.runs[error.group]
    if len(observed) < 2 or not observed.any() or (first > 0 and last < len(axis.distinct) - 1):
        return 0
    lines = scaled * (expected / at_risk) ** np.linspace(-2, 2, 161)[:, None]
    misfits = 2 * special.kl_div(observed, lines * observed.sum() / lines.sum(axis=1, keepdims=True)).sum(1)
    noise = (len(observed) - 2) * error.dispersion[span]
    tilt = error.side if first > 0 else -error.side
    is_line = misfits.min() - noise <= _OFF_THE_LINE * misfits[len(misfits) // 2]
    return tilt if is_line and np.sign(misfits.argmin() - len(misfits) // 2) == tilt else 0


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
) -> Finding:
    if not families:
        return Finding("groups_alike", "grey", question=question, subject=PORTFOLIO)
    total = cells.observed[:, WINDOW].sum()
    shares = np.concatenate([each.sums(cells.scaled[:, WINDOW, :1])[:, 0] for each in families]) / total
    weights = np.concatenate([each.weights for each in families])
    if question == "shape":
        first, last = families[0].axes[0].runs.T
        at_an_end = (first == 0) | (last == last.max())
        typical = int(np.where(at_an_end, np.abs(shares - _END), np.inf).argmin())
    else:  # the group in which half of the defaults have no larger one, leaving out a majority
        order = np.argsort(shares)[: max(np.count_nonzero(shares <= 0.5 + 1e-9), 1)]
        typical = int(order[np.searchsorted(shares[order].cumsum(), shares[order].sum() / 2)])
    total /= np.concatenate([_dispersion(book, cells, each)[:, WINDOW] for each in families])[typical]
    detectable = detectable_in(shares[typical], total, weights[typical], book.policy.tolerance)
    claim, colour = "groups_right", colour_without_finding(detectable)
    if colour == "grey":
        usual = detectable_in(shares[typical], total, weights[typical], Policy().tolerance)
        claim = "groups_too_tolerant" if usual <= LARGEST_MISSED else "groups_few_defaults"
    facts = {
        "names": [each.name for each in book.groupings],
        "share": shares[typical],
        "errors": causes,
        "tested": False,
    }
    return Finding(claim, colour, facts, question, PORTFOLIO, detectable=detectable)


def _dispersion(book: Book, cells: Cells, family: Family) -> Floats:
    observed, expected, scaled = map(family.sums, (cells.observed, cells.expected, cells.scaled[..., 0]))
    noise = family.sums(cells.extras[:, :, -1, 1]) if book.sampling.default_weight else 0.0
    return book.sampling.dispersion(np.maximum(observed, scaled), expected, noise)


def _ratios(book: Book, cells: Cells, axes: Sequence[Runs]) -> Iterator[GroupRatio]:
    total = cells.observed[:, WINDOW].sum()
    money = cells.extras[:, WINDOW, 0] if book.money else np.zeros((len(cells.values), 2))
    counts = (cells.observed, cells.expected, cells.at_risk, cells.scaled[..., 0])
    columns = np.column_stack([*(each[:, WINDOW] for each in counts), money])
    for axis in (axis for axis in axes if len(axis.runs)):
        family = Family((axis,), 1)
        sums, dispersion = family.sums(columns), _dispersion(book, cells, family)[:, WINDOW]
        single = np.flatnonzero(axis.runs[:, 0] == axis.runs[:, 1]).tolist()
        for run in single if axis.grouping.ordered else sorted(single, key=axis.describe):
            observed, expected, at_risk, scaled, *exposures = sums[run]
            relative = _relative(*(count / dispersion[run] for count in (observed, scaled, total)))
            defaulted, at_stake = exposures if book.money else (nan, nan)
            name = axis.grouping.name, axis.describe(run)
            yield GroupRatio(*name, observed, expected, *relative, defaulted, at_stake, at_risk=at_risk)


def _relative(observed: float, scaled: float, total: float) -> tuple[float, float, float]:
    """With Clopper and Pearson's interval."""
    rest = max(total - observed, 0)
    lower = special.betaincinv(observed, rest + 1, 0.025) if observed else 0.0
    upper = special.betaincinv(observed + 1, rest, 0.975) if rest > 1e-9 else 1.0
    with np.errstate(all="ignore"):
        value, lower, upper = np.divide([observed, lower * total, upper * total], scaled).tolist()
    return value, lower, upper
