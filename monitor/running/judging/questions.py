"""The checks of a model's forecasts as they were issued."""

from collections.abc import Callable, Iterator

from models.judging.book import Book
from models.judging.checks import Check
from models.judging.horizons import at_horizon
from models.judging.level import check_level
from models.judging.open_cohorts import RankedBook, check_ranking
from models.judging.where import check_groups
from models.ranking.discrimination import ALL_INDICES
from models.results import ResultTable, Rows
from monitor.running.judging.evidence import Evidence
from monitor.running.scoring.samples import sample_rows


def level(evidence: Evidence) -> Iterator[Rows[ResultTable]]:
    return _at_each_horizon(evidence, lambda book: ([check_level(book)], book.period_flows()))


def groups(evidence: Evidence) -> Iterator[Rows[ResultTable]]:
    return _at_each_horizon(evidence, check_groups)


def _at_each_horizon(
    evidence: Evidence, ask: Callable[[Book], tuple[list[Check], Rows[ResultTable]]]
) -> Iterator[Rows[ResultTable]]:
    """`ask` gives the answers and a table of their figures. The horizon is named if there are several."""
    for horizon, book in evidence.books.items() if evidence.has_pds else ():
        checks, figures = ask(book)
        if len(evidence.books) > 1:
            checks = [at_horizon(check, horizon, evidence.config.calendar) for check in checks]
            figures = figures.table.of(figures.frame.assign(horizon=horizon))
        yield Check.of(checks)
        yield figures


def ranking(evidence: Evidence) -> Iterator[Rows[ResultTable]]:
    config, as_of, horizon = evidence.config, evidence.panel.as_of, evidence.horizon
    if evidence.panel.outcome_window:
        yield Check.of(evidence.scored.check_ranking(evidence.model.policy, evidence.restart.cohort))
        return
    issued, sample = evidence.issued, evidence.samples.get(horizon)
    first = max(issued.first, evidence.restart.cohort)
    matured, latest = (
        sample_rows(issued.between(*span), horizon).view(lambda rows: rows.cohorts)
        for span in ((first, as_of - horizon + 1), (max(first, as_of - config.calendar.per_year), as_of))
    )
    pooled = (
        sample.indices[ALL_INDICES.index(("accuracy_ratio", "pooled"))]
        if sample and first == issued.first
        else None
    )
    book = RankedBook(
        config.calendar, evidence.model.policy, horizon, matured, latest, config.monitor.other_exits, pooled
    )
    yield Check.of(check_ranking(book))
