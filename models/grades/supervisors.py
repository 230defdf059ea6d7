"""Supervisors' tests of default rates, discriminatory power and concentration.

They assume independent rows, so they use cohorts that do not overlap. Each returns a table of `TestResult`.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from models.backtesting.calibration import checked_pds
from models.compute.arrays import Floats
from models.compute.bins import ranked
from models.compute.frames import plain
from models.compute.inputs import as_floats, shares_labels
from models.compute.shards import Shards
from models.grades.capital import PORTFOLIO, asset_correlation
from models.grades.ecb import TOO_FEW, concentration_p_value, grade_auc, herfindahl, jeffreys, variation
from models.grades.lights import (
    USUAL_LIGHTS,
    Lights,
    TestResult,
    findings_table,
    judge_by_limits,
    limits_text,
)
from models.grades.one_factor import tail_probability
from models.grades.scale import checked_counts, pooled_counts
from models.sample.cohorts import Cohorts
from models.sample.outcomes import OtherExits, binary_outcomes, defaulted_within
from models.sample.selection import in_periods, periods_apart
from models.sample.weights import Counts
from models.words import counted

_NOT_UNDERSTATED = "the true PD is at most the assigned PD"


def default_rate_tests(
    counts: pd.DataFrame, *, correlation: float | None = None, lights: Lights = USUAL_LIGHTS
) -> pd.DataFrame:
    """Jeffreys' test and the binomial test without and with correlation, by grade and for the grade "all".

    Parameters
    ----------
    counts : DataFrame
        The columns grade, obligors, defaults and pd, as from `grade_counts`. With a column period, each
        period is tested by itself.
    correlation : float, optional
        The asset correlation; by default Basel II's for the PD.
    lights : Lights, optional
        The p-values at or below which a result is amber and red: 0.05 and 0.01 unless given.

    Returns
    -------
    DataFrame
        A row for each test and grade, with the default rate as its statistic, its p_value and colour, and the
        columns period, obligors, defaults and pd of `counts`.

    Examples
    --------
    >>> import models, pandas as pd
    >>> counts = pd.DataFrame({"grade": ["B"], "obligors": [400], "defaults": [31], "pd": [0.05]})
    >>> models.default_rate_tests(counts).query("grade == 'B'")["p_value"].round(3).tolist()
    [0.009, 0.011, 0.2]
    """
    if correlation is not None and not 0 <= correlation < 1:
        raise ValueError(f"correlation must be at least 0 and below 1, not {correlation!r}.")
    cells = _with_totals(plain(counts))
    table = findings_table(
        each for cell in cells.itertuples() for each in _rate_tests(cell, correlation, lights)
    )
    shown = cells.filter(["period", "obligors", "defaults", "pd"]).loc[cells.index.repeat(3)]
    return pd.concat([shown.reset_index(drop=True), table], axis=1)


def auc_change(
    reference_auc: float,
    cohorts: Cohorts | Shards[Cohorts],
    horizon: int,
    *,
    other_exits: OtherExits = "non_default",
    lights: Lights = USUAL_LIGHTS,
) -> pd.DataFrame:
    """Test whether the latest matured cohort's AUC is below the reference's.

    Parameters
    ----------
    reference_auc : float
        The AUC at development, which is taken as exact. NaN means none.
    cohorts : Cohorts
        The scores, and what followed them.
    horizon : int
        The periods within which a default counts.
    other_exits : {"non_default", "drop"}, default "non_default"
        Whether an other exit within the horizon counts as a non-default, or is left out.
    lights : Lights, optional
        The p-values at or below which a result is amber and red: 0.05 and 0.01 unless given.

    Returns
    -------
    DataFrame
        One row, with the AUC as its statistic, and its p_value, colour and reason.

    Examples
    --------
    >>> import models, pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> cohorts = models.Cohorts(book.id, 0 * book.id, book.pd, book.months, book.default_12m)
    >>> models.auc_change(0.85, cohorts, 12)["colour"].tolist()
    ['red']
    """
    if reference_auc < 0 or reference_auc > 1:
        raise ValueError(f"reference_auc must lie between 0 and 1, not {reference_auc!r}.")
    latest = in_periods(Shards.of(cohorts).view(Cohorts.bare), periods_apart(Shards.of(cohorts), horizon)[:1])
    latest = latest.view(lambda rows: rows.select(binary_outcomes(rows, horizon, other_exits).used)).kept()
    bins, places = ranked(latest.view(lambda rows: rows.score))
    cells = latest.beside(places).sum(
        lambda shard: Counts.of(shard[1], (len(bins),), defaulted_within(shard[0], horizon), shard[0].weight)
    )
    obligors, defaults = (int(each.sum()) for each in cells.counted)
    finding = TestResult(
        "auc_change",
        "the AUC is at least the reference's" + ("" if np.isnan(reference_auc) else f" {reference_auc:.3f}"),
        f"the latest matured cohort: {_defaults_among(defaults, obligors)}",
        note="Treats the reference as exact, and so rejects too often.",
    )
    found = grade_auc(cells.obligors - cells.defaults, cells.defaults, cells.squares)
    auc, error = found.value, np.sqrt(found.variance)
    if np.isnan(error):
        return findings_table([lights.decline(finding, TOO_FEW)])
    if np.isnan(reference_auc) or error == 0:
        reason = "there is no reference AUC" if error else "the AUC's standard error is 0"
        return findings_table([lights.decline(replace(finding, statistic=auc), reason)])
    return findings_table([lights.judge(finding, auc, special.ndtr((auc - reference_auc) / error))])


def concentration(
    current: ArrayLike,
    reference: ArrayLike | None = None,
    *,
    largest_grade_limits: tuple[float, float] = (0.3, 0.5),
    lights: Lights = USUAL_LIGHTS,
) -> pd.DataFrame:
    """Whether obligors have crowded into few grades.

    For `concentration`, the statistic is the Herfindahl index, from 0 for an even spread to 1 for a single
    grade. The p-value is the ECB's normal approximation for a coefficient of variation among that many
    grades. It has little power, so `largest_grade` colours that grade's share by amber and red limits.

    Parameters
    ----------
    current : array-like
        The obligors of each grade, empty ones too. Of a sample, give the sums of the weights.
    reference : array-like, optional
        The same at development. Two Series are matched by label, and a grade that one lacks is empty there.
    largest_grade_limits : pair of float, default (0.3, 0.5)
        The amber and red limits for the largest grade's share.
    lights : Lights, optional
        The p-values at or below which a result is amber and red: 0.05 and 0.01 unless given.

    Returns
    -------
    DataFrame
        A row for each of the two tests, with its statistic, p_value, colour and reason.

    Examples
    --------
    >>> import models
    >>> models.concentration([10, 70, 20], [30, 40, 30])["colour"].tolist()
    ['green', 'red']
    """
    if not 0 < largest_grade_limits[0] <= largest_grade_limits[1] <= 1:
        raise ValueError("Give largest_grade_limits as shares, with 0 < amber <= red <= 1.")
    now, before = _same_grades(current, reference)
    sample = f"{counted(now.sum(), 'obligor')} in {counted(len(now), 'grade')}"
    change = TestResult("concentration", "concentration is no higher than in the reference", sample)
    largest = TestResult(
        "largest_grade", "no grade is crowded (a description, not a statistical test)", sample
    )
    if len(now) < 2 or not now.any():
        reason = "it needs obligors, and two grades"
        largest = replace(largest, threshold=limits_text(largest_grade_limits), reason=reason)
        return findings_table([lights.decline(change, reason), largest])
    largest = judge_by_limits(largest, now.max() / now.sum(), largest_grade_limits)
    return findings_table([_herfindahl(change, now, before, lights), largest])


def _herfindahl(finding: TestResult, now: Floats, before: Floats, lights: Lights) -> TestResult:
    if not before.any():
        return lights.decline(replace(finding, statistic=herfindahl(now)), "there is no reference")
    p_value = concentration_p_value(variation(now), variation(before), len(now))
    return lights.judge(finding, herfindahl(now), 1.0 if np.isnan(p_value) else p_value)


def _with_totals(counts: pd.DataFrame) -> pd.DataFrame:
    keys = ["period"] if "period" in counts else []
    cells = checked_counts(counts, "pd", *keys).assign(pd=checked_pds(as_floats(counts["pd"])))
    if cells.duplicated([*keys, "grade"]).any():
        raise ValueError("counts has two rows for one grade. Tell them apart with a column period.")
    parts = []
    for _, own in cells.groupby(keys, sort=False, dropna=False, observed=True) if keys else [(None, cells)]:
        size = own["book_obligors"].to_numpy()
        expected = np.where(size > 0, own["pd"] * size, 0.0)
        mean_pd = np.minimum(expected.sum() / (size.sum() or np.nan), 1)
        total = pooled_counts(own, expected) | {"grade": PORTFOLIO, "pd": mean_pd}
        parts += [own, own[:1].assign(**total)]
    return pd.concat(parts or [cells], ignore_index=True)


def _defaults_among(defaults: int, obligors: int) -> str:
    return f"{counted(defaults, 'default')} among {counted(obligors, 'obligor')}"


def _rate_tests(cell: Any, correlation: float | None, lights: Lights) -> Iterator[TestResult]:
    """`cell` is a row of `_with_totals`."""
    sample = f"one cohort: {_defaults_among(cell.defaults, cell.obligors)}"
    obligors, defaults = cell.book_obligors / cell.design_effect, cell.book_defaults / cell.design_effect
    grade, assigned = cell.grade, cell.pd
    independent = f"{_NOT_UNDERSTATED}, and defaults are independent"
    findings = [
        TestResult("jeffreys", independent, sample, grade),
        TestResult("binomial", independent, sample, grade),
        TestResult(
            "binomial_correlated", f"{_NOT_UNDERSTATED}, and defaults share one factor", sample, grade
        ),
    ]
    if obligors == 0 or np.isnan(assigned):
        reason = "no PD is assigned" if obligors else "no obligor has the grade"
        yield from (lights.decline(each, reason) for each in findings)
        return
    correlation = float(asset_correlation(assigned)) if correlation is None else correlation
    findings[2] = replace(findings[2], note=f"Asset correlation {correlation:.1%}.")
    p_values = [
        jeffreys(assigned, obligors, defaults),
        tail_probability(defaults, obligors, assigned),
        tail_probability(defaults, obligors, assigned, correlation),
    ]
    for finding, p_value in zip(findings, p_values, strict=True):
        if finding.test == "jeffreys" and assigned == 0 and defaults == 0:
            yield lights.decline(finding, "the test rejects a PD of 0 whatever happens")
        else:
            yield lights.judge(finding, defaults / obligors, p_value)


def _same_grades(current: ArrayLike, reference: ArrayLike | None) -> tuple[Floats, Floats]:
    if (
        isinstance(current, pd.Series)
        and isinstance(reference, pd.Series)
        and shares_labels(current.index, reference.index)
    ):
        current, reference = current.rename(str).align(reference.rename(str), fill_value=0)
    now = _by_grade(current)
    before = np.zeros_like(now) if reference is None else _by_grade(reference)
    if before.shape != now.shape:
        raise ValueError("current and reference must count the same grades.")
    return now, before


def _by_grade(counts: ArrayLike) -> Floats:
    values = np.asarray(counts, dtype=np.float64)
    if values.ndim != 1 or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError("Give one count for each grade, none of them negative or missing.")
    return values
