"""Whether PDs match the defaults that followed, from arrays. None of these allows for the credit cycle."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pandas import DataFrame, Series, concat
from scipy import special

from models.backtesting import calibration
from models.backtesting.recalibration import CalibrationModel, calibration_model
from models.display import RED, Axes, Estimate, Shown, draw_intervals, draw_rates, normal_interval
from models.grades.capital import PORTFOLIO
from models.grades.ecb import jeffreys
from models.grades.one_factor import pd_with_tail, tail_probability, upper_bound
from models.sample.cohorts import Cohorts
from models.sample.outcomes import check_choice, check_share
from pdwatch._arrays import column, columns, flags, obligors, probabilities, refuse

Alternative = Literal["too_low", "too_high", "two-sided"]
# From defaults, rows and a PD: the p-values of its being too low and too high, and the rate's interval.
_Test = Callable[[int, int, float], tuple[float, float, float, float]]


@dataclass(frozen=True, eq=False, repr=False)
class RateTest(Shown):
    """The figures are those of the whole sample. `lower` and `upper` bound its true default rate."""

    test: str
    rows: int
    defaults: int
    pd: float
    default_rate: float
    lower: float
    upper: float
    p_value: float
    alternative: str
    grades: DataFrame

    def summary(self) -> DataFrame:
        """A row for each grade, and last the whole sample as the grade "all"."""
        return self.grades.copy()

    def _draw(self, ax: Axes) -> None:
        rows = self.grades
        label = "default rate, with its interval"
        draw_intervals(ax, rows["grade"], rows["default_rate"], rows["lower"], rows["upper"], label)
        ax.plot(rows["pd"], np.arange(len(rows)), "x", color=RED, label="mean PD")
        ax.set_ylim(top=-0.5 - 0.12 * len(rows))
        ax.legend(loc="upper right")


@dataclass(frozen=True, eq=False, repr=False)
class BucketTest(Shown):
    """A chi-square test over buckets of the PD. With a `reason`, it is not evaluable."""

    test: str
    statistic: float
    degrees_of_freedom: int
    p_value: float
    reason: str | None
    buckets: DataFrame

    def summary(self) -> DataFrame:
        """A row for each bucket, before any are merged, with the interval of its true default rate."""
        return self.buckets.copy()

    def _why_no_plot(self) -> None:
        """The buckets can be drawn without a test."""

    def _draw(self, ax: Axes) -> None:
        draw_rates(ax, *(self.buckets[name] for name in ("pd", "default_rate", "lower", "upper")))


@dataclass(frozen=True, repr=False)
class BrierScore(Estimate):
    """`skill` is the share of a constant PD's error that the PDs remove. `float` gives the estimate."""

    estimate: float
    lower: float
    upper: float
    std_error: float
    skill: float
    level: float
    note: str | None

    def _draw(self, ax: Axes) -> None:
        label = f"with its {100 * self.level:g}% interval"
        draw_intervals(ax, ["Brier score"], [self.estimate], [self.lower], [self.upper], label)


