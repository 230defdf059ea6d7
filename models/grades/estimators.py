"""PDs for grades: the life table, empirical Bayes and Pluto and Tasche's bounds (Orth 2012, chapter 4)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.backtesting.life_table import Clusters, LifeTable, endings_by_power, obligor_sums
from models.compute.arrays import Floats, Ints
from models.compute.frames import plain
from models.compute.shards import Shards
from models.grades.one_factor import upper_bound
from models.grades.scale import Graded, checked_counts, pooled_counts
from models.sample.outcomes import Estimator, check_horizon, check_share
from models.sample.weights import design_effect, share

_EMPTY, _UNFOLLOWED = "no obligor has the grade", "no obligor of the grade was followed to the horizon"


def grade_pds(
    graded: Graded | Shards[Graded],
    horizons: Sequence[int],
    *,
    estimator: Estimator = "life_table",
    withdrawal: float = 0.5,
) -> pd.DataFrame:
    """Each grade's PD, from its defaults (eqs 4.2-4.4, appendix 4.A).

    Parameters
    ----------
    graded : Graded
        The cohorts with their grades. They may overlap, and need not have matured.
    horizons : list of int
        In periods.
    estimator : {"incidence", "life_table"}, default "life_table"
        Whether the PDs take other exits as a competing risk, or as censoring.
    withdrawal : float, default 0.5
        The share of its last period for which an other exit is at risk in the life table.

    Returns
    -------
    DataFrame
        Columns horizon, grade, rows, defaults, pd, std_error and reason. Rows and defaults ignore weights.

    Examples
    --------
    >>> import models, pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> cohorts = models.Cohorts(book.id, 0 * book.id, book.pd, book.months, book.default_12m)
    >>> graded = models.MasterScale(("A", "B"), (0.02,)).grade(cohorts)
    >>> models.grade_pds(graded, [12])["pd"].round(3).tolist()
    [0.01, 0.052]
    """
    book, longest = Shards.of(graded), _longest(horizons)
    names = book.on_sample(lambda shard: shard.names)
    endings = book.sum(lambda shard: endings_by_power(shard.cohorts, longest, shard.grade, len(names)))
    counts, table = (LifeTable.of(each, estimator, withdrawal) for each in endings[:2])
    rows = counts.rows.astype(np.int64)
    pds = table.pds()
    influences = [table.influence(each).ravel() for each in horizons]

    def clusters(shard: Graded) -> Clusters:
        sums, _, obligors = obligor_sums(shard.cohorts, longest, shard.grade, len(names), influences)
        return Clusters.of(list(sums), obligors)

    parts = []
    for horizon, covariance in zip(horizons, book.sum(clusters).covariances(), strict=True):
        estimate, defaults = pds[:, horizon - 1], counts.defaults[:, :horizon].sum(axis=1, dtype=np.int64)
        variance = np.diag(covariance)
        error = np.sqrt(np.where((variance > 1e-24) & ~np.isnan(estimate), variance, np.nan))
        reason = np.select(
            [rows == 0, np.isnan(estimate), defaults == 0, np.isnan(error)],
            [_EMPTY, _UNFOLLOWED, "no default: 0 understates the PD", "no standard error: too few obligors"],
            "",
        )
        columns = {"rows": rows, "defaults": defaults, "pd": estimate, "std_error": error, "reason": reason}
        parts.append(pd.DataFrame({"horizon": horizon, "grade": names, **columns}))
    return pd.concat(parts, ignore_index=True)


def shrink_rates(defaults: ArrayLike, at_risk: ArrayLike) -> Floats:
    """Empirical Bayes default rates, with the groups along the first axis (eqs 4.8-4.11).

    A group with nobody at risk takes the prior mean. NaN where that is so of every group.
    """
    count, size = np.asarray(defaults, dtype=np.float64), np.asarray(at_risk, dtype=np.float64)
    if count.shape != size.shape or not ((count >= 0) & (count <= size)).all():
        raise ValueError("defaults and at_risk must have one shape, with 0 <= defaults <= at_risk.")
    present = size > 0
    rate, size = count / np.where(present, size, 1), np.maximum(size, 1)
    groups = np.maximum(present.sum(axis=0), 1)
    dispersion = np.ones(size.shape[1:])  # gives equal weights, which are then refined once
    for _ in range(2):
        weight = present * size / (1 + dispersion * (size - 1))
        weight /= np.where(present.any(axis=0), weight.sum(axis=0), 1)
        # Dividing again makes the mean of rates that are all 1 exactly 1, and keeps any other below it.
        mean = (weight * rate).sum(axis=0) / np.where(present.any(axis=0), weight.sum(axis=0), 1)
        spread = (groups - 1) / groups * (weight * (rate - mean) ** 2).sum(axis=0)
        binomial = mean * (1 - mean) * weight * (1 - weight)
        excess, scale = spread - (binomial / size).sum(axis=0), (binomial * (1 - 1 / size)).sum(axis=0)
        dispersion = np.clip(np.divide(excess, scale, out=np.zeros_like(scale), where=scale > 0), 0, 1)
    shrinkage = np.where(present, (1 - dispersion) / (1 + dispersion * (size - 1)), 1.0)
    return np.where(present.any(axis=0), np.clip(rate + shrinkage * (mean - rate), 0, 1), np.nan)


def empirical_bayes(
    graded: Graded, segment: ArrayLike, horizons: Sequence[int], *, withdrawal: float = 0.5
) -> pd.DataFrame:
    """Each segment's PD in each grade, with its rate in each period drawn toward the others' (eq. 4.12).

    Parameters
    ----------
    graded : Graded
        The cohorts with their grades.
    segment : array-like
        Each row's segment. Rows without one are left out.
    horizons : list of int
        In periods.
    withdrawal : float, default 0.5
        The share of its last period for which an other exit is at risk in the life table.

    Returns
    -------
    DataFrame
        Columns horizon, segment, grade, rows, defaults, life_table, pd and reason. `life_table` is the
        segment's own estimate.

    Examples
    --------
    >>> import models, pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> cohorts = models.Cohorts(book.id, 0 * book.id, book.pd, book.months, book.default_12m)
    >>> graded = models.MasterScale(("A", "B"), (0.02,)).grade(cohorts)
    >>> table = models.empirical_bayes(graded, book.region, [12])
    >>> table.query("grade == 'B'")["pd"].round(3).tolist()
    [0.052, 0.051, 0.051, 0.051]
    """
    if np.shape(segment) != graded.grade.shape:
        raise ValueError(f"segment must hold one label for each of the {len(graded.grade)} rows.")
    code, labels = pd.factorize(pd.Series(plain(segment)), sort=True)
    endings = segment_endings(graded, code, len(labels), horizons)
    return shrunk_pds(endings, labels, graded.names, horizons, withdrawal)


def segment_endings(graded: Graded, segment: Ints, segments: int, horizons: Sequence[int]) -> np.ndarray:
    """The sums that `shrunk_pds` needs. A row's `segment` is a position, or -1 for none."""
    graded, segment, grades = graded.select(segment >= 0), segment[segment >= 0], len(graded.names)
    return endings_by_power(
        graded.cohorts, _longest(horizons), segment * grades + graded.grade, segments * grades
    )


