"""The course of a finding over time: each accused group's defaults by period, and the vintage curves."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from models.compute.arrays import Bools, Floats, Ints
from models.judging.book import Book
from models.judging.findings import Finding
from models.judging.flows import Flows, band_of
from models.judging.groupings import BAND, Grouping, Range, Vintage
from models.results import ResultTable, Rows
from models.sample.cohorts import Cohorts

_FEWEST_IN_VIEW = 0.1  # the share of a vintage's loans below which its curve ends


class GroupFlow(ResultTable, name="group_flows"):
    """The `flows` of each group that has a finding, named by that finding's `subject`, beside those of the
    rest of the book.
    """

    subject: str
    period: str
    observed: float
    expected: float
    at_risk: float
    rest_observed: float
    rest_expected: float
    horizon: int = 0


class VintagePoint(ResultTable, name="vintage_curves"):
    """The share of a vintage's loans that have defaulted by an `age` in periods, and the share that their PDs
    `expected`. Only loans that entered within the window count, and `in_view` of them were seen at that age.
    Rows with a `subject` pool the vintages that this finding is about.
    """

    vintage: str
    age: int
    observed: float
    expected: float
    in_view: float
    subject: str = ""
    horizon: int = 0


def trends(
    book: Book, findings: Sequence[Finding], *, horizon: int = 0, all_vintages: bool = True
) -> list[Rows[ResultTable]]:
    """`horizon` is that of the findings on this book, which is 0 unless the model is judged at several."""
    book = book.heard
    groups = {
        each.subject: each.ranges
        for each in findings
        if each.ranges and each.horizon == horizon and each.colour in ("red", "amber")
    }
    tables: list[Rows[ResultTable]] = [
        GroupFlow.of(row for each in groups.items() for row in _group_flows(book, *each, horizon))
    ]
    for vintage in (each for each in book.groupings if isinstance(each, Vintage) and book.periods):
        accused = {
            name: each for name, own in groups.items() for each in own if each.column == vintage.column
        }
        if accused or all_vintages:
            tables.append(VintagePoint.of(_vintage_curves(book, vintage, accused, horizon)))
    return tables


def _members(groupings: Sequence[Grouping], ranges: Sequence[Range], rows: Cohorts) -> Cohorts:
    by_column = {each.column: each for each in groupings}
    inside: Bools = ~np.isnan(rows.score)
    for column, lower, upper in ranges:
        values = band_of(rows.score) if column == BAND else by_column[column].values(rows)
        inside &= (values >= lower) & (values <= upper)
    return rows.bare().select(inside)


def _group_flows(book: Book, subject: str, ranges: Sequence[Range], horizon: int) -> Iterator[GroupFlow]:
    whole = book.flows
    if not (span := whole.span(book.window, book.layout.first)):
        return
    own = book.even_flows(partial(_members, book.groupings, ranges)).spread(whole.timing)

    def by_period(flows: Flows) -> Floats:
        counts = flows.observed.sum(axis=2), flows.expected.sum(axis=2), flows.at_risk
        return whole.by_period(span.weights[..., None] * np.stack(counts, axis=-1))

    inside = by_period(own)
    columns = np.column_stack([inside, (by_period(whole) - inside)[:, :2].clip(0)])
    for at in np.flatnonzero(whole.by_period(span.weights)).tolist():
        period = book.sample.label(int(whole.cohorts[at]) + book.sample.timed)
        observed, expected, at_risk, rest_observed, rest_expected = columns[at].tolist()
        yield GroupFlow(subject, period, observed, expected, at_risk, rest_observed, rest_expected, horizon)


def _stretches(
    first_period: int, stretch: int, steps: int, estimator: str, period: int, rows: Cohorts
) -> Floats:
    """A loan's life is cut into stretches of one horizon, each with the PD of its beginning.

    Of those that begin in one cohort: the defaults, and the PDs and the loans that are last seen, by the
    stretch's number and the step within it. There is one step if defaults have no dates.
    """
    assert rows.entered is not None
    age, shape = period - rows.entered, (max(period - first_period, 0) // stretch + 1, steps)
    begins = np.flatnonzero(
        (age % stretch == 0) & (age >= 0) & (rows.entered > first_period) & ~np.isnan(rows.score)
    )
    rows, start, size = rows.bare().take(begins), age[begins] // stretch * steps - 1, shape[0] * steps
    last, defaulted = start + rows.periods_seen(steps, estimator), rows.defaulted(steps)
    weight = np.ones(len(rows)) if rows.weight is None else rows.weight
    sums = [
        np.bincount((start + rows.lifetime)[defaulted], weight[defaulted], size),
        np.bincount(last, weight * rows.score, size),
        np.bincount(last, weight, size),
    ]
    return np.array(sums, float).reshape(len(sums), *shape)


def _vintage_sums(book: Book, vintage: Vintage) -> tuple[Ints, Floats]:
    """The years in the window. And the defaults, the PDs and the loans in view, by year, stretch and step."""
    first, as_of, steps = book.layout.first, book.layout.as_of, book.layout.horizon
    stretch, per_year = book.sample.horizon, vintage.calendar.per_year
    work = partial(_stretches, vintage.first_period, stretch, steps, book.layout.estimator)
    years = np.arange(first // per_year, as_of // per_year + 1)
    sums = np.zeros((3, len(years), (as_of - first) // stretch + 1, steps))
    for period, own in book.by_cohort(work).items():
        numbers = np.arange(min(own.shape[1], (period - first) // stretch + 1))
        own = np.stack([own[0], *np.flip(np.flip(own[1:], -1).cumsum(axis=-1), -1)])[:, numbers]
        own[1:, :, as_of - period :] = 0  # a defaulter of an open cohort counts no longer than the survivors
        sums[:, (period - numbers * stretch) // per_year - years[0], numbers] += own
    return years, sums


def _vintage_curves(
    book: Book, vintage: Vintage, accused: dict[str, Range], horizon: int
) -> Iterator[VintagePoint]:
    layout, (years, sums) = book.layout, _vintage_sums(book, vintage)
    pools = [("", year, year) for year in years.tolist()]
    pools += [(subject, each.lower, each.upper) for subject, each in accused.items()]
    for subject, lower, upper in pools:
        chosen = (years >= lower) & (years <= upper) & sums[2].any(axis=(1, 2))
        if not chosen.any():
            continue
        defaults, pds, in_view = sums[:, chosen].sum(axis=1)
        spent = pds * book.flows.timing.usual / layout.horizon
        observed, expected = (_cumulative(each / np.maximum(in_view, 1e-100)) for each in (defaults, spent))
        name, seen = vintage.describe(years[chosen][0], years[chosen][-1]), in_view.ravel()
        for at in np.flatnonzero(np.cumprod(seen > _FEWEST_IN_VIEW * seen[0])).tolist():
            age = (at + 1) * book.sample.horizon // layout.horizon
            yield VintagePoint(name, age, observed[at], expected[at], seen[at], subject, horizon)


def _cumulative(rates: Floats) -> Floats:
    """From the rates of each stretch and step, which are those of the loans that began the stretch."""
    surviving = 1 - rates.cumsum(axis=1).clip(max=1)
    return (1 - np.r_[1, surviving[:-1, -1].cumprod()][:, None] * surviving).ravel()
