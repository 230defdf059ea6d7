"""Intervals for the accuracy ratio and Harrell's C over many cohorts, and paired tests between models."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from models.compute.shards import Shards
from models.ranking.discrimination import ALL_INDICES
from models.ranking.indices import Index, Measurement, Weights
from models.sample.cohorts import Cohorts
from models.sample.outcomes import OtherExits, check_share
from models.sample.selection import common_rows

_COLUMNS = ["measure", "cohorts", "estimate", "std_error", "std_error_overlap", "lower", "upper"]
_COLUMNS += ["rows", "defaults", "defaulters", "reason"]
# The variance that `accuracy_interval` assumes before it sees any, as a share of the largest possible, and
# the degrees of freedom that this adds. Both are chosen for the coverage in `benchmarks.accuracy_interval`.
_PRIOR_SHARE, _PRIOR_FREEDOM = 0.6, 6
# With fewer, a normal 95% interval of a difference covers less than 92%.
_DEFAULTERS_FOR_NORMAL = 12


def accuracy_interval(
    estimate: float, std_error: float, defaulters: int, level: float = 0.95
) -> tuple[float, float]:
    """The interval of an accuracy ratio or of Harrell's C, from -1 to 1. NaN without a standard error.

    Few defaulters that happen to rank well give a high estimate and a small standard error at once. So this
    is Wilson's score interval for the AUC, whose variance at a true value A is a share of
    A (1 - A) / defaulters. The standard error gives that share. It is drawn toward a cautious value when few
    defaulters are ranked wrongly, since the standard error rests on those. With many, the interval approaches
    the normal one.
    """
    check_share("level", level)
    if abs(estimate) > 1 + 1e-9 or std_error < 0:
        raise ValueError(
            f"Give an estimate from -1 to 1 and a standard error from 0 on, not {estimate} and {std_error}."
        )
    if defaulters < 1 or np.isnan(estimate + std_error):
        return np.nan, np.nan
    centre = float(np.clip(estimate, -1, 1))
    share = ((defaulters * std_error / 2) ** 2 + _PRIOR_SHARE) / (defaulters * (1 - centre**2) / 4 + 1)
    reach = special.stdtrit(defaulters + _PRIOR_FREEDOM, (1 + level) / 2) ** 2 * share / defaulters
    margin = np.sqrt(reach * (1 - centre**2 + reach))
    lower, upper = np.clip((centre + np.array([-margin, margin])) / (1 + reach), -1, 1).tolist()
    return min(lower, centre), max(upper, centre)


def accuracy_table(
    cohorts: Cohorts | Shards[Cohorts],
    horizon: int,
    *,
    weights: Weights = "obligors",
    other_exits: OtherExits = "non_default",
    level: float = 0.95,
) -> pd.DataFrame:
    """Both measures, `pooled` and as the `weighted` average of the evaluable cohorts (Orth 2012, eq. 2.24).

    Parameters
    ----------
    cohorts : Cohorts
        The scores, and what followed them.
    horizon : int
        The periods within which a default counts.
    weights : {"obligors", "defaults", "equal"}, default "obligors"
        What weighs each cohort in the weighted average.
    other_exits : {"non_default", "drop"}, default "non_default"
        Whether an other exit within the horizon counts as a non-default, or is left out.
    level : float, default 0.95
        The confidence level of the intervals.

    Returns
    -------
    DataFrame
        `std_error` is the delete-one-obligor jackknife, and `lower` and `upper` are its `accuracy_interval`.
        `std_error_overlap` is that of eqs 2.25-2.27, for the weighted rows. `defaults` counts rows and
        `defaulters` obligors, or with weights their effective number. `reason` is empty unless the estimate
        or its standard error is not evaluable.

    Examples
    --------
    >>> import models, pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> cohorts = models.Cohorts(book.id, 0 * book.id, book.pd, book.months, book.default_12m)
    >>> table = models.accuracy_table(cohorts, 12).query("cohorts == 'pooled'")
    >>> table[["measure", "estimate", "lower", "upper"]].round(2)
              measure  estimate  lower  upper
    0  accuracy_ratio      0.54   0.50   0.58
    2       harrell_c      0.53   0.49   0.57
    """
    return index_table(Measurement(horizon, ALL_INDICES, weights, other_exits).of(cohorts), horizon, level)


def league_table(
    models: Mapping[str, Cohorts | Shards[Cohorts]],
    horizon: int,
    *,
    weights: Weights = "obligors",
    other_exits: OtherExits = "non_default",
    level: float = 0.95,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The standings of all models on the rows that they share, and the paired test for each two of them.

    Parameters
    ----------
    models : dict of Cohorts
        Each model's scores, by its name.
    horizon : int
        The periods within which a default counts.
    weights : {"obligors", "defaults", "equal"}, default "obligors"
        What weighs each cohort in the weighted average.
    other_exits : {"non_default", "drop"}, default "non_default"
        Whether an other exit within the horizon counts as a non-default, or is left out.
    level : float, default 0.95
        The confidence level of the intervals.

    Returns
    -------
    (DataFrame, DataFrame)
        The standings are `accuracy_table` with the columns `model` and `rank`. The tests have the same
        columns for the difference `model` less `against`, with the two-sided `p_value` of no difference. They
        use the normal law, or Student's with fewer than 12 defaulters.

    Examples
    --------
    >>> import models, pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> cohorts = models.Cohorts(book.id, 0 * book.id, book.pd, book.months, book.default_12m)
    >>> coarse = models.Cohorts(book.id, 0 * book.id, book.pd.round(1), book.months, book.default_12m)
    >>> standings, tests = models.league_table({"fine": cohorts, "coarse": coarse}, 12)
    >>> standings.groupby("model")["rank"].first().to_dict()
    {'coarse': 2, 'fine': 1}
    """
    if not models:
        raise ValueError("models must name at least one model.")
    names = list(models)
    book = Shards.together([Shards.of(each).view(Cohorts.bare) for each in models.values()])
    shared = book.view(lambda shard: list(common_rows(dict(zip(names, shard, strict=True))).values()))
    indices, differences, _ = Measurement(horizon, ALL_INDICES, weights, other_exits).of_models(shared.kept())
    standings = pd.concat(
        [
            index_table(each, horizon, level).assign(model=name)
            for name, each in zip(names, indices, strict=True)
        ],
        ignore_index=True,
    )
    # Models that rank alike are tied, whatever the order in which their sums were rounded.
    rivals = standings.round({"estimate": 12}).groupby(["measure", "cohorts"])
    ranks = rivals["estimate"].rank(method="min", ascending=False)
    tests = [
        index_table(each, horizon, level, paired=True).assign(model=one, against=two)
        for (one, two), each in zip(combinations(names, 2), differences, strict=True)
    ]
    paired = pd.concat(tests or [standings.iloc[:0].assign(against="")], ignore_index=True)
    distance = (paired["estimate"].abs() / paired["std_error"]).mask(paired["estimate"].round(12) == 0, 0.0)
    freedom = [_freedom(each) for each in paired["defaulters"]]
    paired["p_value"] = 2 * special.stdtr(freedom, -distance.where(paired["std_error"].notna()))
    return (
        standings[["model", *_COLUMNS]].assign(rank=ranks.astype("Int64")),
        paired[["model", "against", *_COLUMNS, "p_value"]],
    )


