"""The causes, the cost and the remedy of an assessed table. Its last date stands for today."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from models.causes.checks import check_inputs
from models.causes.inputs import Inputs, described
from models.causes.inquiry import Inquiry
from models.judging.book import Book
from models.judging.findings import Finding
from models.judging.level import in_its_group
from models.judging.market import Benchmark
from models.policy import Pricing
from models.remedies.case import Case, case_of
from models.remedies.cost import LGD, MATURITY
from models.sample.cohorts import Cohorts
from models.sample.counting import Standing, standing_of

BENCHMARK = "(benchmark)"  # its column


def benchmark_of(rows: Cohorts, name: str | None) -> Benchmark | None:
    """A column that differs within a date is no market's rate, and has only zeros here."""
    if not name:
        return None
    by_date = pd.Series(rows.groups[BENCHMARK]).groupby(rows.period)
    rates = by_date.max() * (by_date.nunique() <= 1).all()
    return Benchmark(name, rates.index.to_numpy(), rates.to_numpy())


def with_case(
    book: Book, inputs: Inputs, findings: Sequence[Finding], pricing: Pricing
) -> tuple[list[Finding], Case]:
    inquiry, sample, groupings = Inquiry(book.heard, inputs, findings), book.sample, book.groupings
    found = check_inputs(inquiry, book, [in_its_group(each, findings, book.policy) for each in findings])
    last = max(
        each
        for each in sample.periods
        if sample.sums[each].rows[[Standing.JUDGED, Standing.NO_OUTCOME]].any()
    )

    def today(rows: Cohorts) -> Cohorts:
        rows = rows.between(last, last + 1)
        rows = rows.select(~np.isnan(rows.score) & (standing_of(rows) != Standing.ALREADY_IN_DEFAULT))
        columns = {name: rows.groups[name] for name in (*inputs.read, LGD, MATURITY) if name in rows.groups}
        return described(rows, groupings, columns)

    case = case_of(inquiry, found, sample.issued.view(today), pricing)
    return case.advised(found), case
