"""Whether PDs match the default rates that followed, bucket by bucket (Orth 2012, section 2.2.1).

Here a cohort's score is its cumulative PD at the horizon. `estimator` is "incidence" for a PD that allows
for other exits, and "life_table" for one that treats them as censoring. It has no default, because the
wrong one shows a bias that is not there. With weights, rates are the book's and evidence the sample's.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from models.backtesting.life_table import (
    Clusters,
    Estimator,
    KnownOutcomes,
    LifeTable,
    count_endings,
    obligor_sums,
)
from models.compute.arrays import Bools, Floats, Ints, numbered
from models.compute.bins import Bins
from models.compute.inputs import band_of, check_whole
from models.compute.shards import Shards
from models.compute.tally import Tally
from models.display import RED, Axes, Shown, draw_intervals, draw_rates, normal_interval
from models.sample.cohorts import Cohorts, periods_of
from models.sample.outcomes import defaulted_within
from models.sample.selection import in_periods, periods_apart
from models.sample.statistic import summed_by_row
from models.sample.weights import Counts

ROUNDING = 1e-12
# Neighbouring buckets are merged until each expects this many distinct defaults; see `_merge`.
_EXPECTED_FOR_Q, _EXPECTED_FOR_HOSMER_LEMESHOW = 10, 5
_UNFOLLOWED = "no obligor was followed to the horizon"


@dataclass(frozen=True, repr=False)
class ChiSquare(Shown):
    statistic: float = np.nan
    degrees_of_freedom: int = 0
    p_value: float = np.nan
    reason: str | None = None

    @classmethod
    def of(cls, statistic: float, freedom: int) -> "ChiSquare":
        statistic = max(statistic, 0.0)
        return cls(float(statistic), freedom, float(special.chdtrc(freedom, statistic)))

    def _why_no_plot(self) -> str | None:
        return None if self.degrees_of_freedom else self.reason or "there is no test"

    def _draw(self, ax: Axes) -> None:
        values = np.linspace(0, max(1.1 * self.statistic, special.chdtri(self.degrees_of_freedom, 1e-3)), 200)
        ax.plot(values, special.chdtrc(self.degrees_of_freedom, values))
        ax.plot(self.statistic, self.p_value, "D", color=RED)
        ax.set(xlabel="statistic", ylabel="p-value")


@dataclass(frozen=True, repr=False)
class Brier(Shown):
    """The mean squared error. `skill` is the share of a constant PD's error that the PDs remove."""

    estimate: float = np.nan
    std_error: float = np.nan
    skill: float = np.nan
    reason: str | None = None

    def _why_no_plot(self) -> str | None:
        return (self.reason or "there is no estimate") if np.isnan(self.estimate) else None

    def _draw(self, ax: Axes) -> None:
        ends = normal_interval(np.array([self.estimate]), self.std_error)
        draw_intervals(ax, ["the PDs"], [self.estimate], *ends, "Brier score, with its 95% interval")


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Shown):
    """`buckets` has the columns bucket, upper_pd, rows, defaults, predicted, observed, std_error, reason.

    `q` is the test to act on. `published_q` is eq. 2.16 as it stands, which rejects too often.
    `overall` is `q` on a single bucket.
    """

    buckets: pd.DataFrame
    q: ChiSquare
    published_q: ChiSquare
    overall: ChiSquare
    obligors: Floats | None = None  # in each bucket of the book, if the rows have weights

    def recalibrate(self, pds: ArrayLike) -> Floats:
        """The observed rate of each PD's bucket, pooled with its neighbours where it would reverse the order.

        A bucket below the first default is pooled too, so that no PD becomes 0. NaN stays NaN, and all are
        NaN if no bucket has a default.

        Parameters
        ----------
        pds : array-like
            PDs as issued.

        Returns
        -------
        ndarray
            The PDs that the outcomes suggest.

        Examples
        --------
        >>> import models, pdwatch
        >>> book = pdwatch.simulate_scores()
        >>> cohorts = models.Cohorts(book.id, 0 * book.id, book.pd, book.months, book.default_12m)
        >>> models.calibration(cohorts, 12, estimator="incidence").recalibrate([0.01]).round(2).tolist()
        [0.01]
        """
        values = checked_pds(pds)
        buckets = self.buckets if self.obligors is None else self.buckets.assign(rows=self.obligors)
        usable = buckets.dropna(subset="observed")
        rate, rows = usable["observed"].to_numpy(copy=True), usable["rows"].to_numpy(np.float64)
        if not rate.any():
            return np.full(values.shape, np.nan)
        safest = slice(int(np.argmax(rate > 0)) + 1)
        rate[safest] = np.average(rate[safest], weights=rows[safest])
        ordered = np.minimum(optimize.isotonic_regression(rate, weights=rows).x, 1)
        return np.where(np.isnan(values), np.nan, ordered[band_of(values, usable["upper_pd"].iloc[:-1])])

    def summary(self) -> pd.DataFrame:
        """The `buckets`."""
        return self.buckets.copy()

    def _figures(self) -> dict[str, Any]:
        test = {"q": self.q.statistic, "p_value": self.q.p_value, "reason": self.q.reason}
        return {"buckets": len(self.buckets), "rows": int(self.buckets["rows"].sum()), **test}

    def _draw(self, ax: Axes) -> None:
        lower, upper = normal_interval(self.buckets["observed"], self.buckets["std_error"])
        draw_rates(ax, self.buckets["predicted"], self.buckets["observed"], lower.clip(lower=0), upper)


