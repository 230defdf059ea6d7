"""Yearly books that are given by their counts, so that a test knows the answer without a simulation."""

import numpy as np

from models.compute.shards import Shards
from models.data.exits import Exit
from models.data.periods import Calendar
from models.judging import level, where
from models.judging.book import Book
from models.judging.groupings import Segment
from models.policy import Policy
from models.sample.cohorts import Cohorts
from models.sample.sample import Sample
from reports.wording import checks_of


def counted(cells, *, since=0, **policy):
    """Each cell is a dictionary of cohort, pd, expected and observed, and of its segments."""

    def column(name):
        return np.array([cell[name] for cell in cells] * 2, float)

    observed, size = column("observed"), len(cells)
    defaulted = np.arange(2 * size) < size
    names = [name for name in cells[0] if name not in ("cohort", "pd", "expected", "observed")]
    shard = Cohorts.unchecked(
        *(np.arange(2 * size), column("cohort").astype(int), column("pd")),
        *(np.ones(2 * size, int), np.where(defaulted, Exit.DEFAULT, Exit.NONE)),
        weight=np.where(defaulted, observed, column("expected") / column("pd") - observed),
        groups={name: column(name) for name in names},
    )
    sample = sample_of(shard, Calendar("yearly"), 1, int(shard.period.max()) + 1, since=since)
    return Book(sample, Policy(**policy), [Segment(name, {}) for name in names])


def sample_of(rows, calendar, horizon, as_of, first=0, **options):
    """From one shard or a list of them, with their rows in any order."""
    shards = Shards.of(rows).view(lambda own: own.take(np.argsort(own.period, kind="stable")))
    return Sample(shards, range(as_of), calendar, horizon, as_of, first, **options)


def worded(findings):
    return checks_of(list(findings), Calendar())


def check_level(book):
    return worded([level.check_level(book)])[0]


def check_groups(book):
    findings, ratios = where.check_groups(book)
    return worded(findings), ratios


def years(expected, observed, **options):
    expected = np.broadcast_to(expected, len(observed))
    cells = [
        {"cohort": year, "pd": 0.01, "expected": e, "observed": o}
        for year, (e, o) in enumerate(zip(expected, observed, strict=True))
    ]
    return counted(cells, **options)
