"""Where a cohort's obligors are one horizon later, and how far they have moved."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.compute.arrays import Floats, Ints
from models.compute.frames import plain
from models.compute.inputs import aligned, shares_labels
from models.data.exits import Exit
from models.grades.ecb import bandwidth
from models.grades.lights import (
    USUAL_LIGHTS,
    Lights,
    TestResult,
    findings_table,
    judge_by_limits,
    limits_text,
)
from models.grades.one_factor import at_least
from models.grades.scale import Graded
from models.sample.outcomes import defaulted_within
from models.words import counted

_ENDINGS = ("default", "other exit", "not graded")


def migration_matrix(cohort: Graded, horizon: int, later_obligor: Ints, later_grade: Ints) -> pd.DataFrame:
    """Count where the obligors of each grade are one horizon later.

    Parameters
    ----------
    cohort : Graded
        A single period's rows.
    horizon : int
        How many periods later.
    later_obligor : array-like of int
        The obligors that are graded then.
    later_grade : array-like of int
        Their grades as positions, or -1 for none.

    Returns
    -------
    DataFrame
        A row for each grade, and a column for each grade, default, other exit and "not graded". With
        weights, it holds their sums.

    Examples
    --------
    >>> import models
    >>> cohorts = models.Cohorts([1, 2, 3], [0, 0, 0], [0, 0, 1], [12, 12, 5], [0, 0, 1])
    >>> graded = models.Graded.from_ratings(cohorts, ["A", "B"])
    >>> models.migration_matrix(graded, 12, [1, 2], [0, 1]).to_numpy().tolist()
    [[1, 1, 0, 0, 0], [0, 0, 1, 0, 0]]
    """
    rows, size = cohort.cohorts, len(cohort.names)
    if len(pd.unique(rows.period)) > 1:
        raise ValueError("cohort must hold a single period. Select it first.")
    obligors, positions = aligned(later_obligor, later_grade)
    later, grades = pd.Index(obligors), np.asarray(positions, dtype=np.int64)
    if not later.is_unique or grades.shape != later.shape or ((grades < -1) | (grades >= size)).any():
        raise ValueError(f"Give each later obligor once, with a grade from -1 to {size - 1}.")
    found = np.append(grades, -1)[later.get_indexer(rows.obligor)]
    left = (rows.exit == Exit.OTHER) & (rows.lifetime <= horizon)
    end = np.select([defaulted_within(rows, horizon), left, found < 0], [size, size + 1, size + 2], found)
    counts = np.bincount(cohort.grade * (size + 3) + end, rows.weight, size * (size + 3)).reshape(size, -1)
    return pd.DataFrame(
        counts, pd.Index(cohort.names, name="from"), pd.Index([*cohort.names, *_ENDINGS], name="to")
    )


def migration_tests(
    matrix: ArrayLike,
    *,
    squares: ArrayLike | None = None,
    bandwidth_limits: tuple[float, float] | None = None,
    lights: Lights = USUAL_LIGHTS,
) -> pd.DataFrame:
    """The upper and lower matrix weighted bandwidth, and a test that longer moves are rarer than shorter.

    A bandwidth is the moves' length as a share of the longest possible.

    Parameters
    ----------
    matrix : array-like or DataFrame
        Counts, with a row for each grade, safest first. A DataFrame's columns are matched to the rows by
        label; otherwise the first columns are the same grades. Further columns are exits.
    squares : array-like or DataFrame, optional
        If `matrix` sums the weights of a sample, the same matrix for the squared weights. Without it, the
        test takes the sums for as many obligors.
    bandwidth_limits : pair of float, optional
        The amber and red limits. A bandwidth has no distribution, so it has a colour only with these.
    lights : Lights, optional
        The p-values at or below which a result is amber and red: 0.05 and 0.01 unless given.

    Returns
    -------
    DataFrame
        A row for each test, with its statistic, p_value, colour and reason.

    Examples
    --------
    >>> import models
    >>> table = models.migration_tests([[80, 15, 5], [10, 80, 10], [0, 20, 80]])
    >>> table["statistic"].round(2).tolist()[:2]
    [0.7, 0.6]
    """
    counts = _checked("matrix", matrix)
    squared = counts if squares is None else _checked("squares", squares)
    if not np.array_equal(squared > 0, counts > 0):
        raise ValueError("squares must have the shape of matrix, and be 0 in the same cells.")
    if bandwidth_limits and not 0 < bandwidth_limits[0] <= bandwidth_limits[1]:
        raise ValueError("Give bandwidth limits with 0 < amber <= red.")
    moves, sample = counts[:, : len(counts)], f"one cohort of {counted(counts.sum(), 'obligor')}"
    return findings_table(
        [
            _bandwidth("bandwidth_upper", "downgrade", np.triu(moves, 1), sample, bandwidth_limits),
            _bandwidth("bandwidth_lower", "upgrade", np.tril(moves, -1), sample, bandwidth_limits),
            _monotony(moves, squared, sample, lights),
        ]
    )


def _checked(name: str, matrix: ArrayLike) -> Floats:
    matrix = plain(matrix)
    counts = np.asarray(_by_label(matrix) if isinstance(matrix, pd.DataFrame) else matrix, dtype=np.float64)
    if counts.ndim != 2 or counts.shape[1] < len(counts) or not (np.isfinite(counts) & (counts >= 0)).all():
        raise ValueError(f"{name} must hold counts, with a column for each of its rows.")
    return counts


def _by_label(matrix: pd.DataFrame) -> pd.DataFrame:
    """The grades down and across in one order, then the exits. A grade without a column was not reached."""
    if not shares_labels(matrix.index, matrix.columns):
        return matrix
    scale = matrix.index.categories if getattr(matrix.index, "ordered", False) else matrix.index
    grades, named = scale.astype(str), matrix.rename(index=str, columns=str)
    if named.index.equals(grades) and named.columns[: len(grades)].equals(grades):
        return matrix
    if not (named.index.is_unique and named.columns.is_unique):
        raise ValueError("matrix must name each grade once among its rows, and once among its columns.")
    return named.reindex(index=grades, columns=[*grades, *named.columns.difference(grades)], fill_value=0)


def _bandwidth(
    test: str, move: str, moves: Floats, sample: str, limits: tuple[float, float] | None
) -> TestResult:
    claim = f"{move}s are short (a description, not a statistical test)"
    threshold = limits_text(limits) if limits else "none"
    if not moves.any():
        return TestResult(test, claim, sample, threshold=threshold, reason=f"there is no {move}")
    value = bandwidth(moves)
    if limits is None:
        return TestResult(test, claim, sample, statistic=value, threshold=threshold, reason="no limit is set")
    return judge_by_limits(TestResult(test, claim, sample), value, limits)


def _monotony(moves: Floats, squares: Floats, sample: str, lights: Lights) -> TestResult:
    """A sign test of each cell against its neighbour nearer the diagonal, with Bonferroni's correction."""
    finding = TestResult("migration_monotony", "no move is more likely than the next shorter one", sample)
    row, column = np.nonzero(~np.eye(len(moves), dtype=np.bool_))
    pairs = row, np.array([column, column - np.sign(column - row)])
    compared = moves[pairs].any(axis=0)
    if not compared.any():
        return lights.decline(finding, "no obligor was graded at both ends")
    counts, squared = moves[pairs][:, compared], squares[pairs][:, compared]
    further, nearer = counts * (counts.sum(axis=0) / squared.sum(axis=0))  # the effective counts
    p_values = at_least(further, further + nearer, 0.5)
    return lights.judge(finding, (further > nearer).sum(), min(p_values.min() * len(p_values), 1.0))
