"""The cluster bootstrap of an index, or of the difference between two models (Orth 2012, eqs 2.28-2.29).

A replicate only changes how often each obligor counts, so the rows are sorted once for all of them.
"""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from models.arrays import Floats, Ints
from models.parallel import map_on_cores
from models.validation.cohorts import Cohorts
from models.validation.indices import Average, Ranked, Weights, cohort_weights
from models.validation.outcomes import Measure, OtherExits, check_share, outcomes_for
from models.validation.pairs import resampled_pairs_by_group
from models.validation.samples import common_rows


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """A percentile interval, and the two-sided `p_value` of a true value of 0.

    `replicates` leaves out the resamples that have no usable pair.
    """

    estimate: float
    std_error: float
    lower: float
    upper: float
    p_value: float
    replicates: Floats
    reason: str | None = None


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
) -> Bootstrap:
    """Resample obligors with all their rows. With `against`, the index less that model's on shared rows."""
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

    def statistic(copies: Ints) -> float:
        values = [_index(resampled_pairs_by_group(*each, copies), weights) for each in arranged]
        return values[0] - sum(values[1:])

    def replicate(stream: np.random.SeedSequence) -> float:
        drawn = np.random.default_rng(stream).integers(obligors, size=obligors)
        return statistic(np.bincount(drawn, minlength=obligors))

    estimate = statistic(np.ones(obligors, np.int64))
    if np.isnan(estimate):
        reason = outcomes.obstacle(int(outcomes.used.sum()), int(outcomes.defaulted.sum()))
        return Bootstrap(np.nan, np.nan, np.nan, np.nan, np.nan, np.empty(0), reason)
    values = np.array(map_on_cores(replicate, np.random.SeedSequence(seed).spawn(replicates)))
    values = values[~np.isnan(values)]
    if len(values) < 2 or len(np.unique(models[0].obligor[outcomes.defaulted])) < 2:
        return Bootstrap(estimate, np.nan, np.nan, np.nan, np.nan, values, "too few defaulters to resample")
    lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2]).tolist()
    p_value = (1 + int((np.abs(values - estimate) >= abs(estimate)).sum())) / (1 + len(values))
    return Bootstrap(estimate, float(values.std(ddof=1)), lower, upper, p_value, values)


def _index(totals: Ints, weights: Weights) -> float:
    net, usable, rows, defaults = totals
    weight = cohort_weights(weights, rows, defaults, usable)
    return float(weight @ (net / np.maximum(usable, 1)) / weight.sum()) if usable.any() else np.nan
