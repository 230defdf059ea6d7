"""The course of a finding over time: each accused group's defaults by period, and the vintage curves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from models.compute.arrays import Bools, Floats
from models.judging.book import Book
from models.judging.findings import Finding
from models.judging.flows import Flows, band_of
from models.judging.groupings import BAND, Grouping, Range, Vintage
from models.results import ResultTable, Rows
from models.sample.cohorts import Cohorts
from models.sample.statistic import Statistic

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
    own = book.layout.over(book.shards.view(partial(_members, book.groupings, ranges))).spread(whole.timing)

    def by_period(flows: Flows) -> Floats:
        counts = flows.observed.sum(axis=2), flows.expected.sum(axis=2), flows.at_risk
        return whole.by_period(span.weights[..., None] * np.stack(counts, axis=-1))

    inside = by_period(own)
    columns = np.column_stack([inside, (by_period(whole) - inside)[:, :2].clip(0)])
    for at in np.flatnonzero(whole.by_period(span.weights)).tolist():
        period = book.sample.label(int(whole.cohorts[at]) + book.sample.timed)
        observed, expected, at_risk, rest_observed, rest_expected = columns[at].tolist()
        yield GroupFlow(subject, period, observed, expected, at_risk, rest_observed, rest_expected, horizon)


@dataclass(frozen=True)
class _VintageSums(Statistic[Floats, Floats]):
    """A loan's life is cut into stretches of one horizon, each with the PD of its beginning.

    The result has the defaults, the PDs and the loans in view, by vintage, stretch and step within it.
    """

    by_row = True
    vintage: Vintage
    first: int
    as_of: int
    stretch: int  # in periods
    steps: int  # 1 if defaults have no dates
    estimator: str

    @property
    def years(self) -> range:
        per_year = self.vintage.calendar.per_year
        return range(self.first // per_year, self.as_of // per_year + 1)

    def partial(self, shard: Cohorts) -> Floats:
        assert shard.entered is not None
        shape = len(self.years), (self.as_of - self.first) // self.stretch + 1, self.steps
        is_new = shard.entered >= max(self.first, self.vintage.first_period + 1)
        rows = shard.select(is_new & ((shard.period - shard.entered) % self.stretch == 0))
        rows = rows.select(~np.isnan(rows.score))
        assert rows.entered is not None
        year = self.vintage.values(rows).astype(int) - self.years.start
        start = (year * shape[1] + (rows.period - rows.entered) // self.stretch) * self.steps - 1
        # A defaulter of an open cohort counts no longer than the survivors beside it.
        last = start + np.minimum(rows.periods_seen(self.steps, self.estimator), self.as_of - rows.period)
        weight, defaulted, size = np.ones(len(rows)), rows.defaulted(self.steps), int(np.prod(shape))
        weight = np.asarray(rows.weighted(weight))
        sums = [
            np.bincount((start + rows.lifetime)[defaulted], weight[defaulted], size),
            np.bincount(last, weight * rows.score, size),
            np.bincount(last, weight, size),
        ]
        return np.array(sums, float).reshape(len(sums), *shape)

    def finish(self, sums: Floats) -> Floats:
        return np.stack([sums[0], *np.flip(np.flip(sums[1:], -1).cumsum(axis=-1), -1)])


def _vintage_curves(
    book: Book, vintage: Vintage, accused: dict[str, Range], horizon: int
) -> Iterator[VintagePoint]:
    layout = book.layout
    statistic = _VintageSums(
        vintage, layout.first, layout.as_of, book.sample.horizon, layout.horizon, layout.estimator
    )
    sums, years = statistic.over(book.shards), np.array(statistic.years)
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