def shrunk_pds(
    endings: np.ndarray,
    labels: pd.Index,
    names: tuple[str, ...],
    horizons: Sequence[int],
    withdrawal: float = 0.5,
) -> pd.DataFrame:
    """The table of `empirical_bayes`."""
    counts, table, squared = (LifeTable.of(each, withdrawal=withdrawal) for each in endings)
    shape = (len(labels), len(names), endings.shape[2])
    squares = [squared.at_risk - squared.defaults, squared.defaults]
    effect = design_effect(
        table.at_risk, table.defaults, np.array(squares), share(table.defaults, table.at_risk)
    )
    effective = ((each / effect).reshape(shape) for each in (table.defaults, table.at_risk))
    rates = shrink_rates(*effective).reshape(effect.shape)
    pds = 1 - np.cumprod(1 - rates, axis=1)
    pds[np.maximum.accumulate(rates == 1, axis=1)] = 1.0
    rows, own = counts.rows.astype(np.int64), table.pds()
    holders = np.tile((rows.reshape(shape[:2]) > 0).sum(axis=0), shape[0])
    parts = []
    for horizon in horizons:
        estimate = pds[:, horizon - 1]
        reason = np.select(
            [holders == 0, np.isnan(estimate), estimate == 0, (holders == 1) & (rows > 0)],
            [
                _EMPTY,
                _UNFOLLOWED,
                "no default in any segment: 0 understates the PD",
                "no other segment has the grade",
            ],
            "",
        )
        columns = {
            "horizon": horizon,
            "segment": labels.repeat(shape[1]),
            "grade": names * shape[0],
            "rows": rows,
            "defaults": counts.defaults[:, :horizon].sum(axis=1, dtype=np.int64),
            "life_table": own[:, horizon - 1],
        }
        parts.append(pd.DataFrame(columns | {"pd": estimate, "reason": reason}))
    return pd.concat(parts, ignore_index=True)


def pluto_tasche(
    counts: pd.DataFrame, *, confidence: float = 0.9, correlation: float = 0.0, pool_riskier: bool = True
) -> pd.DataFrame:
    """An upper confidence bound for each grade's PD, for portfolios with few defaults.

    Parameters
    ----------
    counts : DataFrame
        The columns grade, obligors and defaults, safest first, as from `grade_counts`. Rows of one grade are
        added up, so their cohorts must not overlap. An ordered categorical gives the grades' order by itself.
    confidence : float, default 0.9
        The confidence level of the bound.
    correlation : float, default 0.0
        The asset correlation. All periods get the same draw of the factor, which is conservative for several.
    pool_riskier : bool, default True
        A grade is no riskier than those after it, so its bound is that of all of them together. If false,
        each stands alone, as in eq. 4.5.

    Returns
    -------
    DataFrame
        Columns grade, obligors, defaults, pd and reason.

    Examples
    --------
    >>> import models, pandas as pd
    >>> counts = pd.DataFrame({"grade": ["A", "B", "C"], "obligors": [100, 400, 300], "defaults": 0})
    >>> models.pluto_tasche(counts)["pd"].round(4).tolist()
    [0.0029, 0.0033, 0.0076]
    """
    check_share("confidence", confidence)
    counts = plain(counts)
    cells = checked_counts(counts).assign(grade=counts["grade"].to_numpy())
    if getattr(counts["grade"].dtype, "ordered", False):
        cells = cells.iloc[np.argsort(counts["grade"].cat.codes.to_numpy())]
    place = pd.factorize(cells["grade"])[0]
    table = cells.groupby("grade", sort=False)[["obligors", "defaults"]].sum()
    bounds = np.empty(len(table))
    for at in range(len(table)):
        pooled = pooled_counts(cells[place >= at if pool_riskier else place == at])
        defaults, obligors = (
            pooled[name] / pooled["design_effect"] for name in ("book_defaults", "book_obligors")
        )
        bounds[at] = upper_bound(defaults, obligors, confidence, correlation)
    return table.assign(pd=bounds, reason=np.where(np.isnan(bounds), _EMPTY, "")).reset_index()


def _longest(horizons: Sequence[int]) -> int:
    if not len(horizons):
        raise ValueError("horizons must list at least one horizon.")
    for horizon in horizons:
        check_horizon(horizon)
    return max(horizons)
