"""The cluster bootstrap of an index, or of the difference between two models (Orth 2012, eqs 2.28-2.29).

A replicate only changes how often each obligor counts, so the rows are sorted once for all of them.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from models.compute.arrays import Floats, Ints
from models.compute.inputs import check_whole
from models.compute.jit import kernel
from models.compute.parallel import map_on_cores
from models.display import BLUE, RED, Axes, Shown
from models.ranking.indices import Weights, average_of
from models.ranking.inference import accuracy_interval
from models.ranking.pairs import Arranged, Average, Ranked, Sizes
from models.sample.cohorts import Cohorts
from models.sample.outcomes import Measure, OtherExits, check_share, obstacle, outcomes_for
from models.sample.selection import common_rows
from models.sample.weights import Defaulters, weight_of

_BATCH = 128  # replicates a task at most, which share one pass over the rows
_TIE = 1e-12  # indices of few pairs are often equal, and rounding must not decide which is larger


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

    def _draw(self, ax: Axes) -> None:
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
    check_whole("replicates", replicates, 2)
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
    size = -(-replicates // -(-replicates // _BATCH))
    batches = [streams[first : first + size] for first in range(0, replicates, size)]
    done = (
        executor.map(statistic.resampled, batches) if executor else map_on_cores(statistic.resampled, batches)
    )
    values = np.concatenate(list(done))
    values = values[~np.isnan(values)]
    defaulters = Defaulters.of(models[0], outcomes.defaulted).effective
    if len(values) < 2 or defaulters < 2:
        return Bootstrap(estimate, np.nan, np.nan, np.nan, np.nan, values, "too few defaulters to resample")
    error = float(values.std(ddof=1))
    if against is None:
        lower, upper = accuracy_interval(estimate, error, defaulters, level)
    else:
        lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2]).tolist()
    p_value = (1 + int((np.abs(values - estimate) >= abs(estimate) - _TIE).sum())) / (1 + len(values))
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
            wide, narrow = (np.int64, np.int32) if rows.weight is None else (np.float64, np.float64)
            totals = np.zeros((4, len(rows.starts) - 1, copies.shape[1]), wide)
            tallies = np.empty((2, int(rows.survived.max(initial=0)) + 1, copies.shape[1]), narrow)
            _count_resampled(rows, rows.weight, copies, tallies, totals)
            by_resample = totals.transpose(2, 0, 1)
            values.append(
                np.array([average_of(net, Sizes(*rest), self.weights) for net, *rest in by_resample])
            )
        return values[0] - sum(values[1:])

    def resampled(self, streams: Sequence[np.random.SeedSequence]) -> Floats:
        copies = np.empty((len(streams), self.obligors), np.int8)  # nobody is drawn 128 times
        for row, stream in enumerate(streams):
            drawn = np.random.default_rng(stream).integers(self.obligors, size=self.obligors)
            copies[row] = np.bincount(drawn, minlength=self.obligors)
        return self.of(np.ascontiguousarray(copies.T))


@kernel
def _count_resampled(
    rows: Arranged, weight: Floats | None, copies: Ints, tallies: np.ndarray, totals: np.ndarray
) -> None:
    """`totals` gets the net pairs and the `Sizes` by group and resample.

    Obligor i is in resample r `copies[i, r]` times, so one pass over the rows serves them all.
    """
    starts, obligor, score, survived, defaulted, _ = rows
    _, lengths, resamples = tallies.shape
    for group in range(len(starts) - 1):
        tallies[:], first = 0, starts[group]
        net, outliving = totals[0, group], np.empty(resamples, tallies.dtype)
        while first < starts[group + 1]:
            end, any_default = first + 1, defaulted[first]
            while end < starts[group + 1] and score[end] == score[first]:
                any_default |= defaulted[end]
                end += 1
            # Before and after its run of ties: a concordant pair counts twice and a tied one once.
            for is_passed in range(2):
                for row in range(first, end if any_default else first):
                    if defaulted[row]:
                        outliving[:] = 0
                        for periods in range(survived[row] + 1, lengths):
                            for r in range(resamples):
                                outliving[r] += tallies[0, np.uint64(periods), r]
                        own = weight_of(weight, row)
                        for r in range(resamples):
                            net[r] += own * np.int64(copies[np.uint64(obligor[row]), r]) * outliving[r]
                for row in range(first, first if is_passed else end):
                    number, lasted = np.uint64(obligor[row]), np.uint64(survived[row])
                    own = weight_of(weight, row)
                    for kind in range(1 + defaulted[row]):
                        for r in range(resamples):
                            tallies[kind, lasted, r] += own * copies[number, r]
            first = end
        for periods in range(lengths - 1, -1, -1):
            for r in range(resamples):
                pairs = tallies[1, periods, r] * totals[2, group, r]
                totals[0, group, r] -= pairs
                totals[1, group, r] += pairs
                totals[2, group, r] += tallies[0, periods, r]
                totals[3, group, r] += tallies[1, periods, r]
