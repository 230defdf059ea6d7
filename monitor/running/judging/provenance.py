"""What a reader must know of the forecasts that were judged: were they issued, and are there others?"""

from collections.abc import Iterator
from dataclasses import replace
from math import nan

import numpy as np

from models.judging.book import Book
from models.judging.findings import Finding
from models.judging.key_figures import key_figures
from models.judging.level import check_level
from models.judging.ranking import check_ranking
from models.judging.verdict import urgency
from models.results import Rows
from models.sample.sample import WINDOW, Sample
from monitor.intake.restated import FirstDelivered
from monitor.running.judging.evidence import Evidence
from monitor.running.loading.issued import IssuedReader
from reports.tables.run import RestatedResult


def provenance(evidence: Evidence) -> Iterator[Finding]:
    """These answer no question, and go beside the verdict."""
    model, sample, as_of = evidence.model, evidence.sample, evidence.panel.as_of
    if min(sample.evidence, default=as_of) < (joined := model.back_test_until(as_of)):
        yield Finding("back_test", facts={"joined": sample.label(joined)})
    elif evidence.back_filled:
        yield Finding("back_filled", facts={"rows": evidence.back_filled})
    if model.live_from > sample.start:
        yield Finding("development_sample", facts={"live": sample.label(model.live_from)})
    if (window := model.judged_window(as_of)) > evidence.config.window_at(as_of):
        yield Finding("window_kept", facts={"span": sample.calendar.span(window)})
    if evidence.horizon < evidence.config.headline_horizon and model.kind.fit_issues:
        yield Finding("horizon_kept", facts={"span": sample.span})
    for row in (row for row in evidence.results[RestatedResult] if row.judged):
        yield Finding("restated_pds", facts={"corrected": row.pds == "corrected"})


def restated_results(evidence: Evidence) -> Rows[RestatedResult]:
    """If PDs of the window were delivered twice, the result on those that count and on the others."""
    model, as_of, horizon = evidence.model, evidence.panel.as_of, evidence.horizon
    own, first = model.first_delivered, max(model.first_cohort(as_of), evidence.panel.since)
    is_corrected = any(each.periods.stop > first for each in own.corrections)
    if not (is_corrected or any(each.periods.stop > first for each in own.restatements)):
        return RestatedResult.of([])
    values = replace(own, corrections=()) if is_corrected else FirstDelivered()
    panel = values.restored(model.source.panels(as_of, model.since(as_of)), model.config)
    runs = model.issuing.runs(first, as_of - 1) if is_corrected else {}
    files = {period: model.issuing.forecast(run.forecast).check() for period, run in runs.items()}
    reader = IssuedReader(
        model.config, model.name, model.kind, files, [horizon], window=model.judged_window(as_of)
    )
    other = reader.samples(panel, range(first, as_of), evidence.restart.cohort)[horizon]
    # They are the same after the later file was withdrawn.
    if evidence.forecasts_gone or _has_same_values(evidence.sample, other):
        return RestatedResult.of([])
    names = ("corrected", "first_delivered") if is_corrected else ("first_delivered", "latest")
    books = evidence.book, Book(other, model.policy, evidence.book.groupings)
    return RestatedResult.of(_result(*each) for each in zip(names, (True, False), books, strict=True))


def _has_same_values(sample: Sample, other: Sample) -> bool:
    both = sample.issued.beside(other.issued)
    return all(both.map(lambda rows: np.array_equal(rows[0].score, rows[1].score, equal_nan=True)))


def _result(name: str, judged: bool, book: Book) -> RestatedResult:
    figures = {each.figure: each for each in key_figures(book) if each.sample == WINDOW}
    return RestatedResult(
        pds=name,
        judged=judged,
        first=figures["obligors"].first,
        last=figures["obligors"].last,
        mean_pd=figures["mean_pd"].value,
        default_rate=figures["default_rate"].value,
        accuracy_ratio=figures["accuracy_ratio"].value if "accuracy_ratio" in figures else nan,
        level=check_level(book).colour if book.sample.has_pds else "grey",
        ranking=min(check_ranking(book.sample, book.policy), key=urgency).colour,
    )