def checked_pds(pds: ArrayLike) -> Floats:
    """A PD that only rounding has pushed out of range is put back."""
    values = np.asarray(pds, dtype=np.float64)
    if not ((values < 0) | (values > 1)).any():
        return values
    if (wrong := (values < -ROUNDING) | (values > 1 + ROUNDING)).any():
        raise ValueError(
            f"PDs must lie between 0 and 1, but one is {values[wrong][0]:.13g}. Is it a percentage?"
        )
    return values.clip(0, 1)


def calibration(
    cohorts: Cohorts | Shards[Cohorts],
    horizon: int,
    *,
    estimator: Estimator,
    buckets: int = 10,
    withdrawal: float = 0.0,
) -> Calibration:
    """Mean PD against observed rate in buckets of about equal size. Equal PDs share a bucket.

    A PD that fills a bucket by itself gets its own, as does each of no more than `buckets` different PDs.
    Standard errors are clustered by obligor (appendix 4.A).

    Parameters
    ----------
    cohorts : Cohorts
        The score is the PD at the horizon.
    horizon : int
        The periods within which a default counts.
    estimator : {"incidence", "life_table"}
        Whether the PDs take other exits as a competing risk, or as censoring.
    buckets : int, default 10
        How many buckets to start from.
    withdrawal : float, default 0.0
        The share of its last period for which an other exit is at risk in the life table.

    Returns
    -------
    Calibration
        With the table `buckets`, the test `q`, and `recalibrate(pds)`.

    Examples
    --------
    >>> import models, pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> cohorts = models.Cohorts(book.id, 0 * book.id, book.pd, book.months, book.default_12m)
    >>> models.calibration(cohorts, 12, estimator="incidence").q.p_value > 0.05
    True
    """
    book = Shards.of(cohorts)
    return calibration_in(buckets_of(book, buckets), book, horizon, estimator, withdrawal)


