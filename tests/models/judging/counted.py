"""Yearly books that are given by their counts, so that a test knows the answer without a simulation."""

import numpy as np

from models.compute.shards import Shards
from models.data.exits import Exit
from models.data.periods import Calendar
from models.judging.book import Book
from models.judging.flows import FlowSums
from models.judging.groupings import Segment
from models.policy import Policy
from models.sample.statistic import Shard


def counted(cells, *, since=0, **policy):
    """Each cell is a dictionary of cohort, pd, expected and observed, and of its segments."""

    def column(name):
        return np.array([cell[name] for cell in cells] * 2, float)

    observed, size = column("observed"), len(cells)
    defaulted = np.arange(2 * size) < size
    names = [name for name in cells[0] if name not in ("cohort", "pd", "expected", "observed")]
    shard = Shard(
        column("cohort").astype(int),
        column("pd"),
        np.ones(2 * size, int),
        np.where(defaulted, Exit.DEFAULT, Exit.NONE),
        np.where(defaulted, observed, column("expected") / column("pd") - observed),
        groups={name: column(name) for name in names},
    )
    as_of, segments = int(shard.period.max()) + 1, [Segment(name, {}) for name in names]
    layout = FlowSums(1, "incidence", 0, as_of)
    return Book(Calendar("yearly"), Policy(**policy), layout, Shards.of(shard), as_of, since, segments)


def years(expected, observed, **options):
    expected = np.broadcast_to(expected, len(observed))
    cells = [
        {"cohort": year, "pd": 0.01, "expected": e, "observed": o}
        for year, (e, o) in enumerate(zip(expected, observed, strict=True))
    ]
    return counted(cells, **options)