def paired_test(
    first: Cohorts,
    second: Cohorts,
    horizon: int,
    *,
    weights: Weights = "obligors",
    other_exits: OtherExits = "non_default",
    level: float = 0.95,
) -> pd.DataFrame:
    """The first model's accuracy less the second's, on the rows that they share; see `league_table`.

    Parameters
    ----------
    first : Cohorts
        One model's scores.
    second : Cohorts
        The other's.
    horizon : int
        The periods within which a default counts.
    weights : {"obligors", "defaults", "equal"}, default "obligors"
        What weighs each cohort in the weighted average.
    other_exits : {"non_default", "drop"}, default "non_default"
        Whether an other exit within the horizon counts as a non-default, or is left out.
    level : float, default 0.95
        The confidence level of the intervals.

    Returns
    -------
    DataFrame
        The columns of `accuracy_table` for the difference, with the two-sided `p_value` of none.

    Examples
    --------
    >>> import models, pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> cohorts = models.Cohorts(book.id, 0 * book.id, book.pd, book.months, book.default_12m)
    >>> coarse = models.Cohorts(book.id, 0 * book.id, book.pd.round(1), book.months, book.default_12m)
    >>> (models.paired_test(cohorts, coarse, 12)["p_value"] < 0.01).tolist()
    [True, True, True, True]
    """
    models = {"first": first, "second": second}
    tests = league_table(models, horizon, weights=weights, other_exits=other_exits, level=level)[1]
    return tests.drop(columns=["model", "against"])


def _freedom(defaulters: int) -> float:
    return max(defaulters - 1, 1) if defaulters < _DEFAULTERS_FOR_NORMAL else np.inf


def _difference_interval(
    estimate: float, std_error: float, defaulters: int, level: float
) -> tuple[float, float]:
    margin = special.stdtrit(_freedom(defaulters), (1 + level) / 2) * std_error
    return max(estimate - margin, -2.0), min(estimate + margin, 2.0)


def index_table(
    indices: Sequence[Index], horizon: int, level: float = 0.95, paired: bool = False
) -> pd.DataFrame:
    """The rows of `accuracy_table`, from `ALL_INDICES`."""
    check_share("level", level)
    interval, rows = _difference_interval if paired else accuracy_interval, []
    for labels, index in zip(ALL_INDICES, indices, strict=True):
        error = index.jackknife_std_error
        overlap = index.overlap_std_error(horizon)
        ends = interval(index.estimate, error, index.defaulters, level)
        reason = index.reason or (
            "no standard error: one obligor is in every pair" if np.isnan(error) else ""
        )
        counts = (index.rows, index.defaults, index.defaulters)
        rows.append((*labels, index.estimate, error, overlap, *ends, *counts, reason))
    return pd.DataFrame(rows, columns=_COLUMNS)
