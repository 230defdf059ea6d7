"""How well a score ranks, from arrays."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from models.compute.arrays import Floats
from models.display import Axes, Estimate, draw_cap, draw_curve, draw_intervals, draw_reason
from models.ranking.curves import ScoreCounts
from models.ranking.indices import Measurement
from models.ranking.inference import accuracy_interval
from models.sample.cohorts import Cohorts
from models.sample.outcomes import Measure, check_share
from pdwatch._arrays import HigherIs, columns, flags, numbers, obligors, refuse, risks

_NO_INTERVAL = "there is no interval, since one obligor is in every pair"
_NAMES = {
    "accuracy_ratio": "accuracy ratio",
    "auc": "AUC",
    "harrell_c": "Harrell's C",
    "concordance_index": "concordance index",
}


@dataclass(frozen=True, eq=False)
class RankingCurve(ScoreCounts):
    """With the accuracy ratio's figures. Ranks are exact here, so they have a `bound` of 0 on their error."""

    estimate: float
    std_error: float
    defaulters: int
    bound: float = 0.0

    def cap(self, points: int | None = 101) -> tuple[Floats, Floats]:
        return super().cap(points)


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Estimate):
    """A `measure` with its interval. `float` gives the estimate, and `note` says why a figure is NaN."""

    measure: str
    estimate: float
    lower: float
    upper: float
    std_error: float
    level: float
    rows: int
    defaults: int
    note: str | None = None
    curve: RankingCurve | None = None

    def _as_share(self, measure: str) -> "Ranking":
        estimate, lower, upper = ((1 + each) / 2 for each in (self.estimate, self.lower, self.upper))
        error = self.std_error / 2
        return replace(self, measure=measure, estimate=estimate, lower=lower, upper=upper, std_error=error)

    def _draw(self, ax: Axes) -> None:
        name = _NAMES[self.measure]
        label = f"{name} {self.estimate:.3f}"
        if np.isnan(self.estimate):
            draw_reason(ax, str(self.note))
        elif self.curve is None:
            what = f"with its {100 * self.level:g}% interval"
            draw_intervals(ax, [name], [self.estimate], [self.lower], [self.upper], what)
        elif self.measure == "auc":
            shares = self.curve.other_share, self.curve.default_share
            draw_curve(ax, *shares, "false alarm rate", "hit rate", label)
        else:
            draw_cap(ax, *self.curve.cap(501), label)


def accuracy_ratio(
    defaulted: ArrayLike,
    score: ArrayLike,
    *,
    higher_is: HigherIs = "riskier",
    obligor: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    level: float = 0.95,
) -> Ranking:
    """The accuracy ratio, or Gini coefficient: twice the AUC less 1, from -1 to 1.

    The standard error is the jackknife's, which is close to DeLong's. The interval is a score interval, which
    errs on the wide side with few defaults.

    Parameters
    ----------
    defaulted : array-like of 0 and 1
        Whether each row defaulted.
    score : array-like
        A PD, a score or an ordered categorical. Only the order matters, and a tie counts half.
    higher_is : {"riskier", "safer"}, default "riskier"
        The direction of the score.
    obligor : array-like, optional
        Whose row each is. Give it if obligors recur, as in monthly snapshots: the interval then allows
        for that. Without it, the rows are taken as independent.
    sample_weight : array-like, optional
        How many rows each stands for, if the table is a sample. Weights add no evidence.
    level : float, default 0.95
        The confidence level of the interval.

    Returns
    -------
    Ranking
        With `estimate`, `lower`, `upper` and `std_error`; NaN, with a `note`, unless there are both
        defaults and others. Its plot is the CAP curve.

    Examples
    --------
    >>> import pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> result = pdwatch.accuracy_ratio(book["default_12m"], book["pd"])
    >>> print(f"{result.estimate:.2f} ({result.lower:.2f} to {result.upper:.2f})")
    0.54 (0.50 to 0.58)
    """
    check_share("level", level)
    found = columns(defaulted=defaulted, score=score, obligor=obligor, sample_weight=sample_weight)
    flag, weight = flags(found["defaulted"]), None
    if sample_weight is not None:
        weight = numbers(found["sample_weight"])
        refuse(found["sample_weight"], ~((weight >= 0) & np.isfinite(weight)), "be finite and not negative")
    ones = np.ones(len(flag), np.int64)
    rows = Cohorts.unchecked(
        obligors(found), ones, risks(found["score"], higher_is), ones, flag * ones, weight=weight
    )
    rows = rows if weight is None else rows.select(weight > 0)
    return _ranking("accuracy_ratio", rows, 1, level, flag)


def auc(
    defaulted: ArrayLike,
    score: ArrayLike,
    *,
    higher_is: HigherIs = "riskier",
    obligor: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    level: float = 0.95,
) -> Ranking:
    """The area under the ROC curve, as scikit-learn's `roc_auc_score`, with its interval.

    Parameters
    ----------
    defaulted : array-like of 0 and 1
        Whether each row defaulted.
    score : array-like
        A PD, a score or an ordered categorical. Only the order matters, and a tie counts half.
    higher_is : {"riskier", "safer"}, default "riskier"
        The direction of the score.
    obligor : array-like, optional
        Whose row each is. Give it if obligors recur, as in monthly snapshots: the interval then allows
        for that. Without it, the rows are taken as independent.
    sample_weight : array-like, optional
        How many rows each stands for, if the table is a sample. Weights add no evidence.
    level : float, default 0.95
        The confidence level of the interval.

    Returns
    -------
    Ranking
        That of `accuracy_ratio`, on the scale from 0 to 1. Its plot is the ROC curve.

    Examples
    --------
    >>> import pdwatch
    >>> float(pdwatch.auc([0, 0, 1, 1], [0.1, 0.4, 0.35, 0.8]))
    0.75
    """
    return accuracy_ratio(
        defaulted, score, higher_is=higher_is, obligor=obligor, sample_weight=sample_weight, level=level
    )._as_share("auc")


