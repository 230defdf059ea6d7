"""Measures the ranking of forecasts whose obligors are followed period by period."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from models.compute.shards import Shards
from models.data.periods import Calendar
from models.judging.checks import Check
from models.judging.ranking import Measure, judge_ranking
from models.policy import Policy
from models.ranking.indices import Index
from models.ranking.measuring import Measurement
from models.ranking.roc import roc_curve
from models.sample.cohorts import Cohorts
from models.sample.outcomes import OtherExits


@dataclass(frozen=True, eq=False)
class RankedBook:
    """`matured` has the judged cohorts whose horizon has passed, and `latest` those of the last year.

    `pooled` is the accuracy ratio of `matured`, if it is known already.
    """

    calendar: Calendar
    policy: Policy
    horizon: int
    matured: Cohorts | Shards[Cohorts]
    latest: Cohorts | Shards[Cohorts]
    other_exits: OtherExits = "non_default"
    pooled: Index | None = None


def check_ranking(book: RankedBook) -> Iterator[Check]:
    """The open cohorts are judged by Harrell's C, which has the accuracy ratio's scale and allows for the
    time that they lack. They show first when a ranking breaks, and when it has been mended.
    """
    horizon = book.horizon
    pooled = (
        book.pooled
        or Measurement(horizon, [("accuracy_ratio", "pooled")], other_exits=book.other_exits).of(
            book.matured
        )[0]
    )
    (concordance,) = Measurement(horizon, [("harrell_c", "pooled")]).of(book.latest)
    whole, latest = _measure("accuracy_ratio", pooled), _measure("harrell_c", concordance)
    ks = (
        roc_curve(book.matured, horizon, other_exits=book.other_exits).ks
        if whole and book.policy.ks
        else np.nan
    )
    rows = Shards.of(book.matured).sum(len), concordance.rows
    return judge_ranking(
        book.policy, book.calendar.span(horizon), whole, latest, ks, matured=rows[0] > 0, followed=any(rows)
    )


def _measure(name: str, index: Index) -> Measure | None:
    return Measure.of(name, index.estimate, index.jackknife_std_error, index.defaulters)