def binomial_test(
    defaulted: ArrayLike,
    pd: ArrayLike,
    grade: ArrayLike | None = None,
    *,
    correlation: float = 0.0,
    alternative: Alternative = "too_low",
    level: float = 0.95,
) -> RateTest:
    """The binomial test of the mean PD, in each grade and in all. It takes one row for each obligor.

    The interval has the PDs that the two-sided test does not reject. Without correlation it is Clopper and
    Pearson's. The two-sided p-value is twice the smaller one-sided one.

    Parameters
    ----------
    defaulted : array-like of 0 and 1
        Whether each row defaulted.
    pd : array-like
        Each row's probability of default, from 0 to 1.
    grade : array-like, optional
        Each row's grade, or any other group. Without it, only the whole sample is tested.
    correlation : float, default 0
        The asset correlation of a one-factor model. At 0, defaults are independent.
    alternative : {"too_low", "too_high", "two-sided"}, default "too_low"
        What a small p-value says about the PDs. Supervisors ask whether they are too low.
    level : float, default 0.95
        The confidence level of the interval.

    Returns
    -------
    RateTest
        With the whole sample's `default_rate`, `lower`, `upper` and `p_value`. `summary()` has each grade's.

    Examples
    --------
    >>> import pdwatch
    >>> defaulted, pds = [1] * 19 + [0] * 981, [0.01] * 1000
    >>> round(pdwatch.binomial_test(defaulted, pds).p_value, 3)
    0.007
    >>> round(pdwatch.binomial_test(defaulted, pds, correlation=0.12).p_value, 3)
    0.15
    """

    def test(defaults: int, rows: int, mean_pd: float) -> tuple[float, float, float, float]:
        return (
            tail_probability(defaults, rows, mean_pd, correlation),
            tail_probability(rows - defaults, rows, 1 - mean_pd, correlation),
            pd_with_tail((1 - level) / 2, defaults, rows, correlation) if defaults else 0.0,
            upper_bound(defaults, rows, (1 + level) / 2, correlation),
        )

    return _rate_test("binomial", test, columns(defaulted=defaulted, pd=pd, grade=grade), alternative, level)


def jeffreys_test(
    defaulted: ArrayLike,
    pd: ArrayLike,
    grade: ArrayLike | None = None,
    *,
    alternative: Alternative = "too_low",
    level: float = 0.95,
) -> RateTest:
    """Jeffreys' test of the mean PD, in each grade and in all. It takes one row for each obligor.

    The p-value and the interval come from the law Beta(defaults + 1/2, others + 1/2). The interval starts
    at 0 without a default. A PD of 0 without a default has no p-value, since the test would always reject it.

    Parameters
    ----------
    defaulted : array-like of 0 and 1
        Whether each row defaulted.
    pd : array-like
        Each row's probability of default, from 0 to 1.
    grade : array-like, optional
        Each row's grade, or any other group. Without it, only the whole sample is tested.
    alternative : {"too_low", "too_high", "two-sided"}, default "too_low"
        What a small p-value says about the PDs. Supervisors ask whether they are too low.
    level : float, default 0.95
        The confidence level of the interval.

    Returns
    -------
    RateTest
        With the whole sample's `default_rate`, `lower`, `upper` and `p_value`. `summary()` has each grade's.

    Examples
    --------
    >>> import pdwatch
    >>> book = pdwatch.simulate_scores(south_factor=2)
    >>> table = pdwatch.jeffreys_test(book["default_12m"], book["pd"], book["region"]).summary()
    >>> table.query("p_value < 0.001")["grade"].tolist()
    ['south', 'all']
    """

    def test(defaults: int, rows: int, mean_pd: float) -> tuple[float, float, float, float]:
        ends = _jeffreys_interval(defaults, rows, level)
        if mean_pd in (0, 1) and defaults == mean_pd * rows:
            return np.nan, np.nan, *ends
        return jeffreys(mean_pd, rows, defaults), jeffreys(1 - mean_pd, rows, rows - defaults), *ends

    return _rate_test("jeffreys", test, columns(defaulted=defaulted, pd=pd, grade=grade), alternative, level)


def hosmer_lemeshow(
    defaulted: ArrayLike, pd: ArrayLike, *, buckets: int = 10, level: float = 0.95
) -> BucketTest:
    """The Hosmer-Lemeshow test. It takes one row for each obligor.

    It has a degree of freedom for each bucket, as befits PDs that were not fitted on these outcomes.
    Buckets are merged until each expects five defaults.

    Parameters
    ----------
    defaulted : array-like of 0 and 1
        Whether each row defaulted.
    pd : array-like
        Each row's probability of default, from 0 to 1.
    buckets : int, default 10
        How many buckets of about equal size to start from. Equal PDs share a bucket.
    level : float, default 0.95
        The confidence level of the buckets' intervals, which are Jeffreys'.

    Returns
    -------
    BucketTest
        With `statistic`, `degrees_of_freedom` and `p_value`. `summary()` and `plot()` show the buckets.

    Examples
    --------
    >>> import pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> pdwatch.hosmer_lemeshow(book["default_12m"], book["pd"] / 2).p_value < 0.001
    True
    """
    cohorts, _ = _cohorts(defaulted, pd, None)
    test = calibration.hosmer_lemeshow(cohorts, 1, estimator="incidence", buckets=buckets)
    table = calibration.calibration(cohorts, 1, estimator="incidence", buckets=buckets).buckets
    return _bucket_test("hosmer_lemeshow", test, table, table["rows"], level)