def calibration_in(
    bins: Bins, book: Shards[Cohorts], horizon: int, estimator: Estimator, withdrawal: float = 0.0
) -> Calibration:
    count, bucketed = len(bins), book.view(lambda rows: (rows, bins.place(checked_pds(rows.score))))

    def counts(rows: Cohorts) -> tuple[np.ndarray, Counts]:
        bucket = bins.place(checked_pds(rows.score))
        return count_endings(rows, horizon, bucket, count), _cells(rows, bucket, horizon, count)

    endings, cells = summed_by_row(book, counts)
    table, totals = LifeTable.of(endings, estimator, withdrawal), cells.expected
    (rows, defaults), observed, predicted = cells.counted, table.pds()[:, -1], totals / table.rows
    exposed = table.at_risk.mean(axis=1) / _overlap(periods_of(book), horizon) / cells.effect_under_pds
    expected = exposed * predicted
    merged = _merge(expected, bins.pure, _EXPECTED_FOR_Q) if count else np.empty(0, np.int64)
    tested = [_Groups.of(table, totals, each) for each in (merged, np.zeros_like(merged)) if count]
    own = table.influence(horizon).ravel()

    def clusters(shard: tuple[Cohorts, Ints]) -> Clusters:
        influences = [own, *(each.influence for each in tested)]
        (sums, *others), pds, obligors = obligor_sums(shard[0], horizon, shard[1], count, influences)
        gaps = (each.gaps(influence, pds) for each, influence in zip(tested, others, strict=True))
        return Clusters.of([sums, *gaps], obligors)

    covariance, *of_gaps = bucketed.sum(clusters).covariances()
    variance = np.diag(covariance)
    variance = np.where((variance > 1e-24) & ~np.isnan(observed), variance, np.nan)
    reasons = [_UNFOLLOWED, "no standard error without a default", "no standard error: too few obligors"]
    frame = pd.DataFrame(
        {
            "bucket": np.arange(1, count + 1),
            "upper_pd": bins.edges,
            "rows": rows,
            "defaults": defaults,
            "predicted": predicted,
            "observed": observed,
            "std_error": np.sqrt(variance),
            "reason": np.select([np.isnan(observed), defaults == 0, np.isnan(variance)], reasons, ""),
        }
    )
    if not count:
        nothing = ChiSquare(reason="no obligor had a PD")
        return Calibration(frame, nothing, nothing, nothing)
    published = ChiSquare.of(((observed - predicted) ** 2 / variance).sum(), count)
    if np.isnan(variance).any():
        first = int(np.argmax(np.isnan(variance)))
        published = ChiSquare(reason=f"bucket {first + 1}: {frame['reason'][first]}")
    q, overall = (_q_test(each, exposed, expected, gaps) for each, gaps in zip(tested, of_gaps, strict=True))
    return Calibration(frame, q, published, overall, None if cells.rows is None else cells.obligors)


def hosmer_lemeshow(
    cohorts: Cohorts | Shards[Cohorts], horizon: int, *, estimator: Estimator, buckets: int = 10
) -> ChiSquare:
    """The test on non-overlapping cohorts, since it assumes independence.

    It has a degree of freedom for each bucket, as befits PDs that were not fitted on these outcomes.
    Buckets are merged until each expects five defaults, but never into a large tie. One that is left with
    fewer adds its deviance, since a single default would blow up Pearson's term. A censored row counts for
    the share of the horizon that it was followed.

    Parameters
    ----------
    cohorts : Cohorts
        The score is the PD at the horizon.
    horizon : int
        The periods within which a default counts.
    estimator : {"incidence", "life_table"}
        Whether the PDs take other exits as a competing risk, or as censoring.
    buckets : int, default 10
        How many buckets to start from.

    Returns
    -------
    ChiSquare
        With `statistic`, `degrees_of_freedom` and `p_value`, or the `reason` why there are none.

    Examples
    --------
    >>> import models, pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> cohorts = models.Cohorts(book.id, 0 * book.id, book.pd, book.months, book.default_12m)
    >>> models.hosmer_lemeshow(cohorts, 12, estimator="incidence").p_value > 0.05
    True
    """
    book = in_periods(Shards.of(cohorts), periods_apart(Shards.of(cohorts), horizon))
    bins, known = buckets_of(book, buckets), KnownOutcomes.learn(book, horizon, estimator)
    if not known.total:
        return ChiSquare(reason=_UNFOLLOWED)

    def by_bucket(sample: Cohorts) -> tuple[Floats, Counts]:
        pds = checked_pds(sample.score)
        seen = sample.weighted(np.where(known.weights(sample) > 0, 1.0, sample.lifetime / horizon))
        bucket = bins.place(pds)
        sums = [np.bincount(bucket, each, len(bins)) for each in (seen, seen * pds)]
        return np.array(sums, np.float64), _cells(sample, bucket, horizon, len(bins))

    followed, cells = book.sum(by_bucket)
    sums = np.vstack([followed, cells.defaults]) / cells.effect_under_pds
    group = _merge(sums[1], bins.pure, _EXPECTED_FOR_HOSMER_LEMESHOW)
    rows, expected, observed = (np.bincount(group, each) for each in sums)
    if _settled(expected.sum()) < _EXPECTED_FOR_HOSMER_LEMESHOW:
        return _too_few(expected.sum(), _EXPECTED_FOR_HOSMER_LEMESHOW)
    if (expected >= rows).all():
        return ChiSquare(reason="every PD is 1")
    sparse = (_settled(expected) < _EXPECTED_FOR_HOSMER_LEMESHOW) | (expected >= rows)
    deviance = _deviance(observed, expected) + _deviance(rows - observed, rows - expected)
    pearson = (observed - expected) ** 2 / np.where(sparse, 1, expected * (1 - expected / rows))
    return ChiSquare.of(np.where(sparse, deviance, pearson).sum(), len(rows))


