"""Expected and observed defaults do not depend on how the obligors are split."""

from math import isnan, nan
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.data.exits import Exit
from models.data.periods import Calendar
from models.sample.cohorts import Cohorts
from tests.models.judging.counted import sample_of


class Row(NamedTuple):
    shard: int
    score: float
    lifetime: int
    exit: int
    weight: float
    exposure: float
    in_default: bool


ROWS = st.builds(
    Row,
    st.integers(0, 3),
    st.floats(0, 1) | st.just(nan),
    st.integers(0, 8),
    st.sampled_from([Exit.DEFAULT, Exit.OTHER, Exit.CENSORED]),
    st.floats(0.1, 50),
    st.floats(0, 1e9),
    st.booleans(),
)


def brute_force(rows, horizon, estimator):
    """Obligors and defaults that are judged, lack a PD, lack an outcome or were in default; then sums."""
    obligors, defaults, sums = np.zeros((3, 4))
    for row in rows:
        default = row.exit == Exit.DEFAULT and row.lifetime <= horizon
        standing = 3 if row.in_default else 2 if not row.lifetime else 1 if isnan(row.score) else 0
        obligors[standing] += row.weight
        defaults[standing] += row.weight * default
        if standing:
            continue
        expected = row.weight * row.score
        lost = (Exit.CENSORED, Exit.OTHER) if estimator == "life_table" else (Exit.CENSORED,)
        if row.exit in lost and row.lifetime < horizon:
            expected *= row.lifetime / horizon
        sums += row.weight * row.score, expected, expected * row.exposure, row.weight * default * row.exposure
    if isnan(rows[0].exposure):
        sums[2:] = nan
    return [*obligors, *defaults, *sums]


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
    required = [columns.pop(name) for name in ("score", "lifetime", "exit")]
    book = Cohorts.unchecked(np.arange(len(shard)), 0 * shard, *required, **columns | dict.fromkeys(absent))
    stand_ins = {name: {"weight": 1.0, "exposure": nan}[name] for name in absent}
    right = brute_force([row._replace(**stand_ins) for row in rows], horizon, estimator)
    for shards in ([book], [book.select(shard == number) for number in order]):
        sample = sample_of(shards, Calendar(), horizon, 1, estimator=estimator)
        own = sample.totals([0])
        sums = own.pds, own.expected, own.expected_exposure, own.defaulted_exposure
        assert [*own.obligors, *own.defaults, *sums] == pytest.approx(right, rel=1e-12, nan_ok=True)
        assert sample.rows([0]).sum(len) == own.rows[0]