def calibration_test(
    defaulted: ArrayLike,
    pd: ArrayLike,
    *,
    obligor: ArrayLike | None = None,
    buckets: int = 10,
    level: float = 0.95,
) -> BucketTest:
    """The reports' test of calibration by bucket, which allows for obligors that recur (Orth 2012, eq. 2.16).

    Buckets are merged until each expects ten distinct defaults.

    Parameters
    ----------
    defaulted : array-like of 0 and 1
        Whether each row defaulted.
    pd : array-like
        Each row's probability of default, from 0 to 1.
    obligor : array-like, optional
        Whose row each is. Give it if obligors recur, as in monthly snapshots: the test then allows
        for that. Without it, the rows are taken as independent.
    buckets : int, default 10
        How many buckets of about equal size to start from. Equal PDs share a bucket.
    level : float, default 0.95
        The confidence level of the buckets' intervals: Jeffreys', on the independent rows that each is worth.

    Returns
    -------
    BucketTest
        With `statistic`, `degrees_of_freedom` and `p_value`. `summary()` and `plot()` show the buckets.

    Examples
    --------
    >>> import pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> pdwatch.calibration_test(book["default_12m"], book["pd"], obligor=book["id"]).p_value > 0.05
    True
    """
    cohorts, repeats = _cohorts(defaulted, pd, obligor)
    result = calibration.calibration(cohorts, repeats, estimator="incidence", buckets=buckets)
    table = result.buckets
    worth = (table["observed"] * (1 - table["observed"]) / table["std_error"] ** 2).clip(upper=table["rows"])
    return _bucket_test("calibration", result.q, table, worth.fillna(table["rows"] / repeats), level)


def calibration_line(
    defaulted: ArrayLike, pd: ArrayLike, *, obligor: ArrayLike | None = None
) -> CalibrationModel:
    """The logistic regression of the defaults on the PDs' log odds. Right PDs have intercept 0 and slope 1.

    Parameters
    ----------
    defaulted : array-like of 0 and 1
        Whether each row defaulted.
    pd : array-like
        Each row's probability of default, above 0 and below 1.
    obligor : array-like, optional
        Whose row each is. Give it if obligors recur, as in monthly snapshots: the interval then allows
        for that. Without it, the rows are taken as independent.

    Returns
    -------
    CalibrationModel
        With `intercept`, `slope`, their joint `test`, and `recalibrate(pds)`. `summary()` has the 95%
        intervals. With fewer than ten defaulters they are NaN, and `reason` says so.

    Examples
    --------
    >>> import pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> round(pdwatch.calibration_line(book["default_12m"], book["pd"]).slope, 1)
    1.0
    """
    cohorts, repeats = _cohorts(defaulted, pd, obligor)
    given = column("pd", pd)
    remedy = " Such a PD has no log odds: leave those rows out, or raise the PDs to your floor."
    refuse(given, np.isin(probabilities(given), (0, 1)), "not be 0 or 1", remedy)
    return calibration_model(cohorts, repeats, estimator="incidence")


