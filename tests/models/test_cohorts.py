import numpy as np
import pandas as pd
import pytest

from models.sample.cohorts import Cohorts

COLUMNS = {
    "obligor": [7, -3, 10**15],
    "period": [5, 5, 6],
    "score": [0.1, 0.2, np.inf],
    "lifetime": [1, 2, 3],
    "exit": [0, 1, 3],
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"score": [0.1, np.nan, 0.3]}, r"score is missing in 1 of 3 rows.*obligor -3, period 5"),
        ({"score": ["A", "B", "C"]}, "score must hold numbers"),
        ({"score": [[0.1], [0.2], [0.3]]}, "score must be one-dimensional"),
        ({"lifetime": [1, 1, 0]}, "lifetime is below 1.*row 2"),
        ({"lifetime": [1.5, 1, 1]}, "lifetime must hold integers"),
        ({"exit": [0, np.nan, 1]}, "exit must hold integers, but row 1 has nan"),
        ({"exit": [0, 0.5, 1]}, "exit must hold integers"),
        ({"obligor": np.float32([1, 2, 123456789])}, "obligor must hold integers"),
        ({"obligor": ["a", "b", "c"]}, "obligor must hold integers"),
        ({"exit": [0, 4, -1]}, r"exit is unknown in 2 of 3 rows.*1 \(default\)"),
        ({"period": [5, 5]}, "equally long.*period has 2"),
    ],
)
def test_bad_input_is_refused_by_name(change, message):
    with pytest.raises(ValueError, match=message):
        Cohorts(**COLUMNS | change)


def test_a_frames_rows_keep_their_order():
    frame = pd.DataFrame(COLUMNS, index=[2, 1, 0]).astype({"exit": "int8"})
    assert Cohorts(**frame).exit[0] == 0


def test_select_keeps_the_columns_together():
    chosen = Cohorts(**COLUMNS).select(np.array([True, False, True]))
    assert len(chosen) == 2
    for name, values in COLUMNS.items():
        assert getattr(chosen, name).tolist() == values[::2]


@pytest.mark.parametrize("mask", [[1, 0, 1], [True, False]])
def test_select_needs_one_boolean_a_row(mask):
    with pytest.raises(ValueError, match="one boolean for each of the 3 rows"):
        Cohorts(**COLUMNS).select(mask)
