"""Expected and observed defaults do not depend on how the obligors are split."""

from math import isnan, nan
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.data.exits import Exit
from models.judging.counts import Counts, ExpectedAndObserved
from models.sample.statistic import Shard


class Row(NamedTuple):
    shard: int
    pd: float
    lifetime: int
    exit: int
    weight: float
    exposure: float


ROWS = st.builds(
    Row,
    st.integers(0, 3),
    st.floats(0, 1) | st.just(nan),
    st.integers(1, 8),
    st.sampled_from([Exit.DEFAULT, Exit.OTHER, Exit.CENSORED]),
    st.floats(0.1, 50),
    st.floats(0, 1e9),
)


def brute_force(rows, horizon, estimator):
    totals = dict.fromkeys(Counts._fields, 0.0)
    for row in rows:
        default = row.exit == Exit.DEFAULT and row.lifetime <= horizon
        totals["obligors"] += row.weight
        totals["observed"] += row.weight * default
        if isnan(row.pd):
            totals["unscored_defaults"] += row.weight * default
            continue
        expected = row.weight * row.pd
        lost = (Exit.CENSORED, Exit.OTHER) if estimator == "life_table" else (Exit.CENSORED,)
        if row.exit in lost and row.lifetime < horizon:
            expected *= row.lifetime / horizon
        totals["defaulted_exposure"] += row.weight * default * row.exposure
        totals["scored"] += row.weight
        totals["expected"] += expected
        totals["expected_exposure"] += expected * row.exposure
    if isnan(rows[0].exposure):
        totals["defaulted_exposure"] = nan
    if not totals["scored"]:
        totals["expected"] = totals["expected_exposure"] = nan
    return Counts(**totals)


@given(
    st.lists(ROWS, min_size=1, max_size=30),
    st.permutations(range(4)),
    st.integers(1, 6),
    st.sampled_from(["incidence", "life_table"]),
    st.sets(st.sampled_from(["weight", "exposure"])),
)
def test_any_split_gives_the_counts_of_the_whole_book(rows, order, horizon, estimator, absent):
    columns = {name: np.array(values) for name, *values in zip(Row._fields, *rows, strict=True)}
    shard = columns.pop("shard")
    book = Shard(np.zeros_like(shard), **columns | dict.fromkeys(absent))
    stand_ins = {name: {"weight": 1.0, "exposure": nan}[name] for name in absent}
    right = brute_force([row._replace(**stand_ins) for row in rows], horizon, estimator)
    statistic = ExpectedAndObserved(horizon, estimator)
    for shards in ([book], [book.select(shard == number) for number in order]):
        assert statistic.over(shards) == pytest.approx(right, rel=1e-12, nan_ok=True)
