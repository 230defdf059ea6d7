"""The cluster bootstrap of an index, or of the difference between two models (Orth 2012, eqs 2.28-2.29).

A replicate only changes how often each obligor counts, so the rows are sorted once for all of them.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from models.compute.arrays import Floats, Ints
from models.compute.parallel import map_on_cores
from models.display import BLUE, RED, Shown, draw_reason
from models.ranking.exact_pairs import Arranged, Average, Ranked
from models.ranking.indices import Weights, cohort_weights
from models.ranking.inference import accuracy_interval
from models.ranking.pairs import count_resampled_pairs
from models.sample.cohorts import Cohorts
from models.sample.outcomes import Measure, OtherExits, check_share, obstacle, outcomes_for
from models.sample.selection import common_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BATCH = 64  # replicates a task, which share one pass over the rows


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Shown):
    """An interval, and the two-sided `p_value` of a true value of 0.

    The interval of an index is `accuracy_interval` with the replicates' standard error, since few defaulters
    have too few resamples for percentiles. That of a difference is the percentile interval.
    `replicates` leaves out the resamples that have no usable pair.
    """

    estimate: float
    std_error: float
    lower: float
    upper: float
    p_value: float
    replicates: Floats
    reason: str | None = None

    def _draw(self, ax: "Axes") -> None:
        if self.reason:
            draw_reason(ax, self.reason)
            return
        ax.hist(self.replicates, bins=30, alpha=0.6)
        ax.axvline(self.estimate, color=BLUE)
        for end in (self.lower, self.upper):
            ax.axvline(end, linestyle="--", color=RED)
        ax.set(xlabel="estimate, with its interval", ylabel="replicates")


def cluster_bootstrap(
    cohorts: Cohorts,
    horizon: int,
    *,
    against: Cohorts | None = None,
    measure: Measure = "harrell_c",
    average: Average = "pooled",
    weights: Weights = "obligors",
    other_exits: OtherExits = "non_default",
    replicates: int = 999,
    level: float = 0.95,
    seed: int = 0,
    executor: Executor | None = None,
) -> Bootstrap:
    """An interval for the accuracy ratio or Harrell's C, by resampling obligors with all their rows.

    Parameters
    ----------
    cohorts : Cohorts
        The scores, and what followed them.
    horizon : int
        The periods within which a default counts.
    against : Cohorts, optional
        Another model's scores. The result is then the index less that model's, on the rows that they share.
    measure : {"harrell_c", "accuracy_ratio"}, default "harrell_c"
        The index.
    average : {"pooled", "weighted"}, default "pooled"
        Over all rows, or as the weighted average of the cohorts.
    weights : {"obligors", "defaults", "equal"}, default "obligors"
        What weighs each cohort in the weighted average.
    other_exits : {"non_default", "drop"}, default "non_default"
        Whether an other exit within the horizon counts as a non-default, or is left out.
    replicates : int, default 999
        How many resamples.
    level : float, default 0.95
        The confidence level of the intervals.
    seed : int, default 0
        The same seed gives the same result.
    executor : concurrent.futures.Executor, optional
        Where the work is done.

    Returns
    -------
    Bootstrap
        With `estimate`, `std_error`, `lower`, `upper` and `p_value`.

    Examples
    --------
    >>> import models, pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> cohorts = models.Cohorts(book.id, 0 * book.id, book.pd, book.months, book.default_12m)
    >>> result = models.cluster_bootstrap(cohorts, 12, replicates=99)
    >>> round(result.estimate, 2), round(result.std_error, 2)
    (0.53, 0.02)
    """
    check_share("level", level)
    if not isinstance(replicates, Integral) or replicates < 2:
        raise ValueError(f"replicates must be a whole number of at least 2, not {replicates!r}.")
    models = [cohorts]
    if against is not None:
        models = list(common_rows({"cohorts": cohorts, "against": against}).values())
    outcomes = outcomes_for(measure, models[0], horizon, other_exits)
    ranked = [Ranked(each) for each in models]
    arranged = [each.arranged(outcomes, average)[1] for each in ranked]
    obligors = len(ranked[0].codes)
    statistic = _Statistic(arranged, obligors, weights)
    estimate = float(statistic.of(np.ones((obligors, 1), np.int8))[0])
    if np.isnan(estimate):
        reason = obstacle(int(outcomes.used.sum()), int(outcomes.defaulted.sum()), outcomes.no_pair)
        return Bootstrap(np.nan, np.nan, np.nan, np.nan, np.nan, np.empty(0), reason)
    streams = np.random.SeedSequence(seed).spawn(replicates)
    batches = [streams[first : first + _BATCH] for first in range(0, replicates, _BATCH)]
    done = (
        executor.map(statistic.resampled, batches) if executor else map_on_cores(statistic.resampled, batches)
    )
    values = np.concatenate(list(done))
    values = values[~np.isnan(values)]
    defaulters = len(np.unique(models[0].obligor[outcomes.defaulted]))
    if len(values) < 2 or defaulters < 2:
        return Bootstrap(estimate, np.nan, np.nan, np.nan, np.nan, values, "too few defaulters to resample")
    error = float(values.std(ddof=1))
    if against is None:
        lower, upper = accuracy_interval(estimate, error, defaulters, level)
    else:
        lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2]).tolist()
    p_value = (1 + int((np.abs(values - estimate) >= abs(estimate)).sum())) / (1 + len(values))
    return Bootstrap(estimate, error, lower, upper, p_value, values)


@dataclass(frozen=True, eq=False)
class _Statistic:
    arranged: Sequence[Arranged]  # by model
    obligors: int
    weights: Weights

    def of(self, copies: Ints) -> Floats:
        """`copies` says how often each obligor is in each resample."""
        values = []
        for rows in self.arranged:
            totals = count_resampled_pairs(*rows, copies, int(rows.survived.max(initial=0)) + 1)
            values.append(np.array([_index(each, self.weights) for each in totals.transpose(2, 0, 1)]))
        return values[0] - sum(values[1:])

    def resampled(self, streams: Sequence[np.random.SeedSequence]) -> Floats:
        copies = np.empty((len(streams), self.obligors), np.int8)  # nobody is drawn 128 times
        for row, stream in enumerate(streams):
            drawn = np.random.default_rng(stream).integers(self.obligors, size=self.obligors)
            copies[row] = np.bincount(drawn, minlength=self.obligors)
        return self.of(np.ascontiguousarray(copies.T))


def _index(totals: Ints, weights: Weights) -> float:
    net, usable, rows, defaults = totals
    weight = cohort_weights(weights, rows, defaults, usable)
    return float(weight @ (net / np.maximum(usable, 1)) / weight.sum()) if usable.any() else np.nan
