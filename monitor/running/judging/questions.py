"""The checks of a model's forecasts as they were issued, and its key figures."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from models.judging.book import Book
from models.judging.findings import Finding, KeyFigure
from models.judging.key_figures import key_figures, reconciliation
from models.judging.level import check_level
from models.judging.ranking import check_ranking
from models.judging.trends import trends
from models.judging.where import check_groups
from models.results import ResultTable, Rows
from models.sample.sample import LATEST_COHORT
from monitor.running.judging.evidence import Evidence
from reports.tables.population import Drift


def level(evidence: Evidence) -> Iterator[Finding | Rows[ResultTable]]:
    return _at_each_horizon(evidence, lambda book: ([check_level(book)], book.period_flows()))


def groups(evidence: Evidence) -> Iterator[Finding | Rows[ResultTable]]:
    return _at_each_horizon(evidence, check_groups)


def ranking(evidence: Evidence) -> list[Finding]:
    return check_ranking(evidence.book.sample, evidence.model.policy)


def _at_each_horizon(
    evidence: Evidence, ask: Callable[[Book], tuple[list[Finding], Rows[ResultTable]]]
) -> Iterator[Finding | Rows[ResultTable]]:
    """`ask` gives the findings and a table of their figures."""
    for horizon, book in evidence.books.items() if evidence.sample.has_pds else ():
        findings, figures = ask(book)
        yield from at_horizon(evidence, horizon, findings)
        yield figures.table.of(figures.frame.assign(horizon=horizon)) if len(evidence.books) > 1 else figures


def at_horizon(evidence: Evidence, horizon: int, findings: list[Finding]) -> list[Finding]:
    """Of several horizons, each has its own alerts."""
    if len(evidence.books) == 1:
        return findings
    over = f"over {evidence.config.calendar.span(horizon)}"
    return [replace(each, horizon=horizon, cause=f"{each.cause} {over}".strip()) for each in findings]


def trends_of(evidence: Evidence, findings: list[Finding], *, in_full: bool) -> Iterator[Rows[ResultTable]]:
    """A vintage without a finding has a curve only in a full report, and at the horizon that is judged."""
    for horizon, book in evidence.books.items() if evidence.sample.has_pds else ():
        own = horizon if len(evidence.books) > 1 else 0
        yield from trends(book, findings, horizon=own, all_vintages=in_full and book is evidence.book)


def key_tables(evidence: Evidence) -> list[Rows[ResultTable]]:
    then = evidence.panel.as_of - evidence.config.calendar.per_year
    before = evidence.model.stored.read(KeyFigure, then, then)
    before = before[before["horizon"] == evidence.horizon].set_index(["sample", "figure"])["value"]
    return [key_figures(evidence.book, _psi(evidence), before.to_dict()), reconciliation(evidence.sample)]


def _psi(evidence: Evidence) -> KeyFigure | None:
    """Of what the model issued today, against what it issued at the reference."""
    column = evidence.model.settings.term_columns.get(evidence.horizon)
    label, least = evidence.config.calendar.label, evidence.config.alerts.rules.population_drift.psi
    for row in evidence.results[Drift]:
        if row.role in ("pd", "score") and column in (None, row.variable):
            first, last = (
                label(evidence.model.pds_compared_with(evidence.reference, evidence.panel.as_of)),
                label(evidence.panel.as_of),
            )
            return KeyFigure(
                LATEST_COHORT, "psi", row.psi, limit=max(least, row.limit), first=first, last=last
            )
    return None