def brier_score(cohorts: Cohorts | Shards[Cohorts], horizon: int, *, estimator: Estimator) -> Brier:
    """The PDs' mean squared error. Rows with a known outcome stand in for censored ones.

    Parameters
    ----------
    cohorts : Cohorts
        The score is the PD at the horizon.
    horizon : int
        The periods within which a default counts.
    estimator : {"incidence", "life_table"}
        Whether the PDs take other exits as a competing risk, or as censoring.

    Returns
    -------
    Brier
        With `estimate`, `skill`, and a `std_error` that is clustered by obligor.

    Examples
    --------
    >>> import models, pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> cohorts = models.Cohorts(book.id, 0 * book.id, book.pd, book.months, book.default_12m)
    >>> round(models.brier_score(cohorts, 12, estimator="incidence").estimate, 3)
    0.024
    """
    book = Shards.of(cohorts)
    known = KnownOutcomes.learn(book, horizon, estimator)

    def sums(rows: Cohorts) -> tuple[Floats, int, Floats]:
        weight, defaulted = known.weights(rows), defaulted_within(rows, horizon)
        error, (code, size) = weight * (checked_pds(rows.score) - defaulted) ** 2, numbered(rows.obligor)
        own = np.array([np.bincount(code, each, size) for each in (error, weight)], np.float64)
        totals = np.array([error.sum(), weight[defaulted].sum(), weight.sum(where=~defaulted)])
        return totals, int(np.count_nonzero(np.bincount(code))), own @ own.T

    totals, obligors, products = book.sum(sums)
    if not known.total:
        return Brier(reason=_UNFOLLOWED)
    error, rate, others = (totals / known.total).tolist()
    estimate = min(error, 1.0)
    gap = np.array([1, -estimate]) / known.total
    std_error = float(np.sqrt(np.maximum(gap @ Clusters(obligors, (products,)).covariances()[0] @ gap, 0)))
    if not rate or not others:
        return Brier(estimate, std_error, reason="no skill score: all outcomes are the same")
    return Brier(estimate, std_error, 1 - estimate / (rate * (1 - rate)))


@dataclass(frozen=True, eq=False)
class _Groups:
    """The buckets as a test merges them. `influence` is by bucket and ending, for a PD of 0."""

    group: Ints
    table: LifeTable
    predicted: Floats
    influence: Floats

    @classmethod
    def of(cls, buckets: LifeTable, totals: Floats, group: Ints) -> Self:
        table = buckets.merged(group)
        predicted = np.bincount(group, totals) / table.rows
        influence = table.influence(table.endings.shape[1]) + (predicted / table.rows)[:, None, None]
        return cls(group, table, predicted, influence[group].ravel())

    def gaps(self, influence: Floats, pds: Floats) -> Floats:
        """Each obligor's influence on each group's observed less predicted rate, from its sums by bucket."""
        return (influence - pds / self.table.rows[self.group]) @ np.eye(len(self.predicted))[self.group]


