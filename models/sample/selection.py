"""Chooses the rows that a comparison or a test may use."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.compute.frames import plain
from models.compute.shards import Shards
from models.sample.cohorts import Cohorts
from models.sample.outcomes import check_horizon


def periods_apart(book: Shards[Cohorts], horizon: int) -> list[int]:
    """The latest matured cohort, and earlier ones at least a horizon apart, latest first.

    A cohort has matured if some row of the sample was followed to the end of the cohort's horizon.
    """
    check_horizon(horizon)
    seen = book.sum(lambda rows: [(rows.periods, rows.last_seen)] if len(rows) else [])
    latest, chosen = max((end for _, end in seen), default=0) - horizon, []
    for period in sorted({int(period) for periods, _ in seen for period in periods}, reverse=True):
        if period <= latest:
            chosen.append(period)
            latest = period - horizon
    return chosen


def in_periods(book: Shards[Cohorts], periods: Sequence[int]) -> Shards[Cohorts]:
    return book.view(lambda cohorts: cohorts.take(cohorts.rows_in(periods)))


def common_rows(models: Mapping[str, Cohorts]) -> dict[str, Cohorts]:
    """Each model's rows for the obligors and periods that all of them scored, in one order.

    The models must use the same obligor codes, as those of one `History` do.
    """
    if not models:
        return {}
    samples = list(models.values())
    first = samples[0]
    if not all(_same(first, each, "obligor", "period") for each in samples):
        periods = np.concatenate([each.period for each in samples])
        span = np.ptp(periods) + 1
        keys = [pd.Index(each.obligor.astype(np.int64) * span + each.period) for each in samples]
        if not all(each.is_unique for each in keys):
            raise ValueError("An obligor has two rows in one cohort. Keep one of them.")
        found = np.array([each.get_indexer(keys[0]) for each in keys])
        samples = [
            each.take(rows) for each, rows in zip(samples, found[:, (found >= 0).all(axis=0)], strict=True)
        ]
    for name, each in zip(models, samples, strict=True):
        if not _same(samples[0], each, "lifetime", "exit"):
            raise ValueError(
                f"{name!r} and {next(iter(models))!r} disagree on what happened to an obligor. "
                "Build their cohorts from the same panel."
            )
        if not _same(samples[0], each, "weight"):
            raise ValueError(f"{name!r} and {next(iter(models))!r} weigh a row differently. Use one weight.")
    return dict(zip(models, samples, strict=True))


def by_segment(
    table: Callable[[Cohorts], pd.DataFrame], cohorts: Cohorts, segment: ArrayLike
) -> pd.DataFrame:
    """Make a table for each segment's rows.

    Parameters
    ----------
    table : callable
        It takes Cohorts and gives a DataFrame.
    cohorts : Cohorts
        The scores, and what followed them.
    segment : array-like
        Each row's segment. Rows without one are left out.

    Returns
    -------
    DataFrame
        The tables, stacked behind a column `segment`.

    Examples
    --------
    >>> import models, pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> cohorts = models.Cohorts(book.id, 0 * book.id, book.pd, book.months, book.default_12m)
    >>> table = models.by_segment(lambda rows: models.accuracy_table(rows, 12), cohorts, book.region)
    >>> table.groupby("segment")["estimate"].first().round(2).to_dict()
    {'east': 0.53, 'north': 0.51, 'south': 0.55, 'west': 0.56}
    """
    if np.shape(segment) != (len(cohorts),):
        raise ValueError(f"segment must hold one label for each of the {len(cohorts)} rows.")
    code, labels = pd.factorize(pd.Series(plain(segment)), sort=True)
    parts = [table(cohorts.select(code == k)).assign(segment=label) for k, label in enumerate(labels)]
    stacked = pd.concat(parts or [table(cohorts).iloc[:0].assign(segment="")], ignore_index=True)
    return stacked[["segment", *stacked.columns.drop("segment")]]


def _same(first: Cohorts, second: Cohorts, *columns: str) -> bool:
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in columns)
