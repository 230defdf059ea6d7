"""The figures that a user recounts, and the way from the delivered rows to those that they rest on."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import nan

from models.judging.book import Book
from models.judging.findings import KeyFigure
from models.judging.level import levels
from models.judging.ranking import ranking_of
from models.policy import Policy
from models.results import ResultTable, Rows
from models.sample.counting import Standing
from models.sample.sample import LATEST_COHORT, WINDOW, Sample, Subsample


class Reconciliation(ResultTable, name="reconciliation"):
    """[From the rows delivered to the rows judged](key-figures.md#the-reconciliation), for the periods from
    `first` to `last`. `defaults` are the rows that a default followed, where that is known.
    """

    sample: str
    item: str
    rows: int
    defaults: float
    first: str
    last: str


def key_figures(
    book: Book, psi: KeyFigure | None = None, year_before: Mapping[tuple[str, str], float] | None = None
) -> Rows[KeyFigure]:
    """`year_before` has the values that were reported then, by sample and figure. Without them, the cohort of
    a year before the latest stands in.
    """
    sample, policy = book.sample, book.policy
    figures = [*_of_cohorts(sample, sample.latest_cohort, policy)]
    figures.append(psi or KeyFigure(LATEST_COHORT, "psi", nan))
    flows = list(_of_flows(book)) if sample.has_pds else []
    figures += [each for each in flows if each.sample != WINDOW]
    figures.append(ranking_of(sample, sample.last_year, policy).figure)
    figures += [
        *_of_cohorts(sample, sample.window, policy),
        *(each for each in flows if each.sample == WINDOW),
    ]
    if not year_before:
        periods = [each - sample.calendar.per_year for each in sample.latest_cohort.periods]
        earlier = sample.subsample(LATEST_COHORT, [each for each in periods if each in sample.matured])
        year_before = {
            (each.sample, each.figure): each.value for each in _of_cohorts(sample, earlier, policy)
        }
    return KeyFigure.of(
        replace(each, horizon=sample.horizon, previous=year_before.get((each.sample, each.figure), nan))
        for each in figures
    )


def _of_cohorts(sample: Sample, part: Subsample, policy: Policy) -> Iterator[KeyFigure]:
    totals, (ranking, defaulters) = sample.totals(part.periods), ranking_of(sample, part, policy)
    obligors, defaults = totals.obligors[Standing.JUDGED], totals.defaults[Standing.JUDGED]
    values = {
        "obligors": obligors,
        "defaults": defaults,
        "mean_pd": totals.pds / obligors if obligors and sample.has_pds else nan,
        "default_rate": defaults / obligors if obligors else nan,
    }
    if part.name == WINDOW:
        values["defaulters"] = defaulters
    for name, value in values.items():
        yield KeyFigure(
            part.name, name, value if part.periods else nan, first=ranking.first, last=ranking.last
        )
    yield ranking


def _of_flows(book: Book) -> Iterator[KeyFigure]:
    """The window has plain counts already. With open cohorts its flows differ, and are `running`."""
    for level in levels(book, book.spans) if book.spans else ():
        name, rates = level.figure.sample, level.comparison
        if name != WINDOW or not book.has_counts:
            values = {
                "defaults": level.defaults,
                "mean_pd": rates.mean_pd,
                "default_rate": rates.default_rate,
            }
            for figure, value in values.items():
                yield book.figure(
                    name, f"running_{figure}" if name == WINDOW else figure, level.span, [value]
                )
        yield level.figure


def reconciliation(sample: Sample) -> Rows[Reconciliation]:
    delivered = [each for each in sorted(sample.delivered) if each >= sample.start]
    latest = sample.latest_cohort
    return Reconciliation.of(
        [*_lines(sample, latest, latest.periods), *_lines(sample, sample.window, delivered)]
    )


def _lines(sample: Sample, part: Subsample, periods: Sequence[int]) -> Iterator[Reconciliation]:
    """A row is left out for the first reason that applies, so that the lines add up."""
    if not periods:
        return
    whole, counted = (
        dict.fromkeys(("development", "open", "not_issued", "before_restart", "not_at_risk"), 0),
        [],
    )
    for period in periods:
        rows = sample.delivered.get(period, 0)
        if period < sample.live_from:
            whole["development"] += rows
        elif period + sample.horizon > sample.as_of:
            whole["open"] += rows
        elif period not in sample.periods:
            whole["not_issued"] += rows
        elif period < sample.since and period not in part.periods:
            whole["before_restart"] += rows
        else:
            whole["not_at_risk"] += rows - round(sample.sums[period].rows.sum())
            counted.append(period)
    totals = sample.totals(counted)
    lines = [(item, rows, nan) for item, rows in whole.items()]
    for standing in reversed(Standing):
        flagged = nan if standing == Standing.NO_OUTCOME else totals.flagged[standing]
        lines.append((standing.name.lower(), round(totals.rows[standing]), flagged))
    _, judged, defaults = lines[-1]
    left = totals.left if sample.other_exits == "drop" else 0
    if totals.lost or left:
        lines += [("lost_from_view", totals.lost, 0), ("other_exit", left, 0)]
        lines.append(("ranked", judged - totals.lost - left, defaults))
    everything = sum(sample.delivered.get(period, 0) for period in periods)
    for item, rows, defaults in [("delivered", everything, nan), *lines]:
        if rows or item in ("delivered", "judged", "ranked"):
            yield Reconciliation(
                part.name, item, rows, defaults, sample.label(periods[0]), sample.label(periods[-1])
            )