def _q_test(groups: _Groups, exposed: Floats, expected: Floats, covariance: Floats) -> ChiSquare:
    """Eq. 2.16, with the covariance between buckets and with deviance residuals for its Wald ratios.

    A Wald ratio explodes when a bucket happens to have few defaults, since its variance shrinks with them.
    The deviance residual treats the bucket as a Poisson count with the same relative standard error. A bucket
    too small to show its own standard error is a Poisson count of distinct defaults among those `exposed`.
    """
    exposed, expected = (np.bincount(groups.group, each).astype(float) for each in (exposed, expected))
    if _settled(expected.sum()) < _EXPECTED_FOR_Q:
        return _too_few(expected.sum(), _EXPECTED_FOR_Q)
    observed, predicted = groups.table.pds()[:, -1], groups.predicted
    large, followed = _settled(expected) >= _EXPECTED_FOR_Q, ~np.isnan(observed)
    if not (followed[large].all() and followed.any()):
        return ChiSquare(reason=f"{_UNFOLLOWED} in one of the buckets")
    some = large & (observed > 0) & (np.diag(covariance) > 1e-24)
    if not some.any() and (observed[large] > 0).all():
        return ChiSquare(reason="the outcomes of a bucket do not vary between obligors")
    counted = _deviance(observed * exposed, expected)[followed & ~some].sum()
    covariance, observed, predicted = covariance[np.ix_(some, some)], observed[some], predicted[some]
    spread = np.sqrt(np.diag(covariance))
    residual = np.sign(observed - predicted) * np.sqrt(observed * _deviance(observed, predicted)) / spread
    correlation = covariance / np.outer(spread, spread)
    # Buckets that move as one leave an eigenvalue that is all rounding, and that must never count.
    statistic = (
        residual @ np.linalg.pinv(correlation, 1e-10, hermitian=True) @ residual if some.any() else 0.0
    )
    return ChiSquare.of(statistic + counted, int(followed.sum()))


def _deviance(observed: np.ndarray, expected: np.ndarray) -> Floats:
    """Poisson's. It stays finite where a PD of 0 or 1 rules out what happened."""
    return 2 * np.maximum(special.kl_div(observed, np.maximum(expected, ROUNDING)), 0)


def _cells(cohorts: Cohorts, bucket: Ints, horizon: int, buckets: int) -> Counts:
    defaulted = defaulted_within(cohorts, horizon)
    return Counts.of(bucket, (buckets,), defaulted, cohorts.weight, checked_pds(cohorts.score))


def _settled(count: ArrayLike) -> Floats:
    """So that 500 PDs of 1% expect 5 defaults, in whatever order they were added."""
    return np.round(np.asarray(count), 8)


def _too_few(expected: float, needed: int) -> ChiSquare:
    return ChiSquare(reason=f"the PDs expect {expected:.1f} distinct defaults, and the test needs {needed}")


def buckets_of(book: Shards[Cohorts], buckets: int, tally: Tally | None = None) -> Bins:
    """Each ends with its largest PD, and is pure if that is its only one. `tally` is that of the PDs."""
    check_whole("buckets", buckets, 1)
    thinned = len(book) > 1
    tally = tally or Tally.joined(
        list(book.map(lambda rows: Tally.of(checked_pds(rows.score), rows.weight, thinned=thinned)))
    )
    distinct, repeats = tally.values, tally.counts
    last = np.arange(len(distinct))
    if len(distinct) > buckets > 1:
        running = repeats.cumsum()
        full = running[-1] / buckets * (1 - 1e-11)  # weights that fill a bucket do so whatever their rounding
        quantiles = np.searchsorted(running, np.arange(1, buckets + 1) * full)
        quantiles[-1], below_ties = last[-1], np.flatnonzero(repeats[1:] >= full)
        last = np.union1d(quantiles, below_ties)
    elif buckets == 1:
        last = last[-1:]
    return Bins(distinct[last], np.diff(last, prepend=-1) == 1)


def _overlap(periods: Ints, horizon: int) -> int:
    """In how many cohorts one default can count."""
    return int((np.searchsorted(periods, periods + horizon) - np.arange(len(periods))).max(initial=1))


def _merge(expected: np.ndarray, tied: Bools, least: float) -> Ints:
    """Each bucket's group. A tie that expects `least` stays alone, or it would drown a small neighbour."""
    alone = tied & (_settled(expected) >= least)
    merged = [np.array([-1])]
    for stretch in np.split(expected, np.flatnonzero(alone[1:] | alone[:-1]) + 1):
        merged.append(merged[-1][-1] + 1 + _gather(stretch, least))
    return np.concatenate(merged[1:])


def _gather(expected: np.ndarray, least: float) -> Ints:
    """Join neighbours, safest first, until each group expects `least`. A remainder joins the last group."""
    merged, group, gathered = np.zeros(len(expected), np.int64), 0, 0.0
    for bucket, each in enumerate(expected):
        merged[bucket], gathered = group, gathered + each
        if _settled(gathered) >= least:
            group, gathered = group + 1, 0.0
    return np.minimum(merged, max(group - 1, 0))