def brier_score(
    defaulted: ArrayLike, pd: ArrayLike, *, obligor: ArrayLike | None = None, level: float = 0.95
) -> BrierScore:
    """The mean squared error of the PDs, as scikit-learn's `brier_score_loss`, with a normal interval.

    Parameters
    ----------
    defaulted : array-like of 0 and 1
        Whether each row defaulted.
    pd : array-like
        Each row's probability of default, from 0 to 1.
    obligor : array-like, optional
        Whose row each is. Give it if obligors recur, as in monthly snapshots: the interval then allows
        for that. Without it, the rows are taken as independent.
    level : float, default 0.95
        The confidence level of the interval. It covers less than that with only a few dozen defaults.

    Returns
    -------
    BrierScore
        With `estimate`, `lower`, `upper`, `std_error` and `skill`.

    Examples
    --------
    >>> import pdwatch
    >>> round(pdwatch.brier_score([0, 1, 1, 0], [0.1, 0.9, 0.8, 0.3]).estimate, 4)
    0.0375
    """
    check_share("level", level)
    result = calibration.brier_score(*_cohorts(defaulted, pd, obligor), estimator="incidence")
    lower, upper = np.clip(normal_interval(result.estimate, result.std_error, level), 0, 1).tolist()
    return BrierScore(result.estimate, lower, upper, result.std_error, result.skill, level, result.reason)


def _cohorts(defaulted: ArrayLike, pd: ArrayLike, obligor: ArrayLike | None) -> tuple[Cohorts, int]:
    """With the horizon at which a default counts in as many overlapping cohorts as it has rows here."""
    found = columns(defaulted=defaulted, pd=pd, obligor=obligor)
    flag, owner = flags(found["defaulted"]), obligors(found)
    counted = owner[flag] if flag.any() else owner
    repeats, period = round(len(counted) / len(np.unique(counted))), Series(owner).groupby(owner).cumcount()
    lifetime = np.full(len(flag), repeats)
    return Cohorts(owner, period.to_numpy(), probabilities(found["pd"]), lifetime, flag.astype(int)), repeats


def _jeffreys_interval(defaults: float, rows: float, level: float) -> tuple[float, float]:
    lower, upper = special.betaincinv(
        defaults + 0.5, rows - defaults + 0.5, [(1 - level) / 2, (1 + level) / 2]
    )
    return float(lower) if defaults else 0.0, float(upper) if defaults < rows else 1.0


def _bucket_test(
    name: str, test: calibration.ChiSquare, table: DataFrame, worth: Series, level: float
) -> BucketTest:
    check_share("level", level)
    rows = table[["bucket", "upper_pd", "rows"]].assign(
        defaults=table["defaults"].astype(int), pd=table["predicted"], default_rate=table["observed"]
    )
    rows[["lower", "upper"]] = [
        _jeffreys_interval(rate * size, size, level)
        for rate, size in zip(table["observed"], worth, strict=True)
    ]
    return BucketTest(name, test.statistic, test.degrees_of_freedom, test.p_value, test.reason, rows)


def _rate_test(
    name: str, test: _Test, found: dict[str, Series], alternative: Alternative, level: float
) -> RateTest:
    check_choice("alternative", alternative, Alternative)
    check_share("level", level)
    rows = DataFrame({"defaults": flags(found["defaulted"]), "pd": probabilities(found["pd"])})
    groups = [found["grade"].reset_index(drop=True)] if "grade" in found else []
    sums = {"rows": ("pd", "size"), "defaults": ("defaults", "sum"), "pd": ("pd", "mean")}
    table = concat(
        rows.groupby(each, observed=True).agg(**sums) for each in (*groups, np.full(len(rows), PORTFOLIO))
    )
    table = table.rename_axis("grade").reset_index()
    low, high, lower, upper = np.array([test(row.defaults, row.rows, row.pd) for row in table.itertuples()]).T
    p_value = {"too_low": low, "too_high": high, "two-sided": np.minimum(2 * np.minimum(low, high), 1)}
    table = table.assign(
        default_rate=table["defaults"] / table["rows"], lower=lower, upper=upper, p_value=p_value[alternative]
    )
    whole = table.drop(columns="grade").to_dict("records")[-1]
    return RateTest(name, **whole, alternative=alternative, grades=table)