def harrell_c(
    duration: ArrayLike,
    defaulted: ArrayLike,
    score: ArrayLike,
    *,
    higher_is: HigherIs = "riskier",
    horizon: float | None = None,
    obligor: ArrayLike | None = None,
    level: float = 0.95,
) -> Ranking:
    """Harrell's C as the reports give it: the concordant less the discordant share of pairs, from -1 to 1.

    A pair counts when one row defaults and the other outlives it. Leaving at the time of the default counts
    as outliving it. The standard error is the jackknife's. `concordance_index` has the scale from 0 to 1.

    Parameters
    ----------
    duration : array-like
        The time from the score to the default, or for as long as the row was followed, in any unit.
    defaulted : array-like of 0 and 1
        Whether each row defaulted.
    score : array-like
        A PD, a score or an ordered categorical. Only the order matters, and a tie counts half.
    higher_is : {"riskier", "safer"}, default "riskier"
        The direction of the score.
    horizon : float, optional
        Ignore what happens after this time.
    obligor : array-like, optional
        Whose row each is. Give it if obligors recur, as in monthly snapshots: the interval then allows
        for that. Without it, the rows are taken as independent.
    level : float, default 0.95
        The confidence level of the interval.

    Returns
    -------
    Ranking
        With `estimate`, `lower`, `upper` and `std_error`; NaN, with a `note`, if no pair counts.

    Examples
    --------
    >>> import pdwatch
    >>> float(pdwatch.harrell_c([2, 5, 9, 12], [1, 1, 0, 0], [0.3, 0.1, 0.2, 0.05]))
    0.6
    """
    check_share("level", level)
    if horizon is not None and not horizon > 0:
        raise ValueError(f"horizon must be a positive time, not {horizon!r}.")
    found = columns(duration=duration, defaulted=defaulted, score=score, obligor=obligor)
    time = numbers(found["duration"])
    flag, owner = flags(found["defaulted"]), obligors(found)
    refuse(found["duration"], time < 0, "not be negative")
    refuse(found["duration"], np.isinf(time) & flag, "be finite for a default")
    flag = flag & (time <= (horizon or np.inf))
    # Only the order against the times of default matters, so these number the periods.
    lifetime = 1 + np.searchsorted(np.unique(time[flag]), time, side="right")
    cohorts = Cohorts(
        owner, np.zeros_like(owner), risks(found["score"], higher_is), lifetime, flag.astype(int)
    )
    return _ranking("harrell_c", cohorts, int(lifetime.max()), level, flag)


def concordance_index(
    duration: ArrayLike,
    defaulted: ArrayLike,
    score: ArrayLike,
    *,
    higher_is: HigherIs = "riskier",
    horizon: float | None = None,
    obligor: ArrayLike | None = None,
    level: float = 0.95,
) -> Ranking:
    """Harrell's C from 0 to 1, as R, lifelines and scikit-survival give it, with its interval.

    lifelines takes a higher score as safer; for its figure, pass `higher_is="safer"`.

    Parameters
    ----------
    duration : array-like
        The time from the score to the default, or for as long as the row was followed, in any unit.
    defaulted : array-like of 0 and 1
        Whether each row defaulted.
    score : array-like
        A PD, a score or an ordered categorical. Only the order matters, and a tie counts half.
    higher_is : {"riskier", "safer"}, default "riskier"
        The direction of the score.
    horizon : float, optional
        Ignore what happens after this time.
    obligor : array-like, optional
        Whose row each is. Give it if obligors recur, as in monthly snapshots: the interval then allows
        for that. Without it, the rows are taken as independent.
    level : float, default 0.95
        The confidence level of the interval.

    Returns
    -------
    Ranking
        That of `harrell_c`, on the scale from 0 to 1.

    Examples
    --------
    >>> import pdwatch
    >>> float(pdwatch.concordance_index([2, 5, 9, 12], [1, 1, 0, 0], [0.3, 0.1, 0.2, 0.05]))
    0.8
    """
    return harrell_c(
        duration, defaulted, score, higher_is=higher_is, horizon=horizon, obligor=obligor, level=level
    )._as_share("concordance_index")


def _ranking(measure: Measure, cohorts: Cohorts, horizon: int, level: float, flag: np.ndarray) -> Ranking:
    (index,) = Measurement(horizon, [(measure, "pooled")]).of(cohorts)
    lower, upper = accuracy_interval(index.estimate, index.jackknife_std_error, index.defaulters, level)
    note = index.reason or (_NO_INTERVAL if np.isnan(lower) else None)
    if upper < 0:
        note = "the score ranks the wrong way round; see higher_is"
    figures = index.estimate, lower, upper, index.jackknife_std_error
    result = Ranking(measure, *figures, level=level, rows=len(flag), defaults=int(flag.sum()), note=note)
    if measure == "harrell_c":
        return result
    if index.reason:
        return result if index.defaults else replace(result, note="no default")
    counts = ScoreCounts.of(cohorts, horizon, "non_default")
    curve = RankingCurve(counts.bad, counts.good, result.estimate, result.std_error, index.defaulters)
    return replace(result, curve=curve)
