"""Intervals for the accuracy ratio and Harrell's C over many cohorts, and paired tests between models."""

from collections.abc import Iterator, Mapping
from itertools import combinations, product
from typing import get_args

import numpy as np
import pandas as pd
from scipy import special

from models.validation.cohorts import Cohorts
from models.validation.discrimination import concordance_table, count_measures
from models.validation.indices import Index, Weights, index_of
from models.validation.outcomes import MEASURES, Measure, OtherExits, check_share
from models.validation.ranking import Average, PairCounts
from models.validation.samples import common_rows

_ROWS: list[tuple[Measure, Average]] = list(product(MEASURES, get_args(Average)))
_COLUMNS = ["measure", "cohorts", "estimate", "std_error", "std_error_overlap", "lower", "upper"]
_COLUMNS += ["rows", "defaults", "defaulters", "reason"]


def accuracy_table(
    cohorts: Cohorts,
    horizon: int,
    *,
    weights: Weights = "obligors",
    other_exits: OtherExits = "non_default",
    level: float = 0.95,
) -> pd.DataFrame:
    """Both measures, `pooled` and as the `weighted` average of the evaluable cohorts (Orth 2012, eq. 2.24).

    `std_error` is the delete-one-obligor jackknife, and `lower` and `upper` follow from it.
    `std_error_overlap` is that of eqs 2.25-2.27, for the weighted rows. `defaults` counts rows and
    `defaulters` obligors. `reason` is empty unless the estimate or its standard error is not evaluable.
    """
    return _table(_indices(cohorts, horizon, weights, other_exits), horizon, level, bound=1)


def accuracy_tables(
    cohorts: Cohorts, horizon: int, other_exits: OtherExits
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`discrimination` and `accuracy_table` with its defaults, from one count of the pairs."""
    indices = []

    def counted() -> Iterator[PairCounts]:
        for counts in count_measures(cohorts, horizon, other_exits):
            indices.append(index_of(counts, "obligors"))
            yield counts

    return concordance_table(counted()), _table(_in_table_order(indices), horizon, 0.95, bound=1)


def league_table(
    models: Mapping[str, Cohorts],
    horizon: int,
    *,
    weights: Weights = "obligors",
    other_exits: OtherExits = "non_default",
    level: float = 0.95,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The standings of all models on the rows that they share, and the paired test for each two of them.

    The standings are `accuracy_table` with the columns `model` and `rank`. The tests have the same columns
    for the difference `model` less `against`, with the two-sided `p_value` of no difference.
    """
    if not models:
        raise ValueError("models must name at least one model.")
    indices = {
        name: _indices(cohorts, horizon, weights, other_exits)
        for name, cohorts in common_rows(models).items()
    }
    standings = pd.concat(
        [_table(each, horizon, level, bound=1).assign(model=name) for name, each in indices.items()],
        ignore_index=True,
    )
    ranks = standings.groupby(["measure", "cohorts"])["estimate"].rank(method="min", ascending=False)
    tests = [
        _table(
            [a - b for a, b in zip(indices[one], indices[two], strict=True)], horizon, level, bound=2
        ).assign(model=one, against=two)
        for one, two in combinations(indices, 2)
    ]
    paired = pd.concat(tests or [standings.iloc[:0].assign(against="")], ignore_index=True)
    distance = (paired["estimate"].abs() / paired["std_error"]).mask(paired["estimate"] == 0, 0.0)
    paired["p_value"] = 2 * special.ndtr(-distance.where(paired["std_error"].notna()))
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
    """The first model's accuracy less the second's, on the rows that they share; see `league_table`."""
    models = {"first": first, "second": second}
    tests = league_table(models, horizon, weights=weights, other_exits=other_exits, level=level)[1]
    return tests.drop(columns=["model", "against"])


def _indices(cohorts: Cohorts, horizon: int, weights: Weights, other_exits: OtherExits) -> list[Index]:
    return _in_table_order(
        [index_of(each, weights) for each in count_measures(cohorts, horizon, other_exits)]
    )


def _in_table_order(indices: list[Index]) -> list[Index]:
    return [index for pair in zip(indices[1::2], indices[::2], strict=True) for index in pair]


def _table(indices: list[Index], horizon: int, level: float, bound: int) -> pd.DataFrame:
    check_share("level", level)
    rows = []
    for labels, index in zip(_ROWS, indices, strict=True):
        error = index.jackknife_std_error
        overlap = index.series.overlap_std_error(horizon) if index.series else np.nan
        ends = index.estimate + np.array([-1, 1]) * special.ndtri((1 + level) / 2) * error
        reason = index.reason or (
            "no standard error: one obligor is in every pair" if np.isnan(error) else ""
        )
        counts = (index.rows, index.defaults, index.defaulters)
        rows.append((*labels, index.estimate, error, overlap, *np.clip(ends, -bound, bound), *counts, reason))
    return pd.DataFrame(rows, columns=_COLUMNS)
